use super::procedure::Procedure;
use super::speaker::SpeakerUnderTest;
use crate::base::error::Result;
use crate::base::math::{Complex, half_spectrum, hann_windowed, interpolate, section, turn};
use crate::base::random::{Purpose, Random};
use crate::base::units::{DbSpl, db_to_gain, gain_to_db};
use crate::config::profile::{Measure, Profile};
use crate::config::rig::{Audio, RigSettings};
use crate::config::starter::{SIMULATED_PROFILE, SIMULATED_RIG};
use crate::engine::playlist::Playlist;
use crate::equalizer::calibration::Calibration;
use crate::equalizer::chain::SpeakerChain;
use crate::equalizer::design::Equalizer;
use crate::equalizer::tables::ResponseRow;
use crate::models::properties::{assert_near, assert_refused};
use crate::models::protocol;
use crate::rig::microphone::MicrophoneRig;
use crate::simulation;
use biquad::{Biquad, Type};
use std::cell::Cell;
use std::collections::VecDeque;
use std::rc::Rc;

/// Further probes, four trains of test pulses and two restarts come before the sweeps.
const SYNC_CHECK_S: f64 = 11.8;

fn rig() -> RigSettings {
    RigSettings::parse(
        &SIMULATED_RIG.replace("speed = 10", "speed = 1000"),
        "rig.toml".as_ref(),
    )
    .unwrap()
}

/// The simulated speaker, where a pressure of 1 is a sine of 100 dB SPL.
fn calibrate(
    rig: &RigSettings,
    profile: &str,
    mut microphone: impl FnMut(f64, f64) -> f64 + 'static,
) -> Result<Calibration> {
    let profile = Profile::parse(profile, "profile.toml".as_ref())?;
    let (card, capture) = simulation::with_microphone(
        rig,
        None,
        Box::new(move |[own, _], time_s| microphone(own, time_s)),
    );
    let speaker = SpeakerUnderTest::alone(rig.clone());
    let microphone_rig = MicrophoneRig::start(Box::new(card), capture, &rig.audio, true)?;
    let settings = profile.microphone.as_ref().unwrap();
    Procedure::new(microphone_rig, &profile, settings, &speaker, None)?.measure()
}

/// A microphone with this gain, to which noise is added after `from_s`.
fn noisy(rms: f64, from_s: f64, gain: f64) -> impl FnMut(f64, f64) -> f64 {
    let mut random = Random::new(1, Purpose::Simulation, 0);
    move |pressure, time_s| {
        let noise = if time_s > from_s {
            rms * random.normal()
        } else {
            0.0
        };
        gain * pressure + noise
    }
}

#[test]
fn each_fault_has_its_own_message() {
    assert_refused(
        calibrate(&rig(), SIMULATED_PROFILE, |_, _| 0.0),
        &["is silent", "plug it in"],
    );
    assert_refused(
        calibrate(&rig(), SIMULATED_PROFILE, noisy(1e-5, 0.0, 0.0)),
        &["unplugged"],
    );
    assert_refused(
        calibrate(&rig(), SIMULATED_PROFILE, |pressure, _| {
            (5e3 * pressure).clamp(-1.0, 1.0)
        }),
        &["clipped", "gain down"],
    );
    assert_refused(
        calibrate(
            &rig(),
            SIMULATED_PROFILE,
            noisy(0.03, 8.0 + SYNC_CHECK_S, 0.1),
        ),
        &["too little signal over noise"],
    );
    // Samples go missing in the second sweep, and then early in the first.
    for slip_s in [12.0, 9.0] {
        let mut line = VecDeque::from(vec![0.0; 100]);
        let slipping = move |pressure: f64, time_s: f64| {
            line.push_front(0.1 * pressure);
            line.pop_back();
            line[if time_s < slip_s + SYNC_CHECK_S {
                64
            } else {
                0
            }]
        };
        assert_refused(calibrate(&rig(), SIMULATED_PROFILE, slipping), &["xrun"]);
    }
}

#[test]
fn measuring_starts_quietly_and_stays_under_the_ceiling() {
    let mut rig = rig();
    rig.level.max_db_spl = Some(DbSpl(70.0));
    let peak_power = Rc::new(Cell::new(0.0));
    let early_peak_power = Rc::new(Cell::new(0.0));
    let peak_meter = peak_power.clone();
    let early_meter = early_peak_power.clone();
    let mut power = 0.0;
    let microphone = move |pressure: f64, time_s: f64| {
        power += (2.0 * pressure * pressure - power) / 480.0;
        peak_meter.set(f64::max(power, peak_meter.get()));
        if time_s < 3.0 {
            early_meter.set(peak_meter.get());
        }
        0.1 * pressure
    };
    calibrate(&rig, SIMULATED_PROFILE, microphone).unwrap();
    let db_spl = |power: f64| 100.0 + 10.0 * power.log10();
    let first = db_spl(early_peak_power.get());
    let loudest = db_spl(peak_power.get());
    assert!((20.0..45.0).contains(&first), "{first} dB SPL at first");
    assert!((60.0..70.0).contains(&loudest), "{loudest} dB SPL at most");
}

#[test]
fn a_microphone_that_is_too_slow_for_the_band_cannot_verify_it() {
    let rig = rig();
    let text = SIMULATED_PROFILE.replace("high_hz = 20000", "high_hz = 7000");
    let profile = Profile::parse(&text, "profile.toml".as_ref()).unwrap();
    let (card, mut capture) = simulation::with_microphone(&rig, None, simulation::microphone());
    let speaker = SpeakerUnderTest::alone(rig.clone());
    capture.rate_hz = 16_000;
    let microphone_rig = MicrophoneRig::start(Box::new(card), capture, &rig.audio, true).unwrap();
    let settings = profile.microphone.as_ref().unwrap();
    let mut procedure = Procedure::new(microphone_rig, &profile, settings, &speaker, None).unwrap();
    assert_refused(
        procedure.verify(&notch_calibration(6.0)),
        &["20000 Hz", "sample rate of 16000 Hz", "42554"],
    );
}

#[test]
fn a_calibrator_gives_the_sensitivity_and_distortion_is_measured() {
    for (level, frequency_hz) in [(94.0, 1_002.0), (114.0, 1_000.0), (124.0, 251.2)] {
        let profile = SIMULATED_PROFILE.replace(
            "full_scale_db_spl = 120",
            &format!("calibrator_db_spl = {level}"),
        );
        let microphone = move |pressure: f64, time_s: f64| {
            let calibrator = if (2.0..6.0).contains(&time_s) {
                db_to_gain(level - 100.0) * turn(frequency_hz * time_s).im
            } else {
                0.0
            };
            db_to_gain(100.0 - 131.5) * (calibrator + pressure + 0.4 * pressure * pressure)
        };
        let calibration = calibrate(&rig(), &profile, microphone).unwrap();
        assert_near(
            calibration.microphone_full_scale_db_spl.unwrap().0,
            131.5,
            0.02,
        );
        assert_near(calibration.ear_delay_ms, 14.0 / 48.0, 0.025);
        // A square law of 0.4 gives a second harmonic of 0.2 times the amplitude.
        let bands = &calibration.tables.bands;
        let band = bands.iter().find(|band| band.centre_hz > 1_600.0).unwrap();
        let expected_percent = 20.0 * db_to_gain(band.sweep_db_spl - 100.0);
        assert_near(band.distortion_percent / expected_percent, 1.0, 0.1);
    }
}

/// What a speaker with a notch at 1 kHz makes of `samples`.
fn through_notch(depth_db: f64, samples: &[f32]) -> Vec<f64> {
    let mut filter = section(Type::PeakingEQ(-depth_db), 1_000.0, 12.0, 48_000);
    samples
        .iter()
        .map(|&sample| filter.run(sample.into()))
        .collect()
}

/// The calibration of that speaker's magnitude.
fn notch_calibration(depth_db: f64) -> Calibration {
    let mut impulse = vec![0.0; 48_000];
    impulse[0] = 1.0;
    let bins = half_spectrum(through_notch(depth_db, &impulse), 48_000);
    let row = |hz: usize| ResponseRow {
        frequency_hz: hz as f64,
        level_db_spl: 100.0 + gain_to_db(bins[hz].norm()),
        excess_phase_deg: 0.0,
    };
    let rows = (200..=20_000).map(row).collect();
    Calibration::new(&Measure::default(), &rig().audio, rows)
}

/// The complex amplitude at one frequency, of samples at 48 kHz.
fn component(samples: &[f64], frequency_hz: f64) -> Complex {
    let sum: Complex = hann_windowed(samples)
        .enumerate()
        .map(|(frame, value)| value * turn(-frequency_hz * frame as f64 / 48e3))
        .sum();
    4.0 * sum / samples.len() as f64
}

fn playlist(calibration: &Calibration, rest: &str, allowed: bool) -> Result<Playlist> {
    let mut chain = SpeakerChain::equalized(calibration, &Equalizer::design(calibration));
    chain.allow_uncalibrated = allowed;
    Playlist::new(protocol(rest).into(), chain)
}

#[test]
fn modulation_keeps_its_depth_and_phase_on_the_flank_of_a_notch() {
    let calibration = notch_calibration(18.0);
    let rest = "[carrier]\nbase_hz = 1020\noctaves = 1\ntones = 2\n\
        [[stimulus]]\nname = 'r'\ndepth = 0.9\n\
        velocity_hz = 24\ndensity_cyc_per_oct = 0\nphase_deg = 40";
    let playlist = playlist(&calibration, rest, false).unwrap();
    let heard = through_notch(18.0, &playlist.voice(0).render());
    let start = (playlist.speakers.equalizer_delay_s() * 48e3).round() as usize;
    let at = |hz: f64| component(&heard[start..start + 96_000], hz);
    let levels = calibration.tables.response_levels();
    assert!(interpolate(&levels, 1_044.0) - interpolate(&levels, 996.0) > 8.0);
    assert_near(gain_to_db(at(1_020.0).norm()), 65.0 - 3.0103 - 100.0, 0.03);
    // sin(θ) puts exp(jθ)/2j above the tone and its conjugate below.
    let expected = 0.45 * Complex::cis(40f64.to_radians()) / Complex::I;
    assert!((at(1_044.0) / at(1_020.0) - expected).norm() < 0.003);
    assert!((at(996.0) / at(1_020.0) - expected.conj()).norm() < 0.003);
}

#[test]
fn what_the_calibration_does_not_cover_is_refused_unless_allowed() {
    let mut calibration = notch_calibration(35.0);
    calibration.equalize().unwrap();
    let notches = &calibration.figures.notches_hz;
    assert_eq!(notches.len(), 1);
    assert!((950.0..995.0).contains(&notches[0].low_hz));
    assert!((1_005.0..1_050.0).contains(&notches[0].high_hz));
    let flat = "level_db_spl = 50\n[[stimulus]]\nname = 'flat'\ndepth = 0";
    assert_refused(
        playlist(&calibration, flat, false),
        &["1000 Hz needs the notch from", "allow_uncalibrated"],
    );
    assert_refused(
        playlist(
            &calibration,
            &format!("{flat}\n[carrier]\nbase_hz = 150"),
            false,
        ),
        &["150 Hz lies outside the measured band"],
    );
    assert_refused(
        playlist(&calibration, "[noise]\nlow_hz = 50\nhigh_hz = 800", false),
        &["of its power is not calibrated"],
    );
    assert!(playlist(&calibration, flat, true).unwrap().warnings[0].contains("notch"));
    let other_rate = Audio {
        sample_rate_hz: 44_100,
        ..rig().audio
    };
    assert_refused(
        calibration.check_fits(&other_rate, None),
        &["48000 Hz", "44100 Hz"],
    );
    let other_device = Audio {
        device: "usb".into(),
        ..rig().audio
    };
    assert_refused(
        calibration.check_fits(&other_device, None),
        &["device simulated", "usb"],
    );
}

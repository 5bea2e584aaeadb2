use super::procedure::Procedure;
use crate::base::error::Result;
use crate::base::math::{Complex, hann_windowed, interpolate, section, turn};
use crate::base::random::{Purpose, Random};
use crate::base::units::{db_to_gain, gain_to_db};
use crate::config::profile::{Measure, Profile};
use crate::config::rig::RigSettings;
use crate::config::starter::{SIMULATED_PROFILE, SIMULATED_RIG};
use crate::engine::playlist::Playlist;
use crate::equalizer::calibration::Calibration;
use crate::equalizer::chain::SpeakerChain;
use crate::equalizer::design::Equalizer;
use crate::input::response_file::{parse, read};
use crate::models::properties::{assert_advises, assert_near, assert_refused, check, mangled};
use crate::models::{protocol, shared};
use crate::rig::microphone::MicrophoneRig;
use crate::simulation;
use biquad::{Biquad, Type};
use std::cell::Cell;
use std::rc::Rc;

#[test]
fn real_response_files_and_their_kin_are_read() {
    let expected = [
        (
            "dayton_emm6_15449.txt",
            (20.0, -1.4),
            (20_000.0, 7.6),
            Some("-41.1"),
        ),
        ("drc_L_0.frd", (1.0, -59.765), (24_000.0, -72.708), None),
        (
            "mataa_earthworks_m23.txt",
            (5.0, -2.977_513_956_639_81),
            (48_986.49, -3.624_407),
            Some("31.9 mV/Pa"),
        ),
        (
            "psiaudio_starship_cal.csv",
            (10.0, 191.522_82),
            (49_990.0, 172.498_08),
            None,
        ),
        (
            "rew_export_earphone.txt",
            (20.0, 101.853),
            (19_750.0, 74.372),
            None,
        ),
        (
            "umik1_7033921.txt",
            (10.054, -3.1627),
            (20_016.816, -0.1468),
            Some("-2.790dB"),
        ),
        (
            "wavecor_tw022wa06.txt",
            (200.0, 67.6392),
            (40_000.0, 85.5734),
            None,
        ),
    ];
    let Some(folder) = shared("response-files") else {
        return;
    };
    for (name, first, last, sensitivity) in expected {
        let (file, text) = (
            read(&folder.join(name)).unwrap(),
            std::fs::read_to_string(folder.join(name)).unwrap(),
        );
        let is_row = |line: &str| line.starts_with(|c: char| c.is_ascii_digit());
        assert_eq!(
            (file.rows[0], *file.rows.last().unwrap(), file.rows.len()),
            (
                first,
                last,
                text.lines().filter(|line| is_row(line)).count()
            )
        );
        assert!(
            file.sensitivities.len() == sensitivity.iter().count()
                && sensitivity.is_none_or(|it| file.sensitivities[0].contains(it)),
            "{name}"
        );
        for (separator, mark) in [
            (",", "."),
            (", ", "."),
            (";", ","),
            ("\t", ","),
            (" ", ","),
            (";", "."),
        ] {
            let respell = |line: &str| {
                line.split([',', ' ', '\t'])
                    .filter(|it| !it.is_empty())
                    .map(|it| it.replace('.', mark))
                    .collect::<Vec<_>>()
                    .join(separator)
            };
            let kin: String = text
                .lines()
                .map(|line| if is_row(line) { respell(line) } else { line.to_owned() } + "\n")
                .collect();
            assert_eq!(
                parse(&kin).unwrap().rows,
                file.rows,
                "{name} with `{separator}` and `{mark}`"
            );
        }
    }
}

#[test]
fn a_doubtful_response_file_is_refused() {
    assert_eq!(
        parse("SPL;Freq (Hz)\n3;2000\n-inf;0\n\n1,5;100\nEnd")
            .unwrap()
            .rows,
        [(100.0, 1.5), (2_000.0, 3.0)]
    );
    assert_eq!(
        parse("freq,SPL,note\n100.0,1.5,left ear\n2000.0,3.0,")
            .unwrap()
            .rows,
        [(100.0, 1.5), (2_000.0, 3.0)]
    );
    assert_refused(parse("20.0 (1.4)\n200 0\n2000 1"), &["line 1", "not a row"]);
    assert_refused(
        parse("freq,SPL,phase\n#N/A,1.5,0\n200,0,0\n2000,1,0"),
        &["line 2", "not a row"],
    );
    assert_refused(parse("1000 -41.1\n20 0\n2000 1"), &["may be a sensitivity"]);
    assert_refused(parse("20 0\n200 1x\n2000 1"), &["line 2", "not a row"]);
    assert_refused(parse("20 0\n200 nan\n2000 1"), &["line 2", "NaN"]);
    assert_refused(parse("20,5,-1,4\n2000,5,1,1"), &["commas may both"]);
    assert_refused(parse("0.02 0\n20 1"), &["kHz"]);
    check(
        2_000,
        mangled("* Sens = 3\nfreq,SPL,phase\n20.5,1.5,3\n200,-1,4\n2000,2e1,5\n"),
        |text| match parse(&text) {
            Ok(file) => {
                assert!(file.rows.is_sorted_by(|a, b| a.0 < b.0) && file.gain_db(500.0).is_finite())
            }
            Err(error) => assert_advises(&error),
        },
    );
}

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
    microphone: impl FnMut(f64, f64) -> f64 + 'static,
) -> Result<Calibration> {
    let profile = Profile::parse(profile, "profile.toml".as_ref())?;
    let (card, capture) = simulation::with_microphone(rig, Box::new(microphone));
    let station = MicrophoneRig::start(Box::new(card), capture, &rig.audio, true)?;
    Procedure::new(
        station,
        &profile,
        profile.microphone.as_ref().unwrap(),
        rig,
        None,
    )?
    .measure()
}

#[test]
fn each_fault_has_its_own_message() {
    let noisy = |rms: f64, from_s: f64, gain: f64| {
        let mut random = Random::new(1, Purpose::Simulation, 0);
        move |pressure: f64, time_s: f64| {
            gain * pressure
                + if time_s > from_s {
                    rms * random.normal()
                } else {
                    0.0
                }
        }
    };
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
        calibrate(&rig(), SIMULATED_PROFILE, noisy(0.03, 8.0, 0.1)),
        &["too little signal over noise"],
    );
    // Samples go missing in the second sweep, and then early in the first.
    for slip_s in [12.0, 9.0] {
        let mut line = std::collections::VecDeque::from(vec![0.0; 100]);
        let slipping = move |pressure: f64, time_s: f64| {
            line.push_front(0.1 * pressure);
            line.pop_back();
            line[if time_s < slip_s { 64 } else { 0 }]
        };
        assert_refused(calibrate(&rig(), SIMULATED_PROFILE, slipping), &["xrun"]);
    }
}

#[test]
fn measuring_starts_quietly_and_stays_under_the_ceiling() {
    let mut rig = rig();
    rig.level.max_db_spl = Some(crate::base::units::DbSpl(70.0));
    let (loudest, first, mut power) = (Rc::new(Cell::new(0.0)), Rc::new(Cell::new(0.0)), 0.0);
    let meters = (loudest.clone(), first.clone());
    let microphone = move |pressure: f64, time_s: f64| {
        power += (2.0 * pressure * pressure - power) / 480.0;
        meters.0.set(power.max(meters.0.get()));
        meters.1.set(if time_s < 3.0 {
            meters.0.get()
        } else {
            meters.1.get()
        });
        0.1 * pressure
    };
    calibrate(&rig, SIMULATED_PROFILE, microphone).unwrap();
    let [first, loudest] = [first, loudest].map(|power| 100.0 + 10.0 * power.get().log10());
    assert!(
        (20.0..45.0).contains(&first) && (60.0..70.0).contains(&loudest),
        "{first} then {loudest} dB SPL"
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
        let [_, _, sweep_db, distortion] = *calibration
            .tables
            .bands
            .iter()
            .find(|band| band[0] > 1_600.0)
            .unwrap();
        assert_near(distortion / (20.0 * db_to_gain(sweep_db - 100.0)), 1.0, 0.1);
    }
}

/// A speaker with a notch at 1 kHz, and the calibration of its magnitude.
fn notched(depth_db: f64) -> (impl Fn(&[f32]) -> Vec<f64>, Calibration) {
    let speaker = move |samples: &[f32]| {
        let mut filter = section(Type::PeakingEQ(-depth_db), 1_000.0, 12.0, 48_000);
        samples
            .iter()
            .map(|&sample| filter.run(sample.into()))
            .collect::<Vec<f64>>()
    };
    let bins = crate::base::math::spectrum(speaker(&[&[1.0][..], &[0.0; 47_999]].concat()), 48_000);
    let rows = (200..=20_000)
        .map(|hz| [hz as f64, 100.0 + gain_to_db(bins[hz].norm()), 0.0])
        .collect();
    (
        speaker,
        Calibration::new(&Measure::default(), &rig().audio, rows),
    )
}

fn playlist(calibration: &Calibration, rest: &str, allowed: bool) -> Result<Playlist> {
    let mut chain = SpeakerChain::equalized(calibration, &Equalizer::design(calibration));
    chain.allow_uncalibrated = allowed;
    Playlist::new(protocol(rest).into(), chain)
}

#[test]
fn modulation_keeps_its_depth_and_phase_on_the_flank_of_a_notch() {
    let (speaker, calibration) = notched(18.0);
    let rest = "[carrier]\nbase_hz = 1020\noctaves = 1\ntones = 2\n[[stimulus]]\nname = 'r'\ndepth = 0.9\nvelocity_hz = 24\ndensity_cyc_per_oct = 0\nphase_deg = 40";
    let playlist = playlist(&calibration, rest, false).unwrap();
    let (heard, start) = (
        speaker(&playlist.voice(0).render()),
        (playlist.chain.equalizer_delay_s * 48e3).round() as usize,
    );
    let at = |hz: f64| {
        hann_windowed(&heard[start..start + 96_000])
            .enumerate()
            .map(|(n, value)| value * turn(-hz * n as f64 / 48e3))
            .sum::<Complex>()
            / 24e3
    };
    let levels: Vec<(f64, f64)> = calibration
        .tables
        .response
        .iter()
        .map(|row| (row[0], row[1]))
        .collect();
    assert!(interpolate(&levels, 1_044.0) - interpolate(&levels, 996.0) > 8.0);
    assert_near(gain_to_db(at(1_020.0).norm()), 65.0 - 3.0103 - 100.0, 0.03);
    // sin(θ) puts exp(jθ)/2j above the tone and its conjugate below.
    let expected = 0.45 * Complex::cis(40f64.to_radians()) / Complex::I;
    assert!(
        (at(1_044.0) / at(1_020.0) - expected).norm() < 0.003
            && (at(996.0) / at(1_020.0) - expected.conj()).norm() < 0.003
    );
}

#[test]
fn what_the_calibration_does_not_cover_is_refused_unless_allowed() {
    let (_, mut calibration) = notched(35.0);
    calibration.equalize().unwrap();
    assert!(
        matches!(calibration.figures.notches_hz[..], [[low, high]] if (950.0..995.0).contains(&low) && (1_005.0..1_050.0).contains(&high))
    );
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
    let mut other = rig().audio;
    other.sample_rate_hz = 44_100;
    assert_refused(
        calibration.check_fits(&other, None),
        &["48000 Hz", "44100 Hz"],
    );
    assert_refused(
        calibration.check_fits(
            &crate::config::rig::Audio {
                device: "usb".into(),
                ..rig().audio
            },
            None,
        ),
        &["device simulated", "usb"],
    );
}

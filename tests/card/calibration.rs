//! `calibrate` against a speaker and a microphone that the test plays, judged at the test's own ear.

use crate::support::{Lab, assert_mentions};
use crate::wiring::{RATE, audio_table, insert, noise, on_card};
use biquad::{Biquad, Coefficients, DirectForm2Transposed, Type};
use rustfft::num_complex::Complex64;
use std::f64::consts::{PI, TAU};
use std::sync::{Arc, Mutex};

const CALIBRATE: &str = "calibrate profile.toml --rig rig.toml --out speaker.toml";
const DELAY_FRAMES: usize = 150;
const SPEAKER: [(Type<f64>, f64, f64); 6] = [
    (Type::HighPass, 320.0, 0.7),
    (Type::PeakingEQ(10.0), 700.0, 5.0),
    (Type::PeakingEQ(-10.0), 1_500.0, 8.0),
    (Type::PeakingEQ(10.0), 3_100.0, 6.0),
    (Type::PeakingEQ(-10.0), 6_200.0, 10.0),
    (Type::LowPass, 15_000.0, 0.7),
];
const MICROPHONE: [(Type<f64>, f64, f64); 2] = [
    (Type::PeakingEQ(5.0), 5_000.0, 1.0),
    (Type::PeakingEQ(-3.0), 600.0, 0.5),
];

fn coefficients(&(kind, hz, quality): &(Type<f64>, f64, f64)) -> Coefficients<f64> {
    Coefficients::from_normalized_params(kind, 2.0 * hz / RATE, quality).unwrap()
}

fn cascade(shape: &[(Type<f64>, f64, f64)]) -> impl FnMut(f64) -> f64 + use<> {
    let mut sections: Vec<_> = shape
        .iter()
        .map(|it| DirectForm2Transposed::<f64>::new(coefficients(it)))
        .collect();
    move |sample| {
        sections
            .iter_mut()
            .fold(sample + 1e-20, |value, section| section.run(value))
    }
}

fn microphone_db(hz: f64) -> f64 {
    let z = Complex64::cis(-TAU * hz / RATE);
    MICROPHONE
        .iter()
        .map(coefficients)
        .map(|c| {
            20.0 * ((c.b0 + c.b1 * z + c.b2 * z * z) / (1.0 + c.a1 * z + c.a2 * z * z))
                .norm()
                .log10()
        })
        .sum()
}

struct Room {
    /// The pressure at the ear; 1 is a sine of 100 dB SPL.
    ear: Vec<f64>,
    amplifier: f64,
}

/// The noise is 45 dB SPL. The sync channel is looped back, 40 frames late like the microphone.
fn set_up(
    echoes: &'static [(usize, f64)],
    clock_ppm: f64,
    profile_keys: &str,
) -> (Lab, Arc<Mutex<Room>>) {
    let (lab, room) = (
        Lab::new(),
        Arc::new(Mutex::new(Room {
            ear: Vec::with_capacity(1 << 23),
            amplifier: 1.0,
        })),
    );
    let rows = (0..=330)
        .map(|step| 10.0 * 1.0238f64.powi(step))
        .map(|hz| format!("{hz:.2}\t{:.4}\n", microphone_db(hz) + 2.5));
    lab.write(
        "mic.txt",
        format!("\"Sens Factor =-1.5dB\"\n{}", rows.collect::<String>()),
    );
    let microphone = format!(
        "device = 'alsa:default'\nchannel = 1\nfull_scale_db_spl = 120\nresponse_file = 'mic.txt'\n{profile_keys}"
    );
    lab.write(
        "profile.toml",
        format!("[microphone]\n{microphone}\n[measure]\nlow_hz = 200\nhigh_hz = 20000"),
    );
    lab.write(
        "rig.toml",
        audio_table("[level]\ncalibration = 'speaker.toml'\n[spikes]\nsource = 'none'"),
    );
    lab.write("protocol.toml", "seed = 5\nrepetitions = 1\nlevel_db_spl = 70\nduration_s = 4\n[[stimulus]]\nname = 'flat'\ndepth = 0");

    let (mut speaker, mut colour, mut noise, shared) = (
        cascade(&SPEAKER),
        cascade(&MICROPHONE),
        noise(),
        room.clone(),
    );
    let history = || [vec![0.0; 10_000], Vec::with_capacity(1 << 23)].concat();
    let (mut radiated, mut picked_up, mut syncs, sensitivity) = (
        history(),
        history(),
        history(),
        0.1 * 10f64.powf(-microphone_db(1e3) / 20.0),
    );
    let sinc = |x: f64| {
        if x == 0.0 {
            1.0
        } else {
            (PI * x).sin() / (PI * x) * (PI * x / 66.0).cos().powi(4)
        }
    };
    let kernels: Vec<Vec<f64>> = (0..8_192)
        .map(|phase| {
            (0..64)
                .map(|tap| sinc(f64::from(tap - 31) - f64::from(phase) / 8_192.0))
                .collect()
        })
        .collect();
    let mut position = 10_000.0 - 41.0;
    insert(move |[sound, sync]| {
        let mut room = shared.lock().unwrap();
        radiated.push(room.amplifier * speaker(sound.into()));
        let arrival = |&(late, gain): &(usize, f64)| {
            gain * radiated[radiated.len() - 1 - DELAY_FRAMES - late]
        };
        let pressure = [(0, 1.0)].iter().chain(echoes).map(arrival).sum::<f64>();
        room.ear.push(pressure);
        picked_up.push(sensitivity * colour(pressure + 2.2e-3 * noise()));
        syncs.push(sync.into());
        position += 1.0 - clock_ppm * 1e-6;
        let (whole, kernel) = (
            position as usize,
            &kernels[(f64::fract(position) * 8_192.0) as usize],
        );
        [
            kernel
                .iter()
                .zip(&picked_up[whole - 31..])
                .map(|(tap, sample)| tap * sample)
                .sum::<f64>() as f32,
            syncs[whole] as f32,
        ]
    });
    (lab, room)
}

/// Plays the flat carrier with `run`, and returns the worst tone's error at the ear.
fn worst_tone_db(lab: &Lab, room: &Mutex<Room>) -> f64 {
    lab.succeeds("run protocol.toml --rig rig.toml --out session");
    let ear = room.lock().unwrap().ear.clone();
    let end = ear
        .iter()
        .rposition(|pressure| pressure.abs() > 0.02)
        .unwrap()
        - 24_000;
    let error = |tone: i32| {
        let hz = 250.0 * (f64::from(tone) / 20.0).exp2();
        let term = |(n, pressure): (usize, &f64)| {
            pressure
                * (PI * n as f64 / 144e3).sin().powi(2)
                * Complex64::cis(-TAU * hz * n as f64 / RATE)
        };
        let amplitude = 4.0
            * ear[end - 144_000..end]
                .iter()
                .enumerate()
                .map(term)
                .sum::<Complex64>()
                .norm()
            / 144e3;
        (100.0 + 20.0 * amplitude.log10() - (70.0 - 10.0 * 101f64.log10())).abs()
    };
    let worst = (0..101).map(error).fold(0.0, f64::max);
    eprintln!("worst tone {worst:.3} dB");
    worst
}

fn figure(lab: &Lab, key: &str) -> f64 {
    lab.read("speaker.toml")
        .lines()
        .find_map(|line| line.strip_prefix(&format!("{key} = ")))
        .unwrap()
        .parse()
        .unwrap()
}

#[test]
fn every_tone_arrives_within_a_tenth_of_a_decibel_and_drift_is_caught() {
    on_card(|| {
        let (lab, room) = set_up(&[], 0.0, "loopback_channel = 2");
        assert_mentions(
            &lab.succeeds(CALIBRATE),
            &["Sens Factor =-1.5dB", "not applied", "101 tones"],
        );
        assert!(worst_tone_db(&lab, &room) < 0.1);
        assert!(
            (figure(&lab, "ear_delay_ms") - DELAY_FRAMES as f64 / 48.0).abs() < 0.05,
            "{}",
            figure(&lab, "ear_delay_ms")
        );
        assert!(
            (figure(&lab, "noise_floor_db_spl") - 44.3).abs() < 1.0
                && lab.path("speaker.plot.png").exists()
        );

        let (verify, before) = (
            "calibrate profile.toml --rig rig.toml --verify",
            lab.read("speaker.toml"),
        );
        assert_mentions(&lab.succeeds(verify), &["holds"]);
        room.lock().unwrap().amplifier = 0.8;
        lab.fails(verify, &["has drifted"]);
        room.lock().unwrap().amplifier = 0.0;
        lab.fails(CALIBRATE, &["unplugged"]);
        assert!(lab.read("speaker.toml") == before);
    });
}

#[test]
fn with_echoes_and_a_microphone_clock_100_ppm_off_within_half_a_decibel() {
    on_card(|| {
        let (lab, room) = set_up(
            &[(211, 0.3), (587, -0.25), (1_390, 0.15), (3_100, 0.08)],
            100.0,
            "",
        );
        lab.succeeds(CALIBRATE);
        assert!(worst_tone_db(&lab, &room) < 0.5);
        assert!((figure(&lab, "microphone_clock_ppm") - 100.0).abs() < 1.0);
    });
}

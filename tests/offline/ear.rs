//! What reaches the ear: the ceiling, a file's offset, and the circuit that the sync pulses go to.

mod comparator;

use crate::support::{Lab, assert_mentions};
use crate::{lab_with_shared, rig_without_card};
use hound::{SampleFormat, WavReader, WavSpec, WavWriter};
use std::f64::consts::TAU;

const RATE_HZ: u32 = 48_000;
const CHECK: &str = "check protocol.toml --rig rig.toml";
const RENDER: &str = "render protocol.toml --rig rig.toml --out sounds";
/// Far over the ceiling of 90 dB SPL, so that nothing clips.
const FULL_SCALE_DB_SPL: f64 = 130.0;
const FILE: &str = "[wav]\nfiles = 'call.wav'";

fn write_protocol(lab: &Lab, level_db_spl: f64, sounds: &str) {
    let rig = rig_without_card(RATE_HZ).replace("= 100", &format!("= {FULL_SCALE_DB_SPL}"));
    lab.write("rig.toml", rig);
    let head = format!("seed = 1\nrepetitions = 1\nduration_s = 2\nlevel_db_spl = {level_db_spl}");
    lab.write("protocol.toml", format!("{head}\n{sounds}"));
}

fn write_call(lab: &Lab, duration_s: f64, sample_at: impl Fn(f64) -> f64) {
    let spec = WavSpec {
        channels: 1,
        sample_rate: RATE_HZ,
        bits_per_sample: 32,
        sample_format: SampleFormat::Float,
    };
    let mut writer = WavWriter::create(lab.path("call.wav"), spec).unwrap();
    for frame in 0..(duration_s * f64::from(RATE_HZ)) as u32 {
        let sample = sample_at(f64::from(frame) / f64::from(RATE_HZ));
        writer.write_sample(sample as f32).unwrap();
    }
    writer.finalize().unwrap();
}

#[test]
fn a_short_call_in_a_long_file_is_held_to_the_ceiling() {
    let lab = Lab::new();
    write_call(&lab, 10.0, |time_s| {
        let is_calling = (4.03..4.13).contains(&time_s);
        f64::from(u8::from(is_calling)) * 0.5 * (TAU * 2e3 * time_s).sin()
    });
    write_protocol(&lab, 80.0, FILE);
    lab.fails(
        CHECK,
        &[
            "loudest 100 ms",
            "100.0 dB SPL",
            "ceiling of 90",
            "to 70 or less",
        ],
    );
    write_protocol(&lab, 70.0, FILE);
    assert!(!lab.succeeds(CHECK).contains("offset"));
}

#[test]
fn modulation_and_the_swells_of_noise_count_towards_the_ceiling() {
    let lab = Lab::new();
    let ripple =
        "[[stimulus]]\nname = 'r'\nvelocity_hz = 0.5\ndensity_cyc_per_oct = 0\nphase_deg = 0";
    // The crests are 20·log10(1.9) = 5.6 dB and 10 dB over the carrier.
    for (depth, crest_db) in [("depth = 0.9", 5.6), ("depth_db = 10", 10.0)] {
        let sounds = format!("{ripple}\n{depth}");
        write_protocol(&lab, 90.5 - crest_db, &sounds);
        lab.fails(CHECK, &["loudest 100 ms", "ceiling"]);
        write_protocol(&lab, 89.5 - crest_db, &sounds);
        lab.succeeds(CHECK);
    }
    write_protocol(&lab, 89.0, "[noise]\nlow_hz = 1000\nhigh_hz = 1020");
    lab.fails(CHECK, &["loudest 100 ms", "ceiling"]);
}

#[test]
fn steady_sounds_may_be_exactly_at_the_ceiling() {
    let lab = Lab::new();
    let tones = "[tones]\nlow_hz = 33\nhigh_hz = 16000\nper_octave = 1";
    for sounds in ["[[stimulus]]\nname = 'flat'\ndepth = 0", tones] {
        write_protocol(&lab, 90.0, sounds);
        lab.succeeds(CHECK);
        write_protocol(&lab, 90.1, sounds);
        lab.fails(CHECK, &["ceiling of 90"]);
    }
}

#[test]
fn a_files_offset_is_neither_played_nor_counted() {
    let Some(lab) = lab_with_shared("failing-files") else {
        return;
    };
    write_protocol(
        &lab,
        60.0,
        "ramp_ms = 0\n[wav]\nfiles = 'data/dc-offset.wav'",
    );
    assert_mentions(&lab.succeeds(RENDER), &["dc-offset", "DC offset with 89%"]);
    let mut file = WavReader::open(lab.path("sounds/dc-offset.wav")).unwrap();
    let samples: Vec<f64> = file
        .samples::<f32>()
        .map(|sample| sample.unwrap().into())
        .collect();
    let count = samples.len() as f64;
    let power = samples.iter().map(|sample| sample * sample).sum::<f64>() / count;
    let level_db_spl = FULL_SCALE_DB_SPL + 10.0 * (2.0 * power).log10();
    assert!((level_db_spl - 60.0).abs() < 0.01, "{level_db_spl}");
    let offset = samples.iter().sum::<f64>() / count;
    assert!(offset.abs() < 1e-4 * power.sqrt(), "{offset}");
}

#[test]
fn a_file_that_is_all_offset_is_refused() {
    let lab = Lab::new();
    write_call(&lab, 0.5, |_| 0.3);
    write_protocol(&lab, 60.0, FILE);
    lab.fails(CHECK, &["call", "constant offset", "no sound"]);
}

//! Real neurons and real baphy files, against answers computed elsewhere.

use crate::support::{Lab, assert_mentions, assert_near, assert_octaves, number};
use crate::{distance, import, lab_with_shared, rig_without_card};
use hound::{Sample, WavReader};
use realfft::RealFftPlanner;
use rustfft::num_complex::Complex64;
use serde_json::{Value, json};
use std::f64::consts::{PI, TAU};
use std::fs;
use std::ops::Range;

const STRF_ROWS: usize = 60;
const STRF_COLUMNS: usize = 125;

/// The rows of a table that hold only numbers.
fn numbers(lab: &Lab, name: &str) -> Vec<Vec<f64>> {
    let mut rows = Vec::new();
    for line in lab.read(name).lines() {
        if let Ok(row) = line.split(',').map(str::parse::<f64>).collect() {
            rows.push(row);
        }
    }
    rows
}

/// In the form of results.json.
fn expected_transfer(lab: &Lab) -> Value {
    let mut points = Vec::new();
    for row in numbers(lab, "data/expected-transfer.csv") {
        let [velocity_hz, density, re, im, ..] = row[..] else {
            panic!("{row:?} is too short");
        };
        points.push(json!({
            "velocity_hz": velocity_hz,
            "density_cyc_per_oct": density,
            "re": re,
            "im": im,
        }));
    }
    Value::Array(points)
}

/// Imports a recording as `session`, and returns its unit's results.
fn analysed(lab: &Lab, spikes: u64) -> Value {
    import(lab, "data", "session");
    let mut results = lab.analyze("session");
    assert_eq!(results["warnings"], json!([]));
    let unit = results["units"][0].take();
    let error = distance(&unit["transfer"], &expected_transfer(lab));
    println!("the transfer function is off by {error:e}");
    assert!(error < 0.01);
    assert_eq!(unit["spikes"], spikes);
    assert!(distance(&unit["transfer_regularized"], &unit["transfer"]) > 0.01);
    unit
}

fn centred(values: &[f64]) -> Vec<f64> {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    values.iter().map(|value| value - mean).collect()
}

fn dot(first: &[f64], second: &[f64]) -> f64 {
    first.iter().zip(second).map(|(a, b)| a * b).sum()
}

fn correlation(first: &[f64], second: &[f64]) -> f64 {
    let first = centred(first);
    let second = centred(second);
    dot(&first, &second) / (dot(&first, &first) * dot(&second, &second)).sqrt()
}

/// Another program's STRF, and where its cells lie among our rows and columns.
struct OtherStrf {
    file: &'static str,
    first_row: usize,
    row_step: usize,
    first_column: f64,
    column_step: f64,
}

const BAPHYS_STRF: OtherStrf = OtherStrf {
    file: "data/baphy-strf.csv",
    first_row: 0,
    row_step: 4,
    first_column: 0.25,
    column_step: 5.0,
};

const AUTHORS_STRF: OtherStrf = OtherStrf {
    file: "data/authors-strf.csv",
    first_row: 6,
    row_step: 6,
    first_column: 0.0,
    column_step: 12.5,
};

/// Between two columns. The STRF repeats along both axes.
fn strf_at(unit: &Value, row: usize, column: f64) -> f64 {
    let row = &unit["strf"]["values"][row % STRF_ROWS];
    let before = number(&row[column as usize % STRF_COLUMNS]);
    let after = number(&row[(column as usize + 1) % STRF_COLUMNS]);
    before * (1.0 - column.fract()) + after * column.fract()
}

fn agreement(lab: &Lab, unit: &Value, other: &OtherStrf) -> f64 {
    let mut ours = Vec::new();
    let mut theirs = Vec::new();
    for (row, values) in numbers(lab, other.file).iter().enumerate() {
        for (column, &value) in values.iter().enumerate() {
            let our_row = other.first_row + other.row_step * row;
            let our_column = other.first_column + other.column_step * column as f64;
            ours.push(strf_at(unit, our_row, our_column));
            theirs.push(value);
        }
    }
    correlation(&ours, &theirs)
}

#[test]
fn the_clear_ferret_unit() {
    let Some(lab) = lab_with_shared("recordings/ferret-torc-clear") else {
        return;
    };
    let unit = analysed(&lab, 4_001);
    assert_octaves(&unit["best_frequency_hz"], 1_310.0, 0.01);
    assert_near(&unit["latency_ms"], 16.0, 0.5);
    assert_eq!(unit["reliable"], true);
    assert_eq!(unit["unsupported"], json!({}));
    assert!(agreement(&lab, &unit, &BAPHYS_STRF) > 0.995);

    let picture = fs::read(lab.path("analysis/unit-1-strf.png")).unwrap();
    assert!(picture.starts_with(b"\x89PNG"));
    assert_mentions(
        &lab.read("analysis/unit-1-strf.svg"),
        &["Lag (ms)", "Frequency (kHz)"],
    );
    let report = lab.read("analysis/report.html");
    assert!(report.contains("regularized estimate"));
    assert!(!report.contains("src=") && !report.contains("href="));

    lab.succeeds("predict session --stimulus torc11 --out predicted");
    let predicted = lab.json("predicted/prediction.json");
    assert_eq!(predicted["trials"], json!({"fitted": 147, "scored": 3}));
    let r = number(&predicted["units"][0]["r"]);
    assert!(r > 0.3, "{r}");
}

#[test]
fn the_weak_ferret_unit_whose_rate_jumps() {
    let Some(lab) = lab_with_shared("recordings/ferret-torc-weak") else {
        return;
    };
    let unit = analysed(&lab, 6_469);
    assert!(agreement(&lab, &unit, &BAPHYS_STRF) > 0.995);
    // Its first 120 trials hold under one spike each, and the rest over twenty.
    assert_eq!(unit["changes"][0]["kind"], "rate_rose");
    assert_near(&unit["changes"][0]["from_trial"], 117.0, 4.0);
    let late = lab.analyze("session --trials 121-");
    assert_eq!(late["trials"]["completed"], 180);
    assert_eq!(late["units"][0]["changes"], json!([]));
}

#[test]
fn the_silent_ferret_unit() {
    let Some(lab) = lab_with_shared("recordings/ferret-torc-silent") else {
        return;
    };
    let unit = analysed(&lab, 8_592);
    assert_eq!(unit["reliable"], false);
    assert_near(&unit["split_half_r"], 0.0, 0.15);
    assert_mentions(
        &unit["unsupported"]["best_frequency_hz"].to_string(),
        &["no field"],
    );
}

#[test]
fn the_monkey_unit() {
    let Some(lab) = lab_with_shared("recordings/monkey-ripples") else {
        return;
    };
    let unit = analysed(&lab, 20_111);
    assert_octaves(&unit["best_frequency_hz"], 1_090.0, 0.01);
    let next_repeat_hz = &unit["best_frequency_candidates_hz"][1];
    assert_octaves(next_repeat_hz, 1_090.0 * 2.5f64.exp2(), 0.01);
    for (key, value) in [
        ("best_velocity_hz", 40.0),
        ("best_density_cyc_per_oct", 0.4),
        ("direction_selectivity", -0.04),
        ("alpha_down", 0.05),
        ("alpha_up", 0.14),
        ("alpha_svd", 0.12),
    ] {
        assert_near(&unit[key], value, 0.005);
    }
    assert_near(&unit["latency_ms"], 25.0, 0.5);
    assert_near(&agreement(&lab, &unit, &AUTHORS_STRF).into(), 0.947, 0.005);
}

const BAPHY_PROTOCOL: &str = "seed = 1
repetitions = 1
level_db_spl = 65
duration_s = 3
[baphy]
files = 'data/TORC_448_0[19]*.txt'";
const BAPHY_RATE_HZ: u32 = 20_000;
const BAPHY_BASE_HZ: f64 = 250.0;
const WINDOW_FRAMES: usize = 128;
/// A whole number of the TORCs' periods.
const MEASURED_MS: usize = 2_750;
/// From 1.5 to 7.5 kHz.
const MEASURED_BINS: Range<usize> = 10..48;

/// The magnitude of each bin at each millisecond, through a Hann window.
fn spectrogram(samples: &[f64]) -> Vec<Vec<f64>> {
    let transform = RealFftPlanner::<f64>::new().plan_fft_forward(WINDOW_FRAMES);
    let mut bins = transform.make_output_vec();
    let mut spectra = Vec::new();
    let frames_per_ms = BAPHY_RATE_HZ as usize / 1_000;
    let stretches = samples.windows(WINDOW_FRAMES).step_by(frames_per_ms);
    for stretch in stretches.take(MEASURED_MS) {
        let mut windowed = stretch.to_vec();
        for (frame, sample) in windowed.iter_mut().enumerate() {
            *sample *= (PI * frame as f64 / WINDOW_FRAMES as f64).sin().powi(2);
        }
        transform.process(&mut windowed, &mut bins).unwrap();
        spectra.push(bins.iter().map(|bin| bin.norm()).collect());
    }
    spectra
}

/// A ripple's complex depth, from the amplitude in one bin.
fn depth_in_bin(spectra: &[Vec<f64>], bin: usize, velocity_hz: f64, density: f64) -> Complex64 {
    let hz = bin as f64 * f64::from(BAPHY_RATE_HZ) / WINDOW_FRAMES as f64;
    let octave = (hz / BAPHY_BASE_HZ).log2();
    let mut turned = Complex64::ZERO;
    let mut total = 0.0;
    for (ms, magnitudes) in spectra.iter().enumerate() {
        let cycles = velocity_hz * ms as f64 / 1e3 + density * octave;
        turned += magnitudes[bin] * Complex64::cis(-TAU * cycles);
        total += magnitudes[bin];
    }
    2.0 * turned / total
}

/// The complex depth of each ripple of a TORC, from 4 to 48 Hz.
fn ripples_in(samples: &[f64], density: f64) -> Vec<Complex64> {
    let spectra = spectrogram(samples);
    let mut depths = Vec::new();
    for harmonic in 1..=12 {
        let velocity_hz = 4.0 * f64::from(harmonic);
        let sum: Complex64 = MEASURED_BINS
            .map(|bin| depth_in_bin(&spectra, bin, velocity_hz, density))
            .sum();
        depths.push(sum / MEASURED_BINS.len() as f64);
    }
    depths
}

fn read_sound<S: Sample + Into<f64>>(lab: &Lab, name: &str) -> Vec<f64> {
    let mut file = WavReader::open(lab.path(name)).unwrap();
    let samples = file.samples::<S>();
    samples.map(|sample| sample.unwrap().into()).collect()
}

#[test]
fn our_envelope_agrees_with_baphys_sounds() {
    let Some(lab) = lab_with_shared("baphy-torcs") else {
        return;
    };
    lab.write("protocol.toml", BAPHY_PROTOCOL);
    lab.write("rig.toml", rig_without_card(BAPHY_RATE_HZ));
    lab.succeeds("render protocol.toml --rig rig.toml --out ours");
    for (name, density) in [
        ("TORC_448_01_h501.wav", 1.4),
        ("TORC_448_09_h501.wav", -0.2),
    ] {
        let ours = ripples_in(&read_sound::<f32>(&lab, &format!("ours/{name}")), density);
        let theirs = ripples_in(&read_sound::<i16>(&lab, &format!("data/{name}")), density);
        let cross: Complex64 = ours.iter().zip(&theirs).map(|(a, b)| a * b.conj()).sum();
        let their_power: f64 = theirs.iter().map(Complex64::norm_sqr).sum();
        let ratio = cross / their_power;
        println!(
            "{name}: depth ratio {:.3}, phase {:.1}°",
            ratio.norm(),
            ratio.arg().to_degrees()
        );
        assert!((ratio - 1.0).norm() < 0.08, "{name}: {ratio}");
        for (our_ripple, their_ripple) in ours.iter().zip(&theirs) {
            assert!((our_ripple / their_ripple).arg().abs() < 0.25, "{name}");
        }
    }
}

//! Real neurons and real baphy files, against answers computed elsewhere.

use crate::support::{Lab, assert_mentions, assert_near, assert_octaves};
use crate::{distance, import, lab_with_shared};
use rustfft::num_complex::Complex64;
use serde_json::{Value, json};
use std::f64::consts::TAU;

fn numbers(lab: &Lab, name: &str) -> Vec<Vec<f64>> {
    lab.read(name)
        .lines()
        .filter_map(|line| line.split(',').map(|field| field.parse().ok()).collect())
        .collect()
}

fn analysed(name: &str, spikes: u64) -> Option<(Lab, Value)> {
    let lab = lab_with_shared(&format!("recordings/{name}"))?;
    import(&lab, "data", "session");
    let unit = lab.analyze("session")["units"][0].take();
    let row = |row: &Vec<f64>| json!({"velocity_hz": row[0], "density_cyc_per_oct": row[1], "re": row[2], "im": row[3]});
    let distance = distance(
        &unit["transfer"],
        &numbers(&lab, "data/expected-transfer.csv")
            .iter()
            .map(row)
            .collect(),
    );
    println!("{name}: {distance:e}");
    assert!(distance < 0.01 && unit["spikes"] == spikes);
    assert!(crate::distance(&unit["transfer_regularized"], &unit["transfer"]) > 0.01);
    Some((lab, unit))
}

fn correlation(pairs: &[(f64, f64)]) -> f64 {
    let mean =
        |of: &dyn Fn(&(f64, f64)) -> f64| pairs.iter().map(of).sum::<f64>() / pairs.len() as f64;
    let (a, b) = (mean(&|p| p.0), mean(&|p| p.1));
    mean(&|p| (p.0 - a) * (p.1 - b))
        / (mean(&|p| (p.0 - a).powi(2)) * mean(&|p| (p.1 - b).powi(2))).sqrt()
}

/// `place` gives our (row, column), the latter fractional, for a cell of the other program's STRF.
fn agreement(unit: &Value, theirs: &[Vec<f64>], place: fn(usize, usize) -> (usize, f64)) -> f64 {
    let ours = |(row, column): (usize, f64)| {
        let at = |column: usize| {
            unit["strf"]["values"][row % 60][column % 125]
                .as_f64()
                .unwrap()
        };
        at(column as usize) * (1.0 - column.fract()) + at(column as usize + 1) * column.fract()
    };
    let cells = theirs.iter().enumerate().flat_map(|(k, row)| {
        row.iter()
            .enumerate()
            .map(move |(n, &value)| (place(k, n), value))
    });
    correlation(
        &cells
            .map(|(place, value)| (ours(place), value))
            .collect::<Vec<_>>(),
    )
}

fn baphy_cell(k: usize, n: usize) -> (usize, f64) {
    (4 * k, 5.0 * n as f64 + 0.25)
}

#[test]
fn the_clear_ferret_unit() {
    let Some((lab, unit)) = analysed("ferret-torc-clear", 4_001) else {
        return;
    };
    assert_octaves(&unit["best_frequency_hz"], 1_310.0, 0.01);
    assert_near(&unit["latency_ms"], 16.0, 0.5);
    assert!(
        unit["reliable"] == true
            && agreement(&unit, &numbers(&lab, "data/baphy-strf.csv"), baphy_cell) > 0.995
    );
    assert!(
        std::fs::read(lab.path("analysis/unit-1-strf.png"))
            .unwrap()
            .starts_with(b"\x89PNG")
    );
    assert_mentions(
        &lab.read("analysis/unit-1-strf.svg"),
        &["Lag (ms)", "Frequency (kHz)"],
    );
    let report = lab.read("analysis/report.html");
    assert!(
        report.contains("regularized estimate")
            && !report.contains("src=")
            && !report.contains("href=")
    );

    lab.succeeds("predict session --stimulus torc11 --out predicted");
    let predicted = lab.json("predicted/prediction.json");
    assert_eq!(predicted["trials"], json!({"fitted": 147, "scored": 3}));
    assert!(
        predicted["units"][0]["r"].as_f64().unwrap() > 0.3,
        "{}",
        predicted["units"][0]["r"]
    );
}

#[test]
fn the_weak_ferret_unit_whose_rate_jumps() {
    let Some((lab, unit)) = analysed("ferret-torc-weak", 6_469) else {
        return;
    };
    assert!(agreement(&unit, &numbers(&lab, "data/baphy-strf.csv"), baphy_cell) > 0.995);
    // Its first 120 trials hold under one spike each, and the rest over twenty.
    assert_eq!(unit["changes"][0]["kind"], "rate_rose");
    assert_near(&unit["changes"][0]["from_trial"], 117.0, 4.0);
    let late = lab.analyze("session --trials 121-");
    assert_eq!(
        (&late["trials"]["completed"], &late["units"][0]["changes"]),
        (&180.into(), &json!([]))
    );
}

#[test]
fn the_silent_ferret_unit() {
    let Some((_, unit)) = analysed("ferret-torc-silent", 8_592) else {
        return;
    };
    assert_eq!(unit["reliable"], false);
    assert_near(&unit["split_half_r"], 0.0, 0.15);
}

#[test]
fn the_monkey_unit() {
    let Some((lab, unit)) = analysed("monkey-ripples", 20_111) else {
        return;
    };
    assert_octaves(&unit["best_frequency_hz"], 1_090.0, 0.01);
    assert_octaves(
        &unit["best_frequency_candidates_hz"][1],
        1_090.0 * 2.5f64.exp2(),
        0.01,
    );
    let known = [
        ("best_velocity_hz", 40.0),
        ("best_density_cyc_per_oct", 0.4),
        ("direction_selectivity", -0.04),
        ("alpha_down", 0.05),
        ("alpha_up", 0.14),
        ("alpha_svd", 0.12),
    ];
    known
        .into_iter()
        .for_each(|(key, value)| assert_near(&unit[key], value, 0.005));
    assert_near(&unit["latency_ms"], 25.0, 0.5);
    assert_near(
        &agreement(&unit, &numbers(&lab, "data/authors-strf.csv"), |k, n| {
            (6 * (k + 1), 12.5 * n as f64)
        })
        .into(),
        0.947,
        0.005,
    );
}

/// Each ripple's complex depth in a sound, from its amplitude in bands between 1.5 and 7.5 kHz.
fn ripples_in(samples: &[f64], density: f64) -> Vec<Complex64> {
    let transform = rustfft::FftPlanner::new().plan_fft_forward(128);
    let spectrum = |frame: &[f64]| {
        let mut bins: Vec<Complex64> = frame
            .iter()
            .enumerate()
            .map(|(n, sample)| (sample * (TAU * n as f64 / 256.0).sin().powi(2)).into())
            .collect();
        transform.process(&mut bins);
        bins
    };
    let spectra: Vec<_> = samples
        .windows(128)
        .step_by(20)
        .take(2_750)
        .map(spectrum)
        .collect();
    let depth = |velocity: f64, bin: usize| {
        let octave = (bin as f64 * 20e3 / 128.0 / 250.0).log2();
        let turned = spectra.iter().enumerate().map(|(ms, bins)| {
            bins[bin].norm()
                * Complex64::cis(-TAU * (velocity * ms as f64 / 1e3 + density * octave))
        });
        2.0 * turned.sum::<Complex64>() / spectra.iter().map(|bins| bins[bin].norm()).sum::<f64>()
    };
    (1..=12)
        .map(|harmonic| {
            (10..48)
                .map(|bin| depth(4.0 * f64::from(harmonic), bin))
                .sum::<Complex64>()
                / 38.0
        })
        .collect()
}

#[test]
fn our_envelope_agrees_with_baphys_sounds() {
    let Some(lab) = lab_with_shared("baphy-torcs") else {
        return;
    };
    lab.write("protocol.toml", "seed = 1\nrepetitions = 1\nlevel_db_spl = 65\nduration_s = 3\n[baphy]\nfiles = 'data/TORC_448_0[19]*.txt'");
    lab.write("rig.toml", "[audio]\ndevice = 'none'\nsample_rate_hz = 20000\nstimulus_channel = 1\n[level]\nfull_scale_db_spl = 100");
    lab.succeeds("render protocol.toml --rig rig.toml --out ours");
    let mut compared = 0;
    for (name, density) in [
        ("TORC_448_01_h501.wav", 1.4),
        ("TORC_448_09_h501.wav", -0.2),
    ] {
        let Ok(mut theirs) = hound::WavReader::open(lab.path("data").join(name)) else {
            // Past the test runner's capture, so that it is seen.
            std::io::Write::write_all(
                &mut std::io::stderr(),
                format!("NOT COMPARED: ../shared/baphy-torcs/{name} is not a WAV file\n")
                    .as_bytes(),
            )
            .unwrap();
            continue;
        };
        let theirs: Vec<f64> = theirs
            .samples::<i16>()
            .map(|sample| sample.unwrap().into())
            .collect();
        let ours: Vec<f64> = hound::WavReader::open(lab.path("ours").join(name))
            .unwrap()
            .samples::<f32>()
            .map(|sample| sample.unwrap().into())
            .collect();
        let (ours, theirs) = (ripples_in(&ours, density), ripples_in(&theirs, density));
        let ratio = ours
            .iter()
            .zip(&theirs)
            .map(|(a, b)| a * b.conj())
            .sum::<Complex64>()
            / theirs.iter().map(Complex64::norm_sqr).sum::<f64>();
        println!(
            "{name}: depth ratio {:.3}, phase {:.1}°",
            ratio.norm(),
            ratio.arg().to_degrees()
        );
        assert!((ratio - 1.0).norm() < 0.08, "{name}: {ratio}");
        assert!(
            ours.iter()
                .zip(&theirs)
                .all(|(a, b)| (a / b).arg().abs() < 0.25),
            "{name}"
        );
        compared += 1;
    }
    assert!(compared > 0);
}

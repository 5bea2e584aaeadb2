//! Results that were pooled, misleading or missing.

use super::*;

#[test]
fn the_headline_goes_to_the_best_tuned_unit() {
    let mut tables = Tables::of_ripples(8.0, &[65.0], 1);
    tables.add_unit("loud", |_| 1_900.0);
    tables.add_unit("tuned", neuron(0.02));
    tables.add_unit("leak", |now| 10.0 * neuron(0.0)(now));
    tables.import();
    let messages = tables.lab.succeeds(REPLAY);
    let summary = messages
        .lines()
        .rfind(|line| line.contains("best frequency"))
        .unwrap();
    assert_mentions(summary, &["unit tuned:"]);
    assert_mentions(&messages, &["warning: unit leak: crosstalk"]);
}

#[test]
fn the_same_ripples_at_two_levels_are_kept_apart() {
    let mut tables = Tables::of_ripples(8.0, &[25.0, 75.0], 2);
    tables.add_unit("1", |now| {
        let gain_hz = if now.stimulus.level_db_spl > 50.0 {
            50.0
        } else {
            20.0
        };
        60.0 + gain_hz * now.stimulus.swing(now.time_s - 0.02)
    });
    let results = tables.results();
    assert_mentions(&results["warnings"].to_string(), &["25, 75 dB SPL", "pool"]);
    let conditions = list(&results["units"][0]["conditions"]);
    assert_eq!(conditions.len(), 2);
    for (condition, [level, gain_hz]) in conditions.iter().zip([[25.0, 20.0], [75.0, 50.0]]) {
        assert_eq!(condition["level_db_spl"], level);
        assert_eq!(condition.get("ear"), Some(&Value::Null));
        assert_near(&condition["latency_ms"], 20.0, 1.5);
        let points = list(&condition["transfer"]);
        let sum_hz: f64 = points
            .iter()
            .map(|point| crate::complex(point).norm())
            .sum();
        assert_near(&json!(sum_hz / 30.0), gain_hz, 6.0);
    }
    let report = tables.lab.read("analysis/report.html");
    assert_mentions(&report, &["STRF at 25 dB SPL", "STRF at 75 dB SPL"]);
    assert_mentions(
        &tables.lab.read("analysis/conditions.csv"),
        &["1,75,strf,latency_ms"],
    );
}

#[test]
fn a_unit_that_changes_twice_has_both_changes_left_out_of_the_advice() {
    let mut tables = Tables::of_ripples(8.0, &[65.0], 6);
    tables.add_unit("1", |now| match now.trial {
        31..=50 | 141.. => 0.25 * neuron(0.02)(now),
        _ => neuron(0.02)(now),
    });
    tables.import();
    let messages = tables.lab.succeeds("analyze session --out analysis");
    let unit = &tables.lab.json("analysis/results.json")["units"][0];
    let changes = list(&unit["changes"]);
    assert_eq!(changes.len(), 2, "{changes:?}");
    assert_near(&changes[0]["from_trial"], 27.0, 4.0);
    assert_near(&changes[1]["from_trial"], 137.0, 4.0);
    let first = count(&unit["steady_trials"][0]);
    let last = count(&unit["steady_trials"][1]);
    assert!((51..60).contains(&first) && (130..141).contains(&last));
    assert_mentions(&messages, &[&format!("--trials {first}-{last}")]);
}

#[test]
fn a_held_out_ripple_is_scored_after_the_same_skip_as_the_fit() {
    let mut tables = Tables::of_ripples(8.0, &[65.0], 4);
    tables.lab.edit(
        "data/protocol.toml",
        "'ripple0'",
        "'ripple0'\nheld_out = true",
    );
    let onset_hz = |now: &Moment| 900.0 * f64::from((0.02..0.2).contains(&now.time_s));
    tables.add_unit("1", |now| neuron(0.02)(now) + onset_hz(now));
    let r = |results: Value| number(&results["units"][0]["predictions"][0]["r"]);
    let by_default = r(tables.results());
    assert_eq!(by_default, r(tables.lab.analyze("session --skip-ms 250")));
}

#[test]
fn units_with_long_names_get_figures_of_their_own() {
    let mut tables = Tables::of_ripples(8.0, &[65.0], 1);
    for slashes in [79, 80] {
        tables.add_unit(&"/".repeat(slashes), neuron(0.02));
    }
    tables.results();
    let pattern = tables.lab.path("analysis/unit-*-strf.png");
    assert_eq!(glob::glob(pattern.to_str().unwrap()).unwrap().count(), 2);
}

#[cfg(target_os = "linux")]
#[test]
fn a_long_ultrasonic_file_is_predicted_in_little_memory() {
    const RATE_HZ: u32 = 250_000;
    const SECONDS: u32 = 60;
    /// The file's samples take 60 MB, and one transform of them all would take 400 more.
    const MOST_DATA_KB: u32 = 300_000;
    let mut tables = Tables::of_ripples(8.0, &[65.0], 1);
    tables.add_unit("1", neuron(0.02));
    tables.import();
    let lab = &tables.lab;
    let spec = WavSpec {
        channels: 1,
        sample_rate: RATE_HZ,
        bits_per_sample: 16,
        sample_format: SampleFormat::Int,
    };
    let mut file = WavWriter::create(lab.path("long.wav"), spec).unwrap();
    for _ in 0..SECONDS {
        let mut second = file.get_i16_writer(RATE_HZ);
        for frame in 0..RATE_HZ {
            // A sawtooth of 2 kHz.
            second.write_sample((frame % 125) as i16 * 100 - 6_200);
        }
        second.flush().unwrap();
    }
    file.finalize().unwrap();
    let script =
        format!("ulimit -d {MOST_DATA_KB}; exec \"$0\" predict session long.wav --out long");
    let mut command = std::process::Command::new("sh");
    command
        .args(["-c", &script, env!("CARGO_BIN_EXE_ripplerig")])
        .env("RAYON_NUM_THREADS", "2")
        .current_dir(lab.path(""));
    lab.spawn(command).ends_with(0);
    let predicted = lab.json("long/prediction.json");
    let bins = list(&predicted["units"][0]["predicted_hz"]).len();
    assert_near(
        &json!(bins as f64 * number(&predicted["bin_s"])),
        SECONDS.into(),
        0.02,
    );
}

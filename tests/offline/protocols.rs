//! Every shipped protocol recovers the simulated neuron: 2,400 Hz, 28 ms, preferring downward movement.

use crate::simulated_lab;
use crate::support::{Lab, ROOT, assert_mentions, assert_near, assert_octaves};
use serde_json::Value;

const RUN: &str = "run protocols/it.toml --rig rig.toml --out session --no-monitor";

/// With at most `repetitions`, to keep the test short.
fn run(lab: &Lab, name: &str, repetitions: u32, edit: impl Fn(String) -> String) -> Value {
    let shorten = |line: &str| {
        if line.starts_with("repetitions") {
            format!("repetitions = {repetitions}\n")
        } else {
            format!("{line}\n")
        }
    };
    lab.write(
        "protocols/it.toml",
        edit(
            lab.read(&format!("protocols/{name}.toml"))
                .lines()
                .map(shorten)
                .collect(),
        ),
    );
    lab.succeeds(RUN);
    let results = lab.json("session/results.json");
    assert_eq!(results["trials"]["excluded"], 0, "{name}");
    results
}

fn recovered(name: &str, repetitions: u32) -> (Lab, Value) {
    let lab = simulated_lab("");
    let unit = run(&lab, name, repetitions, |text| text)["units"][0].take();
    let nearest = |unit: &Value| {
        unit["best_frequency_candidates_hz"]
            .as_array()
            .unwrap()
            .iter()
            .find(|hz| hz.as_f64().unwrap() > 1_200.0)
            .unwrap()
            .clone()
    };
    println!(
        "{name}: {} Hz, {} ms, SNR {}, D {}",
        nearest(&unit),
        unit["latency_ms"],
        unit["snr"],
        unit["direction_selectivity"]
    );
    assert_octaves(&nearest(&unit), 2_400.0, 0.06);
    assert_near(&unit["latency_ms"], 28.0, 1.5);
    assert!(
        unit["reliable"] == true && unit["alpha_d"].as_f64().unwrap() < 0.0,
        "{name}"
    );
    assert_octaves(
        &unit["strf_regularized"]["best_frequency_hz"],
        unit["best_frequency_hz"].as_f64().unwrap(),
        0.05,
    );
    (lab, unit)
}

fn assert_predicts(unit: &Value, stimulus: &str, least: f64) {
    let prediction = unit["predictions"]
        .as_array()
        .unwrap()
        .iter()
        .find(|it| it["stimulus"] == stimulus)
        .unwrap();
    assert!(
        prediction["r_rectified"].as_f64().unwrap() > least
            && prediction["intervals"]["r"].is_array(),
        "{prediction}"
    );
}

#[test]
fn each_shipped_protocol_is_tested_here() {
    let source = include_str!("protocols.rs");
    for path in glob::glob(&format!("{ROOT}/config/*.toml"))
        .unwrap()
        .map(Result::unwrap)
    {
        assert!(
            source.contains(&format!("\"{}\"", path.file_stem().unwrap().display())),
            "{}",
            path.display()
        );
    }
}

#[test]
fn torcs_and_grids() {
    for (name, repetitions) in [
        ("torcs", 2),
        ("ripple-grid", 1),
        ("baphy", 4),
        ("klein-2000-torc-1", 1),
        ("klein-2000-torc-2", 5),
        ("klein-2000-phase-averaged", 1),
    ] {
        recovered(name, repetitions);
    }
}

#[test]
fn cross_sections() {
    assert!(recovered("depireux-1998", 3).1["transfer_harmonic_weighted"].is_array());
    for name in ["depireux-2001", "depireux-2001-logarithmic"] {
        let unit = recovered(name, 3).1;
        assert!(
            unit["crossover_error"].as_f64().unwrap() < 0.2
                && unit["transfer_joined"].as_array().unwrap().len() == 102
        );
    }
    assert_predicts(
        &recovered("depireux-2001-linearity", 15).1,
        "both-directions",
        0.6,
    );
}

#[test]
fn cross_sections_on_7751_tones() {
    recovered("depireux-2001-1hz-carrier", 2);
}

#[test]
fn the_midbrain_range() {
    let lab = simulated_lab(
        "best_frequency_hz = 6000\nlatency_ms = 7\nbest_velocity_hz = 120\ngain_hz = 300",
    );
    let unit = &run(&lab, "klein-2000-midbrain", 2, |text| text)["units"][0];
    assert_octaves(&unit["best_frequency_hz"], 6_000.0, 0.05);
    assert_near(&unit["latency_ms"], 7.0, 0.2);
}

#[test]
fn the_monkey_grids_with_noise_and_calls() {
    let unit = recovered("massoudi-2015", 3).1;
    assert!(unit["best_frequency_ambiguous"] == true && unit["locks"]["am"] == true);
    assert_predicts(&recovered("versnel-2009", 3).1, "noise01", 0.0);
    let (lab, unit) = recovered("vocalizations", 4);
    assert_predicts(&unit, "example-call_60db", 0.4);
    lab.succeeds(
        "predict session protocols/sounds/example-call.wav --best-frequency-hint-hz 2000 --out call",
    );
    let call = lab.json("call/prediction.json");
    assert!(
        call["trials"]["scored"] == 4 && call["units"][0]["r_rectified"].as_f64().unwrap() > 0.6,
        "{}",
        call["units"][0]["r_rectified"]
    );
    lab.succeeds("render protocols/it.toml --rig rig.toml --out sounds");
    assert_mentions(
        &lab.succeeds("predict session sounds/ripple_16hz_0.4cpo.wav --out new"),
        &["nothing is scored"],
    );
    assert!(lab.json("new/prediction.json")["units"][0]["r"].is_null());

    lab.succeeds("export session --csv tables");
    crate::import(&lab, "tables", "again");
    let again = &lab.analyze("again")["units"][0];
    assert!(
        crate::distance(&again["transfer"], &unit["transfer"]) < 1e-4
            && again["spikes"] == unit["spikes"]
    );
    assert_near(
        &again["predictions"][2]["r"],
        unit["predictions"][2]["r"].as_f64().unwrap(),
        1e-3,
    );
}

#[test]
fn tones_find_the_best_frequency_and_place_the_next_protocol() {
    let lab = simulated_lab("");
    // Only 5 of the 100 tones drive this neuron, so the latency, which pools them all, needs many passes.
    let tones = &run(&lab, "tones", 16, |text| text)["units"][0]["tones"];
    assert_octaves(&tones["best_frequency_hz"], 2_400.0, 0.13);
    assert_octaves(&tones["characteristic_frequency_hz"], 2_400.0, 0.13);
    assert_near(&tones["spontaneous_rate_hz"], 10.0, 1.0);
    assert_near(&tones["threshold_db_spl"], 40.0, 10.0);
    assert_near(&tones["bandwidth_octaves"], 0.6, 0.3);
    assert_near(&tones["onset_latency_ms"], 28.0, 6.0);
    std::fs::rename(lab.path("session"), lab.path("tones")).unwrap();

    let tuned = |text: String| {
        text.replace("base_hz = 250\noctaves = 6.25", "octaves = 5")
            + "[tuning]\nresults = '../tones/results.json'\ncenter_carrier = true"
    };
    let unit = &run(&lab, "massoudi-2015", 1, tuned)["units"][0];
    assert_eq!(unit["best_frequency_ambiguous"], false);
    assert_octaves(&unit["best_frequency_hz"], 2_400.0, 0.06);
    assert_octaves(
        &lab.json("session/session.json")["protocol"]["carrier"]["base_hz"],
        2_400.0 / 2.5f64.exp2(),
        0.13,
    );
}

#[test]
fn a_run_stops_when_converged_or_when_there_is_no_field() {
    // The wait between passes changes the neuron's draws from run to run. With 15 densities, one run
    // in twenty cannot rule a field out in time; with 41, that is a five-sigma event.
    for (keys, reason, densities) in [
        ("gain_hz = 60", "converged after pass", 15),
        ("gain_hz = 0", "no field after pass", 41),
    ] {
        let top = (densities - 1) as f64 / 10.0;
        let results = run(&simulated_lab(keys), "torcs-until-done", 20, |text| {
            text.replace("duration_s = 2.0", "duration_s = 1.0")
                .replace(
                    "from = -1.4, to = 1.4",
                    &format!("from = -{top}, to = {top}"),
                )
        });
        assert_mentions(
            results["session"]["end_reason"].as_str().unwrap(),
            &[reason],
        );
        let completed = results["trials"]["completed"].as_u64().unwrap();
        assert!(
            completed < 20 * 2 * densities
                && results["units"][0]["transfer"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .all(|point| point["trials"] == completed / densities)
        );
    }
}

#[test]
fn the_demo_calibrates_records_and_recovers_its_neuron() {
    let lab = Lab::new();
    assert_mentions(
        &lab.succeeds("demo --speed 10000"),
        &[
            "101 tones",
            "monitor: http://127.0.0.1:",
            "True STRF",
            "Recovered, plain",
        ],
    );
    let results = lab.json("ripplerig-demo/results.json");
    assert_octaves(&results["units"][0]["best_frequency_hz"], 2_400.0, 0.02);
    // This holds only if the equalizer's delay and the air's are both corrected.
    assert_near(&results["units"][0]["latency_ms"], 28.0, 0.25);
    assert!(lab.path("ripplerig-demo/true-and-recovered.png").exists());
}

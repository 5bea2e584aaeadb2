//! Two ears on a card with three outputs: through two different speakers, and to a neuron.

use crate::calibration::{lab_with_microphone, steady_frames, tones, worst_error_db};
use crate::neuron::{INHIBITING_HZ, RUN, listen_with_two_ears};
use crate::room::insert_head;
use crate::support::{Lab, assert_mentions, assert_near, assert_octaves, number};
use crate::timestamper::serial_lab_of;
use crate::wiring::on_three_channels;
use rustfft::num_complex::Complex64;
use serde_json::Value;
use std::f64::consts::TAU;
use std::fs;

/// In the place of the one speaker, whose level the rig states in the line `level`.
pub fn wire_ears(lab: &Lab, level: &str) {
    lab.edit(
        "rig.toml",
        "stimulus_channel = 1\nsync_channel = 2",
        "sync_channel = 3",
    );
    let ears = "[ears.left]\nchannel = 1\nfull_scale_db_spl = 100\n[ears.right]\nchannel = 2\nfull_scale_db_spl = 100";
    lab.edit("rig.toml", &format!("[level]\n{level}"), ears);
}

#[test]
fn two_different_speakers_give_each_ear_its_level_and_the_time_difference() {
    on_three_channels(|| {
        let lab = lab_with_microphone("loopback_channel = 2");
        wire_ears(&lab, "calibration = 'speaker.toml'");
        let head = insert_head();
        for (place, ear) in ["left", "right"].into_iter().enumerate() {
            head.lock().unwrap().microphone_at = place;
            lab.succeeds(&format!(
                "calibrate profile.toml --rig rig.toml --ear {ear} --out {ear}.toml --update-rig"
            ));
        }
        let flat = lab.read("protocol.toml");
        // A sample lasts 20.8 µs.
        for (ild_db, itd_us) in [(0.0, 0.0), (6.0, 133.0), (-4.0, -7.0)] {
            lab.write(
                "protocol.toml",
                format!("ild_db = {ild_db}\nitd_us = {itd_us}\n{flat}"),
            );
            lab.succeeds(RUN);
            fs::remove_dir_all(lab.path("session")).unwrap();
            let ears = head.lock().unwrap().ears();
            let frames = steady_frames(&ears[0]);
            let [left, right] = ears.map(|ear| tones(&ear[frames.clone()]));
            assert!(worst_error_db(&left, 70.0 - ild_db / 2.0) < 0.1);
            assert!(worst_error_db(&right, 70.0 + ild_db / 2.0) < 0.1);
            let mut errors_us = Vec::new();
            for ((hz, left), (_, right)) in left.iter().zip(&right) {
                let due = Complex64::cis(TAU * hz * itd_us / 1e6);
                errors_us.push((right / left / due).arg() / TAU / hz * 1e6);
            }
            let worst_us = errors_us
                .iter()
                .map(|error| error.abs())
                .fold(0.0, f64::max);
            eprintln!("ITD {itd_us} µs: the worst tone is off by {worst_us:.2} µs");
            assert!(worst_us < 5.0);
        }
    });
}

/// The frequency, lag and value of an STRF's largest magnitude.
fn extreme(strf: &Value) -> (&Value, f64, f64) {
    let mut best = (&Value::Null, 0.0, 0.0f64);
    for (row, values) in strf["values"].as_array().unwrap().iter().enumerate() {
        for (column, value) in values.as_array().unwrap().iter().map(number).enumerate() {
            if value.abs() > best.2.abs() {
                best = (
                    &strf["frequency_hz"][row],
                    1e3 * number(&strf["lag_s"][column]),
                    value,
                );
            }
        }
    }
    best
}

#[test]
fn a_neuron_that_one_ear_excites_and_the_other_inhibits_shows_both_fields() {
    on_three_channels(|| {
        let (lab, _device) = serial_lab_of("", listen_with_two_ears);
        wire_ears(&lab, "full_scale_db_spl = 100");
        lab.edit(
            "protocol.toml",
            "[torcs]",
            "[torcs]\near = ['left', 'right']",
        );
        lab.succeeds(RUN);
        let results = lab.json("session/results.json");
        assert_mentions(&results["warnings"].to_string(), &["2 conditions", "pool"]);
        let conditions = &results["units"][0]["conditions"];
        let (left, right) = (&conditions[0], &conditions[1]);
        assert_eq!([&left["ear"], &right["ear"]], ["left", "right"]);
        assert_octaves(&left["best_frequency_hz"], 2_900.0, 0.05);
        assert_near(&left["latency_ms"], 21.0, 0.5);
        assert!(extreme(&left["strf"]).2 > 0.0);
        let (frequency_hz, lag_ms, value) = extreme(&right["strf"]);
        eprintln!(
            "left {} Hz, {} ms; right {frequency_hz} Hz, {lag_ms} ms, {value}",
            left["best_frequency_hz"], left["latency_ms"]
        );
        assert!(value < 0.0);
        // A cell of the picture is 0.083 octave by 1 ms.
        assert_octaves(frequency_hz, INHIBITING_HZ, 0.1);
        assert!((lag_ms - 21.0).abs() < 1.1);
    });
}

//! Alarms about the spike line, live on the virtual card.

use crate::neuron::{Neuron, RUN, SILENCE_S, lab_with};
use crate::support::{Lab, assert_mentions, count};
use crate::wiring::{Noise, RATE, insert, on_card};
use serde_json::Value;

const TTL_FRAMES: usize = 24;

fn lab_on_the_input(keys: &str) -> Lab {
    lab_with(&format!("channel = 1\nsync_channel = 2\n{keys}"))
}

/// The terminal must give the warning before the last trial, and both analyses must keep it.
#[track_caller]
fn run_with_warning(lab: &Lab, words: &[&str]) -> Value {
    let messages = lab.succeeds(RUN);
    let (_, afterwards) = messages.split_once(words[0]).expect(&messages);
    assert_mentions(afterwards, &["playing"]);
    let results = lab.json("session/results.json");
    assert_mentions(&results["warnings"].to_string(), words);
    assert!(
        lab.analyze("session") == results,
        "analyze differs from the live run"
    );
    results
}

#[test]
fn the_stimulus_leaks_into_the_electrode_input() {
    on_card(|| {
        let lab = lab_on_the_input("source = 'electrode'\nthreshold = 0.005");
        let mut noise = Noise::new();
        insert(move |[sound, sync]| [0.1 * sound + 0.001 * noise.draw() as f32, 0.5 * sync]);
        let results = run_with_warning(&lab, &["crosstalk", "artefact", "waveform"]);
        let unit = &results["units"][0];
        assert!(count(&unit["spikes"]) > 0);
        assert_eq!(unit["reliable"], false);
        assert_mentions(
            &unit["unsupported"]["latency_ms"].to_string(),
            &["artefact"],
        );
    });
}

/// Wires the neuron's pulses to the input for so many trials, and the sync channel for good.
fn wire_neuron_for(trials: usize) {
    let mut neuron = Neuron::new();
    let mut silent_frames = usize::MAX;
    let mut begun = 0;
    let mut since_spike = usize::MAX;
    insert(move |[sound, sync]| {
        if sound != 0.0 {
            begun += usize::from(silent_frames as f64 > SILENCE_S * RATE);
            silent_frames = 0;
        }
        if neuron.hear(sound) && begun <= trials {
            since_spike = 0;
        }
        silent_frames = silent_frames.saturating_add(1);
        since_spike = since_spike.saturating_add(1);
        [0.6 * f32::from(since_spike <= TTL_FRAMES), 0.5 * sync]
    });
}

#[test]
fn the_spike_line_dies_after_the_first_trial() {
    on_card(|| {
        let lab = lab_on_the_input("source = 'line_in'");
        wire_neuron_for(1);
        let results = run_with_warning(&lab, &["no spikes from trial 2 on", "dead"]);
        assert_eq!(results["units"][0]["reliable"], false);
    });
}

#[test]
fn the_spike_line_is_dead_from_the_start() {
    on_card(|| {
        let lab = lab_on_the_input("source = 'line_in'");
        wire_neuron_for(0);
        run_with_warning(&lab, &["no spikes in any trial", "dead"]);
    });
}

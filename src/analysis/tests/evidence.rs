//! The tests for tuning and for a field, the alarms, and long sounds, on models.

use crate::analysis::measures::tones::ResponseArea;
use crate::analysis::prediction::spectrogram::Spectrogram;
use crate::base::math::{median, turn};
use crate::base::units::DbSpl;
use crate::benchmarks::alarms::{
    areas, false_alarms, false_fields, latency_errors_ms, percent_with,
};
use crate::input::wav::Clip;
use crate::models::experiment::design;
use crate::models::tones::ToneNeuron;
use crate::models::{TORCS, protocol};

#[test]
fn healthy_sessions_raise_no_alarms() {
    let alarms = false_alarms(0..105);
    assert!(alarms.len() <= 1, "{alarms:?}");
}

#[test]
fn noise_is_seldom_taken_for_a_field() {
    assert!(false_fields(200) <= 2);
}

#[test]
fn neurons_that_ignore_sound_get_no_tone_measures() {
    let areas = areas(300, ToneNeuron::deaf);
    let has_any = |area: &ResponseArea| {
        let values = [
            area.best_frequency_hz(),
            area.tip().threshold_db_spl,
            area.bandwidth_octaves(),
            area.onset_latency_ms(),
        ];
        values.iter().any(|value| value.is_finite())
    };
    assert!(percent_with(&areas, has_any) <= 1.0);
}

#[test]
fn neurons_that_answer_every_frequency_get_a_threshold_and_a_latency_only() {
    let areas = areas(100, ToneNeuron::flat);
    assert!(percent_with(&areas, |area| area.best_frequency_hz().is_finite()) <= 1.0);
    // Their thresholds lie between the levels of 10 and 30 dB.
    assert!(percent_with(&areas, |area| area.tip().threshold_db_spl == 30.0) >= 85.0);
    let errors_ms = latency_errors_ms(&areas);
    assert!(errors_ms.len() >= 95);
    assert!(median(errors_ms) < 1.0);
}

#[test]
fn tuned_neurons_are_found_with_their_frequency_and_latency() {
    let areas = areas(40, ToneNeuron::tuned);
    let mut right = 0;
    for (number, area) in areas.iter().enumerate() {
        let truth = ToneNeuron::tuned(number);
        let error_octaves = (area.best_frequency_hz() / truth.best_hz).log2().abs();
        right += usize::from(error_octaves < truth.width_octaves);
    }
    assert!(right >= 36, "{right}");
    assert!(median(latency_errors_ms(&areas)) < 2.0);
}

#[test]
fn a_long_sound_has_no_seams_between_its_blocks() {
    const RATE_HZ: u32 = 16_000;
    let envelope = |time_s: f64| 1.0 + 0.5 * turn(1.3 * time_s).im;
    let sample = |frame: u32| {
        let time_s = f64::from(frame) / f64::from(RATE_HZ);
        (envelope(time_s) * turn(2_000.0 * time_s).im) as f32
    };
    let clip = Clip {
        rate_hz: RATE_HZ,
        samples: (0..12 * RATE_HZ).map(sample).collect(),
    };
    let sound = Spectrogram::of_clip(&design(protocol(TORCS)), &clip, DbSpl(65.0));
    let band = sound.octaves.partition_point(|&octave| octave < 3.0);
    let gain_at =
        |step: usize| sound.amplitudes[(band, step)] / envelope((step as f64 + 0.5) * sound.step_s);
    // The sound's own ends ring.
    for step in 20..sound.amplitudes.ncols() - 20 {
        assert!(
            (gain_at(step) / gain_at(20) - 1.0).abs() < 0.01,
            "step {step}"
        );
    }
}

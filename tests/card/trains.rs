//! The spike times that a session exports, against those that the test's neuron really had.

use crate::neuron::{DURATION_S, GAP_S, SILENCE_S, TRIALS};
use crate::support::Lab;

/// A trial's spikes count from half a gap before its sound until this long after it.
const AFTER_TRIAL_S: f64 = 0.05;
/// Far less than the shortest interval between spikes, and more than noise moves a crossing.
const SAME_TIME_S: f64 = 0.000_25;

/// Each in order, and on one clock.
pub struct Train {
    pub onsets_s: Vec<f64>,
    pub spikes_s: Vec<f64>,
}

impl Train {
    /// Every spike of the lab's session, and the onsets of its used trials.
    pub fn exported(lab: &Lab) -> Self {
        lab.succeeds("export session --csv tables");
        let onsets_s = last_column(&lab.read("tables/trials.csv"));
        assert_eq!(onsets_s.len() as u64, TRIALS);
        Self {
            onsets_s,
            spikes_s: last_column(&lab.read("tables/spikes.csv")),
        }
    }

    fn first_spike_from(&self, time_s: f64) -> usize {
        self.spikes_s.partition_point(|&spike_s| spike_s < time_s)
    }

    /// How much later than the truth each trial's spikes are, from the onset of their sound.
    pub fn timing_errors_s(&self, truth: &Self) -> Vec<f64> {
        // With none missing, a spike has the same index in both trains.
        assert_eq!(self.spikes_s.len(), truth.spikes_s.len());
        let mut errors_s = Vec::new();
        let mut true_onset_s = f64::NAN;
        for &onset_s in &self.onsets_s {
            let spike = self.first_spike_from(onset_s);
            let implied_onset_s = truth.spikes_s[spike] - (self.spikes_s[spike] - onset_s);
            true_onset_s = nearest(&truth.onsets_s, implied_onset_s);
            errors_s.push(true_onset_s - implied_onset_s);
        }
        // A run ends on a used trial. This rules out an error of whole trials.
        assert_eq!(truth.onsets_s.last(), Some(&true_onset_s));
        errors_s
    }

    /// Each used trial must hold the whole answer to one sound, spike for spike.
    pub fn assert_trials_are_whole(&self, true_spikes_s: &[f64]) {
        let answers: Vec<&[f64]> = true_spikes_s
            .chunk_by(|earlier_s, later_s| later_s - earlier_s < SILENCE_S)
            .collect();
        for &onset_s in &self.onsets_s {
            let first = self.first_spike_from(onset_s - GAP_S / 2.0);
            let end = self.first_spike_from(onset_s + DURATION_S + AFTER_TRIAL_S);
            let found_s = &self.spikes_s[first..end];
            assert!(
                answers.iter().any(|answer| same_pattern(answer, found_s)),
                "the trial at {onset_s} s has {found_s:?}, which is none of {answers:?}"
            );
        }
    }
}

fn last_column(table: &str) -> Vec<f64> {
    let rows = table.lines().skip(1);
    rows.map(|row| row.rsplit(',').next().unwrap().parse().unwrap())
        .collect()
}

fn nearest(times_s: &[f64], to_s: f64) -> f64 {
    let distance_s = |time_s: &f64| (time_s - to_s).abs();
    let times_s = times_s.iter().copied();
    times_s
        .min_by(|a, b| distance_s(a).total_cmp(&distance_s(b)))
        .unwrap()
}

/// Whether two lists of times differ only by a shift.
fn same_pattern(true_s: &[f64], found_s: &[f64]) -> bool {
    if true_s.len() != found_s.len() {
        return false;
    }
    let shift_s = found_s[0] - true_s[0];
    let mut pairs = true_s.iter().zip(found_s);
    pairs.all(|(truth, found)| (found - truth - shift_s).abs() < SAME_TIME_S)
}

//! Times that were saved with too few digits.
//!
//! Spikes get the checks that they get on every route, only sooner. Onsets are often round by
//! design, so they must also show that they were rounded. Their step is found for each range of
//! sizes, as a count of significant digits rounds late times the most.

use super::{ImportedSpike, ImportedSpikes, ImportedTrial, Remarks};
use crate::analysis::watch::alarms::Alarm;
use crate::analysis::watch::stamps::{Coarseness, OFF_GRID, Stamps, fastest_hz, loss};
use crate::base::error::{Result, bail};
use crate::base::math::{fit_line, maximum, minimum, round_to};
use crate::config::protocol::Protocol;
use std::collections::BTreeMap;

const REFUSED_LOSS: f64 = 0.5;
const UNITS_NAMED: usize = 5;
/// Distinct times that make a step certain.
const FEWEST_TIMES: usize = 8;
/// Rounding gives a unit equal times. Where under this share are, a model may have made them.
const ROUNDED_TIES: f64 = 0.02;
/// Onsets this many steps from 0 have the five digits that MATLAB's `csvwrite` keeps.
const FIVE_DIGITS: f64 = 1e4;
const FIX: &str = "save them again with more digits (MATLAB's `csvwrite` keeps five: use \
    `writetable`), and not in single precision";

/// The steps that rounding leaves, coarsest first: decimal ones, and those of binary floats.
fn possible_steps_s() -> Vec<f64> {
    let mut steps_s: Vec<f64> = (-12..=8).map(|power| 2f64.powi(power)).collect();
    for power in -4..=5 {
        steps_s.extend([1.0, 2.0, 5.0].map(|digit| round_to(digit * 10f64.powi(power), 9)));
    }
    steps_s.sort_by(|a, b| b.total_cmp(a));
    steps_s
}

fn is_on_grid(from_origin_s: f64, step_s: f64) -> bool {
    let steps = from_origin_s / step_s;
    (steps - steps.round()).abs() < OFF_GRID
}

/// The coarsest step that all of these sorted times are apart by, if they are enough to tell.
fn step_of(times_s: &[f64]) -> Option<f64> {
    let intervals_s = times_s.windows(2).map(|pair| pair[1] - pair[0]);
    let distinct_s = intervals_s.filter(|&interval_s| interval_s > 0.0);
    if distinct_s.clone().count() < FEWEST_TIMES {
        return None;
    }
    let largest_s = minimum(distinct_s) * (1.0 + 2.0 * OFF_GRID);
    let fits = |&step_s: &f64| {
        step_s <= largest_s
            && times_s
                .iter()
                .all(|time_s| is_on_grid(time_s - times_s[0], step_s))
    };
    possible_steps_s().into_iter().find(fits)
}

/// Sorted times, by the power of ten that they lie above.
fn by_decade(times_s: impl Iterator<Item = f64>) -> BTreeMap<i32, Vec<f64>> {
    let mut decades: BTreeMap<i32, Vec<f64>> = BTreeMap::new();
    for time_s in times_s {
        let decade = time_s.abs().max(0.1).log10().floor() as i32;
        decades.entry(decade).or_default().push(time_s);
    }
    for times_s in decades.values_mut() {
        times_s.sort_by(f64::total_cmp);
    }
    decades
}

/// The share of spikes at the very time of their unit's last one.
fn share_of_ties(spikes: &[ImportedSpike], labels: &[u32]) -> f64 {
    let key = |(index, spike): (usize, &ImportedSpike)| {
        (
            spike.unit,
            labels.get(index).copied(),
            spike.time.0.to_bits(),
        )
    };
    let mut keys: Vec<_> = spikes.iter().enumerate().map(key).collect();
    keys.sort_unstable();
    keys.dedup();
    1.0 - keys.len() as f64 / spikes.len() as f64
}

/// `labels` tell the spikes' trials apart, if the table does.
pub fn check_spikes(
    spikes: &[ImportedSpike],
    labels: &[u32],
    protocol: &Protocol,
    remarks: &mut Remarks,
) -> Result<()> {
    let mut stamps = Stamps::new(fastest_hz(protocol));
    stamps.add(&Vec::from_iter(spikes.iter().map(|spike| spike.time.0)));
    let Some(coarseness) = stamps.coarseness() else {
        return Ok(());
    };
    let finding = coarseness.describe("spike times");
    if coarseness.loss >= REFUSED_LOSS
        && !remarks.trusts_times
        && share_of_ties(spikes, labels) >= ROUNDED_TIES
    {
        bail!("{finding}"; "check their unit, and {FIX}; --trust-times imports them as they are");
    }
    remarks.warnings.push(format!("{finding}; {FIX}"));
    Ok(())
}

/// In words, for the first few units whose spikes are listed twice.
pub fn repeats(imported: &ImportedSpikes, protocol: &Protocol) -> Vec<String> {
    let mut trains_s = vec![Vec::new(); imported.names.len()];
    for spike in &imported.spikes {
        trains_s[spike.unit].push(spike.time.0);
    }
    let unread = Stamps::new(fastest_hz(protocol));
    let alarms = trains_s
        .iter()
        .zip(&imported.names)
        .filter_map(|(times_s, name)| {
            let mut stamps = unread.clone();
            stamps.add(times_s);
            let alarm = Alarm::of_stamps(&stamps).filter(|it| matches!(it, Alarm::Repeats(_)))?;
            Some(alarm.describe(name))
        });
    alarms.take(UNITS_NAMED).collect()
}

/// Whether the onsets are those of a steady period that the step does not divide.
fn are_rounded_period(onsets_s: &[f64], step_s: f64) -> bool {
    let points = Vec::from_iter((0..).map(f64::from).zip(onsets_s.iter().copied()));
    let line = fit_line(&points);
    let errors_s = || {
        points
            .iter()
            .map(|&(index, onset_s)| onset_s - line.at(index))
    };
    // The fitted line is a little off the true one.
    maximum(errors_s()) - minimum(errors_s()) < 1.25 * step_s
}

/// Digits are lost in powers of ten, and bits in powers of two.
fn is_step_of_digits(step_s: f64) -> bool {
    [step_s.log10(), step_s.log2()]
        .iter()
        .any(|power| (power - power.round()).abs() < 1e-6)
}

pub fn check_onsets(trials: &[ImportedTrial], protocol: &Protocol, remarks: &mut Remarks) {
    let fastest_hz = fastest_hz(protocol);
    let all_s = || trials.iter().map(|trial| trial.onset.0);
    let mut mean_loss = 0.0;
    let mut coarsest_s: f64 = 0.0;
    for onsets_s in by_decade(all_s()).values() {
        let Some(step_s) = step_of(onsets_s) else {
            continue;
        };
        let intervals = onsets_s
            .windows(2)
            .map(|pair| ((pair[1] - pair[0]) / step_s).round());
        let shortest = minimum(intervals.clone());
        let spread = intervals.fold(0.0, f64::max) - shortest;
        let wavers_by_a_step = spread == 1.0 && shortest >= 10.0;
        let others_are_finer = all_s().any(|onset_s| !is_on_grid(onset_s - onsets_s[0], step_s));
        let has_five_digits = trials[0].onset.0 >= FIVE_DIGITS * step_s;
        let has_lost_digits = is_step_of_digits(step_s) && (others_are_finer || has_five_digits);
        if (wavers_by_a_step && are_rounded_period(onsets_s, step_s))
            || (spread > 0.0 && has_lost_digits)
        {
            mean_loss += loss(fastest_hz, step_s) * onsets_s.len() as f64 / trials.len() as f64;
            coarsest_s = coarsest_s.max(step_s);
        }
    }
    if let Some(coarseness) = Coarseness::of(coarsest_s, mean_loss, fastest_hz) {
        let finding = coarseness.describe("onsets");
        remarks
            .warnings
            .push(format!("{finding}; unless they are exact, {FIX}"));
    }
}

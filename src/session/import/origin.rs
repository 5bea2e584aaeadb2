//! Whether spike times count from each trial's onset, and laying such times on the trials' clock.
//!
//! A `trial` column alone does not say so: many tables have one beside times on one clock. So both
//! readings are tried, and the one that puts more spikes at their own trial is taken.

use super::spike_table::{SpikeTable, TrialLabel};
use super::trial_table::stimulus_named;
use super::{ImportedSpike, ImportedTrial, Remarks, reach_s};
use crate::base::error::{Result, bail};
use crate::base::units::SessionSeconds;
use crate::config::protocol::Protocol;
use crate::input::text::excerpt;
use std::collections::HashMap;

/// Spikes of one unit this close, under two trials, are one spike in windows that overlap.
const SAME_SPIKE_S: f64 = 1e-6;
/// On one clock the label changes twice a trial at most, whatever it means.
const MOST_CHANGES_A_TRIAL: usize = 4;
/// Fewer spikes than this may all fall in the first trials.
const FEWEST_SPIKES: usize = 30;
const NUMBER_THEM: &str =
    "give the table of trials a `trial` column too, with a name or number of its own for each";

/// Which trial each entry of the spikes' `trial` column means.
struct Labels {
    /// An index into the trials, for each label that has one.
    trials: Vec<Option<usize>>,
    doubt: Option<String>,
}

/// How many spikes a reading puts near their own trial, and then how many within its sound.
#[derive(Default, PartialEq, PartialOrd)]
struct Fit {
    near: usize,
    within: usize,
}

impl Fit {
    fn count(&mut self, from_onset_s: f64, duration_s: f64, reach_s: f64) {
        self.near += usize::from(from_onset_s.abs() <= reach_s);
        self.within += usize::from((0.0..=duration_s).contains(&from_onset_s));
    }
}

/// Leaves times that are on the trials' clock as they are.
pub fn lay_on_one_clock(
    table: &mut SpikeTable,
    trials: &[ImportedTrial],
    protocol: &Protocol,
    remarks: &mut Remarks,
) -> Result<()> {
    if table.trial_of_spike.is_empty() {
        return Ok(());
    }
    let labels = Labels::of(&table.trials, trials);
    let reach_s = reach_s(trials, protocol);
    let mut as_given = Fit::default();
    let mut from_onsets = Fit::default();
    for (spike, &label) in table.imported.spikes.iter().zip(&table.trial_of_spike) {
        let Some(index) = labels.trials[label as usize] else {
            from_onsets.near += usize::from(spike.time.0.abs() <= reach_s);
            continue;
        };
        let trial = &trials[index];
        let duration_s = trial.duration_s(protocol);
        as_given.count(spike.time - trial.onset, duration_s, reach_s);
        from_onsets.count(spike.time.0, duration_s, reach_s);
    }
    let half = table.imported.spikes.len() / 2;
    let are_interleaved = label_changes(table) > MOST_CHANGES_A_TRIAL * trials.len();
    let is_conceivable = are_interleaved || labels.trials.iter().any(Option::is_some);
    if is_conceivable && from_onsets > as_given && from_onsets.near > half {
        check_labels(&table.trials, &labels, trials, protocol)?;
        if trials[0].label.is_none() && !remarks.trusts_times {
            check_counts_all_trials(table, &labels, trials.len())?;
        }
        remarks
            .notes
            .push("its times count from the onset of each spike's `trial`".to_owned());
        remarks.warnings.extend(labels.doubt);
        shift(table, &labels.trials, trials, remarks);
    } else if are_interleaved && as_given.near <= half && !remarks.trusts_times {
        bail!("its trials overlap in time, as if times counted from each onset, but most lie \
            more than {reach_s:.1} s from 0, so they look like milliseconds or samples";
            "name the column `time_ms`, convert it to seconds, or pass --trust-times if it is \
            on the trials' clock");
    }
    Ok(())
}

impl Labels {
    fn of(labels: &[TrialLabel], trials: &[ImportedTrial]) -> Self {
        if trials[0].label.is_none() {
            return Self::by_number(labels, trials.len());
        }
        let mut named: HashMap<&str, Option<usize>> = HashMap::new();
        for (index, trial) in trials.iter().enumerate() {
            let entry = named.entry(trial.label.as_deref().unwrap_or(""));
            entry
                .and_modify(|shared| *shared = None)
                .or_insert(Some(index));
        }
        let trial_of = |label: &TrialLabel| *named.get(label.text.as_str())?;
        Self {
            trials: labels.iter().map(trial_of).collect(),
            doubt: None,
        }
    }

    /// Trials count from 1, unless there is a trial 0.
    fn by_number(labels: &[TrialLabel], count: usize) -> Self {
        let numbers: Vec<Option<usize>> =
            labels.iter().map(|label| label.text.parse().ok()).collect();
        let first = usize::from(!numbers.contains(&Some(0)));
        let index_of = |number: &Option<usize>| Some((*number)? - first).filter(|&at| at < count);
        let highest = numbers.iter().flatten().max().copied().unwrap_or(0);
        let doubt = (first == 1 && highest < count).then(|| {
            format!(
                "its `trial` runs to {highest}, of {count} trials, and was taken to count them all \
                from 1; if it counts from 0 or counts repetitions, {NUMBER_THEM}"
            )
        });
        Self {
            trials: numbers.iter().map(index_of).collect(),
            doubt,
        }
    }
}

/// How often the label changes from one spike to the next in time.
fn label_changes(table: &SpikeTable) -> usize {
    let order = order_in_time(&table.imported.spikes);
    let labels = &table.trial_of_spike;
    let changes = order
        .windows(2)
        .filter(|pair| labels[pair[0]] != labels[pair[1]]);
    changes.count()
}

pub fn order_in_time(spikes: &[ImportedSpike]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..spikes.len()).collect();
    order.sort_by(|&a, &b| spikes[a].time.total_cmp(&spikes[b].time));
    order
}

fn check_labels(
    texts: &[TrialLabel],
    labels: &Labels,
    trials: &[ImportedTrial],
    protocol: &Protocol,
) -> Result<()> {
    if trials[0].label.is_none() && !trials.is_sorted_by_key(|trial| trial.line) {
        bail!("its times count from each trial's onset, but the trials are not listed in order \
            of time, so `trial` may count them in either order"; "{NUMBER_THEM}");
    }
    for (label, trial) in texts.iter().zip(&labels.trials) {
        let Some(trial) = trial.map(|index| &trials[index]) else {
            bail!("line {}: times count from each trial's onset, but trial = `{}` is not exactly \
                one of the {} trials", label.line, excerpt(&label.text), trials.len();
                "number the trials from 1 in order of time, or {NUMBER_THEM}");
        };
        let is_other = |name: &&String| stimulus_named(protocol, name).ok() != Some(trial.stimulus);
        if let Some(name) = label.stimuli.iter().find(is_other) {
            bail!("it gives trial {} the stimulus `{}`, but that trial played `{}`",
                excerpt(&label.text), excerpt(name), protocol.stimuli[trial.stimulus].name;
                "let `trial` count all trials, not the repetitions of one stimulus");
        }
    }
    Ok(())
}

/// Numbers that stop at half of the trials or sooner are likely to be repetitions.
fn check_counts_all_trials(table: &SpikeTable, labels: &Labels, count: usize) -> Result<()> {
    let reached = labels
        .trials
        .iter()
        .flatten()
        .max()
        .map_or(0, |last| last + 1);
    if 2 * reached <= count && table.imported.spikes.len() >= FEWEST_SPIKES {
        bail!("its times count from each trial's onset, but `trial` reaches only {reached} of the \
            {count} trials, so it may count repetitions";
            "let it count all trials, or pass --trust-times if the later ones have no spikes");
    }
    Ok(())
}

fn shift(
    table: &mut SpikeTable,
    trial_of_label: &[Option<usize>],
    trials: &[ImportedTrial],
    remarks: &mut Remarks,
) {
    let spikes = &mut table.imported.spikes;
    let labels = &table.trial_of_spike;
    for (spike, &label) in spikes.iter_mut().zip(labels) {
        if let Some(index) = trial_of_label[label as usize] {
            spike.time = SessionSeconds(trials[index].onset.0 + spike.time.0);
        }
    }
    let mut latest_of_unit: HashMap<usize, usize> = HashMap::new();
    let mut kept = Vec::with_capacity(spikes.len());
    for index in order_in_time(spikes) {
        let spike = spikes[index];
        let is_repeat = latest_of_unit.get(&spike.unit).is_some_and(|&earlier| {
            labels[earlier] != labels[index] && spike.time - spikes[earlier].time < SAME_SPIKE_S
        });
        if !is_repeat {
            latest_of_unit.insert(spike.unit, index);
            kept.push(spike);
        }
    }
    let repeats = spikes.len() - kept.len();
    if repeats > 0 {
        let note = format!("{repeats} spikes are listed under two trials, and were counted once");
        remarks.notes.push(note);
    }
    *spikes = kept;
}

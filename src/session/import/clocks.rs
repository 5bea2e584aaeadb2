//! Holds the two tables against each other, for times in another unit or from another origin.

use super::{ImportedSpikes, ImportedTrial, Remarks, Tables, reach_s};
use crate::base::error::{Result, bail};
use crate::base::math::{minimum, round_to};
use crate::config::protocol::Protocol;
use std::ops::{Range, RangeInclusive};

/// Onsets are doubted if even the closest are further apart than this, and than this many of the
/// shortest stimulus.
const DOUBTFUL_SPACING_S: f64 = 30.0;
const DOUBTFUL_SPACING_IN_STIMULI: f64 = 200.0;
/// Spikes are doubted if they last this many times as long as the trials, and under one in this
/// many of them falls in a trial.
const DOUBTFUL_STRETCH: f64 = 100.0;
const DOUBTFUL_RARITY: usize = 20;
/// Fewer spikes than this may lie anywhere.
const FEWEST_SPIKES: usize = 4;
/// Where the last spike lies, as a share of the last trial's end, if its times are minutes.
const AS_MINUTES: RangeInclusive<f64> = 0.5 / 60.0..=2.0 / 60.0;
/// No unit keeps up this rate, but one of a few spikes/s seems to if its times are minutes.
const IMPOSSIBLE_RATE_HZ: f64 = 300.0;
/// The first and last spike lie within this many mean intervals of the trials' ends.
const INTERVALS_AT_AN_END: f64 = 5.0;
/// Of times from each onset, the earliest is under this share of the latest.
const EARLIEST_SHARE: f64 = 1.0 / 3.0;
/// Trials beyond the spikes are mentioned from this share, if they should hold this many spikes.
const SILENT_SHARE: f64 = 0.1;
const SILENT_SPIKES: f64 = 30.0;
/// A table whose times run through their whole range this often a trial starts anew at each.
const SWEEPS_A_TRIAL: f64 = 0.6;
const FEWEST_SWEPT_TRIALS: usize = 8;
/// In a shuffled table, half of all rows step back.
const RISING_ROWS_A_STEP_BACK: usize = 4;
const FROM_ONSETS_FIX: &str = "add a `trial` column that numbers each spike's trial from 1";

pub fn check_onsets_are_seconds(trials: &[ImportedTrial], protocol: &Protocol) -> Result<()> {
    let closest_s = minimum(trials.windows(2).map(|pair| pair[1].onset - pair[0].onset));
    let shortest_s = minimum(protocol.stimuli.iter().map(|stimulus| stimulus.duration_s));
    let doubtful_s = (DOUBTFUL_SPACING_IN_STIMULI * shortest_s).max(DOUBTFUL_SPACING_S);
    if closest_s.is_finite() && closest_s > doubtful_s {
        bail!("the closest trials are {closest_s} s apart, so onset_s looks like milliseconds \
            or samples";
            "name it `onset_ms`, convert it to seconds, or pass --trust-times if it is right");
    }
    Ok(())
}

/// For spikes in the order of their file. This holds whatever the unit of time.
pub fn check_times_do_not_restart(imported: &ImportedSpikes, trials: usize) -> Result<()> {
    let mut latest_s = vec![f64::NEG_INFINITY; imported.names.len()];
    let mut back_s = 0.0;
    let mut steps_back = 0;
    for spike in &imported.spikes {
        let earlier_s = std::mem::replace(&mut latest_s[spike.unit], spike.time.0);
        if earlier_s > spike.time.0 {
            back_s += earlier_s - spike.time.0;
            steps_back += 1;
        }
    }
    let times_s = || imported.spikes.iter().map(|spike| spike.time.0);
    let range_s = times_s().fold(f64::NEG_INFINITY, f64::max) - minimum(times_s());
    let sweeps = back_s / range_s / imported.names.len() as f64;
    if trials >= FEWEST_SWEPT_TRIALS
        && sweeps >= SWEEPS_A_TRIAL * trials as f64
        && steps_back <= trials * imported.names.len()
        && steps_back * RISING_ROWS_A_STEP_BACK < imported.spikes.len()
    {
        bail!("its times start anew {steps_back} times, so they seem to count from each trial's \
            onset"; "{FROM_ONSETS_FIX}, or pass --trust-times if they are on the trials' clock");
    }
    Ok(())
}

impl Tables {
    fn trials_extent_s(&self, protocol: &Protocol) -> Range<f64> {
        self.trials[0].onset.0..self.trials[self.trials.len() - 1].end(protocol).0
    }

    pub(super) fn check_spikes_fit_trials(
        &self,
        protocol: &Protocol,
        remarks: &mut Remarks,
    ) -> Result<()> {
        let Some(extent) = self.spikes.extent() else {
            return Ok(());
        };
        let spikes_s = extent.start.0..extent.end.0;
        let trials_s = self.trials_extent_s(protocol);
        let extents = format!(
            "spikes run from {} to {} but trials from {} to {} s",
            round_to(spikes_s.start, 6),
            round_to(spikes_s.end, 6),
            round_to(trials_s.start, 6),
            round_to(trials_s.end, 6)
        );
        if self.spikes.spikes.len() >= FEWEST_SPIKES {
            self.check_not_huddled(&spikes_s, protocol, &extents)?;
        }
        let is_stretched = spikes_s.end - spikes_s.start
            > DOUBTFUL_STRETCH * (trials_s.end - trials_s.start)
            && self.spikes_in_trials(protocol) * DOUBTFUL_RARITY < self.spikes.spikes.len();
        if is_stretched || spikes_s.end < trials_s.start || spikes_s.start > trials_s.end {
            bail!("{extents}, so time_s looks like milliseconds or samples, or is on another clock";
                "give seconds on the trials' clock, or pass --trust-times if it is right");
        }
        if let Some(silent) = self.trials_beyond(&spikes_s, protocol) {
            remarks.warnings.push(format!(
                "{extents}, so {silent} of {} trials have none: the table may be cut short, in \
                minutes or on another clock, or the unit was not held",
                self.trials.len()
            ));
        }
        Ok(())
    }

    /// Times in minutes, or from each onset, all lie near 0.
    fn check_not_huddled(
        &self,
        spikes_s: &Range<f64>,
        protocol: &Protocol,
        extents: &str,
    ) -> Result<()> {
        let trials_end_s = self.trials_extent_s(protocol).end;
        let reach_s = reach_s(&self.trials, protocol);
        let may_be_minutes = self.may_be_minutes(spikes_s, protocol);
        let second_trial = self.trials.get(1);
        let ends_by_second_trial = second_trial.is_none_or(|trial| spikes_s.end <= trial.onset.0);
        let may_be_from_onsets = spikes_s.start >= -reach_s
            && spikes_s.start <= EARLIEST_SHARE * spikes_s.end
            && spikes_s.end <= reach_s
            && trials_end_s > reach_s + spikes_s.end
            && (ends_by_second_trial || self.has_impossible_rate(spikes_s));
        const MINUTES_FIX: &str = "name the column `time_min`";
        const OR_TRUST: &str = "or pass --trust-times if the spikes did stop then";
        match (may_be_minutes, may_be_from_onsets) {
            (true, true) => {
                bail!("{extents}, so the times look like minutes, or count from each trial's onset";
                    "{MINUTES_FIX}, {FROM_ONSETS_FIX}, {OR_TRUST}")
            }
            (true, false) => {
                bail!("{extents}, so the times look like minutes"; "{MINUTES_FIX}, {OR_TRUST}")
            }
            (false, true) => {
                bail!("{extents}, so the times seem to count from each trial's onset";
                    "{FROM_ONSETS_FIX}, {OR_TRUST}")
            }
            (false, false) => Ok(()),
        }
    }

    /// A line that died early leaves few seconds of spikes too, but at a usual rate, and only by
    /// chance do they match the trials at both ends.
    fn may_be_minutes(&self, spikes_s: &Range<f64>, protocol: &Protocol) -> bool {
        let trials_s = self.trials_extent_s(protocol);
        let count = self.spikes.spikes.len() as f64;
        let interval_s = (trials_s.end - trials_s.start) / count;
        let slack_s = reach_s(&self.trials, protocol) + INTERVALS_AT_AN_END * interval_s;
        let ends_match = (60.0 * spikes_s.start - trials_s.start).abs() <= slack_s
            && (60.0 * spikes_s.end - trials_s.end).abs() <= slack_s;
        AS_MINUTES.contains(&(spikes_s.end / trials_s.end))
            && (ends_match || self.has_impossible_rate(spikes_s))
    }

    fn has_impossible_rate(&self, spikes_s: &Range<f64>) -> bool {
        let per_unit = self.spikes.spikes.len() as f64 / self.spikes.names.len() as f64;
        per_unit > IMPOSSIBLE_RATE_HZ * (spikes_s.end - spikes_s.start)
    }

    fn spikes_in_trials(&self, protocol: &Protocol) -> usize {
        let mut count = 0;
        for trial in &self.trials {
            let before_end = self.spikes.count_before(trial.end(protocol));
            count += before_end - self.spikes.count_before(trial.onset);
        }
        count
    }

    /// How many trials lie before the first spike or after the last, if too many for chance.
    fn trials_beyond(&self, spikes_s: &Range<f64>, protocol: &Protocol) -> Option<usize> {
        let is_beyond = |trial: &&ImportedTrial| {
            trial.end(protocol).0 < spikes_s.start || trial.onset.0 > spikes_s.end
        };
        let beyond = self.trials.iter().filter(is_beyond).count();
        let others = (self.trials.len() - beyond).max(1);
        let expected = (self.spikes_in_trials(protocol) * beyond) as f64 / others as f64;
        let share = beyond as f64 / self.trials.len() as f64;
        (beyond > 1 && share >= SILENT_SHARE && expected >= SILENT_SPIKES).then_some(beyond)
    }
}

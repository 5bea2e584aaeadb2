//! Finds stretches of trials without a spike that the trials around them cannot explain.
//!
//! Activity is counted in occupied bins of 50 ms, so that a burst is one event. For k empty trials
//! after n others, of which e were idle and which hold N such bins, three chances are weighed:
//!
//! ```text
//! Π (e + 1 + i)/(n + 2 + i), over i < k      from the share of idle trials alone
//! (1 + N/n)^−k                               if none was idle, from a geometric distribution
//! (n/(n + k))^min(N, 4)                      after very few trials, from a steady rate
//! ```

use crate::base::math::quantile;
use std::ops::Range;

const BIN_S: f64 = 0.05;
const LEAST_EMPTY_TRIALS: usize = 4;
const REFERENCE_TRIALS: usize = 100;
/// This chance is tried at every gap of a sparse unit, and the other two only now and then.
const CHANCE_BY_SHARE: f64 = 1e-6;
const CHANCE_BY_COUNT: f64 = 1e-4;
const LEAST_BINS_FOR_GEOMETRIC: usize = 6;
const MOST_BINS_FOR_STEADY_RATE: usize = 4;
/// Among several units, one that falls silent needs this much more evidence, for each of them.
const CAUTION_PER_UNIT: f64 = 10.0;
/// A sorter gives an absent unit a few stray spikes. A trial counts as empty with this share of the
/// bins of the unit's busy trials, if it is one of so many in a row, and of a whole pass.
const STRAY_SHARE: f64 = 0.05;
const BUSY_QUANTILE: f64 = 0.9;
const LEAST_TRIALS_WITH_STRAYS: usize = 15;

/// The trials without a spike, by their numbers.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Silence {
    pub from_trial: usize,
    /// `None` while it lasts.
    pub to_trial: Option<usize>,
    /// The longest stretch between this silence and the others.
    pub keep: TrialRange,
}

/// As `--trials` takes it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct TrialRange {
    pub first: usize,
    pub last: Option<usize>,
}

impl std::fmt::Display for TrialRange {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let last = self.last.map(|last| last.to_string());
        write!(out, "--trials {}-{}", self.first, last.unwrap_or_default())
    }
}

/// How a protocol's trials come.
#[derive(Clone, Copy)]
pub struct Rhythm {
    pub trials_in_pass: usize,
    /// So many short trials of continuous play count as one: a neuron may well pause for a second.
    pub trials_at_once: usize,
}

#[derive(Clone, Copy, Default)]
struct TrialActivity {
    has_spikes: bool,
    /// The occupied bins that any other trial should match.
    bins: u8,
}

impl TrialActivity {
    fn of_group(trials: &[Self]) -> Self {
        Self {
            has_spikes: trials.iter().any(|trial| trial.has_spikes),
            bins: trials
                .iter()
                .fold(0, |sum, trial| sum.saturating_add(trial.bins)),
        }
    }
}

/// Of one unit or of all together, for each trial used.
#[derive(Clone, Default)]
pub struct Activity {
    trials: Vec<TrialActivity>,
}

impl Activity {
    /// `index` counts the trials used. Ripples all have the same spectrum, while other sounds may
    /// each drive a unit or not: of those, only the silence before them is counted.
    pub fn note(&mut self, index: usize, times_s: impl Iterator<Item = f64>, is_ripples: bool) {
        if self.trials.len() <= index {
            self.trials.resize(index + 1, TrialActivity::default());
        }
        let trial = &mut self.trials[index];
        let mut bins = Vec::new();
        for time_s in times_s {
            trial.has_spikes = true;
            if is_ripples || time_s < 0.0 {
                bins.push((time_s / BIN_S).floor() as i64);
            }
        }
        bins.sort_unstable();
        bins.dedup();
        trial.bins = trial.bins.max(u8::try_from(bins.len()).unwrap_or(u8::MAX));
    }

    pub fn has_spikes(&self) -> bool {
        self.trials.iter().any(|trial| trial.has_spikes)
    }

    /// `numbers` are those of the trials used.
    pub fn silences(&self, numbers: &[usize], rhythm: Rhythm) -> Vec<Silence> {
        let mut gaps = self.gaps();
        gaps.retain(|gap| self.is_unexplained(gap, rhythm, 1.0));
        self.numbered(&gaps, numbers)
    }

    /// For one of so many `units`: the stretches in which it is absent.
    pub fn absences(&self, numbers: &[usize], rhythm: Rhythm, units: usize) -> Vec<Silence> {
        let caution = CAUTION_PER_UNIT * units as f64;
        let cleared = self.without_strays(rhythm);
        let mut gaps = cleared.gaps();
        gaps.retain(|gap| cleared.is_unexplained(gap, rhythm, caution));
        self.numbered(&gaps, numbers)
    }

    fn without_strays(&self, rhythm: Rhythm) -> Self {
        let busy = quantile(
            self.trials.iter().map(|trial| f64::from(trial.bins)),
            BUSY_QUANTILE,
        );
        let most_bins = (STRAY_SHARE * busy) as u8;
        let least_trials =
            (LEAST_TRIALS_WITH_STRAYS * rhythm.trials_at_once).max(rhythm.trials_in_pass);
        let mut cleared = self.clone();
        let is_stray = |index: usize| self.trials.get(index).is_none_or(|it| it.bins <= most_bins);
        // One fuller trial does not end an absence.
        let is_quiet = |index: usize| {
            is_stray(index) || (is_stray(index.wrapping_sub(1)) && is_stray(index + 1))
        };
        let indices = Vec::from_iter(0..self.trials.len());
        for run in indices.chunk_by(|&a, &b| is_quiet(a) == is_quiet(b)) {
            if most_bins > 0 && is_quiet(run[0]) && run.len() >= least_trials {
                cleared.trials[run[0]..][..run.len()].fill(TrialActivity::default());
            }
        }
        cleared
    }

    fn gaps(&self) -> Vec<Range<usize>> {
        let mut gaps = Vec::new();
        let mut start = 0;
        for run in self.trials.chunk_by(|a, b| a.has_spikes == b.has_spikes) {
            if !run[0].has_spikes {
                gaps.push(start..start + run.len());
            }
            start += run.len();
        }
        gaps
    }

    fn numbered(&self, gaps: &[Range<usize>], numbers: &[usize]) -> Vec<Silence> {
        let end = self.trials.len();
        let starts = [0].into_iter().chain(gaps.iter().map(|gap| gap.end));
        let ends = gaps.iter().map(|gap| gap.start).chain([end]);
        let longest = starts
            .zip(ends)
            .map(|(start, end)| start..end)
            .max_by_key(Range::len);
        let Some(longest) = longest.filter(|it| !it.is_empty()) else {
            return Vec::new();
        };
        let last_of = |range: &Range<usize>| (range.end < end).then(|| numbers[range.end - 1]);
        let keep = TrialRange {
            first: numbers[longest.start],
            last: last_of(&longest),
        };
        let silence = |gap: &Range<usize>| Silence {
            from_trial: numbers[gap.start],
            to_trial: last_of(gap),
            keep,
        };
        gaps.iter().map(silence).collect()
    }

    /// The trials before a gap, or after one that opens the session.
    fn reference(&self, gap: &Range<usize>, at_once: usize) -> Vec<TrialActivity> {
        let most = REFERENCE_TRIALS * at_once;
        let trials = if gap.start == 0 {
            &self.trials[gap.end..self.trials.len().min(gap.end + most)]
        } else {
            &self.trials[gap.start.saturating_sub(most)..gap.start]
        };
        trials
            .chunks(at_once)
            .map(TrialActivity::of_group)
            .collect()
    }

    fn is_unexplained(&self, gap: &Range<usize>, rhythm: Rhythm, caution: f64) -> bool {
        let empty_trials = gap.len() / rhythm.trials_at_once;
        if empty_trials < LEAST_EMPTY_TRIALS {
            return false;
        }
        let reference = self.reference(gap, rhythm.trials_at_once);
        if reference.is_empty() {
            return false;
        }
        // Over two whole passes, the sounds that drove the unit have come again.
        let spans_passes = gap.len() >= 2 * rhythm.trials_in_pass;
        let is_active =
            |trial: &TrialActivity| trial.bins > 0 || (spans_passes && trial.has_spikes);
        let idle = reference.iter().filter(|trial| !is_active(trial)).count();
        let bins: usize = reference.iter().map(|trial| usize::from(trial.bins)).sum();
        let trials = reference.len() as f64;
        let empty = empty_trials as f64;

        let by_share: f64 = (0..empty_trials)
            .map(|earlier| (idle + 1 + earlier) as f64 / (reference.len() + 2 + earlier) as f64)
            .product();
        let mut by_count =
            (trials / (trials + empty)).powi(bins.min(MOST_BINS_FOR_STEADY_RATE) as i32);
        if idle == 0 && bins >= LEAST_BINS_FOR_GEOMETRIC {
            by_count = by_count.min((1.0 + bins as f64 / trials).powf(-empty));
        }
        caution * by_share < CHANCE_BY_SHARE || caution * by_count < CHANCE_BY_COUNT
    }
}

//! What the intervals between a unit's spikes show of its time stamps, whatever their route.
//!
//! Rounding times to a step q keeps this share of the response to a ripple of w Hz:
//!
//! ```text
//! kept = sin(π·w·q) / (π·w·q)        and none that can be trusted from w·q = 1/2
//! ```
//!
//! The step is found anew in each run of intervals, since a count of significant digits rounds late
//! times the most. A spike that is counted twice makes a pair closer than any neuron fires. Several
//! neurons on one channel make such pairs too, but just as many at slightly longer lags.

use crate::base::math::{maximum, round_to};
use crate::config::protocol::Protocol;
use std::f64::consts::PI;

/// Tones, noise and files are scored in bins of 10 ms, which a step of 20 ms defeats.
const OTHER_SOUNDS_HZ: f64 = 25.0;
const HARMLESS_LOSS: f64 = 0.05;
const FEWEST_SPIKES: u64 = 50;
const INTERVALS_IN_A_RUN: usize = 32;
const FEWEST_INTERVALS: usize = 8;
/// Closer times are the same, but for the rounding of floats.
const SAME_TIME_S: f64 = 1e-6;
const FINEST_STEP_S: f64 = 0.000_2;
/// The shortest interval may be this many steps.
const MOST_STEPS: u32 = 16;
/// In steps. A time that was not rounded passes for one that was with twice this chance.
pub const OFF_GRID: f64 = 0.01;
const SHARE_ON_GRID: f64 = 0.9;
/// Fewer lengths of interval, without ties, may be those of a neuron that fires like a clock.
const FEWEST_LENGTHS: usize = 3;

/// The tops of three ranges of lag. The second is twice as wide as the first, and holds one step
/// of any grid that the first does not. The third serves for coarser grids.
const LAGS_S: [f64; 3] = [0.000_45, 0.001_35, 0.004_5];
/// Real multiunit recordings have up to 12% more such pairs than chance, from overlapping waveforms.
const LEAST_REPEATED_SHARE: f64 = 0.2;
const REPEATS_Z: f64 = 6.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Coarseness {
    pub step_s: f64,
    /// The share of the response at `velocity_hz`.
    pub loss: f64,
    pub velocity_hz: f64,
}

impl Coarseness {
    /// `None` if it does no harm.
    pub fn of(step_s: f64, loss: f64, velocity_hz: f64) -> Option<Self> {
        (loss > HARMLESS_LOSS).then_some(Self {
            step_s,
            loss,
            velocity_hz,
        })
    }

    pub fn describe(&self, what: &str) -> String {
        format!(
            "its {what} are too coarse (they are rounded to as much as {} ms, a resolution that \
             loses {:.0}% of the response at {} Hz)",
            round_to(self.step_s * 1e3, 3),
            100.0 * self.loss,
            self.velocity_hz
        )
    }
}

/// The fastest modulation whose response is measured.
pub fn fastest_hz(protocol: &Protocol) -> f64 {
    maximum(protocol.stimuli.iter().map(|stimulus| {
        match stimulus.ripples() {
            Some(sum) => sum
                .ripples
                .iter()
                .fold(0.0, |most, it| it.velocity_hz.abs().max(most)),
            None => stimulus
                .dynamic()
                .map_or(OTHER_SOUNDS_HZ, |it| it.max_velocity_hz),
        }
    }))
}

pub fn loss(velocity_hz: f64, step_s: f64) -> f64 {
    match velocity_hz * step_s {
        0.0 => 0.0,
        0.5.. => 1.0,
        cycles => 1.0 - (PI * cycles).sin() / (PI * cycles),
    }
}

#[derive(Clone, Default)]
pub struct Stamps {
    fastest_hz: f64,
    spikes: u64,
    /// The pairs of spikes in each range of lag.
    pairs: [u64; LAGS_S.len()],
    run: Run,
    /// Over the runs that have ended: the spikes, those times their loss, and the coarsest step.
    judged: u64,
    lost: f64,
    coarsest_s: f64,
}

#[derive(Clone, Default)]
struct Run {
    intervals_s: Vec<f64>,
    ties: u64,
}

impl Stamps {
    pub fn new(fastest_hz: f64) -> Self {
        Self {
            fastest_hz,
            ..Self::default()
        }
    }

    /// The times of one trial, or of a whole table, in any order.
    pub fn add(&mut self, times_s: &[f64]) {
        if !times_s.is_sorted() {
            let mut sorted_s = times_s.to_vec();
            sorted_s.sort_by(f64::total_cmp);
            return self.add_sorted(&sorted_s);
        }
        self.add_sorted(times_s);
    }

    fn add_sorted(&mut self, times_s: &[f64]) {
        self.spikes += times_s.len() as u64;
        let mut firsts = [0; LAGS_S.len()];
        for (index, time_s) in times_s.iter().enumerate() {
            let mut nearer = index;
            for ((first, lag_s), pairs) in firsts.iter_mut().zip(LAGS_S).zip(&mut self.pairs) {
                while time_s - times_s[*first] > lag_s {
                    *first += 1;
                }
                *pairs += (nearer - *first) as u64;
                nearer = *first;
            }
        }
        for pair in times_s.windows(2) {
            match pair[1] - pair[0] {
                ..SAME_TIME_S => self.run.ties += 1,
                interval_s => self.run.intervals_s.push(interval_s),
            }
            if self.run.intervals_s.len() == INTERVALS_IN_A_RUN {
                self.end_run();
            }
        }
    }

    fn end_run(&mut self) {
        let step_s = self.run.step_s().unwrap_or(0.0);
        let spikes = self.run.intervals_s.len() as u64 + std::mem::take(&mut self.run.ties);
        self.run.intervals_s.clear();
        self.judged += spikes;
        self.lost += spikes as f64 * loss(self.fastest_hz, step_s);
        self.coarsest_s = self.coarsest_s.max(step_s);
    }

    fn with_last_run(&self) -> Self {
        let mut whole = self.clone();
        if whole.run.intervals_s.len() >= FEWEST_INTERVALS {
            whole.end_run();
        }
        whole
    }

    pub fn coarseness(&self) -> Option<Coarseness> {
        let whole = self.with_last_run();
        let found = Coarseness::of(
            whole.coarsest_s,
            whole.lost / whole.judged as f64,
            self.fastest_hz,
        );
        found.filter(|_| self.spikes >= FEWEST_SPIKES)
    }

    /// The share of the spikes that repeat another, if it is large and beyond chance.
    pub fn repeated_share(&self) -> Option<f64> {
        let step_s = self.with_last_run().coarsest_s;
        // On a coarser grid, ties are the rounding's.
        let control = LAGS_S.iter().position(|&lag_s| step_s < lag_s)?.max(1);
        let (near, later) = (self.pairs[0] as f64, self.pairs[control] as f64);
        let excess = near - later / 2.0;
        let per_spike = excess / self.spikes as f64;
        let is_certain = excess > REPEATS_Z * (near + later / 4.0).sqrt();
        // Spikes that all come k times make (k − 1)/2 pairs each.
        let share = if per_spike > 0.5 {
            1.0 - 1.0 / (1.0 + 2.0 * per_spike)
        } else {
            per_spike
        };
        (is_certain && share >= LEAST_REPEATED_SHARE).then_some(share)
    }
}

impl Run {
    /// The coarsest step of which nearly all the intervals are multiples.
    fn step_s(&mut self) -> Option<f64> {
        self.intervals_s.sort_by(f64::total_cmp);
        let shortest_s = *self.intervals_s.first()?;
        let guesses_s = (1..=MOST_STEPS).map(|steps| shortest_s / f64::from(steps));
        guesses_s
            .take_while(|&step_s| step_s >= FINEST_STEP_S)
            .find_map(|step_s| self.refine(step_s))
    }

    /// Each interval that fits makes the step more exact, for the longer ones after it.
    fn refine(&self, mut step_s: f64) -> Option<f64> {
        let mut misses_left = ((1.0 - SHARE_ON_GRID) * self.intervals_s.len() as f64) as usize;
        let (mut lengths, mut last_steps) = (0, 0.0);
        for interval_s in &self.intervals_s {
            let steps = (interval_s / step_s).round();
            if (interval_s / step_s - steps).abs() > OFF_GRID {
                misses_left = misses_left.checked_sub(1)?;
                continue;
            }
            step_s = interval_s / steps;
            lengths += usize::from(steps != last_steps);
            last_steps = steps;
        }
        let has_many_ties = self.ties as usize >= FEWEST_INTERVALS;
        (lengths >= FEWEST_LENGTHS || has_many_ties).then_some(step_s)
    }
}

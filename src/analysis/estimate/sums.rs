//! The running sums: for each unit and stratum, at most 16 rows.
//!
//! Trial n of a stratum is added to row n mod 16. Up to 16 repetitions, rows are trials; beyond,
//! they are interleaved groups of trials, which give errors just as well. While a stratum has only
//! one trial, that trial's periods are kept as rows too.

use super::design::{Design, Role};
use super::probe::Probe;
use crate::analysis::measures::tones;

pub const ROWS: usize = 16;

/// Trial counts, which all units share.
#[derive(Clone)]
pub struct Tally {
    pub by_stimulus: Vec<usize>,
    pub by_stratum: Vec<usize>,
    /// The periods in each stratum's first trial.
    pub first_periods: Vec<usize>,
}

/// Where a trial went.
#[derive(Clone, Copy)]
pub struct Slot {
    stimulus: usize,
    stratum: usize,
    earlier_trials: usize,
}

impl Tally {
    pub fn new(design: &Design) -> Self {
        let zeros = vec![0; design.strata.len()];
        Self {
            by_stimulus: vec![0; design.roles.len()],
            by_stratum: zeros.clone(),
            first_periods: zeros,
        }
    }

    pub fn admit(&mut self, design: &Design, stimulus: usize) -> Slot {
        let stratum = design.stratum_of[stimulus];
        let earlier_trials = self.by_stratum[stratum];
        if earlier_trials == 0 {
            self.first_periods[stratum] = design.roles[stimulus]
                .probe()
                .map_or(0, |probe| probe.periods);
        }
        self.by_stimulus[stimulus] += 1;
        self.by_stratum[stratum] += 1;
        Slot {
            stimulus,
            stratum,
            earlier_trials,
        }
    }
}

/// Rows of one width, end to end. Those never added to are zero.
#[derive(Clone, Default)]
pub struct Rows(Vec<f32>);

impl Rows {
    fn add(&mut self, index: usize, row: &[f64]) {
        let start = index * row.len();
        if self.0.len() < start + row.len() {
            self.0.reserve_exact(start + row.len() - self.0.len());
            self.0.resize(start + row.len(), 0.0);
        }
        self.0[start..]
            .iter_mut()
            .zip(row)
            .for_each(|(sum, value)| *sum += *value as f32);
    }

    pub fn get(&self, index: usize, width: usize) -> Vec<f64> {
        let stored = self.0.get(index * width..(index + 1) * width);
        stored.map_or_else(
            || vec![0.0; width],
            |row| row.iter().copied().map(f64::from).collect(),
        )
    }

    /// The cosine between the first `columns` of `row` and of the sum of all rows.
    fn likeness(&self, row: &[f64], columns: usize) -> Option<f64> {
        let (mut cross, mut own_power, mut earlier_power) = (0.0, 0.0, 0.0);
        for (column, value) in row[..columns].iter().enumerate() {
            let earlier = f64::from(self.0.iter().skip(column).step_by(row.len()).sum::<f32>());
            cross += value * earlier;
            own_power += value * value;
            earlier_power += earlier * earlier;
        }
        crate::base::math::finite(cross / (own_power * earlier_power).sqrt())
    }
}

#[derive(Clone)]
pub struct UnitSums {
    pub trials: Vec<Rows>,
    pub periods: Vec<Rows>,
    /// For display: each stimulus's period histogram.
    pub histograms: Vec<Vec<f32>>,
}

impl UnitSums {
    pub fn new(design: &Design) -> Self {
        let empty = vec![Rows::default(); design.strata.len()];
        let histogram = |role: &Role| vec![0.0; role.probe().map_or(0, |probe| probe.bins)];
        Self {
            trials: empty.clone(),
            periods: empty,
            histograms: design.roles.iter().map(histogram).collect(),
        }
    }

    /// Returns how much this response resembles the earlier ones to the same ripples.
    pub fn add(&mut self, design: &Design, slot: Slot, times_s: &[f64]) -> Option<f64> {
        let (row, likeness) = match &design.roles[slot.stimulus] {
            Role::Ripples(probe) => {
                let row = self.ripple_row(probe, slot, times_s);
                let likeness = self.trials[slot.stratum].likeness(&row, probe.rate_column());
                (row, likeness)
            }
            Role::Tone => (tones::row(times_s), None),
            Role::Test(_) => (
                design.response_row(design.protocol.stimuli[slot.stimulus].duration_s, times_s),
                None,
            ),
            Role::Unused => return None,
        };
        self.trials[slot.stratum].add(slot.earlier_trials % ROWS, &row);
        likeness
    }

    fn ripple_row(&mut self, probe: &Probe, slot: Slot, times_s: &[f64]) -> Vec<f64> {
        let inside: Vec<f64> = times_s
            .iter()
            .copied()
            .filter(|&time_s| probe.period_of(time_s).is_some())
            .collect();
        if probe.bins > 0 {
            inside
                .iter()
                .for_each(|&time_s| self.histograms[slot.stimulus][probe.bin_of(time_s)] += 1.0);
        }
        let periods = &mut self.periods[slot.stratum];
        if slot.earlier_trials > 0 {
            *periods = Rows::default();
        } else {
            for index in 0..probe.periods.min(ROWS) {
                let belongs = |time_s: &f64| {
                    probe
                        .period_of(*time_s)
                        .is_some_and(|period| period % ROWS == index)
                };
                periods.add(
                    index,
                    &probe.row(&inside.iter().copied().filter(belongs).collect::<Vec<_>>()),
                );
            }
        }
        probe.row(&inside)
    }
}

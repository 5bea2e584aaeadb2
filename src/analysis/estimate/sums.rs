//! The running sums: for each unit and stratum, at most 16 rows.
//!
//! Trial n of a stratum is added to row n mod 16. Up to 16 repetitions, rows are trials; beyond,
//! they are interleaved groups of trials, which give errors just as well. While a stratum has only
//! one trial, that trial's periods are kept as rows too.
//!
//! A trial that was cut short counts its whole periods, scaled up to the whole window.
//!
//! In continuous play a window ends in the next trial, whose first spikes are added to its row.

use super::design::{Design, Role};
use super::dynamic::sums::{Grams, SpikeSums};
use super::handover::seams::{Place, Seams};
use super::probe::Probe;
use super::rates::RateSums;
use super::row::{Row, RowSums};
use crate::analysis::Trial;

pub const ROWS: usize = 16;
/// A spike that rounding has put just outside its trial still belongs to it.
const ROUNDING_S: f64 = 1e-6;

/// Trial counts, which all units share.
#[derive(Clone)]
pub struct Tally {
    pub by_stimulus: Vec<usize>,
    pub by_stratum: Vec<usize>,
    /// The periods in each stratum's first trial.
    pub first_periods: Vec<usize>,
    /// Of continuous play.
    pub seams: Seams,
    /// Of a dynamic ripple.
    pub grams: Grams,
}

/// Where a trial went.
#[derive(Clone, Copy)]
pub struct Slot {
    pub stimulus: usize,
    stratum: usize,
    earlier_trials: usize,
    /// Of the stimulus, which may share its stratum.
    earlier_repeats: usize,
    /// Spikes count between these times...
    from_s: f64,
    until_s: f64,
    /// ...and lie this much later in the trial that they are added to.
    shift_s: f64,
    cut_at_s: Option<f64>,
}

impl Slot {
    /// The periods whose spikes count, if they are alike.
    fn periods(&self, probe: &Probe) -> usize {
        self.cut_at_s.map_or(probe.alike_periods(), |cut_at_s| {
            probe.periods_before(cut_at_s)
        })
    }

    /// Of each spike.
    fn weight(&self, probe: &Probe) -> f64 {
        self.cut_at_s.map_or(1.0, |_| {
            probe.periods as f64 / self.periods(probe).max(1) as f64
        })
    }

    fn row(&self, probe: &Probe, times_s: &[f64]) -> Row {
        let mut row = probe.row(times_s);
        if self.cut_at_s.is_some() {
            row.scale(self.weight(probe));
        }
        row
    }
    fn place(&self) -> Place {
        Place {
            stimulus: self.stimulus,
            row: self.earlier_trials % ROWS,
        }
    }
}

impl Tally {
    pub fn new(design: &Design) -> Self {
        Self {
            by_stimulus: vec![0; design.roles.len()],
            by_stratum: vec![0; design.strata.len()],
            first_periods: vec![0; design.strata.len()],
            seams: Seams::new(design.roles.len()),
            grams: Grams::default(),
        }
    }

    pub fn admit(&mut self, design: &Design, trial: &Trial) -> Slot {
        let Trial {
            stimulus,
            follows,
            cut_at_s,
            ..
        } = *trial;
        let stratum = design.stratum_of[stimulus];
        let earlier_trials = self.by_stratum[stratum];
        self.by_stimulus[stimulus] += 1;
        self.by_stratum[stratum] += 1;
        let mut slot = Slot {
            stimulus,
            stratum,
            earlier_trials,
            earlier_repeats: self.by_stimulus[stimulus] - 1,
            from_s: f64::NEG_INFINITY,
            until_s: f64::INFINITY,
            shift_s: 0.0,
            cut_at_s,
        };
        if earlier_trials == 0
            && let Some(probe) = design.roles[stimulus].probe()
        {
            self.first_periods[stratum] = slot.periods(probe);
        }
        if design.handover.is_some()
            && let Some(probe) = design.roles[stimulus].probe()
        {
            self.seams.begin(slot.place(), follows);
            slot.until_s = probe.window_s + ROUNDING_S;
            if follows.is_none() {
                slot.from_s = probe.start_after_silence_s - ROUNDING_S;
            }
        }
        slot
    }

    /// Notes that a trial of `next` came right after the one in `slot`. Returns the slot in which
    /// its spikes finish that one's window, if it has one.
    pub fn join(&mut self, design: &Design, slot: Slot, next: usize) -> Option<Slot> {
        let probe = design.roles[slot.stimulus].probe()?;
        self.seams.finish(slot.place(), next);
        Some(Slot {
            from_s: -ROUNDING_S,
            until_s: probe.start_s,
            shift_s: probe.window_s,
            ..slot
        })
    }
}

#[derive(Clone)]
pub struct UnitSums {
    /// For each stratum.
    pub trials: Vec<RowSums>,
    /// For each stratum, while it has one trial.
    pub periods: Vec<RowSums>,
    /// For display: each stimulus's period histogram.
    pub histograms: Vec<Vec<f32>>,
    pub dynamic: SpikeSums,
    pub rates: RateSums,
}

impl UnitSums {
    pub fn new(design: &Design) -> Self {
        let mut histograms = Vec::with_capacity(design.roles.len());
        for role in &design.roles {
            let bins = role.probe().map_or(0, |probe| probe.bins);
            histograms.push(vec![0.0; bins]);
        }
        Self {
            trials: vec![RowSums::default(); design.strata.len()],
            periods: vec![RowSums::default(); design.strata.len()],
            histograms,
            dynamic: SpikeSums::default(),
            rates: RateSums::default(),
        }
    }

    /// Returns how much this response resembles the earlier ones to the same ripples.
    pub fn add(&mut self, design: &Design, slot: Slot, times_s: &[f64]) -> Option<f64> {
        if !design.curves.is_empty() {
            self.rates.add(
                &design.protocol,
                slot.stimulus,
                slot.earlier_repeats,
                slot.cut_at_s,
                times_s,
            );
        }
        let duration_s = design.protocol.stimuli[slot.stimulus].duration_s;
        let response = || Row::of_test(design.response_hz(duration_s, times_s));
        match &design.roles[slot.stimulus] {
            Role::Ripples(probe) if probe.is_dynamic => {}
            Role::Ripples(probe) => return self.add_ripples(probe, slot, times_s),
            Role::Tone => self.add_row(slot, &Row::of_tone(times_s)),
            Role::Test(_) => self.add_row(slot, &response()),
            // A fit needs only the mean.
            Role::Fitted => self.trials[slot.stratum].add(0, &response()),
            Role::Unused => {}
        }
        None
    }

    fn add_row(&mut self, slot: Slot, row: &Row) {
        self.trials[slot.stratum].add(slot.earlier_trials % ROWS, row);
    }

    fn add_ripples(&mut self, probe: &Probe, slot: Slot, times_s: &[f64]) -> Option<f64> {
        let counts = |period: usize| slot.cut_at_s.is_none() || period < slot.periods(probe);
        let inside_s: Vec<f64> = times_s
            .iter()
            .filter(|time_s| (slot.from_s..slot.until_s).contains(time_s))
            .map(|time_s| time_s + slot.shift_s)
            .filter(|&time_s| probe.period_of(time_s).is_some_and(counts))
            .collect();
        if probe.bins > 0 {
            for &time_s in inside_s.iter().filter(|&&time_s| probe.is_folded(time_s)) {
                self.histograms[slot.stimulus][probe.bin_of(time_s)] += slot.weight(probe) as f32;
            }
        }
        if slot.earlier_trials == 0 {
            self.add_periods(probe, slot, &inside_s);
        } else {
            self.periods[slot.stratum] = RowSums::default();
        }
        let row = slot.row(probe, &inside_s);
        let likeness = self.trials[slot.stratum].likeness(&row);
        self.add_row(slot, &row);
        likeness
    }

    /// Period n goes to row n mod 16, as trials do.
    fn add_periods(&mut self, probe: &Probe, slot: Slot, times_s: &[f64]) {
        let mut times_by_row = vec![Vec::new(); ROWS];
        for &time_s in times_s {
            if let Some(period) = probe.period_of(time_s) {
                times_by_row[period % ROWS].push(time_s);
            }
        }
        for (index, times_s) in times_by_row.iter().enumerate().take(slot.periods(probe)) {
            self.periods[slot.stratum].add(index, &slot.row(probe, times_s));
        }
    }
}

//! From timed trials to transfer functions, STRFs and measures. Pure: no threads, files or devices.
//!
//! [`Analysis`] is the one entry point: every trial comes in through it, live or from a stored
//! session. It folds each into sums of a fixed size, so its cost does not grow with the session.
//! Everything else is computed on demand from what it hands out: [`Analysis::averages`] for a quick
//! answer, and [`Analysis::unit`] for a whole [`unit::UnitResult`].
//!
//! | Folder | Job |
//! |---|---|
//! | [`estimate`] | From spike times to sums, and from those to the transfer function and STRF |
//! | [`measures`] | The numbers that describe a unit, and their intervals |
//! | [`prediction`] | The response that an STRF predicts, scored on trials that were not fitted |
//! | [`watch`] | While trials come in: convergence, changes in a unit, and when to stop |
//!
//! docs/measures.md has the formulas.

pub mod estimate;
pub mod measures;
pub mod prediction;
mod recent;
#[cfg(test)]
mod tests;
pub mod tuning;
pub mod unit;
pub mod watch;

use crate::base::seconds::SessionSeconds;
use estimate::averages::Averages;
use estimate::design::Design;
use estimate::sums::{Tally, UnitSums};
use measures::quality::Quality;
use recent::RecentTrials;
use std::sync::Arc;
use watch::history::{Checkpoint, History};
use watch::stability::{Change, Stability};

/// With many units, each gets a point of history only every few trials.
const HISTORIES_PER_TRIAL: usize = 20;

#[derive(Debug, Clone, Copy)]
pub struct Spike {
    pub unit: u32,
    /// From the onset of its trial.
    pub time_s: f64,
}

#[derive(Debug, Clone)]
pub struct Trial {
    /// Counts every trial played, from 1, excluded ones too.
    pub number: usize,
    pub stimulus: usize,
    /// When the sound reaches the ear.
    pub onset: SessionSeconds,
    /// In time from the onset.
    pub spikes: Vec<Spike>,
}

impl Trial {
    /// The times of one unit's spikes.
    pub fn times_s(&self, id: usize) -> impl Iterator<Item = f64> {
        self.spikes
            .iter()
            .filter(move |spike| spike.unit as usize == id)
            .map(|spike| spike.time_s)
    }
}

struct Unit {
    sums: UnitSums,
    stability: Stability,
    history: History,
}

impl Unit {
    fn silent(design: &Design) -> Self {
        Self {
            sums: UnitSums::new(design),
            stability: Stability::default(),
            history: History::default(),
        }
    }
}

pub struct Analysis {
    pub design: Arc<Design>,
    tally: Tally,
    units: Vec<Unit>,
    recent: RecentTrials,
    first_onset: Option<SessionSeconds>,
}

/// One unit's state, copied out so that slow work on it holds up nothing.
pub struct UnitData {
    pub design: Arc<Design>,
    pub id: usize,
    pub averages: Averages,
    pub trials_by_stimulus: Vec<usize>,
    /// For each stimulus, the spikes in each bin of its period.
    pub histograms: Vec<Vec<f32>>,
    pub recent: Vec<Arc<Trial>>,
    pub history: Vec<Checkpoint>,
    pub changes: Vec<Change>,
}

impl Analysis {
    pub fn new(design: Arc<Design>) -> Self {
        Self {
            tally: Tally::new(&design),
            design,
            units: Vec::new(),
            recent: RecentTrials::default(),
            first_onset: None,
        }
    }

    pub fn trials(&self) -> usize {
        self.tally.by_stimulus.iter().sum()
    }

    pub fn trials_by_stimulus(&self) -> &[usize] {
        &self.tally.by_stimulus
    }

    /// Adds a trial to the sums, the stability watch and the convergence history.
    pub fn add(&mut self, trial: Trial) {
        let first_onset = *self.first_onset.get_or_insert(trial.onset);
        let duration_s = self.design.protocol.stimuli[trial.stimulus].duration_s;
        let elapsed_s = trial.onset - first_onset + duration_s;
        self.accumulate(trial);
        self.extend_histories(elapsed_s);
    }

    fn extend_histories(&mut self, elapsed_s: f64) {
        let trials = self.trials();
        let least_stride = self.units.len() / HISTORIES_PER_TRIAL;
        for (id, unit) in self.units.iter_mut().enumerate() {
            // Adding the id makes the units take turns.
            if !(trials + id).is_multiple_of(unit.history.stride(least_stride)) {
                continue;
            }
            let averages = Averages::new(&self.design, &self.tally, &unit.sums);
            let checkpoint = Checkpoint {
                trials,
                time_s: elapsed_s,
                quality: Quality::of(&self.design, &averages),
            };
            unit.history.push(checkpoint, least_stride);
        }
    }

    /// Adds a trial without a point of history.
    pub fn accumulate(&mut self, trial: Trial) {
        if let Some(highest_id) = trial.spikes.iter().map(|spike| spike.unit).max() {
            self.make_room(highest_id);
        }
        let mut times_by_unit = vec![Vec::new(); self.units.len()];
        for spike in &trial.spikes {
            times_by_unit[spike.unit as usize].push(spike.time_s);
        }
        let slot = self.tally.admit(&self.design, trial.stimulus);
        let duration_s = self.design.protocol.stimuli[trial.stimulus].duration_s;
        for (unit, times_s) in self.units.iter_mut().zip(&times_by_unit) {
            let likeness = unit.sums.add(&self.design, slot, times_s);
            let rate_hz = times_s.len() as f64 / duration_s;
            unit.stability.observe(trial.number, rate_hz, likeness);
        }
        self.recent.push(trial, slot);
    }

    /// Adds a spike that came after its trial was added, if that trial is still a recent one.
    pub fn add_late(&mut self, trial_number: usize, spike: Spike) {
        self.make_room(spike.unit);
        if let Some(slot) = self.recent.add_spike(trial_number, spike) {
            let sums = &mut self.units[spike.unit as usize].sums;
            sums.add(&self.design, slot, &[spike.time_s]);
        }
    }

    /// A unit first heard now was silent in the trials before.
    fn make_room(&mut self, id: u32) {
        let needed = id as usize + 1;
        if self.units.len() < needed {
            self.units
                .resize_with(needed, || Unit::silent(&self.design));
        }
    }

    pub fn averages(&self, id: usize) -> Averages {
        match self.units.get(id) {
            Some(unit) => Averages::new(&self.design, &self.tally, &unit.sums),
            None => Averages::new(&self.design, &self.tally, &UnitSums::new(&self.design)),
        }
    }

    pub fn changes(&self, id: usize) -> Vec<Change> {
        match self.units.get(id) {
            Some(unit) => unit.stability.changes(),
            None => Vec::new(),
        }
    }

    pub fn unit(&self, id: usize) -> UnitData {
        let silent = Unit::silent(&self.design);
        let unit = self.units.get(id).unwrap_or(&silent);
        UnitData {
            design: self.design.clone(),
            id,
            averages: self.averages(id),
            trials_by_stimulus: self.tally.by_stimulus.clone(),
            histograms: unit.sums.histograms.clone(),
            recent: self.recent.trials(),
            history: unit.history.checkpoints().to_vec(),
            changes: unit.stability.changes(),
        }
    }
}

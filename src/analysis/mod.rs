//! From timed trials to transfer functions, STRFs and measures. Pure: no threads, files or devices.
//!
//! [`Analysis`] folds each trial into sums of a fixed size, so its cost does not grow with the
//! session. Everything else is computed from those sums on demand. docs/measures.md has the formulas.

pub mod estimate;
pub mod measures;
pub mod prediction;
#[cfg(test)]
mod tests;
pub mod tuning;
pub mod unit;
pub mod watch;

use crate::base::units::SessionSeconds;
use estimate::averages::Averages;
use estimate::design::Design;
use estimate::sums::{Slot, Tally, UnitSums};
use measures::quality::Quality;
use serde::Serialize;
use std::collections::VecDeque;
use std::sync::Arc;
use watch::stability::{self, Stability};

/// The raster holds the latest trials, up to both of these.
const RASTER_TRIALS: usize = 300;
const RASTER_SPIKES: usize = 2_000_000;
/// A full history is thinned to every other point.
const HISTORY_POINTS: usize = 240;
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

#[derive(Debug, Clone, Copy, Serialize)]
pub struct Checkpoint {
    pub trials: usize,
    pub time_s: f64,
    #[serde(flatten)]
    pub quality: Quality,
}

#[derive(Clone)]
struct Unit {
    sums: UnitSums,
    stability: Stability,
    history: Vec<Checkpoint>,
    history_stride: usize,
}

pub struct Analysis {
    pub design: Arc<Design>,
    tally: Tally,
    units: Vec<Unit>,
    recent: VecDeque<(Slot, Arc<Trial>)>,
    first_onset: Option<SessionSeconds>,
}

/// One unit's state, copied out so that slow work on it holds up nothing.
pub struct UnitData {
    pub design: Arc<Design>,
    pub id: usize,
    pub averages: Averages,
    /// For each stimulus: trials used, and spikes in each bin of its period.
    pub histograms: Vec<(usize, Vec<f32>)>,
    pub recent: Vec<Arc<Trial>>,
    pub history: Vec<Checkpoint>,
    pub changes: Vec<stability::Change>,
}

impl Analysis {
    pub fn new(design: Arc<Design>) -> Self {
        Self {
            tally: Tally::new(&design),
            design,
            units: Vec::new(),
            recent: VecDeque::new(),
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
        let time_s = trial.onset - *self.first_onset.get_or_insert(trial.onset)
            + self.design.protocol.stimuli[trial.stimulus].duration_s;
        self.accumulate(trial);
        let (trials, least_stride) = (self.trials(), self.units.len() / HISTORIES_PER_TRIAL);
        for (id, unit) in self.units.iter_mut().enumerate() {
            if (trials + id).is_multiple_of(unit.history_stride.max(least_stride)) {
                let quality = Quality::of(
                    &self.design,
                    &Averages::new(&self.design, &self.tally, &unit.sums),
                );
                unit.history.push(Checkpoint {
                    trials,
                    time_s,
                    quality,
                });
            }
            if unit.history.len() >= HISTORY_POINTS {
                unit.history = unit.history.iter().skip(1).step_by(2).copied().collect();
                unit.history_stride = 2 * unit.history_stride.max(least_stride);
            }
        }
    }

    /// Adds a trial without a point of history.
    pub fn accumulate(&mut self, trial: Trial) {
        self.make_room(trial.spikes.iter().map(|spike| spike.unit).max());
        let mut times_s = vec![Vec::new(); self.units.len()];
        trial
            .spikes
            .iter()
            .for_each(|spike| times_s[spike.unit as usize].push(spike.time_s));
        let slot = self.tally.admit(&self.design, trial.stimulus);
        let duration_s = self.design.protocol.stimuli[trial.stimulus].duration_s;
        for (unit, times_s) in self.units.iter_mut().zip(&times_s) {
            let likeness = unit.sums.add(&self.design, slot, times_s);
            unit.stability
                .observe(trial.number, times_s.len() as f64 / duration_s, likeness);
        }
        self.recent.push_back((slot, Arc::new(trial)));
        let spikes = |recent: &VecDeque<(Slot, Arc<Trial>)>| {
            recent
                .iter()
                .map(|(_, trial)| trial.spikes.len())
                .sum::<usize>()
        };
        while self.recent.len() > RASTER_TRIALS
            || (self.recent.len() > 32 && spikes(&self.recent) > RASTER_SPIKES)
        {
            self.recent.pop_front();
        }
    }

    pub fn add_late(&mut self, trial_number: usize, spike: Spike) {
        self.make_room(Some(spike.unit));
        if let Some((slot, trial)) = self
            .recent
            .iter_mut()
            .rev()
            .find(|(_, trial)| trial.number == trial_number)
        {
            self.units[spike.unit as usize]
                .sums
                .add(&self.design, *slot, &[spike.time_s]);
            Arc::make_mut(trial).spikes.push(spike);
        }
    }

    /// A unit first heard now was silent in the trials before.
    fn make_room(&mut self, highest_id: Option<u32>) {
        let needed = highest_id
            .map_or(0, |id| id as usize + 1)
            .max(self.units.len());
        self.units
            .resize_with(needed, || Unit::silent(&self.design));
    }

    pub fn averages(&self, id: usize) -> Averages {
        match self.units.get(id) {
            Some(unit) => Averages::new(&self.design, &self.tally, &unit.sums),
            None => Averages::new(&self.design, &self.tally, &UnitSums::new(&self.design)),
        }
    }

    pub fn changes(&self, id: usize) -> Vec<stability::Change> {
        self.units
            .get(id)
            .map_or(Vec::new(), |unit| unit.stability.changes())
    }

    pub fn unit(&self, id: usize) -> UnitData {
        let silent = Unit::silent(&self.design);
        let unit = self.units.get(id).unwrap_or(&silent);
        UnitData {
            design: self.design.clone(),
            id,
            averages: self.averages(id),
            histograms: self
                .tally
                .by_stimulus
                .iter()
                .copied()
                .zip(unit.sums.histograms.iter().cloned())
                .collect(),
            recent: self.recent.iter().map(|(_, trial)| trial.clone()).collect(),
            history: unit.history.clone(),
            changes: unit.stability.changes(),
        }
    }
}

impl Unit {
    fn silent(design: &Design) -> Self {
        Self {
            sums: UnitSums::new(design),
            stability: Stability::default(),
            history: Vec::new(),
            history_stride: 1,
        }
    }
}

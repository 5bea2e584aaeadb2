//! The latest trials, kept whole for the raster and for spikes that arrive late.

use super::estimate::sums::Slot;
use super::{Spike, Trial};
use std::collections::VecDeque;
use std::sync::Arc;

const MOST_TRIALS: usize = 300;
const MOST_SPIKES: usize = 2_000_000;
/// These are kept however many spikes they hold.
const LEAST_TRIALS: usize = 32;

#[derive(Default)]
pub struct RecentTrials {
    entries: VecDeque<Entry>,
}

struct Entry {
    trial: Arc<Trial>,
    slot: Slot,
}

impl RecentTrials {
    pub fn push(&mut self, trial: Trial, slot: Slot) {
        let trial = Arc::new(trial);
        self.entries.push_back(Entry { trial, slot });
        while self.is_overfull() {
            self.entries.pop_front();
        }
    }

    /// Returns where the trial went in the sums; `None` if it is not here.
    pub fn add_spike(&mut self, trial_number: usize, spike: Spike) -> Option<Slot> {
        let mut newest_first = self.entries.iter_mut().rev();
        let entry = newest_first.find(|entry| entry.trial.number == trial_number)?;
        Arc::make_mut(&mut entry.trial).spikes.push(spike);
        Some(entry.slot)
    }

    /// Oldest first.
    pub fn trials(&self) -> Vec<Arc<Trial>> {
        self.entries
            .iter()
            .map(|entry| entry.trial.clone())
            .collect()
    }

    fn is_overfull(&self) -> bool {
        let trials = self.entries.len();
        trials > MOST_TRIALS || (trials > LEAST_TRIALS && self.spikes() > MOST_SPIKES)
    }

    fn spikes(&self) -> usize {
        self.entries
            .iter()
            .map(|entry| entry.trial.spikes.len())
            .sum()
    }
}

//! The session's accounts: what came in, what was left out and why, and the state of the rig.

use super::warning::{Warning, Warnings};
use crate::base::error::Error;
use crate::base::units::SessionSeconds;
use crate::clock::ClockKind;
use crate::engine::status::Load;
use crate::spikes::task::{Sender, SignalKind};
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

#[derive(Debug, Clone, Default)]
pub struct Ledger {
    /// In the order first heard. A unit's index here is its id.
    pub units: Vec<UnitCount>,
    /// Trials used, for each stimulus.
    pub used: Vec<usize>,
    pub exclusions: Vec<Exclusion>,
    pub notes: Vec<Note>,
    /// In order of time.
    pub task_events: Vec<TaskEvent>,
    pub warnings: Warnings,
    pub health: Health,
    /// What makes every further trial of this run wrong.
    pub bench_fault: Option<Error>,
    pub shapes: VecDeque<Vec<f32>>,
    /// Why the last run ended, if it ended cleanly.
    pub end_reason: Option<String>,
    /// The latest time that the sound has reached.
    pub elapsed: SessionSeconds,
}

#[derive(Debug, Clone)]
pub struct UnitCount {
    pub name: String,
    pub spikes: u64,
    /// Whether the sync pulses show up among them.
    pub has_sync_leak: bool,
}

#[derive(Debug, Clone, Serialize)]
pub struct Exclusion {
    pub trial: usize,
    pub stimulus: String,
    #[serde(rename = "onset_s")]
    pub onset: SessionSeconds,
    pub reason: String,
}

#[derive(Debug, Clone, Serialize)]
pub struct Note {
    #[serde(rename = "time_s")]
    pub time: SessionSeconds,
    pub text: String,
}

/// A trigger, an abort or a marker.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TaskEvent {
    #[serde(rename = "time_s")]
    pub time: SessionSeconds,
    pub kind: SignalKind,
    pub source: Sender,
    /// Empty unless it is a marker.
    pub label: String,
}

#[derive(Debug, Clone, Default, Serialize)]
pub struct Health {
    pub clock: Option<ClockKind>,
    /// Whether a trial that started now could be timed.
    #[serde(skip)]
    pub ready: bool,
    pub latency_uncertainty_ms: Option<f64>,
    pub sync_residual_us: Option<f64>,
    pub drift_ppm: Option<f64>,
    pub pulses_sent: usize,
    pub pulses_seen: usize,
    pub pulses_matched: usize,
    /// Sent after the first lock, and never matched.
    pub pulses_missed: usize,
    pub heartbeats_missed: u64,
    pub xruns: u64,
    /// Jumps of either clock that nothing reported.
    pub slips: u64,
    /// Whether the sync pulses show up as spikes.
    pub sync_crosstalk: bool,
    pub timed_lines: u64,
    pub lost_lines: u64,
    /// How often the source said that spikes may be lost, and why it last did.
    #[serde(skip)]
    pub losses: u64,
    #[serde(skip)]
    pub last_loss: Option<String>,
    pub ignored_lines: u64,
    pub device_overflows: u64,
    pub disconnections: u64,
    pub clock_restarts: u64,
    pub callback_load: Option<Load>,
}

impl Ledger {
    pub fn completed(&self) -> usize {
        self.used.iter().sum()
    }

    pub fn warn(&mut self, warning: Warning) {
        self.warnings.add(warning);
    }

    /// Unit ids sorted by name, with numbers in numerical order.
    pub fn unit_order(&self) -> Vec<usize> {
        let mut ids: Vec<usize> = (0..self.units.len()).collect();
        ids.sort_by_key(|&id| (self.units[id].name.len(), &self.units[id].name));
        ids
    }

    pub fn unit_named(&self, name: &str) -> Option<usize> {
        self.units.iter().position(|unit| unit.name == name)
    }
}

impl Health {
    pub fn sync_state(&self) -> &'static str {
        match (self.clock, self.ready) {
            (Some(ClockKind::Imported), _) => "imported",
            (Some(ClockKind::Host), _) => "host clock",
            (_, true) => "locked",
            (_, false) => "not synchronized",
        }
    }
}

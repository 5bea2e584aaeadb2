//! What the control thread and the analysis share with the terminal and the monitor.

use super::analyst::survey::Survey;
use super::population::Population;
use crate::analysis::Analysis;
use crate::analysis::watch::{accuracy, stopping};
use crate::base::math::finite;
use crate::base::text::minutes;
use crate::session::Manifest;
use crate::session::ledger::Ledger;
use crossbeam_channel::{Receiver, Sender};
use serde::Serialize;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub enum Command {
    Pause,
    Resume,
    Stop,
    /// Stops it, as one that failed for this reason.
    Fail(crate::base::error::Error),
    Note(String),
    /// Starts the trial that waits for one.
    Trigger,
    /// Cuts the current trial short.
    Abort,
    /// An event of the task, with its label.
    Marker(String),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Phase {
    Synchronizing,
    Playing,
    /// For a trigger.
    Waiting,
    Paused,
    Ended,
}

#[derive(Clone)]
pub struct Status {
    pub phase: Phase,
    pub ledger: Ledger,
}

/// The main unit in a few numbers; NaN until they are known.
#[derive(Clone)]
pub struct Headline {
    pub id: usize,
    pub unit: String,
    pub best_frequency_hz: f64,
    pub latency_ms: f64,
    pub snr: f64,
    pub accuracy: f64,
    /// Why the data do not support the best frequency, if so.
    pub unsupported: Option<&'static str>,
}

/// How accurate the main unit's regularized estimate is, and how long the target will take.
#[derive(Clone, Copy, Serialize)]
pub struct Outlook {
    pub accuracy: f64,
    /// That of `[stop]`.
    pub target: Option<f64>,
    /// Of further recording, gaps included; it may be more than the protocol has left. `None`
    /// without a target, or until every ripple has been played and a field shows.
    pub seconds_needed: Option<f64>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Recording,
    /// It cannot take notes.
    Replay,
}

pub struct LiveState {
    pub manifest: Manifest,
    pub mode: Mode,
    /// Counts changes of the analysis.
    pub version: AtomicU64,
    pub analysis_failed: AtomicBool,
    pub population: Population,
    analysis: Mutex<Analysis>,
    status: Mutex<Status>,
    headline: Mutex<Option<Headline>>,
    /// What the analysis warns of.
    alarms: Mutex<Vec<String>>,
    survey: Mutex<Survey>,
    /// `None` once the run takes no more.
    commands: Mutex<Option<Sender<Command>>>,
    /// The part in which a test wants a panic.
    #[cfg(test)]
    pub panics_in: std::sync::OnceLock<&'static str>,
}

/// A panic elsewhere must not spread through a lock.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl LiveState {
    pub fn new(
        manifest: Manifest,
        analysis: Analysis,
        ledger: Ledger,
        mode: Mode,
    ) -> (Arc<Self>, Receiver<Command>) {
        let (commands, received) = crossbeam_channel::bounded(64);
        let live = Self {
            manifest,
            mode,
            version: AtomicU64::new(0),
            analysis_failed: AtomicBool::new(false),
            population: Population::default(),
            analysis: Mutex::new(analysis),
            status: Mutex::new(Status {
                phase: Phase::Synchronizing,
                ledger,
            }),
            headline: Mutex::new(None),
            alarms: Mutex::default(),
            survey: Mutex::default(),
            commands: Mutex::new(Some(commands)),
            #[cfg(test)]
            panics_in: Default::default(),
        };
        (Arc::new(live), received)
    }

    #[cfg(test)]
    pub fn panic_if_asked(&self, part: &str) {
        assert!(
            self.panics_in.get() != Some(&part),
            "a test asked for a panic in the {part}"
        );
    }

    /// The control thread never calls this.
    pub fn analysis(&self) -> MutexGuard<'_, Analysis> {
        lock(&self.analysis)
    }

    pub fn status(&self) -> Status {
        lock(&self.status).clone()
    }

    /// Skipped, rather than waited for, while someone reads the last one; unless it is the final
    /// one.
    pub fn publish(&self, phase: Phase, ledger: &Ledger) {
        let status = if phase == Phase::Ended {
            Some(lock(&self.status))
        } else {
            self.status.try_lock().ok()
        };
        if let Some(mut status) = status {
            *status = Status {
                phase,
                ledger: ledger.clone(),
            };
        }
    }

    pub fn headline(&self) -> MutexGuard<'_, Option<Headline>> {
        lock(&self.headline)
    }

    pub fn set_alarms(&self, alarms: Vec<String>) {
        *lock(&self.alarms) = alarms;
    }

    /// Only the analyst calls this.
    pub(super) fn survey(&self) -> MutexGuard<'_, Survey> {
        lock(&self.survey)
    }

    /// Returns false if the command was not taken.
    pub fn command(&self, command: Command) -> bool {
        lock(&self.commands)
            .as_ref()
            .is_some_and(|commands| commands.try_send(command).is_ok())
    }

    pub fn refuse_commands(&self) {
        *lock(&self.commands) = None;
    }

    /// That of the headline, or before there is one, the first that was heard.
    pub fn main_unit(&self, ledger: &Ledger) -> Option<usize> {
        let id = self.headline().as_ref().map_or(0, |headline| headline.id);
        (id < ledger.units.len()).then_some(id)
    }

    pub fn seconds_left(&self, ledger: &Ledger) -> f64 {
        let protocol = &self.manifest.protocol;
        protocol.trials().saturating_sub(ledger.completed()) as f64 * protocol.pass_s()
            / protocol.stimuli.len() as f64
    }

    /// `None` until a unit has been heard during ripples.
    pub fn outlook(&self, ledger: &Ledger) -> Option<Outlook> {
        let protocol = &self.manifest.protocol;
        let accuracy = finite(self.headline().as_ref()?.accuracy)?;
        let target = protocol.stop.as_ref().and_then(|rule| rule.accuracy);
        let trials = ledger.completed();
        Some(Outlook {
            accuracy,
            target,
            seconds_needed: target
                .and_then(|target| accuracy::seconds_to_target(protocol, trials, accuracy, target)),
        })
    }

    /// The outlook in words.
    pub fn describe_outlook(&self, ledger: &Ledger, phase: Phase) -> Option<String> {
        let outlook = self.outlook(ledger)?;
        // Rounded down, so that it never shows a target that it has not reached.
        let now = format!("accuracy {:.2}", (outlook.accuracy * 100.0).floor() / 100.0);
        let is_ahead = |target: &f64| phase != Phase::Ended && outlook.accuracy < *target;
        let Some(target) = outlook.target.filter(is_ahead) else {
            return Some(now);
        };
        Some(match outlook.seconds_needed.map(f64::ceil) {
            Some(seconds) if seconds <= self.seconds_left(ledger) => {
                format!("{now}, {target} in about {}", minutes(seconds))
            }
            Some(seconds) => format!(
                "{now}, {target} would take {}, beyond the protocol",
                minutes(seconds)
            ),
            None => format!("{now}, no forecast yet"),
        })
    }

    /// The forecast for a unit with this SNR, if the protocol has a target.
    pub fn forecast(&self, ledger: &Ledger, snr: f64) -> Option<String> {
        let protocol = &self.manifest.protocol;
        let target = protocol.stop.as_ref()?.snr?;
        Some(
            match stopping::seconds_to_target(protocol, ledger.completed(), snr, target) {
                Some(seconds) if seconds <= self.seconds_left(ledger) + 1e-6 => {
                    format!("SNR {target} in about {}", minutes(seconds))
                }
                Some(seconds) => format!(
                    "SNR {target} would take {}, beyond the protocol",
                    minutes(seconds)
                ),
                None => format!("SNR {target}: no forecast yet"),
            },
        )
    }

    /// What the user should see at once.
    pub fn warnings(&self, ledger: &Ledger) -> Vec<String> {
        let mut warnings = lock(&self.alarms).clone();
        if self.analysis_failed.load(Relaxed) {
            warnings.push("the live analysis has failed; the recording goes on".to_owned());
        }
        warnings.extend(crate::session::findings::warnings(&self.manifest, ledger));
        warnings
    }
}

impl Phase {
    pub fn name(self) -> &'static str {
        match self {
            Self::Synchronizing => "waiting for sync",
            Self::Playing => "playing",
            Self::Waiting => "waiting for a trigger",
            Self::Paused => "paused",
            Self::Ended => "ended",
        }
    }
}

//! What the control thread and the analysis share with the terminal and the monitor.

use crate::analysis::{Analysis, stopping};
use crate::session::Manifest;
use crate::session::ledger::Ledger;
use crossbeam_channel::{Receiver, Sender};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Set by Ctrl-C.
static INTERRUPTED: AtomicBool = AtomicBool::new(false);

pub enum Command {
    Pause,
    Resume,
    Stop,
    Note(String),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Phase {
    Synchronizing,
    Playing,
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
    pub unit: String,
    pub best_frequency_hz: f64,
    pub latency_ms: f64,
    pub snr: f64,
    /// Of any unit.
    pub alarms: Vec<String>,
}

pub struct Live {
    pub manifest: Manifest,
    /// A replay cannot take notes.
    pub is_recording: bool,
    /// Counts changes of the analysis.
    pub version: AtomicU64,
    pub analysis_failed: AtomicBool,
    analysis: Mutex<Analysis>,
    status: Mutex<Status>,
    headline: Mutex<Option<Headline>>,
    commands: Sender<Command>,
}

/// A panic elsewhere must not spread through a lock.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Live {
    pub fn new(
        manifest: Manifest,
        analysis: Analysis,
        ledger: Ledger,
        is_recording: bool,
    ) -> (Arc<Self>, Receiver<Command>) {
        let (commands, received) = crossbeam_channel::bounded(64);
        let live = Self {
            manifest,
            is_recording,
            version: AtomicU64::new(0),
            analysis_failed: AtomicBool::new(false),
            analysis: Mutex::new(analysis),
            status: Mutex::new(Status { phase: Phase::Synchronizing, ledger }),
            headline: Mutex::new(None),
            commands,
        };
        (Arc::new(live), received)
    }

    /// The control thread never calls this.
    pub fn analysis(&self) -> MutexGuard<'_, Analysis> {
        lock(&self.analysis)
    }

    pub fn status(&self) -> Status {
        lock(&self.status).clone()
    }

    /// Skipped, rather than waited for, while someone reads the last one; unless it is the final one.
    pub fn publish(&self, phase: Phase, ledger: &Ledger) {
        let status =
            if phase == Phase::Ended { Some(lock(&self.status)) } else { self.status.try_lock().ok() };
        if let Some(mut status) = status {
            *status = Status { phase, ledger: ledger.clone() };
        }
    }

    pub fn headline(&self) -> MutexGuard<'_, Option<Headline>> {
        lock(&self.headline)
    }

    /// Returns false if the command was not taken.
    pub fn command(&self, command: Command) -> bool {
        self.commands.try_send(command).is_ok()
    }

    /// The unit that the stopping rule names, or else the one with most spikes.
    pub fn main_unit(&self, ledger: &Ledger) -> Option<usize> {
        let named =
            self.manifest.protocol.stop.as_ref().and_then(|rule| ledger.unit_named(rule.unit.as_ref()?));
        named.or((0..ledger.units.len()).rev().max_by_key(|&id| ledger.units[id].spikes))
    }

    pub fn seconds_left(&self, ledger: &Ledger) -> f64 {
        let protocol = &self.manifest.protocol;
        protocol.trials().saturating_sub(ledger.completed()) as f64 * protocol.pass_s()
            / protocol.stimuli.len() as f64
    }

    /// The forecast for a unit with this SNR, if the protocol has a target.
    pub fn forecast(&self, ledger: &Ledger, snr: f64) -> Option<String> {
        let protocol = &self.manifest.protocol;
        let target = protocol.stop.as_ref()?.snr?;
        Some(match stopping::seconds_to_target(protocol, ledger.completed(), snr, target) {
            Some(seconds) if seconds <= self.seconds_left(ledger) + 1e-6 => {
                format!("SNR {target} in about {}", minutes(seconds))
            }
            Some(seconds) => format!("SNR {target} would take {}, beyond the protocol", minutes(seconds)),
            None => format!("SNR {target}: no forecast yet"),
        })
    }

    /// What the user should see at once.
    pub fn warnings(&self, ledger: &Ledger) -> Vec<String> {
        let alarms = self.headline().clone().into_iter().flat_map(|headline| headline.alarms);
        let failure = self
            .analysis_failed
            .load(Relaxed)
            .then(|| "the live analysis has failed; the recording goes on".to_owned());
        alarms.chain(failure).chain(crate::report::results::warnings(&self.manifest, ledger)).collect()
    }
}

impl Phase {
    pub fn name(self) -> &'static str {
        match self {
            Self::Synchronizing => "waiting for sync",
            Self::Playing => "playing",
            Self::Paused => "paused",
            Self::Ended => "ended",
        }
    }
}

/// `m:ss`.
pub fn minutes(seconds: f64) -> String {
    let whole = seconds.round() as u64;
    format!("{}:{:02}", whole / 60, whole % 60)
}

/// From now on the first Ctrl-C (or termination signal) asks for a clean stop, and the third ends the program.
pub fn catch_interrupts() {
    let mut count = 0;
    // A second call finds the handler in place.
    let _ = ctrlc::set_handler(move || {
        INTERRUPTED.store(true, Relaxed);
        count += 1;
        if count == 3 {
            std::process::exit(130);
        }
    });
}

pub fn interrupted() -> bool {
    INTERRUPTED.load(Relaxed)
}

/// Lets the tests cause a real panic in the real binary. Release builds have no such switch.
pub fn panic_if_asked(place: &str) {
    if cfg!(debug_assertions) {
        assert!(
            std::env::var("RIPPLERIG_TEST_PANIC").as_deref() != Ok(place),
            "a test asked for a panic in the {place}"
        );
    }
}

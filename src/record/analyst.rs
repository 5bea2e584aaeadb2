//! The thread that keeps the live analysis, and decides between passes. If it panics, recording goes on.

use super::live::{Headline, LiveState};
use crate::analysis::Analysis;
use crate::analysis::measures::quality;
use crate::analysis::tuning::Tuning;
use crate::analysis::watch::stopping;
use crate::analysis::watch::stopping::Verdict;
use crate::session::ledger::Ledger;
use crate::session::timeline::Outcome;
use crossbeam_channel::{Receiver, Sender, TryRecvError};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;

const ALARMS_SHOWN: usize = 5;

enum Job {
    Take(Outcome),
    Decide { passes: usize, ledger: Box<Ledger> },
}

pub enum Decision {
    Stop(String),
    Continue,
}

pub struct Analyst {
    jobs: Sender<Job>,
    decisions: Receiver<Decision>,
    thread: JoinHandle<()>,
}

impl Analyst {
    pub fn start(live: Arc<LiveState>) -> Self {
        let (jobs, queue) = crossbeam_channel::unbounded();
        let (decide, decisions) = crossbeam_channel::unbounded();
        let thread = std::thread::spawn(move || {
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                work(&live, &queue, &decide)
            }));
            live.analysis_failed.store(outcome.is_err(), Relaxed);
        });
        Self {
            jobs,
            decisions,
            thread,
        }
    }

    pub fn take(&self, outcome: Outcome) {
        // If the thread has died, the log still has everything.
        let _ = self.jobs.send(Job::Take(outcome));
    }

    pub fn ask(&self, passes: usize, ledger: &Ledger) {
        let _ = self.jobs.send(Job::Decide {
            passes,
            ledger: Box::new(ledger.clone()),
        });
    }

    /// Without an analysis, the protocol just runs to its end.
    pub fn decision(&self) -> Option<Decision> {
        match self.decisions.try_recv() {
            Ok(decision) => Some(decision),
            Err(TryRecvError::Empty) => None,
            Err(TryRecvError::Disconnected) => Some(Decision::Continue),
        }
    }

    /// Waits for the backlog.
    pub fn finish(self) {
        drop(self.jobs);
        let _ = self.thread.join();
    }
}

fn work(live: &LiveState, queue: &Receiver<Job>, decide: &Sender<Decision>) {
    for job in queue {
        match job {
            Job::Take(outcome) => {
                #[cfg(test)]
                live.panic_if_asked("analysis");
                take(live, outcome, queue.is_empty());
            }
            Job::Decide { passes, ledger } => drop(decide.send(decision(live, passes, &ledger))),
        }
    }
    refresh_headline(live);
}

/// With a backlog, the headline can wait for the last of it.
pub fn take(live: &LiveState, outcome: Outcome, is_latest: bool) {
    outcome.apply_to(&mut live.analysis());
    live.version.fetch_add(1, Relaxed);
    if is_latest {
        refresh_headline(live);
    }
}

fn refresh_headline(live: &LiveState) {
    let ledger = live.status().ledger;
    let Some(id) = live.main_unit(&ledger) else {
        return;
    };
    let design = live.analysis().design.clone();
    let averages = live.analysis().averages(id);
    let tuning = Tuning::of(&design, &averages);
    let headline = Headline {
        unit: ledger.units[id].name.clone(),
        best_frequency_hz: tuning.best_frequency_hz,
        latency_ms: tuning.latency_ms,
        snr: quality::snr(&design, &averages),
        alarms: ongoing_changes(&live.analysis(), &ledger),
    };
    *live.headline() = Some(headline);
}

fn ongoing_changes(analysis: &Analysis, ledger: &Ledger) -> Vec<String> {
    let mut alarms = Vec::new();
    for (id, unit) in ledger.units.iter().enumerate() {
        if let Some(change) = analysis
            .changes(id)
            .into_iter()
            .find(|change| change.ongoing)
        {
            alarms.push(format!("unit {}: {}", unit.name, change.describe()));
        }
    }
    alarms.truncate(ALARMS_SHOWN);
    alarms
}

fn decision(live: &LiveState, passes: usize, ledger: &Ledger) -> Decision {
    let design = live.analysis().design.clone();
    let Some(rule) = &design.protocol.stop else {
        return Decision::Continue;
    };
    let ids: Vec<usize> = match &rule.unit {
        Some(name) => ledger.unit_named(name).into_iter().collect(),
        None => (0..ledger.units.len()).collect(),
    };
    let mut converged = 0;
    let mut without_field = 0;
    for id in ids {
        let averages = live.analysis().averages(id);
        match stopping::verdict(rule, &design, &averages, passes) {
            Verdict::Continue => return Decision::Continue,
            Verdict::Converged => converged += 1,
            Verdict::NoField => without_field += 1,
        }
    }
    let finding = match (converged, without_field) {
        (0, 0) => return Decision::Continue,
        (_, 0) => "converged".to_owned(),
        (0, _) => "no field".to_owned(),
        _ => format!("{converged} units converged and {without_field} have no field"),
    };
    Decision::Stop(format!("{finding} after pass {passes}"))
}

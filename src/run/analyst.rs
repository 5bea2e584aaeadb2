//! The thread that keeps the live analysis, and decides between passes. If it panics, recording goes on.

use super::live::{Headline, Live, panic_if_asked};
use crate::analysis::stopping::{self, Verdict};
use crate::analysis::tones::ResponseArea;
use crate::analysis::{measures, quality, unit::Placement};
use crate::session::ledger::{Ledger, UnitCount};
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
    pub fn start(live: Arc<Live>) -> Self {
        let ((jobs, queue), (decide, decisions)) =
            (crossbeam_channel::unbounded(), crossbeam_channel::unbounded());
        let thread = std::thread::spawn(move || {
            let outcome =
                std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| work(&live, &queue, &decide)));
            live.analysis_failed.store(outcome.is_err(), Relaxed);
        });
        Self { jobs, decisions, thread }
    }

    pub fn take(&self, outcome: Outcome) {
        // If the thread has died, the log still has everything.
        let _ = self.jobs.send(Job::Take(outcome));
    }

    pub fn ask(&self, passes: usize, ledger: &Ledger) {
        let _ = self.jobs.send(Job::Decide { passes, ledger: Box::new(ledger.clone()) });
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

fn work(live: &Live, queue: &Receiver<Job>, decide: &Sender<Decision>) {
    for job in queue {
        match job {
            Job::Take(outcome) => {
                panic_if_asked("analysis");
                take(live, outcome, queue.is_empty());
            }
            Job::Decide { passes, ledger } => drop(decide.send(decision(live, passes, &ledger))),
        }
    }
    refresh_headline(live);
}

/// With a backlog, the headline can wait for the last of it.
pub fn take(live: &Live, outcome: Outcome, is_latest: bool) {
    outcome.apply_to(&mut live.analysis());
    live.version.fetch_add(1, Relaxed);
    if is_latest {
        refresh_headline(live);
    }
}

fn refresh_headline(live: &Live) {
    let ledger = live.status().ledger;
    let Some(id) = live.main_unit(&ledger) else { return };
    let analysis = live.analysis();
    let (design, sample) = (analysis.design.clone(), analysis.sample(id));
    let ongoing = |(id, unit): (usize, &UnitCount)| {
        let change = analysis.changes(id).into_iter().find(|change| change.ongoing)?;
        Some(format!("unit {}: {}", unit.name, change.describe()))
    };
    let alarms = ledger.units.iter().enumerate().filter_map(ongoing).take(ALARMS_SHOWN).collect();
    drop(analysis);
    let (latency_s, octave) =
        measures::peak(design.field_plane(), &sample.field(&design), Placement::new(&design, &sample).hint);
    let (best_frequency_hz, latency_ms) = match ResponseArea::new(&design, &sample, &sample.means) {
        Some(area) if design.measured.points.is_empty() => {
            (area.best_frequency_hz(), area.onset_latency_ms())
        }
        _ => (design.protocol.carrier.frequency_hz(octave), latency_s * 1e3),
    };
    let snr = quality::snr(&design, &sample);
    *live.headline() =
        Some(Headline { unit: ledger.units[id].name.clone(), best_frequency_hz, latency_ms, snr, alarms });
}

fn decision(live: &Live, passes: usize, ledger: &Ledger) -> Decision {
    let design = live.analysis().design.clone();
    let Some(rule) = &design.protocol.stop else { return Decision::Continue };
    let ids: Vec<usize> = match &rule.unit {
        Some(name) => ledger.unit_named(name).into_iter().collect(),
        None => (0..ledger.units.len()).collect(),
    };
    let sample = |id: &usize| live.analysis().sample(*id);
    let verdict = |id: &usize| stopping::verdict(rule, &design, &sample(id), passes);
    let verdicts: Vec<Verdict> = ids.iter().map(verdict).collect();
    let count = |wanted: Verdict| verdicts.iter().filter(|&&verdict| verdict == wanted).count();
    if !verdicts.is_empty() && count(Verdict::Continue) == 0 {
        return Decision::Stop(match (count(Verdict::Converged), count(Verdict::NoField)) {
            (_, 0) => format!("converged after pass {passes}"),
            (0, _) => format!("no field after pass {passes}"),
            (converged, silent) => {
                format!("{converged} units converged and {silent} have no field after pass {passes}")
            }
        });
    }
    Decision::Continue
}

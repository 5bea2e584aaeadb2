//! The thread that keeps the live analysis, and decides between passes. If it panics, recording
//! goes on.

pub mod survey;

use super::live::{Headline, LiveState};
use crate::analysis::Analysis;
use crate::analysis::measures::quality::Quality;
use crate::analysis::measures::support::doubt_from_alarms;
use crate::analysis::tuning::Tuning;
use crate::analysis::watch::stopping;
use crate::analysis::watch::stopping::Verdict;
use crate::session::findings::Findings;
use crate::session::ledger::Ledger;
use crate::session::timeline::Outcome;
use crossbeam_channel::{Receiver, Sender, TryRecvError};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;
use std::time::Duration;
use survey::Survey;

const CHANGES_SHOWN: usize = 5;
/// For looking at units, after each trial and at the end of the run.
const SURVEY_BUDGET: Duration = Duration::from_millis(30);
const FINAL_SURVEY_BUDGET: Duration = Duration::from_secs(2);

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
    refresh(live, FINAL_SURVEY_BUDGET);
}

/// With a backlog, the headline can wait for the last of it.
pub fn take(live: &LiveState, outcome: Outcome, is_latest: bool) {
    outcome.apply_to(&mut live.analysis());
    live.version.fetch_add(1, Relaxed);
    if is_latest {
        refresh(live, SURVEY_BUDGET);
    }
}

/// Brings the alarms and the headline up to date.
fn refresh(live: &LiveState, budget: Duration) {
    let ledger = live.status().ledger;
    let mut survey = live.survey();
    survey.advance(live, &ledger, budget);
    live.set_alarms(alarms(live, &ledger, &survey));
    let rule = live.manifest.protocol.stop.as_ref();
    let named = rule.and_then(|rule| ledger.unit_named(rule.unit.as_ref()?));
    if let Some(id) = named.or(survey.best()) {
        let headline = headline(live, &ledger, &survey, id);
        *live.headline() = Some(headline);
    }
}

fn alarms(live: &LiveState, ledger: &Ledger, survey: &Survey) -> Vec<String> {
    let analysis = live.analysis();
    let findings = Findings {
        manifest: &live.manifest,
        ledger,
        analysis: &analysis,
    };
    let mut alarms = findings.alarms(&survey.alarms(ledger));
    alarms.extend(ongoing_changes(&analysis, ledger));
    alarms
}

fn headline(live: &LiveState, ledger: &Ledger, survey: &Survey, id: usize) -> Headline {
    let design = live.analysis().design.clone();
    let averages = live.analysis().averages(id);
    let quality = Quality::of(&design, &averages);
    let tuning = Tuning::of(&design, &averages, quality);
    Headline {
        id,
        unit: ledger.units[id].name.clone(),
        best_frequency_hz: tuning.best_frequency_hz,
        latency_ms: tuning.latency_ms,
        snr: quality.snr,
        unsupported: doubt_from_alarms(survey.alarms_of(id), "latency_ms").or(tuning.unsupported),
    }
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
    alarms.truncate(CHANGES_SHOWN);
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

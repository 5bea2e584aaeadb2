//! What follows a recording, on other threads: its results, its line in the list, its report.

use super::Console;
use super::characterize::{self, SecondStep, Step};
use super::day::{Entry, State, Summary, table};
use super::results::{self, UNITS_IN_LIVE_RESULTS};
use super::worker::{Worker, guarded};
use crate::base::error::{OnFile, Result};
use crate::base::files;
use crate::base::text::number;
use crate::record::live::{LiveState, lock};
use crate::record::{Recorded, interrupt};
use crate::session::event::FAILED;
use std::path::Path;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

const TABLE_TRIED_EVERY: std::time::Duration = std::time::Duration::from_secs(2);

pub struct Clerk {
    console: Arc<Console>,
    results: Worker<Job>,
    reports: Arc<Worker<String>>,
    /// One for each recording whose live analysis may still have a backlog.
    closing: Vec<JoinHandle<()>>,
}

struct Job {
    name: String,
    /// `None` if an earlier console recorded it.
    played: Option<Played>,
}

struct Played {
    was_stopped: bool,
    has_few_units: bool,
    /// Characterize goes on after it.
    is_first_step: bool,
}

pub struct Ended {
    pub name: String,
    pub live: Arc<LiveState>,
    pub recorded: Recorded,
    pub second_step: Option<SecondStep>,
}

impl Clerk {
    /// Sees first to the sessions that were left without results, or have been resumed since.
    pub fn start(console: &Arc<Console>) -> Self {
        let reporter = console.clone();
        let reports = Arc::new(Worker::start(move |name: String| {
            reporter.report_ahead(&name)
        }));
        let writer = console.clone();
        let to_report = reports.clone();
        let results = Worker::start(move |job: Job| {
            writer.sum_up(&job);
            if job.played.is_some_and(|played| played.has_few_units) {
                to_report.give(job.name);
            }
        });
        let retrier = console.clone();
        thread::spawn(move || {
            while !retrier.board().is_quitting {
                thread::sleep(TABLE_TRIED_EVERY);
                retrier.write_table_if_stale();
            }
        });
        for listed in console.recordings() {
            let name = listed.begun.name;
            let log_bytes = results::log_bytes(&console.folder.join(&name));
            let has_changed = log_bytes.is_some() && log_bytes != listed.log_bytes;
            if has_changed || listed.summary.state == State::Recording {
                console.board().day.mark_as_analysing(&name);
                results.give(Job { name, played: None });
            }
        }
        Self {
            console: console.clone(),
            results,
            reports,
            closing: Vec::new(),
        }
    }

    /// Waits for nothing. Between Characterize's steps, the queue stays held.
    pub fn take(&mut self, ended: Ended) {
        let is_first_step = ended.second_step.is_some();
        let has_few_units = ended.live.status().ledger.units.len() <= UNITS_IN_LIVE_RESULTS;
        let mut board = self.console.board();
        board.is_stop_asked |= interrupt::has_come();
        board.is_recording = is_first_step;
        board.unwritten += 1;
        board.day.mark_as_analysing(&ended.name);
        let was_stopped = board.is_stop_asked;
        drop(board);
        self.results.give(Job {
            name: ended.name.clone(),
            played: Some(Played {
                was_stopped,
                has_few_units,
                is_first_step,
            }),
        });
        let console = self.console.clone();
        self.closing.retain(|thread| !thread.is_finished());
        self.closing
            .push(thread::spawn(move || console.close(ended, was_stopped)));
    }

    /// Waits for every recording's results. Reports that have not begun are made when asked for.
    pub fn finish(self) {
        for thread in self.closing {
            let _ = thread.join();
        }
        self.results.wait();
        self.console.write_table_if_stale();
        self.reports.wait();
    }
}

impl Console {
    fn close(&self, ended: Ended, was_stopped: bool) {
        let name = &ended.name;
        let outcome = ended.recorded.finish();
        if let Err(error) = &outcome {
            self.warn(format!("{name} failed: {error}"));
        }
        let Some(second_step) = ended.second_step else {
            return;
        };
        if let Err(error) = outcome {
            characterize::end(&mut self.board(), name, Step::Failed, &error.to_string());
        } else if was_stopped {
            characterize::end(
                &mut self.board(),
                name,
                Step::Stopped,
                "stopped during the tones",
            );
        } else if let Err(error) = guarded(|| self.follow_tones(name, &ended.live, second_step)) {
            characterize::end(&mut self.board(), name, Step::Failed, &error.to_string());
            self.warn(format!("no TORCs follow {name}: {error}"));
        }
        self.board().is_recording = false;
    }

    fn sum_up(&self, job: &Job) {
        let name = &job.name;
        let folder = self.folder.join(name);
        let mut log_bytes = results::log_bytes(&folder);
        let summary = guarded(|| results::write_and_sum_up(&folder)).unwrap_or_else(|error| {
            self.warn(format!("{name} has no results: {error}"));
            // The next console tries again.
            log_bytes = None;
            Summary {
                state: State::Failed,
                outcome: Some(format!("{FAILED}no results: {}", error.cause)),
                ..Summary::default()
            }
        });
        let text = describe(&summary);
        let is_done = summary.state == State::Done;
        if summary.state != State::Failed {
            self.post(format!("{name}: {text}"), !is_done);
        }
        let entry = Entry::Results {
            name: name.clone(),
            log_bytes,
            summary,
        };
        self.enter(&mut self.board(), entry);
        self.write_table();
        let Some(played) = &job.played else {
            return;
        };
        // So that a console that shows `idle` can be killed without loss.
        self.log.wait();
        let mut board = self.board();
        board.unwritten -= 1;
        if !played.is_first_step {
            let step = match (is_done, played.was_stopped) {
                (false, _) => Step::Failed,
                (true, true) => Step::Stopped,
                (true, false) => Step::Done,
            };
            characterize::end(&mut board, name, step, &text);
        }
    }

    /// A table that could not be written is tried again, and the user is told once.
    fn write_table(&self) {
        let mut is_stale = lock(&self.is_table_stale);
        let path = self.folder.join(table::CSV);
        let bytes = table::csv(&self.recordings()).writing(&path);
        let written = bytes.and_then(|bytes| files::write(&path, bytes, table::EARLIER_TABLE));
        if let Err(error) = &written
            && !*is_stale
        {
            self.warn(error.to_string());
        }
        *is_stale = written.is_err();
    }

    fn write_table_if_stale(&self) {
        if *lock(&self.is_table_stale) {
            self.write_table();
        }
    }

    fn report_ahead(&self, name: &str) {
        if self.board().is_quitting {
            return;
        }
        if let Err(error) = self.see_to_report(&self.folder.join(name)) {
            self.warn(format!("{name} has no report: {error}"));
        }
    }

    pub(super) fn see_to_report(&self, folder: &Path) -> Result<()> {
        if results::has_report(folder) {
            return Ok(());
        }
        let reporter = lock(&self.reporter);
        // The other thread may just have written it.
        if results::has_report(folder) {
            return Ok(());
        }
        guarded(|| reporter.install(|| results::write_report(folder)))
    }
}

fn describe(summary: &Summary) -> String {
    let interrupted = "it was interrupted, and `run --resume` continues it";
    let outcome = summary.outcome.as_deref().unwrap_or(interrupted);
    let mut text = format!("{outcome}; {} trials", summary.trials);
    let Some(unit) = summary.units.first() else {
        return text + ", no spikes";
    };
    match unit.best_frequency_hz {
        Some(hz) => text += &format!(", best frequency {} Hz", number(hz)),
        None => text += ", no best frequency",
    }
    if let Some(latency_ms) = unit.latency_ms {
        text += &format!(", latency {} ms", number(latency_ms));
    }
    // A stop on accuracy has named it.
    if let Some(accuracy) = unit.accuracy.filter(|_| !outcome.contains("accuracy")) {
        text += &format!(", accuracy {accuracy:.2}");
    }
    text
}

//! A day on one open rig: the search, the queue, Characterize, and the list of recordings.
//!
//! The control thread holds the rig, and waits for no other. Whoever sends a command checks it and
//! prepares its protocol, so a refusal comes at once and a queued recording is ready to play.
//! Results, reports, the day's log and the terminal each have a thread. All meet at the board.
//!
//! `run` takes its one recording through the same [`Prepared`], [`Current`] and [`Desk`].

mod action;
mod board;
mod characterize;
mod clerk;
mod commands;
mod control;
mod current;
mod day;
mod desk;
mod idle;
mod levels;
mod place;
mod prepared;
mod protocols;
mod results;
mod worker;

pub use action::{Answer, Refusal};
pub use control::Control;
pub use current::Current;
pub use desk::Desk;
pub use prepared::Prepared;
pub use results::write_final as write_results;

use crate::base::error::{Error, Result};
use crate::config::rig::{RigSettings, Source};
use crate::record::live::lock;
use board::{Board, RigState};
use day::{DayLog, Entry};
use levels::Reading;
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;
use worker::Worker;

pub struct Console {
    folder: PathBuf,
    /// The search and the recordings play by the same levels.
    reading: Mutex<Arc<Reading>>,
    /// Held while the levels are read again, which the control thread must not wait for.
    level_reader: Mutex<()>,
    is_table_stale: Mutex<bool>,
    board: Mutex<Board>,
    log: DayLog,
    terminal: Worker<String>,
    /// When a page or a script was last in touch.
    last_touch: Mutex<Instant>,
    /// So that a protocol that was previewed is queued at once.
    last_prepared: Mutex<Option<Prepared>>,
    /// One thread writes every report: that leaves a core to the live analysis, and the allocator,
    /// which keeps memory for each thread, keeps that of the large pictures only once.
    reporter: Mutex<ThreadPool>,
}

impl Console {
    /// Takes the folder, and reads the day so far. It opens no device.
    pub fn open(settings: RigSettings, folder: &Path) -> Result<Arc<Self>> {
        let reading = Reading::first(settings.clone())?;
        let rig = RigState {
            simulated: settings.is_simulated(),
            electrode: settings.required_spikes()?.source == Source::Electrode,
            ..RigState::default()
        };
        let reporter = ThreadPoolBuilder::new().num_threads(1).build();
        let reporter = reporter.map_err(|cause| {
            Error::new(
                format!("cannot start a thread: {cause}"),
                "close other programs",
            )
        })?;
        let opened = DayLog::open(folder)?;
        let console = Self {
            folder: folder.to_owned(),
            reading: Mutex::new(Arc::new(reading)),
            level_reader: Mutex::default(),
            is_table_stale: Mutex::default(),
            board: Mutex::new(Board::new(opened.day, rig)),
            log: opened.log,
            terminal: Worker::start(|line: String| say!("{line}")),
            last_touch: Mutex::new(Instant::now()),
            last_prepared: Mutex::default(),
            reporter: Mutex::new(reporter),
        };
        for warning in opened.warnings {
            console.warn(warning);
        }
        Ok(Arc::new(console))
    }

    fn board(&self) -> MutexGuard<'_, Board> {
        lock(&self.board)
    }

    /// Taking the board keeps the log in the order of the changes.
    fn enter(&self, board: &mut Board, entry: Entry) {
        board.day.apply(&entry);
        self.log.write(entry);
    }

    /// On the page, in the terminal and in the day's log.
    fn tell(&self, text: String) {
        self.post(text, false);
    }

    fn warn(&self, text: String) {
        self.post(text, true);
    }

    fn post(&self, text: String, warning: bool) {
        let kind = if warning { "warning: " } else { "" };
        self.terminal.give(format!("{kind}{text}"));
        self.log.write(Entry::Message { text: text.clone() });
        self.board().post(text, warning);
    }
}

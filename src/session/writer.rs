//! Writes the log from threads of its own, so that a slow disk never holds up the run.
//!
//! Lines stay in memory until the system has taken them. If it never does, they go to a rescue
//! file in the temporary folder.

use super::event::Event;
use super::log::Position;
use crate::base::error::{Error, Result};
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use std::collections::VecDeque;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

const WRITE_STALL: Duration = Duration::from_secs(5);
const SYNC_EVERY: Duration = Duration::from_millis(500);
/// Flushing to the medium waits for every other writer on the disk, so it gets longer.
const SYNC_STALL: Duration = Duration::from_secs(20);

pub struct LogWriter {
    path: PathBuf,
    position: Position,
    lines: Vec<u8>,
    unconfirmed: VecDeque<(Instant, Arc<Vec<u8>>)>,
    chunks: Option<Sender<Arc<Vec<u8>>>>,
    written: Receiver<std::io::Result<()>>,
    synced: Receiver<std::io::Result<()>>,
    last_sync: Instant,
    failure: Option<String>,
}

impl LogWriter {
    pub fn new(file: File, path: &Path, position: Position) -> Self {
        // A crash may have left half a line.
        let lines = if file.metadata().is_ok_and(|about| about.len() > 0) {
            b"\n".to_vec()
        } else {
            Vec::new()
        };
        let file = Arc::new(file);
        let (chunks, queue) = crossbeam_channel::unbounded::<Arc<Vec<u8>>>();
        let ((confirm, written), (confirm_sync, synced)) = (
            crossbeam_channel::unbounded(),
            crossbeam_channel::unbounded(),
        );
        let (writing, writer_ended) = crossbeam_channel::bounded::<()>(0);
        let target = file.clone();
        std::thread::spawn(move || {
            let _writing = writing;
            for result in queue.iter().map(|chunk| (&*target).write_all(&chunk)) {
                let failed = result.is_err();
                if confirm.send(result).is_err() || failed {
                    break;
                }
            }
        });
        std::thread::spawn(move || {
            while writer_ended.recv_timeout(SYNC_EVERY) == Err(RecvTimeoutError::Timeout) {
                let _ = confirm_sync.send(file.sync_data());
            }
            let result = file.sync_all();
            drop(file);
            let _ = confirm_sync.send(result);
        });
        let (path, unconfirmed, last_sync) = (path.to_owned(), VecDeque::new(), Instant::now());
        Self {
            path,
            position,
            lines,
            unconfirmed,
            chunks: Some(chunks),
            written,
            synced,
            last_sync,
            failure: None,
        }
    }

    pub fn append(&mut self, event: &Event) {
        self.position.encode(event, &mut self.lines);
    }

    /// Passes the appended events on without waiting. Fails once the disk is full or has stalled.
    pub fn flush(&mut self) -> Result<()> {
        self.send();
        while let Ok(result) = self.written.try_recv() {
            self.confirm(result);
        }
        while let Ok(result) = self.synced.try_recv() {
            self.last_sync = Instant::now();
            self.note(result);
        }
        let waiting = self
            .unconfirmed
            .front()
            .is_some_and(|(since, _)| since.elapsed() > WRITE_STALL);
        if waiting || self.last_sync.elapsed() > SYNC_STALL {
            self.note(Err(stalled()));
        }
        self.result("")
    }

    /// Waits until everything is on the disk, or else in a rescue file.
    pub fn close(mut self) -> Result<()> {
        self.send();
        self.chunks = None;
        while !self.unconfirmed.is_empty() {
            match self.written.recv_timeout(WRITE_STALL) {
                Ok(result) => self.confirm(result),
                Err(_) => {
                    self.note(Err(stalled()));
                    let rescue = self.rescue();
                    return self.result(&rescue);
                }
            }
        }
        loop {
            match self.synced.recv_timeout(SYNC_STALL) {
                Ok(result) => self.note(result),
                Err(RecvTimeoutError::Disconnected) => return self.result(""),
                Err(RecvTimeoutError::Timeout) => {
                    return Err(self.error(&stalled().to_string(), ""));
                }
            }
        }
    }

    fn send(&mut self) {
        if let Some(chunks) = self.chunks.as_ref().filter(|_| !self.lines.is_empty()) {
            let chunk = Arc::new(std::mem::take(&mut self.lines));
            self.unconfirmed.push_back((Instant::now(), chunk.clone()));
            // If the thread has ended, the chunk stays unconfirmed and is rescued.
            let _ = chunks.send(chunk);
        }
    }

    fn confirm(&mut self, result: std::io::Result<()>) {
        if result.is_ok() {
            self.unconfirmed.pop_front();
        }
        self.note(result);
    }

    fn note(&mut self, result: std::io::Result<()>) {
        if let Err(cause) = result {
            let full = if cause.kind() == std::io::ErrorKind::StorageFull {
                "the disk is full: "
            } else {
                ""
            };
            self.failure.get_or_insert(format!("{full}{cause}"));
        }
    }

    /// Returns what to tell the user.
    fn rescue(&self) -> String {
        let name = format!(
            "ripplerig-rescue-{}-{}.log",
            jiff::Timestamp::now().as_second(),
            std::process::id()
        );
        let path = std::env::temp_dir().join(name);
        let save = |mut file: File| {
            file.write_all(b"\n")?;
            self.unconfirmed
                .iter()
                .try_for_each(|(_, chunk)| file.write_all(chunk))
        };
        match File::create_new(&path).and_then(save) {
            Ok(()) => format!(
                "; then append the events that were rescued in {} to the log",
                path.display()
            ),
            Err(cause) => {
                format!(
                    "; the last events could not be rescued in {} either ({cause})",
                    path.display()
                )
            }
        }
    }

    fn result(&self, rescue: &str) -> Result<()> {
        self.failure
            .as_ref()
            .map_or(Ok(()), |cause| Err(self.error(cause, rescue)))
    }

    fn error(&self, cause: &str, rescue: &str) -> Error {
        Error::new(
            format!("cannot write the log: {cause}"),
            format!("free some space or check the disk{rescue}"),
        )
        .in_file(&self.path)
    }
}

fn stalled() -> std::io::Error {
    std::io::Error::other("the disk has stalled")
}

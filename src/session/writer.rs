//! Writes the log from threads of its own, so that a slow disk never holds up the run.
//!
//! Lines stay in memory until the system has taken them. If it never does, they go to a rescue
//! file in the temporary folder. A log that no longer has its name ends the run too, and one that
//! has been deleted is saved again from the open file.

use super::event::Event;
use super::log::{self, Position};
use super::{LockedLog, rescue, witness};
use crate::base::error::{Error, OnFile, Result};
use crate::base::files::{self, Replaces};
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

const WRITE_STALL: Duration = Duration::from_secs(5);
const SYNC_EVERY: Duration = Duration::from_millis(500);
/// Flushing to the medium waits for every other writer on the disk, so it gets longer.
const SYNC_STALL: Duration = Duration::from_secs(20);

/// Whole lines, shared with the writing thread.
type Chunk = Arc<Vec<u8>>;

/// A chunk that the system has not yet taken.
struct Unconfirmed {
    sent: Instant,
    chunk: Chunk,
}

struct Synced {
    result: io::Result<()>,
    /// If the log is no longer where the user expects it.
    displacement: Option<Error>,
}

pub struct LogWriter {
    path: PathBuf,
    session_id: String,
    position: Position,
    lines: Vec<u8>,
    unconfirmed: VecDeque<Unconfirmed>,
    chunks: Option<Sender<Chunk>>,
    written: Receiver<io::Result<()>>,
    synced: Receiver<Synced>,
    last_sync: Instant,
    failure: Option<String>,
    displacement: Option<Error>,
}

impl LogWriter {
    pub fn new(log: LockedLog, path: &Path, position: Position) -> Self {
        let mut lines = Vec::new();
        // A crash may have left half a line.
        if log.file.metadata().is_ok_and(|metadata| metadata.len() > 0) {
            lines.push(b'\n');
        }
        let (chunks, queue) = crossbeam_channel::unbounded();
        let (confirm_write, written) = crossbeam_channel::unbounded();
        let (confirm_sync, synced) = crossbeam_channel::unbounded();
        let (still_writing, writing_ended) = crossbeam_channel::bounded(0);
        let log = Arc::new(log);
        let log_to_write = log.clone();
        std::thread::spawn(move || {
            write_chunks(log_to_write, &queue, &confirm_write);
            drop(still_writing);
        });
        let expected = path.to_owned();
        std::thread::spawn(move || keep_syncing(log, &expected, &writing_ended, &confirm_sync));
        Self {
            path: path.to_owned(),
            session_id: session_id(path),
            position,
            lines,
            unconfirmed: VecDeque::new(),
            chunks: Some(chunks),
            written,
            synced,
            last_sync: Instant::now(),
            failure: None,
            displacement: None,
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
        while let Ok(synced) = self.synced.try_recv() {
            self.note_sync(synced);
        }
        let oldest = self.unconfirmed.front();
        let write_is_late = oldest.is_some_and(|oldest| oldest.sent.elapsed() > WRITE_STALL);
        if write_is_late || self.last_sync.elapsed() > SYNC_STALL {
            self.note(Err(stalled()));
        }
        self.result("")
    }

    /// Waits until everything is on the disk, or else in a rescue file.
    pub fn close(self) -> Result<()> {
        self.close_or(Self::rescue)
    }

    /// An import has nothing to rescue: its tables remain.
    pub fn close_import(self) -> Result<()> {
        self.close_or(|_| ", remove the unfinished session, and import again".to_owned())
    }

    /// `give_up` deals with what could not be written, and returns what to tell the user.
    fn close_or(mut self, give_up: impl Fn(&Self) -> String) -> Result<()> {
        self.send();
        self.chunks = None;
        while !self.unconfirmed.is_empty() {
            match self.written.recv_timeout(WRITE_STALL) {
                Ok(result) => self.confirm(result),
                Err(_) => {
                    self.note(Err(stalled()));
                    return self.result(&give_up(&self));
                }
            }
        }
        loop {
            match self.synced.recv_timeout(SYNC_STALL) {
                Ok(synced) => self.note_sync(synced),
                Err(RecvTimeoutError::Disconnected) => break,
                Err(RecvTimeoutError::Timeout) => {
                    return Err(self.error(&stalled().to_string(), ""));
                }
            }
        }
        self.result("")?;
        let folder = folder_of(&self.path);
        if let Err(error) = witness::write_closing_record(folder, &self.session_id, self.position) {
            say!("warning: the log is whole, but {error}");
        }
        Ok(())
    }

    fn send(&mut self) {
        if let Some(chunks) = &self.chunks
            && !self.lines.is_empty()
        {
            let chunk = Arc::new(std::mem::take(&mut self.lines));
            self.unconfirmed.push_back(Unconfirmed {
                sent: Instant::now(),
                chunk: chunk.clone(),
            });
            // If the thread has ended, the chunk stays unconfirmed and is rescued.
            let _ = chunks.send(chunk);
        }
    }

    fn confirm(&mut self, result: io::Result<()>) {
        if result.is_ok() {
            self.unconfirmed.pop_front();
        }
        self.note(result);
    }

    fn note_sync(&mut self, synced: Synced) {
        self.last_sync = Instant::now();
        self.note(synced.result);
        self.displacement = synced.displacement.or(self.displacement.take());
    }

    /// Keeps the first failure.
    fn note(&mut self, result: io::Result<()>) {
        if let Err(cause) = result {
            let description = match cause.kind() {
                io::ErrorKind::StorageFull => format!("the disk is full: {cause}"),
                _ => cause.to_string(),
            };
            self.failure.get_or_insert(description);
        }
    }

    /// Returns what to tell the user.
    fn rescue(&self) -> String {
        let path = rescue::new_path(&self.session_id);
        let shown = path.display();
        match self.save_unconfirmed(&path) {
            Ok(()) => format!(
                "; the last events are in {shown}, and `run --resume` takes them in (before the \
                computer restarts, copy that file into the session's folder)"
            ),
            Err(cause) => {
                format!("; the last events could not be rescued in {shown} either ({cause})")
            }
        }
    }

    fn save_unconfirmed(&self, path: &Path) -> io::Result<()> {
        let mut file = File::create_new(path)?;
        file.write_all(b"\n")?;
        for unconfirmed in &self.unconfirmed {
            file.write_all(&unconfirmed.chunk)?;
        }
        Ok(())
    }

    fn result(&self, rescue: &str) -> Result<()> {
        match &self.failure {
            Some(cause) => Err(self.error(cause, rescue)),
            None => self.displacement.clone().map_or(Ok(()), Err),
        }
    }

    fn error(&self, cause: &str, rescue: &str) -> Error {
        Error::new(
            format!("cannot write the log: {cause}"),
            format!("free some space or check the disk{rescue}"),
        )
        .in_file(&self.path)
    }
}

fn folder_of(log: &Path) -> &Path {
    log.parent().unwrap_or(Path::new(""))
}

/// From the spare manifest, which is written first, or else from the log.
fn session_id(log: &Path) -> String {
    let in_log = || Some(log::read_manifest(log).ok()??["id"].as_str()?.to_owned());
    witness::owner(folder_of(log))
        .or_else(in_log)
        .unwrap_or_default()
}

/// Ends at the first failure, or when no more chunks can come.
fn write_chunks(log: Arc<LockedLog>, queue: &Receiver<Chunk>, confirm: &Sender<io::Result<()>>) {
    for chunk in queue {
        let result = (&log.file).write_all(&chunk);
        let failed = result.is_err();
        if confirm.send(result).is_err() || failed {
            break;
        }
    }
}

/// Nothing is sent on `writing_ended`: it disconnects when the writing thread ends.
fn keep_syncing(
    log: Arc<LockedLog>,
    path: &Path,
    writing_ended: &Receiver<()>,
    confirm: &Sender<Synced>,
) {
    let was_found = files::is_at(&log.file, path);
    // Some network file systems give a file no identity, so there only its absence shows.
    let is_displaced =
        |log: &LockedLog| !path.exists() || (was_found && !files::is_at(&log.file, path));
    while writing_ended.recv_timeout(SYNC_EVERY) == Err(RecvTimeoutError::Timeout) {
        let _ = confirm.send(Synced {
            result: files::sync_data(&log.file),
            displacement: is_displaced(&log).then(|| moved(path)),
        });
    }
    let synced = Synced {
        result: files::sync_all(&log.file),
        displacement: is_displaced(&log).then(|| save_if_deleted(&log.file, path)),
    };
    // The lock on the log is free by the time that `close` returns.
    drop(log);
    let _ = confirm.send(synced);
}

fn moved(path: &Path) -> Error {
    Error::new(
        "the session's folder or its log was moved, renamed or deleted during the recording",
        "all that was recorded is in the log under its new name; continue it there with `run --resume`",
    )
    .in_file(path)
}

/// The system keeps a deleted file for as long as it is open. Returns what to tell the user.
fn save_if_deleted(mut log: &File, path: &Path) -> Error {
    if has_a_name(log) {
        return moved(path);
    }
    let saved = log.rewind().reading(path).and_then(|()| {
        files::write_by_path(path, Replaces::Nothing, |partial| {
            io::copy(&mut log, &mut File::create(partial)?).map(drop)
        })
    });
    saved.err().unwrap_or_else(|| {
        Error::new(
            "the session's folder or its log was deleted during the recording",
            "the log has been saved again, with every spike; continue it with `run --resume`",
        )
        .in_file(path)
    })
}

#[cfg(unix)]
fn has_a_name(file: &File) -> bool {
    use std::os::unix::fs::MetadataExt;
    file.metadata().is_ok_and(|metadata| metadata.nlink() > 0)
}

/// Windows lets no folder be renamed while a file in it is open.
#[cfg(not(unix))]
fn has_a_name(_: &File) -> bool {
    false
}

fn stalled() -> io::Error {
    io::Error::other("the disk has stalled")
}

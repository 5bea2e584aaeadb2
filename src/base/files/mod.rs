//! The one place that writes output files.
//!
//! - A file takes its name only once it is whole, so a crash leaves the old one or the new.
//! - Every writer says what it may replace, and no file that someone else wrote is lost.
//! - The files of one result change together, in a [`ResultFolder`].

mod folder;
mod names;
mod sync;

pub use folder::{ResultFolder, ResultKind};
pub use names::safe_name;
pub use sync::{sync_all, sync_data};

use super::checksum::crc32;
use super::error::{Error, OnFile, Result};
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

/// Every mark by which we know our own files lies within this much of their start.
const HEAD_BYTES: u64 = 4 << 20;
const BLOCK_BYTES: usize = 1 << 16;
/// A virus scanner or a sync client lets go of a file within this many tries.
const TRIES_WHILE_HELD: u32 = 30;
const BETWEEN_TRIES: Duration = Duration::from_millis(100);

/// What may be lost when a file is written. One with the very same content always may.
#[derive(Clone, Copy)]
pub enum Replaces {
    Nothing,
    /// A file that this function knows for one that ripplerig wrote.
    Ours(fn(&Path) -> bool),
    /// For a file that the user has asked us to edit, or whose name only a session uses.
    Anything,
}

impl Replaces {
    fn allows(self, path: &Path) -> bool {
        let is_vacant = path.symlink_metadata().is_err();
        match self {
            Self::Nothing => is_vacant,
            Self::Ours(is_ours) => is_vacant || is_ours(path),
            Self::Anything => true,
        }
    }

    /// A quick refusal, before slow work whose result would go to `path`.
    pub fn check(self, path: &Path) -> Result<()> {
        self.allows(path)
            .then_some(())
            .ok_or_else(|| not_ours(path))
    }
}

fn not_ours(path: &Path) -> Error {
    Error::new(
        "it would be overwritten, but ripplerig did not write it, or it has been changed since",
        "write to another place, or move this file away",
    )
    .in_file(path)
}

pub fn create_folder(path: &Path) -> Result<()> {
    fs::create_dir_all(path).writing(path)
}

pub fn write(path: &Path, content: impl AsRef<[u8]>, replaces: Replaces) -> Result<()> {
    let mut draft = Draft::new(path, replaces)?;
    draft.append(content)?;
    draft.finish()
}

pub fn write_json(path: &Path, value: &impl serde::Serialize, replaces: Replaces) -> Result<()> {
    let text = serde_json::to_string(value).writing(path)? + "\n";
    write(path, text, replaces)
}

/// For a library that opens its file itself: `fill` is given the path to write to.
pub fn write_by_path<E: std::fmt::Display>(
    path: &Path,
    replaces: Replaces,
    fill: impl FnOnce(&Path) -> std::result::Result<(), E>,
) -> Result<()> {
    let Draft { file, partial, .. } = Draft::new(path, replaces)?;
    drop(file);
    fill(&partial.0).writing(path)?;
    let file = File::options().write(true).open(&partial.0).writing(path)?;
    let draft = Draft {
        file,
        partial,
        path: path.to_owned(),
        replaces,
    };
    draft.finish()
}

/// Whether an open file is still the one that has this name.
pub fn is_at(file: &File, path: &Path) -> bool {
    let open = file.try_clone().and_then(same_file::Handle::from_file);
    matches!((open, same_file::Handle::from_path(path)), (Ok(open), Ok(named)) if open == named)
}

/// The start of a file, to know it by. It is empty if the file cannot be read.
pub fn head(path: &Path) -> Vec<u8> {
    let mut bytes = Vec::new();
    // Opening a named pipe would wait for ever.
    if path.is_file()
        && let Ok(file) = File::open(path)
    {
        let _ = file.take(HEAD_BYTES).read_to_end(&mut bytes);
    }
    bytes
}

pub fn head_as_text(path: &Path) -> String {
    String::from_utf8_lossy(&head(path)).into_owned()
}

/// A file that is written in parts beside its target, and takes the target's name once it is
/// whole. Dropped before that, it leaves nothing.
pub struct Draft {
    // Closed first, since Windows may refuse to remove an open file.
    file: File,
    partial: Partial,
    path: PathBuf,
    replaces: Replaces,
}

/// A file to remove, unless it has been renamed.
struct Partial(PathBuf);

impl Drop for Partial {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

impl Draft {
    pub fn new(path: &Path, replaces: Replaces) -> Result<Self> {
        static DRAFTS: AtomicU64 = AtomicU64::new(0);
        if let Some(folder) = path.parent() {
            create_folder(folder)?;
        }
        loop {
            let number = DRAFTS.fetch_add(1, Relaxed);
            let name = format!(".ripplerig-{}-{number}.partial", std::process::id());
            let partial = path.with_file_name(name);
            match File::create_new(&partial) {
                Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {}
                created => {
                    return Ok(Self {
                        file: created.writing(path)?,
                        partial: Partial(partial),
                        path: path.to_owned(),
                        replaces,
                    });
                }
            }
        }
    }

    pub fn append(&mut self, content: impl AsRef<[u8]>) -> Result<()> {
        self.file.write_all(content.as_ref()).writing(&self.path)
    }

    pub fn finish(self) -> Result<()> {
        sync_all(&self.file).writing(&self.path)?;
        drop(self.file);
        if self.replaces.allows(&self.path) {
            rename(&self.partial.0, &self.path)
        } else if Content::of(&self.path) == Some(Content::read(&self.partial.0)?) {
            Ok(())
        } else {
            Err(not_ours(&self.path))
        }
    }
}

/// Enough of a file to tell whether it has changed.
#[derive(Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
struct Content {
    bytes: u64,
    crc32: u32,
}

impl Content {
    /// `None` for what is not a file that can be read.
    fn of(path: &Path) -> Option<Self> {
        path.is_file().then(|| Self::read(path).ok())?
    }

    fn read(path: &Path) -> Result<Self> {
        let mut file = File::open(path).reading(path)?;
        let mut content = Self { bytes: 0, crc32: 0 };
        let mut block = vec![0; BLOCK_BYTES];
        while let count @ 1.. = file.read(&mut block).reading(path)? {
            content.bytes += count as u64;
            content.crc32 = crc32(content.crc32, &block[..count]);
        }
        Ok(content)
    }
}

fn rename(from: &Path, to: &Path) -> Result<()> {
    once_released(to, || fs::rename(from, to))
}

/// Removes the file, if `replaces` allows it.
pub fn remove(path: &Path, replaces: Replaces) -> Result<()> {
    if !path.exists() || !replaces.allows(path) {
        return Ok(());
    }
    once_released(path, || fs::remove_file(path))
}

/// Windows refuses to replace or remove a file that another program has open.
fn once_released(path: &Path, mut change: impl FnMut() -> io::Result<()>) -> Result<()> {
    const ACCESS_DENIED: i32 = 5;
    const SHARING_VIOLATION: i32 = 32;
    const LOCK_VIOLATION: i32 = 33;
    for _ in 0..TRIES_WHILE_HELD {
        let outcome = change();
        let code = outcome.as_ref().err().and_then(io::Error::raw_os_error);
        if !cfg!(windows)
            || !matches!(
                code,
                Some(ACCESS_DENIED | SHARING_VIOLATION | LOCK_VIOLATION)
            )
        {
            return outcome.writing(path);
        }
        std::thread::sleep(BETWEEN_TRIES);
    }
    Err(Error::new(
        "cannot replace it: another program has it open, such as Excel or OneDrive, or it is \
         read-only",
        "close it there",
    )
    .in_file(path))
}

//! A folder that holds one whole result of a command, beside whatever else the user keeps there.
//!
//! The new files are written into a hidden folder. When all are whole and none would replace a file
//! of the user's, they take the place of the earlier result. A hidden list gives each file that we
//! wrote, with its checksum, and its lock makes a second command wait.

use super::{Content, Replaces, create_folder, not_ours, remove, rename, sync_all};
use crate::base::error::{OnFile, Result};
use serde::{Deserialize, Serialize};
use std::fs::{self, File, TryLockError};
use std::io::{Read, Seek, Write};
use std::path::{Path, PathBuf};

const LIST: &str = ".ripplerig-files";
const STAGING: &str = ".ripplerig-partial";

/// What one command writes. Results of different kinds may share a folder.
pub struct ResultKind {
    pub name: &'static str,
    /// The files that stand for the whole. They go first and come last, so they are never seen
    /// beside part of another result.
    pub leading: &'static [&'static str],
    /// The files of this kind in a folder that the list does not give, known by their content.
    /// The second argument tells whether the list has this kind: early releases kept no list.
    pub unlisted: fn(&Path, bool) -> Vec<String>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Entry {
    kind: String,
    /// From the folder, with `/` between its parts.
    file: String,
    #[serde(flatten)]
    content: Content,
}

pub struct ResultFolder {
    folder: PathBuf,
    kind: &'static ResultKind,
    staging: PathBuf,
    list: File,
    entries: Vec<Entry>,
}

impl ResultFolder {
    /// Waits for any other command that is writing there.
    pub fn open(folder: &Path, kind: &'static ResultKind) -> Result<Self> {
        create_folder(folder)?;
        let mut list = lock_list(folder)?;
        let mut text = Vec::new();
        list.read_to_end(&mut text).reading(&folder.join(LIST))?;
        let lines = text.split(|&byte| byte == b'\n');
        let entries = lines.filter_map(|line| serde_json::from_slice(line).ok());
        let opened = Self {
            folder: folder.to_owned(),
            kind,
            staging: folder.join(STAGING),
            list,
            entries: entries.filter(Entry::stays_inside).collect(),
        };
        // A command that was killed has left it.
        let _ = fs::remove_dir_all(&opened.staging);
        create_folder(&opened.staging)?;
        let unlisted = opened.unlisted();
        for &file in kind.leading {
            if folder.join(file).exists() && !opened.is_ours(file, &unlisted) {
                return Err(not_ours(&folder.join(file)));
            }
        }
        Ok(opened)
    }

    /// Where the new files are to be written.
    pub fn staging(&self) -> &Path {
        &self.staging
    }

    /// Puts the new files in the place of the earlier ones, or changes nothing.
    pub fn finish(mut self) -> Result<()> {
        let mut new = Vec::new();
        self.gather("", &mut new)?;
        let (own, others): (Vec<_>, Vec<_>) =
            (self.entries.iter().cloned()).partition(|entry| entry.kind == self.kind.name);
        let unchanged = own
            .into_iter()
            .filter(|entry| entry.is_unchanged(&self.folder));
        let mut earlier = self.unlisted();
        earlier.extend(unchanged.map(|entry| entry.file));
        for entry in &new {
            let path = self.folder.join(&entry.file);
            let is_free = path.symlink_metadata().is_err()
                || self.is_ours(&entry.file, &earlier)
                || Content::of(&path) == Some(entry.content);
            if !is_free {
                return Err(not_ours(&path));
            }
        }

        // Until the last file has moved, the list gives both results.
        self.write_list(&new)?;
        earlier.sort_by_key(|file| !self.is_leading(file));
        for file in &earlier {
            remove(&self.folder.join(file), Replaces::Anything)?;
        }
        new.sort_by_key(|entry| self.is_leading(&entry.file));
        for entry in &new {
            let path = self.folder.join(&entry.file);
            create_folder(path.parent().unwrap_or(&self.folder))?;
            rename(&self.staging.join(&entry.file), &path)?;
        }
        self.entries = others;
        self.write_list(&new)
    }

    fn is_leading(&self, file: &str) -> bool {
        self.kind.leading.contains(&file)
    }

    fn unlisted(&self) -> Vec<String> {
        let has_kind = self.entries.iter().any(|it| it.kind == self.kind.name);
        (self.kind.unlisted)(&self.folder, has_kind)
    }

    /// The files in `known` are not read again. Where case does not count, an earlier `A` stands in
    /// the way of `a`.
    fn is_ours(&self, file: &str, known: &[String]) -> bool {
        let path = self.folder.join(file);
        let is_it = |name: &str| {
            name.to_lowercase() == file.to_lowercase()
                && same_file::is_same_file(self.folder.join(name), &path).unwrap_or(false)
        };
        let is_listed = |entry: &Entry| is_it(&entry.file) && entry.is_unchanged(&self.folder);
        known.iter().any(|name| is_it(name)) || self.entries.iter().any(is_listed)
    }

    /// Adds the new files whose names start with `prefix`, which is empty or ends in a slash.
    fn gather(&self, prefix: &str, new: &mut Vec<Entry>) -> Result<()> {
        let folder = self.staging.join(prefix);
        for found in fs::read_dir(&folder).reading(&folder)? {
            let found = found.reading(&folder)?;
            let file = format!("{prefix}{}", found.file_name().display());
            if found.path().is_dir() {
                self.gather(&format!("{file}/"), new)?;
            } else {
                new.push(Entry {
                    kind: self.kind.name.to_owned(),
                    content: Content::read(&found.path())?,
                    file,
                });
            }
        }
        Ok(())
    }

    /// It is written in place, since the lock belongs to this very file.
    fn write_list(&mut self, new: &[Entry]) -> Result<()> {
        let path = self.folder.join(LIST);
        let mut text = String::new();
        for entry in self.entries.iter().chain(new) {
            text += &(serde_json::to_string(entry).writing(&path)? + "\n");
        }
        self.list.rewind().writing(&path)?;
        self.list.write_all(text.as_bytes()).writing(&path)?;
        self.list.set_len(text.len() as u64).writing(&path)?;
        sync_all(&self.list).writing(&path)
    }
}

/// A command that wrote nothing leaves nothing.
impl Drop for ResultFolder {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.staging);
        if self.list.metadata().is_ok_and(|list| list.len() == 0) {
            let _ = fs::remove_file(self.folder.join(LIST));
        }
    }
}

impl Entry {
    fn is_unchanged(&self, folder: &Path) -> bool {
        Content::of(&folder.join(&self.file)) == Some(self.content)
    }

    /// A list that came with someone else's folder must not reach outside it.
    fn stays_inside(&self) -> bool {
        let mut parts = Path::new(&self.file).components();
        parts.all(|part| matches!(part, std::path::Component::Normal(_)))
    }
}

fn lock_list(folder: &Path) -> Result<File> {
    let path = folder.join(LIST);
    let mut options = File::options();
    options.read(true).write(true).create(true).truncate(false);
    loop {
        let list = options.open(&path).writing(&path)?;
        // Some network file systems have no locks, which is no reason to write no result.
        let Err(TryLockError::WouldBlock) = list.try_lock() else {
            return Ok(list);
        };
        say!(
            "waiting for another command that is writing to {}",
            folder.display()
        );
        list.lock().writing(&path)?;
        // The other command may have removed it meanwhile.
        if super::is_at(&list, &path) {
            return Ok(list);
        }
    }
}

//! Reading the files that users make, in the forms that their tools save them.

pub mod npy;
pub mod pattern;
pub mod response_file;
pub mod sorting;
mod sound;
pub mod table;
#[cfg(test)]
mod tests;
pub mod text;
pub mod toml_file;
pub mod wav;

use crate::base::error::{Error, OnFile, Result};
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

/// Reads a whole file, refusing one over `limit` bytes.
pub fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let file = File::open(path).reading(path)?;
    let mut bytes = Vec::new();
    let stated = file.metadata().reading(path)?.len();
    if stated <= limit {
        // A pipe or a device states no length.
        file.take(limit + 1).read_to_end(&mut bytes).reading(path)?;
    }
    if stated.max(bytes.len() as u64) > limit {
        let cause = format!("it is larger than the limit of {} MiB", limit >> 20);
        let fix = "check that this is the right file, or split it";
        return Err(Error::new(cause, fix).in_file(path));
    }
    Ok(bytes)
}

/// Resolves a path that was written inside `file`, perhaps with Windows' backslashes.
pub fn beside(file: &Path, written: impl AsRef<Path>) -> PathBuf {
    let folder = file.parent().unwrap_or(Path::new(""));
    let literal = folder.join(&written);
    let portable = folder.join(written.as_ref().to_string_lossy().replace('\\', "/"));
    if !literal.exists() && portable.exists() {
        return portable;
    }
    literal
}

/// The known word that `word` most resembles.
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let likeness = |candidate: &str| strsim::jaro_winkler(&word, &candidate.to_lowercase());
    known
        .into_iter()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

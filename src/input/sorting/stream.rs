//! What every recorder's streams have in common.

use super::spikeglx_bin::Bin;
use super::{edge_table, open_ephys};
use crate::base::error::Result;
use std::path::{Path, PathBuf};

#[derive(Clone, Default)]
pub struct Stream {
    pub identity: Identity,
    /// The folder that holds its samples.
    pub folder: PathBuf,
    /// The name of the file with its samples, where that differs from stream to stream.
    pub file_name: Option<String>,
    pub rate_hz: Option<f64>,
    pub channels: Option<i64>,
    /// An input card or a field-potential band, which is seldom what was sorted.
    pub is_auxiliary: bool,
    pub edge_files: Vec<EdgeFile>,
    pub clues: Clues,
    /// The file that holds its samples, if only a compressed one is there.
    pub compressed: Option<PathBuf>,
    /// The recorder's own count of errors, as `key=value`, unless that is zero.
    pub error_flags: Option<String>,
}

/// What a recorder's file names say of a stream. What they do not say is empty.
#[derive(Clone, Default, PartialEq)]
pub struct Identity {
    pub recording: String,
    pub stream: String,
}

/// Instants on a stream's clock that the other streams have too, at least roughly.
#[derive(Clone, Copy, Default)]
pub struct Clues {
    pub file_start_s: Option<f64>,
    pub acquisition_start_s: Option<f64>,
    /// The stream's time less the recorder's own synchronized time, at the first edge.
    pub synchronized_offset_s: Option<f64>,
}

#[derive(Clone)]
pub enum EdgeFile {
    Ttl(PathBuf),
    Table(PathBuf),
    Bin(Bin),
}

/// The edges on one input, in rising order.
#[derive(Clone, Default)]
pub struct Line {
    pub name: String,
    /// As the recorder numbers its digital inputs.
    pub number: Option<i64>,
    pub rising_s: Vec<f64>,
    /// Empty if the file holds only leading edges.
    pub falling_s: Vec<f64>,
}

impl Identity {
    pub fn could_be(&self, other: &Self) -> bool {
        let agree = |a: &str, b: &str| a.is_empty() || b.is_empty() || a == b;
        agree(&self.stream, &other.stream) && agree(&self.recording, &other.recording)
    }

    pub fn name(&self) -> String {
        match (self.recording.as_str(), self.stream.as_str()) {
            (_, "") => "the sorted stream".to_owned(),
            ("", stream) => stream.to_owned(),
            (recording, stream) => format!("{stream} of {recording}"),
        }
    }
}

impl Stream {
    pub fn name(&self) -> String {
        self.identity.name()
    }

    pub fn lines(&self, rate_hz: f64) -> Result<Vec<Line>> {
        let mut lines = Vec::new();
        for file in &self.edge_files {
            // A probe has one input. If CatGT has listed its edges, its huge file can stay unread.
            let is_listed = !self.is_auxiliary && !lines.is_empty();
            if !(is_listed && matches!(file, EdgeFile::Bin(_))) {
                lines.extend(file.lines(rate_hz)?);
            }
        }
        Ok(lines)
    }
}

impl EdgeFile {
    /// Those that ever rise.
    pub fn lines(&self, rate_hz: f64) -> Result<Vec<Line>> {
        let mut lines = match self {
            Self::Ttl(folder) => open_ephys::read_ttl(folder, rate_hz)?,
            Self::Table(path) => vec![Line {
                name: file_name(path),
                rising_s: edge_table::read(path)?,
                ..Line::default()
            }],
            Self::Bin(bin) => bin.lines(rate_hz)?,
        };
        lines.retain(|line| !line.rising_s.is_empty());
        Ok(lines)
    }

    pub fn path(&self) -> &Path {
        match self {
            Self::Ttl(path) | Self::Table(path) => path,
            Self::Bin(bin) => &bin.path,
        }
    }
}

pub fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().display().to_string()
}

/// What a folder holds, in the order of the names and without hidden files. Looking around is no
/// reason to fail, so a folder that cannot be listed holds nothing.
pub fn entries(folder: &Path) -> Vec<PathBuf> {
    let listed = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let mut paths: Vec<PathBuf> = listed.map(|entry| entry.path()).collect();
    paths.retain(|path| !file_name(path).starts_with('.'));
    paths.sort();
    paths
}

/// The folder itself, and those within it down to `depth` levels.
pub fn folders_within(folder: &Path, depth: usize) -> Vec<PathBuf> {
    let mut folders = vec![folder.to_owned()];
    if depth > 0 {
        for inner in entries(folder).iter().filter(|path| path.is_dir()) {
            folders.extend(folders_within(inner, depth - 1));
        }
    }
    folders
}

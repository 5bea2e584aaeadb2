//! Brings spikes that were sorted afterwards (Kilosort, phy) into a recorded session.
//!
//! A sorting is a log of its own: the session's sound events, with the sorter's spikes and the
//! recorder's sync edges in place of the live ones. It then passes through the same clock fit.

mod coverage;
mod import;
mod merge;
mod search;

use super::log;
use super::{Manifest, Session};
use crate::base::error::{OnFile, Result, bail};
use crate::base::{files, limits};
use crate::input;
use crate::input::sorting::Cluster;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::PathBuf;

const FOLDER: &str = "sortings";

/// What is kept beside a sorting's log. Sortings of format 1 have none.
#[derive(Serialize, Deserialize)]
pub struct Description {
    pub stream: String,
    pub sample_rate_hz: f64,
    /// Where the pulses were found, in words.
    pub sync: String,
    /// By the name of the unit.
    pub clusters: BTreeMap<String, Cluster>,
}

impl Session {
    pub fn sortings(&self) -> Vec<String> {
        let Ok(entries) = std::fs::read_dir(self.folder.join(FOLDER)) else {
            return Vec::new();
        };
        let mut names = Vec::new();
        for entry in entries.flatten() {
            if let Some(file_name) = entry.file_name().to_str()
                && let Some(name) = file_name.strip_suffix(".log")
            {
                names.push(name.to_owned());
            }
        }
        names.sort();
        names
    }

    fn sorting_path(&self, name: &str) -> PathBuf {
        self.folder
            .join(FOLDER)
            .join(files::safe_name(name) + ".log")
    }

    /// The same session, read with the spikes of a sorting.
    pub fn with_sorting(mut self, name: &str) -> Result<Self> {
        self.log = self.sorting_path(name);
        if !self.log.is_file() {
            bail!("the session has no sorting `{name}` (it has: {})", self.sortings().join(", ");
                "add it with `ripplerig import-sorted`");
        }
        let Some(json) = log::read_manifest(&self.log)? else {
            bail!("{} is damaged at its start", self.log.display();
                "import the sorting again under another --name");
        };
        self.manifest.timing = Manifest::parse(json, &self.log)?.timing;
        Ok(self)
    }

    /// Of the sorting that is read; `None` for the live spikes.
    pub fn sorting_name(&self) -> Option<String> {
        let is_sorting = self.log.starts_with(self.folder.join(FOLDER));
        let name = self.log.file_stem().filter(|_| is_sorting)?;
        Some(name.display().to_string())
    }

    pub fn sorting_description(&self) -> Result<Option<Description>> {
        let path = self.log.with_extension("json");
        if self.sorting_name().is_none() || !path.exists() {
            return Ok(None);
        }
        let bytes = input::read_bytes(&path, limits::SMALL_FILE_BYTES)?;
        serde_json::from_slice(&bytes).reading(&path)
    }

    /// By the name of the unit. The live spikes have none.
    pub fn clusters(&self) -> Result<BTreeMap<String, Cluster>> {
        let description = self.sorting_description()?;
        Ok(description.map(|it| it.clusters).unwrap_or_default())
    }
}

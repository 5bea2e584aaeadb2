//! The slow work before a recording, which needs no device.

use super::protocols::ProtocolText;
use crate::analysis::estimate::design::Design;
use crate::base::error::{Locate, Result};
use crate::config::protocol_file;
use crate::engine::playlist::Playlist;
use crate::equalizer::speakers::Speakers;
use crate::record::{Planned, Request};
use serde_json::{Value, json};
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// A protocol that the rig can play and that can be analysed.
#[derive(Clone)]
pub struct Prepared {
    pub playlist: Arc<Playlist>,
    design: Arc<Design>,
    text_to_store: String,
}

impl Prepared {
    /// `path` is the protocol's.
    pub fn new(playlist: Playlist, text_to_store: String, path: &Path) -> Result<Self> {
        Ok(Self {
            design: Design::new(playlist.protocol.clone()).in_file(path)?,
            playlist: Arc::new(playlist),
            text_to_store,
        })
    }

    pub(super) fn of(source: &ProtocolText, speakers: Speakers) -> Result<Self> {
        let protocol = protocol_file::parse(&source.text, &source.path)?;
        let playlist = Playlist::new(Arc::new(protocol), speakers).in_file(&source.path)?;
        Self::new(playlist, source.to_store()?, &source.path)
    }

    pub(super) fn is_for(&self, speakers: &Speakers) -> bool {
        self.playlist.speakers.play_like(speakers)
    }

    pub(super) fn again_for(&self, speakers: &Speakers) -> Result<Self> {
        let playlist = Playlist::new(self.playlist.protocol.clone(), speakers.clone())?;
        Ok(Self {
            playlist: Arc::new(playlist),
            ..self.clone()
        })
    }

    /// Whether it was made from this very text, and from no other file that may have changed.
    pub(super) fn is_of(&self, source: &ProtocolText) -> bool {
        self.text_to_store == source.text && !source.names_files()
    }

    pub fn plan(self, folder: PathBuf, resume: bool) -> Result<Planned> {
        Planned::new(Request {
            playlist: self.playlist,
            protocol_text: self.text_to_store,
            design: self.design,
            folder,
            resume,
        })
    }

    pub(super) fn duration_s(&self) -> f64 {
        let protocol = &self.playlist.protocol;
        protocol.pass_s() * protocol.repetitions as f64
    }

    pub(super) fn headroom_db(&self) -> f64 {
        -self.playlist.peak.0
    }

    pub(super) fn preview(&self) -> Value {
        json!({
            "duration_s": self.duration_s(),
            "trials": self.playlist.protocol.trials(),
            "peak_dbfs": self.playlist.peak.0,
            "headroom_db": self.headroom_db(),
            "warnings": self.playlist.warnings,
        })
    }
}

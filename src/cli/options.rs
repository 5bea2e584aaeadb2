//! Arguments that several commands share.

use crate::base::error::{Locate, Result};
use crate::config::protocol::Protocol;
use crate::config::rig::RigSettings;
use crate::engine::playlist::Playlist;
use crate::equalizer::chain::SpeakerChain;
use crate::monitor;
use crate::session::Session;
use clap::Args;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::sync::Arc;

const WARNINGS_TOLD: usize = 5;

#[derive(Args)]
pub struct Files {
    pub protocol: PathBuf,
    #[arg(long)]
    pub rig: PathBuf,
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
}

/// `path` is the protocol's.
pub fn playlist(protocol: Arc<Protocol>, path: &Path, rig: &RigSettings) -> Result<Playlist> {
    let playlist = Playlist::new(protocol, SpeakerChain::of(rig)?).in_file(path)?;
    for warning in playlist.warnings.iter().take(WARNINGS_TOLD) {
        say!("warning: allowed although {warning}");
    }
    Ok(playlist)
}

#[derive(Args)]
pub struct Stored {
    pub session: PathBuf,
    /// Use the spikes that `import-sorted` added under this name, not the live ones
    #[arg(long, value_name = "NAME")]
    pub sorting: Option<String>,
}

impl Stored {
    pub fn open(&self) -> Result<Session> {
        let session = Session::open(&self.session)?;
        if let Some(name) = &self.sorting {
            return session.with_sorting(name);
        }
        let sortings = session.sortings();
        if !sortings.is_empty() {
            say!(
                "note: these are the live spikes; for sorted ones add --sorting {}",
                sortings.join(" or ")
            );
        }
        Ok(session)
    }
}

#[derive(Args)]
pub struct MonitorOptions {
    /// Port of the live page on 127.0.0.1 [default: a free one]
    #[arg(long, value_name = "N")]
    port: Option<u16>,
    /// Serve no live page
    #[arg(long, conflicts_with = "port")]
    no_monitor: bool,
}

impl MonitorOptions {
    pub fn bind(&self) -> Result<Option<TcpListener>> {
        if self.no_monitor {
            return Ok(None);
        }
        monitor::bind(self.port).map(Some)
    }
}

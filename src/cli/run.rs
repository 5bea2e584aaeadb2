//! `run`.

use super::options::{self, Files, MonitorOptions};
use crate::analysis::estimate::design::Design;
use crate::base::error::{Locate, OnFile, Result};
use crate::config::protocol_file;
use crate::config::rig::RigSettings;
use crate::monitor::Monitor;
use crate::record::live::LiveState;
use crate::record::{Planned, Request};
use crate::report;
use crate::rig::OpenRig;
use crate::session::findings::Findings;
use clap::Args;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// With more units, the results would hold up the next recording, and are left to `analyze`.
const UNITS_IN_LIVE_RESULTS: usize = 16;

#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    pub files: Files,
    /// Continue the session in --out with the trials that it lacks
    #[arg(long)]
    pub resume: bool,
    #[command(flatten)]
    pub monitor: MonitorOptions,
}

pub fn run(arguments: &Run) -> Result<()> {
    let folder = &arguments.files.out;
    let live = record(&arguments.files, arguments.resume, &arguments.monitor)?;
    let ledger = live.status().ledger;
    let path = folder.join("results.json");
    if !live.analysis_failed.load(Relaxed) && ledger.units.len() <= UNITS_IN_LIVE_RESULTS {
        let findings = Findings {
            manifest: &live.manifest,
            ledger: &ledger,
            analysis: &live.analysis(),
        };
        report::write_results(&findings, &path)?;
    } else if path.exists() {
        // It would describe the session as it was before it was resumed.
        std::fs::remove_file(&path).writing(&path)?;
    }
    say!(
        "For the report: ripplerig analyze {} --out {}",
        folder.display(),
        folder.join("report").display()
    );
    Ok(())
}

/// Returns the final state of the live analysis.
pub fn record(files: &Files, resume: bool, monitor: &MonitorOptions) -> Result<Arc<LiveState>> {
    let (protocol, protocol_text) = protocol_file::load(&files.protocol)?;
    let settings = RigSettings::load(&files.rig)?;
    let playlist = options::playlist(Arc::new(protocol), &files.protocol, &settings)?;
    let planned = Planned::new(Request {
        playlist: &playlist,
        protocol_text: &protocol_text,
        design: Design::new(playlist.protocol.clone()).in_file(&files.protocol)?,
        folder: &files.out,
        resume,
    })?;
    let listener = monitor.bind()?;
    let mut rig = OpenRig::open(&settings)?;
    let recording = planned.begin(&rig)?;
    let live = recording.live.clone();
    let _monitor = listener
        .map(|listener| Monitor::start(listener, live.clone()))
        .transpose()?;
    if let Some(priority) = rig.sound.priority() {
        say!("audio: {priority}");
    }
    let recorded = recording.play(&mut rig);
    drop(rig);
    if let Err(error) = recorded.finish() {
        say!(
            "The session so far is in {}; add --resume to continue it.",
            files.out.display()
        );
        return Err(error);
    }
    Ok(live)
}

//! `run`.

use super::options::{self, Files, MonitorOptions};
use crate::base::error::Result;
use crate::config::protocol_file;
use crate::config::rig::RigSettings;
use crate::console::{self, Current, Prepared};
use crate::record::live::LiveState;
use crate::rig::OpenRig;
use clap::Args;
use std::sync::Arc;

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
    console::write_results(&live, folder)?;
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
    let prepared = Prepared::new(playlist, protocol_text, &files.protocol)?;
    let planned = prepared.plan(files.out.clone(), resume)?;
    let listener = monitor.bind()?;
    let mut rig = OpenRig::open(&settings)?;
    let recording = planned.begin(&rig)?;
    let live = recording.live.clone();
    let _monitor = monitor.serve(listener, Current::new(live.clone(), &files.out))?;
    if let Some(priority) = rig.sound.priority() {
        say!("audio: {priority}");
    }
    let recorded = recording.play(&mut rig);
    drop(rig);
    if let Err(error) = recorded.finish() {
        if files.out.exists() {
            say!(
                "The session so far is in {}; add --resume to continue it.",
                files.out.display()
            );
        }
        return Err(error);
    }
    Ok(live)
}

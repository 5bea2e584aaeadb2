//! A recording in progress.
//!
//! One control thread gathers events, logs them, judges trials and cues the next. It never waits
//! for anything else: the disk, the analysis, the terminal and the browser each have their own
//! thread, and any but the disk may fail without ending the recording.

mod analyst;
mod conductor;
pub mod live;
mod order;
pub mod rehearsal;
pub mod replay;
mod rigging;
mod terminal;

use crate::analysis::Analysis;
use crate::analysis::design::Design;
use crate::config::rig::Rig;
use crate::engine::playlist::Playlist;
use crate::error::{Locate, Result, bail};
use crate::monitor::{Monitor, MonitorOptions};
use crate::session::event::Event;
use crate::session::log::Position;
use crate::session::writer::LogWriter;
use crate::session::{Manifest, Session, Setup};
use crate::stimulus::{Protocol, Sound};
use conductor::Conductor;
use live::Live;
use rigging::Devices;
use std::path::Path;
use std::sync::Arc;

pub struct Request<'a> {
    pub playlist: &'a Playlist,
    pub protocol_text: &'a str,
    pub design: Arc<Design>,
    pub rig: &'a Rig,
    pub folder: &'a Path,
    pub resume: bool,
    pub monitor: &'a MonitorOptions,
}

/// Returns the final state of the live analysis.
pub fn record(request: &Request) -> Result<Arc<Live>> {
    let stored = if request.resume {
        Some(open_to_resume(request)?)
    } else {
        Session::check_vacant(request.folder).map(|()| None)?
    };
    let listener = request.monitor.bind()?;
    let mut analysis = Analysis::new(request.design.clone());
    // Before the devices open, so that nothing piles up in them while a long log is read.
    let resumed = stored.as_ref().map(|(session, _)| {
        let mut timeline = session.timeline();
        session
            .replay(&mut timeline, |outcome| outcome.apply_to(&mut analysis))
            .map(|position| (timeline, position))
    });
    let resumed = resumed.transpose()?;
    let devices = Devices::open(request.rig)?;
    let manifest = describe(request, &devices)?;
    let (session, file) = match stored {
        Some((session, file)) => check_same_rig(&session.manifest, &manifest)
            .in_file(&request.rig.path)
            .map(|()| (session, file))?,
        None => {
            let mut copies = vec![("protocol.toml", request.protocol_text), ("rig.toml", &request.rig.text)];
            copies.extend(
                request
                    .playlist
                    .chain
                    .calibration
                    .iter()
                    .map(|(_, text)| ("calibration.toml", text.as_str())),
            );
            Session::create(request.folder, manifest, &copies)?
        }
    };
    let (timeline, position) = resumed.unwrap_or_else(|| (session.timeline(), Position::default()));
    let mut log = LogWriter::new(file, session.log_path(), position);
    if position.is_at_start() {
        log.append(&Event::Manifest(Box::new(session.manifest.clone())));
    }
    let (live, commands) = Live::new(session.manifest.clone(), analysis, timeline.ledger.clone(), true);
    let _monitor = listener.map(|listener| Monitor::start(listener, live.clone())).transpose()?;
    let display = terminal::Display::start(live.clone());
    let analyst = analyst::Analyst::start(live.clone());
    let conducted = Conductor::new(request, &live, &analyst, commands, timeline, log).conduct(devices);
    analyst.finish();
    display.finish();
    if conducted.is_err() {
        say!("The session so far is in {}; add --resume to continue it.", request.folder.display());
    }
    conducted.map(|()| live)
}

fn open_to_resume(request: &Request) -> Result<(Session, std::fs::File)> {
    let session = Session::open(request.folder)?;
    let file = session.reopen_log()?;
    // The last bits of a computed scale may differ between computers.
    let as_stored = |protocol: &Protocol| {
        let mut protocol = protocol.clone();
        for stimulus in &mut protocol.stimuli {
            if let Sound::Ripples(sum) = &mut stimulus.sound {
                sum.scale = f64::from(sum.scale as f32);
            }
        }
        serde_json::to_value(protocol).ok()
    };
    if session.manifest.setup.is_none()
        || as_stored(&session.manifest.protocol) != as_stored(&request.playlist.protocol)
    {
        bail!("{} was imported, or recorded with another protocol", request.folder.display();
            "resume with the protocol that it was recorded with (a copy is in its inputs folder), or choose another --out folder");
    }
    Ok((session, file))
}

fn describe(request: &Request, devices: &Devices) -> Result<Manifest> {
    let (chain, output) = (&request.playlist.chain, devices.output.description());
    if let Some(((calibration, _), path)) = chain.calibration.as_ref().zip(request.rig.calibration_path()) {
        calibration.check_fits(&request.rig.audio, Some(&output.id)).in_file(&path)?;
    }
    let setup = Setup {
        output: output.clone(),
        rig: serde_json::to_value(request.rig).unwrap_or_default(),
        calibration: chain
            .calibration
            .as_ref()
            .and_then(|(calibration, _)| serde_json::to_value(calibration).ok()),
        full_scale_db_spl: chain.full_scale.0,
        headroom_db: -request.playlist.peak.0,
        warnings: request.playlist.warnings.clone(),
    };
    Manifest::new(
        (*request.playlist.protocol).clone(),
        devices.timing(request.rig, chain.delay_s()),
        Some(setup),
    )
}

/// The ports may have changed, but nothing that bears on level or timing.
fn check_same_rig(stored: &Manifest, now: &Manifest) -> Result<()> {
    let level = |manifest: &Manifest| {
        manifest.setup.as_ref().map(|setup| (setup.full_scale_db_spl, setup.calibration.clone()))
    };
    if stored.timing != now.timing || level(stored) != level(now) {
        bail!("its level, calibration, sample rate, sync or kind of spike source differs from the session's";
            "resume with the rig that the session was recorded with (a copy is in its inputs folder), or start a new session");
    }
    Ok(())
}

//! The commands that take a rig.

use super::arguments::{Calibrate, Check, Files, Run};
use crate::analysis::design::Design;
use crate::calibration::chain::{Chain, describe_notches};
use crate::calibration::file::{Calibration, plot_path};
use crate::calibration::procedure::{self, Procedure};
use crate::calibration::response_file::ResponseFile;
use crate::config::profile::Profile;
use crate::config::protocol;
use crate::config::rig::Rig;
use crate::engine::devices::{self, Direction};
use crate::engine::playlist::Playlist;
use crate::error::{Locate, OnFile, Result, bail, within};
use crate::input::wav::Clip;
use crate::monitor::MonitorOptions;
use crate::report::{self, Findings, number};
use crate::run::live::{Live, minutes};
use crate::run::{self, Request, rehearsal};
use crate::{files, stimulus::Protocol};
use serde_json::{Value, json};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// With more units, the results would hold up the next recording, and are left to `analyze`.
const UNITS_IN_LIVE_RESULTS: usize = 16;

pub fn devices() -> Result<()> {
    tell!("Sound cards (device = \"…\"):");
    for card in devices::cards() {
        let directions = [("out", Direction::Output), ("in", Direction::Input)];
        let offers: String = directions
            .iter()
            .filter_map(|(name, direction)| Some(format!("; {name}: {}", card.describe(*direction)?)))
            .collect();
        tell!(
            "  {}\n      {}{}",
            card.id,
            card.name,
            if offers.is_empty() { "; busy or unavailable" } else { &offers }
        );
    }
    tell!("  {}\n      the simulated rig\nSerial ports (port = \"…\"):", crate::simulation::DEVICE);
    let ports = serialport::available_ports().unwrap_or_else(|cause| {
        say!("warning: the serial ports cannot be listed: {cause}");
        Vec::new()
    });
    for port in &ports {
        match &port.port_type {
            serialport::SerialPortType::UsbPort(usb) => {
                tell!("  {}\n      {}", port.port_name, usb.product.as_deref().unwrap_or("USB"))
            }
            _ => tell!("  {}", port.port_name),
        }
    }
    if ports.is_empty() {
        tell!("  none");
    }
    Ok(())
}

fn prepare(protocol: Arc<Protocol>, path: &Path, rig: &Rig) -> Result<Playlist> {
    let playlist = Playlist::new(protocol, Chain::of(rig)?).in_file(path)?;
    playlist.warnings.iter().take(5).for_each(|warning| say!("warning: allowed although {warning}"));
    Ok(playlist)
}

pub fn check(arguments: &Check) -> Result<()> {
    let rig = arguments.rig.as_deref().map(Rig::load).transpose()?;
    let (mut found, mut lines) = (json!({}), Vec::new());
    if let Some(path) = &arguments.protocol {
        let protocol = Arc::new(protocol::load(path)?.0);
        let playlist = rig.as_ref().map(|rig| prepare(protocol.clone(), path, rig)).transpose()?;
        let ripples = Design::new(protocol.clone()).in_file(path)?.measured.points.len();
        let (stimuli, trials, duration_s) =
            (protocol.stimuli.len(), protocol.trials(), protocol.pass_s() * protocol.repetitions as f64);
        found["protocol"] =
            json!({"stimuli": stimuli, "trials": trials, "ripples": ripples, "duration_s": duration_s});
        lines.push(format!(
            "{stimuli} stimuli, {trials} trials, {ripples} ripples measured\nduration {} ({duration_s:.1} s)",
            minutes(duration_s)
        ));
        if let Some(Playlist { peak, chain, .. }) = &playlist {
            found["level"] =
                json!({"peak_dbfs": peak, "headroom_db": -peak.0, "delay_ms": chain.delay_s() * 1e3});
            lines.push(format!(
                "peak level {:.1} dBFS, headroom {:.1} dB, ceiling {} dB SPL",
                peak.0, -peak.0, chain.ceiling.0
            ));
        } else {
            lines.push("add --rig to check the peak level and headroom".into());
        }
    } else if let Some(rig) = rig.as_ref().filter(|_| !arguments.live && arguments.profile.is_none()) {
        let chain = Chain::of(rig)?;
        found["level"] = json!({"full_scale_db_spl": chain.full_scale, "delay_ms": chain.delay_s() * 1e3});
        lines.push(format!(
            "the rig is valid: full scale is {} dB SPL, the ceiling {} dB SPL",
            chain.full_scale.0, chain.ceiling.0
        ));
    }
    if let Some(path) = &arguments.profile {
        let profile = Profile::load(path)?;
        lines.push("the profile is valid".into());
        found["microphone"] = describe_response(&ResponseFile::default());
        for (name, response) in
            [("microphone", profile.microphone_response()?), ("speaker", profile.speaker_response()?)]
        {
            if let Some(response) = response {
                let rows = &response.rows;
                lines.push(format!(
                    "{name} response: {} rows from {} to {} Hz",
                    rows.len(),
                    rows[0].0,
                    rows[rows.len() - 1].0
                ));
                found[name] = describe_response(&response);
            }
        }
    }
    if arguments.json {
        tell!("{found}");
    } else {
        lines.iter().for_each(|line| tell!("{line}"));
    }
    rig.filter(|_| arguments.live).map_or(Ok(()), |rig| {
        rehearsal::rehearse(&rig, within("--seconds", arguments.seconds, 2.0..=86_400.0)?)
    })
}

fn describe_response(response: &ResponseFile) -> Value {
    let (frequency_hz, gain_db): (Vec<f64>, Vec<f64>) = response.rows.iter().copied().unzip();
    json!({"frequency_hz": frequency_hz, "gain_db": gain_db, "stated_sensitivity": response.sensitivities})
}

pub fn calibrate(arguments: &Calibrate) -> Result<()> {
    let (profile, rig) = (Profile::load(&arguments.profile)?, Rig::load(&arguments.rig)?);
    let Some(path) = arguments.out.clone().or(rig.calibration_path()) else {
        bail!("the rig names no calibration to verify"; "give its file with --out");
    };
    if arguments.verify { verify(&profile, &rig, &path) } else { calibrate_into(&profile, &rig, &path) }
}

pub fn calibrate_into(profile: &Profile, rig: &Rig, path: &Path) -> Result<()> {
    let calibration = procedure::calibrate(profile, rig)?;
    let svg = report::calibration_figure::draw(&calibration);
    if let Some(kept) =
        calibration.save(path, &[("png", report::to_png(&svg).writing(path)?), ("svg", svg.into_bytes())])?
    {
        say!("the previous calibration is kept as {}", kept.display());
    }
    let figures = &calibration.figures;
    say!(
        "full scale {} dB SPL; delay to the ear {} ms ({})",
        calibration.reference_db_spl.0,
        calibration.ear_delay_ms,
        calibration.ear_delay_source
    );
    if let Some(error_db) = figures.worst_tone_error_db {
        let [noise, distortion] = [figures.noise_floor_db_spl, figures.worst_distortion_percent]
            .map(|value| number(value.unwrap_or(f64::NAN)));
        let tones = calibration.tables.tone_errors.len();
        say!(
            "each of {tones} tones is within {error_db} dB; noise floor {noise} dB SPL; distortion up to {distortion}%"
        );
    }
    if !figures.notches_hz.is_empty() {
        say!(
            "warning: notches too deep to fill with {} dB of boost: {}",
            calibration.max_boost_db,
            describe_notches(&figures.notches_hz)
        );
    }
    say!("wrote {} and {}", path.display(), plot_path(path, "png").display());
    Ok(())
}

fn verify(profile: &Profile, rig: &Rig, path: &Path) -> Result<()> {
    let (calibration, _) = Calibration::load(path)?;
    calibration.check_fits(&rig.audio, None).in_file(path)?;
    let errors = Procedure::open(profile, rig, calibration.microphone_full_scale_db_spl)?
        .verify(&calibration)
        .in_file(path)?;
    let ([frequency_hz, error_db], tolerance_db) = (procedure::worst(&errors), profile.measure.tolerance_db);
    if error_db.abs() > tolerance_db {
        bail!("{} has drifted: the tone at {frequency_hz} Hz is {error_db:+.2} dB off, more than tolerance_db = {tolerance_db}", path.display();
            "check the earphone's seal, the microphone and the amplifier's gain; then calibrate again");
    }
    say!("{} holds: each of {} tones is within {:.2} dB", path.display(), errors.len(), error_db.abs());
    Ok(())
}

pub fn render(files: &Files) -> Result<()> {
    let playlist =
        prepare(Arc::new(protocol::load(&files.protocol)?.0), &files.protocol, &Rig::load(&files.rig)?)?;
    for (index, stimulus) in playlist.protocol.stimuli.iter().enumerate() {
        let path = files.out.join(files::safe_name(&stimulus.name) + ".wav");
        let clip = Clip { rate_hz: playlist.chain.rate_hz, samples: playlist.voice(index).render() };
        files::write(&path, clip.to_wav().writing(&path)?)?;
    }
    let (count, delay_ms) = (playlist.protocol.stimuli.len(), playlist.chain.equalizer_delay_s * 1e3);
    say!(
        "wrote {count} files to {}; each sound starts {} ms into its file",
        files.out.display(),
        number(delay_ms)
    );
    Ok(())
}

pub fn record(files: &Files, resume: bool, monitor: &MonitorOptions) -> Result<Arc<Live>> {
    let ((protocol, protocol_text), rig) = (protocol::load(&files.protocol)?, Rig::load(&files.rig)?);
    let playlist = prepare(Arc::new(protocol), &files.protocol, &rig)?;
    let design = Design::new(playlist.protocol.clone()).in_file(&files.protocol)?;
    run::record(&Request {
        playlist: &playlist,
        protocol_text: &protocol_text,
        design,
        rig: &rig,
        folder: &files.out,
        resume,
        monitor,
    })
}

pub fn run(arguments: &Run) -> Result<()> {
    let folder = &arguments.files.out;
    let live = record(&arguments.files, arguments.resume, &arguments.monitor)?;
    let (ledger, path) = (live.status().ledger, folder.join("results.json"));
    if !live.analysis_failed.load(Relaxed) && ledger.units.len() <= UNITS_IN_LIVE_RESULTS {
        Findings { manifest: &live.manifest, ledger: &ledger, analysis: &live.analysis() }
            .write_results(&path)?;
    } else if path.exists() {
        // It would describe the session as it was before it was resumed.
        std::fs::remove_file(&path).writing(&path)?;
    }
    say!("For the report: ripplerig analyze {} --out {}", folder.display(), folder.join("report").display());
    Ok(())
}

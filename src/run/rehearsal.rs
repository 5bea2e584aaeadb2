//! `check --live`: a few seconds of sync pulses, with no stimulus, to prove the wiring.

use super::rigging::Devices;
use crate::clock::ClockKind;
use crate::config::rig::Rig;
use crate::error::{Result, bail};
use crate::math::fit_line;
use crate::report::number;
use crate::session::event::Event;
use crate::session::ledger::Health;
use crate::session::timeline::Timeline;
use std::sync::atomic::Ordering::Relaxed;

/// Time for an Arduino to boot, and for the streams to settle. Faults within it do not count.
const WARM_UP_S: f64 = 2.5;
const LAST_PULSE_S: f64 = 0.5;

/// Prints what it finds, and fails if a session would suffer.
pub fn rehearse(rig: &Rig, seconds: f64) -> Result<()> {
    let devices = Devices::open(rig)?;
    let timing = devices.timing(rig, 0.0);
    let mut timeline = Timeline::without_trials(timing.clone());
    let mut rigging = devices.start(rig)?;
    let (mut buffers, mut audio_s, mut warm_up) = (Vec::new(), 0.0, Health::default());
    while audio_s < WARM_UP_S + seconds + LAST_PULSE_S {
        let (events, devices) = rigging.step();
        for event in &events {
            if let Event::Clock { frame, leaves, .. } = event {
                audio_s = frame.seconds(timing.rate_hz);
                buffers.extend((audio_s > 1.0).then_some((leaves.0, frame.0 as f64)));
            }
            timeline.feed(event);
        }
        devices?;
        if audio_s < WARM_UP_S {
            warm_up = timeline.ledger.health.clone();
        }
        rigging.controller.shared.end_pulses.store(audio_s > WARM_UP_S + seconds, Relaxed);
    }
    let (ledger, output) = (&timeline.ledger, rigging.output());
    let health = &ledger.health;
    let (xruns, lost_lines) = (health.xruns - warm_up.xruns, health.lost_lines - warm_up.lost_lines);
    let optional = |value: Option<f64>| number(value.unwrap_or(f64::NAN));
    tell!(
        "sound card   {} ({}), {} channels of {}",
        output.id,
        output.name,
        output.channels,
        output.sample_format
    );
    tell!("sample rate  {} Hz asked, {:.0} Hz by the computer's clock", timing.rate_hz, fit_line(&buffers).1);
    tell!("buffer       {} frames", rigging.controller.buffer_frames());
    tell!("xruns        {xruns}");
    tell!(
        "sync pulses  {} sent, {} seen, {} matched",
        health.pulses_sent,
        health.pulses_seen,
        health.pulses_matched
    );
    tell!("drift        {} ppm", optional(health.drift_ppm));
    tell!("jitter       {} µs", optional(health.sync_residual_us));
    tell!("lost lines   {lost_lines}");
    for unit in ledger.unit_order().into_iter().map(|id| &ledger.units[id]) {
        tell!("unit {:<7} {} spikes/s", unit.name, number(unit.spikes as f64 / audio_s));
    }
    ledger.warnings.iter().for_each(|warning| say!("warning: {warning}"));
    if ledger.units.is_empty() {
        say!("warning: no spikes came; if some should have, check {}", rigging.spike_wiring());
    }
    let (sent, matched) =
        (health.pulses_sent - warm_up.pulses_sent, health.pulses_matched - warm_up.pulses_matched);
    if timing.kind == ClockKind::Host {
        say!(
            "warning: no sync pulses are heard, so live latencies will be uncertain by tens of milliseconds"
        );
    } else if matched * 10 < sent * 9 {
        return Err(rigging.diagnose(health));
    }
    if xruns > 0 {
        bail!("the sound card had {xruns} xruns"; "raise buffer_frames, and close other programs");
    }
    if lost_lines + health.disconnections > 0 {
        bail!("the spike source lost lines or was disconnected"; "check its cable and its baud rate");
    }
    Ok(())
}

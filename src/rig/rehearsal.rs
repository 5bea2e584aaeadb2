//! `check --live`: a few seconds of sync pulses, with no stimulus, to prove the wiring.

use super::OpenRig;
use crate::base::error::{Result, bail};
use crate::base::math::fit_line;
use crate::base::text::number;
use crate::clock::ClockKind;
use crate::session::event::Event;
use crate::session::ledger::Health;

/// Time for an Arduino to boot, and for the streams to settle. Faults within it do not count.
const WARM_UP_S: f64 = 2.5;
const TIMESTAMPS_SETTLE_S: f64 = 1.0;
const LAST_PULSE_S: f64 = 0.5;

/// What was heard besides the rig's own accounts.
struct Rehearsal {
    after_warm_up: Health,
    duration_s: f64,
    /// By the computer's clock.
    true_rate_hz: f64,
}

/// Prints what it finds, and fails if a session would suffer.
pub fn rehearse(rig: &mut OpenRig, seconds: f64) -> Result<()> {
    let rehearsal = Rehearsal::listen(rig, seconds)?;
    rehearsal.print(rig);
    rehearsal.judge(rig)
}

impl Rehearsal {
    fn listen(rig: &mut OpenRig, seconds: f64) -> Result<Self> {
        let mut frames_by_host_time = Vec::new();
        let mut after_warm_up = Health::default();
        while rig.ledger().elapsed.0 < WARM_UP_S + seconds + LAST_PULSE_S {
            let step = rig.step();
            step.devices?;
            let elapsed_s = rig.ledger().elapsed.0;
            for event in step.events {
                if let Event::Clock { frame, leaves, .. } = event
                    && elapsed_s > TIMESTAMPS_SETTLE_S
                {
                    frames_by_host_time.push((leaves.0, frame.0 as f64));
                }
            }
            if elapsed_s < WARM_UP_S {
                after_warm_up = rig.ledger().health.clone();
            }
            rig.sound.hold_pulses(elapsed_s > WARM_UP_S + seconds);
        }
        Ok(Self {
            after_warm_up,
            duration_s: rig.ledger().elapsed.0,
            true_rate_hz: fit_line(&frames_by_host_time).slope,
        })
    }

    fn print(&self, rig: &OpenRig) {
        let ledger = rig.ledger();
        let health = &ledger.health;
        let card = rig.sound.description();
        tell!(
            "sound card   {} ({}), {} channels of {}",
            card.id,
            card.name,
            card.channels,
            card.sample_format
        );
        tell!(
            "sample rate  {} Hz asked, {:.0} Hz by the computer's clock",
            rig.timing.rate_hz,
            self.true_rate_hz
        );
        tell!("buffer       {} frames", rig.sound.buffer_frames());
        tell!("xruns        {}", health.xruns - self.after_warm_up.xruns);
        tell!(
            "sync pulses  {} sent, {} seen, {} matched",
            health.pulses_sent,
            health.pulses_seen,
            health.pulses_matched
        );
        tell!(
            "drift        {} ppm",
            number(health.drift_ppm.unwrap_or(f64::NAN))
        );
        tell!(
            "jitter       {} µs",
            number(health.sync_residual_us.unwrap_or(f64::NAN))
        );
        tell!(
            "lost lines   {}",
            health.lost_lines - self.after_warm_up.lost_lines
        );
        for id in ledger.unit_order() {
            let unit = &ledger.units[id];
            tell!(
                "unit {:<7} {} spikes/s",
                unit.name,
                number(unit.spikes as f64 / self.duration_s)
            );
        }
        for warning in &ledger.warnings {
            say!("warning: {warning}");
        }
        if ledger.units.is_empty() {
            say!(
                "warning: no spikes came; if some should have, check {}",
                rig.source.wiring().spikes
            );
        }
        if rig.timing.kind == ClockKind::Host {
            say!(
                "warning: no sync pulses are heard, so live latencies will be uncertain by tens of milliseconds"
            );
        }
    }

    fn judge(&self, rig: &OpenRig) -> Result<()> {
        let health = &rig.ledger().health;
        let earlier = &self.after_warm_up;
        let sent = health.pulses_sent - earlier.pulses_sent;
        let matched = health.pulses_matched - earlier.pulses_matched;
        if rig.timing.kind != ClockKind::Host && matched * 10 < sent * 9 {
            return Err(rig.why_no_sync());
        }
        let xruns = health.xruns - earlier.xruns;
        if xruns > 0 {
            bail!("the sound card had {xruns} xruns"; "raise buffer_frames, and close other programs");
        }
        if health.lost_lines > earlier.lost_lines || health.disconnections > 0 {
            bail!("the spike source lost lines or was disconnected"; "check its cable and its baud rate");
        }
        Ok(())
    }
}

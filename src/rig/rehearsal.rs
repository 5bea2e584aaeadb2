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
/// The warm-up goes on until the clock locks, or until three probing pulses and a burst have
/// failed.
const LONGEST_WARM_UP_S: f64 = 9.0;
const TIMESTAMPS_SETTLE_S: f64 = 1.0;
const RELOCK_S: f64 = 5.0;
const LAST_PULSE_S: f64 = 0.8;

/// What was heard besides the rig's own accounts.
#[derive(Default)]
struct Rehearsal {
    after_warm_up: Health,
    /// The points of frames played against the computer's clock.
    frames_by_host_time: Vec<(f64, f64)>,
}

/// Prints what it finds, and fails if a session would suffer.
pub fn rehearse(rig: &mut OpenRig, seconds: f64) -> Result<()> {
    let rehearsal = Rehearsal::listen(rig, seconds)?;
    rehearsal.print(rig);
    rehearsal.judge(rig)
}

impl Rehearsal {
    fn listen(rig: &mut OpenRig, seconds: f64) -> Result<Self> {
        let mut rehearsal = Self::default();
        rehearsal.listen_for(rig, WARM_UP_S)?;
        rehearsal.listen_while(rig, |rig| {
            !rig.ledger().health.ready && rig.ledger().elapsed.0 < LONGEST_WARM_UP_S
        })?;
        rehearsal.after_warm_up = rig.ledger().health.clone();
        if rig.ledger().health.ready {
            rehearsal.listen_for(rig, seconds)?;
            rehearsal.listen_while(rig, |rig| !rig.timeline.has_checked_rate())?;
            rehearsal.await_explanation(rig)?;
            rig.holds_pulses = true;
            rehearsal.listen_for(rig, LAST_PULSE_S)?;
        }
        Ok(rehearsal)
    }

    /// Pulses that do not match show a slip only once the clock has locked again.
    fn await_explanation(&mut self, rig: &mut OpenRig) -> Result<()> {
        let earlier = self.after_warm_up.clone();
        let deadline = rig.ledger().elapsed + RELOCK_S;
        self.listen_while(rig, |rig| {
            let ledger = rig.ledger();
            ledger.health.pulses_missed > earlier.pulses_missed && ledger.elapsed < deadline
        })
    }

    fn listen_for(&mut self, rig: &mut OpenRig, seconds: f64) -> Result<()> {
        let end = rig.ledger().elapsed + seconds;
        self.listen_while(rig, |rig| rig.ledger().elapsed < end)
    }

    /// A fault of the bench ends it early.
    fn listen_while(
        &mut self,
        rig: &mut OpenRig,
        goes_on: impl Fn(&OpenRig) -> bool,
    ) -> Result<()> {
        while goes_on(rig) && rig.ledger().bench_fault.is_none() {
            let step = rig.step();
            step.devices?;
            for event in step.events {
                if let Event::Clock { frame, leaves, .. } = event
                    && rig.ledger().elapsed.0 > TIMESTAMPS_SETTLE_S
                {
                    self.frames_by_host_time.push((leaves.0, frame.0 as f64));
                }
            }
        }
        Ok(())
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
            fit_line(&self.frames_by_host_time).slope
        );
        tell!(
            "priority     {}",
            rig.sound.priority().unwrap_or("not asked for")
        );
        tell!("buffer       {} frames", rig.sound.buffer_frames());
        tell!("xruns        {}", health.xruns - self.after_warm_up.xruns);
        tell!("slips        {}", health.slips - self.after_warm_up.slips);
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
                number(unit.spikes as f64 / ledger.elapsed.0)
            );
        }
        for warning in ledger.warnings.texts() {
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
                "warning: no sync pulses are heard, so live latencies will be uncertain by tens \
                 of milliseconds"
            );
        }
    }

    fn judge(&self, rig: &OpenRig) -> Result<()> {
        let health = &rig.ledger().health;
        let earlier = &self.after_warm_up;
        if rig.ledger().bench_fault.is_some()
            || (rig.timing.kind != ClockKind::Host && !earlier.ready)
        {
            return Err(rig.why_no_sync());
        }
        let xruns = health.xruns - earlier.xruns;
        if xruns > 0 {
            bail!("the sound card had {xruns} xruns";
                "raise buffer_frames, and close other programs");
        }
        if health.slips > earlier.slips {
            bail!("the sound card or the spike clock slipped, and no xrun was reported";
                "raise buffer_frames, bypass any sound server, and check the timestamper's power");
        }
        if health.lost_lines > earlier.lost_lines || health.disconnections > 0 {
            bail!("the spike source lost lines or was disconnected";
                "check its cable and its baud rate");
        }
        if health.heartbeats_missed > earlier.heartbeats_missed || rig.timeline.has_source_hung() {
            bail!("heartbeats are missing, so the spike line was dead for a while";
                "check {}", rig.source.wiring().link);
        }
        if health.pulses_missed > earlier.pulses_missed {
            return Err(rig.why_no_sync());
        }
        if health.sync_crosstalk {
            bail!("crosstalk: the sync pulses show up as spikes";
                "move the sync cable away from the spike line, or lower sync_level_dbfs");
        }
        if let Some(reason) = &health.last_loss
            && health.losses > earlier.losses
        {
            bail!("spikes may be lost: {reason}"; "check {}", rig.source.wiring().spikes);
        }
        Ok(())
    }
}

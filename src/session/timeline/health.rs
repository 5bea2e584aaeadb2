//! Keeps the ledger's picture of the bench up to date, and puts its faults into words.

use super::crosstalk::SURROUNDINGS_S;
use super::{Route, Timeline};
use crate::base::error::Error;
use crate::clock::ClockKind;
use crate::clock::misfit::Misfit;
use crate::session::warning::Warning;

/// From a pulse's leaving the card to its line's arrival, at the most.
const PULSE_RETURNS_S: f64 = 0.25;
/// Lines may be this late on top of two missing heartbeats before the run waits.
const LINE_DELAY_S: f64 = 0.5;

pub const RATE_STRAYED: &str = "the sound card has strayed from its sample rate: the computer is \
    overloaded, or the card's clock was changed";
pub const HEARTBEATS_MISSING: &str =
    "spikes may be lost: heartbeats are missing, so the line was dead";

impl Timeline {
    pub(super) fn update_health(&mut self) {
        self.update_counts();
        self.update_precision();
        self.ledger.health.ready = self.is_ready();
    }

    /// Whether a stall of the card can be seen only against the computer's clock.
    pub(super) fn shares_the_cards_stalls(&self) -> bool {
        self.route == Route::SoundCard
    }

    /// A fault, once found, stays for the rest of the run.
    pub(super) fn look_for_bench_fault(&mut self) {
        if self.ledger.bench_fault.is_none()
            && self.timing.kind != ClockKind::Imported
            && let Some(fault) = self.bench_fault()
        {
            self.ledger.warn(Warning::Failure(fault.cause.clone()));
            self.ledger.bench_fault = Some(fault);
        }
    }

    /// Not for a session's timeline, whose verdicts depend on the events alone.
    pub fn forget_mended_fault(&mut self) {
        if self.ledger.bench_fault.is_some() && self.run.pulses.is_locked(self.run.now) {
            self.ledger.bench_fault = self.bench_fault();
        }
    }

    pub(super) fn look_for_crosstalk(&mut self) {
        let run = &mut self.run;
        while let Some(pulse) = run.pulses.returned(run.crosstalk.pulses_examined)
            && run.newest_mark > pulse.start + SURROUNDINGS_S
        {
            for unit in run
                .crosstalk
                .examine(&pulse, &run.spikes, self.ledger.units.len())
            {
                self.ledger.health.sync_crosstalk = true;
                let unit = &mut self.ledger.units[unit as usize];
                unit.has_sync_leak = true;
                let unit = unit.name.clone();
                self.ledger.warn(Warning::SyncLeak { unit });
            }
        }
    }

    fn bench_fault(&self) -> Option<Error> {
        if let Some(offset_s) = self.run.two_clocks.offset_s() {
            return Some(different_clocks(offset_s));
        }
        if let Some(ratio) = self.run.card.wrong_rate_ratio {
            // A card that ran right may do so again, and the unit is worth the wait.
            let never_ran_right = !self.run.card.has_kept_its_rate;
            return never_ran_right.then(|| wrong_sample_rate(self.timing.rate_hz, ratio));
        }
        match self.run.pulses.misfit? {
            Misfit::Inverted => Some(inverted_sync(self.timing.pulse_s)),
            // Only then is it known which of the two clocks is wrong.
            Misfit::Rate(ratio) if self.run.card.has_checked_rate() => {
                Some(self.wrong_spike_clock(ratio))
            }
            Misfit::Rate(_) => None,
        }
    }

    fn wrong_spike_clock(&self, ratio: f64) -> Error {
        let cause = format!(
            "no sync: the spike source counts {ratio:.3} s for each second of the sound card, so \
             its clock or the card's sample rate is not as stated"
        );
        let fix = match self.route {
            Route::Serial => format!(
                "check the timestamper: tick_hz = {:.0} under [spikes] would fit",
                self.timing.tick_hz * ratio
            ),
            _ => {
                "set the input's or the recorder's sample rate to the one that it states".to_owned()
            }
        };
        Error::new(cause, fix)
    }

    fn update_counts(&mut self) {
        let run = &self.run;
        let counts_stalls = self.shares_the_cards_stalls() || self.timing.kind == ClockKind::Host;
        let health = &mut self.ledger.health;
        let xruns = health.xruns - run.earlier.xruns;
        let unreported_stalls = if counts_stalls {
            run.card.stalls.saturating_sub(xruns)
        } else {
            0
        };
        let due = run.card.heard() - PULSE_RETURNS_S;
        health.pulses_matched = run.earlier.pulses_matched + run.pulses.matched();
        health.pulses_missed = run.earlier.pulses_missed + run.pulses.missed(due);
        health.heartbeats_missed = run.earlier.heartbeats_missed + run.heartbeats.missed;
        let slips = run.earlier.slips + run.pulses.slips.max(unreported_stalls);
        if slips > health.slips {
            health.slips = slips;
            self.ledger.warn(Warning::Slip);
        }
    }

    fn update_precision(&mut self) {
        let run = &self.run;
        let health = &mut self.ledger.health;
        if let Some(residual_s) = run.pulses.residual_s() {
            health.sync_residual_us = Some(residual_s * 1e6);
        }
        health.drift_ppm = run.pulses.drift_ppm().or(health.drift_ppm);
        if run.host.uncertainty_s > 0.0 {
            let earlier_ms = health.latency_uncertainty_ms.unwrap_or(0.0);
            health.latency_uncertainty_ms = Some(earlier_ms.max(run.host.uncertainty_s * 1e3));
        }
    }

    fn is_ready(&self) -> bool {
        let run = &self.run;
        let has_clock = match self.timing.kind {
            ClockKind::SyncPulses => run.pulses.is_locked(run.now),
            ClockKind::Host => run.host.is_ready(run.card.now) && !self.has_source_hung(),
            ClockKind::Imported => true,
        };
        has_clock && !run.disconnected && self.ledger.bench_fault.is_none()
    }

    /// Whether a source that sends heartbeats has fallen silent.
    pub fn has_source_hung(&self) -> bool {
        let silence_s = self.run.card.now - self.run.sound_at_newest_mark;
        self.run
            .heartbeats
            .period_s
            .is_some_and(|period_s| silence_s > 2.0 * period_s + LINE_DELAY_S)
    }
}

fn wrong_sample_rate(stated_hz: u32, ratio: f64) -> Error {
    let true_hz = (f64::from(stated_hz) * ratio / 100.0).round() * 100.0;
    Error::new(
        format!(
            "wrong sample rate: the sound card claims {stated_hz} Hz and runs at about {true_hz} \
             Hz, so every frequency and time would be wrong"
        ),
        "set sample_rate_hz to the card's true rate and calibrate again, or set the card's own \
         clock (its control panel, or an external word clock) to sample_rate_hz",
    )
}

fn different_clocks(offset_s: f64) -> Error {
    Error::new(
        format!(
            "spikes and sync are on different clocks: their time stamps lie {offset_s:.1} s apart"
        ),
        "stamp both by one clock, with the same origin and the same unit",
    )
}

fn inverted_sync(pulse_s: f64) -> Error {
    Error::new(
        format!(
            "the sync signal is inverted: its edges are the pulses' ends, not their starts, so \
             every latency would be about {} ms short",
            pulse_s * 1e3
        ),
        "if the sound card inverts, set sync_inverted = true under [audio]; otherwise make the \
         comparator or the timestamper fire on the other edge",
    )
}

//! Notices a source that stamps its spikes by one clock and its sync pulses by another.
//!
//! On one clock, two stamps lie as far apart as their lines' arrivals. A restart breaks that once,
//! while two clocks break it by the same amount at every pulse.

use crate::base::math::wrap;
use crate::base::units::{HostSeconds, Ticks};
use crate::clock::Timing;

/// Lines are never this late.
const LEAST_OFFSET_S: f64 = 1.0;
const PULSES_THAT_CONVICT: usize = 3;

#[derive(Default)]
pub struct TwoClocks {
    /// The latest since the last pulse.
    spike: Option<(Ticks, HostSeconds)>,
    offset_s: f64,
    agreeing_pulses: usize,
}

impl TwoClocks {
    pub fn hear_spike(&mut self, ticks: Ticks, arrived: HostSeconds) {
        self.spike = Some((ticks, arrived));
    }

    pub fn hear_pulse(&mut self, ticks: Ticks, arrived: HostSeconds, timing: &Timing) {
        let Some((spike_ticks, spike_arrived)) = self.spike.take() else {
            return;
        };
        let apart_s = (i128::from(spike_ticks.0) - i128::from(ticks.0)) as f64 / timing.tick_hz;
        let wrap_s = f64::from(timing.tick_bits).exp2() / timing.tick_hz;
        let offset_s = wrap(apart_s - (spike_arrived - arrived), wrap_s);
        self.agreeing_pulses = if offset_s.abs() < LEAST_OFFSET_S {
            0
        } else if (offset_s - self.offset_s).abs() < LEAST_OFFSET_S {
            self.agreeing_pulses + 1
        } else {
            1
        };
        self.offset_s = offset_s;
    }

    /// How much later the spikes' clock is, as far as a counter that wraps can show.
    pub fn offset_s(&self) -> Option<f64> {
        (self.agreeing_pulses >= PULSES_THAT_CONVICT).then_some(self.offset_s)
    }
}

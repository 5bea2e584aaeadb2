//! From the spike source's ticks to the sound card's samples. Pure: no threads, files or devices.
//!
//! Two axes meet here, both in seconds: *device time* (ticks, unwrapped) and *audio time*
//! (sample numbers over the rate). [`Knot`]s tie them together.

pub mod alignment;
pub mod device;
pub mod host;
pub mod pulses;

use serde::{Deserialize, Serialize};

/// How a session's clocks relate. Fixed for the session.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Timing {
    pub kind: ClockKind,
    pub rate_hz: u32,
    pub tick_hz: f64,
    pub tick_bits: u32,
    /// How far a pulse may lie from where the fit expects it.
    pub tolerance_s: f64,
    pub pulse_s: f64,
    /// From a sound's first sample to its arrival at the ear: the equalizer, then the air.
    pub delay_s: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ClockKind {
    SyncPulses,
    Host,
    /// Imported trials and spikes, already on one clock.
    Imported,
}

#[derive(Debug, Clone, Copy)]
pub struct Knot {
    pub device_s: f64,
    pub audio_s: f64,
}

/// What is known of the clocks over one trial.
pub enum Span {
    NotYet,
    Doubtful(String),
    Known(ClockMap),
}

/// Linear between knots, and at the nominal rate beyond them.
#[derive(Debug, Clone)]
pub struct ClockMap {
    /// (device time, audio time − device time).
    offsets: Vec<(f64, f64)>,
    /// The same offsets against audio time.
    inverse: Vec<(f64, f64)>,
}

impl ClockMap {
    /// Knots that do not move forward are passed over.
    pub fn new(knots: impl IntoIterator<Item = Knot>) -> Self {
        let mut offsets: Vec<_> =
            knots.into_iter().map(|knot| (knot.device_s, knot.audio_s - knot.device_s)).collect();
        offsets.dedup_by(|next, kept| next.0 <= kept.0);
        let inverse = offsets.iter().map(|&(device_s, offset)| (device_s + offset, offset)).collect();
        Self { offsets, inverse }
    }

    pub fn audio_s(&self, device_s: f64) -> f64 {
        device_s + crate::math::interpolate(&self.offsets, device_s)
    }

    pub fn device_s(&self, audio_s: f64) -> f64 {
        audio_s - crate::math::interpolate(&self.inverse, audio_s)
    }
}

//! From the spike source's ticks to the sound card's samples. Pure: no threads, files or devices.
//!
//! Two clocks meet here: *device time* (ticks, unwrapped) and *audio time* (sample numbers over
//! the rate). A [`Knot`] is one instant on both, and a [`ClockMap`] runs straight between knots.

pub mod alignment;
pub mod card;
pub mod device;
pub mod host;
pub mod misfit;
pub mod pairing;
pub mod pulses;

use crate::base::math::interpolate;
use crate::base::units::{AudioSeconds, DeviceSeconds};
use serde::{Deserialize, Serialize};

/// A pulse's width differs from the usual one by up to this share.
pub const PULSE_WIDTH_SPREAD: f64 = 0.18;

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

/// A spike source's clock. It wraps after 2^bits ticks.
#[derive(Debug, Clone, Copy)]
pub struct Counter {
    pub tick_hz: f64,
    pub bits: u32,
}

#[derive(Debug, Clone, Copy)]
pub struct Knot {
    pub device: DeviceSeconds,
    pub audio: AudioSeconds,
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
    /// The points of audio time − device time, against device time.
    offset_by_device: Vec<(f64, f64)>,
    /// The same offsets against audio time.
    offset_by_audio: Vec<(f64, f64)>,
}

impl ClockMap {
    /// Knots that do not move forward are passed over.
    pub fn new(knots: impl IntoIterator<Item = Knot>) -> Self {
        let mut knots: Vec<Knot> = knots.into_iter().collect();
        knots.dedup_by(|next, kept| next.device <= kept.device);
        let mut map = Self {
            offset_by_device: Vec::new(),
            offset_by_audio: Vec::new(),
        };
        for knot in knots {
            let offset_s = knot.audio.0 - knot.device.0;
            map.offset_by_device.push((knot.device.0, offset_s));
            map.offset_by_audio
                .push((knot.device.0 + offset_s, offset_s));
        }
        map
    }

    /// For spikes and trials that are on one clock already.
    pub fn identity() -> Self {
        Self::new([Knot {
            device: DeviceSeconds(0.0),
            audio: AudioSeconds(0.0),
        }])
    }

    pub fn to_audio(&self, device: DeviceSeconds) -> AudioSeconds {
        AudioSeconds(device.0 + interpolate(&self.offset_by_device, device.0))
    }

    pub fn to_device(&self, audio: AudioSeconds) -> DeviceSeconds {
        DeviceSeconds(audio.0 - interpolate(&self.offset_by_audio, audio.0))
    }
}

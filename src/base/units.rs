//! Quantities that cross between stages and must not be mistaken for one another.

pub use super::seconds::{AudioSeconds, DeviceSeconds, HostSeconds, SessionSeconds};
use serde::{Deserialize, Serialize};

/// A sample number on the sound card's output, counted from the start of the stream.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Frame(pub u64);

impl Frame {
    pub fn time(self, rate_hz: u32) -> AudioSeconds {
        AudioSeconds(self.0 as f64 / f64::from(rate_hz))
    }
}

/// The whole number of samples nearest to a duration.
pub fn frames_in(seconds: f64, rate_hz: u32) -> usize {
    (seconds * f64::from(rate_hz)).round() as usize
}

/// A reading of the spike source's own counter, which may wrap.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ticks(pub u64);

/// A sound pressure level, in dB re 20 µPa.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct DbSpl(pub f64);

impl DbSpl {
    /// The digital level that gives this sound level where a full-scale sine gives `full_scale`.
    pub fn relative_to(self, full_scale: DbSpl) -> DbFs {
        DbFs(self.0 - full_scale.0)
    }
}

/// A digital level. 0 dB is a sine whose peaks touch full scale.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct DbFs(pub f64);

impl DbFs {
    pub fn of_amplitude(amplitude: f64) -> Self {
        Self(gain_to_db(amplitude))
    }

    pub fn amplitude(self) -> f64 {
        db_to_gain(self.0)
    }
}

pub fn db_to_gain(db: f64) -> f64 {
    10f64.powf(db / 20.0)
}

/// Silence gives a very low finite level, so that it can be stored and plotted.
pub fn gain_to_db(gain: f64) -> f64 {
    20.0 * gain.max(1e-15).log10()
}

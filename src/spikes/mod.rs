//! Spikes in. Every source turns what it hears into [`Mark`]s on its own clock; the clock fit,
//! the log and the analysis are the same for all.

mod controller;
pub mod controls;
mod discriminator;
pub mod edges;
#[cfg(all(test, target_os = "linux"))]
mod firmware_tests;
#[cfg(test)]
mod input_tests;
pub mod line;
mod mailbox;
pub mod open_ephys;
mod saturation;
mod serial;
mod sound_card;
mod stale;
mod subscription;
pub mod task;
mod tcp;
#[cfg(test)]
mod tests;

use crate::base::error::Result;
use crate::base::seconds::HostSeconds;
use crate::base::units::Ticks;
use crate::clock::Counter;
use crate::config::rig::{RigSettings, Source};
use controller::WithController;
use controls::Controls;
use open_ephys::OpenEphysSource;
use serde::{Deserialize, Serialize};
use serial::SerialSource;
use sound_card::CardSource;
use task::Signal;
use tcp::TcpSource;

/// The names are those of the log.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Mark {
    #[serde(rename = "S")]
    Spike(String, Ticks),
    #[serde(rename = "Y")]
    Sync(Ticks),
    #[serde(rename = "H")]
    Heartbeat(Ticks),
    /// Spikes may be missing between the marks before and after this one.
    Lost {
        lines: u64,
        reason: String,
    },
    /// The source is gone until its next mark.
    Disconnected(String),
    /// The device's own count of events that it had no room for.
    Overflowed(u64),
    /// Text that cannot have been an event.
    Ignored(String),
    /// A spike's filtered waveform, for the monitor.
    Shape(Vec<f32>),
    /// In words: the user has changed how spikes are picked, or moved the simulated electrode.
    Setting(String),
    Task(Signal),
    /// What went wrong with the port under `[controller]`. It costs no spike.
    ControllerFault(String),
}

impl Mark {
    pub fn lost(lines: u64, reason: impl Into<String>) -> Self {
        Self::Lost {
            lines,
            reason: reason.into(),
        }
    }
}

/// Marks that reached the computer together.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Arrival {
    pub host: HostSeconds,
    pub marks: Vec<Mark>,
}

pub trait SpikeSource {
    /// What has come since the last call. An error ends the run.
    fn poll(&mut self, now: HostSeconds) -> Result<Vec<Arrival>>;

    fn counter(&self) -> Counter;

    /// What to check when nothing comes from this source.
    fn wiring(&self) -> Wiring;

    fn controls(&self) -> Controls {
        Controls::default()
    }
}

pub struct Wiring {
    pub link: String,
    pub sync: String,
    pub spikes: String,
}

impl Wiring {
    pub fn all(advice: &str) -> Self {
        Self {
            link: advice.to_owned(),
            sync: advice.to_owned(),
            spikes: advice.to_owned(),
        }
    }
}

/// Opens the rig's source. The simulated one is opened together with its sound card.
pub fn open(rig: &RigSettings) -> Result<Box<dyn SpikeSource>> {
    let settings = rig.required_spikes()?;
    let source: Box<dyn SpikeSource> = match settings.source {
        Source::Serial => Box::new(SerialSource::open(settings)?),
        Source::Tcp => Box::new(TcpSource::open(settings)?),
        Source::LineIn | Source::Electrode => Box::new(CardSource::open(settings, &rig.audio)?),
        Source::OpenEphys => Box::new(OpenEphysSource::open(settings)?),
        Source::None | Source::Simulated => Box::new(NoSource),
    };
    match &rig.controller {
        Some(controller) => Ok(Box::new(WithController::open(source, controller)?)),
        None => Ok(source),
    }
}

/// For sessions whose spikes are all sorted afterwards.
struct NoSource;

impl SpikeSource for NoSource {
    fn poll(&mut self, _: HostSeconds) -> Result<Vec<Arrival>> {
        Ok(Vec::new())
    }

    fn counter(&self) -> Counter {
        Counter {
            tick_hz: 1e9,
            bits: 64,
        }
    }

    fn wiring(&self) -> Wiring {
        Wiring::all("your recorder, since source = \"none\" hears nothing")
    }
}

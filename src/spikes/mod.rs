//! Spikes in. Every source turns what it hears into [`Mark`]s on its own clock; the clock fit,
//! the log and the analysis are the same for all.

mod discriminator;
pub mod edges;
#[cfg(all(test, target_os = "linux"))]
mod firmware_tests;
pub mod line;
pub mod open_ephys;
mod serial;
mod sound_card;
#[cfg(test)]
mod tests;

use crate::base::error::{Error, Result};
use crate::base::limits;
use crate::base::units::{HostSeconds, Ticks};
use crate::clock::Counter;
use crate::config::rig::{RigSettings, Source};
use crossbeam_channel::{Receiver, Sender};
use serde::{Deserialize, Serialize};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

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
    Lost { lines: u64, reason: String },
    /// The source is gone until its next mark.
    Disconnected(String),
    /// The device's own count of events that it had no room for.
    Overflowed(u64),
    /// Text that cannot have been an event.
    Ignored(String),
    /// A spike's filtered waveform, for the monitor.
    Shape(Vec<f32>),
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
    Ok(match settings.source {
        Source::Serial => Box::new(serial::SerialSource::open(settings)?),
        Source::LineIn | Source::Electrode => {
            Box::new(sound_card::CardSource::open(settings, &rig.audio)?)
        }
        Source::OpenEphys => Box::new(open_ephys::OpenEphysSource::open(settings)?),
        Source::None | Source::Simulated => Box::new(NoSource),
    })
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

/// The control thread's end of a listening thread. Dropping it tells that thread to end.
struct Inbox {
    arrivals: Receiver<std::result::Result<Arrival, Error>>,
    closed: Arc<AtomicBool>,
}

/// The listening thread's end. It caps the event rate, so that a flood cannot fill memory or disk.
struct Outbox {
    arrivals: Sender<std::result::Result<Arrival, Error>>,
    closed: Arc<AtomicBool>,
    second: f64,
    marks_this_second: usize,
    dropped: u64,
}

fn mailbox() -> (Outbox, Inbox) {
    let (sender, receiver) = crossbeam_channel::unbounded();
    let closed = Arc::new(AtomicBool::new(false));
    let outbox = Outbox {
        arrivals: sender,
        closed: closed.clone(),
        second: 0.0,
        marks_this_second: 0,
        dropped: 0,
    };
    (
        outbox,
        Inbox {
            arrivals: receiver,
            closed,
        },
    )
}

impl Outbox {
    fn is_open(&self) -> bool {
        !self.closed.load(Relaxed)
    }

    fn send(&mut self, mut marks: Vec<Mark>) {
        let host = HostSeconds::now();
        if host.0.floor() != self.second {
            (self.second, self.marks_this_second) = (host.0.floor(), 0);
        }
        self.marks_this_second += marks.len();
        let flood = |lines: u64| {
            Mark::lost(
                lines,
                format!(
                    "flood: more than {} events a second",
                    limits::EVENTS_PER_SECOND
                ),
            )
        };
        if self.marks_this_second > limits::EVENTS_PER_SECOND {
            // The first loss is told at once, and the count when the flood is over.
            let is_first = self.dropped == 0;
            self.dropped += std::mem::take(&mut marks).len() as u64;
            marks.extend(is_first.then(|| flood(0)));
        } else if self.dropped > 0 {
            marks.insert(0, flood(std::mem::take(&mut self.dropped)));
        }
        if !marks.is_empty() {
            // A closed inbox means that the run is over.
            let _ = self.arrivals.send(Ok(Arrival { host, marks }));
        }
    }

    fn fail(&self, error: Error) {
        let _ = self.arrivals.send(Err(error));
    }
}

impl Inbox {
    fn take(&self) -> Result<Vec<Arrival>> {
        self.arrivals.try_iter().take(self.arrivals.len()).collect()
    }
}

impl Drop for Inbox {
    fn drop(&mut self) {
        self.closed.store(true, Relaxed);
    }
}

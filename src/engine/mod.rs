//! Sound out: voices, the renderer that places them on exact samples, and the sound card.
//!
//! Everything that the audio thread runs is in `voice`, `convolver`, `sync`, `renderer` and
//! `stimulus::synth`. None of it allocates, locks, logs or does I/O. The first callback asks
//! the system for `priority`.

pub mod capture;
pub mod card;
pub mod devices;
pub mod finding;
mod hush;
mod mixer;
pub mod playlist;
mod priority;
pub mod renderer;
#[cfg_attr(not(target_os = "linux"), path = "server/absent.rs")]
mod server;
mod shift;
pub mod status;
pub mod sync;
#[cfg(test)]
mod tests;
mod underrun;
pub mod voice;

use crate::base::error::Result;
use crate::base::units::HostSeconds;
use renderer::Renderer;
use serde::{Deserialize, Serialize};

/// A sound card's output, or a stand-in for one. Dropping it closes the stream.
pub trait AudioOutput {
    /// Hands the renderer to the audio thread and starts the stream, in place of any earlier one.
    fn start(&mut self, renderer: Renderer) -> Result<()>;

    /// Lets a few milliseconds pass, and returns the time.
    fn wait(&mut self) -> HostSeconds;

    fn description(&self) -> &OutputDescription;
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct OutputDescription {
    pub id: String,
    pub name: String,
    pub channels: usize,
    pub sample_format: String,
    /// A sound server that would not tell what it does to the stream.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unchecked_server: Option<String>,
}

/// What a stream must have of a sound server.
#[cfg_attr(
    not(target_os = "linux"),
    allow(dead_code, reason = "only Linux has such servers")
)]
struct Needs {
    direction: devices::Direction,
    rate_hz: u32,
    /// The highest that is used, from 1.
    channels: usize,
    /// Whether the samples stand for sound pressure, which those of a spike line do not.
    true_level: bool,
}

pub fn describe_unchecked(server: &str) -> String {
    format!(
        "the sound server {server} did not tell whether it mixes, resamples or scales the sound, \
         and other programs may share the card; install pw-dump or pactl, or use the card's own \
         alsa:hw: id from `ripplerig devices`"
    )
}

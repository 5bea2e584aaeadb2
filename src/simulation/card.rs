//! The simulated sound card: each wait plays one buffer through the speaker to a listener.

use super::Microphone;
use super::speaker::Speaker;
use super::timestamper::TimestamperInputs;
use super::track::Track;
use crate::base::error::Result;
use crate::base::seconds::{AudioSeconds, HostSeconds};
use crate::config::rig::RigSettings;
use crate::config::simulation::SIMULATED_DEVICE;
use crate::engine::capture::CaptureFeed;
use crate::engine::renderer::Renderer;
use crate::engine::{AudioOutput, OutputDescription};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

const DEFAULT_BUFFERS_PER_SECOND: u32 = 50;

/// Holds the card to real time, whatever the rig's `speed`.
#[derive(Clone, Default)]
pub struct Throttle(Arc<AtomicBool>);

impl Throttle {
    pub fn hold_to_real_time(&self, is_held: bool) {
        self.0.store(is_held, Relaxed);
    }
}

/// A stretch of playing at one speed.
struct Pace {
    is_real_time: bool,
    started: Instant,
    played_before_s: f64,
}

/// What one frame has become outside the card.
struct Played {
    time: AudioSeconds,
    /// At the left ear or the only one, and at the right ear.
    pressures: [f64; 2],
    sync: f32,
}

pub(super) enum Listener {
    Neuron {
        track: Box<Track>,
        timestamper: TimestamperInputs,
    },
    Microphone {
        feed: CaptureFeed,
        hear: Microphone,
    },
}

impl Listener {
    fn listen(&mut self, buffer: &[Played]) {
        match self {
            Self::Neuron { track, timestamper } => {
                if let Some(depth_um) = timestamper.depth_um() {
                    track.move_to(depth_um);
                }
                for played in buffer {
                    timestamper.sync(played.sync, played.time);
                    track.hear(played.pressures, |time| timestamper.spike(time));
                }
                timestamper.send();
            }
            Self::Microphone { feed, hear } => {
                let frames = buffer.iter().map(|played| {
                    let signal = hear(played.pressures, played.time.0) as f32;
                    [signal, played.sync]
                });
                feed.push(frames);
            }
        }
    }
}

pub struct SimulatedCard {
    description: OutputDescription,
    renderer: Option<Renderer>,
    rate_hz: u32,
    speed: f64,
    throttle: Throttle,
    pace: Pace,
    frames: u64,
    buffer: Vec<f32>,
    sync_index: Option<usize>,
    /// Each with the index of its channel.
    speakers: Vec<(usize, Speaker)>,
    listener: Listener,
}

impl SimulatedCard {
    /// `ears` holds the rig as each of its speakers sees it.
    pub(super) fn new(
        ears: &[RigSettings],
        speaker: impl Fn(&RigSettings) -> Speaker,
        listener: Listener,
    ) -> Self {
        let rig = &ears[0];
        let audio = &rig.audio;
        let channels = ears
            .iter()
            .map(|it| it.audio.channels())
            .fold(0, usize::max);
        let wired = |rig: &RigSettings| (rig.audio.stimulus_channel - 1, speaker(rig));
        let buffer_frames = audio
            .buffer_frames
            .unwrap_or(audio.sample_rate_hz / DEFAULT_BUFFERS_PER_SECOND);
        Self {
            description: OutputDescription {
                id: SIMULATED_DEVICE.into(),
                name: "Simulated rig".into(),
                channels,
                sample_format: "f32".into(),
                unchecked_server: None,
            },
            renderer: None,
            rate_hz: audio.sample_rate_hz,
            speed: rig
                .simulation
                .as_ref()
                .map_or(1.0, |settings| settings.speed),
            throttle: Throttle::default(),
            pace: Pace {
                is_real_time: false,
                started: Instant::now(),
                played_before_s: 0.0,
            },
            frames: 0,
            buffer: vec![0.0; channels * buffer_frames as usize],
            sync_index: audio.sync_channel.map(|channel| channel - 1),
            speakers: ears.iter().map(wired).collect(),
            listener,
        }
    }

    pub fn throttle(&self) -> Throttle {
        self.throttle.clone()
    }

    fn played_s(&self) -> f64 {
        self.frames as f64 / f64::from(self.rate_hz)
    }

    /// The simulated computer keeps the card's time, at any speed.
    fn host_time(&self) -> HostSeconds {
        HostSeconds(self.played_s())
    }

    fn play_buffer(&mut self) {
        let leaves = self.host_time();
        if let Some(renderer) = &mut self.renderer {
            renderer.process(&mut self.buffer, leaves, |sample| sample);
        }
        let start = AudioSeconds(self.played_s());
        let frame_s = 1.0 / f64::from(self.rate_hz);
        let frames = self.buffer.chunks_exact(self.description.channels);
        let mut played = Vec::with_capacity(frames.len());
        for (index, frame) in frames.enumerate() {
            let mut pressures = [0.0; 2];
            for (pressure, (channel, speaker)) in pressures.iter_mut().zip(&mut self.speakers) {
                *pressure = speaker.sound(frame[*channel]);
            }
            played.push(Played {
                time: start + index as f64 * frame_s,
                pressures,
                sync: self.sync_index.map_or(0.0, |channel| frame[channel]),
            });
        }
        self.frames += played.len() as u64;
        self.listener.listen(&played);
    }
}

impl AudioOutput for SimulatedCard {
    fn start(&mut self, renderer: Renderer) -> Result<()> {
        if self.renderer.replace(renderer).is_none() {
            self.pace.started = Instant::now();
        }
        Ok(())
    }

    fn wait(&mut self) -> HostSeconds {
        let is_real_time = self.throttle.0.load(Relaxed);
        if is_real_time != self.pace.is_real_time {
            self.pace = Pace {
                is_real_time,
                started: Instant::now(),
                played_before_s: self.played_s(),
            };
        }
        self.play_buffer();
        let speed = if is_real_time { 1.0 } else { self.speed };
        let due = Duration::from_secs_f64((self.played_s() - self.pace.played_before_s) / speed);
        thread::sleep(due.saturating_sub(self.pace.started.elapsed()));
        self.host_time()
    }

    fn description(&self) -> &OutputDescription {
        &self.description
    }
}

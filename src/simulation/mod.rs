//! A rig with no hardware: a sound card, a speaker, a microphone, a neuron and a timestamper.
//!
//! It stands behind the same two traits as real devices. Its neuron hears only the samples that
//! were played, and its spikes come back as serial lines on a clock of its own.

pub mod neuron;
mod speaker;

use crate::base::error::Result;
use crate::base::random::{Purpose, Random};
use crate::base::units::{DbSpl, HostSeconds, db_to_gain};
use crate::clock::Counter;
use crate::config::rig::RigSettings;
use crate::config::simulation::SIMULATED_DEVICE;
use crate::engine::capture::{Capture, CaptureFeed};
use crate::engine::renderer::Renderer;
use crate::engine::{AudioOutput, OutputDescription};
use crate::spikes::line::LineParser;
use crate::spikes::{Arrival, SpikeSource, Wiring};
use crossbeam_channel::{Receiver, Sender};
use neuron::Neuron;
use speaker::Speaker;
use std::fmt::Write;
use std::time::{Duration, Instant};

/// Sound pressure is handled as the amplitude relative to a sine of this level.
const UNIT_PRESSURE: DbSpl = DbSpl(100.0);
const MICROPHONE_FULL_SCALE: DbSpl = DbSpl(120.0);
const ROOM_NOISE: DbSpl = DbSpl(30.0);
const TIMESTAMPER_DRIFT: f64 = 80e-6;
/// The 32-bit counter wraps 20 s into the session.
const FIRST_TICK: f64 = 4_294_967_296.0 - 20e6;

pub struct SimulatedCard {
    description: OutputDescription,
    renderer: Option<Renderer>,
    rate_hz: u32,
    speed: f64,
    started: Instant,
    frames: u64,
    buffer: Vec<f32>,
    stimulus_index: usize,
    sync_index: Option<usize>,
    speaker: Speaker,
    listener: Listener,
}

/// Gives the microphone's sample for the pressure at the ear at a time.
pub type Microphone = Box<dyn FnMut(f64, f64) -> f64>;

enum Listener {
    Neuron {
        neuron: Box<Neuron>,
        sync_is_high: bool,
        lines: Sender<String>,
    },
    Microphone {
        feed: CaptureFeed,
        hear: Microphone,
    },
}

pub struct SimulatedTimestamper {
    lines: Receiver<String>,
    parser: LineParser,
}

/// With a stated full-scale level the speaker is flat, as the rig claims; with a calibration it is coloured.
pub fn with_neuron(rig: &RigSettings) -> (SimulatedCard, SimulatedTimestamper) {
    let (lines, received) = crossbeam_channel::unbounded();
    let rate_hz = rig.audio.sample_rate_hz;
    let neuron = Box::new(Neuron::new(
        &rig.simulation.clone().unwrap_or_default(),
        rate_hz,
    ));
    let speaker = rig
        .level
        .full_scale_db_spl
        .map_or_else(|| Speaker::coloured(rate_hz), Speaker::flat);
    let card = SimulatedCard::new(
        rig,
        speaker,
        Listener::Neuron {
            neuron,
            sync_is_high: false,
            lines,
        },
    );
    (
        card,
        SimulatedTimestamper {
            lines: received,
            parser: LineParser::default(),
        },
    )
}

/// The coloured speaker, with a microphone at the ear and the sync channel looped back.
pub fn with_microphone(rig: &RigSettings, hear: Microphone) -> (SimulatedCard, Capture) {
    let (capture, feed) = Capture::unconnected(rig.audio.sample_rate_hz);
    (
        SimulatedCard::new(
            rig,
            Speaker::coloured(rig.audio.sample_rate_hz),
            Listener::Microphone { feed, hear },
        ),
        capture,
    )
}

/// A flat microphone in a quiet room.
pub fn microphone() -> Microphone {
    let mut noise = Random::new(0, Purpose::Simulation, 1);
    let gain = db_to_gain(UNIT_PRESSURE.0 - MICROPHONE_FULL_SCALE.0);
    let noise_rms = ROOM_NOISE.relative_to(UNIT_PRESSURE).amplitude() / 2f64.sqrt();
    Box::new(move |pressure, _| gain * (pressure + noise_rms * noise.normal()))
}

impl SimulatedCard {
    fn new(rig: &RigSettings, speaker: Speaker, listener: Listener) -> Self {
        let audio = &rig.audio;
        let channels = audio.stimulus_channel.max(audio.sync_channel.unwrap_or(0));
        Self {
            description: OutputDescription {
                id: SIMULATED_DEVICE.into(),
                name: "Simulated rig".into(),
                channels,
                sample_format: "f32".into(),
            },
            renderer: None,
            rate_hz: audio.sample_rate_hz,
            speed: rig
                .simulation
                .as_ref()
                .map_or(1.0, |settings| settings.speed),
            started: Instant::now(),
            frames: 0,
            buffer: vec![
                0.0;
                channels
                    * audio.buffer_frames.unwrap_or(audio.sample_rate_hz / 50) as usize
            ],
            stimulus_index: audio.stimulus_channel - 1,
            sync_index: audio.sync_channel.map(|channel| channel - 1),
            speaker,
            listener,
        }
    }

    fn seconds(&self) -> f64 {
        self.frames as f64 / f64::from(self.rate_hz)
    }

    fn play_buffer(&mut self) {
        let (start_s, frame_s) = (self.seconds(), 1.0 / f64::from(self.rate_hz));
        if let Some(renderer) = &mut self.renderer {
            renderer.process(&mut self.buffer, HostSeconds(start_s), |sample| sample);
        }
        let frames = self.buffer.chunks_exact(self.description.channels);
        self.frames += frames.len() as u64;
        let wires = frames.enumerate().map(|(index, frame)| {
            let sync = self.sync_index.map_or(0.0, |index| frame[index]);
            (
                start_s + index as f64 * frame_s,
                self.speaker.sound(frame[self.stimulus_index]),
                sync,
            )
        });
        match &mut self.listener {
            Listener::Microphone { feed, hear } => feed
                .push(wires.map(|(time_s, pressure, sync)| [hear(pressure, time_s) as f32, sync])),
            Listener::Neuron {
                neuron,
                sync_is_high,
                lines,
            } => {
                let mut text = String::new();
                let mut print = |kind: &str, time_s: f64| {
                    let _ = writeln!(
                        text,
                        "{kind},{}",
                        (FIRST_TICK + time_s * 1e6 * (1.0 + TIMESTAMPER_DRIFT)).round() as u64
                            as u32
                    );
                };
                for (time_s, pressure, sync) in wires {
                    if !std::mem::replace(sync_is_high, sync > 0.4) && *sync_is_high {
                        print("Y,0", time_s);
                    }
                    neuron.hear(pressure, |time_s| print("S,1", time_s));
                }
                // With source = "none", nobody listens.
                let _ = lines.send(text);
            }
        }
    }
}

impl AudioOutput for SimulatedCard {
    fn start(&mut self, renderer: Renderer) -> Result<()> {
        (self.renderer, self.started) = (Some(renderer), Instant::now());
        Ok(())
    }

    fn wait(&mut self) -> HostSeconds {
        self.play_buffer();
        std::thread::sleep(
            Duration::from_secs_f64(self.seconds() / self.speed)
                .saturating_sub(self.started.elapsed()),
        );
        HostSeconds(self.seconds())
    }

    fn description(&self) -> &OutputDescription {
        &self.description
    }
}

impl SpikeSource for SimulatedTimestamper {
    fn poll(&mut self, now: HostSeconds) -> Result<Vec<Arrival>> {
        let arrivals = self.lines.try_iter().map(|text| Arrival {
            host: now,
            marks: self.parser.feed(text.as_bytes()),
        });
        Ok(arrivals
            .filter(|arrival| !arrival.marks.is_empty())
            .collect())
    }

    fn counter(&self) -> Counter {
        Counter {
            tick_hz: 1e6,
            bits: 32,
        }
    }

    fn wiring(&self) -> Wiring {
        Wiring::all("[simulation] in the rig file")
    }
}

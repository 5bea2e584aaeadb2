//! Spikes on a sound card's input, as TTL pulses or as the electrode signal itself.

use super::discriminator::Discriminator;
use super::edges::EdgeDetector;
use super::{Arrival, Mark, SpikeSource, Wiring};
use crate::base::error::{Locate, Result};
use crate::base::units::{HostSeconds, Ticks};
use crate::clock::Counter;
use crate::config::rig::{Audio, Polarity, Source, Spikes};
use crate::engine::capture::Capture;
use crate::engine::status::Watchdog;
use std::sync::atomic::Ordering::Relaxed;

/// Edges are placed between samples.
const TICKS_PER_FRAME: f64 = 16.0;
const DEFAULT_STEP: f64 = 0.1;
const SHAPES_PER_SECOND: u64 = 5;
const UNIT: &str = "1";

enum Detector {
    Pulses(EdgeDetector),
    Electrode(Box<Discriminator>),
}

pub struct CardSource {
    capture: Capture,
    watchdog: Watchdog,
    sync: EdgeDetector,
    detector: Detector,
    channels: (usize, usize),
    frames: u64,
    xruns: u64,
    next_shape: u64,
}

impl CardSource {
    pub fn open(settings: &Spikes, audio: &Audio) -> Result<Self> {
        let (rate_hz, channel) = (audio.sample_rate_hz, settings.channel.unwrap_or(1));
        let detector = match settings.source {
            Source::Electrode => {
                Detector::Electrode(Box::new(Discriminator::new(settings, rate_hz)))
            }
            _ => Detector::Pulses(EdgeDetector::new(
                settings.threshold.unwrap_or(DEFAULT_STEP),
                settings.polarity.unwrap_or_default(),
                rate_hz,
            )),
        };
        let device = settings.device.as_ref().unwrap_or(&audio.device);
        Ok(Self {
            capture: Capture::open(
                device,
                rate_hz,
                audio.buffer_frames,
                channel,
                settings.sync_channel,
            )
            .at("spike input")?,
            watchdog: Watchdog::default(),
            sync: EdgeDetector::new(
                settings.sync_threshold.unwrap_or(DEFAULT_STEP),
                Polarity::Auto,
                rate_hz,
            ),
            detector,
            channels: (channel, settings.sync_channel.unwrap_or(0)),
            frames: 0,
            xruns: 0,
            next_shape: 0,
        })
    }
}

fn ticks(frame: f64) -> Ticks {
    Ticks((frame * TICKS_PER_FRAME).round() as u64)
}

impl SpikeSource for CardSource {
    fn poll(&mut self, now: HostSeconds) -> Result<Vec<Arrival>> {
        self.watchdog
            .check(&self.capture.status, now)
            .at("spike input")?;
        let frames = self.capture.take();
        let xruns = self.capture.status.xruns.load(Relaxed);
        let overran = std::mem::replace(&mut self.xruns, xruns) != xruns;
        let overrun = || overran.then(|| Mark::lost(0, "xrun on the sound card's input"));
        self.frames += frames.len() as u64;
        // The gap may lie anywhere in these frames, so they are fenced on both sides.
        let mut marks = Vec::from_iter(overrun());
        for [signal, sync] in frames.iter().copied() {
            marks.extend(self.sync.push(sync).map(|frame| Mark::Sync(ticks(frame))));
            match &mut self.detector {
                Detector::Pulses(edges) => marks.extend(
                    edges
                        .push(signal)
                        .map(|frame| Mark::Spike(UNIT.into(), ticks(frame))),
                ),
                Detector::Electrode(discriminator) => {
                    let Some(spike) = discriminator.push(signal) else {
                        continue;
                    };
                    marks.push(Mark::Spike(UNIT.into(), ticks(spike.frame as f64)));
                    if spike.frame >= self.next_shape {
                        self.next_shape =
                            spike.frame + u64::from(self.capture.rate_hz) / SHAPES_PER_SECOND;
                        marks.push(Mark::Shape(spike.shape));
                    }
                }
            }
        }
        if !frames.is_empty() {
            marks.push(Mark::Heartbeat(ticks(self.frames as f64)));
            marks.extend(overrun());
        }
        Ok(Vec::from_iter(
            (!marks.is_empty()).then_some(Arrival { host: now, marks }),
        ))
    }

    fn counter(&self) -> Counter {
        Counter {
            tick_hz: f64::from(self.capture.rate_hz) * TICKS_PER_FRAME,
            bits: 64,
        }
    }

    fn wiring(&self) -> Wiring {
        let (spikes, sync) = self.channels;
        Wiring {
            link: "that the sound card's input is not muted".into(),
            sync: format!(
                "the loopback cable from the sync output to input {sync}, its gain and sync_threshold"
            ),
            spikes: format!(
                "the cable into input {spikes}, its gain, and the threshold and polarity"
            ),
        }
    }
}

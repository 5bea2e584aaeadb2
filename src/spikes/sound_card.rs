//! Spikes on a sound card's input, as TTL pulses or as the electrode signal itself.

mod electrode;

use super::controls::Controls;
use super::edges::EdgeDetector;
use super::saturation::{Fault, TtlWatch};
use super::{Arrival, Mark, SpikeSource, Wiring};
use crate::base::error::{Locate, Result};
use crate::base::seconds::HostSeconds;
use crate::base::units::Ticks;
use crate::clock::Counter;
use crate::config::rig::{Audio, Polarity, Source, Spikes};
use crate::engine::capture::Capture;
use crate::engine::status::Watchdog;
use electrode::Electrode;
use std::sync::atomic::Ordering::Relaxed;

/// Edges are placed between samples.
const TICKS_PER_FRAME: f64 = 16.0;
const DEFAULT_STEP: f64 = 0.1;
const SHAPES_PER_SECOND: u64 = 5;
const UNIT: &str = "1";
const XRUN: &str = "xrun on the sound card's input";

enum Detector {
    Pulses(EdgeDetector, Box<TtlWatch>),
    Electrode(Box<Electrode>),
}

impl Detector {
    fn new(settings: &Spikes, rate_hz: u32, controls: Controls) -> Self {
        match settings.source {
            Source::Electrode => {
                Self::Electrode(Box::new(Electrode::new(settings, rate_hz, controls)))
            }
            _ => {
                let step = settings.threshold.unwrap_or(DEFAULT_STEP);
                let polarity = settings.polarity.unwrap_or_default();
                let watch = Box::new(TtlWatch::new(step, rate_hz));
                Self::Pulses(EdgeDetector::new(step, polarity, rate_hz), watch)
            }
        }
    }
}

pub struct CardSource {
    capture: Capture,
    watchdog: Watchdog,
    sync: EdgeDetector,
    detector: Detector,
    controls: Controls,
    spike_channel: usize,
    sync_channel: usize,
    frames: u64,
    xruns_told: u64,
    next_shape_frame: u64,
}

impl CardSource {
    pub fn open(settings: &Spikes, audio: &Audio) -> Result<Self> {
        let rate_hz = audio.sample_rate_hz;
        let spike_channel = settings.channel.unwrap_or(1);
        let sync_step = settings.sync_threshold.unwrap_or(DEFAULT_STEP);
        let capture = Capture::open(
            settings.device.as_ref().unwrap_or(&audio.device),
            rate_hz,
            audio.buffer_frames,
            spike_channel,
            settings.sync_channel,
            false,
        );
        let controls = Controls::default();
        Ok(Self {
            capture: capture.at("spike input")?,
            watchdog: Watchdog::default(),
            sync: EdgeDetector::new(sync_step, Polarity::Auto, rate_hz),
            detector: Detector::new(settings, rate_hz, controls.clone()),
            controls,
            spike_channel,
            sync_channel: settings.sync_channel.unwrap_or(0),
            frames: 0,
            xruns_told: 0,
            next_shape_frame: 0,
        })
    }

    fn detect_sync(&mut self, sample: f32, marks: &mut Vec<Mark>) {
        if let Some(frame) = self.sync.push(sample) {
            marks.push(Mark::Sync(ticks(frame)));
        }
    }

    /// Returns why no spike can be found at this sample.
    fn detect_spike(&mut self, sample: f32, marks: &mut Vec<Mark>) -> Option<Fault> {
        match &mut self.detector {
            Detector::Pulses(edges, watch) => {
                let fault = watch.push(sample.into());
                if let Some(frame) = edges.push(sample)
                    && fault.is_none()
                {
                    marks.push(Mark::Spike(UNIT.into(), ticks(frame)));
                }
                fault
            }
            Detector::Electrode(electrode) => {
                if let Some(spike) = electrode.push(sample) {
                    marks.push(Mark::Spike(UNIT.into(), ticks(spike.frame as f64)));
                    if spike.frame >= self.next_shape_frame {
                        let frames_between = u64::from(self.capture.rate_hz) / SHAPES_PER_SECOND;
                        self.next_shape_frame = spike.frame + frames_between;
                        marks.push(Mark::Shape(spike.shape));
                    }
                }
                electrode.fault()
            }
        }
    }
}

/// A loss reaches only to the next timed mark, so a lasting fault is told again after each.
fn tell_of(fault: Fault, marks: &mut Vec<Mark>) {
    if !matches!(marks.last(), Some(Mark::Lost { reason, .. }) if reason == fault.reason()) {
        marks.push(Mark::lost(0, fault.reason()));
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
        self.frames += frames.len() as u64;
        let xruns = self.capture.status.xruns.load(Relaxed);
        let overran = xruns != self.xruns_told;
        self.xruns_told = xruns;

        let mut marks = Vec::new();
        // The gap may lie anywhere in these frames, so they are fenced on both sides.
        if overran {
            marks.push(Mark::lost(0, XRUN));
        }
        for &[signal, sync] in &frames {
            if let Some(fault) = self.detect_spike(signal, &mut marks) {
                tell_of(fault, &mut marks);
            }
            self.detect_sync(sync, &mut marks);
        }
        if !frames.is_empty() {
            marks.push(Mark::Heartbeat(ticks(self.frames as f64)));
            if overran {
                marks.push(Mark::lost(0, XRUN));
            }
        }
        if let Detector::Electrode(electrode) = &mut self.detector {
            marks.extend(electrode.attend().map(Mark::Setting));
        }
        if marks.is_empty() {
            return Ok(Vec::new());
        }
        Ok(vec![Arrival { host: now, marks }])
    }

    fn counter(&self) -> Counter {
        Counter {
            tick_hz: f64::from(self.capture.rate_hz) * TICKS_PER_FRAME,
            bits: 64,
        }
    }

    fn controls(&self) -> Controls {
        self.controls.clone()
    }

    fn wiring(&self) -> Wiring {
        Wiring {
            link: "that the sound card's input is not muted".into(),
            sync: format!(
                "the loopback cable from the sync output to input {}, its gain and sync_threshold",
                self.sync_channel
            ),
            spikes: format!(
                "the cable into input {}, its gain, and the threshold and polarity",
                self.spike_channel
            ),
        }
    }
}

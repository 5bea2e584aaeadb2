//! Plays a sound and records the microphone. The two may start apart and run on different clocks.

use crate::base::error::{Locate, Result, bail};
use crate::base::units::frames_in;
use crate::config::profile::Microphone;
use crate::config::rig::{Audio, Polarity, RigSettings};
use crate::engine::AudioOutput;
use crate::engine::capture::Capture;
use crate::engine::card::CardOutput;
use crate::engine::renderer;
use crate::engine::renderer::{Cue, RendererHandle, Report};
use crate::engine::status::Watchdog;
use crate::engine::voice::Voice;
use crate::simulation;
use crate::spikes::edges::EdgeDetector;
use std::sync::atomic::Ordering::Relaxed;

/// The longest that a sound may take from the program, through both cards' buffers, back to it.
pub const ROUND_TRIP_S: f64 = 0.8;
const CLIPPED: f64 = 0.999;

pub struct MicrophoneRig {
    pub output: Box<dyn AudioOutput>,
    capture: Capture,
    controller: RendererHandle,
    watchdogs: [Watchdog; 2],
    pub output_rate_hz: u32,
    pub has_loopback: bool,
}

pub struct Recording {
    pub microphone: Vec<f64>,
    pub rate_hz: u32,
    loopback: Vec<f32>,
    /// When sync pulses were sent, from the start of the sound.
    pulses_s: Vec<f64>,
}

impl MicrophoneRig {
    pub fn open(rig: &RigSettings, microphone: &Microphone) -> Result<Self> {
        let (audio, has_loopback) = (&rig.audio, microphone.loopback_channel.is_some());
        if has_loopback && audio.sync_channel.is_none() {
            bail!("the profile has a loopback_channel, but the rig has no sync_channel to feed it"; "add one, or remove the other");
        }
        if rig.is_simulated() != (microphone.device == crate::config::simulation::SIMULATED_DEVICE)
        {
            bail!("only one of the sound card and the microphone is simulated"; "set both devices to \"simulated\", or neither");
        }
        if rig.is_simulated() {
            let (card, capture) = simulation::with_microphone(rig, simulation::microphone());
            return Self::start(Box::new(card), capture, audio, has_loopback);
        }
        let output = CardOutput::open(audio).at("[audio]").in_file(&rig.path)?;
        let rate_hz = microphone.sample_rate_hz.unwrap_or(audio.sample_rate_hz);
        let capture = Capture::open(
            &microphone.device,
            rate_hz,
            audio.buffer_frames,
            microphone.channel,
            microphone.loopback_channel,
        );
        Self::start(
            Box::new(output),
            capture.at("[microphone]")?,
            audio,
            has_loopback,
        )
    }

    /// Sync pulses are sent only if a loopback listens to them.
    pub fn start(
        mut output: Box<dyn AudioOutput>,
        capture: Capture,
        audio: &Audio,
        has_loopback: bool,
    ) -> Result<Self> {
        let audio = Audio {
            sync_channel: audio.sync_channel.filter(|_| has_loopback),
            ..audio.clone()
        };
        let (controller, renderer) = renderer::connect(&audio, output.description().channels, 0);
        output.start(renderer)?;
        let output_rate_hz = audio.sample_rate_hz;
        let mut station = Self {
            output,
            capture,
            controller,
            watchdogs: Default::default(),
            output_rate_hz,
            has_loopback,
        };
        // Streams often stumble as they start.
        station.gather(0.5)?;
        Ok(station)
    }

    pub fn input_rate_hz(&self) -> u32 {
        self.capture.rate_hz
    }

    /// Records until the voice must have come back whole.
    pub fn play(&mut self, voice: Voice) -> Result<Recording> {
        let seconds = voice.total_frames() as f64 / f64::from(self.output_rate_hz) + ROUND_TRIP_S;
        self.record(Some(voice), seconds)
    }

    pub fn record(&mut self, voice: Option<Voice>, seconds: f64) -> Result<Recording> {
        let xruns = |station: &Self| {
            station.controller.shared.stream.xruns.load(Relaxed)
                + station.capture.status.xruns.load(Relaxed)
        };
        self.discard_backlog();
        let xruns_before = xruns(self);
        if let Some(voice) = voice {
            self.controller.cue(Cue {
                stimulus: 0,
                voice: Box::new(voice),
                spacing: 0,
                closes_after: 0,
            });
        }
        let recording = self.gather(seconds)?;
        if xruns(self) != xruns_before {
            bail!("an xrun interrupted the measurement"; "close other programs or raise buffer_frames in the rig, and calibrate again");
        }
        if recording
            .microphone
            .iter()
            .any(|&sample| sample.is_nan() || sample.abs() >= CLIPPED)
        {
            bail!("the microphone input clipped";
                "turn the input gain down and restate the sensitivity, or lower level_db_spl under [measure]");
        }
        Ok(recording)
    }

    /// Forgets what came in while the program computed, or waited for the user.
    pub fn discard_backlog(&mut self) {
        self.capture.take();
        self.controller.reports();
    }

    /// Takes whatever comes, without judging it.
    pub fn gather(&mut self, seconds: f64) -> Result<Recording> {
        let (mut frames, mut onset_s, mut pulses_s) = (Vec::new(), 0.0, Vec::new());
        while frames.len() < frames_in(seconds, self.capture.rate_hz) {
            let now = self.output.wait();
            self.watchdogs[0]
                .check(&self.controller.shared.stream, now)
                .at("output")?;
            self.watchdogs[1]
                .check(&self.capture.status, now)
                .at("microphone")?;
            frames.extend(self.capture.take());
            for report in self.controller.reports() {
                match report {
                    Report::Started { onset, .. } => onset_s = onset.time(self.output_rate_hz).0,
                    Report::Pulse(frame) => pulses_s.push(frame.time(self.output_rate_hz).0),
                    _ => {}
                }
            }
        }
        Ok(Recording {
            microphone: frames.iter().map(|frame| f64::from(frame[0])).collect(),
            loopback: frames.iter().map(|frame| frame[1]).collect(),
            rate_hz: self.capture.rate_hz,
            pulses_s: pulses_s
                .into_iter()
                .map(|pulse_s| pulse_s - onset_s)
                .collect(),
        })
    }
}

impl Recording {
    /// When the start of the sound would have arrived by the loopback cable. `rate_hz` is the
    /// input's, in seconds of the output.
    pub fn sync_arrival_s(&self, rate_hz: f64) -> Result<f64> {
        let mut detector = EdgeDetector::new(0.03, Polarity::Auto, self.rate_hz);
        let seen_s = self
            .loopback
            .iter()
            .filter_map(|&sample| detector.push(sample))
            .map(|frame| frame / rate_hz)
            .take(1_000);
        let offsets_s =
            seen_s.flat_map(|seen_s| self.pulses_s.iter().map(move |sent_s| seen_s - sent_s));
        let possible_s: Vec<f64> = offsets_s
            .filter(|offset_s| (-0.1..ROUND_TRIP_S).contains(offset_s))
            .collect();
        let agreeing = |offset_s: &f64| {
            possible_s
                .iter()
                .copied()
                .filter(|other_s| (other_s - offset_s).abs() < 1e-4)
                .collect::<Vec<_>>()
        };
        match possible_s.iter().map(agreeing).max_by_key(Vec::len) {
            Some(offsets_s) if offsets_s.len() >= 4.max(self.pulses_s.len() / 2) => {
                Ok(crate::base::math::mean(offsets_s))
            }
            _ => bail!("the sync pulses did not come back on loopback_channel";
                "check the cable from the sync output to that input, or remove loopback_channel and state distance_m"),
        }
    }
}

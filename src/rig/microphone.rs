//! Plays a sound and records the microphone. The two may start apart and run on different clocks.

use crate::base::error::{Locate, Result, bail};
use crate::base::math::mean;
use crate::base::units::{AudioSeconds, frames_in};
use crate::config::profile::Microphone;
use crate::config::rig::{Audio, Polarity, RigSettings};
use crate::config::simulation::SIMULATED_DEVICE;
use crate::engine::AudioOutput;
use crate::engine::capture::Capture;
use crate::engine::card::CardOutput;
use crate::engine::renderer::{self, Cue, RendererHandle, Report};
use crate::engine::status::Watchdog;
use crate::engine::voice::Voice;
use crate::simulation;
use crate::spikes::edges::EdgeDetector;
use std::sync::atomic::Ordering::Relaxed;

/// The longest that a sound may take from the program, through both cards' buffers, back to it.
pub const ROUND_TRIP_S: f64 = 0.8;
const CLIPPED: f64 = 0.999;
/// Streams often stumble as they start, so this much is thrown away.
const WARM_UP_S: f64 = 0.5;
const PULSE_SEED: u64 = 0;
const PULSE_THRESHOLD: f64 = 0.03;
/// Bounds the work on a loopback channel that carries something else than pulses.
const MOST_EDGES: usize = 1_000;
/// The recording may have begun this long after the sound.
const LATEST_START_S: f64 = 0.1;
/// Pulses agree on the delay when they are this close; this many must, and half of those sent.
const AGREEMENT_S: f64 = 1e-4;
const FEWEST_AGREEING: usize = 4;

/// Where voices are played, and whether sync pulses are sent besides.
#[derive(Clone, Copy, PartialEq)]
pub enum Routing {
    Stimulus,
    StimulusWithPulses,
    /// Voices go to this output, which is the other ear's or that of the sync pulses.
    Channel(usize),
}

pub struct MicrophoneRig {
    pub output: Box<dyn AudioOutput>,
    audio: Audio,
    capture: Capture,
    renderer_handle: RendererHandle,
    output_watchdog: Watchdog,
    input_watchdog: Watchdog,
    pub output_rate_hz: u32,
    pub has_loopback: bool,
}

pub struct Recording {
    pub microphone: Vec<f64>,
    pub rate_hz: u32,
    pub loopback: Vec<f32>,
    /// When sync pulses were sent, from the start of the sound.
    pulses_s: Vec<f64>,
}

impl MicrophoneRig {
    /// `rig` is as one speaker sees it, and `other_ear` as the other does.
    pub fn open(
        rig: &RigSettings,
        other_ear: Option<&RigSettings>,
        microphone: &Microphone,
    ) -> Result<Self> {
        let audio = &rig.audio;
        let has_loopback = microphone.loopback_channel.is_some();
        if has_loopback && audio.sync_channel.is_none() {
            bail!("the profile has a loopback_channel, but the rig has no sync_channel to feed it";
                "add one, or remove the other");
        }
        if rig.is_simulated() != (microphone.device == SIMULATED_DEVICE) {
            bail!("only one of the sound card and the microphone is simulated";
                "set both devices to \"simulated\", or neither");
        }
        if rig.is_simulated() {
            let (card, capture) =
                simulation::with_microphone(rig, other_ear, simulation::microphone());
            return Self::start(Box::new(card), capture, audio, has_loopback);
        }
        let with_both_ears = Audio {
            right_channel: other_ear.map(|other| other.audio.stimulus_channel),
            ..audio.clone()
        };
        let output = CardOutput::open(&with_both_ears)
            .at("[audio]")
            .in_file(&rig.path)?;
        let rate_hz = microphone.sample_rate_hz.unwrap_or(audio.sample_rate_hz);
        let capture = Capture::open(
            &microphone.device,
            rate_hz,
            audio.buffer_frames,
            microphone.channel,
            microphone.loopback_channel,
            true,
        )
        .at("[microphone]")?;
        Self::start(Box::new(output), capture, audio, has_loopback)
    }

    /// No sync pulse is sent yet, since it might reach the ear.
    pub fn start(
        mut output: Box<dyn AudioOutput>,
        capture: Capture,
        audio: &Audio,
        has_loopback: bool,
    ) -> Result<Self> {
        let renderer_handle = start_stream(output.as_mut(), audio, Routing::Stimulus)?;
        let mut microphone_rig = Self {
            output,
            audio: audio.clone(),
            capture,
            renderer_handle,
            output_watchdog: Watchdog::default(),
            input_watchdog: Watchdog::default(),
            output_rate_hz: audio.sample_rate_hz,
            has_loopback,
        };
        microphone_rig.gather(WARM_UP_S)?;
        Ok(microphone_rig)
    }

    /// Starts the output anew.
    pub fn route(&mut self, routing: Routing) -> Result<()> {
        self.renderer_handle = start_stream(self.output.as_mut(), &self.audio, routing)?;
        self.output_watchdog = Watchdog::default();
        self.discard_backlog();
        self.gather(WARM_UP_S)?;
        Ok(())
    }

    pub fn input_rate_hz(&self) -> u32 {
        self.capture.rate_hz
    }

    /// Records until the voice must have come back whole.
    pub fn play(&mut self, voice: Voice) -> Result<Recording> {
        let duration_s =
            voice.total_frames() as f64 / f64::from(self.output_rate_hz) + ROUND_TRIP_S;
        self.record(Some(voice), duration_s)
    }

    pub fn record(&mut self, voice: Option<Voice>, duration_s: f64) -> Result<Recording> {
        self.discard_backlog();
        let xruns_before = self.xruns();
        if let Some(voice) = voice {
            self.renderer_handle.cue(Cue {
                stimulus: 0,
                voice: Box::new(voice.into()),
                spacing: 0,
                closes_after: 0,
            });
        }
        let recording = self.gather(duration_s)?;
        let others = self.renderer_handle.shared.stream.take_other_programs();
        if !others.is_empty() {
            bail!("the sound server mixed in another program's sound: {}", others.join(", ");
                "close that program, and calibrate again");
        }
        if self.xruns() != xruns_before {
            bail!("an xrun interrupted the measurement";
                "close other programs or raise buffer_frames in the rig, and calibrate again");
        }
        if recording
            .microphone
            .iter()
            .any(|&sample| sample.is_nan() || sample.abs() >= CLIPPED)
        {
            bail!("the microphone input clipped";
                "turn the input gain down and restate the sensitivity, \
                or lower level_db_spl under [measure]");
        }
        Ok(recording)
    }

    fn xruns(&self) -> u64 {
        self.renderer_handle.shared.stream.xruns.load(Relaxed)
            + self.capture.status.xruns.load(Relaxed)
    }

    /// Forgets what came in while the program computed, or waited for the user.
    pub fn discard_backlog(&mut self) {
        self.capture.take();
        self.renderer_handle.reports();
    }

    /// Takes whatever comes, without judging it.
    pub fn gather(&mut self, duration_s: f64) -> Result<Recording> {
        let mut frames = Vec::new();
        let mut onset = AudioSeconds::default();
        let mut pulses = Vec::new();
        while frames.len() < frames_in(duration_s, self.capture.rate_hz) {
            self.wait()?;
            frames.extend(self.capture.take());
            for report in self.renderer_handle.reports() {
                match report {
                    Report::Started { onset: frame, .. } => onset = frame.time(self.output_rate_hz),
                    Report::Pulse(frame) => pulses.push(frame.time(self.output_rate_hz)),
                    _ => {}
                }
            }
        }
        Ok(Recording {
            microphone: frames
                .iter()
                .map(|&[signal, _]| f64::from(signal))
                .collect(),
            loopback: frames.iter().map(|&[_, sync]| sync).collect(),
            rate_hz: self.capture.rate_hz,
            pulses_s: pulses.into_iter().map(|pulse| pulse - onset).collect(),
        })
    }

    /// Lets a few milliseconds pass, and fails if either stream has stopped.
    fn wait(&mut self) -> Result<()> {
        let now = self.output.wait();
        let output_status = &self.renderer_handle.shared.stream;
        self.output_watchdog
            .check(output_status, now)
            .at("output")?;
        self.input_watchdog
            .check(&self.capture.status, now)
            .at("microphone")
    }
}

fn start_stream(
    output: &mut dyn AudioOutput,
    audio: &Audio,
    routing: Routing,
) -> Result<RendererHandle> {
    let mut routed = audio.clone();
    if routing != Routing::StimulusWithPulses {
        routed.sync_channel = None;
    }
    if let Routing::Channel(channel) = routing {
        routed.stimulus_channel = channel;
    }
    let (handle, renderer) = renderer::connect(&routed, output.description().channels, PULSE_SEED);
    output.start(renderer)?;
    Ok(handle)
}

impl Recording {
    /// When the start of the sound would have arrived by the loopback cable. `rate_hz` is the
    /// input's, in seconds of the output.
    pub fn sync_arrival_s(&self, rate_hz: f64) -> Result<f64> {
        let possible_s = self.possible_delays_s(rate_hz);
        let agreeing_s = possible_s
            .iter()
            .map(|&delay_s| agreeing_with(delay_s, &possible_s))
            .max_by_key(Vec::len)
            .unwrap_or_default();
        if agreeing_s.len() < FEWEST_AGREEING.max(self.pulses_s.len() / 2) {
            bail!("the sync pulses did not come back on loopback_channel";
                "check the cable from the sync output to that input, \
                or remove loopback_channel and state distance_m");
        }
        Ok(mean(agreeing_s))
    }

    /// The time from each pulse sent to each edge seen that could be its return.
    fn possible_delays_s(&self, rate_hz: f64) -> Vec<f64> {
        let mut detector = EdgeDetector::new(PULSE_THRESHOLD, Polarity::Auto, self.rate_hz);
        let edges = self
            .loopback
            .iter()
            .filter_map(|&sample| detector.push(sample));
        let mut delays_s = Vec::new();
        for edge_frame in edges.take(MOST_EDGES) {
            for sent_s in &self.pulses_s {
                let delay_s = edge_frame / rate_hz - sent_s;
                if (-LATEST_START_S..ROUND_TRIP_S).contains(&delay_s) {
                    delays_s.push(delay_s);
                }
            }
        }
        delays_s
    }
}

fn agreeing_with(delay_s: f64, others_s: &[f64]) -> Vec<f64> {
    others_s
        .iter()
        .copied()
        .filter(|other_s| (other_s - delay_s).abs() < AGREEMENT_S)
        .collect()
}

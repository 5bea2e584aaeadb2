//! A real sound card's output, through cpal.

use super::devices::{Card, Direction, OpenStream, StreamRequest};
use super::priority::Priority;
use super::renderer::Renderer;
use super::server::Server;
use super::underrun::UnderrunWatch;
use super::{AudioOutput, Needs, OutputDescription, finding, mixer};
use crate::base::error::Result;
use crate::base::units::HostSeconds;
use crate::config::rig::Audio;
use cpal::traits::DeviceTrait;
use cpal::{I24, SampleFormat, SizedSample};
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

const POLL_INTERVAL: Duration = Duration::from_millis(10);

pub struct CardOutput {
    card: Card,
    config: cpal::StreamConfig,
    format: SampleFormat,
    description: OutputDescription,
    server: Option<Server>,
    channels_used: usize,
    stream: Option<OpenStream>,
}

impl CardOutput {
    pub fn open(audio: &Audio) -> Result<Self> {
        let card = finding::find(&audio.device, Direction::Output)?;
        mixer::check_pulse_height(&card, audio)?;
        let server = Server::behind(&card, Direction::Output);
        if server.is_none() {
            mixer::check_rate(&card, Direction::Output, audio.sample_rate_hz)?;
        }
        let (config, format) = card.configure(&StreamRequest {
            direction: Direction::Output,
            rate_hz: audio.sample_rate_hz,
            channels: audio.channels(),
            buffer_frames: audio
                .buffer_frames
                .or(card.usual_buffer_frames(audio.sample_rate_hz)),
            // A server works in floats, whatever it is given.
            format: audio.sample_format.filter(|_| server.is_none()),
        })?;
        let description = OutputDescription {
            id: card.id.clone(),
            name: card.name.clone(),
            channels: config.channels.into(),
            sample_format: format.to_string(),
            unchecked_server: None,
        };
        Ok(Self {
            card,
            config,
            format,
            description,
            server,
            channels_used: audio.channels(),
            stream: None,
        })
    }

    /// What the audio thread does with each buffer, given the seconds that are queued before it.
    fn callback<T: SizedSample, Convert: Fn(f32) -> T + Send + 'static>(
        &self,
        mut renderer: Renderer,
        convert: Convert,
    ) -> impl FnMut(&mut [T], f64) + Send + use<T, Convert> {
        let rate_hz = self.config.sample_rate;
        let channels = usize::from(self.config.channels);
        let mut underruns = self.card.is_wasapi().then(|| UnderrunWatch::new(rate_hz));
        let mut priority = Priority::default();
        move |out: &mut [T], queued_s: f64| {
            renderer.shared.load.note_priority(priority.claim());
            let began = HostSeconds::now();
            let frames = out.len() / channels;
            if underruns
                .as_mut()
                .is_some_and(|watch| watch.has_run_dry(began, frames))
            {
                renderer.shared.stream.xruns.fetch_add(1, Relaxed);
            }
            renderer.process(out, began + queued_s, &convert);
            let busy_s = HostSeconds::now() - began;
            let buffer_s = frames.max(1) as f64 / f64::from(rate_hz);
            renderer.shared.load.record(busy_s / buffer_s);
        }
    }

    fn start_through(&mut self, server: Server, renderer: Renderer) -> Result<OpenStream> {
        let needs = Needs {
            direction: Direction::Output,
            rate_hz: self.config.sample_rate,
            channels: self.channels_used,
            true_level: true,
        };
        let status = renderer.shared.stream.clone();
        let callback = self.callback(renderer, |sample| sample);
        let stream = server.start(&self.card, self.config, needs, status, callback)?;
        self.description.unchecked_server = (!stream.is_checked).then(|| server.name().to_owned());
        Ok(OpenStream::of(stream))
    }

    fn build<T: SizedSample + 'static>(
        &self,
        renderer: Renderer,
        convert: impl Fn(f32) -> T + Send + 'static,
    ) -> std::result::Result<cpal::Stream, cpal::Error> {
        let shared = renderer.shared.clone();
        let mut callback = self.callback(renderer, convert);
        let on_data = move |out: &mut [T], info: &cpal::OutputCallbackInfo| {
            let timestamp = info.timestamp();
            let queued = timestamp
                .playback
                .saturating_duration_since(timestamp.callback);
            callback(out, queued.as_secs_f64());
        };
        let on_error = move |error: cpal::Error| shared.stream.note_error(&error);
        self.card
            .device
            .build_output_stream(self.config, on_data, on_error, None)
    }
}

/// Rounds to the nearest step of a signed integer of `bits` bits. +1.0 becomes the top step.
pub fn quantize(sample: f32, bits: u32) -> i32 {
    let steps = (1u64 << (bits - 1)) as f64;
    (f64::from(sample) * steps).round().min(steps - 1.0) as i32
}

impl AudioOutput for CardOutput {
    fn start(&mut self, renderer: Renderer) -> Result<()> {
        // Sets the clock's origin here, off the audio thread.
        HostSeconds::now();
        // A card may allow only one stream at a time.
        self.stream = None;
        if let Some(server) = self.server {
            self.stream = Some(self.start_through(server, renderer)?);
            return Ok(());
        }
        let stream = match self.format {
            SampleFormat::I32 => self.build(renderer, |sample| quantize(sample, 32)),
            SampleFormat::I24 => {
                self.build(renderer, |sample| I24::new_unchecked(quantize(sample, 24)))
            }
            SampleFormat::I16 => self.build(renderer, |sample| quantize(sample, 16) as i16),
            _ => self.build(renderer, |sample| sample),
        };
        self.stream = Some(self.card.start(stream)?);
        Ok(())
    }

    fn wait(&mut self) -> HostSeconds {
        thread::sleep(POLL_INTERVAL);
        HostSeconds::now()
    }

    fn description(&self) -> &OutputDescription {
        &self.description
    }
}

//! A real sound card's output, through cpal.

use super::devices::{self, Card, Direction, OpenStream, StreamRequest};
use super::priority::Priority;
use super::renderer::Renderer;
use super::{AudioOutput, OutputDescription};
use crate::base::error::Result;
use crate::base::units::HostSeconds;
use crate::config::rig::Audio;
use cpal::traits::DeviceTrait;
use cpal::{I24, SampleFormat, SizedSample};
use std::thread;
use std::time::Duration;

const POLL_INTERVAL: Duration = Duration::from_millis(10);

pub struct CardOutput {
    card: Card,
    config: cpal::StreamConfig,
    format: SampleFormat,
    description: OutputDescription,
    stream: Option<OpenStream>,
}

impl CardOutput {
    pub fn open(audio: &Audio) -> Result<Self> {
        let card = devices::find(&audio.device, Direction::Output)?;
        let (config, format) = card.configure(&StreamRequest {
            direction: Direction::Output,
            rate_hz: audio.sample_rate_hz,
            channels: audio.stimulus_channel.max(audio.sync_channel.unwrap_or(0)),
            buffer_frames: audio.buffer_frames,
            format: audio.sample_format,
        })?;
        let description = OutputDescription {
            id: card.id.clone(),
            name: card.name.clone(),
            channels: config.channels.into(),
            sample_format: format.to_string(),
        };
        Ok(Self {
            card,
            config,
            format,
            description,
            stream: None,
        })
    }

    fn build<T: SizedSample>(
        &self,
        mut renderer: Renderer,
        convert: impl Fn(f32) -> T + Send + 'static,
    ) -> std::result::Result<cpal::Stream, cpal::Error> {
        let shared = renderer.shared.clone();
        let samples_per_second =
            f64::from(self.config.sample_rate) * f64::from(self.config.channels);
        let mut priority = Priority::default();
        let on_data = move |out: &mut [T], info: &cpal::OutputCallbackInfo| {
            renderer.shared.load.note_priority(priority.claim());
            let began = HostSeconds::now();
            let timestamp = info.timestamp();
            let queued = timestamp
                .playback
                .saturating_duration_since(timestamp.callback);
            renderer.process(out, began + queued.as_secs_f64(), &convert);
            let busy_s = HostSeconds::now() - began;
            let buffer_s = out.len().max(1) as f64 / samples_per_second;
            renderer.shared.load.record(busy_s / buffer_s);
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

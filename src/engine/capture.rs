//! Sound in: chosen channels of a card's input, passed through a ring to whoever polls.

use super::devices;
use super::devices::{Card, Direction, OpenStream, StreamRequest};
use super::status::StreamStatus;
use crate::base::error::Result;
use cpal::traits::{DeviceTrait, StreamTrait};
use cpal::{FromSample, I24, SampleFormat, SizedSample};
use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

const RING_SECONDS: usize = 20;

/// The signal, and the looped-back sync channel (silent when there is none).
pub type InputFrame = [f32; 2];

pub struct Capture {
    pub rate_hz: u32,
    pub status: Arc<StreamStatus>,
    frames: HeapCons<InputFrame>,
    _stream: Option<OpenStream>,
}

/// The audio thread's end of a [`Capture`].
pub struct CaptureFeed {
    status: Arc<StreamStatus>,
    frames: HeapProd<InputFrame>,
}

impl CaptureFeed {
    /// A buffer that finds no room counts as an xrun.
    pub fn push(&mut self, frames: impl ExactSizeIterator<Item = InputFrame>) {
        self.status.count_buffer(frames.len());
        if self.frames.vacant_len() < frames.len() {
            self.status.xruns.fetch_add(1, Relaxed);
        } else {
            self.frames.push_iter(frames);
        }
    }
}

impl Capture {
    /// A capture that the caller feeds.
    pub fn unconnected(rate_hz: u32) -> (Self, CaptureFeed) {
        let (feed, frames) = HeapRb::new(RING_SECONDS * rate_hz as usize).split();
        let status = Arc::new(StreamStatus::default());
        (
            Self {
                rate_hz,
                status: status.clone(),
                frames,
                _stream: None,
            },
            CaptureFeed {
                status,
                frames: feed,
            },
        )
    }

    /// Channels count from 1.
    pub fn open(
        device: &str,
        rate_hz: u32,
        buffer_frames: Option<u32>,
        signal: usize,
        sync: Option<usize>,
    ) -> Result<Self> {
        let card = devices::find(device, Direction::Input)?;
        let channels = signal.max(sync.unwrap_or(0));
        let (config, format) = card.configure(&StreamRequest {
            direction: Direction::Input,
            rate_hz,
            channels,
            buffer_frames,
            format: None,
        })?;
        let (capture, feed) = Self::unconnected(rate_hz);
        let build = match format {
            SampleFormat::I32 => build::<i32>,
            SampleFormat::I24 => build::<I24>,
            SampleFormat::I16 => build::<i16>,
            _ => build::<f32>,
        };
        let stream = build(&card, config, feed, [Some(signal), sync])
            .map_err(|cause| card.refusal(cause))?;
        Ok(Self {
            _stream: Some(OpenStream(Some(stream))),
            ..capture
        })
    }

    pub fn take(&mut self) -> Vec<InputFrame> {
        self.frames.pop_iter().collect()
    }
}

fn build<T: SizedSample>(
    card: &Card,
    config: cpal::StreamConfig,
    mut feed: CaptureFeed,
    channels: [Option<usize>; 2],
) -> std::result::Result<cpal::Stream, cpal::Error>
where
    f32: FromSample<T>,
{
    let status = feed.status.clone();
    let pick = move |frame: &[T]| {
        channels.map(|channel| {
            channel
                .and_then(|c| frame.get(c - 1))
                .map_or(0.0, |s| s.to_sample())
        })
    };
    let callback = move |data: &[T], _: &cpal::InputCallbackInfo| {
        feed.push(data.chunks_exact(config.channels.into()).map(pick))
    };
    let stream = card.device.build_input_stream(
        config,
        callback,
        move |error| status.note_error(&error),
        None,
    )?;
    stream.play().map(|()| stream)
}

//! Sound in: chosen channels of a card's input, passed through a ring to whoever polls.

use super::devices::{ALLOW_INPUT, Card, Direction, OpenStream, StreamRequest};
use super::priority::Priority;
use super::server::Server;
use super::status::StreamStatus;
use super::{Needs, finding, mixer};
use crate::base::error::{Error, Result};
use cpal::traits::DeviceTrait;
use cpal::{FromSample, I24, SampleFormat, SizedSample};
use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

const SURROUND_CHANNELS: [u16; 3] = [4, 6, 8];
const RING_SECONDS: usize = 20;
/// A working input has some noise, and one that is wired to ours has had a pulse by then.
const ZEROS_SECONDS: usize = 4;

/// The signal, and the looped-back sync channel (silent when there is none).
pub type InputFrame = [f32; 2];

pub struct Capture {
    pub rate_hz: u32,
    pub status: Arc<StreamStatus>,
    frames: HeapCons<InputFrame>,
    /// Until the input has given anything but zeros, or the user has been told.
    zeros: Option<Zeros>,
    _stream: Option<OpenStream>,
}

struct Zeros {
    card_name: String,
    frames: usize,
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
        let (producer, consumer) = HeapRb::new(RING_SECONDS * rate_hz as usize).split();
        let status = Arc::new(StreamStatus::default());
        let feed = CaptureFeed {
            status: status.clone(),
            frames: producer,
        };
        let capture = Self {
            rate_hz,
            status,
            frames: consumer,
            zeros: None,
            _stream: None,
        };
        (capture, feed)
    }

    /// Channels count from 1. A microphone needs its `true_level`.
    pub fn open(
        device: &str,
        rate_hz: u32,
        buffer_frames: Option<u32>,
        signal: usize,
        sync: Option<usize>,
        true_level: bool,
    ) -> Result<Self> {
        let card = finding::find(device, Direction::Input)?;
        let server = Server::behind(&card, Direction::Input);
        if server.is_none() {
            mixer::check_rate(&card, Direction::Input, rate_hz)?;
        }
        let channels = signal.max(sync.unwrap_or(0));
        let (config, format) = card.configure(&StreamRequest {
            direction: Direction::Input,
            rate_hz,
            channels,
            buffer_frames: buffer_frames.or(card.usual_buffer_frames(rate_hz)),
            format: None,
        })?;
        let picked = Channels { signal, sync };
        let (capture, stream) = if let Some(server) = server {
            let with_channels = |count: u16| {
                let (capture, mut feed) = Self::unconnected(rate_hz);
                let needs = Needs {
                    direction: Direction::Input,
                    rate_hz,
                    channels,
                    true_level,
                };
                let config = cpal::StreamConfig {
                    channels: count,
                    ..config
                };
                let take = move |data: &mut [f32], _| feed.push(picked.of_buffer(data, count));
                let stream = server.start(&card, config, needs, capture.status.clone(), take)?;
                Ok((capture, OpenStream::of(stream)))
            };
            // A server mixes down the channels that a stream lacks, so a wider one may do.
            let wider = SURROUND_CHANNELS
                .into_iter()
                .filter(|&count| count > config.channels);
            with_channels(config.channels)
                .or_else(|refusal: Error| wider.flat_map(with_channels).next().ok_or(refusal))?
        } else {
            let (capture, feed) = Self::unconnected(rate_hz);
            let build = match format {
                SampleFormat::I32 => build::<i32>,
                SampleFormat::I24 => build::<I24>,
                SampleFormat::I16 => build::<i16>,
                _ => build::<f32>,
            };
            (capture, card.start(build(&card, config, feed, picked))?)
        };
        Ok(Self {
            _stream: Some(stream),
            zeros: Some(Zeros {
                card_name: card.name,
                frames: 0,
            }),
            ..capture
        })
    }

    pub fn take(&mut self) -> Vec<InputFrame> {
        let frames: Vec<InputFrame> = self.frames.pop_iter().collect();
        self.warn_of_zeros(&frames);
        frames
    }

    fn warn_of_zeros(&mut self, frames: &[InputFrame]) {
        let Some(zeros) = &mut self.zeros else {
            return;
        };
        zeros.frames += frames.len();
        if frames.as_flattened().iter().any(|&sample| sample != 0.0) {
            self.zeros = None;
        } else if zeros.frames > ZEROS_SECONDS * self.rate_hz as usize {
            say!(
                "warning: the input {} gives only zeros, so it may be muted or denied; {ALLOW_INPUT}",
                zeros.card_name
            );
            self.zeros = None;
        }
    }
}

/// They count from 1.
#[derive(Clone, Copy)]
struct Channels {
    signal: usize,
    sync: Option<usize>,
}

impl Channels {
    fn of_buffer<T: SizedSample>(
        self,
        data: &[T],
        channels: u16,
    ) -> impl ExactSizeIterator<Item = InputFrame>
    where
        f32: FromSample<T>,
    {
        data.chunks_exact(channels.into())
            .map(move |frame| self.pick(frame))
    }

    fn pick<T: SizedSample>(self, frame: &[T]) -> InputFrame
    where
        f32: FromSample<T>,
    {
        let sample_of = |channel: usize| match frame.get(channel - 1) {
            Some(sample) => sample.to_sample(),
            None => 0.0,
        };
        [sample_of(self.signal), self.sync.map_or(0.0, sample_of)]
    }
}

fn build<T: SizedSample>(
    card: &Card,
    config: cpal::StreamConfig,
    mut feed: CaptureFeed,
    channels: Channels,
) -> std::result::Result<cpal::Stream, cpal::Error>
where
    f32: FromSample<T>,
{
    let status = feed.status.clone();
    let mut priority = Priority::default();
    let on_data = move |data: &[T], _: &cpal::InputCallbackInfo| {
        priority.claim();
        feed.push(channels.of_buffer(data, config.channels));
    };
    let on_error = move |error: cpal::Error| status.note_error(&error);
    card.device
        .build_input_stream(config, on_data, on_error, None)
}

//! Finding sound cards, and a stream configuration that a card really offers.

use crate::base::error::{Error, Result, bail};
use crate::config::rig::{SampleFormat, could_mean};
use cpal::traits::{DeviceTrait, HostTrait, StreamTrait};
use cpal::{BufferSize, StreamConfig};
use std::thread;
use std::time::Duration;

/// Best first. Eight-bit formats are too coarse for a stimulus.
const FORMATS: [cpal::SampleFormat; 4] = [
    cpal::SampleFormat::F32,
    cpal::SampleFormat::I32,
    cpal::SampleFormat::I24,
    cpal::SampleFormat::I16,
];
const LONGEST_CLOSE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Output,
    Input,
}

pub struct Card {
    pub device: cpal::Device,
    pub id: String,
    pub name: String,
}

pub struct StreamRequest {
    pub direction: Direction,
    pub rate_hz: u32,
    pub channels: usize,
    pub buffer_frames: Option<u32>,
    pub format: Option<SampleFormat>,
}

/// A stream that would do. The fields are in order of importance, and the least is the best.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    /// Systems copy a mono stream to both sides, or mix both into it.
    is_mono: bool,
    format_rank: usize,
    channels: cpal::ChannelCount,
}

/// Hosts and devices that do not answer are left out.
pub fn cards() -> Vec<Card> {
    let mut cards = Vec::new();
    for host_id in cpal::available_hosts() {
        if let Ok(host) = cpal::host_from_id(host_id)
            && let Ok(devices) = host.devices()
        {
            cards.extend(devices.filter_map(Card::of));
        }
    }
    cards
}

/// Finds the card with this id, or the only one in whose id or name `wanted` occurs.
pub fn find(wanted: &str, direction: Direction) -> Result<Card> {
    let mut cards = cards();
    if let Some(index) = cards.iter().position(|card| card.id == wanted) {
        return Ok(cards.swap_remove(index));
    }
    let known = list_ids(&cards);
    cards.retain(|card| {
        could_mean(wanted, &card.id, &card.name) && !card.offers(direction).is_empty()
    });
    match cards.len() {
        1 => Ok(cards.remove(0)),
        0 => {
            bail!("no sound card matches `{wanted}` (found: {known})";
                "paste an id from `ripplerig devices`")
        }
        _ => {
            bail!("several sound cards match `{wanted}`: {}", list_ids(&cards);
                "use the whole id of one")
        }
    }
}

fn list_ids(cards: &[Card]) -> String {
    let ids: Vec<&str> = cards.iter().map(|card| card.id.as_str()).collect();
    ids.join(", ")
}

impl Card {
    fn of(device: cpal::Device) -> Option<Self> {
        Some(Self {
            id: device.id().ok()?.to_string(),
            name: device.description().ok()?.name().to_owned(),
            device,
        })
    }

    pub fn offers(&self, direction: Direction) -> Vec<cpal::SupportedStreamConfigRange> {
        let offers = match direction {
            Direction::Output => self
                .device
                .supported_output_configs()
                .map(Iterator::collect),
            Direction::Input => self.device.supported_input_configs().map(Iterator::collect),
        };
        offers.unwrap_or_default()
    }

    pub fn describe(&self, direction: Direction) -> Option<String> {
        let offers = self.offers(direction);
        let channels = offers.iter().map(|offer| offer.channels()).max()?;
        let lowest = offers.iter().map(|offer| offer.min_sample_rate()).min()?;
        let highest = offers.iter().map(|offer| offer.max_sample_rate()).max()?;
        Some(format!(
            "up to {channels} channels, {lowest} to {highest} Hz"
        ))
    }

    pub fn configure(&self, request: &StreamRequest) -> Result<(StreamConfig, cpal::SampleFormat)> {
        let offers = self.offers(request.direction);
        let candidates = offers.iter().filter_map(|offer| request.candidate(offer));
        let Some(best) = candidates.min() else {
            let offered = self
                .describe(request.direction)
                .unwrap_or("nothing: it may be busy or unplugged".into());
            bail!("{} has no stream of {} channels at {} Hz in a usable format; \
                it offers {offered}", self.id, request.channels, request.rate_hz;
                "change the channels, sample_rate_hz or sample_format; \
                a card with only packed 24-bit needs its plughw id");
        };
        let config = StreamConfig {
            channels: best.channels,
            sample_rate: request.rate_hz,
            buffer_size: request
                .buffer_frames
                .map_or(BufferSize::Default, BufferSize::Fixed),
        };
        Ok((config, FORMATS[best.format_rank]))
    }

    /// Starts a stream that was built on this card, or explains why either step failed.
    pub fn start(
        &self,
        built: std::result::Result<cpal::Stream, cpal::Error>,
    ) -> Result<OpenStream> {
        let stream = built.map_err(|cause| self.refusal(cause))?;
        stream.play().map_err(|cause| self.refusal(cause))?;
        Ok(OpenStream {
            stream: Some(stream),
        })
    }

    fn refusal(&self, cause: cpal::Error) -> Error {
        let fix =
            "close other programs that use the card, or change buffer_frames or sample_rate_hz";
        Error::new(format!("{} would not start: {cause}", self.id), fix)
    }
}

impl StreamRequest {
    fn candidate(&self, offer: &cpal::SupportedStreamConfigRange) -> Option<Candidate> {
        let format = offer.sample_format();
        let format_rank = FORMATS.iter().position(|&usable| usable == format)?;
        let fits = self
            .format
            .is_none_or(|wanted| cpal_format(wanted) == format)
            && usize::from(offer.channels()) >= self.channels
            && (offer.min_sample_rate()..=offer.max_sample_rate()).contains(&self.rate_hz);
        fits.then_some(Candidate {
            is_mono: offer.channels() == 1,
            format_rank,
            channels: offer.channels(),
        })
    }
}

fn cpal_format(format: SampleFormat) -> cpal::SampleFormat {
    match format {
        SampleFormat::F32 => cpal::SampleFormat::F32,
        SampleFormat::I32 => cpal::SampleFormat::I32,
        SampleFormat::I24 => cpal::SampleFormat::I24,
        SampleFormat::I16 => cpal::SampleFormat::I16,
    }
}

/// A running stream. Closing one whose server has hung blocks, so that is done aside.
pub struct OpenStream {
    stream: Option<cpal::Stream>,
}

impl Drop for OpenStream {
    fn drop(&mut self) {
        let stream = self.stream.take();
        let (sender, receiver) = crossbeam_channel::bounded::<()>(0);
        thread::spawn(move || {
            drop(stream);
            // Nothing is sent: hanging up ends the wait.
            drop(sender);
        });
        let _ = receiver.recv_timeout(LONGEST_CLOSE);
    }
}

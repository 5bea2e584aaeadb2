//! Finding sound cards, and a stream configuration that a card really offers.

use crate::base::error::{Error, Result, bail};
use crate::config::rig::{SampleFormat, could_mean};
use cpal::traits::{DeviceTrait, HostTrait};
use cpal::{BufferSize, StreamConfig};

/// Best first. Eight-bit formats are too coarse for a stimulus.
const FORMATS: [cpal::SampleFormat; 4] = [
    cpal::SampleFormat::F32,
    cpal::SampleFormat::I32,
    cpal::SampleFormat::I24,
    cpal::SampleFormat::I16,
];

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

pub fn cards() -> Vec<Card> {
    let hosts = cpal::available_hosts()
        .into_iter()
        .filter_map(|id| cpal::host_from_id(id).ok());
    let card = |device: cpal::Device| {
        Some(Card {
            id: device.id().ok()?.to_string(),
            name: device.description().ok()?.name().to_owned(),
            device,
        })
    };
    hosts
        .filter_map(|host| host.devices().ok())
        .flatten()
        .filter_map(card)
        .collect()
}

/// Finds the card with this id, or the only one in whose id or name `wanted` occurs.
pub fn find(wanted: &str, direction: Direction) -> Result<Card> {
    let mut cards = cards();
    if let Some(index) = cards.iter().position(|card| card.id == wanted) {
        return Ok(cards.swap_remove(index));
    }
    let ids = |cards: &[Card]| {
        cards
            .iter()
            .map(|card| card.id.as_str())
            .collect::<Vec<_>>()
            .join(", ")
    };
    let known = ids(&cards);
    cards.retain(|card| {
        could_mean(wanted, &card.id, &card.name) && !card.offers(direction).is_empty()
    });
    match cards.len() {
        1 => Ok(cards.remove(0)),
        0 => {
            bail!("no sound card matches `{wanted}` (found: {known})"; "paste an id from `ripplerig devices`")
        }
        _ => {
            bail!("several sound cards match `{wanted}`: {}", ids(&cards); "use the whole id of one")
        }
    }
}

impl Card {
    pub fn offers(&self, direction: Direction) -> Vec<cpal::SupportedStreamConfigRange> {
        match direction {
            Direction::Output => self
                .device
                .supported_output_configs()
                .map(Iterator::collect),
            Direction::Input => self.device.supported_input_configs().map(Iterator::collect),
        }
        .unwrap_or_default()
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
        let formats = request.format.map_or(&FORMATS[..], |format| {
            &FORMATS[format as usize..=format as usize]
        });
        let usable = self
            .offers(request.direction)
            .into_iter()
            .filter_map(|offer| {
                let rank = formats
                    .iter()
                    .position(|&format| format == offer.sample_format())?;
                let fits = usize::from(offer.channels()) >= request.channels
                    && (offer.min_sample_rate()..=offer.max_sample_rate())
                        .contains(&request.rate_hz);
                // Systems copy a mono stream to both sides, or mix both into it: avoid mono.
                fits.then_some((offer.channels() == 1, rank, offer.channels()))
            });
        let Some((_, rank, channels)) = usable.min() else {
            let offered = self
                .describe(request.direction)
                .unwrap_or("nothing: it may be busy or unplugged".into());
            bail!("{} has no stream of {} channels at {} Hz in a usable format; it offers {offered}",
                self.id, request.channels, request.rate_hz;
                "change the channels, sample_rate_hz or sample_format; a card with only packed 24-bit needs its plughw id");
        };
        let buffer_size = request
            .buffer_frames
            .map_or(BufferSize::Default, BufferSize::Fixed);
        Ok((
            StreamConfig {
                channels,
                sample_rate: request.rate_hz,
                buffer_size,
            },
            formats[rank],
        ))
    }

    pub fn refusal(&self, cause: cpal::Error) -> Error {
        let fix =
            "close other programs that use the card, or change buffer_frames or sample_rate_hz";
        Error::new(format!("{} would not start: {cause}", self.id), fix)
    }
}

/// A running stream. Closing one whose server has hung blocks, so that is done aside.
pub struct OpenStream(pub Option<cpal::Stream>);

impl Drop for OpenStream {
    fn drop(&mut self) {
        let stream = self.0.take();
        let (closed, wait) = crossbeam_channel::bounded::<()>(0);
        std::thread::spawn(move || drop((stream, closed)));
        let _ = wait.recv_timeout(std::time::Duration::from_secs(2));
    }
}

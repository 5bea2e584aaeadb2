//! The sound cards, and a stream configuration that a card really offers.

use super::hush::quietly;
use crate::base::error::{Error, Result, bail};
use crate::config::rig::SampleFormat;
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
/// The starts of their names, as of surround51 and lavrate_fast.
const CONVERTERS: &[&str] = &[
    "a52",
    "dmix",
    "dsnoop",
    "front",
    "hdmi",
    "iec958",
    "lavrate",
    "null",
    "oss",
    "plughw",
    "samplerate",
    "speex",
    "surround",
    "sysdefault",
    "upmix",
    "usbstream",
    "vdownmix",
];
const WASAPI_BUFFERS_PER_S: u32 = 10;
const SOUND_SERVERS: &[&str] = &["jack", "pipewire", "pulse"];

/// What to do about an input that gives only zeros, which is how systems deny one.
pub const ALLOW_INPUT: &str = if cfg!(target_vendor = "apple") {
    "allow your terminal under System Settings, Privacy & Security, Microphone"
} else if cfg!(windows) {
    "allow desktop apps under Settings, Privacy & security, Microphone"
} else {
    "unmute the input in the system's mixer"
};

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Output,
    Input,
}

#[derive(Clone)]
pub struct Card {
    pub device: cpal::Device,
    pub id: String,
    pub name: String,
    /// The same for the outputs and inputs of one piece of hardware.
    pub adapter: String,
    direction: cpal::DeviceDirection,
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
    quietly(|| {
        let mut cards = Vec::new();
        for host_id in cpal::available_hosts() {
            if let Ok(host) = cpal::host_from_id(host_id)
                && let Ok(devices) = host.devices()
            {
                cards.extend(devices.filter_map(Card::of));
            }
        }
        cards
    })
}

/// Each piece of hardware that can play, once, with the likeliest for a rig first.
pub fn hardware_outputs(cards: &[Card]) -> Vec<&Card> {
    let is_output = |card: &&Card| {
        card.is_hardware() && card.serves(Direction::Output) && !card.is_numbered_twin(cards)
    };
    let mut outputs: Vec<&Card> = cards.iter().filter(is_output).collect();
    outputs.sort_by_key(|card| (card.name.contains("HDMI"), !card.name.contains("USB")));
    outputs
}

/// The one that the system would choose.
pub fn default_card(direction: Direction) -> Option<Card> {
    quietly(|| {
        let host = cpal::default_host();
        Card::of(match direction {
            Direction::Output => host.default_output_device()?,
            Direction::Input => host.default_input_device()?,
        })
    })
}

pub fn has_rate(offer: &cpal::SupportedStreamConfigRange, rate_hz: u32) -> bool {
    (offer.min_sample_rate()..=offer.max_sample_rate()).contains(&rate_hz)
}

impl Direction {
    pub fn name(self) -> &'static str {
        match self {
            Self::Output => "output",
            Self::Input => "input",
        }
    }
}

impl Card {
    fn of(device: cpal::Device) -> Option<Self> {
        let description = device.description().ok()?;
        let adapter = description.driver().unwrap_or(description.name());
        // Wine puts the direction before the name.
        let adapter = adapter
            .trim_start_matches("Out: ")
            .trim_start_matches("In: ");
        Some(Self {
            id: device.id().ok()?.to_string(),
            name: description.name().to_owned(),
            adapter: adapter.to_owned(),
            direction: description.direction(),
            device,
        })
    }

    /// Whether it is made for this direction, even if it is busy now.
    pub fn serves(&self, direction: Direction) -> bool {
        match direction {
            Direction::Output => self.direction != cpal::DeviceDirection::Input,
            Direction::Input => self.direction != cpal::DeviceDirection::Output,
        }
    }

    pub fn is_wasapi(&self) -> bool {
        self.id.starts_with("wasapi:")
    }

    /// One of ALSA's plugins that change the sound, or that are another name for a card.
    pub fn is_converter(&self) -> bool {
        self.alsa_plugin()
            .is_some_and(|plugin| CONVERTERS.iter().any(|start| plugin.starts_with(start)))
    }

    /// The card itself, with nothing of ALSA's or a server's in between.
    pub fn is_hardware(&self) -> bool {
        self.alsa_plugin() == Some("hw")
    }

    /// ALSA lists each card by its name and again by its number, which changes as cards come and go.
    pub fn is_numbered_twin(&self, cards: &[Self]) -> bool {
        let numbered = |card: &Self| {
            let (name, device) = card.id.strip_prefix("alsa:hw:CARD=")?.split_once(',')?;
            Some((name.parse::<u32>().is_ok(), device.to_owned()))
        };
        let Some((true, device)) = numbered(self) else {
            return false;
        };
        let is_named_one = |other: &Self| numbered(other) == Some((false, device.clone()));
        cards
            .iter()
            .any(|other| other.name == self.name && is_named_one(other))
    }

    /// ALSA lists these whether or not their server is installed.
    pub fn is_sound_server(&self) -> bool {
        self.alsa_plugin()
            .is_some_and(|plugin| SOUND_SERVERS.contains(&plugin))
    }

    fn alsa_plugin(&self) -> Option<&str> {
        self.id.strip_prefix("alsa:")?.split(':').next()
    }

    /// WASAPI offers every rate, and resamples to this one.
    pub fn mixer_rate_hz(&self, direction: Direction) -> Option<u32> {
        if !self.is_wasapi() {
            return None;
        }
        let own = match direction {
            Direction::Output => self.device.default_output_config(),
            Direction::Input => self.device.default_input_config(),
        };
        Some(own.ok()?.sample_rate())
    }

    /// For a rig that states none. WASAPI's own choice leaves a callback only about 10 ms to spare.
    pub fn usual_buffer_frames(&self, rate_hz: u32) -> Option<u32> {
        self.is_wasapi().then_some(rate_hz / WASAPI_BUFFERS_PER_S)
    }

    /// On WASAPI, only those at the device's own rate.
    pub fn offers(&self, direction: Direction) -> Vec<cpal::SupportedStreamConfigRange> {
        let offers = quietly(|| match direction {
            Direction::Output => self
                .device
                .supported_output_configs()
                .map(Iterator::collect),
            Direction::Input => self.device.supported_input_configs().map(Iterator::collect),
        });
        let mut offers: Vec<_> = offers.unwrap_or_default();
        if self.is_wasapi() {
            let own_hz = self.mixer_rate_hz(direction);
            offers.retain(|offer| own_hz.is_some_and(|own_hz| has_rate(offer, own_hz)));
        }
        offers
    }

    /// `wanted_hz` if it is offered, or else the nearest rate that is.
    pub fn nearest_rate_hz(&self, direction: Direction, wanted_hz: u32) -> Option<u32> {
        self.offers(direction)
            .iter()
            .map(|offer| {
                wanted_hz
                    .max(offer.min_sample_rate())
                    .min(offer.max_sample_rate())
            })
            .min_by_key(|rate_hz| rate_hz.abs_diff(wanted_hz))
    }

    pub fn describe(&self, direction: Direction) -> Option<String> {
        let offers = self.offers(direction);
        let channels = offers.iter().map(|offer| offer.channels()).max()?;
        let lowest = offers.iter().map(|offer| offer.min_sample_rate()).min()?;
        let highest = offers.iter().map(|offer| offer.max_sample_rate()).max()?;
        Some(if lowest == highest {
            format!("up to {channels} channels, {lowest} Hz")
        } else {
            format!("up to {channels} channels, {lowest} to {highest} Hz")
        })
    }

    pub fn configure(&self, request: &StreamRequest) -> Result<(StreamConfig, cpal::SampleFormat)> {
        let offers = self.offers(request.direction);
        let candidates = offers.iter().filter_map(|offer| request.candidate(offer));
        let Some(best) = candidates.min() else {
            let Some(offered) = self.describe(request.direction) else {
                bail!("{} offers nothing: it may be busy or unplugged, or access is denied", self.id;
                    "close other programs that use it; a Linux desktop's sound server lets go of \
                     a card whose profile is set to Off in the sound settings");
            };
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
        Ok(OpenStream::of(stream))
    }

    fn refusal(&self, cause: cpal::Error) -> Error {
        let fix = match cause.kind() {
            cpal::ErrorKind::PermissionDenied if !cfg!(target_os = "linux") => ALLOW_INPUT,
            _ => {
                "close other programs that use the card, or change buffer_frames or sample_rate_hz"
            }
        };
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
            && has_rate(offer, self.rate_hz);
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
    stream: Option<Box<dyn Send>>,
}

impl OpenStream {
    pub fn of(stream: impl Send + 'static) -> Self {
        Self {
            stream: Some(Box::new(stream)),
        }
    }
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

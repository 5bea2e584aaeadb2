//! Samples that lie in blocks of one size, as in WAV and AIFF.

use super::chunks::{Extent, Order};
use super::{Channel, Source, bytes_at, unreadable, unsupported};
use crate::base::error::Result;
use symphonia::core::audio::Channels;
use symphonia::core::codecs::audio::{
    AudioCodecId, AudioCodecParameters, AudioDecoder, well_known as codecs,
};
use symphonia::core::packet::Packet;
use symphonia::core::units::{Duration, Timestamp};

/// About this much of a file is in memory at a time.
const PACKET_BYTES: u64 = 1 << 16;

#[derive(Clone, Copy)]
pub struct Encoding {
    pub codec: AudioCodecId,
    /// For all channels together. Without compression, a block is one frame.
    pub block_bytes: u64,
    pub block_frames: u64,
}

impl Encoding {
    pub fn plain(codec: AudioCodecId, sample_bytes: u64, channels: u64) -> Self {
        Self {
            codec,
            block_bytes: sample_bytes * channels,
            block_frames: 1,
        }
    }

    /// Samples of an odd width fill their bytes from the top, so they read as the next wider ones.
    pub fn signed(bits: u64, order: Order, channels: u64) -> Result<Self> {
        let sample_bytes = bits.div_ceil(8);
        let codec = match sample_bytes {
            1 => codecs::CODEC_ID_PCM_S8,
            2 => order.pick(codecs::CODEC_ID_PCM_S16LE, codecs::CODEC_ID_PCM_S16BE),
            3 => order.pick(codecs::CODEC_ID_PCM_S24LE, codecs::CODEC_ID_PCM_S24BE),
            4 => order.pick(codecs::CODEC_ID_PCM_S32LE, codecs::CODEC_ID_PCM_S32BE),
            _ => return Err(unsupported(format!("{bits}-bit integers"))),
        };
        Ok(Self::plain(codec, sample_bytes, channels))
    }

    pub fn float(bits: u64, order: Order, channels: u64) -> Result<Self> {
        let codec = match bits {
            32 => order.pick(codecs::CODEC_ID_PCM_F32LE, codecs::CODEC_ID_PCM_F32BE),
            64 => order.pick(codecs::CODEC_ID_PCM_F64LE, codecs::CODEC_ID_PCM_F64BE),
            _ => return Err(unsupported(format!("{bits}-bit floats"))),
        };
        Ok(Self::plain(codec, bits / 8, channels))
    }

    /// The last block of ADPCM may be short; each byte that it lacks held two samples.
    fn frames_in(self, bytes: u64, channels: u64) -> u64 {
        let whole = bytes / self.block_bytes * self.block_frames;
        let rest = bytes % self.block_bytes;
        if rest == 0 {
            return whole;
        }
        let lacking = (2 * (self.block_bytes - rest)).div_ceil(channels);
        whole + self.block_frames.saturating_sub(lacking)
    }
}

pub struct Layout {
    pub rate_hz: u32,
    pub channels: u16,
    pub encoding: Encoding,
    pub extent: Extent,
    pub warning: Option<String>,
}

impl Layout {
    pub fn read(self, source: &mut Source, wanted: Option<usize>) -> Result<Channel> {
        let mut channel = Channel::new(self.rate_hz, self.channels.into(), wanted)?;
        let encoding = self.encoding;
        let bytes = self.extent.bytes.clone();
        let frames = encoding.frames_in(bytes.end - bytes.start, self.channels.into());
        channel.reserve(frames)?;
        let packet_blocks = PACKET_BYTES.div_ceil(encoding.block_bytes);
        let packet_bytes = packet_blocks * encoding.block_bytes;
        let mut decoder = self.decoder(packet_blocks * encoding.block_frames)?;
        for offset in bytes.clone().step_by(packet_bytes as usize) {
            let count = packet_bytes.min(bytes.end - offset);
            let mut data = bytes_at(source, offset, count)?;
            if data.len() as u64 != count {
                return Err(unreadable("it shrank while it was being read"));
            }
            let blocks = count.div_ceil(encoding.block_bytes);
            data.resize((blocks * encoding.block_bytes) as usize, 0);
            let duration = Duration::from(blocks * encoding.block_frames);
            let packet = Packet::new(0, Timestamp::ZERO, duration, data);
            let audio = decoder.decode(&packet).map_err(unreadable)?;
            channel.add(&audio, frames as usize - channel.samples.len());
        }
        channel.warnings.extend(self.warning);
        channel.warnings.extend(self.extent.warning);
        Ok(channel)
    }

    fn decoder(&self, packet_frames: u64) -> Result<Box<dyn AudioDecoder>> {
        let mut parameters = AudioCodecParameters::new();
        parameters
            .for_codec(self.encoding.codec)
            .with_sample_rate(self.rate_hz)
            .with_channels(Channels::Discrete(self.channels))
            .with_frames_per_block(self.encoding.block_frames)
            .with_max_frames_per_packet(packet_frames);
        symphonia::default::get_codecs()
            .make_audio_decoder(&parameters, &Default::default())
            .map_err(unreadable)
    }
}

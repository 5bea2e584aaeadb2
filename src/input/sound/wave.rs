//! The header of WAV, of RIFX (big-endian) and of RF64 (sizes of 64 bits).

use super::chunks::{Chunks, Order};
use super::layout::{Encoding, Layout};
use super::{Source, bytes_at, unreadable, unsupported};
use crate::base::error::Result;
use symphonia::core::codecs::audio::{AudioCodecId, well_known as codecs};

const PCM: u64 = 0x0001;
const MS_ADPCM: u64 = 0x0002;
const FLOAT: u64 = 0x0003;
const A_LAW: u64 = 0x0006;
const MU_LAW: u64 = 0x0007;
const IMA_ADPCM: u64 = 0x0011;
/// The real tag then opens a GUID, further on.
const EXTENSIBLE: u64 = 0xFFFE;
/// In RF64, this size refers to the `ds64` chunk.
const SIZE_ELSEWHERE: u64 = 0xFFFF_FFFF;

/// How each channel's part of an ADPCM block begins.
struct Preamble {
    bytes: u64,
    frames: u64,
}

const MS_PREAMBLE: Preamble = Preamble {
    bytes: 7,
    frames: 2,
};
const IMA_PREAMBLE: Preamble = Preamble {
    bytes: 4,
    frames: 1,
};

/// The `fmt ` chunk.
struct Format {
    order: Order,
    tag: u64,
    channels: u64,
    rate_hz: u64,
    bytes_per_s: u64,
    block_bytes: u64,
    bits: u64,
}

pub fn layout(source: &mut Source, start: u64) -> Result<Layout> {
    let header = bytes_at(source, start, 12)?;
    if !header.ends_with(b"WAVE") {
        return Err(unreadable("it is a RIFF file of another kind"));
    }
    let order = if header.starts_with(b"RIFX") {
        Order::Big
    } else {
        Order::Little
    };
    let mut chunks = Chunks::new(source, start, order)?;
    let format = Format::parse(&chunks.description("fmt ")?, order)?;
    let mut data = chunks.find("data")?;
    if data.size == SIZE_ELSEWHERE && !header.starts_with(b"RIF") {
        data.size = order.number(&chunks.description("ds64")?, 8..16)?;
    }
    Ok(Layout {
        rate_hz: format.rate_hz as u32,
        channels: format.channels as u16,
        encoding: format.encoding()?,
        extent: chunks.extent(data)?,
        warning: None,
    })
}

impl Format {
    fn parse(body: &[u8], order: Order) -> Result<Self> {
        let tag = match order.number(body, 0..2)? {
            EXTENSIBLE => order.number(body, 24..28)?,
            tag => tag,
        };
        Ok(Self {
            order,
            tag,
            channels: order.number(body, 2..4)?,
            rate_hz: order.number(body, 4..8)?,
            bytes_per_s: order.number(body, 8..12)?,
            block_bytes: order.number(body, 12..14)?,
            bits: order.number(body, 14..16)?,
        })
    }

    fn encoding(&self) -> Result<Encoding> {
        let one_byte = |codec| Ok(Encoding::plain(codec, 1, self.channels));
        match self.tag {
            PCM if self.has_spare_bytes() => Err(unsupported(format!(
                "{} bits in a wider word, with no sign of where in it they lie",
                self.bits
            ))),
            PCM if (1..=8).contains(&self.bits) => one_byte(codecs::CODEC_ID_PCM_U8),
            PCM => Encoding::signed(self.bits, self.order, self.channels),
            FLOAT => Encoding::float(self.bits, self.order, self.channels),
            A_LAW => one_byte(codecs::CODEC_ID_PCM_ALAW),
            MU_LAW => one_byte(codecs::CODEC_ID_PCM_MULAW),
            MS_ADPCM => self.adpcm(codecs::CODEC_ID_ADPCM_MS, &MS_PREAMBLE),
            IMA_ADPCM => self.adpcm(codecs::CODEC_ID_ADPCM_IMA_WAV, &IMA_PREAMBLE),
            0x0031 => Err(unsupported("GSM 6.10")),
            0x0038 => Err(unsupported("NMS ADPCM")),
            0x0040 => Err(unsupported("G.721 ADPCM")),
            0x0050 | 0x0055 => Err(unsupported("MPEG (MP3)")),
            tag => Err(unsupported(format!("WAV format {tag:#06x}"))),
        }
    }

    /// Some programs fill such words from the top, some from the bottom, and one with floats.
    fn has_spare_bytes(&self) -> bool {
        self.bits == 24
            && self.block_bytes == 4 * self.channels
            && self.bytes_per_s == self.block_bytes * self.rate_hz
    }

    fn adpcm(&self, codec: AudioCodecId, preamble: &Preamble) -> Result<Encoding> {
        let preamble_bytes = preamble.bytes * self.channels;
        // IMA's channels take turns, four bytes at a time.
        let turn_bytes = if self.tag == IMA_ADPCM { 4 } else { 1 };
        let is_usual = self.bits == 4
            && (1..=2).contains(&self.channels)
            && self.block_bytes > preamble_bytes
            && self.block_bytes.is_multiple_of(turn_bytes * self.channels);
        if !is_usual {
            return Err(unsupported("ADPCM of an unusual layout"));
        }
        Ok(Encoding {
            codec,
            block_bytes: self.block_bytes,
            block_frames: preamble.frames + 2 * (self.block_bytes - preamble_bytes) / self.channels,
        })
    }
}

//! The header of AIFF and AIFC.

use super::chunks::{Chunks, Order};
use super::layout::{Encoding, Layout};
use super::{Source, bytes_at, cut_short, unreadable, unsupported};
use crate::base::error::Result;
use crate::input::text::excerpt;
use symphonia::core::codecs::audio::well_known as codecs;

/// The `SSND` chunk opens with the offset of the first sample, and a size that nobody uses.
const SOUND_HEADER_BYTES: u64 = 8;
const IMA_BLOCK_BYTES: u64 = 34;
const IMA_BLOCK_FRAMES: u64 = 64;
/// Of an 80-bit float, whose mantissa is a whole number of 64 bits.
const EXPONENT_BIAS: i32 = 16_383 + 63;

pub fn layout(source: &mut Source, start: u64) -> Result<Layout> {
    let header = bytes_at(source, start, 12)?;
    let is_compressed = header.ends_with(b"AIFC");
    if !is_compressed && !header.ends_with(b"AIFF") {
        return Err(unreadable("it is an IFF file of another kind"));
    }
    let mut chunks = Chunks::new(source, start, Order::Big)?;
    let common = chunks.description("COMM")?;
    let channels = Order::Big.number(&common, 0..2)?;
    let frames = Order::Big.number(&common, 2..6)?;
    let bits = Order::Big.number(&common, 6..8)?;
    let exact_hz = rate_hz(&common)?;
    let compression = common.get(18..22).filter(|_| is_compressed);
    let encoding = encoding(compression.unwrap_or(b"NONE"), bits, channels)?;

    let mut sound = chunks.find("SSND")?;
    let offset = Order::Big.number(&chunks.description("SSND")?, 0..4);
    let before_samples = SOUND_HEADER_BYTES + offset.unwrap_or(0);
    sound.start += before_samples;
    sound.size = sound.size.saturating_sub(before_samples);
    let mut extent = chunks.extent(sound)?;
    // Programs disagree on what the count means for ADPCM.
    if extent.is_stated && frames > 0 && encoding.block_frames == 1 {
        let stated_bytes = frames * encoding.block_bytes;
        if stated_bytes > sound.size {
            return Err(cut_short(sound.size, stated_bytes, "bytes"));
        }
        extent.bytes.end = sound.start + stated_bytes;
    }
    let rate_hz = exact_hz.round() as u32;
    let is_rounded = f64::from(rate_hz) != exact_hz;
    Ok(Layout {
        rate_hz,
        channels: channels as u16,
        encoding,
        extent,
        warning: is_rounded.then(|| format!("its rate of {exact_hz} Hz is taken as {rate_hz} Hz")),
    })
}

fn rate_hz(common: &[u8]) -> Result<f64> {
    let exponent = Order::Big.number(common, 8..10)? as i32;
    let mantissa = Order::Big.number(common, 10..18)?;
    Ok(libm::ldexp(mantissa as f64, exponent - EXPONENT_BIAS))
}

fn encoding(compression: &[u8], bits: u64, channels: u64) -> Result<Encoding> {
    let one_byte = |codec| Ok(Encoding::plain(codec, 1, channels));
    match &compression.to_ascii_lowercase()[..] {
        b"none" | b"twos" => Encoding::signed(bits, Order::Big, channels),
        b"sowt" => Encoding::signed(bits, Order::Little, channels),
        b"in24" => Encoding::signed(24, Order::Big, channels),
        b"in32" => Encoding::signed(32, Order::Big, channels),
        b"42ni" | b"42n1" => Encoding::signed(24, Order::Little, channels),
        b"23ni" => Encoding::signed(32, Order::Little, channels),
        b"fl32" => Encoding::float(32, Order::Big, channels),
        b"fl64" => Encoding::float(64, Order::Big, channels),
        b"raw " => one_byte(codecs::CODEC_ID_PCM_U8),
        b"ulaw" => one_byte(codecs::CODEC_ID_PCM_MULAW),
        b"alaw" => one_byte(codecs::CODEC_ID_PCM_ALAW),
        b"ima4" => Ok(Encoding {
            codec: codecs::CODEC_ID_ADPCM_IMA_QT,
            block_bytes: IMA_BLOCK_BYTES * channels,
            block_frames: IMA_BLOCK_FRAMES,
        }),
        b"gsm " => Err(unsupported("GSM 6.10")),
        _ => Err(unsupported(excerpt(&String::from_utf8_lossy(compression)))),
    }
}

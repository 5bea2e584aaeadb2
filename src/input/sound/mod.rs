//! Sound files, a block at a time: WAV, RIFX, RF64, AIFF, AIFC and FLAC.
//!
//! symphonia decodes the samples. The headers of WAV and AIFF are read here, because it knows
//! neither RIFX nor RF64, and refuses the wrong sizes that recorders and pipes leave.

mod aiff;
mod chunks;
mod flac;
mod layout;
mod wave;

use crate::base::error::{Error, Result, bail, within};
use crate::base::limits;
use std::fmt::Display;
use std::io::{Read, Seek, SeekFrom};
use symphonia::core::audio::GenericAudioBufferRef;
use symphonia::core::io::MediaSource;

const FIX: &str = "export it again as a PCM or float WAV, or as FLAC";
const SHORTEST_S: f64 = 0.001;
const ID3_HEADER_BYTES: u64 = 10;
const NO_LENGTH: &str = "its header states no length, so it was read to its end";

pub type Source = Box<dyn MediaSource>;

/// One channel of a file, as it is gathered.
pub struct Channel {
    pub rate_hz: u32,
    pub samples: Vec<f32>,
    /// What the user should hear of.
    pub warnings: Vec<String>,
    index: usize,
    channels: usize,
    block: Vec<f32>,
}

impl Channel {
    /// A file of several channels needs `wanted`: mixing them would be a guess.
    fn new(rate_hz: u32, channels: usize, wanted: Option<usize>) -> Result<Self> {
        within("the sample rate in Hz", rate_hz, 1_000..=768_000)?;
        if channels == 0 {
            return Err(unreadable("it has no channels"));
        }
        if wanted.is_none() && channels > 1 {
            bail!("it has {channels} channels";
                "choose one with `channel = 1` in the protocol, or `--channel 1`");
        }
        Ok(Self {
            rate_hz,
            samples: Vec::new(),
            warnings: Vec::new(),
            index: within("channel", wanted.unwrap_or(1), 1..=channels)? - 1,
            channels,
            block: Vec::new(),
        })
    }

    fn check_duration(&self, frames: u64) -> Result<()> {
        let duration_s = frames as f64 / f64::from(self.rate_hz);
        let allowed_s = SHORTEST_S..=limits::DURATION_S;
        within("its duration in seconds", duration_s, allowed_s).map(drop)
    }

    /// Takes all the memory at once: a list that grows would need up to three times as much.
    fn reserve(&mut self, frames: u64) -> Result<()> {
        self.check_duration(frames)?;
        if self.samples.try_reserve_exact(frames as usize).is_err() {
            bail!("there is not enough memory for its {frames} samples";
                "use a shorter sound, or a lower sample rate");
        }
        Ok(())
    }

    /// Keeps at most the first `frames` of a block.
    fn add(&mut self, audio: &GenericAudioBufferRef, frames: usize) {
        self.block.resize(audio.samples_interleaved(), 0.0);
        audio.copy_to_slice_interleaved(&mut self.block);
        let own = self.block.iter().skip(self.index).step_by(self.channels);
        self.samples.extend(own.take(frames));
    }
}

pub fn read(mut source: Source, wanted: Option<usize>) -> Result<Channel> {
    let start = after_id3_tag(&mut source)?;
    let signature = bytes_at(&mut source, start, 4)?;
    let layout = match &signature[..] {
        b"RIFF" | b"RIFX" | b"RF64" | b"BW64" => wave::layout(&mut source, start)?,
        b"FORM" => aiff::layout(&mut source, start)?,
        b"fLaC" => return flac::read(source, start, wanted),
        other => return Err(unreadable(name_of_other_format(other))),
    };
    layout.read(&mut source, wanted)
}

/// Taggers put one before files of any format.
fn after_id3_tag(source: &mut Source) -> Result<u64> {
    let header = bytes_at(source, 0, ID3_HEADER_BYTES)?;
    let [b'I', b'D', b'3', _, _, _, size @ ..] = &header[..] else {
        return Ok(0);
    };
    let seven_bits_each = |sum: u64, &byte: &u8| (sum << 7) | u64::from(byte & 0x7F);
    Ok(ID3_HEADER_BYTES + size.iter().fold(0, seven_bits_each))
}

fn name_of_other_format(signature: &[u8]) -> &'static str {
    match signature {
        [] => "it is empty",
        b"OggS" => "it is an Ogg file",
        b"caff" => "it is a CAF file",
        b"riff" => "it is a Wave64 file",
        b".snd" => "it is a Sun AU file",
        b"NIST" => "it is a NIST SPHERE file",
        [0xFF, 0xE0..=0xFF, ..] => "it is an MP3 or AAC file",
        [0, 5, 0x16, 7] => "it holds only macOS's notes on another file",
        _ => "it starts like none of them",
    }
}

/// Fewer than `count` where the file ends.
fn bytes_at(source: &mut Source, offset: u64, count: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.seek(SeekFrom::Start(offset)).map_err(unreadable)?;
    let mut part = source.by_ref().take(count);
    part.read_to_end(&mut bytes).map_err(unreadable)?;
    Ok(bytes)
}

fn unreadable(cause: impl Display) -> Error {
    let cause = format!("it is not a readable WAV, AIFF or FLAC file: {cause}");
    Error::new(cause, FIX)
}

fn unsupported(encoding: impl Display) -> Error {
    let cause = format!("its samples are encoded as {encoding}, which is not read");
    Error::new(cause, FIX)
}

fn cut_short(held: u64, stated: u64, what: &str) -> Error {
    Error::new(
        format!(
            "it is cut short or damaged: it holds {held} of the {stated} {what} that it states"
        ),
        "copy the file again; if the rest is lost, open it in a sound editor and save it anew",
    )
}

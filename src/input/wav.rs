//! Users' sound files as clips, and clips as WAV files.

use super::{read_bytes, sound};
use crate::base::checksum::crc32;
use crate::base::error::{Locate, OnFile, Result, bail};
use crate::base::limits;
use std::fs::File;
use std::io::Cursor;
use std::path::Path;
use std::sync::Arc;

const CHECKSUM_BLOCK_SAMPLES: usize = 4_096;

/// One channel of a sound file.
#[derive(Debug, Default, PartialEq)]
pub struct Clip {
    pub rate_hz: u32,
    pub samples: Vec<f32>,
}

impl Clip {
    pub fn duration_s(&self) -> f64 {
        self.samples.len() as f64 / f64::from(self.rate_hz)
    }

    /// Identifies the sound, whatever file it came from.
    pub fn checksum(&self) -> u32 {
        let mut checksum = self.rate_hz;
        for block in self.samples.chunks(CHECKSUM_BLOCK_SAMPLES) {
            let bytes: Vec<[u8; 4]> = block.iter().map(|sample| sample.to_le_bytes()).collect();
            checksum = crc32(checksum, bytes.as_flattened());
        }
        checksum
    }

    /// The clip as a mono 32-bit float WAV file.
    pub fn to_wav(&self) -> hound::Result<Vec<u8>> {
        to_wav(self.rate_hz, std::slice::from_ref(&self.samples))
    }
}

/// Whether the file has the very header that [`to_wav`] gives. Editors and recorders add chunks to
/// theirs, or use the shorter form.
pub fn is_ours(path: &Path) -> bool {
    let head = crate::base::files::head(path);
    let Ok(reader) = hound::WavReader::new(head.as_slice()) else {
        return false;
    };
    let spec = reader.spec();
    let empty =
        to_wav(spec.sample_rate, &vec![Vec::new(); spec.channels.into()]).unwrap_or_default();
    // The two lengths in a header are its second word and its last.
    let fixed = 8..empty.len().saturating_sub(4);
    let bytes = empty.len() as u64 + 4 * u64::from(reader.len());
    head.get(fixed.clone()) == empty.get(fixed) && path.metadata().is_ok_and(|it| it.len() == bytes)
}

/// In 32-bit floats. A channel that ends early is filled up with silence.
pub fn to_wav(rate_hz: u32, channels: &[Vec<f32>]) -> hound::Result<Vec<u8>> {
    let spec = hound::WavSpec {
        channels: channels.len() as u16,
        sample_rate: rate_hz,
        bits_per_sample: 32,
        sample_format: hound::SampleFormat::Float,
    };
    let mut bytes = Cursor::new(Vec::new());
    let mut writer = hound::WavWriter::new(&mut bytes, spec)?;
    for frame in 0..channels.iter().map(Vec::len).max().unwrap_or(0) {
        for channel in channels {
            writer.write_sample(channel.get(frame).copied().unwrap_or(0.0))?;
        }
    }
    writer.finalize()?;
    Ok(bytes.into_inner())
}

/// A file of several channels needs `channel`: mixing them would be a guess.
pub fn read(path: &Path, channel: Option<usize>) -> Result<Arc<Clip>> {
    let clip = if path.is_file() {
        let file = File::open(path).reading(path)?;
        clip_of(Box::new(file), channel, path)
    } else {
        // A pipe cannot be read out of order.
        decode(read_bytes(path, limits::LARGE_FILE_BYTES)?, channel)
    };
    clip.map(Arc::new).in_file(path)
}

pub fn decode(bytes: Vec<u8>, channel: Option<usize>) -> Result<Clip> {
    clip_of(
        Box::new(Cursor::new(bytes)),
        channel,
        Path::new("the sound"),
    )
}

fn clip_of(source: sound::Source, channel: Option<usize>, name: &Path) -> Result<Clip> {
    let read = sound::read(source, channel)?;
    if let Some(index) = read.samples.iter().position(|sample| !sample.is_finite()) {
        bail!("sample {index} is NaN or infinite"; "repair the sound and export it again");
    }
    if read.samples.iter().all(|&sample| sample == 0.0) {
        bail!("it is silent, so it cannot be set to a level"; "check the file and the channel");
    }
    for warning in &read.warnings {
        say!("warning: {}: {warning}", name.display());
    }
    Ok(Clip {
        rate_hz: read.rate_hz,
        samples: read.samples,
    })
}

//! Users' WAV files: 8 to 32 bits, float or integer, plain or extensible.

use super::read_bytes;
use crate::base::checksum::crc32;
use crate::base::error::{Error, Locate, Result, bail, within};
use crate::base::limits;
use std::io::Cursor;
use std::path::Path;
use std::sync::Arc;
use symphonia::core::formats::{TrackType, probe::Hint};
use symphonia::core::io::MediaSourceStream;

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
        for sample in &self.samples {
            checksum = crc32(checksum, &sample.to_le_bytes());
        }
        checksum
    }

    /// The clip as a mono 32-bit float WAV file.
    pub fn to_wav(&self) -> hound::Result<Vec<u8>> {
        let spec = hound::WavSpec {
            channels: 1,
            sample_rate: self.rate_hz,
            bits_per_sample: 32,
            sample_format: hound::SampleFormat::Float,
        };
        let mut bytes = Cursor::new(Vec::new());
        let mut writer = hound::WavWriter::new(&mut bytes, spec)?;
        for &sample in &self.samples {
            writer.write_sample(sample)?;
        }
        writer.finalize()?;
        Ok(bytes.into_inner())
    }
}

/// A file of several channels needs `channel`: mixing them would be a guess.
pub fn read(path: &Path, channel: Option<usize>) -> Result<Arc<Clip>> {
    let bytes = read_bytes(path, limits::LARGE_FILE_BYTES)?;
    let clip = decode(bytes, channel).in_file(path)?;
    Ok(Arc::new(clip))
}

pub fn decode(bytes: Vec<u8>, channel: Option<usize>) -> Result<Clip> {
    let Interleaved {
        rate_hz,
        channels,
        samples,
    } = decode_all_channels(bytes).map_err(|cause| {
        Error::new(
            format!("it is not a readable WAV file: {cause}"),
            "export it again as a PCM or float WAV",
        )
    })?;
    within("the sample rate in Hz", rate_hz, 1_000..=768_000)?;
    if channel.is_none() && channels > 1 {
        bail!("it has {channels} channels";
            "choose one with `channel = 1` in the protocol, or `--channel 1`");
    }
    let first = within("channel", channel.unwrap_or(1), 1..=channels)? - 1;
    let samples = samples.into_iter().skip(first).step_by(channels).collect();
    let clip = Clip { rate_hz, samples };
    within(
        "its duration in seconds",
        clip.duration_s(),
        0.001..=limits::DURATION_S,
    )?;
    if let Some(index) = clip.samples.iter().position(|sample| !sample.is_finite()) {
        bail!("sample {index} is NaN or infinite"; "repair the sound and export it again");
    }
    if clip.samples.iter().all(|&sample| sample == 0.0) {
        bail!("it is silent, so it cannot be set to a level"; "check the file and the channel");
    }
    Ok(clip)
}

struct Interleaved {
    rate_hz: u32,
    channels: usize,
    samples: Vec<f32>,
}

fn decode_all_channels(
    bytes: Vec<u8>,
) -> std::result::Result<Interleaved, Box<dyn std::error::Error>> {
    if !bytes.starts_with(b"RIFF") {
        return Err("it does not start with RIFF".into());
    }
    let stream = MediaSourceStream::new(Box::new(Cursor::new(bytes)), Default::default());
    let mut format = symphonia::default::get_probe().probe(
        &Hint::new(),
        stream,
        Default::default(),
        Default::default(),
    )?;
    let track = format.default_track(TrackType::Audio).ok_or("no audio")?;
    let stated_frames = track.num_frames;
    let parameters = track
        .codec_params
        .as_ref()
        .and_then(|codec| codec.audio())
        .ok_or("no audio")?;
    let rate_hz = parameters.sample_rate.ok_or("no sample rate")?;
    let channels = parameters.channels.as_ref().map_or(0, |set| set.count());
    if channels == 0 {
        return Err("no channels".into());
    }
    let mut decoder =
        symphonia::default::get_codecs().make_audio_decoder(parameters, &Default::default())?;
    let mut samples = Vec::new();
    let mut packet_samples = Vec::<f32>::new();
    while let Some(packet) = format.next_packet()? {
        let audio = decoder.decode(&packet)?;
        packet_samples.resize(audio.samples_interleaved(), 0.0);
        audio.copy_to_slice_interleaved(&mut packet_samples);
        samples.extend_from_slice(&packet_samples);
    }
    let frames = (samples.len() / channels) as u64;
    if stated_frames.is_some_and(|stated| frames < stated) {
        return Err("it is cut short".into());
    }
    Ok(Interleaved {
        rate_hz,
        channels,
        samples,
    })
}

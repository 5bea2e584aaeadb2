//! Users' WAV files: 8 to 32 bits, float or integer, plain or extensible.

use crate::base::error::{Error, Locate, Result, bail, within};
use crate::base::limits;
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
        self.samples.iter().fold(self.rate_hz, |sum, sample| {
            crate::base::checksum::crc32(sum, &sample.to_le_bytes())
        })
    }

    /// The clip as a mono 32-bit float WAV file.
    pub fn to_wav(&self) -> hound::Result<Vec<u8>> {
        let format = hound::SampleFormat::Float;
        let spec = hound::WavSpec {
            channels: 1,
            sample_rate: self.rate_hz,
            bits_per_sample: 32,
            sample_format: format,
        };
        let mut bytes = std::io::Cursor::new(Vec::new());
        let mut writer = hound::WavWriter::new(&mut bytes, spec)?;
        self.samples
            .iter()
            .try_for_each(|&sample| writer.write_sample(sample))?;
        writer.finalize()?;
        Ok(bytes.into_inner())
    }
}

/// A file of several channels needs `channel`: mixing them would be a guess.
pub fn read(path: &Path, channel: Option<usize>) -> Result<Arc<Clip>> {
    decode(super::read_bytes(path, limits::LARGE_FILE_BYTES)?, channel)
        .map(Arc::new)
        .in_file(path)
}

pub fn decode(bytes: Vec<u8>, channel: Option<usize>) -> Result<Clip> {
    let (rate_hz, channels, interleaved) = decode_all(bytes).map_err(|cause| {
        Error::new(
            format!("it is not a readable WAV file: {cause}"),
            "export it again as a PCM or float WAV",
        )
    })?;
    within("the sample rate in Hz", rate_hz, 1_000..=768_000)?;
    if channel.is_none() && channels > 1 {
        bail!("it has {channels} channels"; "choose one with `channel = 1` in the protocol, or `--channel 1`");
    }
    let first = within("channel", channel.unwrap_or(1), 1..=channels)? - 1;
    let clip = Clip {
        rate_hz,
        samples: interleaved
            .into_iter()
            .skip(first)
            .step_by(channels)
            .collect(),
    };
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

fn decode_all(
    bytes: Vec<u8>,
) -> std::result::Result<(u32, usize, Vec<f32>), Box<dyn std::error::Error>> {
    if !bytes.starts_with(b"RIFF") {
        return Err("it does not start with RIFF".into());
    }
    let stream = MediaSourceStream::new(Box::new(std::io::Cursor::new(bytes)), Default::default());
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
    let channels = parameters
        .channels
        .as_ref()
        .map(|set| set.count())
        .filter(|&n| n > 0)
        .ok_or("no channels")?;
    let mut decoder =
        symphonia::default::get_codecs().make_audio_decoder(parameters, &Default::default())?;
    let (mut all, mut part) = (Vec::new(), Vec::<f32>::new());
    while let Some(packet) = format.next_packet()? {
        let audio = decoder.decode(&packet)?;
        part.resize(audio.samples_interleaved(), 0.0);
        audio.copy_to_slice_interleaved(&mut part);
        all.extend_from_slice(&part);
    }
    if stated_frames.is_some_and(|stated| ((all.len() / channels) as u64) < stated) {
        return Err("it is cut short".into());
    }
    Ok((rate_hz, channels, all))
}

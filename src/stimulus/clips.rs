//! Sounds that are computed whole before a session: frozen noise and users' recordings.
//!
//! Each comes out with no offset, and with the level of a sine of amplitude 1.

use crate::base::error::{Error, Result, bail};
use crate::base::math::{Complex, half_spectrum, mean, real_signal};
use crate::base::random::{Purpose, Random};
use crate::base::units::frames_in;
use crate::input::wav::Clip;
use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{Fft, FixedSync, Resampler};

/// The share of a sound's power that may lie where the rig cannot play it faithfully.
pub const NEGLIGIBLE_POWER: f64 = 0.01;
/// What varies by less than this share of its offset's power is dither or rounding, not sound.
const LEAST_SOUND_POWER: f64 = 1e-8;
const RESAMPLER_CHUNK_FRAMES: usize = 4096;

/// Band-limited Gaussian noise. A seed and a token give the same waveform at every sample rate.
pub fn frozen_noise(
    (low_hz, high_hz): (f64, f64),
    duration_s: f64,
    seed: u64,
    token: usize,
    rate_hz: u32,
) -> Vec<f32> {
    let mut random = Random::new(seed, Purpose::Noise, token);
    let samples = real_signal(frames_in(duration_s, rate_hz), |bin| {
        if (low_hz..=high_hz).contains(&(bin as f64 / duration_s)) {
            Complex::new(random.normal(), random.normal())
        } else {
            Complex::ZERO
        }
    });
    at_unit_level(&samples)
}

/// The mean sample, which is not played and does not count towards the level.
pub fn offset(samples: &[f32]) -> f64 {
    mean(samples.iter().copied().map(f64::from))
}

/// The share of the power that is in the offset.
pub fn offset_share(samples: &[f32]) -> f64 {
    let power = mean(samples.iter().map(|&sample| f64::from(sample).powi(2)));
    offset(samples).powi(2) / power
}

fn without_offset(clip: &Clip) -> Result<Vec<f64>> {
    let offset = offset(&clip.samples);
    let samples = clip.samples.iter();
    let sound: Vec<f64> = samples.map(|&sample| f64::from(sample) - offset).collect();
    let power = mean(sound.iter().map(|sample| sample * sample));
    if power <= LEAST_SOUND_POWER * offset * offset {
        bail!("it holds a constant offset of {offset:.3} and no sound, so it cannot be set to a \
            level";
            "check the file and the channel");
    }
    Ok(sound)
}

/// Refuses a clip that would lose more than a trace of its power above the new Nyquist frequency.
pub fn resampled(clip: &Clip, rate_hz: u32) -> Result<Vec<f32>> {
    let samples = without_offset(clip)?;
    let nyquist_hz = f64::from(rate_hz) / 2.0;
    let lost = power_share(&samples, clip.rate_hz, |frequency_hz| {
        frequency_hz > nyquist_hz
    });
    if lost > NEGLIGIBLE_POWER {
        bail!("{:.0}% of its power lies above the Nyquist frequency, {nyquist_hz} Hz",
            lost * 100.0;
            "raise sample_rate_hz in the rig, or low-pass the file");
    }
    if clip.rate_hz == rate_hz {
        return Ok(at_unit_level(&samples));
    }
    let mut converted = convert_rate(&samples, clip.rate_hz, rate_hz).map_err(|cause| {
        Error::new(
            format!("it cannot be resampled: {cause}"),
            "save it at the rig's sample rate",
        )
    })?;
    converted.resize(frames_in(clip.duration_s(), rate_hz), 0.0);
    Ok(at_unit_level(&converted))
}

fn convert_rate(
    samples: &[f64],
    from_hz: u32,
    to_hz: u32,
) -> std::result::Result<Vec<f64>, Box<dyn std::error::Error>> {
    let channels = 1;
    let mut resampler = Fft::<f64>::new(
        from_hz as usize,
        to_hz as usize,
        RESAMPLER_CHUNK_FRAMES,
        channels,
        FixedSync::Both,
    )?;
    let input = InterleavedSlice::new(samples, channels, samples.len())?;
    let output = resampler.process_all(&input, samples.len(), None)?;
    Ok(output.take_data())
}

/// The share of the power at the frequencies that `selected` picks.
pub fn power_share<Sample: Copy + Into<f64>>(
    samples: &[Sample],
    rate_hz: u32,
    selected: impl Fn(f64) -> bool,
) -> f64 {
    let size = samples.len().next_power_of_two();
    let bins = half_spectrum(samples.iter().map(|&sample| sample.into()), size);
    let mut part = 0.0;
    let mut whole = 0.0;
    for (bin, value) in bins.iter().enumerate() {
        // Each bin but those at 0 Hz and Nyquist stands for its negative frequency too.
        let copies = if bin == 0 || bin == size / 2 {
            1.0
        } else {
            2.0
        };
        let power = copies * value.norm_sqr();
        whole += power;
        if selected(bin as f64 * f64::from(rate_hz) / size as f64) {
            part += power;
        }
    }
    part / whole
}

fn at_unit_level(samples: &[f64]) -> Vec<f32> {
    let gain = (0.5 / mean(samples.iter().map(|sample| sample * sample))).sqrt();
    samples
        .iter()
        .map(|sample| (sample * gain) as f32)
        .collect()
}

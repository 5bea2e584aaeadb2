//! Sounds that are computed whole before a session: frozen noise and users' recordings.
//!
//! Each comes out with the level of a sine of amplitude 1.

use crate::base::error::{Error, Result, bail};
use crate::base::math::{Complex, mean, real_signal, spectrum};
use crate::base::random::{Purpose, Random};
use crate::base::units::frames_in;
use crate::input::wav::Clip;
use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{Fft, FixedSync, Resampler};

/// The share of a sound's power that may lie where the rig cannot play it faithfully.
pub const NEGLIGIBLE_POWER: f64 = 0.01;

/// Band-limited Gaussian noise. A seed and a token give the same waveform at every sample rate.
pub fn frozen_noise(
    band_hz: (f64, f64),
    duration_s: f64,
    seed: u64,
    token: usize,
    rate_hz: u32,
) -> Vec<f32> {
    let mut random = Random::new(seed, Purpose::Noise, token);
    let bin = |k: usize| match (band_hz.0..=band_hz.1).contains(&(k as f64 / duration_s)) {
        true => Complex::new(random.normal(), random.normal()),
        false => Complex::ZERO,
    };
    at_unit_level(&real_signal(frames_in(duration_s, rate_hz), bin))
}

/// Refuses a clip that would lose more than a trace of its power above the new Nyquist frequency.
pub fn resampled(clip: &Clip, rate_hz: u32) -> Result<Vec<f32>> {
    let nyquist_hz = f64::from(rate_hz) / 2.0;
    let lost = power_share(&clip.samples, clip.rate_hz, |frequency_hz| {
        frequency_hz > nyquist_hz
    });
    if lost > NEGLIGIBLE_POWER {
        bail!("{:.0}% of its power lies above the Nyquist frequency, {nyquist_hz} Hz", lost * 100.0;
            "raise sample_rate_hz in the rig, or low-pass the file");
    }
    let samples: Vec<f64> = clip.samples.iter().copied().map(f64::from).collect();
    if clip.rate_hz == rate_hz {
        return Ok(at_unit_level(&samples));
    }
    let convert = || -> std::result::Result<Vec<f64>, Box<dyn std::error::Error>> {
        let mut resampler = Fft::<f64>::new(
            clip.rate_hz as usize,
            rate_hz as usize,
            4096,
            1,
            FixedSync::Both,
        )?;
        Ok(resampler
            .process_all(
                &InterleavedSlice::new(&samples, 1, samples.len())?,
                samples.len(),
                None,
            )?
            .take_data())
    };
    let mut converted = convert().map_err(|cause| {
        Error::new(
            format!("it cannot be resampled: {cause}"),
            "save it at the rig's sample rate",
        )
    })?;
    converted.resize(frames_in(clip.duration_s(), rate_hz), 0.0);
    Ok(at_unit_level(&converted))
}

/// The share of the power at the frequencies that `selected` picks.
pub fn power_share(samples: &[f32], rate_hz: u32, selected: impl Fn(f64) -> bool) -> f64 {
    let size = samples.len().next_power_of_two();
    let bins = spectrum(samples.iter().copied().map(f64::from), size);
    let (mut part, mut whole) = (0.0, 0.0);
    for (k, bin) in bins.iter().enumerate() {
        whole += bin.norm_sqr();
        if selected(k.min(size - k) as f64 * f64::from(rate_hz) / size as f64) {
            part += bin.norm_sqr();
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

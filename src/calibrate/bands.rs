//! Third-octave bands, and the power that a spectrum has in a band.

use crate::base::math::{Complex, half_spectrum, hann_windowed, mean};
use crate::equalizer::tables::Band;

/// The mean square of a Hann window.
const HANN_POWER: f64 = 0.375;

pub struct ThirdOctave {
    pub centre_hz: f64,
    pub band: Band,
}

/// Equal bands, as near to a third of an octave as lets them cover `whole` exactly.
pub fn third_octaves(whole: Band) -> Vec<ThirdOctave> {
    let ratio = whole.high_hz / whole.low_hz;
    let count = (3.0 * ratio.log2()).round().max(1.0);
    let frequency_hz = |position: f64| whole.low_hz * ratio.powf(position / count);
    let mut thirds = Vec::new();
    for position in (0..count as u32).map(f64::from) {
        thirds.push(ThirdOctave {
            centre_hz: frequency_hz(position + 0.5),
            band: Band {
                low_hz: frequency_hz(position),
                high_hz: frequency_hz(position + 1.0),
            },
        });
    }
    thirds
}

/// The bins of a spectrum whose frequencies lie in `band`, without its top; at least one.
pub fn bins_in<T>(bins: &[T], bin_hz: f64, band: Band) -> &[T] {
    let first = ((band.low_hz / bin_hz).ceil() as usize).min(bins.len() - 1);
    let end = ((band.high_hz / bin_hz).ceil() as usize).clamp(first + 1, bins.len());
    &bins[first..end]
}

pub fn mean_power(bins: &[Complex], bin_hz: f64, band: Band) -> f64 {
    mean(bins_in(bins, bin_hz, band).iter().map(Complex::norm_sqr))
}

/// Up to Nyquist, scaled so that the bins of a sine sum to its squared amplitude.
pub fn power_spectrum(samples: &[f64]) -> Vec<f64> {
    let bins = half_spectrum(hann_windowed(samples), samples.len());
    let count = samples.len() as f64;
    bins[..samples.len() / 2]
        .iter()
        .map(|bin| bin.norm_sqr() * 4.0 / (HANN_POWER * count * count))
        .collect()
}

//! Between impulse responses and frequency responses: a grid, minimum phase, and windows.
//!
//! The minimum-phase response with the gain |H|, on a grid of N points:
//!
//! ```text
//! c     = IFFT(ln |H|)                                       the real cepstrum
//! ĉ[n]  = c[n] at 0 and N/2, 2·c[n] between, and 0 beyond    folded to be causal
//! H_min = exp(FFT(ĉ))
//! ```

use crate::base::math::{Complex, half_spectrum, raised_cosine, real_signal};
use crate::base::units::{db_to_gain, frames_in};

const SHORTEST_GRID_S: f64 = 1.3;

/// The frequencies at which responses are handled: those of an FFT of over a second.
#[derive(Clone, Copy)]
pub struct Grid {
    pub size: usize,
    pub bin_hz: f64,
}

impl Grid {
    pub fn new(rate_hz: u32) -> Self {
        let size = frames_in(SHORTEST_GRID_S, rate_hz).next_power_of_two();
        Self {
            size,
            bin_hz: f64::from(rate_hz) / size as f64,
        }
    }

    /// From 0 to Nyquist.
    pub fn frequencies_hz(self) -> impl Iterator<Item = f64> {
        (0..=self.size / 2).map(move |bin| bin as f64 * self.bin_hz)
    }

    /// The minimum-phase response with this gain, from 0 to Nyquist.
    pub fn minimum_phase(self, gain_db: impl Fn(f64) -> f64) -> Vec<Complex> {
        let middle = self.size / 2;
        let mut cepstrum = real_signal(self.size, |bin| {
            db_to_gain(gain_db(bin as f64 * self.bin_hz)).ln().into()
        });
        cepstrum.truncate(middle + 1);
        for value in &mut cepstrum[1..middle] {
            *value *= 2.0;
        }
        half_spectrum(cepstrum, self.size)
            .iter()
            .map(|logarithm| logarithm.exp())
            .collect()
    }
}

/// The samples of a circular signal around `centre`, tapered over the outer third of each side.
pub fn windowed(signal: &[f64], centre: i64, before: usize, after: usize) -> Vec<f64> {
    let mut samples = Vec::with_capacity(before + 1 + after);
    for offset in -(before as i64)..=after as i64 {
        let side = if offset < 0 { before } else { after };
        let from_edge = 1.0 - offset.abs() as f64 / (side as f64 + 1.0);
        let index = (centre + offset).rem_euclid(signal.len() as i64) as usize;
        samples.push(signal[index] * raised_cosine(3.0 * from_edge));
    }
    samples
}

/// The bins from 0 to Nyquist of `samples`, with time 0 at the index `origin`.
pub fn centred_spectrum(samples: &[f64], origin: usize, size: usize) -> Vec<Complex> {
    let mut padded = samples.to_vec();
    padded.resize(size, 0.0);
    padded.rotate_left(origin);
    half_spectrum(padded, size)
}

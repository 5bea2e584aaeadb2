//! Harmonic distortion, from the impulse response of an exponential sweep.
//!
//! ```text
//! lead_n     = τ·ln n                   how early harmonic n answers, by the sweep's time constant
//! distortion = √(Σ_(n ≥ 2) P_n / P_1)   P_n is the power of that answer, at n times the band
//! ```

use super::bands::mean_power;
use super::impulse::Measurement;
use super::sensitivity::Sensitivity;
use super::sweep::Sweep;
use crate::base::math::half_spectrum;
use crate::base::units::db_to_gain;
use crate::equalizer::spectra::windowed;
use crate::equalizer::tables::Band;

const HIGHEST_HARMONIC: u32 = 4;

pub struct Harmonics<'a> {
    pub measurement: &'a Measurement,
    pub sweep: &'a Sweep,
    pub microphone: &'a Sensitivity,
}

impl Harmonics<'_> {
    /// The harmonics' amplitude over the fundamental's, for fundamentals in `band`, at the
    /// sweep's level there. NaN if even the second harmonic is above the measured band.
    pub fn distortion(&self, band: Band) -> f64 {
        let powers: Vec<f64> = (2..=HIGHEST_HARMONIC)
            .filter(|&harmonic| band.high_hz * f64::from(harmonic) <= self.sweep.band.high_hz)
            .map(|harmonic| self.power(harmonic, band))
            .collect();
        if powers.is_empty() {
            return f64::NAN;
        }
        (powers.iter().sum::<f64>() / self.power(1, band)).sqrt()
    }

    fn lead_frames(&self, harmonic: u32) -> f64 {
        self.sweep.time_constant_s() * f64::from(harmonic).ln() * self.measurement.rate_hz
    }

    fn power(&self, harmonic: u32, fundamentals: Band) -> f64 {
        // The highest two lie closest together, so their distance sets the window of all.
        let spacing = self.lead_frames(HIGHEST_HARMONIC) - self.lead_frames(HIGHEST_HARMONIC - 1);
        let spacing = spacing as usize;
        let size = (4 * spacing).next_power_of_two();
        let centre = -self.lead_frames(harmonic) as i64;
        let answer = windowed(
            &self.measurement.impulse_response,
            centre,
            spacing / 4,
            spacing / 2,
        );
        let bins = half_spectrum(answer, size);

        let band = Band {
            low_hz: fundamentals.low_hz * f64::from(harmonic),
            high_hz: fundamentals.high_hz * f64::from(harmonic),
        };
        let middle_hz = (band.low_hz * band.high_hz).sqrt();
        let gain =
            db_to_gain(self.sweep.level_db(middle_hz) - self.microphone.colour_db(middle_hz));
        mean_power(&bins, self.measurement.rate_hz / size as f64, band) * gain * gain
    }
}

//! From impulse responses to a frequency response, with its noise and harmonic distortion.
//!
//! Each octave keeps as much of the impulse response as stands above its noise: all of a room's
//! echoes, but only the few milliseconds that an earphone needs.

use super::bins_in;
use super::sweep::{AFTER_S, BEFORE_S, Responses, Sweep};
use crate::base::math::{Complex, maximum, mean, raised_cosine, real_signal, spectrum};
use crate::base::units::db_to_gain;
use crate::equalizer::design::{Grid, centred_spectrum, windowed};
use std::ops::Range;

/// The last part of the response holds noise alone.
const NOISE_S: f64 = 0.15;
/// Blocks count as signal at this many times the noise's energy, down to this share of the largest.
const ABOVE_NOISE: f64 = 4.0;
const NEGLIGIBLE: f64 = 1e-8;
const HIGHEST_HARMONIC: u32 = 4;

pub struct Measurement {
    /// Microphone over output, on the output's grid; valid in the sweep's band.
    pub response: Vec<Complex>,
    /// The variance of `response`.
    pub noise: Vec<f64>,
    /// Whether some sweep differs from the others by more than the noise explains.
    pub sweeps_disagree: bool,
    average: Vec<f64>,
    rate_hz: f64,
}

impl Measurement {
    pub fn new(sweep: &Sweep, responses: &Responses, grid: Grid) -> Self {
        let (rate_hz, size) = (responses.rate_hz, responses.each[0].len());
        let average: Vec<f64> = (0..size)
            .map(|index| mean(responses.each.iter().map(|response| response[index])))
            .collect();
        let ideal = real_signal(size, |bin| {
            sweep.passband(bin as f64 * rate_hz / size as f64).into()
        });
        let bins = spectrum(average.iter().copied(), size);
        let frames = |seconds: f64| (seconds * rate_hz) as usize;
        // The second harmonic's response lies before the linear one, and must stay out.
        let reach = (
            frames(BEFORE_S.min(0.5 * sweep.time_constant_s())),
            frames(AFTER_S - NOISE_S),
        );
        let fine = 4 * frames(1.0).next_power_of_two();
        let on_grid = |bins: &[Complex], frequency_hz: f64| {
            let position = frequency_hz / rate_hz * fine as f64;
            bins[position as usize] * (1.0 - position.fract())
                + bins[position as usize + 1] * position.fract()
        };
        let half = frames(NOISE_S / 2.0);
        let noise_bins = spectrum(
            windowed(&average, (reach.1 + half) as i64, half, half),
            fine,
        );

        let count = grid.size / 2 + 1;
        let (mut response, mut noise, mut sweeps_disagree) =
            (vec![Complex::ZERO; count], vec![0.0; count], false);
        let octaves = (sweep.high_hz / sweep.low_hz).log2();
        let step = octaves / octaves.ceil();
        for centre_hz in
            (0..=octaves.ceil() as u32).map(|band| sweep.low_hz * (f64::from(band) * step).exp2())
        {
            let weight = |frequency_hz: f64| {
                raised_cosine(1.0 - (frequency_hz / centre_hz).log2().abs() / step)
            };
            let filtered = real_signal(size, |bin| {
                bins[bin] * weight(bin as f64 * rate_hz / size as f64)
            });
            let (before, after) = extent(
                &filtered,
                frames((12.0 / centre_hz).max(0.002)),
                reach,
                2 * half,
            );
            let cut = |signal: &[f64]| {
                centred_spectrum(&windowed(signal, 0, before, after), before, fine)
            };
            // The passband's own ringing is cut as well; dividing by that undoes it.
            let (measured, reference) = (cut(&average), cut(&ideal));
            let noise_share = (before + after) as f64 / (2 * half) as f64;
            let edges_hz = sweep.low_hz - 2.0 * grid.bin_hz..sweep.high_hz + 2.0 * grid.bin_hz;
            for (bin, frequency_hz) in grid
                .frequencies_hz()
                .enumerate()
                .filter(|(_, hz)| edges_hz.contains(hz))
            {
                let share = weight(frequency_hz.clamp(sweep.low_hz, sweep.high_hz));
                response[bin] +=
                    share * on_grid(&measured, frequency_hz) / on_grid(&reference, frequency_hz);
                noise[bin] += share * noise_share * on_grid(&noise_bins, frequency_hz).norm_sqr();
            }
            let energy = |at: &dyn Fn(usize) -> Complex| {
                (1..fine / 2)
                    .map(|bin| at(bin).norm_sqr() * weight(bin as f64 * rate_hz / fine as f64))
                    .sum::<f64>()
            };
            let chance =
                10.0 * responses.each.len() as f64 * noise_share * energy(&|bin| noise_bins[bin]);
            let allowed = chance + 1e-3 * energy(&|bin| measured[bin]);
            sweeps_disagree |= responses
                .each
                .iter()
                .map(|one| cut(one))
                .any(|one| energy(&|bin| one[bin] - measured[bin]) > allowed);
        }
        Self {
            response,
            noise,
            sweeps_disagree,
            average,
            rate_hz,
        }
    }

    /// The harmonics' amplitude over the fundamental's, for fundamentals in `band_hz`, at the
    /// sweep's level there. NaN if even the second harmonic is above the measured band.
    pub fn distortion(
        &self,
        sweep: &Sweep,
        band_hz: Range<f64>,
        microphone_db: impl Fn(f64) -> f64,
    ) -> f64 {
        // Harmonic n answers as if ln(n) time constants early.
        let early =
            |harmonic: u32| sweep.time_constant_s() * f64::from(harmonic).ln() * self.rate_hz;
        let room = (early(HIGHEST_HARMONIC) - early(HIGHEST_HARMONIC - 1)) as usize;
        let size = (4 * room).next_power_of_two();
        let power = |harmonic: u32| {
            let bins = spectrum(
                windowed(&self.average, -early(harmonic) as i64, room / 4, room / 2),
                size,
            );
            let at_hz = band_hz.start * f64::from(harmonic)..band_hz.end * f64::from(harmonic);
            let middle_hz = (at_hz.start * at_hz.end).sqrt();
            let gain = db_to_gain(sweep.level_db(middle_hz) - microphone_db(middle_hz));
            mean(
                bins_in(&bins, self.rate_hz / size as f64, at_hz)
                    .iter()
                    .map(Complex::norm_sqr),
            ) * gain
                * gain
        };
        let harmonics: Vec<f64> = (2..=HIGHEST_HARMONIC)
            .filter(|&n| band_hz.end * f64::from(n) <= sweep.high_hz)
            .map(&power)
            .collect();
        if harmonics.is_empty() {
            f64::NAN
        } else {
            (harmonics.iter().sum::<f64>() / power(1)).sqrt()
        }
    }
}

/// How many samples before and after index 0 a circular response stands above its noise, with a margin.
fn extent(
    response: &[f64],
    block: usize,
    reach: (usize, usize),
    noise_frames: usize,
) -> (usize, usize) {
    let power = |samples: &[f64]| mean(samples.iter().map(|value| value * value));
    let before: Vec<f64> = response[response.len() - reach.0..]
        .rchunks_exact(block)
        .map(power)
        .collect();
    let after: Vec<f64> = response[..reach.1].chunks_exact(block).map(power).collect();
    let floor = (ABOVE_NOISE * power(&response[reach.1..reach.1 + noise_frames]))
        .max(NEGLIGIBLE * maximum(after.iter().copied()));
    let side = |blocks: &[f64], most: usize| {
        let above = blocks
            .iter()
            .rposition(|&power| power > floor)
            .map_or(1, |last| last + 1);
        (2 * above * block).min(most)
    };
    (side(&before, reach.0), side(&after, reach.1))
}

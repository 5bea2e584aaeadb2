//! From impulse responses to a frequency response, with its noise.
//!
//! Each octave keeps as much of the impulse response as stands above its noise: all of a room's
//! echoes, but only the few milliseconds that an earphone needs.
//!
//! ```text
//! H(f)     = Σ_k w_k(f) · FFT(window_k·h)(f) / FFT(window_k·p)(f)
//! var H(f) = Σ_k w_k(f) · |FFT(noise)(f)|² · length(window_k) / length(noise)
//! ```
//!
//! h is the mean impulse response, and p that of the sweep's passband alone. The weights w_k of
//! the octaves are raised cosines in log frequency, which sum to 1.

use super::sweep::{AFTER_S, BEFORE_S, Responses, Sweep};
use crate::base::math::{Complex, half_spectrum, maximum, mean, raised_cosine, real_signal};
use crate::equalizer::spectra::{Grid, centred_spectrum, windowed};

/// The last part of the response holds noise alone.
const NOISE_S: f64 = 0.15;
/// Blocks count as signal at this many times the noise's energy, down to this share of the largest.
const ABOVE_NOISE: f64 = 4.0;
const NEGLIGIBLE: f64 = 1e-8;
/// A block holds this many cycles of its octave's centre.
const BLOCK_CYCLES: f64 = 12.0;
const SHORTEST_BLOCK_S: f64 = 0.002;
/// A sweep may differ from the mean by this many times its noise's energy, and by this share of
/// the signal's.
const DIFFERENCE_OVER_NOISE: f64 = 10.0;
const DIFFERENCE_SHARE: f64 = 1e-3;
/// Spectra are interpolated from this many bins to the hertz, or more.
const FINE_BINS_PER_HZ: usize = 4;

pub struct Measurement {
    /// Microphone over output, on the output's grid; valid in the sweep's band.
    pub response: Vec<Complex>,
    /// The variance of `response`.
    pub noise: Vec<f64>,
    pub grid: Grid,
    /// Whether some sweep differs from the others by more than the noise explains.
    pub sweeps_disagree: bool,
    /// The mean of the sweeps: circular, and sampled at `rate_hz`.
    pub impulse_response: Vec<f64>,
    pub rate_hz: f64,
}

impl Measurement {
    pub fn new(sweep: &Sweep, responses: &Responses, grid: Grid) -> Self {
        let impulses = Impulses::new(sweep, responses);
        let bins = grid.size / 2 + 1;
        let mut measurement = Self {
            response: vec![Complex::ZERO; bins],
            noise: vec![0.0; bins],
            grid,
            sweeps_disagree: false,
            impulse_response: impulses.average.clone(),
            rate_hz: responses.rate_hz,
        };
        for octave in octaves(sweep) {
            measurement.add_octave(sweep, &impulses, octave);
        }
        measurement
    }

    fn add_octave(&mut self, sweep: &Sweep, impulses: &Impulses, octave: Octave) {
        let extent = impulses.extent_in(octave);
        let measured = impulses.cut_spectrum(&impulses.average, extent);
        // The passband's own ringing is cut as well; dividing by that undoes it.
        let reference = impulses.cut_spectrum(&impulses.ideal, extent);
        let noise_share = impulses.noise_share(extent);

        let margin_hz = 2.0 * self.grid.bin_hz;
        let covered_hz = sweep.band.low_hz - margin_hz..sweep.band.high_hz + margin_hz;
        for (bin, frequency_hz) in self.grid.frequencies_hz().enumerate() {
            if !covered_hz.contains(&frequency_hz) {
                continue;
            }
            let weight = octave.weight(frequency_hz.clamp(sweep.band.low_hz, sweep.band.high_hz));
            let value_of = |bins: &[Complex]| impulses.value_at(bins, frequency_hz);
            self.response[bin] += weight * value_of(&measured) / value_of(&reference);
            self.noise[bin] += weight * noise_share * value_of(&impulses.noise_bins).norm_sqr();
        }
        self.sweeps_disagree |= impulses.disagree(octave, extent, &measured);
    }
}

#[derive(Clone, Copy)]
struct Octave {
    centre_hz: f64,
    /// To the next centre: an octave or a little less, so that the band's edges are centres.
    step_octaves: f64,
}

impl Octave {
    fn weight(self, frequency_hz: f64) -> f64 {
        raised_cosine(1.0 - (frequency_hz / self.centre_hz).log2().abs() / self.step_octaves)
    }
}

fn octaves(sweep: &Sweep) -> impl Iterator<Item = Octave> {
    let span = (sweep.band.high_hz / sweep.band.low_hz).log2();
    let step_octaves = span / span.ceil();
    (0..=span.ceil() as u32).map(move |index| Octave {
        centre_hz: sweep.band.low_hz * (f64::from(index) * step_octaves).exp2(),
        step_octaves,
    })
}

/// Samples on each side of index 0 of a circular response.
#[derive(Clone, Copy)]
struct Extent {
    before: usize,
    after: usize,
}

/// The impulse responses, and what every octave needs of them.
struct Impulses<'a> {
    each: &'a [Vec<f64>],
    rate_hz: f64,
    average: Vec<f64>,
    average_bins: Vec<Complex>,
    /// What a perfect speaker would give: the passband's own response.
    ideal: Vec<f64>,
    /// The most that an octave may keep. The noise follows it.
    reach: Extent,
    noise_frames: usize,
    /// The size of the transforms that give `noise_bins` and the spectra of cuts.
    fine_size: usize,
    noise_bins: Vec<Complex>,
}

impl<'a> Impulses<'a> {
    fn new(sweep: &Sweep, responses: &'a Responses) -> Self {
        let rate_hz = responses.rate_hz;
        let frames = |seconds: f64| (seconds * rate_hz) as usize;
        let average = responses.average();
        let size = average.len();
        let ideal = real_signal(size, |bin| {
            sweep.passband(bin as f64 * rate_hz / size as f64).into()
        });
        let reach = Extent {
            // The second harmonic's response lies before the linear one, and must stay out.
            before: frames(BEFORE_S.min(0.5 * sweep.time_constant_s())),
            after: frames(AFTER_S - NOISE_S),
        };
        let fine_size = FINE_BINS_PER_HZ * frames(1.0).next_power_of_two();
        let half_noise = frames(NOISE_S / 2.0);
        let noise_centre = (reach.after + half_noise) as i64;
        let noise = windowed(&average, noise_centre, half_noise, half_noise);
        Self {
            each: &responses.each,
            rate_hz,
            average_bins: half_spectrum(average.iter().copied(), size),
            average,
            ideal,
            reach,
            noise_frames: 2 * half_noise,
            fine_size,
            noise_bins: half_spectrum(noise, fine_size),
        }
    }

    /// How far this octave of the response stands above its noise, with a margin.
    fn extent_in(&self, octave: Octave) -> Extent {
        let size = self.average.len();
        let filtered = real_signal(size, |bin| {
            self.average_bins[bin] * octave.weight(bin as f64 * self.rate_hz / size as f64)
        });
        let block_s = (BLOCK_CYCLES / octave.centre_hz).max(SHORTEST_BLOCK_S);
        let block = (block_s * self.rate_hz) as usize;
        let earlier = &filtered[size - self.reach.before..];
        let later = &filtered[..self.reach.after];
        let noise = &filtered[self.reach.after..][..self.noise_frames];

        let powers_before: Vec<f64> = earlier.rchunks_exact(block).map(power).collect();
        let powers_after: Vec<f64> = later.chunks_exact(block).map(power).collect();
        let largest = maximum(powers_after.iter().copied());
        let floor = (ABOVE_NOISE * power(noise)).max(NEGLIGIBLE * largest);
        Extent {
            before: (2 * blocks_above(&powers_before, floor) * block).min(self.reach.before),
            after: (2 * blocks_above(&powers_after, floor) * block).min(self.reach.after),
        }
    }

    fn cut_spectrum(&self, response: &[f64], extent: Extent) -> Vec<Complex> {
        let cut = windowed(response, 0, extent.before, extent.after);
        centred_spectrum(&cut, extent.before, self.fine_size)
    }

    /// The noise's energy in a cut, over that in `noise_bins`.
    fn noise_share(&self, extent: Extent) -> f64 {
        (extent.before + extent.after) as f64 / self.noise_frames as f64
    }

    /// Interpolates a spectrum of `fine_size`.
    fn value_at(&self, bins: &[Complex], frequency_hz: f64) -> Complex {
        let position = frequency_hz / self.rate_hz * self.fine_size as f64;
        let below = position as usize;
        bins[below] * (1.0 - position.fract()) + bins[below + 1] * position.fract()
    }

    /// Whether some sweep is too far, in this octave, from `measured`: the mean's cut spectrum.
    fn disagree(&self, octave: Octave, extent: Extent, measured: &[Complex]) -> bool {
        let by_chance = DIFFERENCE_OVER_NOISE
            * self.each.len() as f64
            * self.noise_share(extent)
            * self.energy_in(octave, &self.noise_bins);
        let allowed = by_chance + DIFFERENCE_SHARE * self.energy_in(octave, measured);
        for response in self.each {
            let mut difference = self.cut_spectrum(response, extent);
            for (bin, mean_bin) in difference.iter_mut().zip(measured) {
                *bin -= mean_bin;
            }
            if self.energy_in(octave, &difference) > allowed {
                return true;
            }
        }
        false
    }

    fn energy_in(&self, octave: Octave, bins: &[Complex]) -> f64 {
        let bin_hz = self.rate_hz / self.fine_size as f64;
        (1..self.fine_size / 2)
            .map(|bin| bins[bin].norm_sqr() * octave.weight(bin as f64 * bin_hz))
            .sum()
    }
}

fn power(samples: &[f64]) -> f64 {
    mean(samples.iter().map(|value| value * value))
}

/// The number of blocks up to the last one above `floor`; at least one.
fn blocks_above(powers: &[f64], floor: f64) -> usize {
    powers
        .iter()
        .rposition(|&power| power > floor)
        .map_or(1, |last| last + 1)
}

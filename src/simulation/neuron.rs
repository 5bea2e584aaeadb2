//! The model neuron: a filter bank, a known STRF, a rectifier that saturates, and Poisson spikes.

use super::UNIT_PRESSURE;
use crate::base::math::turn;
use crate::base::random::{Purpose, Random};
use crate::base::units::DbSpl;
use crate::config::simulation::SimulationSettings;
use rustfft::num_complex::Complex32;
use rustfft::{Fft, FftPlanner};
use std::collections::VecDeque;
use std::f64::consts::{LN_2, PI, TAU};
use std::sync::Arc;

/// A band's amplitude is 1 for a flat carrier of this level over this many octaves.
const REFERENCE: (DbSpl, f64) = (DbSpl(65.0), 5.0);
const HIGHEST_RATE_HZ: f64 = 800.0;
/// The field's Gaussian widths, in cycles of its best velocity and of its best density.
const WIDTH_CYCLES: (f64, f64) = (0.2, 0.18);
const BANDS_PER_WIDTH: f64 = 3.0;

/// A Gabor function whose peak is at the stated latency and best frequency.
pub struct Field {
    settings: SimulationSettings,
    width_s: f64,
    width_octaves: f64,
    scale: f64,
}

impl Field {
    pub fn new(settings: &SimulationSettings) -> Self {
        let (width_s, width_octaves) = (
            WIDTH_CYCLES.0 / settings.best_velocity_hz,
            WIDTH_CYCLES.1 / settings.best_density_cyc_per_oct,
        );
        // The transform is a Gaussian at each of the four (±w, ±Ω); this is their sum at one of them.
        let [across_time, across_density] =
            [WIDTH_CYCLES.0, WIDTH_CYCLES.1].map(|cycles| (-8.0 * (PI * cycles).powi(2)).exp());
        let strong = (1.0 + settings.direction.abs()) / 4.0;
        let peak = strong * (1.0 + across_time * across_density)
            + (0.5 - strong) * (across_time + across_density);
        Self {
            settings: settings.clone(),
            width_s,
            width_octaves,
            scale: settings.gain_hz / (TAU * width_s * width_octaves * peak),
        }
    }

    /// In spikes/s per unit of modulation, second and octave.
    pub fn at(&self, lag_s: f64, frequency_hz: f64) -> f64 {
        let settings = &self.settings;
        let (time_s, octave) = (
            lag_s - settings.latency_ms / 1e3,
            (frequency_hz / settings.best_frequency_hz).log2(),
        );
        let (temporal, spectral) = (
            turn(settings.best_velocity_hz * time_s),
            turn(settings.best_density_cyc_per_oct * octave),
        );
        let window = (-0.5
            * ((time_s / self.width_s).powi(2) + (octave / self.width_octaves).powi(2)))
        .exp();
        self.scale
            * window
            * (temporal.re * spectral.re - settings.direction * temporal.im * spectral.im)
    }
}

struct Band {
    first_bin: usize,
    /// Turn the bins' powers into the band's, relative to the reference.
    weights: Vec<f32>,
    /// The field at each lag, times the band's width and the hop.
    kernel: Vec<f32>,
    /// Newest first.
    amplitudes: VecDeque<f32>,
}

pub struct Neuron {
    rate_hz: f64,
    hop: usize,
    frames: usize,
    recent: VecDeque<f32>,
    window: Vec<f32>,
    transform: Arc<dyn Fft<f32>>,
    bands: Vec<Band>,
    spontaneous_hz: f64,
    random: Random,
    /// The integral of the rate that is left until the next spike.
    until_spike: f64,
}

impl Neuron {
    pub fn new(settings: &SimulationSettings, rate_hz: u32) -> Self {
        let (field, rate_hz) = (Field::new(settings), f64::from(rate_hz));
        let window_frames = (field.width_s / 2.5).min(0.002_5) * rate_hz;
        let hop = ((window_frames / 2.5) as usize).max(1);
        let size = ((7.0 * window_frames) as usize).next_power_of_two();
        let window: Vec<f32> = (0..size)
            .map(|n| (-0.5 * ((n as f64 - size as f64 / 2.0) / window_frames).powi(2)).exp() as f32)
            .collect();
        let (bin_hz, hop_s, spacing) = (
            rate_hz / size as f64,
            hop as f64 / rate_hz,
            field.width_octaves / BANDS_PER_WIDTH,
        );
        let window_power: f64 = window
            .iter()
            .map(|&weight| f64::from(weight * weight))
            .sum();
        let reference_power = REFERENCE.0.relative_to(UNIT_PRESSURE).amplitude().powi(2) / 2.0;
        let flat_power = |bin: usize| {
            reference_power / (bin as f64 * bin_hz * LN_2 * REFERENCE.1) * rate_hz / 2.0
                * window_power
        };
        let lags = ((settings.latency_ms / 1e3 + 4.0 * field.width_s) / hop_s) as usize;
        let band = |centre_hz: f64| {
            let (centre, reach) = (
                centre_hz / bin_hz,
                (centre_hz * LN_2 * spacing / bin_hz).max(1.0),
            );
            let bins = ((centre - reach).ceil() as usize).max(1)..=(centre + reach) as usize;
            let triangle = |bin: usize| (1.0 - (bin as f64 - centre).abs() / reach).max(1e-6);
            let flat: f64 = bins
                .clone()
                .map(|bin| triangle(bin) * flat_power(bin))
                .sum();
            Band {
                first_bin: *bins.start(),
                weights: bins.map(|bin| (triangle(bin) / flat) as f32).collect(),
                kernel: (0..lags)
                    .map(|lag| (field.at(lag as f64 * hop_s, centre_hz) * spacing * hop_s) as f32)
                    .collect(),
                amplitudes: vec![0.0; lags].into(),
            }
        };
        let centres_hz =
            (-10..=10).map(|step| settings.best_frequency_hz * (f64::from(step) * spacing).exp2());
        let mut random = Random::new(settings.seed, Purpose::Simulation, 0);
        Self {
            bands: centres_hz
                .filter(|&hz| hz < rate_hz / 2.0)
                .map(band)
                .collect(),
            rate_hz,
            hop,
            frames: 0,
            recent: vec![0.0; size].into(),
            window,
            transform: FftPlanner::new().plan_fft_forward(size),
            spontaneous_hz: settings.spontaneous_rate_hz,
            until_spike: random.exponential(),
            random,
        }
    }

    /// Takes the next sample of pressure. Spikes are dated to the middle of the filter bank's
    /// window, so the bank adds nothing to the latency.
    pub fn hear(&mut self, pressure: f64, mut spike: impl FnMut(f64)) {
        self.recent.pop_front();
        self.recent.push_back(if pressure.abs() < 1e-12 {
            0.0
        } else {
            pressure as f32
        });
        self.frames += 1;
        if !self.frames.is_multiple_of(self.hop) {
            return;
        }
        let rate_hz = HIGHEST_RATE_HZ
            * ((self.spontaneous_hz + self.drive_hz()).max(0.0) / HIGHEST_RATE_HZ).tanh();
        let hop_s = self.hop as f64 / self.rate_hz;
        let start_s =
            (self.frames as f64 - self.window.len() as f64 / 2.0) / self.rate_hz - hop_s / 2.0;
        while self.until_spike < rate_hz * hop_s {
            spike(start_s + self.until_spike / rate_hz);
            self.until_spike += self.random.exponential();
        }
        self.until_spike -= rate_hz * hop_s;
    }

    fn drive_hz(&mut self) -> f64 {
        let mut bins: Vec<Complex32> = self
            .recent
            .iter()
            .zip(&self.window)
            .map(|(sample, weight)| (sample * weight).into())
            .collect();
        self.transform.process(&mut bins);
        let drive = |band: &mut Band| {
            let power: f32 = band
                .weights
                .iter()
                .zip(&bins[band.first_bin..])
                .map(|(weight, bin)| weight * bin.norm_sqr())
                .sum();
            band.amplitudes.pop_back();
            band.amplitudes.push_front(power.sqrt());
            f64::from(
                band.amplitudes
                    .iter()
                    .zip(&band.kernel)
                    .map(|(amplitude, weight)| amplitude * weight)
                    .sum::<f32>(),
            )
        };
        self.bands.iter_mut().map(drive).sum()
    }
}

//! The model neuron's STRF: a Gabor function whose peak is at the stated latency and best
//! frequency.
//!
//! With t the lag less the latency, x the octaves from the best frequency, w and Ω the best
//! velocity and density, and d the direction:
//!
//! ```text
//! h(t, x) = scale · exp(−(t²/σt² + x²/σx²)/2) · (cos 2πwt · cos 2πΩx − d · sin 2πwt · sin 2πΩx)
//! ```
//!
//! The scale makes the magnitude of its transform at the best ripple equal to `gain_hz`.

use crate::base::math::turn;
use crate::config::simulation::SimulationSettings;
use std::f64::consts::{PI, TAU};

/// σt, in cycles of the best velocity.
const TEMPORAL_WIDTH_CYCLES: f64 = 0.2;
/// σx, in cycles of the best density.
const SPECTRAL_WIDTH_CYCLES: f64 = 0.18;

pub struct Field {
    settings: SimulationSettings,
    pub(super) width_s: f64,
    pub(super) width_octaves: f64,
    scale: f64,
}

impl Field {
    pub fn new(settings: &SimulationSettings) -> Self {
        let width_s = TEMPORAL_WIDTH_CYCLES / settings.best_velocity_hz;
        let width_octaves = SPECTRAL_WIDTH_CYCLES / settings.best_density_cyc_per_oct;
        let peak = transform_at_best_ripple(settings.direction);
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
        let time_s = lag_s - settings.latency_ms / 1e3;
        let octave = (frequency_hz / settings.best_frequency_hz).log2();
        let temporal = turn(settings.best_velocity_hz * time_s);
        let spectral = turn(settings.best_density_cyc_per_oct * octave);
        let squared_widths =
            (time_s / self.width_s).powi(2) + (octave / self.width_octaves).powi(2);
        let window = (-0.5 * squared_widths).exp();
        let ripple = temporal.re * spectral.re - settings.direction * temporal.im * spectral.im;
        self.scale * window * ripple
    }
}

/// The transform is a Gaussian at each of the four (±w, ±Ω); this is their sum at one of them.
fn transform_at_best_ripple(direction: f64) -> f64 {
    let across_time = height_at_mirror_image(TEMPORAL_WIDTH_CYCLES);
    let across_density = height_at_mirror_image(SPECTRAL_WIDTH_CYCLES);
    let preferred = (1.0 + direction.abs()) / 4.0;
    let opposite = 0.5 - preferred;
    preferred * (1.0 + across_time * across_density) + opposite * (across_time + across_density)
}

/// What is left at +f of the Gaussian around −f.
fn height_at_mirror_image(width_cycles: f64) -> f64 {
    (-8.0 * (PI * width_cycles).powi(2)).exp()
}

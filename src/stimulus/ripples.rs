//! The envelope: S(t, x) = 1 + a·B(t, x), or exp(a·B), with B = Σ sin(2π(w·t + Ω·x) + φ).

use super::Carrier;
use crate::base::error::{Result, bail, within};
use crate::base::limits;
use crate::base::math::{Complex, distinct, maximum, same, turn};
use serde::{Deserialize, Serialize};
use std::f64::consts::{LN_10, TAU};

const SEARCH_POINTS_PER_CYCLE: f64 = 16.0;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Ripple {
    pub velocity_hz: f64,
    pub density_cyc_per_oct: f64,
    pub phase_deg: f64,
    /// Relative to the other ripples of the sum.
    pub amplitude: f64,
}

impl Ripple {
    /// Stores w ≥ 0: (w, Ω, φ) is the same ripple as (−w, −Ω, 180° − φ).
    pub fn new(velocity_hz: f64, density: f64, phase_deg: f64) -> Self {
        let (velocity_hz, density, phase_deg) = if velocity_hz < 0.0 {
            (-velocity_hz, -density, 180.0 - phase_deg)
        } else {
            (velocity_hz, density, phase_deg)
        };
        Self {
            velocity_hz,
            density_cyc_per_oct: density + 0.0,
            phase_deg,
            amplitude: 1.0,
        }
    }

    /// The ripple at `octave` is the imaginary part of this times exp(j·2π·w·t).
    pub fn phasor(&self, octave: f64) -> Complex {
        self.amplitude * turn(self.density_cyc_per_oct * octave + self.phase_deg / 360.0)
    }
}

/// How far the envelope's peak lies from the flat carrier.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Depth {
    Linear(f64),
    Decibels(f64),
}

impl Depth {
    /// The peak of a·B.
    pub fn peak(self) -> f64 {
        match self {
            Self::Linear(depth) => depth,
            Self::Decibels(db) => db * LN_10 / 20.0,
        }
    }

    pub fn is_logarithmic(self) -> bool {
        matches!(self, Self::Decibels(_))
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct RippleSum {
    pub ripples: Vec<Ripple>,
    pub depth: Depth,
    /// The factor a.
    pub scale: f64,
    /// Kept out of the transfer function, to test predictions on.
    pub held_out: bool,
}

impl RippleSum {
    /// `end_s` is the last envelope time that is played.
    pub fn new(ripples: Vec<Ripple>, depth: Depth, carrier: &Carrier, end_s: f64) -> Result<Self> {
        within(
            "the number of ripples",
            ripples.len(),
            0..=limits::RIPPLES_PER_STIMULUS,
        )?;
        for (index, ripple) in ripples.iter().enumerate() {
            let (velocity, density) = (ripple.velocity_hz, ripple.density_cyc_per_oct);
            if velocity != 0.0 {
                within("velocity_hz", velocity, 0.01..=limits::VELOCITY_HZ)?;
            }
            within(
                "density_cyc_per_oct",
                density.abs(),
                0.0..=limits::DENSITY_CYC_PER_OCT,
            )?;
            within("amplitude", ripple.amplitude, 1e-6..=1e6)?;
            if ripples[..index]
                .iter()
                .any(|r| same(r.velocity_hz, velocity) && same(r.density_cyc_per_oct, density))
            {
                bail!("the ripple at {velocity} Hz and {density} cyc/oct appears twice"; "list it once");
            }
        }
        let mut sum = Self {
            ripples,
            depth,
            scale: 0.0,
            held_out: false,
        };
        if depth.peak() > 0.0 {
            let peak = sum.peak(carrier, end_s)?;
            if peak < 1e-9 {
                bail!("it has a depth but no ripples, or ripples that cancel"; "list its ripples, or set depth = 0");
            }
            sum.scale = depth.peak() / peak;
        }
        Ok(sum)
    }

    /// The distinct velocities, static ripples included, in rising order.
    pub fn velocities(&self) -> Vec<f64> {
        distinct(self.ripples.iter().map(|ripple| ripple.velocity_hz))
    }

    pub fn top_velocity_hz(&self) -> f64 {
        if self.scale == 0.0 {
            0.0
        } else {
            maximum(self.ripples.iter().map(|ripple| ripple.velocity_hz))
        }
    }

    /// How far sidebands reach from each tone. A logarithmic envelope has harmonics, which are
    /// counted until they fall below `floor` relative to the tone.
    pub fn bandwidth_hz(&self, floor: f64) -> f64 {
        let (mut order, mut size) = (1.0, self.depth.peak() / 2.0);
        while self.depth.is_logarithmic() && size * self.depth.peak() / 2.0 / (order + 1.0) > floor
        {
            order += 1.0;
            size *= self.depth.peak() / 2.0 / order;
        }
        order * self.top_velocity_hz()
    }

    /// The common period of the moving ripples, if it is at most `longest_s`.
    pub fn period_s(&self, longest_s: f64) -> Option<f64> {
        common_period_s(&self.velocities(), longest_s)
    }

    /// One phasor for each of `velocities`: the sum of its ripples at `octave`.
    pub fn phasors(&self, velocities: &[f64], octave: f64) -> Vec<Complex> {
        let mut phasors = vec![Complex::ZERO; velocities.len()];
        for ripple in &self.ripples {
            phasors[velocities.partition_point(|&w| w < ripple.velocity_hz - 1e-9)] +=
                ripple.phasor(octave);
        }
        phasors
    }

    /// S(t, x), evaluated directly.
    pub fn envelope(&self, time_s: f64, octave: f64) -> f64 {
        let sum: f64 = self
            .ripples
            .iter()
            .map(|r| (r.phasor(octave) * turn(r.velocity_hz * time_s)).im)
            .sum();
        if self.depth.is_logarithmic() {
            (self.scale * sum).exp()
        } else {
            1.0 + self.scale * sum
        }
    }

    /// max|B| over one period and the carrier's tones: a coarse search, then Newton's method.
    fn peak(&self, carrier: &Carrier, end_s: f64) -> Result<f64> {
        if self.ripples.len() < 2 {
            return Ok(self.ripples.first().map_or(0.0, |ripple| ripple.amplitude));
        }
        let velocities = self.velocities();
        // Velocities with no period in reach never repeat while they are played.
        let span_s = self.period_s(end_s.max(20.0)).unwrap_or(end_s);
        let steps = (span_s * velocities[velocities.len() - 1] * SEARCH_POINTS_PER_CYCLE)
            .ceil()
            .max(1.0);
        if steps * (velocities.len() * carrier.tones) as f64 > limits::PEAK_SEARCH_WORK {
            bail!("its envelope is too long and too detailed to find its peak";
                "use fewer tones or ripples, or velocities with a shorter common period");
        }
        let phasors: Vec<_> = carrier
            .tone_octaves()
            .map(|octave| self.phasors(&velocities, octave))
            .collect();
        let mut peak = 0.0;
        for step in 0..steps as usize {
            let time_s = span_s * step as f64 / steps;
            let turns: Vec<Complex> = velocities
                .iter()
                .map(|velocity| turn(velocity * time_s))
                .collect();
            for tone in &phasors {
                let value: f64 = tone
                    .iter()
                    .zip(&turns)
                    .map(|(p, t)| p.re * t.im + p.im * t.re)
                    .sum();
                // Between search points, B exceeds its samples by under 2%.
                if value.abs() > 0.97 * peak {
                    peak = climb(tone, &velocities, time_s, span_s / steps).max(peak);
                }
            }
        }
        Ok(peak)
    }
}

/// The largest |B| that Newton's method meets on its way from `time_s`.
fn climb(phasors: &[Complex], velocities: &[f64], mut time_s: f64, longest_step_s: f64) -> f64 {
    let mut best = 0.0;
    for _ in 0..5 {
        let (mut value, mut slope, mut curvature) = (0.0, 0.0, 0.0);
        for (phasor, velocity) in phasors.iter().zip(velocities) {
            let term = phasor * turn(velocity * time_s);
            value += term.im;
            slope += TAU * velocity * term.re;
            curvature -= (TAU * velocity).powi(2) * term.im;
        }
        best = f64::max(best, value.abs());
        if curvature == 0.0 {
            break;
        }
        time_s -= (slope / curvature).clamp(-longest_step_s, longest_step_s);
    }
    best
}

/// The shortest time, up to `longest_s`, that holds whole cycles of each sorted velocity above 0.
pub fn common_period_s(velocities: &[f64], longest_s: f64) -> Option<f64> {
    let slowest = *velocities.iter().find(|&&velocity| velocity > 0.0)?;
    let whole = |cycles: f64| (cycles - cycles.round()).abs() < 1e-6;
    (1..=(longest_s * slowest + 1e-9) as usize)
        .map(|cycles| cycles as f64 / slowest)
        .find(|period_s| velocities.iter().all(|velocity| whole(velocity * period_s)))
}

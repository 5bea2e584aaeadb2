//! How one ripple stimulus turns spike times into values of the transfer function:
//! c(w) = (2/D)·Σ exp(−j2πw·t), and T = j·c·exp(−jφ)/a.

use super::plane::Point;
use crate::base::error::{Result, bail};
use crate::base::math::{Complex, distinct, minimum, same, turn};
use crate::config::protocol::Protocol;
use crate::stimulus::{RippleSum, Stimulus};
use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, Side};
use std::f64::consts::PI;

const DEFAULT_SKIP_S: f64 = 0.25;
/// A spike that was written as lying on a boundary falls after it, whatever the rounding.
const ROUNDING_S: f64 = 1e-8;
pub const LOCKING_BINS: usize = 32;

pub struct Probe {
    /// The window's start, from the start of the sound.
    pub start_s: f64,
    pub window_s: f64,
    /// The window holds this many common periods; 0 if the velocities have none that fits.
    pub periods: usize,
    pub bins: usize,
    pub velocities: Vec<f64>,
    /// Sorted by point.
    pub terms: Vec<Term>,
    envelope_onset_s: f64,
    /// Without whole periods, this removes the leak of the mean rate and of each ripple into the others.
    unmixing: Option<Mat<f64>>,
}

pub struct Term {
    pub point: Point,
    velocity: usize,
    /// j·exp(−jφ)/a.
    factor: Complex,
}

impl Probe {
    /// `None` if nothing in the stimulus moves.
    pub fn new(protocol: &Protocol, stimulus: &Stimulus, sum: &RippleSum) -> Result<Option<Self>> {
        let moving = || {
            sum.ripples
                .iter()
                .filter(|ripple| ripple.velocity_hz > 0.0 && sum.scale > 0.0)
        };
        let velocities = distinct(moving().map(|ripple| ripple.velocity_hz));
        if velocities.is_empty() {
            return Ok(None);
        }
        let modulated_s = stimulus.duration_s - protocol.lead_in_s();
        let resolution_hz =
            minimum(velocities.windows(2).map(|pair| pair[1] - pair[0])).min(velocities[0]);
        let room_s = (modulated_s - 1.0 / resolution_hz).max(0.0);
        let skip_s = protocol
            .analysis
            .skip_ms
            .map_or(DEFAULT_SKIP_S.min(room_s), |skip_ms| skip_ms / 1e3);
        let available_s = modulated_s - skip_s;
        if available_s * resolution_hz < 1.0 - 1e-6 {
            bail!("after skip_ms only {:.3} s is left, and its velocities need {:.3} s", available_s.max(0.0), 1.0 / resolution_hz;
                "lengthen duration_s, or lower skip_ms under [analysis]");
        }
        let period_s = sum.period_s(available_s + 1e-7);
        let periods = period_s.map_or(0, |period_s| (available_s / period_s + 1e-6) as usize);
        let term = |ripple: &crate::stimulus::Ripple| Term {
            point: Point {
                velocity_hz: ripple.velocity_hz,
                density_cyc_per_oct: ripple.density_cyc_per_oct,
            },
            velocity: velocities
                .iter()
                .position(|&velocity| same(velocity, ripple.velocity_hz))
                .unwrap_or_default(),
            factor: Complex::I / (ripple.phasor(0.0) * sum.scale),
        };
        let mut terms: Vec<Term> = moving().map(term).collect();
        terms.sort_by_key(|term| term.point.key());
        let cycles = period_s.map_or(0.0, |period_s| period_s * velocities[velocities.len() - 1]);
        let mut probe = Self {
            start_s: protocol.lead_in_s() + skip_s,
            window_s: period_s.map_or(available_s, |period_s| period_s * periods as f64),
            periods,
            bins: if periods == 0 {
                0
            } else {
                (5 * cycles.round() as usize).clamp(LOCKING_BINS, 1_024)
            },
            velocities,
            terms,
            envelope_onset_s: protocol.envelope_onset_s,
            unmixing: None,
        };
        if periods == 0 {
            probe.unmixing = Some(probe.inverse_gram()?);
        }
        Ok(Some(probe))
    }

    pub fn period_s(&self) -> f64 {
        self.window_s / self.periods.max(1) as f64
    }

    pub fn is_single_ripple(&self) -> bool {
        self.terms.len() == 1
    }

    /// Where ripples share a velocity, each picks up the others' responses.
    pub fn has_cross_terms(&self) -> bool {
        self.terms.len() > self.velocities.len()
    }

    /// Which of the window's periods holds this time, if any does.
    pub fn period_of(&self, time_s: f64) -> Option<usize> {
        let into_s = time_s + ROUNDING_S - self.start_s;
        (0.0..self.window_s)
            .contains(&into_s)
            .then(|| (into_s / self.period_s()) as usize)
    }

    /// Bin 0 starts at the envelope's t = 0.
    pub fn bin_of(&self, time_s: f64) -> usize {
        let position =
            ((time_s + ROUNDING_S - self.envelope_onset_s) / self.period_s()).rem_euclid(1.0);
        ((position * self.bins as f64) as usize).min(self.bins.saturating_sub(1))
    }

    /// A row holds T for each term, then the rate, then the period histogram of a single ripple.
    pub fn row_width(&self) -> usize {
        self.rate_column()
            + 1
            + if self.is_single_ripple() {
                LOCKING_BINS
            } else {
                0
            }
    }

    pub fn rate_column(&self) -> usize {
        2 * self.terms.len()
    }

    /// The row of spikes that lie in the window. Rows of parts of a trial add up to its row.
    pub fn row(&self, times_s: &[f64]) -> Vec<f64> {
        let sum = |velocity: &f64| {
            times_s
                .iter()
                .map(|time_s| turn(-velocity * (time_s - self.envelope_onset_s)))
                .sum()
        };
        let sums: Vec<Complex> = self.velocities.iter().map(sum).collect();
        let components: Vec<Complex> = match &self.unmixing {
            None => sums.iter().map(|sum| sum * 2.0 / self.window_s).collect(),
            Some(unmixing) => {
                let mixed: Vec<f64> = sums
                    .iter()
                    .flat_map(|sum| [sum.re, sum.im])
                    .chain([times_s.len() as f64])
                    .collect();
                let unmixed = |row: usize| {
                    mixed
                        .iter()
                        .enumerate()
                        .map(|(column, value)| unmixing[(row, column)] * value)
                        .sum()
                };
                (0..sums.len())
                    .map(|index| Complex::new(unmixed(2 * index), unmixed(2 * index + 1)))
                    .collect()
            }
        };
        let values = self
            .terms
            .iter()
            .map(|term| term.factor * components[term.velocity]);
        let mut row: Vec<f64> = values.flat_map(|value| [value.re, value.im]).collect();
        row.push(times_s.len() as f64 / self.window_s);
        row.resize(self.row_width(), 0.0);
        if self.is_single_ripple() {
            times_s
                .iter()
                .for_each(|&time_s| row[self.rate_column() + 1 + self.bin_of(time_s)] += 1.0);
        }
        row
    }

    /// The variance of one trial's T for Poisson spikes at `rate_hz`.
    pub fn poisson_variance(&self, term: usize, rate_hz: f64) -> f64 {
        4.0 * rate_hz / self.window_s * self.terms[term].factor.norm_sqr()
    }

    /// Inverts the inner products, over the window, of cos and −sin at each velocity, and of 1.
    fn inverse_gram(&self) -> Result<Mat<f64>> {
        let middle_s = self.start_s - self.envelope_onset_s + self.window_s / 2.0;
        let integral = |hz: f64| match hz == 0.0 {
            true => Complex::from(self.window_s),
            false => turn(hz * middle_s) * (PI * hz * self.window_s).sin() / (PI * hz),
        };
        // Each function is Re(weight·exp(j2πft)).
        let function = |index: usize| match self.velocities.get(index / 2) {
            Some(&hz) => (
                hz,
                if index.is_multiple_of(2) {
                    Complex::ONE
                } else {
                    Complex::I
                },
            ),
            None => (0.0, Complex::ONE),
        };
        let size = 2 * self.velocities.len() + 1;
        let gram = Mat::from_fn(size, size, |row, column| {
            let ((f, a), (g, b)) = (function(row), function(column));
            0.5 * (a * b * integral(f + g) + a * b.conj() * integral(f - g)).re
        });
        match gram.llt(Side::Lower) {
            Ok(factors) => Ok(factors.inverse()),
            Err(_) => {
                bail!("its velocities cannot be told apart in {:.3} s", self.window_s; "lengthen duration_s")
            }
        }
    }
}

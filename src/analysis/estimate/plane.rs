//! Points of the (velocity, density) plane, and the STRF that values on them stand for:
//! h(τ, x) = 2/(P·X) · Re Σ T(w, Ω)·exp(j2π(wτ − Ωx)).

use crate::base::math::{Complex, distinct, index_of_maximum, maximum, minimum, turn};
use ndarray::Array2;
use serde::Serialize;
use std::f64::consts::PI;

const MOST_LAGS: usize = 1_024;
const MOST_OCTAVES: usize = 512;

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Point {
    pub velocity_hz: f64,
    pub density_cyc_per_oct: f64,
}

impl Point {
    /// Orders points, and makes equal those that differ by rounding alone.
    pub fn key(self) -> (i64, i64) {
        (
            (self.velocity_hz * 1e7).round() as i64,
            (self.density_cyc_per_oct * 1e7).round() as i64,
        )
    }
}

pub struct Plane {
    /// Sorted by velocity, then density.
    pub points: Vec<Point>,
    pub velocities: Vec<f64>,
    pub densities: Vec<f64>,
    /// Each point's index in `velocities` and in `densities`.
    pub places: Vec<(usize, usize)>,
    /// P: the STRF repeats after this lag.
    pub period_s: f64,
    /// X: and after this many octaves.
    pub period_octaves: f64,
    pub carrier_octaves: f64,
}

/// The transform's tables for chosen lags and octaves.
pub struct Raster<'a> {
    plane: &'a Plane,
    temporal: Vec<Vec<Complex>>,
    spectral: Vec<Vec<Complex>>,
    shape: (usize, usize),
}

/// Values with a row for each velocity and a column for each density.
pub struct Rectangle {
    pub velocities: Vec<f64>,
    pub densities: Vec<f64>,
    pub values: Array2<Complex>,
}

fn smallest_step(sorted: &[f64]) -> f64 {
    minimum(sorted.windows(2).map(|pair| pair[1] - pair[0]))
}

/// `count` values from `start`, evenly over `span`, without its end.
pub fn steps(start: f64, span: f64, count: usize) -> Vec<f64> {
    (0..count)
        .map(|index| start + span * index as f64 / count as f64)
        .collect()
}

impl Plane {
    pub fn new(mut points: Vec<Point>, carrier_octaves: f64) -> Self {
        points.sort_by_key(|point| point.key());
        points.dedup_by_key(|point| point.key());
        let velocities = distinct(points.iter().map(|point| point.velocity_hz));
        let densities = distinct(points.iter().map(|point| point.density_cyc_per_oct));
        let find = |axis: &[f64], value: f64| axis.partition_point(|&other| other < value - 2e-9);
        let places = points.iter().map(|point| {
            (
                find(&velocities, point.velocity_hz),
                find(&densities, point.density_cyc_per_oct),
            )
        });
        let mut plane = Self {
            places: places.collect(),
            points,
            velocities,
            densities,
            period_s: 1.0,
            period_octaves: 1.0,
            carrier_octaves,
        };
        // In TORC method II each density has its own velocities; the step that counts is the one within a density.
        let velocities_of = |column: usize| {
            plane
                .column(column)
                .map(|index| plane.points[index].velocity_hz)
                .collect::<Vec<_>>()
        };
        let within_a_density =
            minimum((0..plane.densities.len()).map(|column| smallest_step(&velocities_of(column))));
        let steps_hz = [
            within_a_density,
            smallest_step(&plane.velocities),
            plane.velocities.first().copied().unwrap_or(1.0),
        ];
        plane.period_s = 1.0
            / steps_hz
                .into_iter()
                .find(|step| step.is_finite())
                .unwrap_or(1.0);
        plane.period_octaves = if plane.densities.len() > 1 {
            1.0 / smallest_step(&plane.densities)
        } else {
            carrier_octaves
        };
        plane
    }

    pub fn index_of(&self, point: Point) -> Option<usize> {
        self.points
            .binary_search_by_key(&point.key(), |other| other.key())
            .ok()
    }

    /// The points that have the density of this index.
    pub fn column(&self, density: usize) -> impl Iterator<Item = usize> {
        (0..self.points.len()).filter(move |&index| self.places[index].1 == density)
    }

    /// The octaves that one STRF covers.
    pub fn span_octaves(&self) -> f64 {
        self.period_octaves.min(self.carrier_octaves)
    }

    pub fn top_density(&self) -> f64 {
        maximum(self.densities.iter().map(|density| density.abs())).max(0.0)
    }

    /// Lags over one period, `oversampling` times as many as the fastest ripple needs.
    pub fn lags(&self, oversampling: usize) -> Vec<f64> {
        let cycles =
            (self.velocities.last().unwrap_or(&0.0) * self.period_s - 1e-6).ceil() as usize;
        steps(
            0.0,
            self.period_s,
            (oversampling * (2 * cycles.min(MOST_LAGS) + 1)).min(MOST_LAGS),
        )
    }

    pub fn octaves(&self, start: f64, span: f64, oversampling: usize) -> Vec<f64> {
        let cycles = (self.top_density() * span - 1e-6).ceil() as usize;
        steps(
            start,
            span,
            (oversampling * (2 * cycles + 1)).min(MOST_OCTAVES),
        )
    }

    pub fn raster(&self, lags_s: &[f64], octaves: &[f64]) -> Raster<'_> {
        let scale = 2.0 / (self.period_s * self.period_octaves);
        Raster {
            plane: self,
            temporal: self
                .velocities
                .iter()
                .map(|w| lags_s.iter().map(|lag_s| scale * turn(w * lag_s)).collect())
                .collect(),
            spectral: self
                .densities
                .iter()
                .map(|density| octaves.iter().map(|x| turn(-density * x)).collect())
                .collect(),
            shape: (octaves.len(), lags_s.len()),
        }
    }

    /// The sum at one place, before its real part is taken.
    pub fn analytic_at(&self, values: &[Complex], lag_s: f64, octave: f64) -> Complex {
        self.raster(&[lag_s], &[octave])
            .analytic(values.iter().copied().enumerate())[(0, 0)]
    }

    /// The (lag, octave) within the carrier at which `height` of the sum is largest.
    pub fn summit(&self, values: &[Complex], height: impl Fn(Complex) -> f64) -> (f64, f64) {
        let (mut lags_s, mut octaves) = (self.lags(3), self.octaves(0.0, self.carrier_octaves, 3));
        let mut reach = (
            self.period_s / lags_s.len() as f64,
            self.carrier_octaves / octaves.len() as f64,
        );
        let mut best = (0.0, 0.0);
        for _ in 0..12 {
            let sums = self
                .raster(&lags_s, &octaves)
                .analytic(values.iter().copied().enumerate());
            let index = index_of_maximum(sums.iter().map(|&sum| height(sum)));
            best = (lags_s[index % lags_s.len()], octaves[index / lags_s.len()]);
            let around = |centre: f64, reach: f64| {
                [-1.0, -0.5, 0.0, 0.5, 1.0]
                    .map(|step| centre + step * reach)
                    .to_vec()
            };
            (lags_s, octaves) = (around(best.0, reach.0), around(best.1, reach.1));
            reach = (reach.0 / 2.0, reach.1 / 2.0);
        }
        (best.0.rem_euclid(self.period_s), best.1)
    }

    /// Every octave within the carrier where the STRF repeats what it has at `octave`, in rising order.
    pub fn aliases(&self, octave: f64) -> Vec<f64> {
        let whole = |cycles: f64| (cycles - cycles.round()).abs() < 1e-6;
        let repeats = |span: &f64| self.densities.iter().all(|density| whole(density * span));
        let span = (1..=64)
            .map(|multiple| f64::from(multiple) * self.period_octaves)
            .find(repeats)
            .unwrap_or(f64::INFINITY);
        let all = (0..).map(|index| octave.rem_euclid(span) + f64::from(index) * span);
        let aliases: Vec<f64> = all
            .take_while(|&alias| alias <= self.carrier_octaves)
            .collect();
        if aliases.is_empty() {
            vec![octave]
        } else {
            aliases
        }
    }

    /// The values on a full grid. Those of TORC method II are moved to the multiples of the
    /// velocity step, through the STRF. `None` for a design with holes.
    pub fn rectangle(&self, values: &[Complex]) -> Option<Rectangle> {
        let (densities, columns) = (self.densities.clone(), self.densities.len());
        if self.points.len() == self.velocities.len() * columns {
            let values =
                Array2::from_shape_vec((self.velocities.len(), columns), values.to_vec()).ok()?;
            return (columns > 0).then(|| Rectangle {
                velocities: self.velocities.clone(),
                densities,
                values,
            });
        }
        let rows = self.points.len() / columns;
        if rows < 2 || (0..columns).any(|column| self.column(column).count() != rows) {
            return None;
        }
        let velocities: Vec<f64> = (1..=rows).map(|row| row as f64 / self.period_s).collect();
        // The mean of exp(j2π·hz·τ) over one period.
        let overlap = |hz: f64| match hz * self.period_s {
            cycles if cycles.abs() < 1e-9 => Complex::ONE,
            cycles => turn(cycles / 2.0) * (PI * cycles).sin() / (PI * cycles),
        };
        let mut moved = Array2::zeros((rows, columns));
        for ((point, place), value) in self.points.iter().zip(&self.places).zip(values) {
            let mirror = densities
                .iter()
                .position(|&density| crate::base::math::same(density, -point.density_cyc_per_oct));
            for (row, velocity) in velocities.iter().enumerate() {
                moved[(row, place.1)] += value * overlap(point.velocity_hz - velocity);
                if let Some(mirror) = mirror {
                    moved[(row, mirror)] += value.conj() * overlap(-point.velocity_hz - velocity);
                }
            }
        }
        Some(Rectangle {
            velocities,
            densities,
            values: moved,
        })
    }
}

impl Raster<'_> {
    /// The sum over (point index, value) pairs, indexed by [octave, lag]. The STRF is its real part.
    pub fn analytic(&self, values: impl Iterator<Item = (usize, Complex)>) -> Array2<Complex> {
        let mut by_density: Vec<Vec<Complex>> = vec![Vec::new(); self.spectral.len()];
        for (index, value) in values {
            let (velocity, density) = self.plane.places[index];
            by_density[density].resize(self.shape.1, Complex::ZERO);
            by_density[density]
                .iter_mut()
                .zip(&self.temporal[velocity])
                .for_each(|(sum, turn)| *sum += value * turn);
        }
        let mut sums = vec![Complex::ZERO; self.shape.0 * self.shape.1];
        for (over_lags, spectral) in by_density
            .iter()
            .zip(&self.spectral)
            .filter(|(over_lags, _)| !over_lags.is_empty())
        {
            for (row, turn) in sums.chunks_exact_mut(self.shape.1).zip(spectral) {
                row.iter_mut()
                    .zip(over_lags)
                    .for_each(|(sum, value)| *sum += value * turn);
            }
        }
        Array2::from_shape_vec(self.shape, sums).unwrap_or_default()
    }

    pub fn strf(&self, values: &[Complex]) -> Array2<f64> {
        self.analytic(values.iter().copied().enumerate())
            .mapv(|sum| sum.re)
    }
}

/// The correlation of two STRFs, from their transfer functions.
pub fn likeness<'a>(
    first: impl IntoIterator<Item = &'a Complex>,
    second: impl IntoIterator<Item = &'a Complex>,
) -> f64 {
    coherence(first, second).re
}

/// Σ a·conj(b), over the two norms.
pub fn coherence<'a>(
    first: impl IntoIterator<Item = &'a Complex>,
    second: impl IntoIterator<Item = &'a Complex>,
) -> Complex {
    let add = |sums: (Complex, f64, f64), (a, b): (&Complex, &Complex)| {
        (
            sums.0 + a * b.conj(),
            sums.1 + a.norm_sqr(),
            sums.2 + b.norm_sqr(),
        )
    };
    let (cross, first_power, second_power) = first
        .into_iter()
        .zip(second)
        .fold((Complex::ZERO, 0.0, 0.0), add);
    cross / (first_power * second_power).sqrt()
}

pub fn power<'a>(values: impl IntoIterator<Item = &'a Complex>) -> f64 {
    values.into_iter().map(Complex::norm_sqr).sum()
}

//! Points of the (velocity, density) plane, and the extent of the STRF that they resolve.
//!
//! ```text
//! P = 1 / velocity step        the STRF repeats after this lag
//! X = 1 / density step         and after this many octaves
//! ```
//!
//! Source: docs/measures.md, "Transfer function and STRF".

use crate::base::math::{Complex, distinct, maximum, minimum};
use serde::Serialize;

const MOST_LAGS: usize = 1_024;
const MOST_OCTAVES: usize = 512;
/// Points are told apart to one part in this many of a hertz, and of a cycle per octave.
const KEY_SCALE: f64 = 1e7;
/// A little more than the distance within which `distinct` merges the values of an axis.
const AXIS_TOLERANCE: f64 = 2e-9;
/// A count of cycles this near to a whole number is that number.
const ROUNDING_CYCLES: f64 = 1e-6;
/// An STRF that does not repeat exactly within this many X is taken never to repeat.
const MOST_PERIODS_TO_REPEAT: u32 = 64;

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Point {
    pub velocity_hz: f64,
    pub density_cyc_per_oct: f64,
}

/// Orders points, and makes equal those that differ by rounding alone.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    velocity: i64,
    density: i64,
}

impl Point {
    pub fn key(self) -> Key {
        Key {
            velocity: (self.velocity_hz * KEY_SCALE).round() as i64,
            density: (self.density_cyc_per_oct * KEY_SCALE).round() as i64,
        }
    }
}

/// A point's indices on the axes of its plane.
#[derive(Clone, Copy)]
pub struct Place {
    /// Among the velocities.
    pub row: usize,
    /// Among the densities.
    pub column: usize,
}

pub struct Plane {
    /// Sorted by velocity, then density.
    pub points: Vec<Point>,
    pub velocities: Vec<f64>,
    pub densities: Vec<f64>,
    /// One for each point.
    pub places: Vec<Place>,
    /// P.
    pub period_s: f64,
    /// X.
    pub period_octaves: f64,
    pub carrier_octaves: f64,
}

impl Plane {
    pub fn new(mut points: Vec<Point>, carrier_octaves: f64) -> Self {
        points.sort_by_key(|point| point.key());
        points.dedup_by_key(|point| point.key());
        let velocities = distinct(points.iter().map(|point| point.velocity_hz));
        let densities = distinct(points.iter().map(|point| point.density_cyc_per_oct));
        let mut places = Vec::new();
        let mut velocities_by_column = vec![Vec::new(); densities.len()];
        for point in &points {
            let row = index_on_axis(&velocities, point.velocity_hz);
            let column = index_on_axis(&densities, point.density_cyc_per_oct);
            places.push(Place { row, column });
            velocities_by_column[column].push(point.velocity_hz);
        }
        let period_octaves = if densities.len() > 1 {
            1.0 / smallest_step(&densities)
        } else {
            carrier_octaves
        };
        Self {
            period_s: 1.0 / velocity_step_hz(&velocities, &velocities_by_column),
            period_octaves,
            points,
            velocities,
            densities,
            places,
            carrier_octaves,
        }
    }

    pub fn index_of(&self, point: Point) -> Option<usize> {
        self.points
            .binary_search_by_key(&point.key(), |other| other.key())
            .ok()
    }

    /// The points that have the velocity of this index.
    pub fn row(&self, wanted: usize) -> impl Iterator<Item = usize> {
        (0..self.points.len()).filter(move |&point| self.places[point].row == wanted)
    }

    /// The points that have the density of this index.
    pub fn column(&self, wanted: usize) -> impl Iterator<Item = usize> {
        (0..self.points.len()).filter(move |&point| self.places[point].column == wanted)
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
        let fastest_hz = self.velocities.last().copied().unwrap_or(0.0);
        let cycles = whole_cycles(fastest_hz * self.period_s).min(MOST_LAGS);
        let count = oversampling * (2 * cycles + 1);
        steps(0.0, self.period_s, count.min(MOST_LAGS))
    }

    /// Octaves over `span`, `oversampling` times as many as the densest ripple needs.
    pub fn octaves(&self, start: f64, span: f64, oversampling: usize) -> Vec<f64> {
        let cycles = whole_cycles(self.top_density() * span);
        let count = oversampling * (2 * cycles + 1);
        steps(start, span, count.min(MOST_OCTAVES))
    }

    /// Every octave within the carrier where the STRF repeats what it has at `octave`, in rising
    /// order.
    pub fn aliases(&self, octave: f64) -> Vec<f64> {
        let span = self.exact_period_octaves();
        let lowest = octave.rem_euclid(span);
        let aliases: Vec<f64> = (0..)
            .map(|repeat| lowest + f64::from(repeat) * span)
            .take_while(|&alias| alias <= self.carrier_octaves)
            .collect();
        if aliases.is_empty() {
            vec![octave]
        } else {
            aliases
        }
    }

    /// The least multiple of X over which every density completes whole cycles.
    fn exact_period_octaves(&self) -> f64 {
        for multiple in 1..=MOST_PERIODS_TO_REPEAT {
            let span = f64::from(multiple) * self.period_octaves;
            if self
                .densities
                .iter()
                .all(|density| is_whole(density * span))
            {
                return span;
            }
        }
        f64::INFINITY
    }
}

fn index_on_axis(axis: &[f64], value: f64) -> usize {
    axis.partition_point(|&other| other < value - AXIS_TOLERANCE)
}

/// Infinite for fewer than two values.
fn smallest_step(sorted: &[f64]) -> f64 {
    minimum(sorted.windows(2).map(|pair| pair[1] - pair[0]))
}

/// In TORC method II each density has its own velocities; the step that counts is the one within a
/// density.
fn velocity_step_hz(velocities: &[f64], velocities_by_column: &[Vec<f64>]) -> f64 {
    let within_a_density = minimum(
        velocities_by_column
            .iter()
            .map(|column| smallest_step(column)),
    );
    if within_a_density.is_finite() {
        return within_a_density;
    }
    match velocities {
        [] => 1.0,
        [only] => *only,
        _ => smallest_step(velocities),
    }
}

/// Rounds up.
fn whole_cycles(cycles: f64) -> usize {
    (cycles - ROUNDING_CYCLES).ceil() as usize
}

fn is_whole(cycles: f64) -> bool {
    (cycles - cycles.round()).abs() < ROUNDING_CYCLES
}

/// `count` values from `start`, evenly over `span`, without its end.
pub fn steps(start: f64, span: f64, count: usize) -> Vec<f64> {
    (0..count)
        .map(|index| start + span * index as f64 / count as f64)
        .collect()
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
    let mut cross = Complex::ZERO;
    let mut first_power = 0.0;
    let mut second_power = 0.0;
    for (a, b) in first.into_iter().zip(second) {
        cross += a * b.conj();
        first_power += a.norm_sqr();
        second_power += b.norm_sqr();
    }
    cross / f64::sqrt(first_power * second_power)
}

pub fn power<'a>(values: impl IntoIterator<Item = &'a Complex>) -> f64 {
    values.into_iter().map(Complex::norm_sqr).sum()
}

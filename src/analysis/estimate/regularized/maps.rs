//! The prior's variance over lag and octave, kept as its Fourier transform.
//!
//! ```text
//! V̂(u, v) = Σ_s Â_s(u)·B̂_s(v)
//! Â_s(u)  = exp(−2·(π·σ_s·u)²) · Σ_i weight_si · exp(−j2π·u·τ_i)
//! ```
//!
//! for Gaussian bumps of deviation σ_s at the lags τ_i; and likewise B̂ over octaves.
//!
//! The covariance of two points needs V̂ at the sum and at the difference of their frequencies.
//! Along one axis, each distinct one of those is an *offset*. On a grid there are few.

use super::TINY;
use crate::analysis::estimate::plane::{Plane, steps};
use crate::base::math::{Complex, turn};
use ndarray::{Array1, Array2};
use std::collections::HashMap;
use std::f64::consts::PI;

/// The bumps' standard deviations, in cells of the STRF. There is one map for each.
const BUMP_CELLS: [f64; 3] = [0.75, 1.5, 3.0];
const BUMPS_PER_CELL: f64 = 1.5;
const MOST_BUMPS: usize = 256;
/// A bump keeps its variance only while it explains this much more than noise alone would.
const EVIDENCE_NEEDED: f64 = 1.3;
/// Offsets that agree to one part in this many of a hertz, or of a cycle per octave, are one.
const OFFSET_RESOLUTION: f64 = 1e6;

/// A place at which V̂ is needed, by the index of its offset along each axis.
#[derive(Clone, Copy)]
pub struct Place {
    pub temporal: usize,
    pub spectral: usize,
}

/// The distinct offsets along one axis.
#[derive(Default)]
pub struct Offsets {
    values: Vec<f64>,
    indices: HashMap<i64, usize>,
}

impl Offsets {
    /// Adds the offset if it is new.
    pub fn index_of(&mut self, offset: f64) -> usize {
        let key = (offset * OFFSET_RESOLUTION).round() as i64;
        let index = *self.indices.entry(key).or_insert(self.values.len());
        if index == self.values.len() {
            self.values.push(offset);
        }
        index
    }
}

/// The profiles of all maps along one axis: A, or B.
struct Profiles {
    /// [offset, position]: a bump's transform, without its width.
    turns: Array2<Complex>,
    /// [size][offset]: what its width leaves of that.
    tapers: Vec<Vec<f64>>,
    /// [size][position].
    weights: Vec<Vec<f64>>,
}

impl Profiles {
    /// Equal bumps over `span`, whose weights sum to `total_weight` for each size.
    fn flat(offsets: &Offsets, span: f64, cells: usize, total_weight: f64) -> Self {
        let offsets = &offsets.values;
        let count = ((BUMPS_PER_CELL * cells as f64).ceil() as usize).min(MOST_BUMPS);
        let positions = steps(0.0, span, count);
        let cell = span / cells as f64;
        let mut tapers = Vec::new();
        for width in BUMP_CELLS {
            let taper = |offset: &f64| (-2.0 * (PI * width * cell * offset).powi(2)).exp();
            tapers.push(offsets.iter().map(taper).collect());
        }
        Self {
            turns: Array2::from_shape_fn((offsets.len(), count), |(offset, position)| {
                turn(-offsets[offset] * positions[position])
            }),
            tapers,
            weights: vec![vec![total_weight / count as f64; count]; BUMP_CELLS.len()],
        }
    }

    /// Of one map's profile, at each offset.
    fn transform(&self, size: usize) -> Array1<Complex> {
        let mut transform = Vec::new();
        for (turns, taper) in self.turns.rows().into_iter().zip(&self.tapers[size]) {
            let bumps = turns.iter().zip(&self.weights[size]);
            let sum: Complex = bumps.map(|(turn, weight)| turn * weight).sum();
            transform.push(taper * sum);
        }
        Array1::from(transform)
    }

    /// How Re Σ factor·transform, over the offsets, changes with each weight.
    fn gradient(&self, size: usize, factors: &Array1<Complex>) -> Vec<f64> {
        let tapered: Vec<Complex> = factors
            .iter()
            .zip(&self.tapers[size])
            .map(|(factor, taper)| factor * taper)
            .collect();
        let mut gradient = Vec::new();
        for turns in self.turns.columns() {
            let terms = turns.iter().zip(&tapered);
            let slope: f64 = terms.map(|(turn, factor)| (turn * factor).re).sum();
            gradient.push(slope.max(TINY));
        }
        gradient
    }

    fn weighted_sum(&self, size: usize, values: &[f64]) -> f64 {
        let terms = values.iter().zip(&self.weights[size]);
        terms.map(|(value, weight)| value * weight).sum()
    }

    fn reweigh(&mut self, size: usize, evidence: &Evidence<Vec<f64>>, divisor: f64) {
        for (position, weight) in self.weights[size].iter_mut().enumerate() {
            let scaled = *weight * evidence.explained[position] / evidence.expected[position];
            *weight = (scaled / divisor).max(TINY);
        }
    }
}

/// The two terms of the marginal likelihood's gradient.
pub struct Evidence<T> {
    pub explained: T,
    /// What would be explained by chance.
    pub expected: T,
}

/// Â and B̂ of one map, at each offset.
struct MapTransform {
    temporal: Array1<Complex>,
    spectral: Array1<Complex>,
}

/// V̂.
pub struct Transform {
    maps: Vec<MapTransform>,
}

impl Transform {
    pub fn at(&self, place: Place) -> Complex {
        self.maps
            .iter()
            .map(|map| map.temporal[place.temporal] * map.spectral[place.spectral])
            .sum()
    }
}

pub struct VarianceMaps {
    temporal: Profiles,
    spectral: Profiles,
}

impl VarianceMaps {
    /// The same variance everywhere, which gives each point the power `power`.
    pub fn flat(plane: &Plane, temporal: &Offsets, spectral: &Offsets, power: f64) -> Self {
        let lags = plane.lags(1).len();
        let octaves = plane.octaves(0.0, plane.period_octaves, 1).len();
        let power_of_each = power / BUMP_CELLS.len() as f64;
        Self {
            temporal: Profiles::flat(temporal, plane.period_s, lags, power_of_each),
            spectral: Profiles::flat(spectral, plane.period_octaves, octaves, 1.0),
        }
    }

    /// A zero for each [temporal, spectral] offset.
    pub fn empty_table(&self) -> Array2<Complex> {
        Array2::zeros((self.temporal.turns.nrows(), self.spectral.turns.nrows()))
    }

    pub fn transform(&self) -> Transform {
        let maps = (0..BUMP_CELLS.len()).map(|size| self.transform_of(size));
        Transform {
            maps: maps.collect(),
        }
    }

    fn transform_of(&self, size: usize) -> MapTransform {
        MapTransform {
            temporal: self.temporal.transform(size),
            spectral: self.spectral.transform(size),
        }
    }

    /// Scales each weight by what its bump explains over what it would explain by chance.
    /// `tables` hold the factor of V̂ in each of those, at each [temporal, spectral] offset.
    pub fn improve(&mut self, tables: &Evidence<Array2<Complex>>) {
        for size in 0..BUMP_CELLS.len() {
            let map = self.transform_of(size);
            let along_lags = Evidence {
                explained: self.lag_gradient(size, &map, &tables.explained),
                expected: self.lag_gradient(size, &map, &tables.expected),
            };
            let along_octaves = Evidence {
                explained: self.octave_gradient(size, &map, &tables.explained),
                expected: self.octave_gradient(size, &map, &tables.expected),
            };
            // The map's overall change is applied along one axis only.
            let overall = self.temporal.weighted_sum(size, &along_lags.explained)
                / self.temporal.weighted_sum(size, &along_lags.expected);
            self.temporal.reweigh(size, &along_lags, EVIDENCE_NEEDED);
            self.spectral.reweigh(size, &along_octaves, overall);
        }
    }

    fn lag_gradient(&self, size: usize, map: &MapTransform, table: &Array2<Complex>) -> Vec<f64> {
        self.temporal.gradient(size, &table.dot(&map.spectral))
    }

    fn octave_gradient(
        &self,
        size: usize,
        map: &MapTransform,
        table: &Array2<Complex>,
    ) -> Vec<f64> {
        self.spectral.gradient(size, &table.t().dot(&map.temporal))
    }
}

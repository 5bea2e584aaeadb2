//! The prior together with the data: their covariance, the posterior, and the evidence for each
//! part of the prior. Point k has the rows 2k, for its real part, and 2k + 1. So for points a and
//! b, with proper = E[T(a)·conj T(b)] / 2 and pseudo = E[T(a)·T(b)] / 2:
//!
//! ```text
//! C[re a, re b] = Re(proper + pseudo)    C[re a, im b] = Im(pseudo − proper)
//! C[im a, re b] = Im(pseudo + proper)    C[im a, im b] = Re(proper − pseudo)
//! ```

use super::envelope::Envelope;
use super::maps::{Evidence, Offsets, Place, Transform, VarianceMaps};
use crate::analysis::estimate::plane::{Plane, Point};
use crate::base::math::{Complex, mean};
use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, Side};
use ndarray::{Array1, Array2};

/// Points × (points in a block)²: a larger design is split into blocks of velocities to fit this.
const WORK: f64 = 6e7;
/// The prior starts with at least this much signal, as a share of the noise.
const LEAST_SIGNAL: f64 = 0.1;

/// The real or the imaginary part of a point's plain estimate, in units of the typical noise.
pub struct Observation {
    pub value: f64,
    /// Its variance.
    pub noise: f64,
}

impl Observation {
    fn posterior_mean(&self, pull: f64) -> f64 {
        self.value - self.noise * pull
    }
}

/// Where the covariance of two points reads V̂.
struct Pair {
    difference: Place,
    sum: Place,
}

#[derive(Default)]
struct OffsetsInUse {
    temporal: Offsets,
    spectral: Offsets,
}

impl OffsetsInUse {
    fn pair(&mut self, a: Point, b: Point) -> Pair {
        Pair {
            difference: self.place(
                a.velocity_hz - b.velocity_hz,
                a.density_cyc_per_oct - b.density_cyc_per_oct,
            ),
            sum: self.place(
                a.velocity_hz + b.velocity_hz,
                a.density_cyc_per_oct + b.density_cyc_per_oct,
            ),
        }
    }

    fn place(&mut self, velocity_hz: f64, density_cyc_per_oct: f64) -> Place {
        Place {
            temporal: self.temporal.index_of(velocity_hz),
            spectral: self.spectral.index_of(-density_cyc_per_oct),
        }
    }
}

/// Consecutive points whose covariance is handled in full. Between blocks it is taken as zero.
struct Block {
    first_point: usize,
    /// [a, b], counted from the first point.
    pairs: Array2<Pair>,
}

impl Block {
    fn split(points: &[Point], offsets: &mut OffsetsInUse) -> Vec<Self> {
        let most_points = (WORK / points.len() as f64).sqrt() as usize;
        let count = points.len().div_ceil(most_points);
        let mut blocks = Vec::new();
        for number in 0..count {
            let first_point = number * points.len() / count;
            let members = &points[first_point..(number + 1) * points.len() / count];
            let pairs = Array2::from_shape_fn((members.len(), members.len()), |(a, b)| {
                offsets.pair(members[a], members[b])
            });
            blocks.push(Self { first_point, pairs });
        }
        blocks
    }

    /// Its share of the observations of all points.
    fn observations<'a>(&self, all: &'a [Observation]) -> &'a [Observation] {
        &all[2 * self.first_point..][..2 * self.pairs.nrows()]
    }

    /// What turns V̂ into `proper` or `pseudo`, given the envelope at all points.
    fn scale(&self, gains: &[f64], a: usize, b: usize) -> f64 {
        0.5 * (gains[self.first_point + a] * gains[self.first_point + b]).sqrt()
    }

    /// C, of which only the lower triangle is complete.
    fn prior_covariance(&self, gains: &[f64], transform: &Transform) -> Mat<f64> {
        let count = self.pairs.nrows();
        let mut covariance = Mat::zeros(2 * count, 2 * count);
        for a in 0..count {
            for b in 0..=a {
                let pair = &self.pairs[(a, b)];
                let scale = self.scale(gains, a, b);
                let proper = scale * transform.at(pair.difference);
                let pseudo = scale * transform.at(pair.sum);
                covariance[(2 * a, 2 * b)] = proper.re + pseudo.re;
                covariance[(2 * a + 1, 2 * b + 1)] = proper.re - pseudo.re;
                covariance[(2 * a + 1, 2 * b)] = pseudo.im + proper.im;
                covariance[(2 * a, 2 * b + 1)] = pseudo.im - proper.im;
            }
        }
        covariance
    }

    /// The adjoint of `prior_covariance`: adds to `table` so that Σ entry·C = Re Σ table·V̂.
    fn add_by_offset(
        &self,
        table: &mut Array2<Complex>,
        gains: &[f64],
        entry: impl Fn(usize, usize) -> f64,
    ) {
        for ((a, b), Pair { difference, sum }) in self.pairs.indexed_iter() {
            let scale = self.scale(gains, a, b);
            let re_re = scale * entry(2 * a, 2 * b);
            let im_im = scale * entry(2 * a + 1, 2 * b + 1);
            let im_re = scale * entry(2 * a + 1, 2 * b);
            let re_im = scale * entry(2 * a, 2 * b + 1);
            table[(difference.temporal, difference.spectral)] +=
                Complex::new(re_re + im_im, re_im - im_re);
            table[(sum.temporal, sum.spectral)] += Complex::new(re_re - im_im, -im_re - re_im);
        }
    }
}

/// One block's posterior.
struct Solution {
    /// The inverse of the data's covariance.
    precision: Mat<f64>,
    /// The precision times the data.
    pull: Vec<f64>,
}

impl Solution {
    /// `None` if the covariance with the noise added is not positive definite.
    fn new(mut covariance: Mat<f64>, observations: &[Observation]) -> Option<Self> {
        for (row, observation) in observations.iter().enumerate() {
            covariance[(row, row)] += observation.noise;
        }
        let precision = covariance.llt(Side::Lower).ok()?.inverse();
        let mut pull = Vec::new();
        for column in precision.col_iter() {
            let terms = column.iter().zip(observations);
            pull.push(terms.map(|(entry, observed)| entry * observed.value).sum());
        }
        Some(Self { precision, pull })
    }
}

pub struct Model {
    /// Real and imaginary parts, alternating.
    observations: Vec<Observation>,
    blocks: Vec<Block>,
    maps: VarianceMaps,
    envelope: Envelope,
}

impl Model {
    /// With a flat prior, of the power by which the observations exceed their noise.
    pub fn new(plane: &Plane, points: &[Point], observations: Vec<Observation>) -> Self {
        let mut offsets = OffsetsInUse::default();
        let blocks = Block::split(points, &mut offsets);
        let observed = mean(observations.iter().map(|part| part.value * part.value));
        let signal = (observed - 1.0).max(LEAST_SIGNAL);
        Self {
            observations,
            blocks,
            maps: VarianceMaps::flat(plane, &offsets.temporal, &offsets.spectral, 2.0 * signal),
            envelope: Envelope::flat(plane, points),
        }
    }

    /// One round; `None` if the posterior cannot be found.
    pub fn improve_prior(&mut self) -> Option<()> {
        let gains = self.envelope.gains();
        let solutions = self.solve(&gains)?;
        let for_maps = self.evidence_for_maps(&solutions, &gains);
        let for_envelope = self.evidence_for_envelope(&solutions, &gains);
        self.maps.improve(&for_maps);
        self.envelope.improve(&for_envelope);
        Some(())
    }

    /// At each point.
    pub fn posterior_mean(&self) -> Option<Vec<Complex>> {
        let solutions = self.solve(&self.envelope.gains())?;
        let pulls = solutions.iter().flat_map(|solution| &solution.pull);
        let parts: Vec<f64> = pulls
            .zip(&self.observations)
            .map(|(&pull, observation)| observation.posterior_mean(pull))
            .collect();
        let (points, _) = parts.as_chunks();
        Some(
            points
                .iter()
                .map(|&[re, im]| Complex::new(re, im))
                .collect(),
        )
    }

    fn solve(&self, gains: &[f64]) -> Option<Vec<Solution>> {
        let transform = self.maps.transform();
        let mut solutions = Vec::new();
        for block in &self.blocks {
            let covariance = block.prior_covariance(gains, &transform);
            let observations = block.observations(&self.observations);
            solutions.push(Solution::new(covariance, observations)?);
        }
        Some(solutions)
    }

    fn evidence_for_maps(
        &self,
        solutions: &[Solution],
        gains: &[f64],
    ) -> Evidence<Array2<Complex>> {
        let mut explained = self.maps.empty_table();
        let mut expected = self.maps.empty_table();
        for (block, Solution { precision, pull }) in self.blocks.iter().zip(solutions) {
            block.add_by_offset(&mut explained, gains, |row, column| {
                pull[row] * pull[column]
            });
            // The precision is symmetric, and is stored by columns.
            block.add_by_offset(&mut expected, gains, |row, column| precision[(column, row)]);
        }
        Evidence {
            explained,
            expected,
        }
    }

    /// For each point: the signal power found there, and the share of its value that the data
    /// decide.
    fn evidence_for_envelope(
        &self,
        solutions: &[Solution],
        gains: &[f64],
    ) -> Evidence<Array1<f64>> {
        let mut explained = Array1::zeros(gains.len());
        let mut expected = Array1::zeros(gains.len());
        for (block, solution) in self.blocks.iter().zip(solutions) {
            for (row, observation) in block.observations(&self.observations).iter().enumerate() {
                let point = block.first_point + row / 2;
                let pull = solution.pull[row];
                let decided = 1.0 - solution.precision[(row, row)] * observation.noise;
                explained[point] += pull * observation.posterior_mean(pull) / gains[point];
                expected[point] += decided / gains[point];
            }
        }
        Evidence {
            explained,
            expected,
        }
    }
}

//! The regularized estimate: the posterior mean under a Gaussian prior that is fitted to the
//! unit's own data by raising the marginal likelihood.
//!
//! The prior says that the STRF is
//! - *local* and *nearly low rank*: its variance over (lag, octave) is a sum of three separable
//!   maps, each a mixture of bumps of one size, so it can hold several peaks and flanks;
//! - *smooth*: its power over (velocity, density) follows a broad envelope, free in each direction.
//!
//! The prior has zero mean and says nothing of sign, so it cannot prefer excitation or a direction.
//! All sizes are relative to the resolution of the design.

use super::averages::Estimate;
use super::plane::{Plane, steps};
use crate::base::math::{Complex, mean, turn};
use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, Side};
use ndarray::Array2;
use std::collections::HashMap;
use std::f64::consts::PI;

/// The bumps' standard deviations, in cells of the STRF.
const BUMP_CELLS: [f64; 3] = [0.75, 1.5, 3.0];
/// The envelope's bumps, as shares of the fastest velocity and the highest density.
const ENVELOPE_WIDTHS: [f64; 2] = [0.25, 0.5];
/// A bump keeps its variance only while it explains this much more than noise alone would.
const EVIDENCE_NEEDED: f64 = 1.3;
/// Stopping early leaves some variance everywhere, so that a weak feature is shrunk, not erased.
const ROUNDS: usize = 8;
/// Points × (points in a block)²: a larger design is split into blocks of velocities to fit this.
const WORK: f64 = 6e7;

/// One axis of the variance maps. The covariance of two points depends on the sum and on the
/// difference of their frequencies along it, and each distinct one of those is an *offset*.
struct Axis {
    offsets: Vec<f64>,
    index: HashMap<i64, usize>,
    /// [bump size][position].
    weights: Vec<Vec<f64>>,
    /// [offset, position]: a bump's transform, without its width.
    turns: Array2<Complex>,
    cell: f64,
}

impl Axis {
    fn new() -> Self {
        Self {
            offsets: Vec::new(),
            index: HashMap::new(),
            weights: Vec::new(),
            turns: Array2::default((0, 0)),
            cell: 0.0,
        }
    }

    fn offset(&mut self, value: f64) -> usize {
        *self
            .index
            .entry((value * 1e6).round() as i64)
            .or_insert_with(|| {
                self.offsets.push(value);
                self.offsets.len() - 1
            })
    }

    fn spread_bumps(&mut self, span: f64, cells: usize, total_weight: f64) {
        let positions = steps(0.0, span, (3 * cells).div_ceil(2).min(256));
        self.cell = span / cells as f64;
        self.turns = Array2::from_shape_fn((self.offsets.len(), positions.len()), |(o, p)| {
            turn(-self.offsets[o] * positions[p])
        });
        self.weights =
            vec![vec![total_weight / positions.len() as f64; positions.len()]; BUMP_CELLS.len()];
    }

    fn taper(&self, size: usize) -> impl Iterator<Item = f64> {
        self.offsets
            .iter()
            .map(move |offset| (-2.0 * (PI * BUMP_CELLS[size] * self.cell * offset).powi(2)).exp())
    }

    /// The transform of one map's profile, at each offset.
    fn kernel(&self, size: usize) -> Vec<Complex> {
        let at = |(turns, taper): (ndarray::ArrayView1<Complex>, f64)| {
            taper
                * turns
                    .iter()
                    .zip(&self.weights[size])
                    .map(|(t, w)| t * w)
                    .sum::<Complex>()
        };
        self.turns
            .rows()
            .into_iter()
            .zip(self.taper(size))
            .map(at)
            .collect()
    }

    /// How a quantity that is linear in the kernel, with these factors, changes with each weight.
    fn gradient(&self, size: usize, factors: &[Complex]) -> Vec<f64> {
        let tapered: Vec<Complex> = factors
            .iter()
            .zip(self.taper(size))
            .map(|(factor, taper)| factor * taper)
            .collect();
        let at = |turns: ndarray::ArrayView1<Complex>| {
            turns
                .iter()
                .zip(&tapered)
                .map(|(t, f)| (t * f).re)
                .sum::<f64>()
                .max(1e-12)
        };
        self.turns.columns().into_iter().map(at).collect()
    }
}

/// Points whose covariance is handled in full.
struct Block {
    points: std::ops::Range<usize>,
    /// For each pair of points: the (temporal, spectral) offsets of their difference and of their sum.
    pairs: Vec<[(usize, usize); 2]>,
}

struct Model {
    /// Real and imaginary parts, alternating, in units of the typical noise.
    data: Vec<f64>,
    noise: Vec<f64>,
    blocks: Vec<Block>,
    temporal: Axis,
    spectral: Axis,
    /// [point, bump], with rows that sum to 1.
    envelope_bumps: Array2<f64>,
    envelope_weights: Vec<f64>,
}

/// One block's posterior.
struct Solution {
    /// The inverse of the data's covariance.
    precision: Mat<f64>,
    /// The precision times the data.
    pull: Vec<f64>,
}

/// T at each point of the plane, 0 where it was not played; `None` until there are spikes to fit.
pub fn fit(plane: &Plane, estimates: &[Estimate]) -> Option<Vec<Complex>> {
    let played: Vec<usize> = (0..estimates.len())
        .filter(|&index| estimates[index].trials > 0.0)
        .collect();
    let variances = smoothed_variances(plane, estimates, &played);
    let unit = Some((mean(variances.iter().copied()) / 2.0).sqrt()).filter(|&unit| unit > 0.0)?;
    let data = played
        .iter()
        .flat_map(|&index| {
            [
                estimates[index].value.re / unit,
                estimates[index].value.im / unit,
            ]
        })
        .collect();
    let noise = variances
        .iter()
        .flat_map(|variance| [variance / 2.0 / (unit * unit); 2])
        .collect();
    let mut model = Model::new(plane, &played, data, noise);
    for _ in 0..ROUNDS {
        model.improve(&model.solve()?);
    }
    let mut values = vec![Complex::ZERO; estimates.len()];
    for (block, solution) in model.blocks.iter().zip(model.solve()?) {
        let (data, noise) = (
            &model.data[2 * block.points.start..],
            &model.noise[2 * block.points.start..],
        );
        let mean_at = |row: usize| (data[row] - noise[row] * solution.pull[row]) * unit;
        for (local, &index) in played[block.points.clone()].iter().enumerate() {
            values[index] = Complex::new(mean_at(2 * local), mean_at(2 * local + 1));
        }
    }
    Some(values)
}

/// A point's own variance rests on a few trials, so it is replaced by the product of a factor for
/// its velocity and one for its density, applied to what Poisson spikes would give.
fn smoothed_variances(plane: &Plane, estimates: &[Estimate], played: &[usize]) -> Vec<f64> {
    let per_trial = mean(
        played
            .iter()
            .map(|&index| estimates[index].poisson_variance * estimates[index].trials),
    );
    // A stimulus that happened to draw no spike was not measured without error.
    let poisson =
        |estimate: &Estimate| 0.5 * (estimate.poisson_variance + per_trial / estimate.trials);
    let known = || {
        played
            .iter()
            .map(|&index| (plane.places[index], &estimates[index]))
            .filter(|(_, estimate)| estimate.variance.is_finite())
    };
    let overall = crate::base::math::finite(mean(
        known().map(|(_, estimate)| estimate.variance / poisson(estimate)),
    ))
    .unwrap_or(1.0)
    .max(1e-12);
    // Each factor starts from 1 with the weight of a few points' worth of evidence.
    let mut factors = [
        vec![(20.0, 20.0); plane.velocities.len()],
        vec![(20.0, 20.0); plane.densities.len()],
    ];
    for ((row, column), estimate) in known() {
        for (axis, index) in factors.iter_mut().zip([row, column]) {
            axis[index].0 +=
                estimate.degrees_of_freedom * estimate.variance / poisson(estimate) / overall;
            axis[index].1 += estimate.degrees_of_freedom;
        }
    }
    let smoothed = |&index: &usize| {
        let (by_velocity, by_density) = (
            factors[0][plane.places[index].0],
            factors[1][plane.places[index].1],
        );
        poisson(&estimates[index]) * overall * by_velocity.0 / by_velocity.1 * by_density.0
            / by_density.1
    };
    played.iter().map(smoothed).collect()
}

impl Model {
    fn new(plane: &Plane, played: &[usize], data: Vec<f64>, noise: Vec<f64>) -> Self {
        let points: Vec<_> = played.iter().map(|&index| plane.points[index]).collect();
        let block_count = points
            .len()
            .div_ceil((WORK / points.len() as f64).sqrt() as usize);
        let (mut temporal, mut spectral) = (Axis::new(), Axis::new());
        let block = |number: usize| {
            let range =
                number * points.len() / block_count..(number + 1) * points.len() / block_count;
            let mut pairs = Vec::new();
            for (a, b) in points[range.clone()]
                .iter()
                .flat_map(|a| points[range.clone()].iter().map(move |b| (a, b)))
            {
                pairs.push([-1.0, 1.0].map(|sign| {
                    let density = a.density_cyc_per_oct + sign * b.density_cyc_per_oct;
                    (
                        temporal.offset(a.velocity_hz + sign * b.velocity_hz),
                        spectral.offset(-density),
                    )
                }));
            }
            Block {
                points: range,
                pairs,
            }
        };
        let blocks = (0..block_count).map(block).collect();
        let signal = (mean(data.iter().map(|value| value * value)) - 1.0).max(0.1);
        temporal.spread_bumps(
            plane.period_s,
            plane.lags(1).len(),
            2.0 * signal / BUMP_CELLS.len() as f64,
        );
        spectral.spread_bumps(
            plane.period_octaves,
            plane.octaves(0.0, plane.period_octaves, 1).len(),
            1.0,
        );
        let (fastest, densest) = (
            plane.velocities[plane.velocities.len() - 1],
            plane.top_density().max(1e-9),
        );
        let lattice = (0..=8).flat_map(|row| {
            (-8..=8).map(move |column| (f64::from(row) / 8.0, f64::from(column) / 8.0))
        });
        let bumps: Vec<_> = lattice
            .flat_map(|centre| ENVELOPE_WIDTHS.map(|width| (centre, width)))
            .collect();
        let mut envelope_bumps =
            Array2::from_shape_fn((points.len(), bumps.len()), |(point, bump)| {
                let (point, ((velocity, density), width)) = (points[point], bumps[bump]);
                (-0.5
                    * ((point.velocity_hz / fastest - velocity)
                        .hypot(point.density_cyc_per_oct / densest - density)
                        / width)
                        .powi(2))
                .exp()
            });
        envelope_bumps
            .rows_mut()
            .into_iter()
            .for_each(|mut row| row /= row.sum());
        Self {
            data,
            noise,
            blocks,
            temporal,
            spectral,
            envelope_bumps,
            envelope_weights: vec![1.0; bumps.len()],
        }
    }

    /// The prior's power at each point, relative to the variance maps.
    fn envelope(&self) -> Vec<f64> {
        self.envelope_bumps
            .dot(&ndarray::aview1(&self.envelope_weights))
            .to_vec()
    }

    fn kernels(&self) -> Vec<[Vec<Complex>; 2]> {
        (0..BUMP_CELLS.len())
            .map(|size| [self.temporal.kernel(size), self.spectral.kernel(size)])
            .collect()
    }

    fn solve(&self) -> Option<Vec<Solution>> {
        let (envelope, kernels) = (self.envelope(), self.kernels());
        let map_at = |(t, x): (usize, usize)| {
            kernels
                .iter()
                .map(|[temporal, spectral]| temporal[t] * spectral[x])
                .sum::<Complex>()
        };
        let solve = |block: &Block| {
            let (first, count) = (block.points.start, block.points.len());
            let mut covariance = Mat::zeros(2 * count, 2 * count);
            for (pair, [difference, sum]) in block
                .pairs
                .iter()
                .enumerate()
                .filter(|(pair, _)| pair / count >= pair % count)
            {
                let (a, b) = (pair / count, pair % count);
                let scale = 0.5 * (envelope[first + a] * envelope[first + b]).sqrt();
                // E[z·conj(z')] and E[z·z'] give the covariances of the real and imaginary parts.
                let (proper, pseudo) = (scale * map_at(*difference), scale * map_at(*sum));
                covariance[(2 * a, 2 * b)] = proper.re + pseudo.re;
                covariance[(2 * a + 1, 2 * b + 1)] = proper.re - pseudo.re;
                covariance[(2 * a + 1, 2 * b)] = pseudo.im + proper.im;
                covariance[(2 * a, 2 * b + 1)] = pseudo.im - proper.im;
            }
            (0..2 * count).for_each(|row| covariance[(row, row)] += self.noise[2 * first + row]);
            let precision = covariance.llt(Side::Lower).ok()?.inverse();
            let pull = precision
                .col_iter()
                .map(|column| {
                    column
                        .iter()
                        .zip(&self.data[2 * first..])
                        .map(|(p, y)| p * y)
                        .sum()
                })
                .collect();
            Some(Solution { precision, pull })
        };
        self.blocks.iter().map(solve).collect()
    }

    /// Scales each weight by what its bump explains over what it would explain by chance.
    fn improve(&mut self, solutions: &[Solution]) {
        let explained = self.by_offset(solutions, |solution, row, column| {
            solution.pull[row] * solution.pull[column]
        });
        let expected = self.by_offset(solutions, |solution, row, column| {
            solution.precision[(column, row)]
        });
        for (size, [temporal, spectral]) in self.kernels().iter().enumerate() {
            let along_lags = |table: &Array2<Complex>| {
                self.temporal
                    .gradient(size, &table.dot(&ndarray::aview1(spectral)).to_vec())
            };
            let along_octaves = |table: &Array2<Complex>| {
                self.spectral
                    .gradient(size, &table.t().dot(&ndarray::aview1(temporal)).to_vec())
            };
            let (lags, octaves) = (
                [along_lags(&explained), along_lags(&expected)],
                [along_octaves(&explained), along_octaves(&expected)],
            );
            let total = |gradient: &[f64]| {
                gradient
                    .iter()
                    .zip(&self.temporal.weights[size])
                    .map(|(g, w)| g * w)
                    .sum::<f64>()
            };
            // The map's overall change is applied along one axis only.
            let overall = total(&lags[0]) / total(&lags[1]);
            for (axis, [explained, expected], divisor) in [
                (&mut self.temporal, lags, EVIDENCE_NEEDED),
                (&mut self.spectral, octaves, overall),
            ] {
                for ((weight, explained), expected) in
                    axis.weights[size].iter_mut().zip(explained).zip(expected)
                {
                    *weight = (*weight * explained / expected / divisor).max(1e-12);
                }
            }
        }
        self.improve_envelope(solutions);
    }

    /// Sums a matrix over the pairs of points that share their offsets: the adjoint of `solve`'s assembly.
    fn by_offset(
        &self,
        solutions: &[Solution],
        entry: impl Fn(&Solution, usize, usize) -> f64,
    ) -> Array2<Complex> {
        let envelope = self.envelope();
        let mut table = Array2::zeros((self.temporal.offsets.len(), self.spectral.offsets.len()));
        for (block, solution) in self.blocks.iter().zip(solutions) {
            let (first, count) = (block.points.start, block.points.len());
            for (pair, [difference, sum]) in block.pairs.iter().enumerate() {
                let (a, b) = (pair / count, pair % count);
                let scale = 0.5 * (envelope[first + a] * envelope[first + b]).sqrt();
                let [rr, ii, ir, ri] = [(0, 0), (1, 1), (1, 0), (0, 1)]
                    .map(|(i, j)| scale * entry(solution, 2 * a + i, 2 * b + j));
                table[*difference] += Complex::new(rr + ii, ri - ir);
                table[*sum] += Complex::new(rr - ii, -ir - ri);
            }
        }
        table
    }

    fn improve_envelope(&mut self, solutions: &[Solution]) {
        let envelope = self.envelope();
        // For each point: the signal power found there, and the share of its value that the data decide.
        let (mut found, mut decided) = (vec![0.0; envelope.len()], vec![0.0; envelope.len()]);
        for (block, solution) in self.blocks.iter().zip(solutions) {
            for (local, pull) in solution.pull.iter().enumerate() {
                let row = 2 * block.points.start + local;
                found[row / 2] +=
                    pull * (self.data[row] - self.noise[row] * pull) / envelope[row / 2];
                decided[row / 2] += (1.0 - solution.precision[(local, local)] * self.noise[row])
                    / envelope[row / 2];
            }
        }
        for (weight, bump) in self
            .envelope_weights
            .iter_mut()
            .zip(self.envelope_bumps.columns())
        {
            let ratio = bump.dot(&ndarray::aview1(&found))
                / bump.dot(&ndarray::aview1(&decided)).max(1e-12);
            *weight *= (0.3 + 0.7 * ratio).clamp(0.5, 2.0);
        }
    }
}

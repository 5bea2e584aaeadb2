//! The prior's power over velocity and density, relative to the variance maps.
//!
//! ```text
//! g(p)     = Σ_k weight_k · bump_k(p),   with Σ_k bump_k(p) = 1
//! ratio_k  = Σ_p bump_k(p)·explained(p) / Σ_p bump_k(p)·expected(p)
//! weight_k ← weight_k · (0.3 + 0.7·ratio_k), by at most a factor of two
//! ```

use super::TINY;
use super::maps::Evidence;
use crate::analysis::estimate::plane::{Plane, Point};
use ndarray::{Array1, Array2};

/// The bumps' standard deviations, as shares of the fastest velocity and the highest density.
const WIDTHS: [f64; 2] = [0.25, 0.5];
/// The bumps' centres divide each of those into this many steps.
const LATTICE_STEPS: i32 = 8;
/// The share of a weight that a round leaves as it is.
const DAMPING: f64 = 0.3;
const LARGEST_CHANGE: f64 = 2.0;
/// Stands in for the highest density of a design whose only density is 0.
const LEAST_TOP_DENSITY: f64 = 1e-9;

/// In shares of the fastest velocity and the highest density.
struct Bump {
    velocity: f64,
    density: f64,
    width: f64,
}

impl Bump {
    fn lattice() -> Vec<Self> {
        let mut bumps = Vec::new();
        for row in 0..=LATTICE_STEPS {
            for column in -LATTICE_STEPS..=LATTICE_STEPS {
                for width in WIDTHS {
                    bumps.push(Self {
                        velocity: f64::from(row) / f64::from(LATTICE_STEPS),
                        density: f64::from(column) / f64::from(LATTICE_STEPS),
                        width,
                    });
                }
            }
        }
        bumps
    }

    fn height_at(&self, velocity: f64, density: f64) -> f64 {
        let distance = (velocity - self.velocity).hypot(density - self.density);
        (-0.5 * (distance / self.width).powi(2)).exp()
    }
}

pub struct Envelope {
    /// [point, bump], with rows that sum to 1.
    heights: Array2<f64>,
    weights: Array1<f64>,
}

impl Envelope {
    /// 1 at each of `points`.
    pub fn flat(plane: &Plane, points: &[Point]) -> Self {
        let fastest_hz = plane.velocities[plane.velocities.len() - 1];
        let top_density = plane.top_density().max(LEAST_TOP_DENSITY);
        let bumps = Bump::lattice();
        let mut heights = Array2::zeros((points.len(), bumps.len()));
        for (point, mut row) in points.iter().zip(heights.rows_mut()) {
            let velocity = point.velocity_hz / fastest_hz;
            let density = point.density_cyc_per_oct / top_density;
            for (height, bump) in row.iter_mut().zip(&bumps) {
                *height = bump.height_at(velocity, density);
            }
            let total: f64 = row.sum();
            row /= total;
        }
        Self {
            heights,
            weights: Array1::ones(bumps.len()),
        }
    }

    /// g at each point.
    pub fn gains(&self) -> Vec<f64> {
        self.heights.dot(&self.weights).to_vec()
    }

    /// `evidence` is for g at each point.
    pub fn improve(&mut self, evidence: &Evidence<Array1<f64>>) {
        for (weight, bump) in self.weights.iter_mut().zip(self.heights.columns()) {
            let ratio = bump.dot(&evidence.explained) / bump.dot(&evidence.expected).max(TINY);
            let change = DAMPING + (1.0 - DAMPING) * ratio;
            *weight *= change.clamp(1.0 / LARGEST_CHANGE, LARGEST_CHANGE);
        }
    }
}

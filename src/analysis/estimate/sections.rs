//! Cross-sections, joined under quadrant separability (Depireux et al. 2001, eq. 12):
//! T(w, Ω) = T(w×, Ω)·T(w, Ω×) / T(w×, Ω×) in each quadrant.

use super::plane::{Plane, Point};
use crate::base::math::{Complex, maximum, mean};

pub struct Sections {
    /// Every velocity with every density.
    pub plane: Plane,
    /// The cell of the spectral section at each density.
    spectral: Vec<usize>,
    quadrants: Vec<Quadrant>,
}

struct Quadrant {
    density: f64,
    /// The crossover's cell in the spectral section.
    crossover: usize,
    /// The cell of the temporal section at each velocity.
    temporal: Vec<usize>,
    crossover_row: usize,
}

impl Sections {
    /// Recognizes one velocity with every density, and in each direction one density with every velocity.
    pub fn detect(measured: &Plane) -> Option<Self> {
        let (rows, columns) = (measured.velocities.len(), measured.densities.len());
        let row = |velocity: usize| {
            (0..measured.points.len()).filter(move |&index| measured.places[index].0 == velocity)
        };
        let crossover_row = (0..rows).find(|&velocity| row(velocity).count() == columns)?;
        let spectral: Vec<usize> = row(crossover_row).collect();
        let quadrant = |column: usize| Quadrant {
            density: measured.densities[column],
            crossover: spectral[column],
            temporal: measured.column(column).collect(),
            crossover_row,
        };
        let quadrants: Vec<Quadrant> = (0..columns)
            .map(quadrant)
            .filter(|quadrant| quadrant.temporal.len() == rows)
            .collect();
        let served = |density: f64| {
            quadrants
                .iter()
                .filter(|quadrant| quadrant.density * density > 0.0)
                .count()
        };
        let is_cross = rows > 1
            && (1..columns).contains(&quadrants.len())
            && measured.points.len() == columns + quadrants.len() * (rows - 1)
            && quadrants.iter().all(|quadrant| quadrant.density != 0.0)
            && measured
                .densities
                .iter()
                .all(|&density| density == 0.0 || served(density) == 1);
        let grid = measured.velocities.iter().flat_map(|&velocity_hz| {
            measured
                .densities
                .iter()
                .map(move |&density_cyc_per_oct| Point {
                    velocity_hz,
                    density_cyc_per_oct,
                })
        });
        is_cross.then(|| Self {
            plane: Plane::new(grid.collect(), measured.carrier_octaves),
            spectral,
            quadrants,
        })
    }

    /// If `cell` is a crossover, the cell for its second measurement: `unused` when it has none yet.
    pub fn second_cell(&mut self, cell: usize, unused: usize) -> Option<usize> {
        let quadrant = self
            .quadrants
            .iter_mut()
            .find(|quadrant| quadrant.crossover == cell)?;
        let second = &mut quadrant.temporal[quadrant.crossover_row];
        if *second == cell {
            *second = unused;
        }
        Some(*second)
    }

    /// A quadrant whose crossover is still zero stays zero.
    pub fn join(&self, cells: &[Complex]) -> Vec<Complex> {
        let divisors: Vec<Complex> = self
            .quadrants
            .iter()
            .map(|quadrant| quadrant.geometric_mean(cells))
            .collect();
        let value = |(&(row, column), point): (&(usize, usize), &Point)| {
            // Ω = 0 borders both quadrants and takes their mean.
            let bordering = self
                .quadrants
                .iter()
                .zip(&divisors)
                .filter(|(quadrant, _)| quadrant.density * point.density_cyc_per_oct >= 0.0);
            let ratios: Vec<Complex> = bordering
                .map(|(quadrant, divisor)| cells[quadrant.temporal[row]] / divisor)
                .collect();
            let ratio = Complex::new(
                mean(ratios.iter().map(|r| r.re)),
                mean(ratios.iter().map(|r| r.im)),
            );
            if ratio.is_finite() {
                cells[self.spectral[column]] * ratio
            } else {
                Complex::ZERO
            }
        };
        self.plane
            .places
            .iter()
            .zip(&self.plane.points)
            .map(value)
            .collect()
    }

    /// Half the distance between the two measurements of a crossover, relative to their geometric
    /// mean, in the worse quadrant.
    pub fn crossover_error(&self, cells: &[Complex]) -> f64 {
        let error = |quadrant: &Quadrant| {
            let (first, second) = quadrant.measurements(cells);
            (first - second).norm() / (2.0 * quadrant.geometric_mean(cells).norm())
        };
        maximum(self.quadrants.iter().map(error))
    }
}

impl Quadrant {
    fn measurements(&self, cells: &[Complex]) -> (Complex, Complex) {
        (
            cells[self.crossover],
            cells[self.temporal[self.crossover_row]],
        )
    }

    /// The root whose phase lies between the two measurements.
    fn geometric_mean(&self, cells: &[Complex]) -> Complex {
        let (first, second) = self.measurements(cells);
        first * (second / first).sqrt()
    }
}

//! Cross-sections, joined under quadrant separability (Depireux et al. 2001, eq. 12).
//!
//! In each quadrant, with the crossover at (w×, Ω×):
//!
//! ```text
//! T(w, Ω)   = T(w×, Ω)·T(w, Ω×) / T(w×, Ω×)
//! T(w×, Ω×) = √(T₁·T₂)                          T₁ and T₂ are the two sections' measurements
//! error     = |T₁ − T₂| / (2·|√(T₁·T₂)|)
//! ```

use super::plane::{Place, Plane, Point};
use crate::base::math::{Complex, maximum};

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
    /// Recognizes one velocity with every density, and in each direction one density with every
    /// velocity.
    pub fn detect(measured: &Plane) -> Option<Self> {
        let rows = measured.velocities.len();
        let columns = measured.densities.len();
        let crossover_row = (0..rows).find(|&row| measured.row(row).count() == columns)?;
        let spectral: Vec<usize> = measured.row(crossover_row).collect();
        let mut quadrants = Vec::new();
        for (column, &density) in measured.densities.iter().enumerate() {
            let temporal: Vec<usize> = measured.column(column).collect();
            if temporal.len() == rows {
                quadrants.push(Quadrant {
                    density,
                    crossover: spectral[column],
                    temporal,
                    crossover_row,
                });
            }
        }
        is_cross(measured, &quadrants).then(|| Self {
            plane: spanned_plane(measured),
            spectral,
            quadrants,
        })
    }

    /// If `cell` is a crossover, the cell for its second measurement: `unused` if it has none yet.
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
        let crossovers: Vec<Complex> = self
            .quadrants
            .iter()
            .map(|quadrant| quadrant.geometric_mean(cells))
            .collect();
        let mut field = Vec::with_capacity(self.plane.points.len());
        for &Place { row, column } in &self.plane.places {
            // Ω = 0 borders both quadrants and takes their mean.
            let mut ratio_sum = Complex::ZERO;
            let mut bordering = 0.0;
            for (quadrant, crossover) in self.quadrants.iter().zip(&crossovers) {
                if quadrant.density * self.plane.densities[column] >= 0.0 {
                    ratio_sum += cells[quadrant.temporal[row]] / crossover;
                    bordering += 1.0;
                }
            }
            let ratio: Complex = ratio_sum / bordering;
            if ratio.is_finite() {
                field.push(cells[self.spectral[column]] * ratio);
            } else {
                field.push(Complex::ZERO);
            }
        }
        field
    }

    /// Half the distance between the two measurements of a crossover, relative to their geometric
    /// mean, in the worse quadrant.
    pub fn crossover_error(&self, cells: &[Complex]) -> f64 {
        maximum(
            self.quadrants
                .iter()
                .map(|quadrant| quadrant.crossover_error(cells)),
        )
    }
}

/// Whether the sections are all that was measured, and each moving density has one to scale it.
fn is_cross(measured: &Plane, quadrants: &[Quadrant]) -> bool {
    let rows = measured.velocities.len();
    let columns = measured.densities.len();
    let mut moving = measured.densities.iter().filter(|&&density| density != 0.0);
    rows > 1
        && (1..columns).contains(&quadrants.len())
        && measured.points.len() == columns + quadrants.len() * (rows - 1)
        && quadrants.iter().all(|quadrant| quadrant.density != 0.0)
        && moving.all(|&density| count_in_direction(quadrants, density) == 1)
}

fn count_in_direction(quadrants: &[Quadrant], density: f64) -> usize {
    quadrants
        .iter()
        .filter(|quadrant| quadrant.density * density > 0.0)
        .count()
}

fn spanned_plane(measured: &Plane) -> Plane {
    let mut points = Vec::new();
    for &velocity_hz in &measured.velocities {
        for &density_cyc_per_oct in &measured.densities {
            points.push(Point {
                velocity_hz,
                density_cyc_per_oct,
            });
        }
    }
    Plane::new(points, measured.carrier_octaves)
}

impl Quadrant {
    fn in_spectral_section(&self, cells: &[Complex]) -> Complex {
        cells[self.crossover]
    }

    fn in_temporal_section(&self, cells: &[Complex]) -> Complex {
        cells[self.temporal[self.crossover_row]]
    }

    /// The root whose phase lies between the two measurements.
    fn geometric_mean(&self, cells: &[Complex]) -> Complex {
        let first = self.in_spectral_section(cells);
        let second = self.in_temporal_section(cells);
        first * (second / first).sqrt()
    }

    fn crossover_error(&self, cells: &[Complex]) -> f64 {
        let difference = self.in_spectral_section(cells) - self.in_temporal_section(cells);
        difference.norm() / (2.0 * self.geometric_mean(cells).norm())
    }
}

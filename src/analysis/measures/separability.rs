//! Separability and direction preference (Depireux et al. 2001, eqs. 7–10; Versnel et al. 2009).
//!
//! Ω > 0 moves down and Ω < 0 up. Every function gives NaN where the design is too small.

use crate::analysis::estimate::plane::{Rectangle, coherence, likeness, power};
use crate::base::math::{Complex, index_of_maximum, same};
use ndarray::{Array1, Array2, Axis};

/// The best separable approximation F(w)·G(Ω), and the share of the power that it leaves.
pub struct RankOne {
    pub alpha: f64,
    temporal: Vec<Complex>,
    spectral: Vec<Complex>,
}

impl RankOne {
    pub fn of(values: &Array2<Complex>) -> Self {
        let (rows, columns) = values.dim();
        let total = power(values);
        if rows < 2 || columns < 2 || !total.is_normal() {
            return Self {
                alpha: f64::NAN,
                temporal: Vec::new(),
                spectral: Vec::new(),
            };
        }
        let temporal = first_left_singular_vector(values);
        let weighted = temporal.mapv(|value| value.conj()).dot(values);
        let explained = power(&weighted);
        Self {
            alpha: (1.0 - explained / total).clamp(0.0, 1.0),
            temporal: temporal.to_vec(),
            spectral: (weighted / explained.sqrt()).to_vec(),
        }
    }
}

/// The powers of A·Aᴴ tend to u·uᴴ, and each squaring squares what is left of the other singular
/// vectors. A general complex SVD would give the same, but takes a minute to compile.
fn first_left_singular_vector(values: &Array2<Complex>) -> Array1<Complex> {
    const MOST_SQUARINGS: usize = 40;
    let mut gram = values.dot(&values.t().mapv(|value| value.conj())) / power(values);
    for _ in 0..MOST_SQUARINGS {
        gram = gram.dot(&gram);
        let trace = gram.diag().sum().re;
        gram.mapv_inplace(|value| value / trace);
        // The trace was 1 before, and stays 1 only at rank one.
        if trace > 1.0 - 1e-9 {
            break;
        }
    }
    let column = gram.column(index_of_maximum(gram.diag().iter().map(|value| value.re)));
    &column / power(column).sqrt()
}

impl Rectangle {
    /// The columns of one direction, by rising |Ω|.
    pub fn quadrant(&self, sign: f64) -> Array2<Complex> {
        let mut columns: Vec<usize> = (0..self.densities.len())
            .filter(|&column| self.densities[column] * sign > 0.0)
            .collect();
        if sign < 0.0 {
            columns.reverse();
        }
        self.values.select(Axis(1), &columns)
    }

    /// Whether the two directions were measured at the same densities, and so can be compared.
    pub fn is_symmetric(&self) -> bool {
        self.densities.len() > 1
            && self
                .densities
                .iter()
                .zip(self.densities.iter().rev())
                .all(|(a, b)| same(*a, -b))
    }

    /// With the mirrored half, w < 0: its singular values are those of the STRF itself.
    pub fn full_plane(&self) -> Array2<Complex> {
        let (rows, columns) = self.values.dim();
        Array2::from_shape_fn((2 * rows, columns), |(row, column)| {
            match row.checked_sub(rows) {
                None => self.values[(row, column)],
                Some(row) => self.values[(row, columns - 1 - column)].conj(),
            }
        })
    }

    /// The summed magnitude at the best moving density, over that of amplitude modulation.
    pub fn ripple_am_ratio(&self) -> f64 {
        let moving = |((_, column), value): ((usize, usize), &Complex)| {
            if self.densities[column] == 0.0 {
                -1.0
            } else {
                value.norm()
            }
        };
        let best = index_of_maximum(self.values.indexed_iter().map(moving)) % self.densities.len();
        let sum = |column: usize| {
            self.values
                .column(column)
                .iter()
                .map(|value| value.norm())
                .sum::<f64>()
        };
        let flat = self
            .densities
            .iter()
            .position(|&density| density == 0.0)
            .filter(|&flat| flat != best);
        flat.map_or(f64::NAN, |flat| sum(best) / sum(flat))
    }
}

/// (up − down)/(up + down) of the summed `size` of each value.
pub fn preference(
    down: &Array2<Complex>,
    up: &Array2<Complex>,
    size: impl Fn(&Complex) -> f64,
) -> f64 {
    let [down, up] = [down, up].map(|quadrant| quadrant.iter().map(&size).sum::<f64>());
    (up - down) / (up + down)
}

/// (α_s, α_t). The paper's quadrant 2 is the complex conjugate of our upward quadrant.
pub fn asymmetries(down: &RankOne, up: &RankOne) -> (f64, f64) {
    let conjugate: Vec<Complex> = up.spectral.iter().map(Complex::conj).collect();
    let gap = |coherence: Complex| (1.0 - coherence.norm()).clamp(0.0, 1.0);
    (
        gap(coherence(&down.spectral, &conjugate)),
        gap(coherence(&down.temporal, &up.temporal)),
    )
}

/// ρ: the correlation with the product of the two sections through the largest value.
pub fn rho(values: &Array2<Complex>) -> f64 {
    if values.nrows() < 2 || values.ncols() < 2 {
        return f64::NAN;
    }
    let best = index_of_maximum(values.iter().map(Complex::norm_sqr));
    let (row, column) = (best / values.ncols(), best % values.ncols());
    let product = Array2::from_shape_fn(values.dim(), |(r, c)| {
        values[(r, column)] * values[(row, c)] / values[(row, column)]
    });
    likeness(values, &product)
}

//! Separability and direction preference (Depireux et al. 2001, eqs. 7–10; Versnel et al. 2009).
//!
//! With λ the singular values of T, and F(w)·G(Ω) its best separable approximation:
//!
//! ```text
//! α   = 1 − λ₁²/Σλ²
//! α_s = 1 − |correlation of G down with G up|
//! α_t = 1 − |correlation of F down with F up|
//! α_d = (up − down)/(up + down), of Σ|T|²
//! D   = (up − down)/(up + down), of Σ|T|
//! ρ   = correlation of T(w, Ω) with T(w, Ω₀)·T(w₀, Ω)/T(w₀, Ω₀), where |T(w₀, Ω₀)| is largest
//! ```
//!
//! Ω > 0 moves down and Ω < 0 up. Every measure is NaN where the design is too small.

use crate::analysis::estimate::plane::{coherence, likeness, power};
use crate::analysis::estimate::rectangle::{DOWN, Rectangle, UP};
use crate::base::math::{Complex, index_of_maximum};
use ndarray::{Array1, Array2};

const MOST_SQUARINGS: usize = 40;
const RANK_ONE_TOLERANCE: f64 = 1e-9;

pub struct Separability {
    pub ripple_am_ratio: f64,
    pub alpha_svd: f64,
    pub alpha_down: f64,
    pub alpha_up: f64,
    pub rho: f64,
    pub rho_down: f64,
    pub rho_up: f64,
    // The rest compare the two directions, and need the same densities in both.
    pub direction_selectivity: f64,
    pub alpha_full_plane: f64,
    pub alpha_d: f64,
    pub alpha_s: f64,
    pub alpha_t: f64,
}

impl Separability {
    pub fn of(rectangle: &Rectangle) -> Self {
        let down = rectangle.quadrant(DOWN);
        let up = rectangle.quadrant(UP);
        let separable_down = RankOne::of(&down);
        let separable_up = RankOne::of(&up);
        let mut measures = Self {
            ripple_am_ratio: ripple_am_ratio(rectangle),
            alpha_svd: RankOne::of(&rectangle.values).alpha,
            alpha_down: separable_down.alpha,
            alpha_up: separable_up.alpha,
            rho: rho(&rectangle.values),
            rho_down: rho(&down),
            rho_up: rho(&up),
            direction_selectivity: f64::NAN,
            alpha_full_plane: f64::NAN,
            alpha_d: f64::NAN,
            alpha_s: f64::NAN,
            alpha_t: f64::NAN,
        };
        if rectangle.is_symmetric() {
            // The paper's quadrant 2 is the complex conjugate of our upward quadrant.
            let spectral_up: Vec<Complex> =
                separable_up.spectral.iter().map(Complex::conj).collect();
            measures.direction_selectivity = preference(&down, &up, |value| value.norm());
            measures.alpha_full_plane = RankOne::of(&rectangle.full_plane()).alpha;
            measures.alpha_d = preference(&down, &up, Complex::norm_sqr);
            measures.alpha_s = asymmetry(&separable_down.spectral, &spectral_up);
            measures.alpha_t = asymmetry(&separable_down.temporal, &separable_up.temporal);
        }
        measures
    }
}

/// The best separable approximation F(w)·G(Ω), and the share of the power that it leaves.
struct RankOne {
    alpha: f64,
    temporal: Vec<Complex>,
    spectral: Vec<Complex>,
}

impl RankOne {
    fn of(values: &Array2<Complex>) -> Self {
        let total = power(values);
        if values.nrows() < 2 || values.ncols() < 2 || !total.is_normal() {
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
    let mut gram = values.dot(&values.t().mapv(|value| value.conj())) / power(values);
    for _ in 0..MOST_SQUARINGS {
        gram = gram.dot(&gram);
        let trace = gram.diag().sum().re;
        gram.mapv_inplace(|value| value / trace);
        // The trace was 1 before, and stays 1 only at rank one.
        if trace > 1.0 - RANK_ONE_TOLERANCE {
            break;
        }
    }
    let column = gram.column(index_of_maximum(gram.diag().iter().map(|value| value.re)));
    &column / power(column).sqrt()
}

/// The summed magnitude at the best moving density, over that of amplitude modulation.
fn ripple_am_ratio(rectangle: &Rectangle) -> f64 {
    let Some(flat) = rectangle
        .densities
        .iter()
        .position(|&density| density == 0.0)
    else {
        return f64::NAN;
    };
    let mut moving = rectangle.values.mapv(Complex::norm);
    moving.column_mut(flat).fill(f64::NEG_INFINITY);
    let best = index_of_maximum(moving.iter().copied()) % moving.ncols();
    if best == flat {
        return f64::NAN;
    }
    summed_magnitude(rectangle, best) / summed_magnitude(rectangle, flat)
}

fn summed_magnitude(rectangle: &Rectangle, column: usize) -> f64 {
    rectangle
        .values
        .column(column)
        .iter()
        .map(|value| value.norm())
        .sum()
}

/// (up − down)/(up + down) of the summed `size` of each value.
pub fn preference(
    down: &Array2<Complex>,
    up: &Array2<Complex>,
    size: impl Fn(&Complex) -> f64,
) -> f64 {
    let down: f64 = down.iter().map(&size).sum();
    let up: f64 = up.iter().map(&size).sum();
    (up - down) / (up + down)
}

fn asymmetry(down: &[Complex], up: &[Complex]) -> f64 {
    (1.0 - coherence(down, up).norm()).clamp(0.0, 1.0)
}

/// The correlation with the product of the two sections through the largest value.
fn rho(values: &Array2<Complex>) -> f64 {
    if values.nrows() < 2 || values.ncols() < 2 {
        return f64::NAN;
    }
    let best = index_of_maximum(values.iter().map(Complex::norm_sqr));
    let best_row = best / values.ncols();
    let best_column = best % values.ncols();
    let product = Array2::from_shape_fn(values.dim(), |(row, column)| {
        values[(row, best_column)] * values[(best_row, column)] / values[(best_row, best_column)]
    });
    likeness(values, &product)
}

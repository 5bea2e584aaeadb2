//! The regularized estimate: the posterior mean under a Gaussian prior that is fitted to the
//! unit's own data by raising the marginal likelihood.
//!
//! The prior says that the STRF is
//! - *local* and *nearly low rank*: its variance V over lag τ and octave x is a sum of three
//!   separable maps, each a mixture of bumps of one size, so it can hold several peaks and flanks;
//! - *smooth*: its power over velocity w and density Ω follows a broad envelope g, free in each
//!   direction.
//!
//! The prior has zero mean and says nothing of sign, so it cannot prefer excitation or a direction.
//! All sizes are relative to the resolution of the design. With V̂ the Fourier transform of V:
//!
//! ```text
//! data        y(p) = T(p) + noise, at each point p = (w, Ω) that was played
//! maps        V(τ, x) = Σ A_s(τ)·B_s(x), over the bump sizes s
//! prior       E[T(p)·conj T(q)] = √(g(p)·g(q)) · V̂(w_p − w_q, −(Ω_p − Ω_q))
//!             E[T(p)·T(q)]      = √(g(p)·g(q)) · V̂(w_p + w_q, −(Ω_p + Ω_q))
//! ```
//!
//! Over the real and imaginary parts of all points, let C be that covariance and N the noise's,
//! which is diagonal. For any weight θ of a bump in A, B or g:
//!
//! ```text
//! precision   P = (C + N)⁻¹
//! pull        α = P·y
//! estimate    C·α = y − N·α
//! evidence    2·∂ log p(y)/∂θ = αᵀ·(∂C/∂θ)·α − trace(P·∂C/∂θ) = explained − expected
//! ```
//!
//! Each round scales every weight by about explained / expected, which is 1 at a maximum.
//! The second block is the usual algebra of a linear Gaussian model; the prior is our own.

mod envelope;
mod maps;
mod model;
mod noise;

use super::averages::Estimate;
use super::plane::{Plane, Point};
use crate::base::math::{Complex, mean};
use model::{Model, Observation};

/// Stopping early leaves some variance everywhere, so that a weak feature is shrunk, not erased.
const ROUNDS: usize = 8;
/// Keeps weights and divisors above zero.
const TINY: f64 = 1e-12;

/// T at each point of the plane, 0 where it was not played; `None` until there are spikes to fit.
pub fn fit(plane: &Plane, estimates: &[Estimate]) -> Option<Vec<Complex>> {
    let played: Vec<usize> = (0..estimates.len())
        .filter(|&index| estimates[index].trials > 0.0)
        .collect();
    let variances = noise::smoothed_variances(plane, estimates, &played);
    // Of a real or an imaginary part. The model works in this unit.
    let typical_noise = (mean(variances.iter().copied()) / 2.0).sqrt();
    if typical_noise.is_nan() || typical_noise == 0.0 {
        return None;
    }
    let mut observations = Vec::new();
    for (&index, variance) in played.iter().zip(variances) {
        let value = estimates[index].value;
        for part in [value.re, value.im] {
            observations.push(Observation {
                value: part / typical_noise,
                noise: variance / 2.0 / (typical_noise * typical_noise),
            });
        }
    }
    let points: Vec<Point> = played.iter().map(|&index| plane.points[index]).collect();
    let mut model = Model::new(plane, &points, observations);
    for _ in 0..ROUNDS {
        model.improve_prior()?;
    }
    let mut values = vec![Complex::ZERO; estimates.len()];
    for (&index, value) in played.iter().zip(model.posterior_mean()?) {
        values[index] = value * typical_noise;
    }
    Some(values)
}

//! The noise at each point. A point's own variance rests on a few trials, so it is replaced by
//!
//! ```text
//! variance(w, Ω) = poisson(w, Ω) · overall · f(w) · f(Ω)
//! ```
//!
//! where `poisson` is what Poisson spikes would give, `overall` is the mean excess over that, and
//! each f is the mean of the excess that is left at one velocity or at one density.

use super::TINY;
use crate::analysis::estimate::averages::Estimate;
use crate::analysis::estimate::plane::Plane;
use crate::base::math::{finite, mean};

/// Each factor starts from 1 with the weight of a few points' worth of evidence.
const PRIOR_DEGREES_OF_FREEDOM: f64 = 20.0;

/// A mean, weighted by degrees of freedom.
#[derive(Clone)]
struct Factor {
    sum: f64,
    weight: f64,
}

impl Factor {
    const ONE: Self = Self {
        sum: PRIOR_DEGREES_OF_FREEDOM,
        weight: PRIOR_DEGREES_OF_FREEDOM,
    };

    fn add(&mut self, excess: f64, degrees_of_freedom: f64) {
        self.sum += degrees_of_freedom * excess;
        self.weight += degrees_of_freedom;
    }

    fn value(&self) -> f64 {
        self.sum / self.weight
    }
}

/// The variance of the complex value at each of the `played` points.
pub fn smoothed_variances(plane: &Plane, estimates: &[Estimate], played: &[usize]) -> Vec<f64> {
    let poisson = poisson_variances(estimates, played);
    let known: Vec<usize> = played
        .iter()
        .copied()
        .filter(|&index| estimates[index].variance.is_finite())
        .collect();
    let excess = |index: usize| estimates[index].variance / poisson[index];
    let mean_excess = mean(known.iter().copied().map(excess));
    let overall = finite(mean_excess).unwrap_or(1.0).max(TINY);

    let mut by_velocity = vec![Factor::ONE; plane.velocities.len()];
    let mut by_density = vec![Factor::ONE; plane.densities.len()];
    for index in known {
        let place = plane.places[index];
        let degrees_of_freedom = estimates[index].degrees_of_freedom;
        by_velocity[place.row].add(excess(index) / overall, degrees_of_freedom);
        by_density[place.column].add(excess(index) / overall, degrees_of_freedom);
    }

    let mut variances = Vec::new();
    for &index in played {
        let place = plane.places[index];
        let factor = overall * by_velocity[place.row].value() * by_density[place.column].value();
        variances.push(poisson[index] * factor);
    }
    variances
}

/// At each point of the plane, halfway between its own Poisson variance and the typical one:
/// a stimulus that happened to draw no spike was not measured without error.
fn poisson_variances(estimates: &[Estimate], played: &[usize]) -> Vec<f64> {
    let of_one_trial = |&index: &usize| estimates[index].poisson_variance * estimates[index].trials;
    let typical = mean(played.iter().map(of_one_trial));
    estimates
        .iter()
        .map(|estimate| 0.5 * (estimate.poisson_variance + typical / estimate.trials))
        .collect()
}

//! The plane through each quadrant's phases (Depireux et al. 2001, eqs. 13 and 14):
//! Φ = −2πw·τ_d + 2πΩ·x_m + χ, with χ_down = φ − θ and χ_up = φ + θ.
//!
//! The fit needs no unwrapping: it finds the plane along which the values add up best, each
//! phase weighted by its power.

use crate::analysis::estimate::plane::Plane;
use crate::base::math::{Complex, distinct, wrap};

pub struct PhaseFit {
    pub delay_s: f64,
    pub octave: f64,
    intercept_deg: f64,
}

/// `sign` is that of the quadrant's densities. `None` unless it spans both axes.
pub fn fit(plane: &Plane, field: &[Complex], sign: f64) -> Option<PhaseFit> {
    let inside = || {
        plane
            .points
            .iter()
            .filter(|point| point.density_cyc_per_oct * sign > 0.0)
    };
    let spans = distinct(inside().map(|point| point.velocity_hz)).len() > 1
        && distinct(inside().map(|point| point.density_cyc_per_oct)).len() > 1;
    let weigh = |(point, value): (&crate::analysis::estimate::plane::Point, &Complex)| {
        value
            * if point.density_cyc_per_oct * sign > 0.0 {
                value.norm()
            } else {
                0.0
            }
    };
    let weighted: Vec<Complex> = plane.points.iter().zip(field).map(weigh).collect();
    if !spans || weighted.iter().all(|value| *value == Complex::ZERO) {
        return None;
    }
    let (delay_s, octave) = plane.summit(&weighted, |sum| sum.norm_sqr());
    Some(PhaseFit {
        delay_s,
        octave,
        intercept_deg: plane
            .analytic_at(&weighted, delay_s, octave)
            .arg()
            .to_degrees(),
    })
}

/// (θ, φ) in degrees, with φ within ±90°.
pub fn polarity_and_asymmetry(down: &PhaseFit, up: &PhaseFit) -> (f64, f64) {
    // The paper's upward quadrant has w < 0, the conjugate of ours.
    let (chi_down, chi_up) = (down.intercept_deg, -up.intercept_deg);
    let phi = wrap((chi_up + chi_down) / 2.0, 180.0);
    (wrap(phi - chi_down, 360.0), phi)
}

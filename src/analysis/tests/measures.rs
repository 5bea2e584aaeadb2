//! Each measure against the value that its formula gives.

use super::{AXES, measure, noiseless, planar, random, squared_error};
use crate::analysis::Analysis;
use crate::analysis::measures::quality::largest_magnitude;
use crate::analysis::unit::{Strf, UnitResult};
use crate::base::math::{Complex, index_of_maximum, mean};
use crate::models::experiment::{Experiment, design};
use crate::models::neurons::Neuron;
use crate::models::properties::assert_near;
use crate::models::{TORCS, protocol};
use std::f64::consts::PI;

/// Six velocities, and seven densities a side.
fn on_grid(neuron: &Neuron) -> UnitResult {
    noiseless(&format!("duration_s = 0.75\n[ripple_grid]\n{AXES}"), neuron)
}

/// The STRF of a phase plane, once its measures are checked.
fn checked_phase_plane(theta_deg: f64, phi_deg: f64) -> Strf {
    let result = on_grid(&planar(theta_deg, phi_deg, 1.0));
    assert_near(measure(&result, "theta_deg"), theta_deg, 0.5);
    assert_near(measure(&result, "phi_deg"), phi_deg, 0.5);
    for key in [
        "alpha_svd",
        "alpha_full_plane",
        "alpha_s",
        "alpha_t",
        "alpha_d",
        "alpha_up",
        "direction_selectivity",
    ] {
        assert_near(measure(&result, key), 0.0, 0.002);
    }
    assert_near(measure(&result, "rho"), 1.0, 0.001);
    result.strf.unwrap()
}

/// Where an STRF is lowest.
struct Trough {
    frequency_hz: f64,
    lag_s: f64,
}

impl Trough {
    fn of(strf: &Strf) -> Self {
        let index = index_of_maximum(strf.values.iter().map(|value| -value));
        Self {
            frequency_hz: strf.frequencies_hz[index / strf.lags_s.len()],
            lag_s: strf.lags_s[index % strf.lags_s.len()],
        }
    }
}

#[test]
fn the_phase_plane_returns_its_angles_and_they_mean_what_the_manual_says() {
    let symmetric = checked_phase_plane(0.0, 0.0);
    assert_near(symmetric.best_frequency_hz, 1_500.0, 1.0);
    assert_near(symmetric.latency_s, 0.03, 2e-5);
    for theta_deg in [-60.0, 60.0] {
        let strf = checked_phase_plane(theta_deg, 0.0);
        let excites_first = strf.latency_s < Trough::of(&strf).lag_s;
        assert_eq!(excites_first, theta_deg < 0.0, "θ < 0 is excitation first");
    }
    for phi_deg in [60.0, -60.0] {
        let strf = checked_phase_plane(0.0, phi_deg);
        let inhibits_below = Trough::of(&strf).frequency_hz < strf.best_frequency_hz;
        assert_eq!(inhibits_below, phi_deg > 0.0, "φ > 0 puts inhibition below");
    }
    checked_phase_plane(150.0, -80.0);
}

#[test]
fn direction_has_its_formulas_values() {
    let upward = on_grid(&planar(0.0, 0.0, 3.0));
    assert_near(measure(&upward, "direction_selectivity"), 0.5, 0.002);
    assert_near(measure(&upward, "alpha_d"), 0.8, 0.002);
    let ratio = 1.5 * (-0.04f64).exp();
    assert_near(measure(&upward, "ripple_am_ratio"), ratio, 0.005);
    assert_eq!(measure(&upward, "best_velocity_hz"), 12.0);
    assert_eq!(measure(&upward, "best_density_cyc_per_oct"), -0.2);
    assert!(measure(&upward, "alpha_svd") < 0.002);
    assert!(measure(&upward, "alpha_full_plane") > 0.1);
    assert_near(measure(&upward, "q50_am"), 1.0, 0.01);
}

/// Its T has one size, and is negative at the upward ripples whose (velocity, |density|) `flips`.
fn flipping(flips: fn(f64, f64) -> bool) -> Neuron {
    Neuron::new(1e4, move |velocity_hz, density| {
        if density == 0.0 {
            Complex::ZERO
        } else if density < 0.0 && flips(velocity_hz, -density) {
            Complex::from(-3e3)
        } else {
            Complex::from(3e3)
        }
    })
}

#[test]
fn separability_has_its_formulas_values() {
    const TOLERANCE: f64 = 0.003;
    // Two of the six velocities change sign.
    let in_time = on_grid(&flipping(|velocity_hz, _| velocity_hz > 17.0));
    assert_near(measure(&in_time, "alpha_t"), 1.0 - 2.0 / 6.0, TOLERANCE);
    assert_near(measure(&in_time, "alpha_s"), 0.0, TOLERANCE);
    assert_near(measure(&in_time, "alpha_svd"), 1.0 / 3.0, TOLERANCE);
    assert_near(measure(&in_time, "alpha_down"), 0.0, TOLERANCE);
    // Three of the seven densities do.
    let in_frequency = on_grid(&flipping(|_, density| density > 0.9));
    assert_near(
        measure(&in_frequency, "alpha_s"),
        1.0 - 1.0 / 7.0,
        TOLERANCE,
    );
    assert_near(measure(&in_frequency, "alpha_t"), 0.0, TOLERANCE);
}

#[test]
fn q_and_the_harmonic_weight_of_a_half_wave_follow_its_fourier_series() {
    let neuron = Neuron {
        base_rate_hz: 0.0,
        ..planar(0.0, 0.0, 1.0)
    };
    let result = noiseless(
        "[ripple_grid]\nvelocity_hz = [8]\ndensity_cyc_per_oct = [0]",
        &neuron,
    );
    let even_harmonics: f64 = [2.0, 4.0, 6.0f64]
        .iter()
        .map(|n| (4.0 / PI / (n * n - 1.0)).powi(2))
        .sum();
    let expected = (1.0 + even_harmonics).powf(-0.5);
    assert_near(result.locking[0].q, expected, 0.005);
    assert_near(result.locking[0].harmonic_weight, expected, 0.008);
    assert!(measure(&result, "best_frequency_hz").is_nan());
    assert!(measure(&result, "alpha_svd").is_nan());
}

#[test]
fn epsilon_and_delta_are_the_true_errors_from_periods_trials_or_groups_of_trials() {
    let design = design(protocol(TORCS));
    let plane = &design.measured;
    let raster = plane.raster(&plane.lags(3), &plane.octaves(0.0, 5.0, 3));
    let experiment = Experiment::new(&design, &Neuron::varied(5));
    let truth = experiment.truth();
    let mut analysis = Analysis::new(design.clone());
    let mut random = random(1);
    for pass in 1..=40 {
        experiment.play_pass(&mut analysis, &mut random);
        if ![1, 4, 40].contains(&pass) {
            continue;
        }
        let UnitResult { field, quality, .. } = UnitResult::new(analysis.unit(0));
        // ε is a share of the estimate's power, not of the truth's.
        assert_near(quality.epsilon / squared_error(&truth, &field), 1.0, 0.2);
        let errors = raster.strf(&field) - raster.strf(&truth);
        let scatter = mean(errors.iter().map(|error| error * error)).sqrt();
        let stated_scatter = quality.delta * largest_magnitude(&design, &field);
        assert_near(stated_scatter / scatter, 1.0, 0.12);
    }
}

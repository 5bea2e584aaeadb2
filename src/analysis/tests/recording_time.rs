//! The recording time that the regularized estimate saves, and the fairness of that figure.

use crate::analysis::Analysis;
use crate::base::math::{Complex, median};
use crate::benchmarks::efficiency::curves::{Curves, Factor, Score, score};
use crate::benchmarks::estimators::{Estimator, plain, regularized};
use crate::benchmarks::in_parallel;
use crate::benchmarks::recording::{CLEAR_UNIT, Recording, WEAK_UNIT};
use crate::models::experiment::design;
use crate::models::properties::assert_near;
use crate::models::{TORCS, protocol};

fn zeros(analysis: &Analysis) -> Vec<Complex> {
    vec![Complex::ZERO; analysis.design.measured.points.len()]
}

fn shrunk(analysis: &Analysis) -> Vec<Complex> {
    plain(analysis).iter().map(|value| 0.3 * value).collect()
}

/// Of the only count that the rival was scored at.
fn only_factor(curves: &Curves) -> Factor {
    curves.factor(curves.rival[0])
}

/// After 5 passes.
fn model_factor(number: usize, rival: Estimator) -> f64 {
    let curves = Curves::of_model(&design(protocol(TORCS)), number, rival, &[5]);
    only_factor(&curves).value
}

/// `None` without the reference data.
fn real_factor(name: &str, rival: Estimator, periods: usize) -> Option<f64> {
    let curves = Curves::of_recording(&Recording::find(name)?, rival, &[periods]);
    let factor = only_factor(&curves);
    println!(
        "{name}, {periods} periods: r {:.3} against the plain {:.3}; {factor:.2?}",
        curves.rival[0].r,
        curves.plain_at(periods).r
    );
    Some(factor.value)
}

#[test]
fn an_estimate_of_zeros_scores_worst() {
    let reference = [Complex::ONE, Complex::I];
    let nearly_opposite = [-Complex::ONE, -0.9 * Complex::I];
    assert!(score(&[Complex::ZERO; 2], &reference) < score(&nearly_opposite, &reference));
    assert_eq!(model_factor(0, zeros), 0.0);
    if let Some(factor) = real_factor(WEAK_UNIT, zeros, 2) {
        assert_eq!(factor, 0.0);
    }
}

#[test]
fn shrinking_the_plain_estimate_saves_no_time() {
    assert_near(model_factor(0, shrunk), 1.0, 1e-6);
    if let Some(factor) = real_factor(CLEAR_UNIT, shrunk, 2) {
        assert_near(factor, 1.0, 1e-6);
    }
}

#[test]
fn past_the_data_the_factor_follows_the_noise_and_is_marked() {
    let r_with = |count: usize| (2.0 + 30.0 / count as f64).powf(-0.5);
    let mut curves = Curves::default();
    for count in 1..=10 {
        let r = r_with(count);
        curves.plain.push(Score { count, r });
    }
    let within = curves.factor(Score {
        count: 2,
        r: r_with(8),
    });
    assert_near(within.value, 4.0, 1e-9);
    assert!(!within.is_extrapolated);
    let beyond = curves.factor(Score {
        count: 2,
        r: r_with(50),
    });
    assert_near(beyond.value, 25.0, 1e-6);
    assert!(beyond.is_extrapolated);
    // Endless data would give 0.707.
    let unreachable = curves.factor(Score { count: 2, r: 0.8 });
    assert_eq!(unreachable.value, f64::INFINITY);
}

#[test]
fn on_model_neurons_the_regularized_estimate_needs_a_third_of_the_data() {
    let factors = in_parallel(12, |number| model_factor(number, regularized));
    println!("{factors:.1?}");
    assert!(median(factors.iter().copied()) > 3.0);
    assert!(factors.iter().all(|&factor| factor > 1.5));
}

#[test]
fn on_real_units_the_regularized_estimate_saves_time() {
    // Against the plain estimate times its best scalar, the clear unit's factor is about 2.5. No
    // estimate can score as well as endless data, which would make the factor infinite.
    if let Some(factor) = real_factor(CLEAR_UNIT, regularized, 2) {
        assert!(factor > 2.0 && factor.is_finite(), "{factor}");
    }
    // With a few periods of the weak unit, neither estimate finds much.
    if let Some(factor) = real_factor(WEAK_UNIT, regularized, 13) {
        assert!(factor > 1.0, "{factor}");
    }
}

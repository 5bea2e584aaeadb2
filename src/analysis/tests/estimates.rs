//! The plain estimate, for each design.

use super::{AXES, SECTIONS, linear_truth, measure, noiseless, planar, random, squared_error};
use crate::analysis::Analysis;
use crate::analysis::estimate::design::Design;
use crate::analysis::unit::UnitResult;
use crate::base::math::{Complex, mean, round_to};
use crate::benchmarks::in_parallel;
use crate::models::experiment::{Experiment, design};
use crate::models::neurons::{Lobe, Neuron};
use crate::models::properties::{assert_near, assert_refused};
use crate::models::{TORCS, protocol};

/// The squared error that evenly paced spikes leave.
const EXACT: f64 = 3e-5;

fn field_error(result: &UnitResult, neuron: &Neuron) -> f64 {
    let truth = linear_truth(neuron, result.data.design.field_plane());
    squared_error(&result.field, &truth)
}

#[test]
fn every_design_is_exact_for_a_noiseless_linear_neuron() {
    let neuron = planar(-50.0, 30.0, 0.5);
    let full_designs = [
        format!("[torcs]\n{AXES}"),
        format!("duration_s = 4.25\n[torcs]\nmethod = 2\n{AXES}"),
        format!("duration_s = 1.25\nenvelope_lead_ms = 50\n[ripple_grid]\n{AXES}\nphase_deg = 70"),
        format!(
            "duration_s = 1\nlead_in_ms = 510\n[analysis]\nskip_ms = 100\n\
            [cross_sections]\n{AXES}\n{SECTIONS}"
        ),
    ];
    for rest in &full_designs {
        let result = noiseless(rest, &neuron);
        let error = field_error(&result, &neuron);
        assert!(error < EXACT, "error {error} for {rest}");
        assert_near(measure(&result, "delay_down_ms"), 30.0, 0.05);
        assert_near(measure(&result, "center_up_hz"), 1_500.0, 2.0);
        assert_near(measure(&result, "theta_deg"), -50.0, 0.5);
    }
    // No common period fits, so the leaks have to be removed.
    let leaky = "[[stimulus]]\nname = 'a'\ndepth = 0.9\nvelocity_hz = [5.13, 7.7, 12.01]\n\
        density_cyc_per_oct = [0.2, -0.4, 0.6]\namplitude = [1, 2, 1]";
    let error = field_error(&noiseless(leaky, &neuron), &neuron);
    assert!(error < EXACT, "error {error} for {leaky}");
}

#[test]
fn method_two_gives_the_same_strf_and_separability_as_method_one() {
    let lobe = Lobe {
        decay_s: 0.012,
        velocity_hz: 10.0,
        direction: -0.5,
        density: 0.6,
        ..Lobe::random(&mut random(1))
    };
    let neuron = Neuron::of_lobes(vec![lobe], 4e3, 3e4);
    let one = noiseless(&format!("duration_s = 4.25\n{TORCS}\nmethod = 1"), &neuron);
    let two = noiseless(&format!("duration_s = 4.25\n{TORCS}\nmethod = 2"), &neuron);
    assert!(measure(&one, "alpha_d") < -0.4);
    let assert_agree =
        |key, tolerance| assert_near(measure(&two, key), measure(&one, key), tolerance);
    assert_agree("alpha_d", 0.04);
    assert_agree("alpha_svd", 0.01);
    assert_agree("alpha_s", 0.01);
    assert_agree("latency_ms", 0.3);
    assert_agree("best_frequency_hz", 10.0);
}

#[test]
fn the_error_of_phase_averaging_falls_as_one_over_the_number_of_stimuli() {
    let neuron = Neuron {
        base_rate_hz: 6e3,
        ..planar(-50.0, 0.0, 1.0)
    };
    for count in [2, 8, 32] {
        let errors = in_parallel(6, |seed| {
            let rest = format!(
                "seed = {seed}\nduration_s = 0.5\n[phase_averaged]\n{AXES}\nstimuli = {count}"
            );
            field_error(&noiseless(&rest, &neuron), &neuron)
        });
        // Each of 15 ripples of a velocity picks up the power of the other 14.
        assert_near(f64::from(count) * mean(errors), 14.0, 2.0);
    }
}

#[test]
fn a_crossover_that_changed_between_sections_takes_the_geometric_mean_and_counts_as_error() {
    let design = design(protocol(&format!(
        "duration_s = 1.25\n[cross_sections]\n{AXES}\n{SECTIONS}"
    )));
    // The two phases lie on either side of 180°, where the other root is the wrong one.
    let spectral_value = Complex::from_polar(2e3, 160f64.to_radians());
    let temporal_value = Complex::from_polar(8e3, -160f64.to_radians());
    let spectral = Experiment::new(&design, &Neuron::new(2e4, move |_, _| spectral_value));
    let temporal = Experiment::new(&design, &Neuron::new(2e4, move |_, _| temporal_value));
    let mut analysis = Analysis::new(design.clone());
    for (index, stimulus) in design.protocol.stimuli.iter().enumerate() {
        let is_spectral = stimulus.name.starts_with("spectral");
        let experiment = if is_spectral { &spectral } else { &temporal };
        experiment.play(&mut analysis, index, 1.0, &mut random(index));
    }
    let result = UnitResult::new(analysis.unit(0));
    assert!(squared_error(&result.field, &[Complex::from(-4e3); 90]) < 0.05);
    let expected = (spectral_value - temporal_value).norm() / temporal_value.norm();
    assert_near(measure(&result, "crossover_error"), expected, 0.12);
    assert!(result.quality.epsilon > expected.powi(2) * 0.8);
}

#[test]
fn a_coarse_density_step_leaves_candidates_until_a_hint_chooses() {
    let grid = "[carrier]\noctaves = 6\n[ripple_grid]\nvelocity_hz = [8, 16]\n\
        density_cyc_per_oct = { from = -1.2, to = 1.2, step = 0.4 }";
    let neuron = planar(0.0, 0.0, 1.0);
    let octaves: Vec<f64> = noiseless(grid, &neuron)
        .best_frequency_candidates_hz()
        .iter()
        .map(|hz| round_to((hz / 1_500.0).log2(), 2))
        .collect();
    assert_eq!(octaves, [-2.5, 0.0, 2.5]);

    let with_hint = format!("[analysis]\nbest_frequency_hint_hz = 2200\n{grid}");
    let hinted = noiseless(&with_hint, &neuron);
    assert_near(measure(&hinted, "best_frequency_hz"), 1_500.0, 2.0);
    assert!(hinted.strf.unwrap().frequencies_hz[0] > 600.0);
}

#[test]
fn a_window_too_short_for_its_ripples_is_refused() {
    let short = protocol(
        "duration_s = 0.4\n[analysis]\nskip_ms = 250\n\
        [ripple_grid]\nvelocity_hz = 4\ndensity_cyc_per_oct = 1",
    );
    assert_refused(
        Design::new(short.into()),
        &["ripple_4hz_1cpo", "0.150 s is left", "skip_ms"],
    );
}

#[test]
fn a_held_out_combination_is_predicted_but_not_fitted() {
    const ONSET_BINS: usize = 13;
    let held_out = "[[stimulus]]\nname = 'both'\nheld_out = true\ndepth = 0.9\n\
        velocity_hz = [8, 20]\ndensity_cyc_per_oct = [0.4, -0.6]\nphase_deg = [10, 200]";
    let neuron = planar(-50.0, 30.0, 0.5);
    let result = noiseless(
        &format!("[analysis]\nskip_ms = 250\n{held_out}\n[torcs]\n{AXES}"),
        &neuron,
    );
    assert!(field_error(&result, &neuron) < EXACT);
    for estimate in &result.estimates {
        assert_eq!(estimate.trials, 2.0);
    }
    let prediction = &result.predictions[0].prediction;
    assert!(prediction.r > 0.999);
    let bins = prediction.plain_hz.iter().zip(&prediction.measured_hz);
    for (&predicted_hz, &measured_hz) in bins.skip(ONSET_BINS) {
        assert_near(predicted_hz, measured_hz, 100.0);
    }
}

use super::Analysis;
use super::measures::Group;
use super::unit::UnitResult;
use super::watch::stability::ChangeKind;
use super::watch::stopping::{Verdict, seconds_to_target};
use crate::base::math::{Complex, index_of_maximum, mean, median, turn};
use crate::base::random::{Purpose, Random};
use crate::benchmarks::efficiency::{Curves, model_factors};
use crate::benchmarks::in_parallel;
use crate::benchmarks::statistics::{coverages, first_verdicts, neuron_without_field};
use crate::config::protocol::StopRule;
use crate::models::neurons;
use crate::models::neurons::{Experiment, Lobe, Neuron, design, error, plain};
use crate::models::properties::{assert_near, assert_refused};
use crate::models::{TORCS, protocol};

const AXES: &str = "velocity_hz = { from = 4, to = 24, step = 4 }\ndensity_cyc_per_oct = { from = -1.4, to = 1.4, step = 0.2 }";
const SECTIONS: &str = "crossover_velocity_hz = 8\ncrossover_density_cyc_per_oct = 0.4";

fn random(seed: usize) -> Random {
    Random::new(seed as u64, Purpose::Simulation, 0)
}

/// Depireux's phase plane with a delay of 30 ms and its centre at 1.5 kHz. It never rectifies.
fn planar(theta_deg: f64, phi_deg: f64, upward_gain: f64) -> Neuron {
    let transfer = move |w: f64, density: f64| {
        let magnitude = 4e3
            * (-((w - 12.0) / 12.0).powi(2) - density.powi(2)).exp()
            * turn(density * 6f64.log2() - w * 0.03);
        let (down, up) = (
            Complex::cis((phi_deg - theta_deg).to_radians()),
            upward_gain * Complex::cis(-(phi_deg + theta_deg).to_radians()),
        );
        magnitude
            * if density > 0.0 {
                down
            } else if density < 0.0 {
                up
            } else {
                (down + up) / 2.0
            }
    };
    Neuron {
        transfer: Box::new(transfer),
        base_rate_hz: 3e4,
        burst: 0.0,
    }
}

fn noiseless(rest: &str, neuron: &Neuron) -> (UnitResult, f64) {
    let analysis = Experiment::new(&design(protocol(rest)), neuron).noiseless();
    let result = UnitResult::new(analysis.unit(0));
    let truth: Vec<Complex> = analysis
        .design
        .field_plane()
        .points
        .iter()
        .map(|at| (neuron.transfer)(at.velocity_hz, at.density_cyc_per_oct))
        .collect();
    let error = error(&result.field, &truth);
    (result, error)
}

fn measure(result: &UnitResult, key: &str) -> f64 {
    result.value(Group::Field, key)
}

#[test]
fn every_design_is_exact_for_a_noiseless_linear_neuron() {
    let designs = [
        format!("[torcs]\n{AXES}"),
        format!("duration_s = 4.25\n[torcs]\nmethod = 2\n{AXES}"),
        format!("duration_s = 1.25\nenvelope_lead_ms = 50\n[ripple_grid]\n{AXES}\nphase_deg = 70"),
        format!("duration_s = 1\nlead_in_ms = 510\n[analysis]\nskip_ms = 100\n[cross_sections]\n{AXES}\n{SECTIONS}"),
        // No common period fits, so the leaks have to be removed.
        "[[stimulus]]\nname = 'a'\ndepth = 0.9\nvelocity_hz = [5.13, 7.7, 12.01]\ndensity_cyc_per_oct = [0.2, -0.4, 0.6]\namplitude = [1, 2, 1]".into(),
    ];
    for (index, rest) in designs.iter().enumerate() {
        let (result, error) = noiseless(rest, &planar(-50.0, 30.0, 0.5));
        assert!(error < 3e-5, "error {error} for {rest}");
        if index < 4 {
            assert_near(measure(&result, "delay_down_ms"), 30.0, 0.05);
            assert_near(measure(&result, "center_up_hz"), 1_500.0, 2.0);
            assert_near(measure(&result, "theta_deg"), -50.0, 0.5);
        }
    }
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
    let neuron = Neuron::of_lobes(vec![(1.0, lobe)], 4e3, 3e4);
    let [one, two] = ["1", "2"].map(|method| {
        noiseless(
            &format!("duration_s = 4.25\n{TORCS}\nmethod = {method}"),
            &neuron,
        )
        .0
    });
    assert!(measure(&one, "alpha_d") < -0.4);
    for (key, tolerance) in [
        ("alpha_d", 0.04),
        ("alpha_svd", 0.01),
        ("alpha_s", 0.01),
        ("latency_ms", 0.3),
        ("best_frequency_hz", 10.0),
    ] {
        assert_near(measure(&two, key), measure(&one, key), tolerance);
    }
}

#[test]
fn the_error_of_phase_averaging_falls_as_one_over_the_number_of_stimuli() {
    let neuron = Neuron {
        base_rate_hz: 6e3,
        ..planar(-50.0, 0.0, 1.0)
    };
    let scaled_error = |count: usize| {
        let rest = |seed: usize| {
            format!("seed = {seed}\nduration_s = 0.5\n[phase_averaged]\n{AXES}\nstimuli = {count}")
        };
        count as f64 * mean(in_parallel(6, |seed| noiseless(&rest(seed), &neuron).1))
    };
    // Each of 15 ripples of a velocity picks up the power of the other 14.
    [2, 8, 32]
        .into_iter()
        .for_each(|count| assert_near(scaled_error(count), 14.0, 2.0));
}

#[test]
fn the_phase_plane_returns_its_angles_and_they_mean_what_the_manual_says() {
    let grid = format!("duration_s = 0.75\n[ripple_grid]\n{AXES}");
    for (theta, phi) in [
        (0.0, 0.0),
        (-60.0, 0.0),
        (60.0, 0.0),
        (0.0, 60.0),
        (0.0, -60.0),
        (150.0, -80.0),
    ] {
        let (result, _) = noiseless(&grid, &planar(theta, phi, 1.0));
        assert_near(measure(&result, "theta_deg"), theta, 0.5);
        assert_near(measure(&result, "phi_deg"), phi, 0.5);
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
        let strf = result.strf.as_ref().unwrap();
        let trough = index_of_maximum(strf.values.iter().map(|value| -value));
        let (trough_hz, trough_s) = (
            strf.frequencies_hz[trough / strf.lags_s.len()],
            strf.lags_s[trough % strf.lags_s.len()],
        );
        match (theta, phi) {
            (0.0, 0.0) => {
                assert_near(strf.best_frequency_hz, 1_500.0, 1.0);
                assert_near(strf.latency_s, 0.03, 2e-5);
            }
            (0.0, _) => {
                assert_eq!(
                    trough_hz < strf.best_frequency_hz,
                    phi > 0.0,
                    "φ > 0 puts inhibition below"
                )
            }
            (_, 0.0) => assert_eq!(
                strf.latency_s < trough_s,
                theta < 0.0,
                "θ < 0 is excitation first"
            ),
            _ => {}
        }
    }
}

#[test]
fn direction_and_separability_have_their_formulas_values() {
    let grid = format!("duration_s = 0.75\n[ripple_grid]\n{AXES}");
    let (upward, _) = noiseless(&grid, &planar(0.0, 0.0, 3.0));
    assert_near(measure(&upward, "direction_selectivity"), 0.5, 0.002);
    assert_near(measure(&upward, "alpha_d"), 0.8, 0.002);
    assert_near(
        measure(&upward, "ripple_am_ratio"),
        1.5 * (-0.04f64).exp(),
        0.005,
    );
    assert_eq!(
        [
            measure(&upward, "best_velocity_hz"),
            measure(&upward, "best_density_cyc_per_oct")
        ],
        [12.0, -0.2]
    );
    assert!(measure(&upward, "alpha_svd") < 0.002 && measure(&upward, "alpha_full_plane") > 0.1);
    assert_near(measure(&upward, "q50_am"), 1.0, 0.01);

    // Six velocities and seven densities a side. Upward, two velocities or three densities change sign.
    let flipping = |flips: fn(f64, f64) -> bool| {
        let transfer = move |w: f64, density: f64| {
            Complex::from(if density == 0.0 {
                0.0
            } else if density < 0.0 && flips(w, -density) {
                -3e3
            } else {
                3e3
            })
        };
        noiseless(
            &grid,
            &Neuron {
                transfer: Box::new(transfer),
                base_rate_hz: 1e4,
                burst: 0.0,
            },
        )
        .0
    };
    let (in_time, in_frequency) = (
        flipping(|w, _| w > 17.0),
        flipping(|_, density| density > 0.9),
    );
    for (result, key, expected) in [
        (&in_time, "alpha_t", 1.0 - 2.0 / 6.0),
        (&in_time, "alpha_s", 0.0),
        (&in_time, "alpha_svd", 1.0 / 3.0),
        (&in_time, "alpha_down", 0.0),
        (&in_frequency, "alpha_s", 1.0 - 1.0 / 7.0),
        (&in_frequency, "alpha_t", 0.0),
    ] {
        assert_near(measure(result, key), expected, 0.003);
    }
}

#[test]
fn q_and_the_harmonic_weight_of_a_half_wave_follow_its_fourier_series() {
    let neuron = Neuron {
        base_rate_hz: 0.0,
        ..planar(0.0, 0.0, 1.0)
    };
    let (result, _) = noiseless(
        "[ripple_grid]\nvelocity_hz = [8]\ndensity_cyc_per_oct = [0]",
        &neuron,
    );
    let even_harmonics: f64 = [2.0, 4.0, 6.0f64]
        .iter()
        .map(|n| (4.0 / std::f64::consts::PI / (n * n - 1.0)).powi(2))
        .sum();
    assert_near(
        result.locking[0].0,
        (1.0 + even_harmonics).powf(-0.5),
        0.005,
    );
    assert_near(
        result.locking[0].1,
        (1.0 + even_harmonics).powf(-0.5),
        0.008,
    );
    assert!(
        measure(&result, "best_frequency_hz").is_nan() && measure(&result, "alpha_svd").is_nan()
    );
}

#[test]
fn a_crossover_that_changed_between_sections_takes_the_geometric_mean_and_counts_as_error() {
    let design = design(protocol(&format!(
        "duration_s = 1.25\n[cross_sections]\n{AXES}\n{SECTIONS}"
    )));
    // The two phases lie on either side of 180°, where the other root is the wrong one.
    let turned = |gain: f64, degrees: f64| Neuron {
        transfer: Box::new(move |_, _| Complex::from_polar(gain, degrees.to_radians())),
        base_rate_hz: 2e4,
        burst: 0.0,
    };
    let [spectral, temporal] =
        [turned(2e3, 160.0), turned(8e3, -160.0)].map(|neuron| Experiment::new(&design, &neuron));
    let mut analysis = Analysis::new(design.clone());
    for (index, stimulus) in design.protocol.stimuli.iter().enumerate() {
        if stimulus.name.starts_with("spectral") {
            &spectral
        } else {
            &temporal
        }
        .play(&mut analysis, index, 1.0, &mut random(index));
    }
    let result = UnitResult::new(analysis.unit(0));
    assert!(error(&result.field, &vec![Complex::from(-4e3); 90]) < 0.05);
    let expected = (Complex::from_polar(2.0, 160f64.to_radians())
        - Complex::from_polar(8.0, -160f64.to_radians()))
    .norm()
        / 8.0;
    assert_near(measure(&result, "crossover_error"), expected, 0.12);
    assert!(result.quality.epsilon > expected.powi(2) * 0.8);
}

#[test]
fn epsilon_and_delta_are_the_true_errors_from_periods_trials_or_groups_of_trials() {
    let design = design(protocol(TORCS));
    let experiment = Experiment::new(&design, &Neuron::varied(5));
    let (truth, mut analysis, mut random) =
        (experiment.truth(), Analysis::new(design.clone()), random(1));
    for pass in 1..=40 {
        experiment.play_pass(&mut analysis, &mut random);
        if [1, 4, 40].contains(&pass) {
            let result = UnitResult::new(analysis.unit(0));
            assert_near(
                result.quality.epsilon / error(&truth, &result.field),
                1.0,
                0.2,
            );
            let plane = &design.measured;
            let raster = plane.raster(&plane.lags(3), &plane.octaves(0.0, 5.0, 3));
            let scatter = (raster.strf(&result.field) - raster.strf(&truth))
                .mapv(|value| value * value)
                .mean()
                .unwrap()
                .sqrt();
            assert_near(
                result.quality.delta
                    * super::measures::quality::largest_magnitude(&design, &result.field)
                    / scatter,
                1.0,
                0.12,
            );
        }
    }
}

#[test]
fn a_coarse_density_step_leaves_candidates_until_a_hint_chooses() {
    let grid = "[ripple_grid]\nvelocity_hz = [8, 16]\ndensity_cyc_per_oct = { from = -1.2, to = 1.2, step = 0.4 }";
    let (open, _) = noiseless(
        &format!("[carrier]\noctaves = 6\n{grid}"),
        &planar(0.0, 0.0, 1.0),
    );
    let octaves: Vec<f64> = open
        .best_frequency_candidates_hz()
        .iter()
        .map(|hz| ((hz / 1_500.0).log2() * 100.0).round() / 100.0)
        .collect();
    assert_eq!(octaves, [-2.5, 0.0, 2.5]);
    let (hinted, _) = noiseless(
        &format!("[carrier]\noctaves = 6\n[analysis]\nbest_frequency_hint_hz = 2200\n{grid}"),
        &planar(0.0, 0.0, 1.0),
    );
    assert_near(measure(&hinted, "best_frequency_hz"), 1_500.0, 2.0);
    assert!(hinted.strf.unwrap().frequencies_hz[0] > 600.0);
}

#[test]
fn a_window_too_short_for_its_ripples_is_refused() {
    let short = protocol(
        "duration_s = 0.4\n[analysis]\nskip_ms = 250\n[ripple_grid]\nvelocity_hz = 4\ndensity_cyc_per_oct = 1",
    );
    assert_refused(
        super::estimate::design::Design::new(short.into()),
        &["ripple_4hz_1cpo", "0.150 s is left", "skip_ms"],
    );
}

#[test]
fn a_held_out_combination_is_predicted_but_not_fitted() {
    let held_out = "[[stimulus]]\nname = 'both'\nheld_out = true\ndepth = 0.9\nvelocity_hz = [8, 20]\ndensity_cyc_per_oct = [0.4, -0.6]\nphase_deg = [10, 200]";
    let (result, error) = noiseless(
        &format!("[analysis]\nskip_ms = 250\n{held_out}\n[torcs]\n{AXES}"),
        &planar(-50.0, 30.0, 0.5),
    );
    let prediction = &result.predictions[0].1;
    assert!(
        error < 3e-5
            && prediction.r > 0.999
            && result
                .estimates
                .iter()
                .all(|estimate| estimate.trials == 2.0)
    );
    prediction
        .plain_hz
        .iter()
        .zip(&prediction.measured_hz)
        .skip(13)
        .for_each(|(predicted, measured)| assert_near(*predicted, *measured, 100.0));
}

#[test]
fn intervals_cover_the_truth() {
    let coverages = coverages(200, 5);
    let continuous = || {
        coverages
            .iter()
            .filter(|(key, _)| !["best_velocity_hz", "best_density_cyc_per_oct"].contains(key))
    };
    assert!(
        (0.92..=0.98).contains(&mean(continuous().map(|entry| entry.1))),
        "{coverages:?}"
    );
    // 200 sessions pin one measure to ±5% only. The benchmark runs 1,000, and lists each measure.
    for key in [
        "best_frequency_hz",
        "latency_ms",
        "snr",
        "epsilon",
        "alpha_svd",
        "alpha_d",
        "transfer",
    ] {
        assert!(
            coverages
                .iter()
                .any(|entry| entry.0 == key && entry.1 >= 0.9),
            "{coverages:?}"
        );
    }
}

#[test]
fn the_regularized_estimate_needs_a_third_of_the_data() {
    let design = design(protocol(TORCS));
    let factors = in_parallel(12, |number| model_factors(&design, number)[1]);
    assert!(
        median(factors.iter().copied()) > 3.0 && factors.iter().all(|&factor| factor > 1.5),
        "{factors:?}"
    );
    for (name, least) in [("ferret-torc-clear", 3.0), ("ferret-torc-weak", 1.0)] {
        let Some(curves) = Curves::of_recording(name, 4, &[4]) else {
            continue;
        };
        let plain_with_more = curves
            .plain
            .iter()
            .find(|point| point.0 == 4.0 * least)
            .unwrap();
        assert!(curves.regularized[0].1 < plain_with_more.1, "{name}");
    }
}

#[test]
fn the_regularized_estimate_keeps_a_second_peak_inhibition_and_direction() {
    let main = Lobe {
        octave: 1.5,
        density: 0.7,
        width_octaves: 0.3,
        direction: 0.8,
        decay_s: 0.008,
        velocity_hz: 18.0,
        ..Lobe::random(&mut random(2))
    };
    let second = Lobe {
        octave: 3.7,
        onset_s: 0.03,
        direction: 0.0,
        ..main
    };
    let design = design(protocol(TORCS));
    let experiment = Experiment::new(
        &design,
        &Neuron::of_lobes(vec![(1.0, main), (0.6, second)], 100.0, 30.0),
    );
    let (mut analysis, mut random) = (Analysis::new(design.clone()), random(3));
    (0..4).for_each(|_| experiment.play_pass(&mut analysis, &mut random));
    let (plane, truth, estimate) = (
        &design.measured,
        experiment.truth(),
        neurons::regularized(&analysis),
    );
    let raster = plane.raster(&plane.lags(3), &super::estimate::plane::steps(0.0, 5.0, 50));
    let (true_strf, strf) = (raster.strf(&truth), raster.strf(&estimate));
    for (rows, sign) in [(30..50, 1.0), (0..25, -1.0)] {
        let size = |((row, _), value): ((usize, usize), &f64)| {
            if rows.contains(&row) {
                sign * value
            } else {
                0.0
            }
        };
        let at = index_of_maximum(true_strf.indexed_iter().map(size));
        assert_near(
            strf.as_slice().unwrap()[at] / true_strf.as_slice().unwrap()[at],
            1.0,
            0.3,
        );
    }
    let preference = |values: &[Complex]| {
        let rectangle = plane.rectangle(values).unwrap();
        super::measures::separability::preference(
            &rectangle.quadrant(1.0),
            &rectangle.quadrant(-1.0),
            Complex::norm_sqr,
        )
    };
    assert!(preference(&truth) > 0.5);
    assert_near(preference(&estimate), preference(&truth), 0.12);
}

#[test]
fn the_regularized_estimate_improves_on_every_design() {
    let designs = [
        format!("duration_s = 4.25\n[torcs]\nmethod = 2\n{AXES}"),
        format!("[cross_sections]\n{AXES}\n{SECTIONS}"),
        format!("[phase_averaged]\n{AXES}\nstimuli = 20"),
        format!("duration_s = 0.5\n[ripple_grid]\n{AXES}"),
        "[torcs]\nvelocity_hz = { from = 4, to = 120, step = 4 }\ndensity_cyc_per_oct = { from = -2, to = 2, step = 0.2 }".into(),
    ];
    for rest in designs {
        let design = design(protocol(&rest));
        let ratios = in_parallel(4, |number| {
            let (neuron, mut analysis) = (
                Neuron {
                    base_rate_hz: 200.0,
                    ..Neuron::varied(number)
                },
                Analysis::new(design.clone()),
            );
            Experiment::new(&design, &neuron).play_pass(&mut analysis, &mut random(number));
            let truth: Vec<Complex> = design
                .measured
                .points
                .iter()
                .map(|at| (neuron.transfer)(at.velocity_hz, at.density_cyc_per_oct))
                .collect();
            error(&neurons::regularized(&analysis), &truth) / error(&plain(&analysis), &truth)
        });
        assert!(mean(ratios.iter().copied()) < 0.6, "{ratios:?} for {rest}");
    }
}

#[test]
fn stopping_tells_fields_from_none() {
    let easiest = StopRule {
        snr: Some(0.1),
        no_field: true,
        unit: None,
    };
    let silent = first_verdicts(100, &easiest, neuron_without_field);
    let count = |wanted: Verdict| silent.iter().filter(|it| it.0 == wanted).count();
    assert!(
        count(Verdict::Converged) <= 1 && count(Verdict::NoField) >= 80,
        "{silent:?}"
    );
    let tuned = first_verdicts(
        4,
        &StopRule {
            snr: Some(1.0),
            ..easiest
        },
        Neuron::varied,
    );
    assert!(
        tuned.iter().all(|it| it.0 == Verdict::Converged),
        "{tuned:?}"
    );
    // SNR 0.5 after 45 trials of 3 s reaches 2 after 180.
    assert_eq!(
        seconds_to_target(&protocol(TORCS), 45, 0.5, 2.0),
        Some(135.0 * 3.0)
    );
}

#[test]
fn a_lost_unit_and_a_changed_field_are_noticed_and_dated() {
    let design = design(protocol(TORCS));
    let tuned_to = |octave: f64| {
        Experiment::new(
            &design,
            &Neuron::of_lobes(
                vec![(
                    1.0,
                    Lobe {
                        octave,
                        ..Lobe::random(&mut random(5))
                    },
                )],
                200.0,
                30.0,
            ),
        )
    };
    let (before, moved) = (tuned_to(2.0), tuned_to(3.3));
    for (after, gain, expected) in [
        (&before, 1.0, None),
        (&before, 0.02, Some(ChangeKind::Lost)),
        (&before, 2.6, Some(ChangeKind::RateRose)),
        (&moved, 1.0, Some(ChangeKind::FieldChanged)),
    ] {
        let (mut analysis, mut random) = (Analysis::new(design.clone()), random(6));
        (0..4).for_each(|_| before.play_pass(&mut analysis, &mut random));
        (0..30).for_each(|stimulus| after.play(&mut analysis, stimulus, gain, &mut random));
        let changes = analysis.changes(0);
        assert_eq!(changes.first().map(|change| change.kind), expected);
        assert!(
            changes
                .iter()
                .all(|change| (100..=121).contains(&change.from_trial)),
            "{changes:?}"
        );
    }
}

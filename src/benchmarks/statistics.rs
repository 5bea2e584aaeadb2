//! Whether stops and intervals keep their stated error rates. The tests run smaller versions.

use super::{in_parallel, report};
use crate::analysis::Analysis;
use crate::analysis::measures::quality::Quality;
use crate::analysis::measures::{Context, Measure, Spread};
use crate::analysis::unit::{UnitResult, half_width};
use crate::analysis::watch::stopping;
use crate::analysis::watch::stopping::Verdict;
use crate::base::math::{mean, median};
use crate::base::random::{Purpose, Random};
use crate::base::text::number;
use crate::config::protocol::StopRule;
use crate::models::neurons::{Experiment, Lobe, Neuron, design};
use crate::models::{TORCS, protocol};

const PASSES: usize = 20;

/// Each neuron's first verdict other than `Continue`, with its pass. Its gain wanders from trial to trial.
pub fn first_verdicts(
    count: usize,
    rule: &StopRule,
    neuron: impl Fn(usize) -> Neuron + Sync,
) -> Vec<(Verdict, usize, usize)> {
    let design = design(protocol(&format!("repetitions = {PASSES}\n{TORCS}")));
    in_parallel(count, |number| {
        let (experiment, mut analysis) = (
            Experiment::new(&design, &neuron(number)),
            Analysis::new(design.clone()),
        );
        let (mut random, mut wander, mut verdict, mut pass) = (
            Random::new(number as u64, Purpose::Simulation, 7),
            0.0,
            Verdict::Continue,
            0,
        );
        while verdict == Verdict::Continue && pass < PASSES {
            for stimulus in 0..design.roles.len() {
                wander = 0.8 * wander + 0.12 * random.normal();
                experiment.play(&mut analysis, stimulus, f64::exp(wander), &mut random);
            }
            pass += 1;
            verdict = stopping::verdict(rule, &design, &analysis.averages(0), pass);
        }
        (verdict, pass, analysis.changes(0).len())
    })
}

/// Rates from 0.5 to 50 spikes/s; every other one bursts.
pub fn neuron_without_field(number: usize) -> Neuron {
    let mut random = Random::new(number as u64, Purpose::Simulation, 8);
    Neuron::without_field(
        0.5 * 100f64.powf(random.uniform()),
        (number % 2) as f64 * random.between(0.3, 0.8),
    )
}

pub fn stopping() {
    let share = |verdicts: &[(Verdict, usize, usize)], wanted: Verdict| {
        mean(verdicts.iter().map(|it| 100.0 * f64::from(it.0 == wanted)))
    };
    let passes = |verdicts: &[(Verdict, usize, usize)]| {
        number(median(verdicts.iter().map(|it| it.1 as f64)))
    };
    let easiest = first_verdicts(
        1_000,
        &StopRule {
            snr: Some(0.1),
            no_field: false,
            unit: None,
        },
        neuron_without_field,
    );
    report(
        "% of 1,000 neurons with no field that stop as converged, at the lowest target allowed",
        share(&easiest, Verdict::Converged),
        ..=1.0,
    );
    tell!(
        "  {}% of them raised a change warning in {PASSES} passes",
        number(mean(easiest.iter().map(|it| 100.0 * f64::from(it.2 > 0))))
    );
    let rule = StopRule {
        snr: Some(1.0),
        no_field: true,
        unit: None,
    };
    let (silent, tuned) = (
        first_verdicts(200, &rule, neuron_without_field),
        first_verdicts(200, &rule, Neuron::varied),
    );
    tell!(
        "with snr = 1 and no_field: {}% of neurons with no field stop as such, at a median of {} passes",
        number(share(&silent, Verdict::NoField)),
        passes(&silent)
    );
    let [converged, dismissed] =
        [Verdict::Converged, Verdict::NoField].map(|verdict| number(share(&tuned, verdict)));
    tell!(
        "  of tuned neurons {converged}% converge and {dismissed}% are dismissed, at a median of {} passes",
        passes(&tuned)
    );
}

/// For each measure of the STRF and for T itself: the share of sessions whose interval holds the truth.
pub fn coverages(sessions: usize, passes: usize) -> Vec<(&'static str, f64)> {
    let design = design(protocol(
        "[torcs]\nvelocity_hz = { from = 8, to = 48, step = 8 }\ndensity_cyc_per_oct = { from = -1, to = 1, step = 0.2 }",
    ));
    let first = Lobe {
        octave: 2.0,
        direction: -0.4,
        ..Lobe::random(&mut Random::new(3, Purpose::Simulation, 0))
    };
    let second = Lobe {
        octave: 2.7,
        onset_s: first.onset_s + 0.02,
        direction: 0.5,
        ..first
    };
    // Inseparable, so that no true value lies on the bound of its range.
    let experiment = Experiment::new(
        &design,
        &Neuron::of_lobes(vec![(1.0, first), (-0.6, second)], 90.0, 40.0),
    );
    let truth = experiment.truth();
    let outcomes = in_parallel(sessions, |session| {
        let (mut analysis, mut random) = (
            Analysis::new(design.clone()),
            Random::new(session as u64, Purpose::Simulation, 9),
        );
        (0..passes).for_each(|_| experiment.play_pass(&mut analysis, &mut random));
        let result = UnitResult::new(analysis.unit(0));
        let holds =
            |(estimate, truth): (
                &crate::analysis::estimate::averages::Estimate,
                &crate::base::math::Complex,
            )| { f64::from((estimate.value - truth).re.abs() <= half_width(estimate)) };
        let noise: f64 = result
            .estimates
            .iter()
            .map(|estimate| estimate.variance)
            .sum();
        (
            result.refine(),
            mean(result.estimates.iter().zip(&truth).map(holds)),
            noise,
            result.data.averages.clone(),
        )
    });
    let averages = &outcomes[0].3;
    let snr = crate::analysis::estimate::plane::power(&truth)
        / mean(outcomes.iter().map(|outcome| outcome.2));
    // δ and split-half r describe one data set, and have no value for the neuron itself.
    let quality = Quality {
        snr,
        epsilon: 1.0 / (1.0 + snr),
        delta: f64::NAN,
        split_half_r: f64::NAN,
    };
    let measures = Context {
        design: &design,
        averages,
        hint: None,
        predictors: &[],
    }
    .measures(&averages.means_with(&design, &truth), quality);
    let coverage = |index: usize| {
        mean(outcomes.iter().map(|outcome| {
            f64::from(
                outcome
                    .0
                    .interval(&measures[index])
                    .is_some_and(|interval| covers(interval, &measures[index])),
            )
        }))
    };
    let known = measures
        .iter()
        .enumerate()
        .filter(|(_, measure)| measure.value.is_finite());
    known
        .map(|(index, measure)| (measure.key, coverage(index)))
        .chain([("transfer", mean(outcomes.iter().map(|outcome| outcome.1)))])
        .collect()
}

/// An interval on a circle is not wrapped, so [−110°, −70°] holds a φ of 80°.
fn covers([low, high]: [f64; 2], truth: &Measure) -> bool {
    match truth.spread {
        Spread::Circular(period) => (truth.value - low).rem_euclid(period) <= high - low,
        _ => (low..=high).contains(&truth.value),
    }
}

pub fn coverage() {
    for passes in [5, 1] {
        let mut coverages = coverages(1_000, passes);
        // An interval of grid values covers more than it claims.
        coverages
            .retain(|(key, _)| !["best_velocity_hz", "best_density_cyc_per_oct"].contains(key));
        report(
            &format!("1,000 sessions of {passes} passes, % covered over all measures"),
            100.0 * mean(coverages.iter().map(|it| it.1)),
            92.0..=98.0,
        );
        coverages
            .iter()
            .for_each(|(key, share)| report(&format!("  {key}"), 100.0 * share, 92.0..=98.0));
    }
}

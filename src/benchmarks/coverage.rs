//! How often the 95% intervals hold the truth. The tests run a smaller version.

use super::{in_parallel, report};
use crate::analysis::Analysis;
use crate::analysis::estimate::plane::power;
use crate::analysis::measures::quality::Quality;
use crate::analysis::measures::{Context, Measure, Spread};
use crate::analysis::unit::{Refinement, UnitResult, half_width};
use crate::base::math::{Complex, mean};
use crate::base::random::{Purpose, Random};
use crate::base::text::number;
use crate::models::experiment::{Experiment, design};
use crate::models::neurons::{Lobe, Neuron};
use crate::models::protocol;
use std::ops::RangeInclusive;

const SMALL_TORCS: &str = "[torcs]
velocity_hz = { from = 8, to = 48, step = 8 }
density_cyc_per_oct = { from = -1, to = 1, step = 0.2 }";
/// An interval of grid values covers more than it claims.
const GRID_VALUED: [&str; 2] = ["best_velocity_hz", "best_density_cyc_per_oct"];
const TARGET_PERCENT: RangeInclusive<f64> = 92.0..=98.0;

#[derive(Debug)]
pub struct Coverage {
    pub key: &'static str,
    /// Of the intervals, those that hold the truth.
    pub share: f64,
    /// The same with each interval shrunk halfway to its estimate: what a test must refuse.
    pub share_if_halved: f64,
    /// How many there were.
    pub intervals: usize,
}

/// For each continuous measure of the STRF, and for T itself as `transfer`.
pub fn coverages(sessions: usize, passes: usize) -> Vec<Coverage> {
    let experiment = Experiment::new(&design(protocol(SMALL_TORCS)), &inseparable_neuron());
    let truth = experiment.truth();
    let sessions = in_parallel(sessions, |number| {
        let mut random = Random::new(number as u64, Purpose::Simulation, 9);
        Session::of(&experiment.session(passes, &mut random))
    });
    let mut coverages = Vec::new();
    for measure in true_measures(&sessions, &truth) {
        if measure.value.is_finite() && !GRID_VALUED.contains(&measure.key) {
            let share = |width| {
                mean(
                    sessions
                        .iter()
                        .map(|one| f64::from(one.covers(&measure, width))),
                )
            };
            coverages.push(Coverage {
                key: measure.key,
                share: share(1.0),
                share_if_halved: share(0.5),
                intervals: sessions.len(),
            });
        }
    }
    let share = |width| mean(sessions.iter().map(|one| one.points_covered(&truth, width)));
    coverages.push(Coverage {
        key: "transfer",
        share: share(1.0),
        share_if_halved: share(0.5),
        intervals: sessions.len() * truth.len(),
    });
    coverages
}

/// Inseparable, so that no true value lies on the bound of its range.
fn inseparable_neuron() -> Neuron {
    let first = Lobe {
        octave: 2.0,
        direction: -0.4,
        ..Lobe::random(&mut Random::new(3, Purpose::Simulation, 0))
    };
    let second = Lobe {
        weight: -0.6,
        octave: 2.7,
        onset_s: first.onset_s + 0.02,
        direction: 0.5,
        ..first
    };
    Neuron::of_lobes(vec![first, second], 90.0, 40.0)
}

/// The measures of the true transfer function, with the sessions' mean noise.
fn true_measures(sessions: &[Session], truth: &[Complex]) -> Vec<Measure> {
    let snr = power(truth) / mean(sessions.iter().map(Session::noise_power));
    // δ and split-half r describe one data set, and have no value for the neuron itself.
    let quality = Quality {
        snr,
        epsilon: 1.0 / (1.0 + snr),
        delta: f64::NAN,
        split_half_r: f64::NAN,
    };
    let data = &sessions[0].result.data;
    let context = Context {
        design: &data.design,
        averages: &data.averages,
        hint: None,
        area: None,
        predictors: &[],
    };
    context.measures(&data.averages.means_with(&data.design, truth), quality)
}

struct Session {
    result: UnitResult,
    refinement: Refinement,
}

impl Session {
    fn of(analysis: &Analysis) -> Self {
        let mut result = UnitResult::new(analysis.unit(0));
        let refinement = result.refine();
        assert!(refinement.regularized.is_some(), "no regularized estimate");
        // A thousand sessions are kept, and their spikes are no longer needed.
        result.data.recent.clear();
        Self { result, refinement }
    }

    fn noise_power(&self) -> f64 {
        let estimates = &self.result.estimates;
        estimates.iter().map(|estimate| estimate.variance).sum()
    }

    /// Whether the measure's interval, scaled by `width` about its estimate, holds the truth.
    fn covers(&self, truth: &Measure, width: f64) -> bool {
        let Some(interval) = self.refinement.interval(truth) else {
            return false;
        };
        let estimate = self.result.value(truth.group, truth.key);
        let [low, high] = interval.map(|end| estimate + width * (end - estimate));
        match truth.spread {
            // An interval on a circle is not wrapped, so [−110°, −70°] holds a φ of 80°.
            Spread::Circular(period) => (truth.value - low).rem_euclid(period) <= high - low,
            _ => (low..=high).contains(&truth.value),
        }
    }

    /// The share of points whose interval, scaled by `width`, holds the real part of the truth.
    fn points_covered(&self, truth: &[Complex], width: f64) -> f64 {
        let mut covered = 0.0;
        for (estimate, truth) in self.result.estimates.iter().zip(truth) {
            let error = (estimate.value - truth).re.abs();
            covered += f64::from(error <= width * half_width(estimate));
        }
        covered / truth.len() as f64
    }
}

pub fn run() {
    for passes in [5, 1] {
        let coverages = coverages(1_000, passes);
        let what = format!(
            "1,000 sessions of {passes} passes, % covered over all {} measures",
            coverages.len()
        );
        let overall = mean(coverages.iter().map(|coverage| coverage.share));
        report(&what, 100.0 * overall, TARGET_PERCENT);
        for coverage in &coverages {
            let what = format!(
                "  {} ({} intervals; {} if half as wide)",
                coverage.key,
                coverage.intervals,
                number(100.0 * coverage.share_if_halved)
            );
            report(&what, 100.0 * coverage.share, TARGET_PERCENT);
        }
    }
}

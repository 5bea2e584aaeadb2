//! Whether to stop after a pass, and how long the target will take.

use crate::analysis::estimate::averages::Averages;
use crate::analysis::estimate::design::Design;
use crate::analysis::measures::quality;
use crate::analysis::measures::quality::EPSILON_LIMIT;
use crate::config::protocol::{Protocol, StopRule};
use statrs::distribution::{ContinuousCDF, FisherSnedecor};

/// The chance, over all passes together, of each kind of wrong stop.
const ERROR_RATE: f64 = 0.005;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Verdict {
    Converged,
    NoField,
    Continue,
}

/// `pass` counts from 1. Pass k may spend 1/(k(k + 1)) of the error rate, which sums to all of it.
pub fn verdict(rule: &StopRule, design: &Design, averages: &Averages, pass: usize) -> Verdict {
    if !averages.is_complete(design) || !averages.has_errors(design) {
        return Verdict::Continue;
    }
    let estimates = averages.estimates(design);
    let sum = |of: &dyn Fn(&crate::analysis::estimate::averages::Estimate) -> f64| {
        estimates.iter().map(of).sum::<f64>()
    };
    let (power, noise) = (
        sum(&|estimate| estimate.value.norm_sqr()),
        sum(&|estimate| estimate.variance),
    );
    if power == 0.0 {
        return if rule.no_field {
            Verdict::NoField
        } else {
            Verdict::Continue
        };
    }
    // Without a field, power over noise follows an F distribution. Unequal variances thin out the
    // degrees of freedom (Satterthwaite).
    let evenness =
        noise * noise / sum(&|estimate| estimate.variance.powi(2)) / estimates.len() as f64;
    let freedom = (
        2.0 * estimates.len() as f64 * evenness,
        sum(&|estimate| estimate.degrees_of_freedom) * evenness,
    );
    let Ok(chance) = FisherSnedecor::new(freedom.0, freedom.1) else {
        return Verdict::Continue;
    };
    let allowed = ERROR_RATE / (pass * (pass + 1)) as f64;
    if rule
        .snr
        .is_some_and(|target| quality::snr(design, averages) >= target)
        && chance.sf(power / noise) < allowed
    {
        return Verdict::Converged;
    }
    // The weakest field that would still become reliable by the last pass has this SNR now.
    let weakest = (1.0 / EPSILON_LIMIT - 1.0) * pass as f64 / design.protocol.repetitions as f64;
    if rule.no_field && chance.cdf(power / noise / (1.0 + weakest)) < ERROR_RATE {
        return Verdict::NoField;
    }
    Verdict::Continue
}

/// The recording time still needed to reach `target`: SNR grows in proportion to the trials used.
pub fn seconds_to_target(protocol: &Protocol, trials: usize, snr: f64, target: f64) -> Option<f64> {
    let passes = trials as f64 / protocol.stimuli.len() as f64;
    // The rule is applied between passes only.
    let needed = (passes * target / snr).max(passes).ceil();
    (snr > 0.0).then(|| (needed - passes) * protocol.pass_s())
}

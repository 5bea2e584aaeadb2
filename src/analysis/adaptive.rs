//! Adaptive choice: a pass that spends its trials where the regularized estimate gains most.

use super::design::Design;
use super::plane::power;
use super::regularized::{self, Fit};
use super::sample::Sample;
use crate::math::index_of_maximum;

#[derive(Debug, Clone, Copy)]
pub struct Choice {
    pub stimulus: usize,
    /// The expected fall in squared error, as a share of the estimate's power, summed over units.
    pub expected_gain: f64,
}

/// As many trials as a plain pass has. Stimuli that hold the same ripples, such as an
/// inverse-repeat pair, are chosen together; tones and test sounds are played once each.
/// `None` if no unit gives anything to go by.
pub fn plan_pass(design: &Design, samples: &[Sample]) -> Option<Vec<Choice>> {
    let fits: Vec<Fit> = samples
        .iter()
        .filter_map(|sample| regularized::fit(&design.measured, &sample.estimates(design)))
        .collect();
    if fits.is_empty() {
        return None;
    }
    let (mut choices, mut groups) = (Vec::new(), Vec::<(&[usize], Vec<usize>)>::new());
    for (stimulus, &stratum) in design.stratum_of.iter().enumerate() {
        let cells = &design.strata[stratum].cells[..];
        match groups.iter_mut().find(|group| group.0 == cells) {
            _ if cells.is_empty() => choices.push(Choice { stimulus, expected_gain: 0.0 }),
            Some(group) => group.1.push(stimulus),
            None => groups.push((cells, vec![stimulus])),
        }
    }
    let powers: Vec<f64> = fits.iter().map(|fit| power(&fit.values).max(f64::MIN_POSITIVE)).collect();
    let gain = |cells: &[usize], trials: usize| {
        let of_unit = |fit: &Fit| {
            cells
                .iter()
                .map(|&cell| fit.prospects[design.point_of_cell[cell]].gain(trials as f64))
                .sum::<f64>()
        };
        fits.iter().zip(&powers).map(|(fit, power)| of_unit(fit) / power).sum::<f64>()
    };
    let mut added = vec![0; groups.len()];
    while choices.len() < design.roles.len() {
        let per_trial = |((cells, stimuli), &added): (&(&[usize], Vec<usize>), &usize)| {
            let fits_in = choices.len() + stimuli.len() <= design.roles.len();
            if fits_in {
                (gain(cells, added + stimuli.len()) - gain(cells, added)) / stimuli.len() as f64
            } else {
                f64::NEG_INFINITY
            }
        };
        let gains: Vec<f64> = groups.iter().zip(&added).map(per_trial).collect();
        let best = index_of_maximum(gains.iter().copied());
        if !gains[best].is_finite() {
            return None;
        }
        choices
            .extend(groups[best].1.iter().map(|&stimulus| Choice { stimulus, expected_gain: gains[best] }));
        added[best] += groups[best].1.len();
    }
    Some(choices)
}

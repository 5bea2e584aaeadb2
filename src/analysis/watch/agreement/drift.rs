//! A latency that changes steadily, as when spikes and onsets are on two clocks.
//!
//! A drift D over the session makes a trial at the position u, from −1/2 to 1/2, late by D·u. The
//! drift that is found gives the trials the best agreement once it is undone:
//!
//! ```text
//! S(D) = Σ over cells |Σ over its n trials z·exp(j2πf·D·u)|² / n
//! ```

use super::{Agreement, Response, product};
use crate::base::math::{Complex, index_of_maximum, turn, variance};

/// To either side, in steps that turn the fastest component by a quarter of a cycle in all.
const STEPS: i32 = 48;
const STEP_CYCLES: f64 = 0.25;
const FINE_STEPS: i32 = 8;
/// A neuron's own latency may change by less. With fast ripples a step is less, and counts.
const LEAST_DRIFT_S: f64 = 0.004;
/// Of the gain in S. It is half of the drift's own z, since S is quadratic in it.
const GAIN_Z: f64 = 2.25;
/// Two crystals differ by less. Most of the drifts that are tried lie beyond, and noise fits one of
/// those far more often, so they need more evidence.
const CRYSTAL_PPM: f64 = 500.0;
const GAIN_Z_BEYOND: f64 = 3.5;
/// Of S itself: without a field, some drift always fits the noise a little better.
const FIELD_Z: f64 = 6.0;
const TOLERATED_S: f64 = 0.002;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Drift {
    /// From the first trial to the last. Positive if spikes come later and later.
    pub total_s: f64,
    pub ppm: f64,
    /// Up to this one, the drift is small.
    pub last_good_trial: usize,
}

struct Value {
    trial: usize,
    cell: usize,
    /// By which undoing a drift of one second turns it.
    cycles_per_s: f64,
    value: Complex,
}

struct Cells {
    values: Vec<Value>,
    counts: Vec<f64>,
}

pub(super) fn find(agreement: &Agreement, responses: &[Response]) -> Option<Drift> {
    let first_s = responses.first()?.played.onset_s;
    let span_s = responses.last()?.played.onset_s - first_s;
    let cells = Cells::new(agreement, responses, first_s, span_s)?;
    let step_s = STEP_CYCLES / agreement.frequencies_hz.last()?;
    let rough_s = cells.best_drift_s(0.0, step_s, STEPS);
    let total_s = cells.best_drift_s(rough_s, step_s / f64::from(FINE_STEPS), FINE_STEPS);
    if total_s.abs() < LEAST_DRIFT_S.min(step_s) {
        return None;
    }
    let undone = cells.shares(total_s, responses.len());
    let as_timed = cells.shares(0.0, responses.len());
    let gains: Vec<f64> = undone
        .iter()
        .zip(&as_timed)
        .map(|(new, old)| new - old)
        .collect();
    // Each pair of trials is in the shares of both, so a trial moves the sum by twice its share.
    let z = |shares: &[f64]| {
        shares.iter().sum::<f64>() / (variance(shares) * shares.len() as f64).sqrt()
    };
    let ppm = 1e6 * total_s / span_s;
    let least_z = if ppm.abs() < CRYSTAL_PPM {
        GAIN_Z
    } else {
        GAIN_Z_BEYOND
    };
    let is_certain = z(&gains) / 2.0 > least_z && z(&undone) > FIELD_Z;
    let good_s = span_s * TOLERATED_S.min(step_s / 2.0) / total_s.abs();
    let last_good = responses
        .iter()
        .rfind(|it| it.played.onset_s - first_s <= good_s)?;
    is_certain.then_some(Drift {
        total_s,
        ppm,
        last_good_trial: last_good.played.number,
    })
}

impl Cells {
    /// `None` if no cell has two trials.
    fn new(
        agreement: &Agreement,
        responses: &[Response],
        first_s: f64,
        span_s: f64,
    ) -> Option<Self> {
        let mut counts = vec![0.0; agreement.cells];
        let mut values = Vec::new();
        for (trial, response) in responses.iter().enumerate() {
            let position = (response.played.onset_s - first_s) / span_s - 0.5;
            let terms = agreement.values(response, response.played.stimulus);
            for (term, value) in terms.filter(|(term, _)| term.frequency > 0) {
                counts[term.cell] += 1.0;
                values.push(Value {
                    trial,
                    cell: term.cell,
                    cycles_per_s: agreement.frequencies_hz[term.frequency] * position,
                    value,
                });
            }
        }
        values.retain(|it| counts[it.cell] > 1.0);
        (span_s > 0.0 && !values.is_empty()).then_some(Self { values, counts })
    }

    fn undone(&self, drift_s: f64) -> Vec<Complex> {
        self.values
            .iter()
            .map(|it| it.value * turn(it.cycles_per_s * drift_s))
            .collect()
    }

    fn sums(&self, undone: &[Complex]) -> Vec<Complex> {
        let mut sums = vec![Complex::ZERO; self.counts.len()];
        for (it, value) in self.values.iter().zip(undone) {
            sums[it.cell] += value;
        }
        sums
    }

    fn best_drift_s(&self, centre_s: f64, step_s: f64, steps: i32) -> f64 {
        let first_s = centre_s - f64::from(steps) * step_s;
        let turns = Vec::from_iter(self.values.iter().map(|it| turn(it.cycles_per_s * step_s)));
        let mut undone = self.undone(first_s);
        let scores = (0..=2 * steps).map(|_| {
            let sums = self.sums(&undone);
            undone
                .iter_mut()
                .zip(&turns)
                .for_each(|(value, turn)| *value *= turn);
            sums.iter()
                .zip(&self.counts)
                .map(|(sum, count)| sum.norm_sqr() / count.max(1.0))
                .sum()
        });
        first_s + index_of_maximum(scores) as f64 * step_s
    }

    /// Each trial's part of S, without its agreement with itself.
    fn shares(&self, drift_s: f64, trials: usize) -> Vec<f64> {
        let undone = self.undone(drift_s);
        let sums = self.sums(&undone);
        let mut shares = vec![0.0; trials];
        for (it, &value) in self.values.iter().zip(&undone) {
            shares[it.trial] += product(value, sums[it.cell] - value) / self.counts[it.cell];
        }
        shares
    }
}

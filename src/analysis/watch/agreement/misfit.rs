//! Stimuli that stop fitting their onsets, from some trial on.

use super::{Agreement, Response, product};
use crate::base::math::Complex;

/// How many onsets may be missing, or too many if negative.
const SLIPS: [isize; 6] = [1, -1, 2, -2, 3, -3];
const SLIP_Z: f64 = 4.5;
/// On each side of a loss of agreement.
const FEWEST_TRIALS: usize = 15;
const LOSS_T: f64 = 5.0;
/// The most that may be left of the agreement.
const LEFT_SHARE: f64 = 0.2;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Misfit {
    pub from_trial: usize,
    /// From then on, each response fits the stimulus so many trials later, if it fits any.
    pub slip: Option<isize>,
}

/// Gives the trials their neighbours' stimuli one by one, from the last backward, and follows what
/// that does to the agreement. No change in a neuron can make it rise.
pub(super) fn of_slipped_labels(agreement: &Agreement, responses: &[Response]) -> Option<Misfit> {
    let mut as_labelled = vec![Complex::ZERO; agreement.cells];
    for response in responses {
        add(
            agreement,
            &mut as_labelled,
            response,
            response.played.stimulus,
            1.0,
        );
    }
    let mut best = None;
    let mut best_gain = 0.0;
    for slip in SLIPS {
        let mut sums = as_labelled.clone();
        let (mut gain, mut squares) = (0.0, 0.0);
        for response in responses.iter().rev() {
            let number = response.played.number.saturating_add_signed(slip);
            let Ok(neighbour) = agreement
                .played
                .binary_search_by_key(&number, |it| it.number)
            else {
                continue;
            };
            let (old, new) = (
                response.played.stimulus,
                agreement.played[neighbour].stimulus,
            );
            add(agreement, &mut sums, response, old, -1.0);
            let change =
                fit(agreement, &sums, response, new) - fit(agreement, &sums, response, old);
            add(agreement, &mut sums, response, new, 1.0);
            gain += change;
            squares += change * change;
            if gain > best_gain && gain > SLIP_Z * squares.sqrt() {
                best_gain = gain;
                best = Some(Misfit {
                    from_trial: response.played.number,
                    slip: Some(slip),
                });
            }
        }
    }
    best
}

/// Holds each trial against those before it, and looks for a step down to nearly nothing.
pub(super) fn of_lost_agreement(agreement: &Agreement, responses: &[Response]) -> Option<Misfit> {
    let mut sums = vec![Complex::ZERO; agreement.cells];
    let mut scores = Vec::new();
    for response in responses {
        let stimulus = response.played.stimulus;
        let power: f64 = agreement
            .values(response, stimulus)
            .map(|(term, _)| sums[term.cell].norm_sqr())
            .sum();
        if power > 0.0 {
            scores.push((
                response.played.number,
                fit(agreement, &sums, response, stimulus) / power.sqrt(),
            ));
        }
        add(agreement, &mut sums, response, stimulus, 1.0);
    }
    let mut before = Moments::default();
    let mut after = Moments::default();
    scores.iter().for_each(|&(_, score)| after.add(score, 1.0));
    let mut best = None;
    let mut best_t = LOSS_T;
    for &(number, score) in &scores {
        if before.count.min(after.count) >= FEWEST_TRIALS as f64 {
            // A few trials may well lack the rare high scores, and so understate their own scatter.
            let variance = before.variance().max(after.variance());
            let t = (before.mean() - after.mean())
                / (variance / before.count + variance / after.count).sqrt();
            if t > best_t && after.mean().abs() < LEFT_SHARE * before.mean() {
                best_t = t;
                best = Some(Misfit {
                    from_trial: number,
                    slip: None,
                });
            }
        }
        before.add(score, 1.0);
        after.add(score, -1.0);
    }
    best
}

fn add(
    agreement: &Agreement,
    sums: &mut [Complex],
    response: &Response,
    stimulus: usize,
    sign: f64,
) {
    for (term, value) in agreement.values(response, stimulus) {
        sums[term.cell] += sign * value;
    }
}

fn fit(agreement: &Agreement, sums: &[Complex], response: &Response, stimulus: usize) -> f64 {
    agreement
        .values(response, stimulus)
        .map(|(term, value)| product(value, sums[term.cell]))
        .sum()
}

#[derive(Default)]
struct Moments {
    count: f64,
    sum: f64,
    squares: f64,
}

impl Moments {
    fn add(&mut self, value: f64, sign: f64) {
        self.count += sign;
        self.sum += sign * value;
        self.squares += sign * value * value;
    }

    fn mean(&self) -> f64 {
        self.sum / self.count
    }

    fn variance(&self) -> f64 {
        (self.squares - self.sum * self.mean()) / (self.count - 1.0)
    }
}

//! Explains sync edges that are our pulses, and yet do not fit the clock.

use super::Timing;
use super::device::MAX_DRIFT;
use super::pairing::{self, CLEAR_EVIDENCE, Search, SeenEdge, SentPulse};
use std::collections::VecDeque;
use std::ops::Range;

pub const EDGES_EXAMINED: usize = 10;
const PULSES_SEARCHED: usize = 24;
/// With so wide a search, fewer pairs could agree by chance.
const LEAST_PAIRS: usize = 6;
const SLOPES: Range<f64> = 0.1..10.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Misfit {
    /// The edges are the pulses' ends.
    Inverted,
    /// Seconds on the device's clock for each on the sound card's.
    Rate(f64),
}

pub fn explain(sent: &[SentPulse], edges: &VecDeque<SeenEdge>, timing: &Timing) -> Option<Misfit> {
    if edges.len() < LEAST_PAIRS {
        return None;
    }
    let search = Search {
        sent,
        first: sent.len().saturating_sub(PULSES_SEARCHED),
        slopes: SLOPES,
        // Wide enough for the ends of pulses of any width.
        tolerance_s: timing.tolerance_s + timing.pulse_s / 2.0,
    };
    let pairs = search.best_pairs(edges);
    if pairs.len() < LEAST_PAIRS || pairs.len() * 10 < edges.len() * 7 {
        return None;
    }
    let is_inverted = pairing::evidence_for_starts(&pairs, sent)
        .is_some_and(|evidence| evidence < -CLEAR_EVIDENCE);
    let fit = if is_inverted {
        pairing::fit_ends(&pairs, sent)
    } else {
        pairing::fit_starts(&pairs, sent)
    };
    if fit.rms_s > timing.tolerance_s / 2.0 {
        None
    } else if is_inverted {
        Some(Misfit::Inverted)
    } else {
        ((fit.line.slope - 1.0).abs() >= MAX_DRIFT).then(|| Misfit::Rate(1.0 / fit.line.slope))
    }
}

//! Pairs the sync edges that were seen with the pulses that were sent, with no clock to go by.
//!
//! Any two edges, taken for any two pulses, give a line from device time to audio time. The line
//! that pairs up most edges wins.
//!
//! Behind an inverting card, a comparator fires when a pulse ends. Pulses differ in width, so their
//! ends lie on no line with their starts. For n pairs, with S the squared residuals of a line
//! through the starts or the ends, the log likelihood ratio under Gaussian jitter is
//!
//! ```text
//! evidence for the starts = (n − 2)/2 · ln(S_ends / S_starts)
//! ```

use super::Knot;
use crate::base::math::{Line, fit_line, mean};
use crate::base::units::{AudioSeconds, DeviceSeconds, HostSeconds};
use std::collections::VecDeque;
use std::ops::Range;

/// Odds of 3,000 to 1.
pub const CLEAR_EVIDENCE: f64 = 8.0;
/// No fit counts as closer than this, or a chance of exactness would be endless evidence.
const LEAST_RESIDUAL_S: f64 = 2e-6;

#[derive(Clone, Copy)]
pub struct SentPulse {
    pub start: AudioSeconds,
    /// Sessions of format 1 do not say.
    pub end: Option<AudioSeconds>,
}

#[derive(Clone, Copy)]
pub struct SeenEdge {
    pub time: DeviceSeconds,
    pub arrived: HostSeconds,
}

/// An edge, and the index of the pulse that is taken to have made it.
#[derive(Clone, Copy)]
pub struct Pair {
    pub seen: SeenEdge,
    pub sent: usize,
}

pub struct Search<'a> {
    pub sent: &'a [SentPulse],
    /// Earlier pulses are not paired.
    pub first: usize,
    /// Of audio time against device time.
    pub slopes: Range<f64>,
    pub tolerance_s: f64,
}

/// Audio time against the device time since the first pair.
pub struct Fit {
    pub line: Line,
    pub rms_s: f64,
}

impl Search<'_> {
    /// The pulse that starts within the tolerance of `time`.
    pub fn pulse_near(&self, time: AudioSeconds) -> Option<usize> {
        let index = self
            .sent
            .partition_point(|pulse| pulse.start < time - self.tolerance_s);
        (index >= self.first && self.sent.get(index)?.start <= time + self.tolerance_s)
            .then_some(index)
    }

    /// The most pairs that lie on one line through the newest edge.
    pub fn best_pairs(&self, edges: &VecDeque<SeenEdge>) -> Vec<Pair> {
        let mut best = Vec::new();
        let Some(newest) = edges.back() else {
            return best;
        };
        for last_sent in self.first..self.sent.len() {
            let anchor = Knot {
                device: newest.time,
                audio: self.sent[last_sent].start,
            };
            for earlier in edges {
                for pulse in &self.sent[self.first..last_sent] {
                    let slope = (anchor.audio - pulse.start) / (anchor.device - earlier.time);
                    if self.slopes.contains(&slope) {
                        let pairs = self.pairs_along(anchor, slope, edges);
                        if pairs.len() > best.len() {
                            best = pairs;
                        }
                    }
                }
            }
        }
        best
    }

    fn pairs_along(&self, anchor: Knot, slope: f64, edges: &VecDeque<SeenEdge>) -> Vec<Pair> {
        let mut pairs = Vec::new();
        for &seen in edges {
            if let Some(sent) = self.pulse_near(anchor.audio + slope * (seen.time - anchor.device))
            {
                pairs.push(Pair { seen, sent });
            }
        }
        pairs
    }
}

pub fn fit_starts(pairs: &[Pair], sent: &[SentPulse]) -> Fit {
    fit(pairs, |index| sent[index].start)
}

pub fn fit_ends(pairs: &[Pair], sent: &[SentPulse]) -> Fit {
    fit(pairs, |index| sent[index].end.unwrap_or(sent[index].start))
}

/// Negative if the edges are the pulses' ends; `None` if those are not known.
pub fn evidence_for_starts(pairs: &[Pair], sent: &[SentPulse]) -> Option<f64> {
    if pairs.iter().any(|pair| sent[pair.sent].end.is_none()) {
        return None;
    }
    let starts_s = fit_starts(pairs, sent).rms_s.max(LEAST_RESIDUAL_S);
    let ends_s = fit_ends(pairs, sent).rms_s.max(LEAST_RESIDUAL_S);
    Some((pairs.len() as f64 - 2.0) * (ends_s / starts_s).ln())
}

fn fit(pairs: &[Pair], time_of: impl Fn(usize) -> AudioSeconds) -> Fit {
    let origin = pairs[0].seen.time;
    let points: Vec<(f64, f64)> = pairs
        .iter()
        .map(|pair| (pair.seen.time - origin, time_of(pair.sent).0))
        .collect();
    let line = fit_line(&points);
    let rms_s = mean(points.iter().map(|&(x, y)| (line.at(x) - y).powi(2))).sqrt();
    Fit { line, rms_s }
}

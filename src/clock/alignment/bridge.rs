//! Carries times from one of a recording's streams to another, through a signal that both record.
//!
//! The signal's edges are paired, and time runs straight between the pairs. An irregular signal
//! pairs up in only one way. A periodic wave pairs up as well when it is shifted by whole periods,
//! so the shift is put to the vote of the streams' [`Clues`].

use super::{MAX_DRIFT, PATTERN_PULSES, Pair, pair_by_pattern};
use crate::base::math::{mean, median};
use crate::input::sorting::{Clues, Line};
use std::ops::Range;

const LEAST_EDGES: usize = 8;
/// Barcodes share most of their intervals, and differ only over this many edges.
const BARCODE_EDGES: usize = 24;
/// How far the two streams may disagree on the interval between two edges.
const JITTER_S: f64 = 0.000_5;
const WANDER: f64 = 20e-6;
/// Of a periodic wave's intervals, this share lies within [`SAME_PERIOD`] of the median.
const PERIODIC_SHARE: f64 = 0.8;
const SAME_PERIOD: f64 = 0.01;
/// Streams start up to 0.13 s apart, so a faster wave could be paired wrongly.
const SHORTEST_PERIOD_S: f64 = 0.9;
/// A clue counts if it puts an edge this close to one of the other stream.
const START_TOLERANCE_S: f64 = 0.2;
const SYNCHRONIZED_TOLERANCE_S: f64 = 0.005;
/// Counters that differ by more than this did not start together.
const UNRELATED_COUNTERS_S: f64 = 3.5;
/// A wave is followed across a slip up to this long.
const LONGEST_SLIP_S: f64 = 0.2;
/// How far times are carried before the first pair and after the last.
const REACH_S: f64 = 2.5;

pub struct Side<'a> {
    pub lines: &'a [Line],
    pub clues: Clues,
}

pub struct Bridge {
    /// The name of the line on the side that times are carried from.
    pub line: String,
    /// In rising order; at least two.
    piers: Vec<Pier>,
    /// Seconds of the far clock for each of the near one.
    slope: f64,
}

/// One edge on both clocks.
#[derive(Clone, Copy)]
struct Pier {
    from_s: f64,
    to_s: f64,
}

pub enum Failure {
    NoSharedSignal,
    /// The named line carries a shared wave, but its shift is in doubt.
    Ambiguous(String),
}

/// The same periodic wave on two clocks.
struct Waves<'a> {
    from_s: &'a [f64],
    to_s: &'a [f64],
    slope: f64,
}

impl Bridge {
    pub fn between(from: &Side, to: &Side) -> Result<Self, Failure> {
        let mut best: Option<Self> = None;
        let mut failure = Failure::NoSharedSignal;
        for near in from.lines {
            for far in to.lines {
                let piers = match pair_lines(near, far, from.clues, to.clues) {
                    Ok(piers) => piers,
                    Err(Failure::NoSharedSignal) => continue,
                    Err(ambiguous) => {
                        failure = ambiguous;
                        continue;
                    }
                };
                let bridge = Self::on(piers, &near.name);
                if best.as_ref().is_none_or(|it| bridge.span_s() > it.span_s()) {
                    best = Some(bridge);
                }
            }
        }
        best.ok_or(failure)
    }

    fn on(piers: Vec<Pier>, line: &str) -> Self {
        let mut from_s = 0.0;
        let mut to_s = 0.0;
        for two in piers.windows(2) {
            let near_s = two[1].from_s - two[0].from_s;
            let far_s = two[1].to_s - two[0].to_s;
            if (far_s - near_s).abs() < JITTER_S + MAX_DRIFT * near_s {
                from_s += near_s;
                to_s += far_s;
            }
        }
        Self {
            line: line.to_owned(),
            piers,
            slope: to_s / from_s,
        }
    }

    fn span_s(&self) -> f64 {
        self.piers[self.piers.len() - 1].from_s - self.piers[0].from_s
    }

    pub fn drift_ppm(&self) -> f64 {
        (1.0 / self.slope - 1.0) * 1e6
    }

    /// `None` where the bridge does not reach, or one of the clocks slipped.
    pub fn carry(&self, time_s: f64) -> Option<f64> {
        let next = self.piers.partition_point(|pier| pier.from_s <= time_s);
        let before = self.piers[next.saturating_sub(1)];
        let elapsed_s = time_s - before.from_s;
        let Some(&after) = self.piers.get(next).filter(|_| next > 0) else {
            return (elapsed_s.abs() < REACH_S).then_some(before.to_s + self.slope * elapsed_s);
        };
        let slope = (after.to_s - before.to_s) / (after.from_s - before.from_s);
        self.is_steady(before, after)
            .then_some(before.to_s + slope * elapsed_s)
    }

    /// On the far clock: the stretches in which one of the streams lost samples without a trace.
    pub fn slips(&self) -> Vec<Range<f64>> {
        let steps = self.piers.windows(2);
        let slipped = steps.filter(|two| !self.is_steady(two[0], two[1]));
        slipped.map(|two| two[0].to_s..two[1].to_s).collect()
    }

    fn is_steady(&self, before: Pier, after: Pier) -> bool {
        let near_s = after.from_s - before.from_s;
        let far_s = after.to_s - before.to_s;
        (far_s - self.slope * near_s).abs() < JITTER_S + WANDER * near_s
    }
}

fn pair_lines(near: &Line, far: &Line, from: Clues, to: Clues) -> Result<Vec<Pier>, Failure> {
    let from_s = near.rising_s.as_slice();
    let to_s = far.rising_s.as_slice();
    if from_s.len().min(to_s.len()) < LEAST_EDGES {
        return Err(Failure::NoSharedSignal);
    }
    let piers = match (period_s(from_s), period_s(to_s)) {
        (None, None) => pair_irregular(from_s, to_s),
        (Some(near_s), Some(far_s)) if (far_s / near_s - 1.0).abs() < MAX_DRIFT => {
            let waves = Waves {
                from_s,
                to_s,
                slope: far_s / near_s,
            };
            let first = waves.first_pier(from, to);
            let Some(first) = first.filter(|_| near_s >= SHORTEST_PERIOD_S) else {
                return Err(Failure::Ambiguous(near.name.clone()));
            };
            waves.follow(first)
        }
        _ => Vec::new(),
    };
    if piers.len() < LEAST_EDGES {
        return Err(Failure::NoSharedSignal);
    }
    Ok(piers)
}

/// `None` if the edges are irregular.
fn period_s(edges_s: &[f64]) -> Option<f64> {
    let mut intervals_s: Vec<f64> = edges_s.windows(2).map(|two| two[1] - two[0]).collect();
    let usual_s = median(intervals_s.iter().copied());
    intervals_s.retain(|interval_s| (interval_s / usual_s - 1.0).abs() < SAME_PERIOD);
    let is_periodic = intervals_s.len() as f64 >= PERIODIC_SHARE * (edges_s.len() - 1) as f64;
    is_periodic.then(|| mean(intervals_s))
}

/// Empty unless most edges of the sparser list find their partner.
fn pair_irregular(from_s: &[f64], to_s: &[f64]) -> Vec<Pier> {
    for length in [PATTERN_PULSES, BARCODE_EDGES] {
        let mut pairs = Vec::new();
        for first in pair_by_pattern(from_s, to_s, length, JITTER_S) {
            pairs.extend((0..length).map(|step| Pair {
                from: first.from + step,
                to: first.to + step,
            }));
        }
        pairs.sort();
        pairs.dedup();
        let is_ordered = |two: &[Pair]| two[0].from < two[1].from && two[0].to < two[1].to;
        if 2 * pairs.len() > from_s.len().min(to_s.len()) && pairs.windows(2).all(is_ordered) {
            let pier = |pair: Pair| Pier {
                from_s: from_s[pair.from],
                to_s: to_s[pair.to],
            };
            return pairs.into_iter().map(pier).collect();
        }
    }
    Vec::new()
}

impl Waves<'_> {
    /// The earliest pair of edges, if the clues that fit the wave agree on it, or two of three do.
    fn first_pier(&self, from: Clues, to: Clues) -> Option<Pier> {
        let shared = |near: Option<f64>, far: Option<f64>| {
            Some(Pier {
                from_s: near?,
                to_s: far?,
            })
        };
        let first_s = self.from_s[0];
        let synchronized = shared(
            Some(first_s),
            (to.synchronized_offset_s.zip(from.synchronized_offset_s))
                .map(|(far_s, near_s)| first_s - near_s + far_s),
        );
        let files = shared(from.file_start_s, to.file_start_s);
        let counters = shared(from.acquisition_start_s, to.acquisition_start_s);

        let by_files = files.and_then(|clue| self.pier_by(clue, START_TOLERANCE_S));
        let mut by_counters = counters.and_then(|clue| self.pier_by(clue, START_TOLERANCE_S));
        if let (Some(files), Some(counters)) = (by_files, by_counters)
            && self.distance_s(files, counters) > UNRELATED_COUNTERS_S
            && self.end_together(files)
        {
            by_counters = None;
        }
        let by_recorder = synchronized.and_then(|it| self.pier_by(it, SYNCHRONIZED_TOLERANCE_S));

        let votes: Vec<Pier> = [by_files, by_counters, by_recorder]
            .into_iter()
            .flatten()
            .collect();
        votes.iter().copied().find(|&vote| {
            let agrees = |other: &&Pier| self.distance_s(vote, **other) < START_TOLERANCE_S;
            2 * votes.iter().filter(agrees).count() > votes.len()
        })
    }

    /// The first edge that both streams saw, if `clue` is one instant on both clocks.
    fn pier_by(&self, clue: Pier, tolerance_s: f64) -> Option<Pier> {
        let begun = |from_s: &&f64| self.expected_s(clue, **from_s) > self.to_s[0] - tolerance_s;
        let mut early = self.from_s.iter().filter(begun).take(LEAST_EDGES);
        early.find_map(|&from_s| self.partner(clue, from_s, tolerance_s))
    }

    fn follow(&self, first: Pier) -> Vec<Pier> {
        let mut piers = vec![first];
        let mut last = first;
        for &from_s in self.from_s.iter().filter(|&&it| it > first.from_s) {
            if let Some(pier) = self.partner(last, from_s, LONGEST_SLIP_S)
                && pier.to_s > last.to_s
            {
                piers.push(pier);
                last = pier;
            }
        }
        piers
    }

    fn partner(&self, known: Pier, from_s: f64, tolerance_s: f64) -> Option<Pier> {
        let expected_s = self.expected_s(known, from_s);
        let next = self.to_s.partition_point(|&to_s| to_s < expected_s);
        let around = self.to_s.iter().skip(next.saturating_sub(1)).take(2);
        let error_s = |to_s: &f64| (to_s - expected_s).abs();
        let &to_s = around.min_by(|a, b| error_s(a).total_cmp(&error_s(b)))?;
        (error_s(&to_s) < tolerance_s).then_some(Pier { from_s, to_s })
    }

    fn expected_s(&self, known: Pier, from_s: f64) -> f64 {
        known.to_s + self.slope * (from_s - known.from_s)
    }

    fn distance_s(&self, first: Pier, second: Pier) -> f64 {
        (self.expected_s(first, second.from_s) - second.to_s).abs()
    }

    /// Whether the two streams then also stop within a period or so of one another.
    fn end_together(&self, first: Pier) -> bool {
        let last = Pier {
            from_s: self.from_s[self.from_s.len() - 1],
            to_s: self.to_s[self.to_s.len() - 1],
        };
        self.distance_s(first, last) < 1.5 * (self.to_s[1] - self.to_s[0])
    }
}

//! Finds a session's sync pulses in another recording, which may start at any time.

pub mod bridge;

use super::pairing::SentPulse;
use super::{Knot, PULSE_WIDTH_SPREAD};
use crate::base::math::median;
use crate::base::units::{AudioSeconds, DeviceSeconds};
use crate::input::sorting::Line;

/// Pulses in a row whose intervals identify the first of them.
const PATTERN_PULSES: usize = 5;
const MAX_DRIFT: f64 = 1e-3;
const SAME_OFFSET_S: f64 = 0.05;
/// An edge this soon after the end of a pulse is a bounce.
const BOUNCE_S: f64 = 0.003;

/// The indices of one edge in two lists.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Pair {
    from: usize,
    to: usize,
}

/// The pulses that a session sent.
pub struct Sent {
    /// Each run has a clock of its own.
    pub runs: Vec<Vec<SentPulse>>,
    pub usual_width_s: f64,
    pub tolerance_s: f64,
}

/// What a line has to do with the session's pulses.
pub enum Sighting {
    Nothing,
    /// Its edges are the pulses' ends, and their starts were not recorded.
    OnlyEnds,
    Starts(Starts),
}

pub struct Starts {
    pub edges_s: Vec<f64>,
    pub matched: usize,
    pub is_inverted: bool,
}

/// How well some edges fit the pulses.
#[derive(Default)]
struct Fit {
    matched: usize,
    /// The squared errors of the intervals, if the edges are the pulses' starts, or their ends.
    as_starts: f64,
    as_ends: f64,
}

impl Sent {
    pub fn look_at(&self, line: &Line) -> Sighting {
        let mut sighting = Sighting::Nothing;
        // Of a session that did not log its pulses' ends, only the line's resting level tells.
        let rests_high = rests_high(line);
        for is_inverted in [rests_high, !rests_high] {
            let edges_s = self.without_bounces(if is_inverted {
                &line.falling_s
            } else {
                &line.rising_s
            });
            let fit = self.fit(&edges_s);
            if fit.as_ends < fit.as_starts {
                sighting = Sighting::OnlyEnds;
            } else if fit.matched > 0 {
                return Sighting::Starts(Starts {
                    edges_s,
                    matched: fit.matched,
                    is_inverted,
                });
            }
        }
        sighting
    }

    fn without_bounces(&self, edges_s: &[f64]) -> Vec<f64> {
        let least_s = (1.0 + PULSE_WIDTH_SPREAD) * self.usual_width_s + BOUNCE_S;
        let mut kept_s = edges_s.to_vec();
        kept_s.dedup_by(|next_s, earlier_s| *next_s - *earlier_s < least_s);
        kept_s
    }

    fn fit(&self, edges_s: &[f64]) -> Fit {
        // Wide enough for the ends of pulses of any width.
        let tolerance_s = self.tolerance_s + 2.0 * PULSE_WIDTH_SPREAD * self.usual_width_s;
        let mut fit = Fit::default();
        for pulses in &self.runs {
            let starts_s: Vec<f64> = pulses.iter().map(|pulse| pulse.start.0).collect();
            let pairs = pair_by_pattern(&starts_s, edges_s, PATTERN_PULSES, tolerance_s);
            fit.matched += pairs.len();
            for &Pair { from, to } in &pairs {
                // A pair is the first of a pattern, so the next pulse and edge belong together too.
                let seen_s = edges_s[to + 1] - edges_s[to];
                if let (Some(end), Some(next_end)) = (pulses[from].end, pulses[from + 1].end) {
                    fit.as_starts += (seen_s - (starts_s[from + 1] - starts_s[from])).powi(2);
                    fit.as_ends += (seen_s - (next_end - end)).powi(2);
                }
            }
        }
        fit
    }
}

/// Whether the line's pulses go down, and not up.
fn rests_high(line: &Line) -> bool {
    let usual_wait_s = |from_s: &[f64], to_s: &[f64]| {
        let wait_s = |edge_s: &f64| {
            let next_s = to_s.get(to_s.partition_point(|other_s| other_s <= edge_s))?;
            Some(next_s - edge_s)
        };
        median(from_s.iter().filter_map(wait_s))
    };
    usual_wait_s(&line.falling_s, &line.rising_s) < usual_wait_s(&line.rising_s, &line.falling_s)
}

/// A knot for every sent pulse whose next few intervals recur in exactly one place among the
/// pulses seen. Both lists are in rising order.
pub fn find_pulses(sent: &[SentPulse], seen_s: &[f64], tolerance_s: f64) -> Vec<Knot> {
    let sent_s: Vec<f64> = sent.iter().map(|pulse| pulse.start.0).collect();
    let pairs = pair_by_pattern(&sent_s, seen_s, PATTERN_PULSES, tolerance_s);
    let knot = |pair: Pair| Knot {
        device: DeviceSeconds(seen_s[pair.to]),
        audio: AudioSeconds(sent_s[pair.from]),
    };
    pairs.into_iter().map(knot).collect()
}

/// Pairs the first edges of the patterns of `length` edges that `to_s` holds exactly once.
fn pair_by_pattern(from_s: &[f64], to_s: &[f64], length: usize, tolerance_s: f64) -> Vec<Pair> {
    let slack_s = |interval_s: f64| tolerance_s + MAX_DRIFT * interval_s;
    let interval_at = |place: usize| to_s[place + 1] - to_s[place];
    let mut places: Vec<usize> = (0..(to_s.len() + 1).saturating_sub(length)).collect();
    places.sort_by(|&a, &b| interval_at(a).total_cmp(&interval_at(b)));

    let mut pairs = Vec::new();
    for (from, pattern) in from_s.windows(length).enumerate() {
        let first_s = pattern[1] - pattern[0];
        let low = places.partition_point(|&it| interval_at(it) < first_s - slack_s(first_s));
        let high = places.partition_point(|&it| interval_at(it) < first_s + slack_s(first_s));
        let mut fitting = places[low..high].iter().filter(|&&place| {
            pattern.windows(2).zip(place..).all(|(edges_s, place)| {
                let interval_s = edges_s[1] - edges_s[0];
                (interval_at(place) - interval_s).abs() < slack_s(interval_s)
            })
        });
        if let (Some(&to), None) = (fitting.next(), fitting.next()) {
            pairs.push(Pair { from, to });
        }
    }
    // A chance agreement stands alone; a true one has a neighbour with the same offset.
    let offset_s = |pair: Pair| to_s[pair.to] - from_s[pair.from];
    let agree = |two: &&[Pair]| (offset_s(two[0]) - offset_s(two[1])).abs() < SAME_OFFSET_S;
    let mut confirmed: Vec<Pair> = pairs.windows(2).filter(agree).flatten().copied().collect();
    confirmed.dedup();
    confirmed
}

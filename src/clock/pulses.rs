//! Matches the sync pulses seen to those sent, and follows the drift between the two clocks.
//!
//! A *segment* is a run of pulses that agree on one smooth clock. A slip of either clock starts a
//! new one. A trial's timing is known only if pulses of one segment enclose it.
//!
//! Within a segment, audio time is the least-squares line a + b·(device time) through the latest
//! few pulses. The next pulse must fall where that line expects it.

use super::device::MAX_DRIFT;
use super::{ClockMap, Knot, Span, Timing};
use crate::base::math::{Line, fit_line, mean};
use crate::base::units::{AudioSeconds, DeviceSeconds, HostSeconds};
use std::collections::VecDeque;
use std::ops::Range;

/// Pulses in the local line fit: enough to average jitter, few enough to follow wander.
const FIT_PULSES: usize = 8;
const PULSES_TO_LOCK: usize = 4;
/// A lock needs one more pulse for every so many that are unmatched, since strays agree by chance.
const STRAYS_PER_EXTRA_PULSE: usize = 12;
/// A lock is sought among this many of the latest pulses sent.
const SENT_SEARCHED: usize = 32;
const UNMATCHED_KEPT: usize = 40;
const UNMATCHED_KEPT_S: f64 = 10.0;
/// How much the rate may change while pulses are missing.
const WANDER: f64 = 20e-6;
const LEAST_JITTER_S: f64 = 8e-6;
const BOUNCE_S: f64 = 0.003;
/// Spike lines may trail the pulse that follows them.
const STRAGGLER_S: f64 = 0.1;
const GIVE_UP_S: f64 = 5.0;
/// Longer than two intervals between pulses.
const LOCK_LAPSES_S: f64 = 3.2;

#[derive(Clone, Copy)]
struct Seen {
    time: DeviceSeconds,
    arrived: HostSeconds,
}

/// An edge that was seen, and the index of the pulse that is taken to have made it.
#[derive(Clone, Copy)]
struct Pair {
    seen: Seen,
    sent: usize,
}

#[derive(Clone, Copy)]
struct Match {
    seen: Seen,
    sent: usize,
    segment: usize,
    /// As it enters the fit, with an outlier pulled in.
    datum: AudioSeconds,
    fitted: AudioSeconds,
}

pub struct PulseClock {
    tolerance_s: f64,
    debounce_s: f64,
    sent: Vec<AudioSeconds>,
    last_seen: DeviceSeconds,
    unmatched: VecDeque<Seen>,
    matches: Vec<Match>,
    jitter_s: f64,
    doubted: bool,
}

impl PulseClock {
    pub fn new(timing: &Timing) -> Self {
        Self {
            tolerance_s: timing.tolerance_s,
            debounce_s: timing.pulse_s + BOUNCE_S,
            sent: Vec::new(),
            last_seen: DeviceSeconds::EARLIEST,
            unmatched: VecDeque::new(),
            matches: Vec::new(),
            jitter_s: 0.0,
            doubted: false,
        }
    }

    pub fn sent(&mut self, time: AudioSeconds) {
        self.sent.push(time);
    }

    pub fn saw(&mut self, time: DeviceSeconds, arrived: HostSeconds) {
        // Falling edges and bounces keep the right intervals, and would lock a pulse width late.
        let previous = std::mem::replace(&mut self.last_seen, time);
        if (time - previous).abs() < self.debounce_s {
            return;
        }
        let seen = Seen { time, arrived };
        if self.continue_segment(seen) || self.find_segment(seen) {
            self.unmatched.clear();
            self.doubted = false;
        }
    }

    /// Drops the lock until the next pulse matches.
    pub fn doubt(&mut self) {
        self.doubted = true;
    }

    pub fn is_locked(&self, now: HostSeconds) -> bool {
        !self.doubted
            && self
                .matches
                .last()
                .is_some_and(|last| now - last.seen.arrived < LOCK_LAPSES_S)
    }

    pub fn matched(&self) -> usize {
        self.matches.len()
    }

    /// The recent RMS distance of pulses from where the fit expected them.
    pub fn residual_s(&self) -> Option<f64> {
        self.matches.last().map(|_| self.jitter_s)
    }

    /// Positive when the device runs fast against the sound card.
    pub fn drift_ppm(&self) -> Option<f64> {
        let last = self.matches.last()?;
        Some((1.0 / self.line_to(last, 4 * FIT_PULSES).slope - 1.0) * 1e6)
    }

    pub fn knots(&self) -> impl Iterator<Item = Knot> {
        self.matches.iter().map(Match::knot)
    }

    pub fn span(
        &self,
        stretch: &Range<AudioSeconds>,
        now: HostSeconds,
        audio_now: AudioSeconds,
    ) -> Span {
        let after = self
            .matches
            .partition_point(|found| found.fitted < stretch.end);
        let Some(closing) = self.matches.get(after) else {
            if audio_now > stretch.end + GIVE_UP_S {
                return lost_sync("no pulse came back after the trial");
            }
            return Span::NotYet;
        };
        let earlier = self.matches[..after].partition_point(|found| found.fitted <= stretch.start);
        let Some(before) = earlier.checked_sub(1) else {
            return lost_sync("no pulse came back before the trial");
        };
        let enclosing = &self.matches[before..=after];
        if enclosing[0].segment != closing.segment {
            lost_sync("the sound card or the spike clock slipped")
        } else if enclosing
            .windows(2)
            .any(|pair| pair[1].sent - pair[0].sent > 2)
        {
            lost_sync("several pulses in a row did not come back, so spikes may be missing too")
        } else if now < closing.seen.arrived + STRAGGLER_S {
            Span::NotYet
        } else {
            Span::Known(ClockMap::new(enclosing.iter().map(Match::knot)))
        }
    }

    /// Audio time against the device time since `last`, through the latest pulses of its segment.
    fn line_to(&self, last: &Match, pulses: usize) -> Line {
        let recent = self.matches.iter().rev().take(pulses);
        let points: Vec<(f64, f64)> = recent
            .take_while(|found| found.segment == last.segment)
            .map(|found| (found.seen.time - last.seen.time, found.datum.0))
            .collect();
        fit_line(&points)
    }

    /// The sent pulse, from index `first` on, within `tolerance_s` of `time`.
    fn sent_near(&self, time: AudioSeconds, tolerance_s: f64, first: usize) -> Option<usize> {
        let index = self.sent.partition_point(|&sent| sent < time - tolerance_s);
        (index >= first && *self.sent.get(index)? <= time + tolerance_s).then_some(index)
    }

    /// Returns whether the edge lies where the current segment expects a pulse.
    fn continue_segment(&mut self, seen: Seen) -> bool {
        let Some(&last) = self.matches.last() else {
            return false;
        };
        let elapsed_s = seen.time - last.seen.time;
        if elapsed_s >= UNMATCHED_KEPT_S {
            return false;
        }
        let expected = AudioSeconds(self.line_to(&last, FIT_PULSES).at(elapsed_s));
        let tolerance_s = self.tolerance_s + WANDER * elapsed_s;
        let Some(sent) = self.sent_near(expected, tolerance_s, last.sent + 1) else {
            return false;
        };
        // A stray edge that happens to fall near a lost pulse must not bend the fit.
        let limit_s = 3.0 * self.jitter_s.max(LEAST_JITTER_S) * elapsed_s.max(1.0);
        let residual_s = (self.sent[sent] - expected).clamp(-limit_s, limit_s);
        self.jitter_s = (0.9 * self.jitter_s.powi(2) + 0.1 * residual_s.powi(2)).sqrt();
        let found = Match {
            seen,
            sent,
            segment: last.segment,
            datum: expected + residual_s,
            fitted: expected,
        };
        let index = self.matches.len();
        self.matches.push(found);
        self.matches[index].fitted = AudioSeconds(self.line_to(&found, FIT_PULSES).intercept);
        true
    }

    /// Returns whether the unmatched edges, ending in `newest`, make a new segment.
    fn find_segment(&mut self, newest: Seen) -> bool {
        self.unmatched
            .retain(|seen| (0.0..UNMATCHED_KEPT_S).contains(&(newest.time - seen.time)));
        if self.unmatched.len() == UNMATCHED_KEPT {
            self.unmatched.pop_front();
        }
        self.unmatched.push_back(newest);
        let pairs = self.best_pairing(newest);
        let is_found =
            pairs.len() >= PULSES_TO_LOCK + self.unmatched.len() / STRAYS_PER_EXTRA_PULSE;
        if is_found {
            self.begin_segment(&pairs);
        }
        is_found
    }

    /// Any two edges, taken for any two pulses, give a line. This is what the best of them pairs up.
    fn best_pairing(&self, newest: Seen) -> Vec<Pair> {
        let first_free = self.matches.last().map_or(0, |last| last.sent + 1);
        let first = first_free.max(self.sent.len().saturating_sub(SENT_SEARCHED));
        let mut best = Vec::new();
        for last_sent in first..self.sent.len() {
            let anchor = Knot {
                device: newest.time,
                audio: self.sent[last_sent],
            };
            for earlier in &self.unmatched {
                for &earlier_sent in &self.sent[first..last_sent] {
                    let slope = (anchor.audio - earlier_sent) / (anchor.device - earlier.time);
                    if (slope - 1.0).abs() < MAX_DRIFT {
                        let pairs = self.pairs_along(anchor, slope, first);
                        if pairs.len() > best.len() {
                            best = pairs;
                        }
                    }
                }
            }
        }
        best
    }

    fn pairs_along(&self, anchor: Knot, slope: f64, first: usize) -> Vec<Pair> {
        let mut pairs = Vec::new();
        for &seen in &self.unmatched {
            let expected = anchor.audio + slope * (seen.time - anchor.device);
            if let Some(sent) = self.sent_near(expected, self.tolerance_s, first) {
                pairs.push(Pair { seen, sent });
            }
        }
        pairs
    }

    fn begin_segment(&mut self, pairs: &[Pair]) {
        let origin = pairs[0].seen.time;
        let points: Vec<(f64, f64)> = pairs
            .iter()
            .map(|pair| (pair.seen.time - origin, self.sent[pair.sent].0))
            .collect();
        let line = fit_line(&points);
        let segment = self.matches.last().map_or(0, |last| last.segment + 1);
        self.jitter_s = 2.0 * mean(points.iter().map(|&(x, y)| (line.at(x) - y).powi(2))).sqrt();
        for &Pair { seen, sent } in pairs {
            let fitted = AudioSeconds(line.at(seen.time - origin));
            self.matches.push(Match {
                seen,
                sent,
                segment,
                datum: self.sent[sent],
                fitted,
            });
        }
    }
}

impl Match {
    fn knot(&self) -> Knot {
        Knot {
            device: self.seen.time,
            audio: self.fitted,
        }
    }
}

fn lost_sync(why: &str) -> Span {
    Span::Doubtful(format!("lost sync: {why}"))
}

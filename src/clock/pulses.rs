//! Matches the sync pulses seen to those sent, and follows the drift between the two clocks.
//!
//! A *segment* is a run of pulses that agree on one smooth clock. A slip of either clock starts a
//! new one. A trial's timing is known only if pulses of one segment enclose it.

use super::device::MAX_DRIFT;
use super::{ClockMap, Knot, Span, Timing};
use crate::math::{fit_line, mean};
use crate::units::HostSeconds;
use std::collections::VecDeque;

/// Pulses in the local line fit: enough to average jitter, few enough to follow wander.
const FIT_PULSES: usize = 8;
const PULSES_TO_LOCK: usize = 4;
const UNMATCHED_KEPT: usize = 40;
const UNMATCHED_KEPT_S: f64 = 10.0;
/// How much the rate may change while pulses are missing.
const WANDER: f64 = 20e-6;
const LEAST_JITTER_S: f64 = 8e-6;
/// Spike lines may trail the pulse that follows them.
const STRAGGLER_S: f64 = 0.1;
const GIVE_UP_S: f64 = 5.0;
/// Longer than two intervals between pulses.
const LOCK_LAPSES_S: f64 = 3.2;

#[derive(Clone, Copy)]
struct Seen {
    device_s: f64,
    arrived: HostSeconds,
}

#[derive(Clone, Copy)]
struct Match {
    seen: Seen,
    sent: usize,
    segment: usize,
    /// Audio time as it enters the fit, with an outlier pulled in.
    datum_s: f64,
    fitted_s: f64,
}

pub struct PulseClock {
    tolerance_s: f64,
    debounce_s: f64,
    sent_s: Vec<f64>,
    last_seen_s: f64,
    unmatched: VecDeque<Seen>,
    matches: Vec<Match>,
    jitter_s: f64,
    doubted: bool,
}

impl PulseClock {
    pub fn new(timing: &Timing) -> Self {
        Self {
            tolerance_s: timing.tolerance_s,
            debounce_s: timing.pulse_s + 0.003,
            sent_s: Vec::new(),
            last_seen_s: f64::NEG_INFINITY,
            unmatched: VecDeque::new(),
            matches: Vec::new(),
            jitter_s: 0.0,
            doubted: false,
        }
    }

    pub fn sent(&mut self, audio_s: f64) {
        self.sent_s.push(audio_s);
    }

    pub fn saw(&mut self, device_s: f64, arrived: HostSeconds) {
        // Falling edges and bounces keep the right intervals, and would lock a pulse width late.
        if (device_s - std::mem::replace(&mut self.last_seen_s, device_s)).abs() < self.debounce_s {
            return;
        }
        let seen = Seen { device_s, arrived };
        if self.track(seen).or_else(|| self.acquire(seen)).is_some() {
            self.unmatched.clear();
            self.doubted = false;
        }
    }

    /// Drops the lock until the next pulse matches.
    pub fn doubt(&mut self) {
        self.doubted = true;
    }

    pub fn is_locked(&self, now: HostSeconds) -> bool {
        !self.doubted && self.matches.last().is_some_and(|last| now.0 - last.seen.arrived.0 < LOCK_LAPSES_S)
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
        self.line(4 * FIT_PULSES).map(|(_, slope)| (1.0 / slope - 1.0) * 1e6)
    }

    pub fn knots(&self) -> impl Iterator<Item = Knot> {
        self.matches.iter().map(Match::knot)
    }

    pub fn span(&self, from_s: f64, to_s: f64, now: HostSeconds, audio_now_s: f64) -> Span {
        let lost = |why: &str| Span::Doubtful(format!("lost sync: {why}"));
        let after = self.matches.partition_point(|found| found.fitted_s < to_s);
        let Some(closing) = self.matches.get(after) else {
            return if audio_now_s > to_s + GIVE_UP_S {
                lost("no pulse came back after the trial")
            } else {
                Span::NotYet
            };
        };
        let Some(before) =
            self.matches[..after].partition_point(|found| found.fitted_s <= from_s).checked_sub(1)
        else {
            return lost("no pulse came back before the trial");
        };
        let enclosing = &self.matches[before..=after];
        if enclosing[0].segment != closing.segment {
            lost("the sound card or the spike clock slipped")
        } else if enclosing.windows(2).any(|pair| pair[1].sent - pair[0].sent > 2) {
            lost("several pulses in a row did not come back, so spikes may be missing too")
        } else if now.0 < closing.seen.arrived.0 + STRAGGLER_S {
            Span::NotYet
        } else {
            Span::Known(ClockMap::new(enclosing.iter().map(Match::knot)))
        }
    }

    /// The line through the last segment's latest pulses: audio time at the last one, and slope.
    fn line(&self, pulses: usize) -> Option<(f64, f64)> {
        let last = self.matches.last()?;
        let recent = self.matches.iter().rev().take(pulses).take_while(|found| found.segment == last.segment);
        Some(fit_line(
            &recent
                .map(|found| (found.seen.device_s - last.seen.device_s, found.datum_s))
                .collect::<Vec<_>>(),
        ))
    }

    /// The sent pulse, from index `first` on, within `tolerance_s` of `audio_s`.
    fn sent_near(&self, audio_s: f64, tolerance_s: f64, first: usize) -> Option<usize> {
        let index = self.sent_s.partition_point(|&sent_s| sent_s < audio_s - tolerance_s);
        (index >= first && *self.sent_s.get(index)? <= audio_s + tolerance_s).then_some(index)
    }

    fn track(&mut self, seen: Seen) -> Option<()> {
        let (last, (at_last_s, slope)) = (*self.matches.last()?, self.line(FIT_PULSES)?);
        let elapsed_s = Some(seen.device_s - last.seen.device_s).filter(|&s| s < UNMATCHED_KEPT_S)?;
        let expected_s = at_last_s + slope * elapsed_s;
        let sent = self.sent_near(expected_s, self.tolerance_s + WANDER * elapsed_s, last.sent + 1)?;
        // A stray edge that happens to fall near a lost pulse must not bend the fit.
        let limit_s = 3.0 * self.jitter_s.max(LEAST_JITTER_S) * elapsed_s.max(1.0);
        let residual_s = (self.sent_s[sent] - expected_s).clamp(-limit_s, limit_s);
        self.jitter_s = (0.9 * self.jitter_s.powi(2) + 0.1 * residual_s.powi(2)).sqrt();
        self.matches.push(Match {
            seen,
            sent,
            segment: last.segment,
            datum_s: expected_s + residual_s,
            fitted_s: 0.0,
        });
        self.matches.last_mut()?.fitted_s = self.line(FIT_PULSES)?.0;
        Some(())
    }

    /// Looks for a new segment that ends in `newest`.
    fn acquire(&mut self, newest: Seen) -> Option<()> {
        self.unmatched.retain(|seen| (0.0..UNMATCHED_KEPT_S).contains(&(newest.device_s - seen.device_s)));
        if self.unmatched.len() == UNMATCHED_KEPT {
            self.unmatched.pop_front();
        }
        self.unmatched.push_back(newest);
        let first =
            self.matches.last().map_or(0, |last| last.sent + 1).max(self.sent_s.len().saturating_sub(32));
        let mut best = Vec::new();
        for last_sent in first..self.sent_s.len() {
            for (earlier, earlier_sent) in
                self.unmatched.iter().flat_map(|seen| (first..last_sent).map(move |i| (seen, i)))
            {
                let slope = (self.sent_s[last_sent] - self.sent_s[earlier_sent])
                    / (newest.device_s - earlier.device_s);
                if (slope - 1.0).abs() < MAX_DRIFT {
                    let expected_s =
                        |seen: &Seen| self.sent_s[last_sent] + slope * (seen.device_s - newest.device_s);
                    let pair = |seen: &Seen| {
                        Some((*seen, self.sent_near(expected_s(seen), self.tolerance_s, first)?))
                    };
                    let pairs: Vec<_> = self.unmatched.iter().filter_map(pair).collect();
                    if pairs.len() > best.len() {
                        best = pairs;
                    }
                }
            }
        }
        // More stray edges give more chance agreements, so they need more evidence.
        (best.len() >= PULSES_TO_LOCK + self.unmatched.len() / 12).then(|| self.begin_segment(&best))
    }

    fn begin_segment(&mut self, pairs: &[(Seen, usize)]) {
        let points: Vec<_> = pairs
            .iter()
            .map(|(seen, sent)| (seen.device_s - pairs[0].0.device_s, self.sent_s[*sent]))
            .collect();
        let (start_s, slope) = fit_line(&points);
        let segment = self.matches.last().map_or(0, |last| last.segment + 1);
        self.jitter_s = 2.0 * mean(points.iter().map(|(x, y)| (start_s + slope * x - y).powi(2))).sqrt();
        for (&(seen, sent), (x, datum_s)) in pairs.iter().zip(points) {
            self.matches.push(Match { seen, sent, segment, datum_s, fitted_s: start_s + slope * x });
        }
    }
}

impl Match {
    fn knot(&self) -> Knot {
        Knot { device_s: self.seen.device_s, audio_s: self.fitted_s }
    }
}

//! When sync pulses are sent.
//!
//! Intervals are irregular, so a few pulses identify themselves. One pulse comes soon after each
//! trial, because a trial is only used once a later pulse has confirmed its timing.
//! Widths are irregular too, so that the pulses' ends cannot pass for their starts.

use crate::base::random::{Purpose, Random};
use crate::clock::PULSE_WIDTH_SPREAD;
use std::ops::Range;

const USUAL_INTERVAL_S: Range<f64> = 0.6..1.4;
const SHORTEST_INTERVAL_S: Range<f64> = 0.3..0.5;
const AFTER_TRIAL_S: Range<f64> = 0.01..0.12;

/// The waits after the first pulses while none has come back: the second outlasts an Arduino's
/// boot. If the outputs are swapped, each is a click in the ear. The last wait repeats.
const PROBE_WAITS_S: [f64; 4] = [1.8, 3.0, 4.5, 30.0];
/// Of the spread: pulses are alternately this much shorter and longer than usual.
const WIDTH_DEVIATION: Range<f64> = 0.4..1.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Pace {
    /// Nothing is known to listen.
    Probing,
    /// The clock is not locked.
    Hurried,
    Usual,
    Held,
}

impl Pace {
    /// The inverse of `as u8`.
    pub fn from_number(number: u8) -> Self {
        [Self::Probing, Self::Hurried, Self::Usual]
            .get(usize::from(number))
            .copied()
            .unwrap_or(Self::Held)
    }
}

/// Which of the planned pulses are really sent, and how wide.
pub struct PulseShaper {
    random: Random,
    rate_hz: f64,
    usual_frames: f64,
    is_long: bool,
    probes_sent: usize,
    next_probe: u64,
}

impl PulseShaper {
    pub fn new(seed: u64, rate_hz: u32, usual_width_s: f64) -> Self {
        Self {
            random: Random::new(seed, Purpose::SyncPulses, 1),
            rate_hz: f64::from(rate_hz),
            usual_frames: usual_width_s * f64::from(rate_hz),
            is_long: false,
            probes_sent: 0,
            next_probe: 0,
        }
    }

    /// The width in frames of the pulse that is planned for `now`, unless it is left out.
    pub fn width(&mut self, now: u64, pace: Pace) -> Option<u64> {
        if pace == Pace::Held || (pace == Pace::Probing && now < self.next_probe) {
            return None;
        }
        let wait_s = PROBE_WAITS_S[self.probes_sent.min(PROBE_WAITS_S.len() - 1)];
        self.next_probe = now + (wait_s * self.rate_hz) as u64;
        self.probes_sent += usize::from(pace == Pace::Probing);
        self.is_long = !self.is_long;
        let deviation = PULSE_WIDTH_SPREAD
            * self
                .random
                .between(WIDTH_DEVIATION.start, WIDTH_DEVIATION.end);
        let share = if self.is_long {
            1.0 + deviation
        } else {
            1.0 - deviation
        };
        Some((share * self.usual_frames).round() as u64)
    }
}

pub struct PulsePlan {
    random: Random,
    rate_hz: f64,
    last: u64,
    pub next: u64,
    /// The end of a trial that no pulse has followed yet.
    trial_end: Option<u64>,
}

impl PulsePlan {
    pub fn new(seed: u64, rate_hz: u32) -> Self {
        let random = Random::new(seed, Purpose::SyncPulses, 0);
        let mut plan = Self {
            random,
            rate_hz: f64::from(rate_hz),
            last: 0,
            next: 0,
            trial_end: None,
        };
        plan.next = plan.draw(SHORTEST_INTERVAL_S);
        plan
    }

    /// Call when a pulse starts. Pulses hurry while the clock is not yet locked.
    pub fn advance(&mut self, now: u64, hurry: bool) {
        self.last = now;
        self.next = now
            + self.draw(if hurry {
                SHORTEST_INTERVAL_S
            } else {
                USUAL_INTERVAL_S
            });
        self.trial_end = self.trial_end.filter(|&end| end > self.last);
        self.follow_trial();
    }

    /// Call when a trial starts. `end` is the last frame that a pulse must follow.
    pub fn trial_started(&mut self, end: u64) {
        // A pulse that still has to close the previous trial stays where it is.
        let closing = self
            .trial_end
            .replace(end)
            .is_some_and(|previous| previous <= self.next);
        if !closing {
            self.follow_trial();
        }
    }

    fn follow_trial(&mut self) {
        let room = (SHORTEST_INTERVAL_S.end * self.rate_hz) as u64;
        let Some(end) = self.trial_end.filter(|&end| end < self.next + room) else {
            return;
        };
        let latest = self.last + (USUAL_INTERVAL_S.end * self.rate_hz) as u64;
        self.next = if end <= latest {
            (end + self.draw(AFTER_TRIAL_S)).max(self.last + self.draw(SHORTEST_INTERVAL_S))
        } else {
            // One more pulse fits in, early enough not to delay the one after the trial.
            end - room - self.draw(SHORTEST_INTERVAL_S)
        };
    }

    fn draw(&mut self, range_s: Range<f64>) -> u64 {
        (self.random.between(range_s.start, range_s.end) * self.rate_hz) as u64
    }
}

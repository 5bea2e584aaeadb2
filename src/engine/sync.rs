//! When sync pulses are sent.
//!
//! Intervals are irregular, so a few pulses identify themselves. One pulse comes soon after each
//! trial, because a trial is only used once a later pulse has confirmed its timing.

use crate::base::random::{Purpose, Random};
use std::ops::Range;

const USUAL_INTERVAL_S: Range<f64> = 0.6..1.4;
const SHORTEST_INTERVAL_S: Range<f64> = 0.3..0.5;
const AFTER_TRIAL_S: Range<f64> = 0.01..0.12;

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

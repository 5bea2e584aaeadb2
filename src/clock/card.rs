//! The sound card's clock against the computer's.
//!
//! A buffer's *lag* is the host time at which it leaves the card, less its audio time. Timestamps
//! are only ever late, so the least lag over a stretch is the one to believe. It is constant, up to
//! the drift between two crystals, unless the card has stalled.

use crate::base::limits;
use crate::base::math::minimum;
use crate::base::units::{AudioSeconds, HostSeconds};
use std::collections::VecDeque;
use std::ops::Range;

/// Enough buffers for one of them to have an early timestamp.
const SETTLE_S: f64 = 0.3;
const LOOK_BACK_S: f64 = 1.0;
/// A change of lag over one trial that means the card stalled.
const SLIP_S: f64 = 0.03;
const CRYSTAL_DRIFT: f64 = 2e-4;

struct Buffer {
    time: AudioSeconds,
    lag_s: f64,
}

#[derive(Default)]
pub struct CardClock {
    buffers: VecDeque<Buffer>,
    /// The audio time of the newest buffer.
    pub now: AudioSeconds,
    /// How long that buffer had yet to wait in the card.
    pub queued_s: f64,
}

/// The lag at both ends of a stretch of audio time.
pub struct Lags {
    pub before_s: f64,
    pub after_s: f64,
    pub is_steady: bool,
}

impl CardClock {
    pub fn buffer_leaves(&mut self, time: AudioSeconds, leaves: HostSeconds, now: HostSeconds) {
        self.buffers.push_back(Buffer {
            time,
            lag_s: leaves.0 - time.0,
        });
        self.now = time;
        self.queued_s = leaves - now;
        let oldest_needed = time - 2.0 * limits::DURATION_S;
        while self
            .buffers
            .pop_front_if(|buffer| buffer.time < oldest_needed)
            .is_some()
        {}
    }

    /// `None` until enough buffers have followed the stretch.
    pub fn lags_around(&self, stretch: &Range<AudioSeconds>) -> Option<Lags> {
        if self.now < stretch.end + SETTLE_S + self.queued_s.max(0.0) {
            return None;
        }
        let before_s = self.least_lag_s(stretch.start - LOOK_BACK_S..stretch.start + SETTLE_S);
        let after_s = self.least_lag_s(stretch.end..self.now);
        let allowed_s = SLIP_S + CRYSTAL_DRIFT * (stretch.end - stretch.start);
        Some(Lags {
            before_s,
            after_s,
            is_steady: (after_s - before_s).abs() < allowed_s,
        })
    }

    fn least_lag_s(&self, stretch: Range<AudioSeconds>) -> f64 {
        let recent = self
            .buffers
            .iter()
            .rev()
            .take_while(|buffer| buffer.time >= stretch.start);
        minimum(
            recent
                .filter(|buffer| buffer.time <= stretch.end)
                .map(|buffer| buffer.lag_s),
        )
    }
}

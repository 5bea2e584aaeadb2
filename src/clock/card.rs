//! The sound card's clock against the computer's.
//!
//! A buffer's *lag* is the host time at which it leaves the card, less its audio time. Timestamps
//! are only ever late, so the least lag over a stretch is the one to believe. A step in it is a
//! stall. A steady slope s in it is a wrong sample rate:
//!
//! ```text
//! true rate = stated rate / (1 + s)
//! ```

use crate::base::limits;
use crate::base::math::{median, minimum};
use crate::base::units::{AudioSeconds, HostSeconds};
use std::collections::VecDeque;
use std::ops::Range;

pub const STALLED: &str = "the sound card stalled or slipped against the computer's clock";

/// Enough buffers for one of them to have an early timestamp.
const SETTLE_S: f64 = 0.3;
const LOOK_BACK_S: f64 = 1.0;
/// A step in the lag that means the card stalled. Timestamps jitter by up to 20 ms.
const SLIP_S: f64 = 0.03;
const CRYSTAL_DRIFT: f64 = 2e-4;
const BIN_S: f64 = 0.5;
const BINS_KEPT: usize = 60;
/// A rate that is off by this moves frequencies by 0.014 octave.
const TOLERATED_RATE_ERROR: f64 = 0.01;
/// A gross error of rate shows in five seconds, and a slight one in twenty.
const QUICK_LOOK: Look = Look {
    stride: 1,
    slopes: 10,
    least_error: 0.02,
};
const LONG_LOOK: Look = Look {
    stride: 4,
    slopes: 36,
    least_error: TOLERATED_RATE_ERROR,
};

struct Look {
    /// Each slope is taken between bins this far apart.
    stride: usize,
    slopes: usize,
    least_error: f64,
}

#[derive(Clone, Copy)]
struct Buffer {
    time: AudioSeconds,
    lag_s: f64,
}

#[derive(Default)]
pub struct CardClock {
    buffers: VecDeque<Buffer>,
    /// The buffer with the least lag in each bin, newest first; and in the bin being filled.
    bins: VecDeque<Buffer>,
    filling: Option<Buffer>,
    /// The audio time of the newest buffer.
    pub now: AudioSeconds,
    /// How long that buffer had yet to wait in the card.
    pub queued_s: f64,
    pub stalls: u64,
    /// The true sample rate over the stated one, once it is certain that they differ.
    pub wrong_rate_ratio: Option<f64>,
    /// Whether the rate has ever been seen to be right.
    pub has_kept_its_rate: bool,
}

/// The lag at both ends of a stretch of audio time.
pub struct Lags {
    pub before_s: f64,
    pub after_s: f64,
    pub is_steady: bool,
}

impl CardClock {
    pub fn buffer_leaves(&mut self, time: AudioSeconds, leaves: HostSeconds, now: HostSeconds) {
        let buffer = Buffer {
            time,
            lag_s: leaves.0 - time.0,
        };
        self.buffers.push_back(buffer);
        self.now = time;
        self.queued_s = leaves - now;
        let oldest_needed = time - 2.0 * limits::DURATION_S;
        while self
            .buffers
            .pop_front_if(|buffer| buffer.time < oldest_needed)
            .is_some()
        {}
        // The first buffers of a stream are filled all at once.
        if time.0 >= BIN_S {
            self.add_to_bin(buffer);
        }
    }

    /// The audio time that has left the card.
    pub fn heard(&self) -> AudioSeconds {
        self.now - self.queued_s.max(0.0)
    }

    /// Whether a gross error of rate would have shown by now.
    pub fn has_checked_rate(&self) -> bool {
        self.bins.len() > QUICK_LOOK.slopes
    }

    /// `None` until enough buffers have followed the stretch.
    pub fn lags_around(&self, stretch: &Range<AudioSeconds>) -> Option<Lags> {
        if self.now < stretch.end + SETTLE_S + self.queued_s.max(0.0) {
            return None;
        }
        let before_s = self.least_lag_s(stretch.start - LOOK_BACK_S..stretch.start + SETTLE_S);
        let after_s = self.least_lag_s(stretch.end..self.now);
        let drift = CRYSTAL_DRIFT.max(self.usual_slope().abs());
        let allowed_s = SLIP_S + drift * (stretch.end - stretch.start + LOOK_BACK_S);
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

    fn add_to_bin(&mut self, buffer: Buffer) {
        if let Some(full) = self.filling.take_if(|least| least.bin() != buffer.bin()) {
            self.bins.push_front(full);
            self.bins.truncate(BINS_KEPT);
            self.stalls += u64::from(self.has_just_stalled());
            let slope = self
                .certain_slope(&QUICK_LOOK)
                .or_else(|| self.certain_slope(&LONG_LOOK));
            self.wrong_rate_ratio = slope.map(|slope| 1.0 / (1.0 + slope));
            self.has_kept_its_rate |= self.bins.len() > LONG_LOOK.slopes
                && self.usual_slope().abs() < TOLERATED_RATE_ERROR / 2.0;
        }
        if self.filling.is_none_or(|least| buffer.lag_s < least.lag_s) {
            self.filling = Some(buffer);
        }
    }

    /// A stall is a step between two level stretches; one bin of late timestamps is not.
    fn has_just_stalled(&self) -> bool {
        if self.bins.len() < 4 {
            return false;
        }
        let step_s = |newer: usize| (self.bins[newer].lag_s - self.bins[newer + 1].lag_s).abs();
        step_s(1) > SLIP_S && step_s(0) < SLIP_S && step_s(2) < SLIP_S
    }

    /// Newest first.
    fn slopes(&self, stride: usize) -> Vec<f64> {
        let pairs = self.bins.iter().zip(self.bins.iter().skip(stride));
        pairs
            .map(|(newer, older)| (newer.lag_s - older.lag_s) / (newer.time - older.time))
            .collect()
    }

    /// Stalls are rare, so they leave the median alone.
    fn usual_slope(&self) -> f64 {
        let slopes = self.slopes(LONG_LOOK.stride);
        if slopes.len() <= 2 * LONG_LOOK.stride {
            return 0.0;
        }
        median(slopes).clamp(-TOLERATED_RATE_ERROR, TOLERATED_RATE_ERROR)
    }

    /// A card that stalls often is slow too, but unevenly: nearly all slopes must agree.
    fn certain_slope(&self, look: &Look) -> Option<f64> {
        let slopes = self.slopes(look.stride);
        let slopes = slopes.get(..look.slopes)?;
        let usual = median(slopes.iter().copied());
        let agreeing = slopes
            .iter()
            .filter(|&&slope| (slope - usual).abs() < 0.4 * usual.abs());
        (usual.abs() > look.least_error && agreeing.count() * 10 >= slopes.len() * 8)
            .then_some(usual)
    }
}

impl Buffer {
    fn bin(&self) -> f64 {
        (self.time.0 / BIN_S).floor()
    }
}

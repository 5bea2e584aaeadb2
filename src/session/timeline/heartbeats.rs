//! Learns a timestamper's pace of heartbeats, and notices when one is missing.
//!
//! Some devices beat steadily, and others only when they have nothing else to say. For the first
//! kind a missing beat shows a dead line; for the second, only a silence does.

use super::run::DISORDER_S;
use crate::base::math::median;
use crate::base::units::DeviceSeconds;
use std::collections::VecDeque;
use std::ops::Range;

const INTERVALS_KEPT: usize = 16;
const INTERVALS_TO_LEARN: usize = 3;
const SHORTEST_PERIOD_S: f64 = 0.001;
/// An interval within this share of the period is a regular one.
const REGULAR_WITHIN: f64 = 0.2;
/// Regular intervals with other lines in them that show a device to beat steadily.
const BUSY_INTERVALS: usize = 2;
/// A beat is missing when it is late by both of these.
const LATE_PERIODS: f64 = 0.6;
const LATE_S: f64 = 0.04;
/// After so many periods of other lines alone, the device is taken to beat only when idle.
const ABANDONED_PERIODS: f64 = 5.0;

#[derive(Default)]
pub struct Heartbeats {
    /// `None` while the beats are too few or irregular.
    pub period_s: Option<f64>,
    pub missed: u64,
    last_beat: Option<DeviceSeconds>,
    newest_line: DeviceSeconds,
    intervals_s: VecDeque<f64>,
    busy_intervals: usize,
    is_overdue: bool,
}

impl Heartbeats {
    /// Takes a timed line of any kind. Returns the stretch before it in which the line was dead.
    pub fn hear(&mut self, time: DeviceSeconds, is_beat: bool) -> Option<Range<DeviceSeconds>> {
        let dead = self.dead_before(time, is_beat);
        self.is_overdue |= dead.is_some();
        if is_beat {
            self.beat(time);
        } else if self.periods_since_beat(self.newest_line) > ABANDONED_PERIODS {
            self.busy_intervals = 0;
        }
        self.newest_line = self.newest_line.max(time);
        dead
    }

    fn dead_before(&self, time: DeviceSeconds, is_beat: bool) -> Option<Range<DeviceSeconds>> {
        let period_s = self.period_s?;
        let beats_steadily = self.busy_intervals >= BUSY_INTERVALS;
        let since = if beats_steadily {
            self.last_beat?
        } else {
            self.newest_line
        };
        let grace_s = if beats_steadily && !is_beat {
            DISORDER_S
        } else {
            0.0
        };
        let allowed_s = period_s + LATE_S.max(LATE_PERIODS * period_s) + grace_s;
        (time - since > allowed_s).then_some(since..time)
    }

    fn periods_since_beat(&self, time: DeviceSeconds) -> f64 {
        let known = self.last_beat.zip(self.period_s);
        known.map_or(0.0, |(beat, period_s)| (time - beat) / period_s)
    }

    fn beat(&mut self, time: DeviceSeconds) {
        let periods = self.periods_since_beat(time);
        if std::mem::take(&mut self.is_overdue) {
            self.missed += (periods.round() as u64).saturating_sub(1).max(1);
        }
        let was_busy = self.periods_since_beat(self.newest_line) > 2.0 * REGULAR_WITHIN;
        if was_busy && (periods - 1.0).abs() < REGULAR_WITHIN {
            self.busy_intervals += 1;
        }
        if let Some(previous) = self.last_beat.replace(time) {
            self.intervals_s.push_front(time - previous);
            self.intervals_s.truncate(INTERVALS_KEPT);
            self.learn_period();
        }
    }

    fn learn_period(&mut self) {
        let usual_s = median(self.intervals_s.iter().copied());
        let regular = self
            .intervals_s
            .iter()
            .filter(|&&interval_s| (interval_s / usual_s - 1.0).abs() < REGULAR_WITHIN)
            .count();
        let is_regular = regular >= INTERVALS_TO_LEARN && 4 * regular >= 3 * self.intervals_s.len();
        // A line that keeps dying makes the intervals irregular, and must not be excused by that.
        let is_known = self.busy_intervals >= INTERVALS_KEPT;
        if is_regular && usual_s >= SHORTEST_PERIOD_S {
            self.period_s = Some(usual_s);
        } else if !is_known {
            self.period_s = None;
        }
    }
}

//! Unwraps the device's counter onto one axis that never restarts.
//!
//! The host clock is the guide: it tells how many wraps passed in a silence, and which readings
//! are impossible. The axis starts at the host time of the first reading.

use crate::base::units::{DeviceSeconds, HostSeconds, Ticks};

/// How far a reading may lie behind the newest one, or ahead of the host clock.
const SLACK_S: f64 = 1.0;
/// The most that the two clocks' rates can differ; a ceramic resonator is off by up to 0.5%.
pub const MAX_DRIFT: f64 = 0.01;
/// Impossible readings that must agree with one another before they count as a restart.
const READINGS_FOR_RESTART: usize = 3;

#[derive(Debug, PartialEq)]
pub enum Reading {
    At(DeviceSeconds),
    /// A damaged number, or the first sign of a restart. The time is the host's guess.
    Impossible(DeviceSeconds),
    Restarted(DeviceSeconds),
}

pub struct DeviceClock {
    tick_hz: f64,
    modulus: i128,
    current: Option<Track>,
    /// Readings that are impossible on the current track, but agree with one another.
    challenger: Option<Track>,
}

/// A counter that has run without a restart.
#[derive(Clone, Copy)]
struct Track {
    origin_ticks: i128,
    origin: DeviceSeconds,
    newest: DeviceSeconds,
    /// The least that arrival has lagged behind device time.
    least_lag_s: f64,
    updated: HostSeconds,
    readings: usize,
}

impl DeviceClock {
    pub fn new(tick_hz: f64, tick_bits: u32) -> Self {
        Self {
            tick_hz,
            modulus: 1 << tick_bits.min(64),
            current: None,
            challenger: None,
        }
    }

    pub fn read(&mut self, ticks: Ticks, arrived: HostSeconds) -> Reading {
        let mut current =
            self.current
                .unwrap_or(Track::starting(ticks, DeviceSeconds(arrived.0), arrived));
        if let Some(time) = self.follow(&mut current, ticks, arrived) {
            self.settle_on(current);
            return Reading::At(time);
        }
        let guess = current.expected_at(arrived).max(current.newest);
        if let Some(mut challenger) = self.challenger
            && let Some(time) = self.follow(&mut challenger, ticks, arrived)
        {
            if challenger.readings >= READINGS_FOR_RESTART {
                self.settle_on(challenger);
                return Reading::Restarted(time);
            }
            self.challenger = Some(challenger);
        } else {
            self.challenger = Some(Track::starting(ticks, guess, arrived));
        }
        Reading::Impossible(guess)
    }

    fn settle_on(&mut self, track: Track) {
        self.current = Some(track);
        self.challenger = None;
    }

    /// Places the reading on the track, if it can lie there.
    fn follow(
        &self,
        track: &mut Track,
        ticks: Ticks,
        arrived: HostSeconds,
    ) -> Option<DeviceSeconds> {
        let drift_s = MAX_DRIFT * (arrived - track.updated).max(0.0);
        let expected = track.expected_at(arrived);
        let time = self.nearest_unwrapping(track, ticks, expected);
        if time < track.newest - SLACK_S || time > expected + SLACK_S + drift_s {
            return None;
        }
        track.newest = track.newest.max(time);
        track.least_lag_s = (track.least_lag_s + drift_s).min(arrived.0 - time.0);
        track.updated = arrived;
        track.readings += 1;
        Some(time)
    }

    /// Of all the times at which the counter shows `ticks`, the one nearest to `expected`.
    fn nearest_unwrapping(
        &self,
        track: &Track,
        ticks: Ticks,
        expected: DeviceSeconds,
    ) -> DeviceSeconds {
        let elapsed_ticks = ((expected - track.origin) * self.tick_hz) as i64;
        let expected_ticks = track.origin_ticks.saturating_add(elapsed_ticks.into());
        let half = self.modulus / 2;
        let ahead = (i128::from(ticks.0) - expected_ticks + half).rem_euclid(self.modulus) - half;
        track.origin + (expected_ticks + ahead - track.origin_ticks) as f64 / self.tick_hz
    }
}

impl Track {
    fn starting(ticks: Ticks, time: DeviceSeconds, arrived: HostSeconds) -> Self {
        Self {
            origin_ticks: ticks.0.into(),
            origin: time,
            newest: time,
            least_lag_s: arrived.0 - time.0,
            updated: arrived,
            readings: 1,
        }
    }

    fn expected_at(&self, arrived: HostSeconds) -> DeviceSeconds {
        DeviceSeconds(arrived.0 - self.least_lag_s)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ticks(seconds: f64) -> Ticks {
        Ticks((seconds * 1e6) as u64 % (1 << 32))
    }

    #[test]
    fn counts_the_wraps_of_a_long_silence() {
        let mut clock = DeviceClock::new(1e6, 32);
        assert_eq!(
            clock.read(ticks(4000.0), HostSeconds(0.0)),
            Reading::At(DeviceSeconds(0.0))
        );
        assert_eq!(
            clock.read(ticks(13_001.0), HostSeconds(9000.0)),
            Reading::At(DeviceSeconds(9001.0))
        );
    }

    #[test]
    fn tells_a_cut_number_from_a_restart() {
        let mut clock = DeviceClock::new(1e6, 32);
        clock.read(ticks(500.0), HostSeconds(0.0));
        assert!(matches!(
            clock.read(Ticks(5001), HostSeconds(0.1)),
            Reading::Impossible(_)
        ));
        assert_eq!(
            clock.read(ticks(500.25), HostSeconds(0.25)),
            Reading::At(DeviceSeconds(0.25))
        );
        assert!(matches!(
            clock.read(ticks(0.0), HostSeconds(1.0)),
            Reading::Impossible(_)
        ));
        assert!(matches!(
            clock.read(ticks(0.5), HostSeconds(1.5)),
            Reading::Impossible(_)
        ));
        assert_eq!(
            clock.read(ticks(1.0), HostSeconds(2.0)),
            Reading::Restarted(DeviceSeconds(2.0))
        );
    }
}

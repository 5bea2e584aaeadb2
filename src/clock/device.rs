//! Unwraps the device's counter onto one axis that never restarts.
//!
//! The host clock is the guide: it tells how many wraps passed in a silence, and which readings
//! are impossible. The axis starts at the host time of the first reading.

use crate::units::{HostSeconds, Ticks};

/// How far a reading may lie behind the newest one, or ahead of the host clock.
const SLACK_S: f64 = 1.0;
/// The most that the two clocks' rates can differ; a ceramic resonator is off by up to 0.5%.
pub const MAX_DRIFT: f64 = 0.01;
/// Impossible readings that must agree with one another before they count as a restart.
const READINGS_FOR_RESTART: usize = 3;

#[derive(Debug, PartialEq)]
pub enum Reading {
    At(f64),
    /// A damaged number, or the first sign of a restart. The time is the host's guess.
    Impossible(f64),
    Restarted(f64),
}

pub struct DeviceClock {
    tick_hz: f64,
    modulus: i128,
    current: Option<Track>,
    challenger: Option<(Track, usize)>,
}

#[derive(Clone, Copy)]
struct Track {
    origin_ticks: i128,
    origin_s: f64,
    newest_s: f64,
    /// The least that arrival has lagged behind device time, and when that was last updated.
    least_lag_s: f64,
    updated: HostSeconds,
}

impl DeviceClock {
    pub fn new(tick_hz: f64, tick_bits: u32) -> Self {
        Self { tick_hz, modulus: 1 << tick_bits.min(64), current: None, challenger: None }
    }

    pub fn read(&mut self, ticks: Ticks, arrived: HostSeconds) -> Reading {
        let mut current = self.current.unwrap_or_else(|| Track::starting(ticks, arrived.0, arrived));
        if let Some(seconds) = self.follow(&mut current, ticks, arrived) {
            (self.current, self.challenger) = (Some(current), None);
            return Reading::At(seconds);
        }
        let guess_s = (arrived.0 - current.least_lag_s).max(current.newest_s);
        let followed = self.challenger.and_then(|(mut track, count)| {
            self.follow(&mut track, ticks, arrived).map(|seconds| (track, count + 1, seconds))
        });
        let (track, count, seconds) =
            followed.unwrap_or((Track::starting(ticks, guess_s, arrived), 1, guess_s));
        if count < READINGS_FOR_RESTART {
            self.challenger = Some((track, count));
            return Reading::Impossible(guess_s);
        }
        (self.current, self.challenger) = (Some(track), None);
        Reading::Restarted(seconds)
    }

    /// Places the reading on the track, if it can lie there.
    fn follow(&self, track: &mut Track, ticks: Ticks, arrived: HostSeconds) -> Option<f64> {
        let elapsed_s = (arrived.0 - track.updated.0).max(0.0);
        let expected_s = arrived.0 - track.least_lag_s;
        let expected =
            track.origin_ticks.saturating_add(((expected_s - track.origin_s) * self.tick_hz) as i64 as i128);
        let ahead =
            (i128::from(ticks.0) - expected + self.modulus / 2).rem_euclid(self.modulus) - self.modulus / 2;
        let seconds = track.origin_s + (expected + ahead - track.origin_ticks) as f64 / self.tick_hz;
        if seconds < track.newest_s - SLACK_S || seconds > expected_s + SLACK_S + MAX_DRIFT * elapsed_s {
            return None;
        }
        track.newest_s = track.newest_s.max(seconds);
        track.least_lag_s = (track.least_lag_s + MAX_DRIFT * elapsed_s).min(arrived.0 - seconds);
        track.updated = arrived;
        Some(seconds)
    }
}

impl Track {
    fn starting(ticks: Ticks, seconds: f64, arrived: HostSeconds) -> Self {
        let least_lag_s = arrived.0 - seconds;
        Self {
            origin_ticks: ticks.0.into(),
            origin_s: seconds,
            newest_s: seconds,
            least_lag_s,
            updated: arrived,
        }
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
        assert_eq!(clock.read(ticks(4000.0), HostSeconds(0.0)), Reading::At(0.0));
        assert_eq!(clock.read(ticks(13_001.0), HostSeconds(9000.0)), Reading::At(9001.0));
    }

    #[test]
    fn tells_a_cut_number_from_a_restart() {
        let mut clock = DeviceClock::new(1e6, 32);
        clock.read(ticks(500.0), HostSeconds(0.0));
        assert!(matches!(clock.read(Ticks(5001), HostSeconds(0.1)), Reading::Impossible(_)));
        assert_eq!(clock.read(ticks(500.25), HostSeconds(0.25)), Reading::At(0.25));
        assert!(matches!(clock.read(ticks(0.0), HostSeconds(1.0)), Reading::Impossible(_)));
        assert!(matches!(clock.read(ticks(0.5), HostSeconds(1.5)), Reading::Impossible(_)));
        assert_eq!(clock.read(ticks(1.0), HostSeconds(2.0)), Reading::Restarted(2.0));
    }
}

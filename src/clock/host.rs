//! The fallback without sync pulses: both clocks are tied to the computer's.
//!
//! A mark stamped at device time d arrives at host time d + a + b·d at the earliest, and a sample
//! of audio time t leaves the card at t + c. So the two coincide where
//!
//! ```text
//! d = (t + c − a) / (1 + b)
//! ```
//!
//! Delays only ever make things arrive late, so the line a + b·d lies under all arrivals.
//! What is common to all of them, the card's and the
//! port's own latency, cannot be seen from here; it goes into the stated uncertainty.

use super::card::{CardClock, STALLED};
use super::device::MAX_DRIFT;
use super::{ClockMap, Knot, Span};
use crate::base::math::{Line, mean, median, minimum};
use crate::base::units::{AudioSeconds, DeviceSeconds, HostSeconds};
use std::collections::VecDeque;
use std::ops::Range;

const ARRIVAL_BIN_S: f64 = 0.5;
const ARRIVALS_KEPT: usize = 120;
/// Over less time than this, the arrivals' scatter hides the drift.
const SHORTEST_FOR_SLOPE_S: f64 = 3.0;
/// Over a shorter trial, the timestamps' jitter is larger than the card's drift.
const SHORTEST_FOR_CARD_DRIFT_S: f64 = 20.0;
/// How long USB serial adapters hold bytes back.
const USB_BATCH_S: f64 = 0.016;
const LEAST_CARD_DOUBT_S: f64 = 0.02;
const WORST_SCATTER_S: f64 = 0.1;
const CARD_SETTLES_S: f64 = 1.5;
const ARDUINO_BOOTS_S: f64 = 3.0;

#[derive(Clone, Copy)]
struct Arrival {
    time: DeviceSeconds,
    /// Host time less device time.
    lag_s: f64,
}

#[derive(Default)]
pub struct HostClock {
    /// The one with the least lag in each bin.
    arrivals: VecDeque<Arrival>,
    pub knots: Vec<Knot>,
    pub uncertainty_s: f64,
}

impl HostClock {
    pub fn arrived(&mut self, time: DeviceSeconds, arrived: HostSeconds) {
        let arrival = Arrival {
            time,
            lag_s: arrived.0 - time.0,
        };
        match self.arrivals.back_mut() {
            Some(last) if arrival.bin() <= last.bin() => {
                if arrival.bin() == last.bin() && arrival.lag_s < last.lag_s {
                    *last = arrival;
                }
            }
            _ => self.arrivals.push_back(arrival),
        }
        if self.arrivals.len() > ARRIVALS_KEPT {
            self.arrivals.pop_front();
        }
    }

    pub fn device_restarted(&mut self) {
        self.arrivals.clear();
    }

    pub fn is_ready(&self, now: AudioSeconds) -> bool {
        now.0
            > if self.arrivals.is_empty() {
                ARDUINO_BOOTS_S
            } else {
                CARD_SETTLES_S
            }
    }

    pub fn span(&mut self, stretch: &Range<AudioSeconds>, card: &CardClock) -> Span {
        let Some(mut lags) = card.lags_around(stretch) else {
            return Span::NotYet;
        };
        if !lags.is_steady {
            return Span::Doubtful(STALLED.into());
        }
        let line = self.earliest_line();
        let delays_s = self
            .arrivals
            .iter()
            .map(|arrival| arrival.lag_s - line.at(arrival.time.0));
        let scatter_s = median(delays_s).max(0.0);
        if scatter_s > WORST_SCATTER_S {
            return Span::Doubtful(
                "the spike clock does not keep time with the computer's; check tick_hz".into(),
            );
        }
        let uncertainty_s = USB_BATCH_S + card.queued_s.max(LEAST_CARD_DOUBT_S) + scatter_s;
        self.uncertainty_s = self.uncertainty_s.max(uncertainty_s);
        if stretch.end - stretch.start < SHORTEST_FOR_CARD_DRIFT_S {
            lags.before_s = lags.before_s.min(lags.after_s);
            lags.after_s = lags.before_s;
        }
        let knots = [
            knot(stretch.start, lags.before_s, line),
            knot(stretch.end, lags.after_s, line),
        ];
        self.knots.extend(knots);
        Span::Known(ClockMap::new(knots))
    }

    /// The line of lag against device time that lies under all arrivals, and closest to them.
    fn earliest_line(&self) -> Line {
        if self.arrivals.is_empty() {
            return Line {
                intercept: 0.0,
                slope: 0.0,
            };
        }
        let slope = self.slope_of_lowest_chord();
        let intercepts = self
            .arrivals
            .iter()
            .map(|arrival| arrival.lag_s - slope * arrival.time.0);
        Line {
            intercept: minimum(intercepts),
            slope,
        }
    }

    /// Of the chords between two arrivals, the one that passes lowest at their mean time.
    fn slope_of_lowest_chord(&self) -> f64 {
        let last = self.arrivals.len() - 1;
        if self.arrivals[last].time - self.arrivals[0].time <= SHORTEST_FOR_SLOPE_S {
            return 0.0;
        }
        let middle = DeviceSeconds(mean(self.arrivals.iter().map(|arrival| arrival.time.0)));
        let mut lowest_s = f64::INFINITY;
        let mut its_slope = 0.0;
        for left in self.arrivals.iter().filter(|arrival| arrival.time < middle) {
            for right in self
                .arrivals
                .iter()
                .filter(|arrival| arrival.time >= middle)
            {
                let slope = (right.lag_s - left.lag_s) / (right.time - left.time);
                let height_s = left.lag_s + slope * (middle - left.time);
                if height_s < lowest_s {
                    lowest_s = height_s;
                    its_slope = slope;
                }
            }
        }
        its_slope.clamp(-MAX_DRIFT, MAX_DRIFT)
    }
}

impl Arrival {
    fn bin(&self) -> f64 {
        (self.time.0 / ARRIVAL_BIN_S).floor()
    }
}

fn knot(audio: AudioSeconds, card_lag_s: f64, arrivals: Line) -> Knot {
    let device =
        DeviceSeconds((audio.0 + card_lag_s - arrivals.intercept) / (1.0 + arrivals.slope));
    Knot { device, audio }
}

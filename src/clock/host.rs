//! The fallback without sync pulses: both clocks are tied to the computer's.
//!
//! Delays only ever make things arrive late, so each tie follows the earliest arrivals. What is
//! common to all arrivals (the card's and the port's own latency) cannot be seen from here; it
//! goes into the stated uncertainty.

use super::device::MAX_DRIFT;
use super::{ClockMap, Knot, Span};
use crate::math::{mean, median, minimum};
use crate::units::HostSeconds;
use std::collections::VecDeque;

const ARRIVAL_BIN_S: f64 = 0.5;
const ARRIVALS_KEPT: usize = 120;
const SETTLE_S: f64 = 0.3;
/// A change in the card's lag over one trial that means it stalled.
const SLIP_S: f64 = 0.03;
/// How long USB serial adapters hold bytes back.
const USB_BATCH_S: f64 = 0.016;
const LEAST_CARD_DOUBT_S: f64 = 0.02;
const WORST_SCATTER_S: f64 = 0.1;

#[derive(Default)]
pub struct HostClock {
    /// (device time, lag of arrival): the least lag in each bin.
    arrivals: VecDeque<(f64, f64)>,
    /// (audio time, lag of leaving the card).
    buffers: VecDeque<(f64, f64)>,
    queued_s: f64,
    pub knots: Vec<Knot>,
    pub uncertainty_s: f64,
}

impl HostClock {
    pub fn arrived(&mut self, device_s: f64, arrived: HostSeconds) {
        let point = (device_s, arrived.0 - device_s);
        let bin = |seconds: f64| (seconds / ARRIVAL_BIN_S).floor();
        match self.arrivals.back_mut() {
            Some(last) if bin(device_s) < bin(last.0) => {}
            Some(last) if bin(device_s) == bin(last.0) => {
                *last = if point.1 < last.1 { point } else { *last }
            }
            _ => self.arrivals.push_back(point),
        }
        if self.arrivals.len() > ARRIVALS_KEPT {
            self.arrivals.pop_front();
        }
    }

    pub fn device_restarted(&mut self) {
        self.arrivals.clear();
    }

    pub fn buffer_leaves(&mut self, audio_s: f64, leaves: HostSeconds, now: HostSeconds) {
        self.buffers.push_back((audio_s, leaves.0 - audio_s));
        self.queued_s = leaves.0 - now.0;
        while self
            .buffers
            .pop_front_if(|oldest| oldest.0 < audio_s - 2.0 * crate::limits::DURATION_S)
            .is_some()
        {}
    }

    /// The card's timestamps need a moment to settle, and an Arduino to boot.
    pub fn is_ready(&self, audio_now_s: f64) -> bool {
        audio_now_s > if self.arrivals.is_empty() { 3.0 } else { 1.5 }
    }

    pub fn span(&mut self, from_s: f64, to_s: f64, audio_now_s: f64) -> Span {
        if audio_now_s < to_s + SETTLE_S + self.queued_s.max(0.0) {
            return Span::NotYet;
        }
        let lag_in = |start_s: f64, end_s: f64| {
            let recent = self.buffers.iter().rev().take_while(|buffer| buffer.0 >= start_s);
            minimum(recent.filter(|buffer| buffer.0 <= end_s).map(|buffer| buffer.1))
        };
        let (before_s, after_s) = (lag_in(from_s - 1.0, from_s + SETTLE_S), lag_in(to_s, audio_now_s));
        let steady = (after_s - before_s).abs() < SLIP_S + 2e-4 * (to_s - from_s);
        if !steady {
            return Span::Doubtful("the sound card stalled or slipped against the computer's clock".into());
        }
        let (lag_s, slope) = self.earliest_line();
        let scatter_s =
            median(self.arrivals.iter().map(|(device_s, lag)| lag - lag_s - slope * device_s)).max(0.0);
        if scatter_s > WORST_SCATTER_S {
            return Span::Doubtful(
                "the spike clock does not keep time with the computer's; check tick_hz".into(),
            );
        }
        self.uncertainty_s =
            self.uncertainty_s.max(USB_BATCH_S + self.queued_s.max(LEAST_CARD_DOUBT_S) + scatter_s);
        // Over a short trial, the timestamps' jitter is larger than the card's drift.
        let lags_s = if to_s - from_s < 20.0 { [before_s.min(after_s); 2] } else { [before_s, after_s] };
        let knot = |audio_s: f64, card_lag_s: f64| Knot {
            device_s: (audio_s + card_lag_s - lag_s) / (1.0 + slope),
            audio_s,
        };
        let knots = [knot(from_s, lags_s[0]), knot(to_s, lags_s[1])];
        self.knots.extend(knots);
        Span::Known(ClockMap::new(knots))
    }

    /// The line under all arrivals that lies closest to them: lag at device time 0, and slope.
    fn earliest_line(&self) -> (f64, f64) {
        let Some((first, last)) = self.arrivals.front().zip(self.arrivals.back()) else { return (0.0, 0.0) };
        let middle_s = mean(self.arrivals.iter().map(|point| point.0));
        let (mut lowest, mut slope) = (f64::INFINITY, 0.0);
        for left in self.arrivals.iter().filter(|point| point.0 < middle_s && last.0 - first.0 > 3.0) {
            for right in self.arrivals.iter().filter(|point| point.0 >= middle_s) {
                let chord = (right.1 - left.1) / (right.0 - left.0);
                if left.1 + chord * (middle_s - left.0) < lowest {
                    (lowest, slope) =
                        (left.1 + chord * (middle_s - left.0), chord.clamp(-MAX_DRIFT, MAX_DRIFT));
                }
            }
        }
        (minimum(self.arrivals.iter().map(|(device_s, lag)| lag - slope * device_s)), slope)
    }
}

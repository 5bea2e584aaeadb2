//! The exponential sine sweep, and the impulse response that deconvolving it gives.
//!
//! The sweep is a formula in seconds, so it can be sampled on the microphone's clock exactly and
//! no recording has to be resampled.

use crate::base::error::{Result, bail};
use crate::base::math::{
    Complex, fit_line, index_of_maximum, interpolate, maximum, median, raised_cosine, real_signal,
    spectrum, turn, wrap,
};
use crate::base::units::{db_to_gain, frames_in};
use crate::equalizer::design::windowed;
use crate::rig::microphone::{ROUND_TRIP_S, Recording};
use std::f64::consts::TAU;

/// Silence before each sweep, and the longest impulse response after it.
pub const BEFORE_S: f64 = 0.15;
pub const AFTER_S: f64 = 0.65;
/// How far above its own noise an impulse response must peak to count as heard.
const HEARD: f64 = 12.0;
const LONGEST_SLIP_S: f64 = 8e-6;
const MOST_DRIFT: f64 = 2e-3;

pub struct Sweep {
    pub low_hz: f64,
    pub high_hz: f64,
    /// The sweep runs past the band on both sides, so that the band's edges are clean.
    start_hz: f64,
    end_hz: f64,
    duration_s: f64,
    repeats: usize,
    /// (Hz, dBFS).
    levels: Vec<(f64, f64)>,
}

/// The impulse response of each sweep: circular, with the strongest arrival at index 0.
pub struct Responses {
    pub each: Vec<Vec<f64>>,
    /// The input's samples in a second of the output's.
    pub rate_hz: f64,
    /// When the start of the played sound arrives in the recording, by that strongest arrival.
    pub arrival_s: f64,
}

impl Sweep {
    /// `nyquist_hz` is the lower of the two cards'.
    pub fn new(
        band_hz: [f64; 2],
        nyquist_hz: f64,
        duration_s: f64,
        repeats: usize,
        levels: Vec<(f64, f64)>,
    ) -> Self {
        let [low_hz, high_hz] = band_hz;
        Self {
            low_hz,
            high_hz,
            start_hz: 0.4 * low_hz,
            end_hz: (1.15 * high_hz).min(0.99 * nyquist_hz),
            duration_s,
            repeats,
            levels,
        }
    }

    /// The time in which the frequency grows by a factor of e.
    pub fn time_constant_s(&self) -> f64 {
        self.duration_s / (self.end_hz / self.start_hz).ln()
    }

    fn period_s(&self) -> f64 {
        BEFORE_S + self.duration_s + AFTER_S
    }

    fn fade_out_hz(&self) -> f64 {
        self.high_hz + 0.7 * (self.end_hz - self.high_hz)
    }

    pub fn level_db(&self, frequency_hz: f64) -> f64 {
        interpolate(&self.levels, frequency_hz)
    }

    /// One period, which starts with silence.
    fn at(&self, time_s: f64) -> f64 {
        let frequency_hz = self.start_hz * ((time_s - BEFORE_S) / self.time_constant_s()).exp();
        if !(self.start_hz..self.end_hz).contains(&frequency_hz) {
            return 0.0;
        }
        let fade = raised_cosine((frequency_hz / self.start_hz - 1.0) * 4.0)
            * raised_cosine((self.end_hz - frequency_hz) / (self.end_hz - self.fade_out_hz()));
        fade * db_to_gain(self.level_db(frequency_hz))
            * turn(self.time_constant_s() * (frequency_hz - self.start_hz)).im
    }

    pub fn samples(&self, rate_hz: u32) -> Vec<f32> {
        let frames = frames_in(self.repeats as f64 * self.period_s(), rate_hz);
        (0..frames)
            .map(|frame| self.at((frame as f64 / f64::from(rate_hz)) % self.period_s()) as f32)
            .collect()
    }

    /// 1 in the band, falling smoothly to 0 where the sweep fades. Every response is seen through it.
    pub fn passband(&self, frequency_hz: f64) -> f64 {
        let falling = (self.fade_out_hz() - frequency_hz) / (self.fade_out_hz() - self.high_hz);
        raised_cosine(2.0 * frequency_hz / self.low_hz - 1.0) * raised_cosine(falling)
    }

    /// Deconvolves `seconds` of a recording, in which a period starts at the fractional index `start`.
    fn deconvolve(&self, samples: &[f64], rate_hz: f64, start: f64, seconds: f64) -> Vec<f64> {
        let (first, count) = (start as usize, (seconds * rate_hz) as usize);
        let size = ((seconds + self.duration_s) * rate_hz) as usize;
        let heard = spectrum(
            samples.iter().skip(first).take(count).copied(),
            size.next_power_of_two(),
        );
        let played = spectrum(
            (0..count).map(|offset| self.at((offset as f64 - start.fract()) / rate_hz)),
            heard.len(),
        );
        real_signal(heard.len(), |bin| {
            match self.passband(bin as f64 * rate_hz / heard.len() as f64) {
                0.0 => Complex::ZERO,
                weight => weight * heard[bin] / played[bin],
            }
        })
    }

    /// `None` if the sweep cannot be told from the noise.
    pub fn responses(&self, recording: &Recording) -> Result<Option<Responses>> {
        let (samples, nominal_hz) = (&recording.microphone, f64::from(recording.rate_hz));
        let first = self.deconvolve(samples, nominal_hz, 0.0, self.period_s() + ROUND_TRIP_S);
        let searched = &first[..(ROUND_TRIP_S * nominal_hz) as usize];
        let arrival = index_of_maximum(searched.iter().map(|value| value.abs()));
        let noise = median(searched.iter().map(|value| value.abs())) / 0.6745;
        if searched[arrival].abs() <= HEARD * noise {
            return Ok(None);
        }
        let each_at = |rate_hz: f64| -> Vec<Vec<f64>> {
            let start = |repeat: usize| arrival as f64 + repeat as f64 * self.period_s() * rate_hz;
            (0..self.repeats)
                .map(|repeat| self.deconvolve(samples, rate_hz, start(repeat), self.period_s()))
                .collect()
        };
        let drift = if self.repeats > 1 {
            self.drift(&each_at(nominal_hz), nominal_hz)?
        } else {
            0.0
        };
        let rate_hz = nominal_hz * (1.0 + drift);
        Ok(Some(Responses {
            each: each_at(rate_hz),
            rate_hz,
            arrival_s: arrival as f64 / rate_hz,
        }))
    }

    /// A steady drift moves each sweep's response on by the same time; lost samples do not.
    fn drift(&self, responses: &[Vec<f64>], rate_hz: f64) -> Result<f64> {
        let timed = |(repeat, response): (usize, &Vec<f64>)| {
            (
                repeat as f64 * self.period_s(),
                lag(&responses[0], response, rate_hz) / rate_hz,
            )
        };
        let lags_s: Vec<(f64, f64)> = responses.iter().enumerate().map(timed).collect();
        let crate::base::math::Line {
            intercept: offset_s,
            slope: drift,
        } = fit_line(&lags_s);
        let slip_s = maximum(
            lags_s
                .iter()
                .map(|(time_s, lag_s)| (lag_s - offset_s - drift * time_s).abs()),
        );
        let steady = slip_s < LONGEST_SLIP_S * (20_000.0 / self.high_hz).max(1.0)
            && drift.abs() < MOST_DRIFT;
        if !steady {
            bail!("the sweeps did not come back evenly spaced: an xrun lost samples, or there is too little signal over noise";
                "close other programs or raise buffer_frames in the rig, make the room quiet, and calibrate again");
        }
        Ok(drift)
    }
}

/// By how many samples `later` trails `earlier`: the correlation's peak, refined by the phase slope.
fn lag(earlier: &[f64], later: &[f64], rate_hz: f64) -> f64 {
    let reach = (0.1 * rate_hz) as usize;
    let size = (4 * reach).next_power_of_two();
    let [earlier, later] =
        [earlier, later].map(|response| spectrum(windowed(response, 0, reach, reach), size));
    let cross = |bin: usize| later[bin] * earlier[bin].conj();
    let whole = wrap(
        index_of_maximum(real_signal(size, cross)) as f64,
        size as f64,
    );
    let (mut moment, mut weight) = (0.0, 0.0);
    for bin in 1..size / 2 {
        let cycles_per_sample = bin as f64 / size as f64;
        let left = cross(bin) * turn(whole * cycles_per_sample);
        moment += left.norm() * cycles_per_sample * left.arg();
        weight += left.norm() * cycles_per_sample * cycles_per_sample;
    }
    whole - moment / weight / TAU
}

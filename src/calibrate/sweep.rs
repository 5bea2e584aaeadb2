//! The exponential sine sweep, and the impulse response that deconvolving it gives.
//!
//! ```text
//! τ    = duration / ln(f_end / f_start)
//! f(t) = f_start·exp(t/τ)
//! x(t) = fade(f)·level(f)·sin(2π·τ·(f − f_start))
//! h    = IFFT(passband · FFT(heard) / FFT(x))
//! ```
//!
//! The sweep is a formula in seconds, so it can be sampled on the microphone's clock exactly and
//! no recording has to be resampled.

use crate::base::error::{Result, bail};
use crate::base::math::{
    Complex, MEDIAN_OF_MAGNITUDE, fit_line, half_spectrum, index_of_maximum, interpolate, maximum,
    mean, median, raised_cosine, real_signal, turn, wrap,
};
use crate::base::units::{db_to_gain, frames_in};
use crate::equalizer::spectra::windowed;
use crate::equalizer::tables::Band;
use crate::rig::microphone::{ROUND_TRIP_S, Recording};
use std::f64::consts::TAU;

/// Silence before each sweep, and the longest impulse response after it.
pub const BEFORE_S: f64 = 0.15;
pub const AFTER_S: f64 = 0.65;
/// The sweep runs past the band on both sides, so that the band's edges are clean.
const START_OVER_LOW: f64 = 0.4;
const END_OVER_HIGH: f64 = 1.15;
const HIGHEST_SHARE_OF_NYQUIST: f64 = 0.99;
/// The fade-in lasts while the frequency grows by this share.
const FADE_IN_GROWTH: f64 = 0.25;
/// The fade-out starts this far along from the band's top to the sweep's end.
const FADE_OUT_POSITION: f64 = 0.7;
/// How far above its own noise an impulse response must peak to count as heard.
const HEARD: f64 = 12.0;
/// For a band that reaches `SLIP_BAND_HZ`; a lower band is allowed as much more as it is lower.
const LONGEST_SLIP_S: f64 = 8e-6;
const SLIP_BAND_HZ: f64 = 20_000.0;
const MOST_DRIFT: f64 = 2e-3;
const LONGEST_LAG_S: f64 = 0.1;

pub struct Sweep {
    pub band: Band,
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
    /// How far into the recording the start of the played sound arrives, by that strongest arrival.
    pub arrival_s: f64,
}

impl Responses {
    pub fn average(&self) -> Vec<f64> {
        let mut average = Vec::new();
        for index in 0..self.each[0].len() {
            average.push(mean(self.each.iter().map(|response| response[index])));
        }
        average
    }
}

impl Sweep {
    /// `nyquist_hz` is the lower of the two cards'.
    pub fn new(
        band: Band,
        nyquist_hz: f64,
        duration_s: f64,
        repeats: usize,
        levels: Vec<(f64, f64)>,
    ) -> Self {
        Self {
            band,
            start_hz: START_OVER_LOW * band.low_hz,
            end_hz: (END_OVER_HIGH * band.high_hz).min(HIGHEST_SHARE_OF_NYQUIST * nyquist_hz),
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
        self.band.high_hz + FADE_OUT_POSITION * (self.end_hz - self.band.high_hz)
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
        let fade_in = raised_cosine((frequency_hz / self.start_hz - 1.0) / FADE_IN_GROWTH);
        let fade_out =
            raised_cosine((self.end_hz - frequency_hz) / (self.end_hz - self.fade_out_hz()));
        let cycles = self.time_constant_s() * (frequency_hz - self.start_hz);
        fade_in * fade_out * db_to_gain(self.level_db(frequency_hz)) * turn(cycles).im
    }

    pub fn samples(&self, rate_hz: u32) -> Vec<f32> {
        let frames = frames_in(self.repeats as f64 * self.period_s(), rate_hz);
        (0..frames)
            .map(|frame| self.at((frame as f64 / f64::from(rate_hz)) % self.period_s()) as f32)
            .collect()
    }

    /// 1 in the band, falling smoothly to 0 where the sweep fades. Every response is seen through
    /// it.
    pub fn passband(&self, frequency_hz: f64) -> f64 {
        let rising = 2.0 * frequency_hz / self.band.low_hz - 1.0;
        let falling =
            (self.fade_out_hz() - frequency_hz) / (self.fade_out_hz() - self.band.high_hz);
        raised_cosine(rising) * raised_cosine(falling)
    }

    /// `None` if the sweep cannot be told from the noise.
    pub fn responses(&self, recording: &Recording) -> Result<Option<Responses>> {
        let samples = &recording.microphone;
        let nominal_hz = f64::from(recording.rate_hz);
        let Some(arrival) = self.arrival_frame(samples, nominal_hz) else {
            return Ok(None);
        };
        let drift = if self.repeats > 1 {
            self.drift(
                &self.deconvolve_each(samples, nominal_hz, arrival),
                nominal_hz,
            )?
        } else {
            0.0
        };
        let rate_hz = nominal_hz * (1.0 + drift);
        Ok(Some(Responses {
            each: self.deconvolve_each(samples, rate_hz, arrival),
            rate_hz,
            arrival_s: arrival as f64 / rate_hz,
        }))
    }

    /// Where the first sweep's impulse response peaks, if that stands clear of the noise.
    fn arrival_frame(&self, samples: &[f64], rate_hz: f64) -> Option<usize> {
        let response = self.deconvolve(samples, rate_hz, 0.0, self.period_s() + ROUND_TRIP_S);
        let searched = &response[..(ROUND_TRIP_S * rate_hz) as usize];
        let arrival = index_of_maximum(searched.iter().map(|value| value.abs()));
        let noise = median(searched.iter().map(|value| value.abs())) / MEDIAN_OF_MAGNITUDE;
        if searched[arrival].abs() <= HEARD * noise {
            return None;
        }
        Some(arrival)
    }

    fn deconvolve_each(&self, samples: &[f64], rate_hz: f64, arrival: usize) -> Vec<Vec<f64>> {
        (0..self.repeats)
            .map(|repeat| arrival as f64 + repeat as f64 * self.period_s() * rate_hz)
            .map(|start| self.deconvolve(samples, rate_hz, start, self.period_s()))
            .collect()
    }

    /// Deconvolves `length_s` of a recording, from the fractional index at which a period starts.
    fn deconvolve(&self, samples: &[f64], rate_hz: f64, start: f64, length_s: f64) -> Vec<f64> {
        let count = (length_s * rate_hz) as usize;
        let size = (((length_s + self.duration_s) * rate_hz) as usize).next_power_of_two();
        let heard = samples.iter().skip(start as usize).take(count).copied();
        let played = (0..count).map(|offset| self.at((offset as f64 - start.fract()) / rate_hz));
        let heard_bins = half_spectrum(heard, size);
        let played_bins = half_spectrum(played, size);
        real_signal(size, |bin| {
            match self.passband(bin as f64 * rate_hz / size as f64) {
                0.0 => Complex::ZERO,
                weight => weight * heard_bins[bin] / played_bins[bin],
            }
        })
    }

    /// A steady drift moves each sweep's response on by the same time; lost samples do not.
    fn drift(&self, responses: &[Vec<f64>], rate_hz: f64) -> Result<f64> {
        let mut lags = Vec::new();
        for (repeat, response) in responses.iter().enumerate() {
            let time_s = repeat as f64 * self.period_s();
            let lag_s = lag_frames(&responses[0], response, rate_hz) / rate_hz;
            lags.push((time_s, lag_s));
        }
        let line = fit_line(&lags);
        let slip_s = maximum(
            lags.iter()
                .map(|&(time_s, lag_s)| (lag_s - line.at(time_s)).abs()),
        );
        let allowed_slip_s = LONGEST_SLIP_S * (SLIP_BAND_HZ / self.band.high_hz).max(1.0);
        let is_steady = slip_s < allowed_slip_s && line.slope.abs() < MOST_DRIFT;
        if !is_steady {
            bail!("the sweeps did not come back evenly spaced: \
                an xrun lost samples, or there is too little signal over noise";
                "close other programs or raise buffer_frames in the rig, make the room quiet, \
                and calibrate again");
        }
        Ok(line.slope)
    }
}

/// How far `later` trails `earlier`: the correlation's peak, refined by the phase slope.
fn lag_frames(earlier: &[f64], later: &[f64], rate_hz: f64) -> f64 {
    let reach = (LONGEST_LAG_S * rate_hz) as usize;
    let size = (4 * reach).next_power_of_two();
    let earlier_bins = half_spectrum(windowed(earlier, 0, reach, reach), size);
    let later_bins = half_spectrum(windowed(later, 0, reach, reach), size);
    let cross = |bin: usize| later_bins[bin] * earlier_bins[bin].conj();
    let correlation = real_signal(size, cross);
    let whole_frames = wrap(index_of_maximum(correlation) as f64, size as f64);

    // The slope of the phase that is left: least squares through 0, weighted by magnitude.
    let mut moment = 0.0;
    let mut weight = 0.0;
    for bin in 1..size / 2 {
        let cycles_per_sample = bin as f64 / size as f64;
        let left = cross(bin) * turn(whole_frames * cycles_per_sample);
        moment += left.norm() * cycles_per_sample * left.arg();
        weight += left.norm() * cycles_per_sample * cycles_per_sample;
    }
    whole_frames - moment / weight / TAU
}

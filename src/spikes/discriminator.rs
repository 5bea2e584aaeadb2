//! Spikes from the amplified electrode signal: a band-pass, then a threshold or a window.

use crate::base::math::{Section, median, section};
use crate::base::units::frames_in;
use crate::config::rig::{Polarity, Spikes};
use biquad::{Biquad, Q_BUTTERWORTH_F64, Type};
use std::collections::VecDeque;

const NOISE_BLOCK_S: f64 = 0.25;
const NOISE_BLOCKS: usize = 20;
/// The median of |x| for Gaussian noise, in standard deviations. Spikes hardly move a median.
const MEDIAN_OF_MAGNITUDE: f64 = 0.6745;
/// One step of a 16-bit converter: keeps digital silence from giving a threshold of zero.
const LEAST_NOISE: f64 = 3e-5;
const SHAPE_BEFORE_S: f64 = 0.000_5;
const SHAPE_AFTER_S: f64 = 0.001_5;
/// The peak that the window judges comes within this time of the crossing.
const PEAK_WITHIN_S: f64 = 0.000_5;

pub struct Detection {
    /// Where the signal crossed the threshold.
    pub frame: u64,
    pub shape: Vec<f32>,
}

pub struct Discriminator {
    filters: [Section; 2],
    sign: f64,
    /// The window's edges: shares of full scale, or multiples of `noise`.
    window: (f64, f64),
    in_noise_units: bool,
    noise: f64,
    magnitudes: Vec<f64>,
    block_noises: VecDeque<f64>,
    recent: VecDeque<f64>,
    crossings: VecDeque<u64>,
    frame: u64,
    dead_until: u64,
    dead_frames: u64,
    rate_hz: u32,
}

impl Discriminator {
    pub fn new(settings: &Spikes, rate_hz: u32) -> Self {
        let (low_hz, high_hz) = settings.band_hz();
        let butterworth =
            |kind, frequency_hz| section(kind, frequency_hz, Q_BUTTERWORTH_F64, rate_hz);
        Self {
            filters: [
                butterworth(Type::HighPass, low_hz),
                butterworth(Type::LowPass, high_hz),
            ],
            // Extracellular spikes go negative unless the amplifier inverts.
            sign: if settings.polarity == Some(Polarity::Positive) {
                1.0
            } else {
                -1.0
            },
            window: (
                settings.threshold.unwrap_or(settings.threshold_sd()),
                settings.upper_threshold.unwrap_or(f64::INFINITY),
            ),
            in_noise_units: settings.threshold.is_none(),
            // Nothing is detected until the noise has been measured.
            noise: f64::INFINITY,
            magnitudes: Vec::new(),
            block_noises: VecDeque::new(),
            recent: vec![0.0; frames_in(SHAPE_BEFORE_S + SHAPE_AFTER_S, rate_hz)].into(),
            crossings: VecDeque::new(),
            frame: 0,
            dead_until: 0,
            dead_frames: frames_in(settings.dead_time_ms.unwrap_or(1.0) / 1e3, rate_hz) as u64,
            rate_hz,
        }
    }

    /// Takes the next sample. Returns a spike once its whole shape has passed.
    pub fn push(&mut self, sample: f32) -> Option<Detection> {
        let value = self.sign
            * self
                .filters
                .iter_mut()
                .fold(f64::from(sample), |value, filter| filter.run(value));
        self.track_noise(value);
        let unit = if self.in_noise_units { self.noise } else { 1.0 };
        let was_below = self
            .recent
            .back()
            .is_some_and(|&last| last <= self.window.0 * unit);
        if was_below && value > self.window.0 * unit && self.frame >= self.dead_until {
            self.crossings.push_back(self.frame);
            self.dead_until = self.frame + self.dead_frames;
        }
        self.recent.pop_front();
        self.recent.push_back(value);
        self.frame += 1;
        let after = frames_in(SHAPE_AFTER_S, self.rate_hz);
        let frame = self
            .crossings
            .pop_front_if(|crossing| *crossing + after as u64 <= self.frame)?;
        let mut peak = self
            .recent
            .iter()
            .skip(self.recent.len() - after)
            .take(frames_in(PEAK_WITHIN_S, self.rate_hz));
        let shape = || {
            self.recent
                .iter()
                .map(|value| (self.sign * value) as f32)
                .collect()
        };
        peak.all(|&value| value <= self.window.1 * unit)
            .then(|| Detection {
                frame,
                shape: shape(),
            })
    }

    fn track_noise(&mut self, value: f64) {
        self.magnitudes.push(value.abs());
        if self.magnitudes.len() >= frames_in(NOISE_BLOCK_S, self.rate_hz) {
            self.block_noises
                .push_front(median(self.magnitudes.drain(..)) / MEDIAN_OF_MAGNITUDE);
            self.block_noises.truncate(NOISE_BLOCKS);
            self.noise = median(self.block_noises.iter().copied()).max(LEAST_NOISE);
        }
    }
}

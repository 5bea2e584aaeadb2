//! A train of test pulses, and how loud the microphone hears it.
//!
//! The delay is unknown and the two clocks may differ, so the train is sought by its power:
//!
//! ```text
//! rise(pulse, delay) = power in the 2 ms at its onset / power in the 20 ms before
//! heard              : at some delay, all but two pulses have a rise over 4
//! ```
//!
//! The onsets are irregular, so neither hum nor a few other noises can pass for them.

use crate::base::math::{maximum, mean, median, section};
use crate::base::units::frames_in;
use biquad::{Biquad, Q_BUTTERWORTH_F64, Type};

const ONSETS_MS: [usize; 12] = [50, 103, 174, 221, 304, 363, 430, 519, 568, 645, 706, 779];
const PULSES_SPARED: usize = 2;
const LEAST_RISE: f64 = 4.0;
const ONSET_MS: usize = 2;
const BEFORE_MS: usize = 20;
/// A click peaks within this time of its onset, even if the pulse's end is the louder.
const CLICK_MS: usize = 20;
/// Rumble and hum lie below this.
const LOWEST_HZ: f64 = 200.0;
/// The most that is taken for an electrical leak from the loopback's input: −46 dB.
const LARGEST_LEAK: f64 = 0.005;
/// Without a leak, at most this share of the clicks' peak remains. Sound comes later than the
/// loopback's signal, and hardly loses by its subtraction.
const LEFT_OF_LEAK: f64 = 0.25;

pub fn train(height: f64, width_s: f64, rate_hz: u32) -> Vec<f32> {
    let mut samples = Vec::new();
    for onset_ms in ONSETS_MS {
        samples.resize(frames_in(onset_ms as f64 / 1e3, rate_hz), 0.0);
        samples.resize(samples.len() + frames_in(width_s, rate_hz), height as f32);
    }
    samples
}

/// The peak of the train's clicks at the microphone, if it hears them.
pub fn heard_peak(microphone: &[f64], loopback: &[f64], rate_hz: u32) -> Option<f64> {
    let signal = without_rumble(microphone, rate_hz);
    let peak = click_peak(&signal, rate_hz)?;
    let looped = without_rumble(loopback, rate_hz);
    let Some(sound) = without_leak(&signal, &looped) else {
        return Some(peak);
    };
    let sound_peak = click_peak(&sound, rate_hz)?;
    Some(if sound_peak < LEFT_OF_LEAK * peak {
        sound_peak
    } else {
        peak
    })
}

fn without_rumble(samples: &[f64], rate_hz: u32) -> Vec<f64> {
    let mut high_pass = section(Type::HighPass, LOWEST_HZ, Q_BUTTERWORTH_F64, rate_hz);
    samples
        .iter()
        .map(|&sample| high_pass.run(sample))
        .collect()
}

/// Subtracts the best fit of the loopback's signal and of its slope, as resistance and capacitance
/// couple them. `None` if the loopback is silent, or the fit is too large to be a leak.
fn without_leak(signal: &[f64], looped: &[f64]) -> Option<Vec<f64>> {
    let looped_energy = dot(looped, looped);
    if looped_energy == 0.0 {
        return None;
    }
    let mut slope = vec![0.0];
    slope.extend(looped.windows(2).map(|pair| pair[1] - pair[0]));
    let slope_alone = without_part_along(looped, &slope);
    let rest = without_part_along(&slope_alone, &without_part_along(looped, signal));
    let leak_energy = dot(signal, signal) - dot(&rest, &rest);
    (leak_energy < LARGEST_LEAK.powi(2) * looped_energy).then_some(rest)
}

fn without_part_along(direction: &[f64], signal: &[f64]) -> Vec<f64> {
    let gain = dot(signal, direction) / dot(direction, direction);
    let pairs = signal.iter().zip(direction);
    pairs.map(|(value, along)| value - gain * along).collect()
}

fn dot(first: &[f64], second: &[f64]) -> f64 {
    first.iter().zip(second).map(|(a, b)| a * b).sum()
}

/// A signal's mean square and its largest magnitude, in each millisecond.
#[derive(Default)]
struct Envelope {
    powers: Vec<f64>,
    peaks: Vec<f64>,
}

impl Envelope {
    fn of(signal: &[f64], rate_hz: u32) -> Self {
        let frame_at = |time_ms: usize| frames_in(time_ms as f64 / 1e3, rate_hz);
        let mut envelope = Self::default();
        let mut time_ms = 0;
        while let Some(part) = signal.get(frame_at(time_ms)..frame_at(time_ms + 1)) {
            envelope.powers.push(dot(part, part) / part.len() as f64);
            let magnitudes = part.iter().map(|value| value.abs());
            envelope.peaks.push(maximum(magnitudes));
            time_ms += 1;
        }
        envelope
    }

    /// The rise that all but the spared pulses reach at this delay.
    fn rise(&self, delay_ms: usize) -> f64 {
        let mut rises = ONSETS_MS.map(|onset_ms| {
            let at = onset_ms + delay_ms;
            let onset = mean(self.powers[at..at + ONSET_MS].iter().copied());
            let before = mean(self.powers[at - BEFORE_MS..at].iter().copied());
            onset / before.max(f64::MIN_POSITIVE)
        });
        rises.sort_by(f64::total_cmp);
        rises[PULSES_SPARED]
    }

    /// The median over the pulses of the peak in `CLICK_MS`, from `early_ms` before each.
    fn typical_peak(&self, delay_ms: usize, early_ms: usize) -> f64 {
        median(ONSETS_MS.map(|onset_ms| {
            let from = onset_ms + delay_ms - early_ms;
            maximum(self.peaks[from..from + CLICK_MS].iter().copied())
        }))
    }
}

fn click_peak(signal: &[f64], rate_hz: u32) -> Option<f64> {
    let envelope = Envelope::of(signal, rate_hz);
    let train_ms = ONSETS_MS[ONSETS_MS.len() - 1] + CLICK_MS;
    let delays_ms = 0..envelope.powers.len().saturating_sub(train_ms);
    let mut loudest = None;
    for delay_ms in delays_ms.filter(|&delay_ms| envelope.rise(delay_ms) > LEAST_RISE) {
        let with_noise = envelope.typical_peak(delay_ms, 0);
        let noise = envelope.typical_peak(delay_ms, CLICK_MS + ONSET_MS);
        // Noise adds about half of its own peak to a click's.
        let peak = (with_noise - noise / 2.0).max(with_noise / 2.0);
        loudest = Some(peak.max(loudest.unwrap_or(0.0)));
    }
    loudest
}

//! The gain from an output to the microphone in each octave, with bounds that hold in any noise.
//!
//! Every sweep is cut by the same window, so that a quiet one and a loud one can be compared.
//! Noise of amplitude n in that window moves an amplitude a by n at the most, and so:
//!
//! ```text
//! a − 2n ≤ gain ≤ a + 2n        with n measured where the response has died away
//! ```

use super::bands::{mean_power, third_octaves};
use super::sweep::{AFTER_S, Responses};
use crate::base::error::{Result, bail};
use crate::base::math::{half_spectrum, maximum, mean, minimum};
use crate::base::units::{db_to_gain, gain_to_db};
use crate::equalizer::spectra::windowed;
use crate::equalizer::tables::Band;

const HALF_WINDOW_S: f64 = 0.02;
const NOISE_WINDOWS: usize = 5;
const NOISE_MARGIN: f64 = 2.0;
/// A loudspeaker's own gain falls by less than this at the levels of a calibration.
const FOLLOWS_WITHIN_DB: f64 = 1.0;
/// A noise in the room may spoil one octave.
const OCTAVES_THAT_CONVICT: usize = 2;
const SAME_SHAPE_DB: f64 = 1.0;

#[derive(Clone, Copy)]
struct Bounds {
    least: f64,
    most: f64,
}

#[derive(Clone)]
pub struct Gains {
    octaves: Vec<Bounds>,
    /// The mean over the octaves, less the noise.
    power: f64,
}

impl Gains {
    pub fn of(responses: &Responses, band: Band) -> Self {
        let response = responses.average();
        let half = (HALF_WINDOW_S * responses.rate_hz) as usize;
        let size = (4 * half).next_power_of_two();
        let powers_at = |centre: usize| -> Vec<f64> {
            let bins = half_spectrum(windowed(&response, centre as i64, half, half), size);
            let power = |band| mean_power(&bins, responses.rate_hz / size as f64, band);
            let thirds = third_octaves(band);
            let octaves = thirds.chunks(3);
            octaves
                .map(|octave| mean(octave.iter().map(|third| power(third.band))))
                .collect()
        };
        let end = (AFTER_S * responses.rate_hz) as usize;
        let noises =
            Vec::from_iter((0..NOISE_WINDOWS).map(|index| powers_at(end - (2 * index + 1) * half)));
        let mut octaves = Vec::new();
        let mut powers = Vec::new();
        for (octave, power) in powers_at(0).into_iter().enumerate() {
            let noise = mean(noises.iter().map(|window| window[octave]));
            let margin = NOISE_MARGIN * noise.sqrt();
            octaves.push(Bounds {
                least: (power.sqrt() - margin).max(0.0),
                most: power.sqrt() + margin,
            });
            powers.push(power - noise);
        }
        Self {
            octaves,
            power: mean(powers).max(f64::MIN_POSITIVE),
        }
    }

    pub fn above_db(&self, other: &Self) -> f64 {
        gain_to_db((self.power / other.power).sqrt())
    }

    /// Whether one factor could turn this into `other`, as when both come from one speaker.
    pub fn has_shape_of(&self, other: &Self) -> bool {
        let pairs = || self.octaves.iter().zip(&other.octaves);
        let least = maximum(pairs().map(|(own, other)| own.least / other.most));
        let most = minimum(pairs().map(|(own, other)| own.most / other.least));
        least <= most * db_to_gain(SAME_SHAPE_DB)
    }
}

/// Whether the level that is heard follows the level that is played.
#[derive(Default)]
pub struct Linearity {
    earlier: Vec<Gains>,
}

impl Linearity {
    /// Refuses a sweep whose gain is not that of every earlier one.
    pub fn check(&mut self, gains: Gains) -> Result<()> {
        let tolerance = db_to_gain(FOLLOWS_WITHIN_DB);
        for earlier in &self.earlier {
            let differs = |(now, then): &(&Bounds, &Bounds)| {
                now.most * tolerance < then.least || then.most * tolerance < now.least
            };
            let differing = gains
                .octaves
                .iter()
                .zip(&earlier.octaves)
                .filter(differs)
                .count();
            if differing >= OCTAVES_THAT_CONVICT.min(gains.octaves.len()) {
                bail!("the level at the microphone does not follow the level that is played \
                       (the gain changed by {:+.1} dB): the input has automatic gain, a compressor \
                       or a limiter, or the speaker is overdriven", gains.above_db(earlier);
                    "turn off automatic gain, noise suppression and other enhancements, on the \
                     interface and in the system, and keep the microphone still; for a speaker \
                     at its limit, lower level_db_spl under [measure]");
            }
        }
        self.earlier.push(gains);
        Ok(())
    }
}

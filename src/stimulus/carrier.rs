//! The tones that carry a ripple envelope.
//!
//! ```text
//! carrier(t) = Σ_k A_k·sin(2π·f_k·t + ψ_k),    f_k = base_hz·2^(x_k),    Σ_k A_k² = 1
//! ```

use crate::base::random::{Purpose, Random};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Carrier {
    pub base_hz: f64,
    pub octaves: f64,
    pub tones: usize,
    /// Tones this far apart in Hz, with equal power in each octave. Otherwise log-spaced.
    pub spacing_hz: Option<f64>,
}

#[derive(Clone, Copy)]
pub struct Tone {
    pub frequency_hz: f64,
    /// Octaves above the carrier's base.
    pub octave: f64,
    /// The squares sum to 1, so the carrier has the level of a sine of amplitude 1.
    pub amplitude: f64,
    pub phase_rad: f64,
}

impl Default for Carrier {
    fn default() -> Self {
        Self {
            base_hz: 250.0,
            octaves: 5.0,
            tones: 101,
            spacing_hz: None,
        }
    }
}

impl Carrier {
    pub fn frequency_hz(&self, octave: f64) -> f64 {
        self.base_hz * octave.exp2()
    }

    pub fn octave_of(&self, frequency_hz: f64) -> f64 {
        (frequency_hz / self.base_hz).log2()
    }

    pub fn top_hz(&self) -> f64 {
        self.frequency_hz(self.octaves)
    }

    pub fn tone_octaves(&self) -> impl Iterator<Item = f64> {
        (0..self.tones).map(|index| match self.spacing_hz {
            Some(spacing_hz) => self.octave_of(self.base_hz + spacing_hz * index as f64),
            None => self.octaves * index as f64 / (self.tones - 1) as f64,
        })
    }

    /// Every stimulus of a protocol has the same phases, as an inverse-repeat pair must.
    pub fn tones(&self, seed: u64) -> Vec<Tone> {
        let total: f64 = self
            .tone_octaves()
            .map(|octave| self.power_at(octave))
            .sum();
        let mut random = Random::new(seed, Purpose::CarrierPhases, 0);
        let mut tones = Vec::new();
        for octave in self.tone_octaves() {
            tones.push(Tone {
                frequency_hz: self.frequency_hz(octave),
                octave,
                amplitude: (self.power_at(octave) / total).sqrt(),
                phase_rad: random.angle(),
            });
        }
        tones
    }

    /// Relative to the lowest tone. Spaced in hertz, each octave has twice the tones of the last.
    fn power_at(&self, octave: f64) -> f64 {
        match self.spacing_hz {
            Some(_) => (-octave).exp2(),
            None => 1.0,
        }
    }
}

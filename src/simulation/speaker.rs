//! The simulated speaker: flat, or with a low roll-off, resonances, a notch and 10 cm of air.

use super::UNIT_PRESSURE;
use crate::base::math::{Section, section};
use crate::base::units::{DbSpl, db_to_gain, frames_in};
use biquad::{Biquad, Type};
use std::collections::VecDeque;

const TRAVEL_S: f64 = 0.000_3;
/// Keeps the filters out of subnormal numbers, which are slow, during silence.
const BIAS: f64 = 1e-20;

pub struct Speaker {
    gain: f64,
    sections: Vec<Section>,
    air: VecDeque<f64>,
}

impl Speaker {
    pub fn flat(full_scale: DbSpl) -> Self {
        Self {
            gain: db_to_gain(full_scale.0 - UNIT_PRESSURE.0),
            sections: Vec::new(),
            air: VecDeque::new(),
        }
    }

    pub fn coloured(rate_hz: u32) -> Self {
        let shape = [
            (Type::PeakingEQ(8.0), 900.0, 3.0),
            (Type::PeakingEQ(-9.0), 3_100.0, 4.0),
            (Type::PeakingEQ(6.0), 6_500.0, 2.0),
            (Type::HighPass, 220.0, 0.7),
        ];
        let sections = shape
            .map(|(kind, frequency_hz, quality)| section(kind, frequency_hz, quality, rate_hz))
            .to_vec();
        Self {
            gain: 1.0,
            sections,
            air: vec![0.0; frames_in(TRAVEL_S, rate_hz)].into(),
        }
    }

    /// Takes an output sample, and returns the pressure at the ear.
    pub fn sound(&mut self, sample: f32) -> f64 {
        let driven = self.gain * f64::from(sample) + BIAS;
        self.air.push_back(
            self.sections
                .iter_mut()
                .fold(driven, |value, section| section.run(value)),
        );
        self.air.pop_front().unwrap_or(0.0)
    }
}

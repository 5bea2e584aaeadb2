//! Axes and their ticks.

use crate::base::text::number;

/// A frequency axis whose ends are further apart than this ratio has a tick at each octave only.
const WIDE_FREQUENCY_RATIO: f64 = 3.9;
const MOST_NAMED_CELLS: usize = 8;
/// However little room there is, the step between ticks is chosen as if this many would fit.
const LEAST_ROOM_TICKS: f64 = 2.5;
const MOST_TICKS: usize = 20;
/// In steps: keeps a tick that rounding has put just beyond an end.
const ROUNDING: f64 = 1e-9;

#[derive(Clone)]
pub(super) struct Tick {
    pub value: f64,
    pub label: String,
}

impl Tick {
    /// A tick at `value` that reads `shown`.
    fn numbered(value: f64, shown: f64) -> Self {
        Self {
            value,
            label: number(shown),
        }
    }
}

#[derive(Clone)]
pub struct Axis {
    pub label: String,
    pub low: f64,
    pub high: f64,
    is_logarithmic: bool,
    /// Without these, ticks are put at round values.
    given_ticks: Option<Vec<Tick>>,
}

impl Axis {
    pub fn linear(label: &str, low: f64, high: f64) -> Self {
        if !low.is_finite() || !high.is_finite() {
            return Self::linear(label, 0.0, 1.0);
        }
        let spare = if high > low { 0.0 } else { 0.5 };
        Self {
            label: label.to_owned(),
            low: low - spare,
            high: high + spare,
            is_logarithmic: false,
            given_ticks: None,
        }
    }

    /// Takes Hz and shows kHz.
    pub fn frequency(low_hz: f64, high_hz: f64) -> Self {
        let is_wide = high_hz / low_hz > WIDE_FREQUENCY_RATIO;
        let step_octaves = if is_wide { 1.0 } else { 0.25 };
        let mut ticks = Vec::new();
        for steps_from_1_khz in -28..=32 {
            let hz = 1e3 * (f64::from(steps_from_1_khz) * step_octaves).exp2();
            if (low_hz..=high_hz).contains(&hz) {
                ticks.push(Tick::numbered(hz, hz / 1e3));
            }
        }
        Self {
            label: "Frequency (kHz)".into(),
            low: low_hz,
            high: high_hz,
            is_logarithmic: true,
            given_ticks: Some(ticks),
        }
    }

    #[cfg(any(test, feature = "benchmarks"))]
    pub fn logarithmic(label: &str, low: f64, high: f64) -> Self {
        let mut ticks = Vec::new();
        for power in -3..=4 {
            for multiple in [1.0, 2.0, 5.0] {
                let value = multiple * 10f64.powi(power);
                if (low..=high).contains(&value) {
                    ticks.push(Tick::numbered(value, value));
                }
            }
        }
        Self {
            label: label.to_owned(),
            low,
            high,
            is_logarithmic: true,
            given_ticks: Some(ticks),
        }
    }

    /// One cell for each value, labelled with it.
    pub fn cells(label: &str, values: &[f64]) -> Self {
        let stride = values.len().div_ceil(MOST_NAMED_CELLS).max(1);
        let mut ticks = Vec::new();
        for (cell, &value) in values.iter().enumerate().step_by(stride) {
            ticks.push(Tick::numbered(cell as f64 + 0.5, value));
        }
        Self {
            given_ticks: Some(ticks),
            ..Self::linear(label, 0.0, values.len() as f64)
        }
    }

    /// Takes each tick's value and label.
    pub fn with_ticks(self, ticks: Vec<(f64, String)>) -> Self {
        let ticks = ticks
            .into_iter()
            .map(|(value, label)| Tick { value, label });
        Self {
            given_ticks: Some(ticks.collect()),
            ..self
        }
    }

    /// How far along the axis a value lies: 0 at its low end, and 1 at its high end.
    pub(super) fn share(&self, value: f64) -> f64 {
        let low = self.scaled(self.low);
        (self.scaled(value) - low) / (self.scaled(self.high) - low)
    }

    fn scaled(&self, value: f64) -> f64 {
        if self.is_logarithmic {
            value.ln()
        } else {
            value
        }
    }

    /// `room` is the number of ticks that would fit.
    pub(super) fn ticks(&self, room: f64) -> Vec<Tick> {
        if let Some(ticks) = &self.given_ticks {
            return ticks.clone();
        }
        let step = round_step((self.high - self.low) / room.max(LEAST_ROOM_TICKS));
        let first = (self.low / step - ROUNDING).ceil() as i64;
        let last = (self.high / step + ROUNDING).floor() as i64;
        let mut ticks = Vec::new();
        for index in (first..=last).take(MOST_TICKS) {
            let value = index as f64 * step;
            ticks.push(Tick::numbered(value, value));
        }
        ticks
    }
}

/// The smallest step of 1, 2 or 5 times a power of ten that is at least `least`.
fn round_step(least: f64) -> f64 {
    let decade = 10f64.powf(least.log10().floor());
    for multiple in [1.0, 2.0, 5.0, 10.0] {
        if multiple * decade >= least {
            return multiple * decade;
        }
    }
    decade
}

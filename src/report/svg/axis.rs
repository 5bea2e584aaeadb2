//! Axes and their ticks.

use crate::base::text::number;

#[derive(Clone)]
pub struct Axis {
    pub label: String,
    pub low: f64,
    pub high: f64,
    logarithmic: bool,
    ticks: Option<Vec<(f64, String)>>,
}

impl Axis {
    pub fn linear(label: &str, low: f64, high: f64) -> Self {
        let (low, high) = if low.is_finite() && high.is_finite() {
            (low, high)
        } else {
            (0.0, 1.0)
        };
        let spare = if high > low { 0.0 } else { 0.5 };
        Self {
            label: label.to_owned(),
            low: low - spare,
            high: high + spare,
            logarithmic: false,
            ticks: None,
        }
    }

    /// Takes Hz and shows kHz.
    pub fn frequency(low_hz: f64, high_hz: f64) -> Self {
        let step = if high_hz / low_hz > 3.9 { 1.0 } else { 0.25 };
        let all = (-28..=32).map(|index| 1e3 * (f64::from(index) * step).exp2());
        let ticks = all
            .filter(|hz| (low_hz..=high_hz).contains(hz))
            .map(|hz| (hz, number(hz / 1e3)))
            .collect();
        Self {
            label: "Frequency (kHz)".into(),
            low: low_hz,
            high: high_hz,
            logarithmic: true,
            ticks: Some(ticks),
        }
    }

    pub fn logarithmic(label: &str, low: f64, high: f64) -> Self {
        let all =
            (-3..=4).flat_map(|power| [1.0, 2.0, 5.0].map(|multiple| multiple * 10f64.powi(power)));
        let ticks = all
            .filter(|value| (low..=high).contains(value))
            .map(|value| (value, number(value)))
            .collect();
        Self {
            label: label.to_owned(),
            low,
            high,
            logarithmic: true,
            ticks: Some(ticks),
        }
    }

    /// One cell for each value, labelled with it.
    pub fn cells(label: &str, values: &[f64]) -> Self {
        let named = values
            .iter()
            .enumerate()
            .step_by(values.len().div_ceil(8).max(1));
        let ticks = Some(
            named
                .map(|(index, &value)| (index as f64 + 0.5, number(value)))
                .collect(),
        );
        Self {
            ticks,
            ..Self::linear(label, 0.0, values.len() as f64)
        }
    }

    pub fn with_ticks(self, ticks: Vec<(f64, String)>) -> Self {
        Self {
            ticks: Some(ticks),
            ..self
        }
    }

    pub fn share(&self, value: f64) -> f64 {
        let scale = |value: f64| if self.logarithmic { value.ln() } else { value };
        (scale(value) - scale(self.low)) / (scale(self.high) - scale(self.low))
    }

    pub fn ticks(&self, most: f64) -> Vec<(f64, String)> {
        self.ticks.clone().unwrap_or_else(|| {
            let least_step = (self.high - self.low) / most.max(2.5);
            let decade = 10f64.powf(least_step.log10().floor());
            let step = [1.0, 2.0, 5.0, 10.0]
                .map(|multiple| multiple * decade)
                .into_iter()
                .find(|&step| step >= least_step)
                .unwrap_or(decade);
            let steps =
                (self.low / step - 1e-9).ceil() as i64..=(self.high / step + 1e-9).floor() as i64;
            steps
                .take(20)
                .map(|index| (index as f64 * step, number(index as f64 * step)))
                .collect()
        })
    }
}

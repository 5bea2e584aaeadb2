//! A parameter written as one number, a list, or `{ from, to, step }`.

use crate::base::error::{Locate, Result, bail, within};
use crate::base::limits;
use crate::base::math::{distinct, round_to};
use serde::Deserialize;

#[derive(Deserialize)]
#[serde(
    untagged,
    expecting = "expected a number, a list of numbers, or { from = …, to = …, step = … }"
)]
pub enum Values {
    One(f64),
    List(Vec<f64>),
    Range(Range),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Range {
    from: f64,
    to: f64,
    step: f64,
}

impl Values {
    /// The numbers, each checked to lie within ±`limit`.
    pub fn list(&self, key: &str, limit: f64) -> Result<Vec<f64>> {
        let values = match self {
            Self::One(value) => vec![*value],
            Self::List(values) => values.clone(),
            Self::Range(range) => range.expand().at(key)?,
        };
        within(
            &format!("the length of {key}"),
            values.len(),
            0..=limits::RIPPLE_POINTS,
        )?;
        values
            .into_iter()
            .map(|value| within(key, value, -limit..=limit))
            .collect()
    }

    /// An axis of a family: at least one number, sorted, and none twice.
    pub fn axis(&self, key: &str, limit: f64) -> Result<Vec<f64>> {
        let values = self.list(key, limit)?;
        let sorted = distinct(values.iter().copied());
        if sorted.is_empty() || sorted.len() != values.len() {
            bail!("{key} is empty or holds a value twice"; "list each value once");
        }
        Ok(sorted)
    }

    /// One number for each of `count` ripples; a bare number serves them all.
    pub fn for_each_of(&self, count: usize, key: &str, limit: f64) -> Result<Vec<f64>> {
        let values = self.list(key, limit)?;
        if matches!(self, Self::One(_)) {
            return Ok(values.repeat(count));
        }
        if values.len() != count {
            bail!("{key} has {} values but velocity_hz has {count}", values.len();
                "give one for each ripple, with decimal points, not commas");
        }
        Ok(values)
    }
}

impl Range {
    fn expand(&self) -> Result<Vec<f64>> {
        let Self { from, to, step } = *self;
        let steps = within(
            "the number of steps",
            (to - from) / step,
            0.0..=limits::RIPPLE_POINTS as f64,
        )?;
        if (steps - steps.round()).abs() > 1e-6 || !step.is_finite() {
            bail!("steps of {step} from {from} do not land on {to}"; "change `to` or `step`");
        }
        let mut values = Vec::new();
        for index in 0..=steps.round() as usize {
            values.push(round_to(from + index as f64 * step, 9));
        }
        Ok(values)
    }
}

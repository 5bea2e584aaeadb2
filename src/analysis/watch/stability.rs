//! Notices a unit that is lost or has changed, by comparing its latest trials with its earlier ones.
//!
//! A change must be both large and far beyond chance, because the test is repeated at every trial.

use crate::base::math::{mean, variance};
use serde::Serialize;
use std::collections::VecDeque;

const RATE_WINDOW: usize = 8;
const FIELD_WINDOW: usize = 30;
const BASELINE_TRIALS: usize = 120;
const RATE_T: f64 = 5.0;
const FIELD_T: f64 = 4.0;

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ChangeKind {
    Lost,
    RateFell,
    RateRose,
    FieldChanged,
}

#[derive(Debug, Clone, Copy, Serialize)]
pub struct Change {
    pub kind: ChangeKind,
    /// The trials before this one are free of it.
    pub from_trial: usize,
    pub ongoing: bool,
}

impl Change {
    pub fn describe(&self) -> String {
        let what = match self.kind {
            ChangeKind::Lost => "the unit seems lost",
            ChangeKind::RateFell => "the rate has more than halved",
            ChangeKind::RateRose => "the rate has more than doubled",
            ChangeKind::FieldChanged => "the field has changed",
        };
        format!(
            "{what}, from about trial {}{}",
            self.from_trial,
            if self.ongoing {
                ""
            } else {
                " (since recovered)"
            }
        )
    }
}

#[derive(Clone, Default)]
pub struct Stability {
    rate: Watch,
    field: Watch,
}

impl Stability {
    /// `likeness` is the cosine between this response and the earlier ones to the same stimulus.
    pub fn observe(&mut self, trial: usize, rate_hz: f64, likeness: Option<f64>) {
        self.rate
            .observe(trial, rate_hz, RATE_WINDOW, |ratio, t| match ratio {
                _ if t.abs() < RATE_T => None,
                ..0.1 => Some(ChangeKind::Lost),
                ..0.5 => Some(ChangeKind::RateFell),
                2.0.. => Some(ChangeKind::RateRose),
                _ => None,
            });
        if let Some(likeness) = likeness {
            let verdict = |ratio: f64, t: f64| {
                (t < -FIELD_T && ratio < 0.5).then_some(ChangeKind::FieldChanged)
            };
            self.field.observe(trial, likeness, FIELD_WINDOW, verdict);
        }
    }

    pub fn changes(&self) -> Vec<Change> {
        self.rate
            .change
            .into_iter()
            .chain(self.field.change)
            .collect()
    }
}

#[derive(Clone, Default)]
struct Watch {
    baseline: Vec<f64>,
    recent: VecDeque<(usize, f64)>,
    change: Option<Change>,
}

impl Watch {
    /// `verdict` gets the recent mean over the baseline's, and the t statistic of their difference.
    fn observe(
        &mut self,
        trial: usize,
        value: f64,
        window: usize,
        verdict: impl Fn(f64, f64) -> Option<ChangeKind>,
    ) {
        self.recent.push_back((trial, value));
        if self.recent.len() > window {
            let oldest = self
                .recent
                .pop_front()
                .filter(|_| self.baseline.len() < BASELINE_TRIALS && self.change.is_none());
            self.baseline.extend(oldest.map(|entry| entry.1));
        }
        if self.baseline.len() < window {
            return;
        }
        let recent: Vec<f64> = self.recent.iter().map(|entry| entry.1).collect();
        let (before, now) = (
            mean(self.baseline.iter().copied()),
            mean(recent.iter().copied()),
        );
        let spread = variance(&self.baseline).max(variance(&recent));
        let t = (now - before)
            / (spread * (1.0 / window as f64 + 1.0 / self.baseline.len() as f64)).sqrt();
        match (
            verdict(now / before, t).filter(|_| !t.is_nan()),
            &mut self.change,
        ) {
            (Some(kind), Some(change)) if change.ongoing => change.kind = kind,
            (Some(kind), change) => {
                *change = Some(Change {
                    kind,
                    from_trial: self.recent[0].0,
                    ongoing: true,
                })
            }
            (None, Some(change)) => change.ongoing &= !(0.7..1.4).contains(&(now / before)),
            (None, None) => {}
        }
    }
}

//! A session in forms that other tools read: NWB, and CSV that `import` reads back.

pub mod details;
mod hdmf;
pub mod nwb;
pub mod plain;

use crate::analysis::Analysis;
use crate::analysis::estimate::design::Design;
use crate::base::error::Result;
use crate::session::Session;
use crate::session::ledger::Ledger;
use crate::session::timeline::{Outcome, SessionSpike};
use std::sync::Arc;

/// Everything in session time: seconds on the sound card's clock.
pub struct Contents {
    pub ledger: Ledger,
    pub analysis: Analysis,
    pub trials: Vec<UsedTrial>,
    /// Every spike, in or out of a trial, in order of time.
    pub spikes: Vec<SessionSpike>,
}

pub struct UsedTrial {
    pub number: usize,
    pub stimulus: usize,
    pub onset_s: f64,
}

impl Contents {
    pub fn of(session: &Session) -> Result<Self> {
        let mut analysis = Analysis::new(Design::new(Arc::new(session.manifest.protocol.clone()))?);
        let (mut timeline, mut trials) = (session.timeline(), Vec::new());
        timeline.all_spikes = Some(Vec::new());
        session.replay(&mut timeline, |outcome| match outcome {
            Outcome::Used(trial) => {
                trials.push(UsedTrial {
                    number: trial.number,
                    stimulus: trial.stimulus,
                    onset_s: trial.onset.0,
                });
                analysis.accumulate(trial);
            }
            other => other.apply_to(&mut analysis),
        })?;
        let mut spikes = timeline.all_spikes.unwrap_or_default();
        spikes.sort_by(|a, b| a.time.0.total_cmp(&b.time.0));
        Ok(Self {
            ledger: timeline.ledger,
            analysis,
            trials,
            spikes,
        })
    }
}

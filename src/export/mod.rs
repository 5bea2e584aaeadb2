//! A session in forms that other tools read: NWB, and CSV that `import` reads back.

pub mod details;
mod hdmf;
pub mod nwb;
pub mod plain;

use crate::analysis::Analysis;
use crate::analysis::estimate::design::Design;
use crate::base::error::Result;
use crate::base::units::SessionSeconds;
use crate::session::Session;
use crate::session::ledger::Ledger;
use crate::session::timeline::{Outcome, SessionSpike};
use crate::stimulus::Ripple;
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
    pub onset: SessionSeconds,
}

impl Contents {
    pub fn of(session: &Session) -> Result<Self> {
        let protocol = Arc::new(session.manifest.protocol.clone());
        let mut analysis = Analysis::new(Design::new(protocol)?);
        let mut trials = Vec::new();
        let mut timeline = session.timeline();
        timeline.all_spikes = Some(Vec::new());
        session.replay(&mut timeline, |outcome| match outcome {
            Outcome::Used(trial) => {
                trials.push(UsedTrial {
                    number: trial.number,
                    stimulus: trial.stimulus,
                    onset: trial.onset,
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

/// One of the numbers that define a ripple, under the name that every export gives it.
struct RippleParameter {
    key: &'static str,
    description: &'static str,
    of: fn(&Ripple) -> f64,
}

impl RippleParameter {
    fn values(&self, ripples: &[Ripple]) -> Vec<f64> {
        ripples.iter().map(self.of).collect()
    }
}

const RIPPLE_PARAMETERS: [RippleParameter; 4] = [
    RippleParameter {
        key: "velocity_hz",
        description: "Each ripple's velocity.",
        of: |ripple| ripple.velocity_hz,
    },
    RippleParameter {
        key: "density_cyc_per_oct",
        description: "Each ripple's density; positive moves down.",
        of: |ripple| ripple.density_cyc_per_oct,
    },
    RippleParameter {
        key: "phase_deg",
        description: "Each ripple's phase.",
        of: |ripple| ripple.phase_deg,
    },
    RippleParameter {
        key: "amplitude",
        description: "Each ripple's relative amplitude.",
        of: |ripple| ripple.amplitude,
    },
];

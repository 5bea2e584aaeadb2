//! A session in forms that other tools read: NWB, and CSV that `import` reads back.

pub mod details;
mod hdmf;
pub mod nwb;
pub mod plain;

use crate::analysis::Analysis;
use crate::analysis::estimate::design::Design;
use crate::base::error::Result;
use crate::base::units::SessionSeconds;
use crate::config::protocol::Protocol;
use crate::session::Session;
use crate::session::event::Event;
use crate::session::findings::Findings;
use crate::session::ledger::Ledger;
use crate::session::timeline::{Outcome, SessionSpike};
use crate::stimulus::Ripple;
use std::ops::Range;
use std::sync::Arc;

/// Everything in session time: seconds on the sound card's clock.
pub struct Contents {
    pub ledger: Ledger,
    pub analysis: Analysis,
    pub trials: Vec<UsedTrial>,
    /// Every spike, in or out of a trial, in order of time.
    pub spikes: Vec<SessionSpike>,
    /// From the start of each run to its end.
    pub runs: Vec<Range<SessionSeconds>>,
    /// Everything that limits how far the results can be trusted.
    pub warnings: Vec<String>,
}

pub struct UsedTrial {
    pub number: usize,
    pub stimulus: usize,
    pub onset: SessionSeconds,
    pub cut_at_s: Option<f64>,
}

impl UsedTrial {
    fn duration_s(&self, protocol: &Protocol) -> f64 {
        self.cut_at_s
            .unwrap_or(protocol.stimuli[self.stimulus].duration_s)
    }
}

impl Contents {
    pub fn of(session: &Session) -> Result<Self> {
        let protocol = Arc::new(session.manifest.protocol.clone());
        let mut analysis = Analysis::new(Design::new(protocol)?);
        let mut trials = Vec::new();
        let mut timeline = session.timeline();
        timeline.all_spikes = Some(Vec::new());
        let mut runs = Vec::new();
        let mut take = |outcome| match outcome {
            Outcome::Used(trial) => {
                trials.push(UsedTrial {
                    number: trial.number,
                    stimulus: trial.stimulus,
                    onset: trial.onset,
                    cut_at_s: trial.cut_at_s,
                });
                analysis.accumulate(trial);
            }
            other => other.apply_to(&mut analysis),
        };
        let mut is_new_run = false;
        session.for_each_event(|event| {
            timeline.feed(&event).into_iter().for_each(&mut take);
            is_new_run |= matches!(event, Event::Start { .. });
            if let Event::Clock { frame, .. } = event {
                let now = timeline.ledger.elapsed;
                if std::mem::take(&mut is_new_run) {
                    // A rig that was already open has played before the session began.
                    let stream_began = now - frame.time(session.manifest.timing.rate_hz).0;
                    let began = stream_began.max(SessionSeconds(0.0));
                    runs.push(began..began);
                } else if let Some(run) = runs.last_mut() {
                    run.end = run.end.max(now);
                }
            }
            Ok(())
        })?;
        timeline.finish().into_iter().for_each(take);
        let mut spikes = timeline.all_spikes.unwrap_or_default();
        spikes.sort_by(|a, b| a.time.total_cmp(&b.time));
        let findings = Findings {
            manifest: &session.manifest,
            ledger: &timeline.ledger,
            analysis: &analysis,
        };
        Ok(Self {
            warnings: findings.warnings(),
            ledger: timeline.ledger,
            analysis,
            trials,
            spikes,
            runs,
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

//! A session's analysis together with its accounts: what reports and exports are made from.

use super::ledger::Ledger;
use super::timeline::Outcome;
use super::{Manifest, Session};
use crate::analysis::Analysis;
use crate::analysis::estimate::design::Design;
use crate::analysis::unit::{Refinement, UnitResult};
use crate::base::error::{Locate, Result, bail};
use crate::clock::ClockKind;
use crate::input::nearest;
use rayon::prelude::*;
use std::ops::RangeInclusive;
use std::sync::Arc;

const CALIBRATION_WARNINGS_SHOWN: usize = 5;
const HOST_CLOCK_WARNING: &str = "no sync pulses are used, so spikes are timed by the host clock \
    and latencies are uncertain (see latency_uncertainty_ms)";

/// A session's analysis with its accounts.
pub struct Findings<'a> {
    pub manifest: &'a Manifest,
    pub ledger: &'a Ledger,
    pub analysis: &'a Analysis,
}

pub struct UnitReport {
    pub name: String,
    pub spikes: u64,
    pub result: UnitResult,
    pub refinement: Refinement,
}

/// Analyses a stored session with the live run's own code. Trials outside `range` are passed over.
pub fn analyse(session: &Session, range: &RangeInclusive<usize>) -> Result<(Ledger, Analysis)> {
    let protocol = Arc::new(session.manifest.protocol.clone());
    let design = Design::new(protocol).in_file(&session.folder)?;
    let mut analysis = Analysis::new(design);
    let mut timeline = session.timeline();
    session.replay(&mut timeline, |outcome| match &outcome {
        Outcome::Used(trial) if !range.contains(&trial.number) => {}
        _ => outcome.apply_to(&mut analysis),
    })?;
    let mut ledger = timeline.ledger;
    if analysis.trials() == 0 && ledger.completed() > 0 {
        let played = ledger.completed() + ledger.exclusions.len();
        bail!(
            "no used trial has a number in that range";
            "choose --trials within 1-{played}"
        );
    }
    ledger
        .exclusions
        .retain(|exclusion| range.contains(&exclusion.trial));
    Ok((ledger, analysis))
}

impl Findings<'_> {
    /// Every unit, or those named, in the order of their names.
    pub fn unit_ids(&self, names: &[String]) -> Result<Vec<usize>> {
        let units = &self.ledger.units;
        for name in names {
            if self.ledger.unit_named(name).is_none() {
                let known = units.iter().map(|unit| unit.name.as_str());
                let likeliest = nearest(name, known).unwrap_or_default();
                bail!("the session has no unit `{name}`"; "did you mean `{likeliest}`?");
            }
        }
        let mut ids = self.ledger.unit_order();
        if !names.is_empty() {
            ids.retain(|&id| names.contains(&units[id].name));
        }
        Ok(ids)
    }

    /// Computes each unit's report, on all cores, and keeps what `reduce` makes of it.
    pub fn map_units<T: Send>(
        &self,
        ids: &[usize],
        reduce: impl Fn(UnitReport) -> T + Sync,
    ) -> Vec<T> {
        ids.par_iter()
            .map(|&id| reduce(self.unit_report(id)))
            .collect()
    }

    fn unit_report(&self, id: usize) -> UnitReport {
        let unit = &self.ledger.units[id];
        let result = UnitResult::new(self.analysis.unit(id));
        UnitReport {
            name: unit.name.clone(),
            spikes: unit.spikes,
            refinement: result.refine(),
            result,
        }
    }
}

/// Everything that limits how far the results can be trusted.
pub fn warnings(manifest: &Manifest, ledger: &Ledger) -> Vec<String> {
    let mut warnings = Vec::new();
    if manifest.timing.kind == ClockKind::Host {
        warnings.push(HOST_CLOCK_WARNING.to_owned());
    }
    if let Some(setup) = &manifest.setup {
        for text in setup.warnings.iter().take(CALIBRATION_WARNINGS_SHOWN) {
            warnings.push(format!("played uncalibrated: {text}"));
        }
    }
    warnings.extend(ledger.warnings.iter().cloned());
    warnings
}

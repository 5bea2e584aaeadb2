//! A session's analysis together with its accounts: what reports and exports are made from.

use super::ledger::Ledger;
use super::timeline::Outcome;
use super::{Manifest, Session};
use crate::analysis::Analysis;
use crate::analysis::estimate::design::Design;
use crate::analysis::unit::{Refinement, UnitResult};
use crate::base::error::{Locate, Result, bail};
use crate::clock::ClockKind;
use rayon::prelude::*;
use std::ops::RangeInclusive;
use std::sync::Arc;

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
    let mut analysis = Analysis::new(
        Design::new(Arc::new(session.manifest.protocol.clone())).in_file(&session.folder)?,
    );
    let mut timeline = session.timeline();
    session.replay(&mut timeline, |outcome| match &outcome {
        Outcome::Used(trial) if !range.contains(&trial.number) => {}
        _ => outcome.apply_to(&mut analysis),
    })?;
    if analysis.trials() == 0 && timeline.ledger.completed() > 0 {
        bail!("no used trial has a number in that range"; "choose --trials within 1-{}", timeline.ledger.completed() + timeline.ledger.exclusions.len());
    }
    timeline
        .ledger
        .exclusions
        .retain(|exclusion| range.contains(&exclusion.trial));
    Ok((timeline.ledger, analysis))
}

impl Findings<'_> {
    /// Every unit, or those named, in the order of their names.
    pub fn unit_ids(&self, names: &[String]) -> Result<Vec<usize>> {
        let known = || self.ledger.units.iter().map(|unit| unit.name.as_str());
        if let Some(name) = names
            .iter()
            .find(|name| self.ledger.unit_named(name).is_none())
        {
            bail!("the session has no unit `{name}`"; "did you mean `{}`?", crate::input::nearest(name, known()).unwrap_or_default());
        }
        Ok(self
            .ledger
            .unit_order()
            .into_iter()
            .filter(|&id| names.is_empty() || names.contains(&self.ledger.units[id].name))
            .collect())
    }

    /// Computes each unit's report, on all cores, and keeps what `reduce` makes of it.
    pub fn map_units<T: Send>(
        &self,
        ids: &[usize],
        reduce: impl Fn(UnitReport) -> T + Sync,
    ) -> Vec<T> {
        let report = |&id: &usize| {
            let (unit, result) = (
                &self.ledger.units[id],
                UnitResult::new(self.analysis.unit(id)),
            );
            reduce(UnitReport {
                name: unit.name.clone(),
                spikes: unit.spikes,
                refinement: result.refine(),
                result,
            })
        };
        ids.par_iter().map(report).collect()
    }
}

/// Everything that limits how far the results can be trusted.
pub fn warnings(manifest: &Manifest, ledger: &Ledger) -> Vec<String> {
    let host_clock = (manifest.timing.kind == ClockKind::Host).then(|| {
        "no sync pulses are used, so spikes are timed by the host clock and latencies are uncertain (see latency_uncertainty_ms)".to_owned()
    });
    let allowed = manifest
        .setup
        .iter()
        .flat_map(|setup| &setup.warnings)
        .take(5)
        .map(|text| format!("played uncalibrated: {text}"));
    host_clock
        .into_iter()
        .chain(allowed)
        .chain(ledger.warnings.iter().cloned())
        .collect()
}

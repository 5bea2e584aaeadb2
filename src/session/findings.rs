//! A session's analysis together with its accounts: what reports and exports are made from.

use super::ledger::Ledger;
use super::timeline::Outcome;
use super::{Manifest, Session};
use crate::analysis::Analysis;
use crate::analysis::estimate::conditions::{deliveries, pools_ears_of_tones};
use crate::analysis::estimate::design::Design;
use crate::analysis::estimate::dynamic;
use crate::analysis::unit::{Refinement, UnitResult};
use crate::analysis::watch::alarms::{self, Alarm, Leak, Provenance, describe_dead_line};
use crate::base::error::{Locate, Result, bail};
use crate::base::progress::Progress;
use crate::clock::ClockKind;
use crate::config::rig::Source;
use crate::engine::describe_unchecked;
use crate::input::nearest;
use rayon::prelude::*;
use std::collections::HashMap;
use std::mem::discriminant;
use std::ops::RangeInclusive;
use std::sync::Arc;

const OUTCOMES_UNDER_WAY: usize = 8;
const CALIBRATION_WARNINGS_SHOWN: usize = 5;
/// Of each kind.
const UNIT_ALARMS_SHOWN: usize = 10;
const LEAST_EMPTY_TRIALS: usize = 3;
/// Trials without any spike raise the alarm after this long...
const WAIT_FOR_SPIKES_S: f64 = 5.0;
/// ...or this long, if the few spikes between them show a live line with a sparse unit.
const WAIT_FOR_SPARSE_UNIT_S: f64 = 30.0;
const SPARSE_SPIKES: RangeInclusive<u64> = 1..=9;
const NO_SPIKES_WARNING: &str = "no spikes in any trial: the spike line is dead, or there is no \
    unit; check the electrode, the threshold and the cable";
const POOLED_TONES_WARNING: &str = "tones go to the ears in several ways, and the response area and \
    its measures pool them; `rate_curves` keep them apart";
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

pub struct UnitAlarms {
    pub name: String,
    pub alarms: Vec<Alarm>,
}

/// Analyses a stored session with the live run's own code. Trials outside `range` are passed over.
pub fn analyse(session: &Session, range: &RangeInclusive<usize>) -> Result<(Ledger, Analysis)> {
    let protocol = Arc::new(session.manifest.protocol.clone());
    let design = Design::new(protocol).in_file(&session.folder)?;
    let mut analysis = Analysis::new(design);
    let mut timeline = session.timeline();
    let (outcomes, to_analyse) = crossbeam_channel::bounded::<Outcome>(OUTCOMES_UNDER_WAY);
    // Reading and summing take about as long as each other.
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for outcome in to_analyse {
                match &outcome {
                    Outcome::Used(trial) if !range.contains(&trial.number) => {}
                    _ => outcome.apply_to(&mut analysis),
                }
            }
        });
        // If the other thread has panicked, the scope passes that on.
        session.replay(&mut timeline, move |outcome| drop(outcomes.send(outcome)))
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

/// To be advanced by one for each unit.
pub fn progress_through(ids: &[usize]) -> Progress {
    Progress::new("analysing the units", ids.len() as u64)
}

/// On all cores, with progress.
pub fn map_units<T: Send>(ids: &[usize], work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    progress_through(ids).map(ids, |&id| work(id))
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

    /// Everything that limits how far the results can be trusted.
    pub fn warnings(&self) -> Vec<String> {
        [warnings(self.manifest, self.ledger), self.alarms_of_all()].concat()
    }

    /// Without those about how the session was played.
    pub fn warnings_of_spikes(&self) -> Vec<String> {
        [self.ledger.warnings.texts(), self.alarms_of_all()].concat()
    }

    fn alarms_of_all(&self) -> Vec<String> {
        let order = self.ledger.unit_order();
        let units: Vec<UnitAlarms> = order.par_iter().map(|&id| self.unit_alarms(id)).collect();
        self.alarms(&units)
    }

    pub fn unit_alarms(&self, id: usize) -> UnitAlarms {
        let analysis = self.analysis;
        let averages = analysis.averages(id);
        let provenance = provenance(self.manifest, self.ledger, id);
        UnitAlarms {
            name: self.ledger.units[id].name.clone(),
            alarms: alarms::of_unit(&analysis.design, &averages, &analysis.signs(id), provenance),
        }
    }

    /// The warnings that come from the analysis: those about the whole line, then each unit's own.
    pub fn alarms(&self, units: &[UnitAlarms]) -> Vec<String> {
        let mut texts: Vec<String> = self
            .analysis
            .silences()
            .iter()
            .map(describe_dead_line)
            .collect();
        if self.lacks_all_spikes() {
            texts.push(NO_SPIKES_WARNING.to_owned());
        }
        let mut counts_by_kind = HashMap::new();
        let mut untold = 0;
        for unit in units {
            // The other two are among the warnings already.
            let own = unit.alarms.iter().filter(|alarm| {
                !matches!(alarm, Alarm::DeadLine(_) | Alarm::Crosstalk(Leak::Sync))
            });
            for alarm in own {
                let count = counts_by_kind.entry(discriminant(alarm)).or_insert(0);
                *count += 1;
                if *count <= UNIT_ALARMS_SHOWN {
                    texts.push(alarm.describe(&unit.name));
                } else {
                    untold += 1;
                }
            }
        }
        if untold > 0 {
            texts.push(format!(
                "more units have such alarms (another {untold}): see each unit's `alarms`"
            ));
        }
        let design = &self.analysis.design;
        texts.extend(pooling_warning(design));
        if pools_ears_of_tones(design) {
            texts.push(POOLED_TONES_WARNING.to_owned());
        }
        if let Some(dynamic) = &design.dynamic
            && (dynamic.is_too_short || self.ledger.end_reason.is_some())
            && !self.analysis.has_ripple_estimate()
        {
            texts.push(dynamic::TOO_SHORT.to_owned());
        }
        texts
    }

    fn lacks_all_spikes(&self) -> bool {
        let expects_spikes = self.manifest.spike_source() != Some(Source::None);
        let heard = self.ledger.units.iter().map(|unit| unit.spikes).sum();
        let has_ended = self.ledger.end_reason.is_some();
        expects_spikes && is_dead_from_the_start(self.analysis, heard, has_ended)
    }

    pub fn unit_report(&self, id: usize) -> UnitReport {
        let unit = &self.ledger.units[id];
        let result = UnitResult::of(
            self.analysis.unit(id),
            provenance(self.manifest, self.ledger, id),
        );
        UnitReport {
            name: unit.name.clone(),
            spikes: unit.spikes,
            refinement: result.refine(),
            result,
        }
    }
}

/// `heard` counts the session's spikes, in trials or not.
pub fn is_dead_from_the_start(analysis: &Analysis, heard: u64, has_ended: bool) -> bool {
    let Some(silent_s) = analysis.time_without_spikes_s() else {
        return false;
    };
    let patience_s = if SPARSE_SPIKES.contains(&heard) {
        WAIT_FOR_SPARSE_UNIT_S
    } else {
        WAIT_FOR_SPIKES_S
    };
    let has_waited = analysis.trials() >= LEAST_EMPTY_TRIALS && silent_s >= patience_s;
    has_waited || (has_ended && analysis.trials() > 0)
}

fn pooling_warning(design: &Design) -> Option<String> {
    let deliveries = deliveries(design);
    if design.pools_ears() {
        return Some(format!(
            "ripples are played in {} conditions of ear and level, and each unit's top-level \
             results pool them; its `conditions` keep them apart",
            deliveries.len()
        ));
    }
    let levels: Vec<String> = deliveries
        .iter()
        .map(|one| one.level_db_spl.to_string())
        .collect();
    (levels.len() > 1).then(|| {
        format!(
            "ripples are played at {} dB SPL, and each unit's top-level results pool these \
             levels; its `conditions` keep them apart",
            levels.join(", ")
        )
    })
}

/// Of the unit with this id.
pub fn provenance(manifest: &Manifest, ledger: &Ledger, id: usize) -> Provenance {
    Provenance {
        has_sync_leak: ledger.units.get(id).is_some_and(|unit| unit.has_sync_leak),
        uncertainty_s: ledger.health.latency_uncertainty_ms.unwrap_or(0.0) / 1e3,
        is_imported: manifest.timing.kind == ClockKind::Imported,
    }
}

/// The warnings that need no analysis. [`Findings::warnings`] gives all.
pub fn warnings(manifest: &Manifest, ledger: &Ledger) -> Vec<String> {
    let mut warnings = Vec::new();
    if manifest.timing.kind == ClockKind::Host {
        warnings.push(HOST_CLOCK_WARNING.to_owned());
    }
    if let Some(setup) = &manifest.setup {
        warnings.extend(
            setup
                .output
                .unchecked_server
                .as_deref()
                .map(describe_unchecked),
        );
        for text in setup.warnings.iter().take(CALIBRATION_WARNINGS_SHOWN) {
            warnings.push(format!("played uncalibrated: {text}"));
        }
    }
    let missing = manifest.missing_sounds();
    if let Some(first) = missing.first() {
        warnings.push(format!(
            "the session's copies of {} sounds are missing or damaged, `{first}` among them, so \
             those are neither fitted nor predicted; restore its `sounds` folder",
            missing.len()
        ));
    }
    warnings.extend(ledger.warnings.texts());
    warnings
}

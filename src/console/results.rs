//! A recording's results: so far, at its end, and in the few numbers of the day's list.

use super::day::{Basis, State, Summary, UnitSummary};
use crate::analysis::Analysis;
use crate::analysis::tuning::{leading, strength};
use crate::analysis::unit::UnitResult;
use crate::base::error::{OnFile, Result};
use crate::base::files::{self, Replaces};
use crate::base::limits;
use crate::base::math::maximum;
use crate::input;
use crate::record::live::LiveState;
use crate::report::earlier::{EARLIER_RESULTS, PAGE, RESULTS};
use crate::report::svg::DARK;
use crate::report::{self, figures};
use crate::session::Session;
use crate::session::event::FAILED;
use crate::session::findings::{Findings, UnitReport, analyse, map_units, provenance};
use ndarray::Array2;
use rayon::prelude::*;
use serde_json::Value;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;

/// With more units, the results would hold up the next recording, and are left to `analyze`.
pub const UNITS_IN_LIVE_RESULTS: usize = 16;
pub const PICTURE: &str = "picture.svg";
const SESSION_LOG: &str = "events.log";
const REPORT: &str = "report";

/// From the live analysis of a recording that has ended.
pub fn write_final(live: &LiveState, folder: &Path) -> Result<()> {
    let ledger = live.status().ledger;
    let path = folder.join(RESULTS);
    if !live.analysis_failed.load(Relaxed) && ledger.units.len() <= UNITS_IN_LIVE_RESULTS {
        let findings = Findings {
            manifest: &live.manifest,
            ledger: &ledger,
            analysis: &live.analysis(),
        };
        report::write_results(&findings, &path)?;
    } else {
        // It would describe the session as it was before it was resumed.
        files::remove(&path, EARLIER_RESULTS)?;
    }
    Ok(())
}

/// The slow part is done on copies, so that the live analysis goes on meanwhile.
pub fn so_far(live: &LiveState) -> Value {
    let ledger = live.status().ledger;
    let analysis = live.analysis();
    let findings = Findings {
        manifest: &live.manifest,
        ledger: &ledger,
        analysis: &analysis,
    };
    let mut results = report::results::session(&findings, &findings.warnings());
    let ids = ledger.unit_order();
    let copies: Vec<_> = ids.into_iter().map(|id| analysis.unit(id)).collect();
    drop(analysis);
    let units = copies.into_par_iter().map(|data| {
        let unit = &ledger.units[data.id];
        let provenance = provenance(&live.manifest, &ledger, data.id);
        let result = UnitResult::of(data, provenance);
        report::results::unit(&UnitReport {
            name: unit.name.clone(),
            spikes: unit.spikes,
            refinement: result.refine(),
            result,
        })
    });
    results["units"] = Value::Array(units.collect());
    results
}

pub fn stored(folder: &Path) -> Result<Value> {
    let path = folder.join(RESULTS);
    if !is_up_to_date(&path, folder) {
        return with_findings(folder, |findings| Ok(report::results_json(findings)));
    }
    let bytes = input::read_bytes(&path, limits::LARGE_FILE_BYTES)?;
    serde_json::from_slice(&bytes).reading(&path)
}

pub fn report_page(folder: &Path) -> PathBuf {
    folder.join(REPORT).join(PAGE)
}

pub fn has_report(folder: &Path) -> bool {
    is_up_to_date(&report_page(folder), folder)
}

pub fn write_report(folder: &Path) -> Result<()> {
    with_findings(folder, |findings| {
        let ids = findings.ledger.unit_order();
        let warnings = findings.warnings();
        let report = folder.join(REPORT);
        report::write_all(findings, &ids, &warnings, &BTreeMap::new(), &report).map(drop)
    })
}

pub fn log_bytes(folder: &Path) -> Option<u64> {
    Some(folder.join(SESSION_LOG).metadata().ok()?.len())
}

/// Whether a file was written after the session last grew.
fn is_up_to_date(path: &Path, folder: &Path) -> bool {
    let modified = |path: &Path| path.metadata().and_then(|found| found.modified()).ok();
    modified(path).is_some_and(|written| Some(written) >= modified(&folder.join(SESSION_LOG)))
}

/// From the disk, so that a backlog takes no memory, and a killed console's sessions are served
/// like any others.
fn with_findings<T>(folder: &Path, work: impl FnOnce(&Findings) -> Result<T>) -> Result<T> {
    let session = Session::open(folder)?;
    let (ledger, analysis) = analyse(&session, &(1..=usize::MAX))?;
    work(&Findings {
        manifest: &session.manifest,
        ledger: &ledger,
        analysis: &analysis,
    })
}

/// Writes a stored session's results and picture. Of too many units, it tells of the best alone.
pub fn write_and_sum_up(folder: &Path) -> Result<Summary> {
    with_findings(folder, |findings| {
        let ledger = findings.ledger;
        let has_few_units = ledger.units.len() <= UNITS_IN_LIVE_RESULTS;
        let mut ranked = best_first(findings.analysis, ledger.unit_order());
        let mut units = Vec::new();
        if has_few_units {
            let results = report::results_json(findings);
            files::write_json(&folder.join(RESULTS), &results, EARLIER_RESULTS)?;
            for id in ranked {
                let mut all = results["units"].as_array().into_iter().flatten();
                units.extend(
                    all.find(|unit| unit["unit"] == ledger.units[id].name)
                        .cloned(),
                );
            }
        } else {
            ranked.truncate(1);
            units = map_units(&ranked, |id| {
                report::results::unit(&findings.unit_report(id))
            });
        }
        if let Some(best) = units.first() {
            let earlier = Replaces::Ours(|path| files::head(path).starts_with(b"<svg xmlns="));
            files::write(&folder.join(PICTURE), picture(best), earlier)?;
        }
        Ok(Summary {
            state: match &ledger.end_reason {
                None => State::Interrupted,
                Some(reason) if reason.starts_with(FAILED) => State::Failed,
                Some(_) => State::Done,
            },
            outcome: ledger.end_reason.clone(),
            trials: findings.analysis.trials(),
            units: units.iter().map(sum_up).collect(),
        })
    })
}

/// By how well they are tuned.
pub fn best_first(analysis: &Analysis, mut ids: Vec<usize>) -> Vec<usize> {
    let mut strengths = vec![0.0; ids.len()];
    for &id in &ids {
        let field = leading(analysis.fields(id));
        strengths[id] = strength(&field.design, &field.averages);
    }
    ids.sort_by(|&a, &b| strengths[b].total_cmp(&strengths[a]));
    ids
}

/// `unit` is as in results.json.
fn sum_up(unit: &Value) -> UnitSummary {
    let spikes = unit["spikes"].as_u64().unwrap_or_default();
    let unit = leading_entry(unit);
    let tones = &unit["tones"];
    let mut summary = UnitSummary {
        unit: unit["unit"].as_str().unwrap_or_default().to_owned(),
        spikes,
        best_frequency_hz: None,
        latency_ms: None,
        from: Basis::Ripples,
        threshold_db_spl: tones["threshold_db_spl"]
            .as_f64()
            .filter(|_| tones["driven"] == true),
        snr: unit["snr"].as_f64(),
        accuracy: unit["accuracy"].as_f64(),
        reliable: unit["reliable"] == true || unit["regularized"]["reliable"] == true,
    };
    if unit["strf"].is_null() && tones.is_object() {
        summary.from = Basis::Tones;
        summary.reliable = tones["tuned"] == true;
        summary.best_frequency_hz = supported(tones, "best_frequency_hz");
        summary.latency_ms = supported(tones, "onset_latency_ms");
    } else {
        let best = |key| supported(&unit["regularized"], key).or_else(|| supported(unit, key));
        summary.best_frequency_hz = best("best_frequency_hz");
        summary.latency_ms = best("latency_ms");
    }
    summary
}

/// Where ears differ, their fields may cancel, so the condition with the highest peak stands for the unit.
fn leading_entry(unit: &Value) -> &Value {
    let conditions = unit["conditions"].as_array().map_or(&[][..], Vec::as_slice);
    let differ = |key: &&str| conditions.iter().any(|one| one[key] != conditions[0][key]);
    let pools_ears = ["ear", "ild_db", "itd_us"].iter().any(differ);
    let height = |one: &Value| matrix(&one["strf_regularized"]["values"]).map_or(0.0, maximum);
    let best = conditions
        .iter()
        .max_by(|a, b| height(a).total_cmp(&height(b)));
    best.filter(|_| pools_ears).unwrap_or(unit)
}

fn supported(measures: &Value, key: &str) -> Option<f64> {
    let is_supported = measures["unsupported"][key].is_null();
    measures[key].as_f64().filter(|_| is_supported)
}

/// The best STRF that the unit has, or else its response area; blank if it has neither.
fn picture(unit: &Value) -> String {
    let unit = leading_entry(unit);
    let maps = [
        &unit["strf_filled"]["values"],
        &unit["strf_regularized"]["values"],
        &unit["strf"]["values"],
        &unit["tones"]["area"]["rate_hz"],
    ];
    let values = maps.into_iter().find_map(matrix);
    figures::thumbnail(
        &DARK,
        &values.unwrap_or_else(|| Array2::from_elem((1, 1), f64::NAN)),
    )
}

fn matrix(rows: &Value) -> Option<Array2<f64>> {
    let shape = (rows.as_array()?.len(), rows[0].as_array()?.len());
    let cell = |(row, column): (usize, usize)| rows[row][column].as_f64().unwrap_or(f64::NAN);
    Some(Array2::from_shape_fn(shape, cell))
}

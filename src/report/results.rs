//! results.json. JSON has no NaN, so a value that the data cannot give is written as null.

use crate::analysis::estimate::plane::Point;
use crate::analysis::measures::Group;
use crate::analysis::measures::tones::ResponseArea;
use crate::analysis::unit::{Strf, UnitResult, half_width};
use crate::base::PROGRAM;
use crate::base::math::{Complex, round_to};
use crate::session::findings::{Findings, UnitReport, warnings};
use ndarray::Array2;
use serde_json::{Value, json};

const FORMAT: u32 = 1;
const MAP_DECIMALS: i32 = 4;

pub fn session(findings: &Findings, units: Vec<Value>) -> Value {
    let manifest = findings.manifest;
    let ledger = findings.ledger;
    let health = &ledger.health;
    let residual_ms = health
        .sync_residual_us
        .map(|microseconds| microseconds / 1e3);
    let mut results = json!({
        "format": FORMAT,
        "program": PROGRAM,
        "session": {
            "id": manifest.id,
            "created": manifest.created,
            "end_reason": ledger.end_reason,
        },
        "analysis": manifest.protocol.analysis,
        "trials": {
            "completed": findings.analysis.trials(),
            "excluded": ledger.exclusions.len(),
            "exclusions": ledger.exclusions,
        },
        "timing": {
            "clock": manifest.timing.kind,
            "latency_uncertainty_ms": health.latency_uncertainty_ms.or(residual_ms),
            "delay_corrected_ms": manifest.timing.delay_s * 1e3,
        },
        "health": health,
        "warnings": warnings(manifest, ledger),
        "notes": ledger.notes,
    });
    results["units"] = Value::Array(units);
    results
}

pub fn unit(report: &UnitReport) -> Value {
    let result = &report.result;
    let data = &result.data;
    let candidates_hz = result.best_frequency_candidates_hz();
    let mut unit = json!({
        "unit": report.name,
        "spikes": report.spikes,
        "reliable": result.is_reliable(),
        "rate_hz": data.averages.rate_hz(&data.design),
        "best_frequency_ambiguous": candidates_hz.len() > 1,
        "best_frequency_candidates_hz": candidates_hz,
        "locks": result.locks(),
        "transfer": plain_transfer(result),
        "transfer_regularized": regularized_transfer(report),
        "strf": result.strf.as_ref().map(strf),
        "strf_regularized": report.refinement.regularized_strf().map(strf),
        "predictions": predictions(report),
        "convergence": data.history,
        "changes": data.changes,
    });
    add_measures(&mut unit, report, Group::Field);
    if let Some(sections) = &data.design.sections {
        let joined = sections.plane.points.iter().zip(&result.field);
        unit["transfer_joined"] = joined.map(|(&point, &value)| entry(point, value)).collect();
    }
    if data.design.protocol.analysis.harmonic_weighting {
        unit["transfer_harmonic_weighted"] = harmonic_weighted_transfer(result);
    }
    if let Some(area) = &result.area {
        unit["tones"] = tones(report, area);
    }
    unit
}

/// Adds each measure of the group under its key, and their intervals under `intervals`.
fn add_measures(object: &mut Value, report: &UnitReport, group: Group) {
    let mut intervals = json!({});
    for measure in &report.result.measures {
        if measure.group == group {
            object[measure.key] = json!(measure.value);
            intervals[measure.key] = json!(report.refinement.interval(measure));
        }
    }
    object["intervals"] = intervals;
}

fn plain_transfer(result: &UnitResult) -> Value {
    let points = &result.data.design.measured.points;
    let mut entries = Vec::new();
    for index in result.played_points() {
        let estimate = &result.estimates[index];
        let mut entry = entry(points[index], estimate.value);
        entry["trials"] = json!(estimate.trials as u64);
        entry["interval_half_width"] = json!(half_width(estimate));
        entry["q"] = json!(result.q(index));
        entries.push(entry);
    }
    Value::Array(entries)
}

fn regularized_transfer(report: &UnitReport) -> Value {
    let points = &report.result.data.design.measured.points;
    report
        .result
        .played_points()
        .map(|index| entry(points[index], report.refinement.regularized_value(index)))
        .collect()
}

fn harmonic_weighted_transfer(result: &UnitResult) -> Value {
    let points = &result.data.design.measured.points;
    result
        .played_points()
        .map(|index| entry(points[index], result.harmonic_weighted(index)))
        .collect()
}

fn entry(point: Point, value: Complex) -> Value {
    json!({
        "velocity_hz": point.velocity_hz,
        "density_cyc_per_oct": point.density_cyc_per_oct,
        "re": value.re,
        "im": value.im,
    })
}

fn predictions(report: &UnitReport) -> Value {
    let mut entries = Vec::new();
    for (stimulus, prediction) in &report.result.predictions {
        let mut entry = json!({"stimulus": prediction.name, "trials": prediction.trials});
        add_measures(&mut entry, report, Group::Prediction(*stimulus));
        entries.push(entry);
    }
    Value::Array(entries)
}

fn tones(report: &UnitReport, area: &ResponseArea) -> Value {
    let mut tones = json!({
        "area": {
            "frequency_hz": area.frequencies_hz,
            "level_db_spl": area.levels_db_spl,
            "rate_hz": rounded_rows(&area.rates_hz),
        },
    });
    add_measures(&mut tones, report, Group::Tones);
    tones
}

fn strf(strf: &Strf) -> Value {
    json!({
        "lag_s": strf.lags_s,
        "frequency_hz": strf.frequencies_hz,
        "values": rounded_rows(&strf.values),
        "best_frequency_hz": strf.best_frequency_hz,
        "latency_ms": strf.latency_s * 1e3,
    })
}

fn rounded_rows(values: &Array2<f64>) -> Vec<Vec<f64>> {
    let mut rows = Vec::new();
    for row in values.rows() {
        rows.push(
            row.iter()
                .map(|&value| round_to(value, MAP_DECIMALS))
                .collect(),
        );
    }
    rows
}

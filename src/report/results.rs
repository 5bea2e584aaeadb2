//! results.json. JSON has no NaN, so a value that the data cannot give is written as null.

use crate::analysis::estimate::plane::Point;
use crate::analysis::measures::{Group, Q25_CRITERION, Q50_CRITERION};
use crate::analysis::unit::{Strf, half_width};
use crate::base::math::{Complex, finite};
use crate::session::findings::{Findings, UnitReport, warnings};
use ndarray::Array2;
use serde_json::{Map, Value, json};

const FORMAT: u32 = 1;

pub fn session(findings: &Findings, units: Vec<Value>) -> Value {
    let Findings {
        manifest,
        ledger,
        analysis,
    } = findings;
    let health = &ledger.health;
    let mut results = json!({
        "format": FORMAT,
        "program": crate::base::PROGRAM,
        "session": {"id": manifest.id, "created": manifest.created, "end_reason": ledger.end_reason},
        "analysis": manifest.protocol.analysis,
        "trials": {"completed": analysis.trials(), "excluded": ledger.exclusions.len(), "exclusions": ledger.exclusions},
        "timing": {
            "clock": manifest.timing.kind,
            "latency_uncertainty_ms": health.latency_uncertainty_ms.or(health.sync_residual_us.map(|microseconds| microseconds / 1e3)),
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
    let (result, data) = (&report.result, &report.result.data);
    let played =
        || (0..result.estimates.len()).filter(|&index| result.estimates[index].trials > 0.0);
    let points = &data.design.measured.points;
    let plain = |index: usize| {
        let (estimate, q) = (&result.estimates[index], result.locking[index].0);
        let mut entry = entry(points[index], estimate.value);
        extend(
            &mut entry,
            json!({"trials": estimate.trials as u64, "interval_half_width": half_width(estimate), "q": q}),
        );
        entry
    };
    let regularized = report.refinement.regularized.as_ref();
    let shrunk = |index: usize| {
        entry(
            points[index],
            regularized.map_or(Complex::ZERO, |(values, _)| values[index]),
        )
    };
    let exceeds =
        |key: &str, criterion: f64| finite(result.value(Group::Field, key)).map(|q| q > criterion);
    let candidates = result.best_frequency_candidates_hz();
    let prediction = |(stimulus, prediction): &(usize, crate::analysis::prediction::Prediction)| {
        let mut value = measures(report, Group::Prediction(*stimulus));
        extend(
            &mut value,
            json!({"stimulus": prediction.name, "trials": prediction.trials}),
        );
        value
    };
    let mut unit = json!({
        "unit": report.name,
        "spikes": report.spikes,
        "reliable": result.is_reliable(),
        "rate_hz": data.averages.rate_hz(&data.design),
        "best_frequency_ambiguous": candidates.len() > 1,
        "best_frequency_candidates_hz": candidates,
        "locks": {"down": exceeds("q25_down", Q25_CRITERION), "up": exceeds("q25_up", Q25_CRITERION), "am": exceeds("q50_am", Q50_CRITERION)},
        "transfer": played().map(plain).collect::<Vec<_>>(),
        "transfer_regularized": played().map(shrunk).collect::<Vec<_>>(),
        "strf": result.strf.as_ref().map(strf),
        "strf_regularized": regularized.map(|(_, field)| strf(field)),
        "predictions": result.predictions.iter().map(prediction).collect::<Vec<_>>(),
        "convergence": data.history,
        "changes": data.changes,
    });
    extend(&mut unit, measures(report, Group::Field));
    if let Some(sections) = &data.design.sections {
        unit["transfer_joined"] = sections
            .plane
            .points
            .iter()
            .zip(&result.field)
            .map(|(&point, &value)| entry(point, value))
            .collect();
    }
    if data.design.protocol.analysis.harmonic_weighting {
        unit["transfer_harmonic_weighted"] = played()
            .map(|index| {
                entry(
                    points[index],
                    result.estimates[index].value * result.locking[index].1,
                )
            })
            .collect();
    }
    if let Some(area) = &result.area {
        unit["tones"] = measures(report, Group::Tones);
        unit["tones"]["area"] = json!({"frequency_hz": area.frequencies_hz, "level_db_spl": area.levels_db_spl, "rate_hz": rows(&area.rates_hz)});
    }
    unit
}

fn measures(report: &UnitReport, group: Group) -> Value {
    let members = || {
        report
            .result
            .measures
            .iter()
            .filter(|measure| measure.group == group)
    };
    let intervals: Map<_, _> = members()
        .map(|measure| {
            (
                measure.key.to_owned(),
                json!(report.refinement.interval(measure)),
            )
        })
        .collect();
    members()
        .map(|measure| (measure.key, json!(measure.value)))
        .chain([("intervals", intervals.into())])
        .collect()
}

fn extend(object: &mut Value, more: Value) {
    if let (Value::Object(object), Value::Object(more)) = (object, more) {
        object.extend(more);
    }
}

fn entry(point: Point, value: Complex) -> Value {
    json!({"velocity_hz": point.velocity_hz, "density_cyc_per_oct": point.density_cyc_per_oct, "re": value.re, "im": value.im})
}

fn strf(strf: &Strf) -> Value {
    json!({
        "lag_s": strf.lags_s,
        "frequency_hz": strf.frequencies_hz,
        "values": rows(&strf.values),
        "best_frequency_hz": strf.best_frequency_hz,
        "latency_ms": strf.latency_s * 1e3,
    })
}

fn rows(values: &Array2<f64>) -> Vec<Vec<f64>> {
    values
        .rows()
        .into_iter()
        .map(|row| {
            row.iter()
                .map(|&value| crate::base::math::round_to(value, 4))
                .collect()
        })
        .collect()
}

//! What `predict` writes: a figure for each unit, prediction.csv and prediction.json.

use super::cells::Csv;
use super::earlier::{PREDICTION, PREDICTION_CSV, PREDICTION_JSON};
use super::figures;
use super::pictures::{UNITS_WITH_FIGURES, figure_stem, write_figure};
use super::svg::LIGHT;
use super::tables::{PREDICTION_COLUMNS, add_prediction};
use crate::base::error::Result;
use crate::base::files::{self, Replaces, ResultFolder};
use crate::base::text::number;
use crate::session::prediction::{Predictions, UnitPrediction};
use serde_json::{Value, json};
use std::path::Path;

const FORMAT: u32 = 1;

pub fn write(predictions: &Predictions, folder: &Path) -> Result<()> {
    let result = ResultFolder::open(folder, &PREDICTION)?;
    let staging = result.staging();
    for warning in &predictions.warnings {
        say!("warning: {warning}");
    }
    for unit in predictions.units.iter().take(UNITS_WITH_FIGURES) {
        let svg = figures::responses(&LIGHT, &[&unit.prediction]);
        let names = predictions.units.iter().map(|it| it.name.as_str());
        write_figure(staging, &figure_stem(&unit.name, names, "prediction"), &svg)?;
        if unit.prediction.trials > 0 {
            say_scores(unit);
        }
        if let Some(reason) = unit.unsupported {
            say!(
                "unit {}: the prediction is unsupported: {reason}",
                unit.name
            );
        }
    }
    let mut table = Csv::new(&format!("{PREDICTION_COLUMNS},filled_hz"));
    for unit in &predictions.units {
        add_prediction(&mut table, &unit.name, &unit.prediction, true);
    }
    table.save(&staging.join(PREDICTION_CSV))?;
    files::write_json(
        &staging.join(PREDICTION_JSON),
        &to_json(predictions),
        Replaces::Nothing,
    )?;
    result.finish()?;

    let path = folder.join(PREDICTION_JSON);
    let remark = if predictions.scored_trials == 0 {
        "; the session did not play this sound, so nothing is scored"
    } else {
        ""
    };
    let level = predictions.level_db_spl.0;
    say!("wrote {} for {level} dB SPL{remark}", path.display());
    Ok(())
}

fn say_scores(unit: &UnitPrediction) {
    let prediction = &unit.prediction;
    let mut line = format!(
        "unit {}: r = {}, rectified {}, corrected for noise {}, on {} trials that were not fitted",
        unit.name,
        number(prediction.r),
        number(prediction.r_rectified),
        number(prediction.r_corrected),
        prediction.trials,
    );
    if !prediction.filled_hz.is_empty() {
        line += &format!("; regularized r = {}", number(prediction.r_filled));
    }
    say!("{line}");
}

fn to_json(predictions: &Predictions) -> Value {
    let mut all = json!({
        "format": FORMAT,
        "stimulus": predictions.stimulus_name,
        "level_db_spl": predictions.level_db_spl,
        "bin_s": predictions.bin_s,
        "warnings": predictions.warnings,
        "trials": {"fitted": predictions.fitted_trials, "scored": predictions.scored_trials},
    });
    all["units"] = predictions.units.iter().map(unit_to_json).collect();
    all
}

fn unit_to_json(unit: &UnitPrediction) -> Value {
    let prediction = &unit.prediction;
    let measured_hz = (prediction.trials > 0).then_some(&prediction.measured_hz);
    let mut unsupported = json!({});
    if let Some(reason) = unit.unsupported {
        unsupported["predicted_hz"] = json!(reason);
    }
    json!({
        "unit": unit.name,
        "unsupported": unsupported,
        "r": prediction.r,
        "r_rectified": prediction.r_rectified,
        "r_corrected": prediction.r_corrected,
        "r_filled": prediction.r_filled,
        "filled_hz": prediction.filled_hz,
        "predicted_hz": prediction.plain_hz,
        "rectified_hz": prediction.rectified_hz(),
        "measured_hz": measured_hz,
    })
}

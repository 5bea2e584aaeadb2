//! Every plot of a unit. The monitor, the report and the picture files all draw them here.

mod convergence;
mod maps;
mod raster;
mod traces;

use super::svg::Theme;
use crate::analysis::prediction::Prediction;
use crate::analysis::unit::{Refinement, UnitResult};

pub use maps::{largest, strfs, thumbnail};
pub use traces::{responses, spike_shapes};

const PREDICTIONS_SHOWN: usize = 12;

/// Each figure that the unit has: its name in files and in the page, and its SVG.
pub fn of_unit(
    theme: &Theme,
    unit: &UnitResult,
    refinement: Option<&Refinement>,
) -> Vec<(&'static str, String)> {
    let mut figures = Vec::new();
    if let Some(strf) = &unit.strf {
        figures.push(("strf", strfs(theme, &[("STRF, plain estimate", strf)])));
    }
    if let Some(refinement) = refinement
        && let Some(strf) = refinement.regularized_strf()
    {
        let title = format!("STRF, regularized estimate ({} trials)", refinement.trials);
        figures.push(("strf-regularized", strfs(theme, &[(&title, strf)])));
    }
    if let Some(area) = &unit.area {
        figures.push(("response-area", maps::response_area(theme, area)));
    }
    if unit.strf.is_some() {
        figures.push(("convergence", convergence::draw(theme, unit)));
        figures.push(("transfer", maps::transfer(theme, unit)));
    }
    if let Some(svg) = raster::draw(theme, &unit.data) {
        figures.push(("raster", svg));
    }
    if let Some(svg) = traces::histograms(theme, &unit.data) {
        figures.push(("histograms", svg));
    }
    let predictions: Vec<&Prediction> = unit
        .predictions
        .iter()
        .map(|(_, prediction)| prediction)
        .take(PREDICTIONS_SHOWN)
        .collect();
    if !predictions.is_empty() {
        figures.push(("predictions", responses(theme, &predictions)));
    }
    figures
}

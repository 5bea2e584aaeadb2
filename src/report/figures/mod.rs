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
const LEVELS_SHOWN: usize = 12;

pub struct Drawing {
    /// In files and in the page.
    pub name: String,
    pub svg: String,
}

impl Drawing {
    pub fn new(name: &str, svg: String) -> Self {
        Self {
            name: name.to_owned(),
            svg,
        }
    }
}

/// Each figure that the unit has.
pub fn of_unit(theme: &Theme, unit: &UnitResult, refinement: Option<&Refinement>) -> Vec<Drawing> {
    let mut figures = Vec::new();
    let is_pooled = !unit.conditions.is_empty();
    for level in unit.by_level(None).iter().take(LEVELS_SHOWN) {
        if is_pooled && let Some(strf) = &level.result.strf {
            let name = format!("strf-{}db", level.level_db_spl);
            let title = format!("STRF at {} dB SPL, plain estimate", level.level_db_spl);
            figures.push(Drawing::new(&name, strfs(theme, &[(&title, strf)])));
        }
    }
    if let Some(strf) = &unit.strf {
        let title = if is_pooled {
            "STRF, plain estimate, levels pooled"
        } else {
            "STRF, plain estimate"
        };
        figures.push(Drawing::new("strf", strfs(theme, &[(title, strf)])));
    }
    if let Some(refinement) = refinement
        && let Some(strf) = refinement.regularized_strf()
    {
        let title = format!("STRF, regularized estimate ({} trials)", refinement.trials);
        figures.push(Drawing::new(
            "strf-regularized",
            strfs(theme, &[(&title, strf)]),
        ));
    }
    if let Some(area) = &unit.area {
        figures.push(Drawing::new(
            "response-area",
            maps::response_area(theme, area),
        ));
    }
    if unit.strf.is_some() {
        figures.push(Drawing::new("convergence", convergence::draw(theme, unit)));
        figures.push(Drawing::new("transfer", maps::transfer(theme, unit)));
    }
    if let Some(svg) = raster::draw(theme, &unit.data) {
        figures.push(Drawing::new("raster", svg));
    }
    if let Some(svg) = traces::histograms(theme, &unit.data) {
        figures.push(Drawing::new("histograms", svg));
    }
    let predictions: Vec<&Prediction> = unit
        .predictions
        .iter()
        .map(|test| &test.prediction)
        .take(PREDICTIONS_SHOWN)
        .collect();
    if !predictions.is_empty() {
        figures.push(Drawing::new("predictions", responses(theme, &predictions)));
    }
    figures
}

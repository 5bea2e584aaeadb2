//! The figure of docs/figures.md: a panel for each real unit, and one for the model neurons.

use super::curves::{Curves, Score};
use super::{Population, REAL_UNITS, TARGET_FACTOR};
use crate::base::math::{maximum, minimum};
use crate::models::neurons::Kind;
use crate::report::svg::{Axis, Figure, LIGHT};

const PANEL_PX: (f64, f64) = (470.0, 360.0);
const LINE_PX: f64 = 2.5;
const DOT_PX: f64 = 5.0;
/// Leaves room for the legend above the curves.
const HEADROOM: f64 = 1.2;

pub fn empty() -> Figure<'static> {
    Figure::new(&LIGHT, REAL_UNITS.len() + 1, 1, PANEL_PX)
}

pub fn add_real_unit(figure: &mut Figure, name: &str, curves: &Curves) {
    let [blue, orange, _] = LIGHT.series;
    let scores = curves.plain.iter().chain(&curves.rival);
    let highest_r = maximum(scores.map(|score| score.r));
    let most_periods = curves.last_plain().count as f64;
    let x = Axis::logarithmic("Periods of each stimulus", 1.0, most_periods);
    let y = Axis::linear("r with held-out periods", 0.0, HEADROOM * highest_r);
    figure
        .panel(name, x, y)
        .line(curves.plain.iter().map(point), blue, LINE_PX)
        .line(curves.rival.iter().map(point), orange, LINE_PX)
        .legend(&[("plain", blue), ("regularized", orange)]);
}

fn point(score: &Score) -> (f64, f64) {
    (score.count as f64, score.r)
}

/// Each kind has a cell, in which each population has a column of dots.
pub fn add_models(figure: &mut Figure, populations: &[Population]) {
    let cell_of = |kind: Kind| kind as usize as f64;
    let ticks = Kind::ALL.map(|kind| (cell_of(kind) + 0.5, kind.name().to_owned()));
    let x = Axis::linear("Kind of model neuron", 0.0, ticks.len() as f64).with_ticks(ticks.into());
    let factors: Vec<f64> = populations
        .iter()
        .flat_map(Population::factors)
        .filter(|factor| factor.is_normal())
        .collect();
    let y = Axis::logarithmic(
        "Data factor for the same r",
        minimum(factors.iter().copied()).min(1.0),
        2.0 * maximum(factors.iter().copied()),
    );
    let mut panel = figure.panel("Model neurons, against the truth", x, y);
    let mut names = Vec::new();
    for (index, population) in populations.iter().enumerate() {
        let column = (index + 1) as f64 / (populations.len() + 1) as f64;
        let dots = population
            .results
            .iter()
            .map(|result| (cell_of(result.kind) + column, result.factor.value));
        panel.dots(dots, LIGHT.series[index], DOT_PX);
        names.push(format!("{} passes", population.passes));
    }
    let legend: Vec<(&str, &str)> = names.iter().map(String::as_str).zip(LIGHT.series).collect();
    panel.level(TARGET_FACTOR).legend(&legend);
}

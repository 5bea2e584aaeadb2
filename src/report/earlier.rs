//! Knowing by their content the files that `analyze`, `predict` and a recording wrote earlier.

use super::tables::{self, PREDICTION_COLUMNS};
use crate::base::files::{self, Replaces, ResultKind};
use std::path::Path;

pub const RESULTS: &str = "results.json";
pub const PAGE: &str = "report.html";
pub const PREDICTION_JSON: &str = "prediction.json";
pub const PREDICTION_CSV: &str = "prediction.csv";

pub const EARLIER_RESULTS: Replaces = Replaces::Ours(is_results);
pub const EARLIER_FIGURE: Replaces = Replaces::Ours(is_figure);

pub static ANALYSIS: ResultKind = ResultKind {
    name: "analysis",
    leading: &[RESULTS, PAGE],
    unlisted: unlisted_analysis,
};

pub static PREDICTION: ResultKind = ResultKind {
    name: "prediction",
    leading: &[PREDICTION_JSON],
    unlisted: unlisted_prediction,
};

/// Those of the releases that kept no list, besides the STRF of each condition.
const FIGURES: [&str; 11] = [
    "convergence",
    "histograms",
    "nonlinearity",
    "predictions",
    "raster",
    "rates",
    "response-area",
    "strf",
    "strf-fitted",
    "strf-regularized",
    "transfer",
];

fn is_results(path: &Path) -> bool {
    let text = files::head_as_text(path);
    text.starts_with('{') && text.contains(r#""program":"ripplerig "#)
}

/// A PNG bears no mark, so the SVG beside it vouches for it.
fn is_figure(path: &Path) -> bool {
    let text = files::head_as_text(&path.with_extension("svg"));
    let tag = text.split('>').next().unwrap_or_default();
    tag.starts_with("<svg xmlns=") && tag.contains("DejaVu Sans, Verdana")
}

/// Later releases only add columns, at the end.
fn is_table(path: &Path, columns: &str) -> bool {
    let text = files::head_as_text(path);
    let header = text.lines().next().unwrap_or_default();
    header.contains(',') && columns.starts_with(header)
}

fn unlisted_analysis(folder: &Path, is_listed: bool) -> Vec<String> {
    let mut own = Vec::new();
    // In a session's own folder, a recording writes this one too.
    if is_results(&folder.join(RESULTS)) {
        own.push(RESULTS.to_owned());
    }
    if is_listed {
        return own;
    }
    let has_page = files::head_as_text(&folder.join(PAGE)).contains("<title>ripplerig report<");
    own.extend(has_page.then(|| PAGE.to_owned()));
    if !own.is_empty() {
        let tables =
            tables::layouts().filter(|(file, columns)| is_table(&folder.join(file), columns));
        own.extend(tables.map(|(file, _)| file.to_owned()));
        own.extend(figures_in(folder, names_a_figure));
    }
    own
}

fn names_a_figure(stem: &str) -> bool {
    let ends_in = |figure: &&str| {
        stem.strip_suffix(figure)
            .is_some_and(|it| it.ends_with('-'))
    };
    let is_condition = |slug: &str| {
        let level = slug.trim_start_matches("regularized-").split_once("db");
        level.is_some_and(|(level, _)| level.parse::<f64>().is_ok()) && !slug.contains(' ')
    };
    FIGURES.iter().any(ends_in)
        || stem
            .rsplit_once("-strf-")
            .is_some_and(|(_, it)| is_condition(it))
}

fn unlisted_prediction(folder: &Path, is_listed: bool) -> Vec<String> {
    let text = files::head_as_text(&folder.join(PREDICTION_JSON));
    if is_listed || !(text.starts_with(r#"{"bin_s":"#) && text.contains(r#""format":1"#)) {
        return Vec::new();
    }
    let mut own = figures_in(folder, |stem| stem.ends_with("-prediction"));
    own.push(PREDICTION_JSON.to_owned());
    if is_table(
        &folder.join(PREDICTION_CSV),
        &format!("{PREDICTION_COLUMNS},filled_hz"),
    ) {
        own.push(PREDICTION_CSV.to_owned());
    }
    own
}

fn figures_in(folder: &Path, is_named: fn(&str) -> bool) -> Vec<String> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let names = entries.filter_map(|entry| entry.file_name().into_string().ok());
    let is_own = |name: &String| {
        let stem = name.strip_suffix(".png").or(name.strip_suffix(".svg"));
        name.starts_with("unit-") && stem.is_some_and(is_named) && is_figure(&folder.join(name))
    };
    names.filter(is_own).collect()
}

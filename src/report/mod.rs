//! Results for people and scripts: results.json, figures, tables and report.html.
//!
//! This layer draws and writes. Every number in it comes from `analysis` or `session`.

pub mod calibration_figure;
pub mod cells;
mod decimal;
pub mod earlier;
pub mod figures;
mod folder;
mod pictures;
pub mod population;
pub mod predict;
pub mod results;
pub mod svg;
pub mod tables;
mod unit_view;
pub mod views;

pub use folder::write_all;
pub use pictures::{to_png, write_figure};

use crate::analysis::unit::Regularized;
use crate::base::error::Result;
use crate::base::files;
use crate::base::text::number;
use crate::session::findings::{Findings, map_units};
use serde_json::Value;
use std::path::Path;

/// What results.json holds.
pub fn results_json(findings: &Findings) -> Value {
    let ids = findings.ledger.unit_order();
    let mut results = results::session(findings, &findings.warnings());
    results["units"] = Value::Array(map_units(&ids, |id| {
        results::unit(&findings.unit_report(id))
    }));
    results
}

pub fn write_results(findings: &Findings, path: &Path) -> Result<()> {
    files::write_json(path, &results_json(findings), earlier::EARLIER_RESULTS)
}

/// For the terminal.
pub fn describe_regularized(fitted: &Regularized) -> String {
    let frequency = number(fitted.strf.best_frequency_hz);
    let latency = number(fitted.strf.latency_s * 1e3);
    let accuracy = fitted.accuracy;
    let doubt = match fitted.doubt_of_peak {
        Some(reason) => format!(" (unsupported: {reason})"),
        None => String::new(),
    };
    format!("accuracy {accuracy:.2}, best frequency {frequency} Hz, latency {latency} ms{doubt}")
}

/// Makes any text safe as content or a quoted attribute of HTML and SVG.
pub fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '&' | '<' | '>' | '"' | '\'' => escaped += &format!("&#{};", u32::from(character)),
            '\0'..='\x1f' | '\u{fffe}' | '\u{ffff}' => escaped.push(' '),
            _ => escaped.push(character),
        }
    }
    escaped
}

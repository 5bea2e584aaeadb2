//! Edges listed in seconds: a table with a column `time_s`, or bare numbers as CatGT writes them.

use crate::base::error::{Locate, Result};
use crate::base::limits;
use crate::input::table::Table;
use crate::input::text;
use std::path::Path;

/// Each fits a grid by chance one time in ten.
const LEAST_EDGES_FOR_A_GRID: usize = 8;
/// In samples. Rounding to the microsecond moves an edge by 0.015 at 30 kHz.
const GRID_TOLERANCE: f64 = 0.05;

/// In rising order.
pub fn read(path: &Path) -> Result<Vec<f64>> {
    let content = text::read(path, limits::SMALL_FILE_BYTES)?;
    let mut times_s = match bare_numbers(&content) {
        Some(times_s) => times_s,
        None => named_column(&content).in_file(path)?,
    };
    times_s.sort_by(f64::total_cmp);
    Ok(times_s)
}

fn bare_numbers(content: &str) -> Option<Vec<f64>> {
    let lines = content.lines().filter(|line| !line.trim().is_empty());
    lines
        .map(|line| text::number(line).filter(|value| value.is_finite()))
        .collect()
}

fn named_column(content: &str) -> Result<Vec<f64>> {
    let table = Table::find(content, &["time_s"])?;
    let column = table.column("time_s").unwrap_or_default();
    let mut times_s = Vec::new();
    table.for_each_row(|row| {
        times_s.push(row.number(column)?);
        Ok(())
    })?;
    Ok(times_s)
}

/// Whether the times were made by dividing sample numbers by this rate.
pub fn were_counted_at(times_s: &[f64], rate_hz: f64) -> bool {
    let fits = |grid_hz: f64| {
        times_s.iter().all(|time_s| {
            let samples = time_s * grid_hz;
            (samples - samples.round()).abs() < GRID_TOLERANCE
        })
    };
    // Times that were rounded to 0.1 ms fit 30 kHz too, and show nothing.
    let rounded_hz = 10_000.0;
    times_s.len() >= LEAST_EDGES_FOR_A_GRID
        && fits(rate_hz)
        && (rate_hz <= rounded_hz || !fits(rounded_hz))
}

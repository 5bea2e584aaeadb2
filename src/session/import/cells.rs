//! Names and labels as both tables hold them.

use crate::input::table::{Row, Table};
use crate::input::text;
use std::borrow::Cow;

pub const NAMES_FOR_TRIAL: [&str; 6] = [
    "trial",
    "trial_id",
    "trial_number",
    "trial_num",
    "trial_index",
    "trial_idx",
];
/// Past this, a float no longer holds every whole number.
const LARGEST_WHOLE: f64 = 9e15;

pub fn trial_column(table: &Table) -> Option<usize> {
    NAMES_FOR_TRIAL.iter().find_map(|name| table.column(name))
}

/// It may be empty, as is the trial of a spike between trials.
pub fn label_in<'a>(row: &'a Row, column: usize) -> Cow<'a, str> {
    without_zero_decimals(row.text(column).unwrap_or(""))
}

/// Numerical tools write 12 as `12.0`, `12,00` or `1.200e+01`, and R writes 100000 as `1e+05`.
pub fn without_zero_decimals(name: &str) -> Cow<'_, str> {
    let is_float = name.contains(['.', ',']) || name.contains("e+") || name.contains("E+");
    match is_float.then(|| text::number(name)).flatten() {
        Some(number) if number.fract() == 0.0 && number.abs() < LARGEST_WHOLE => {
            Cow::Owned((number as i64).to_string())
        }
        _ => Cow::Borrowed(name),
    }
}

//! A CSV table in memory, whose cells are safe in a spreadsheet.

use crate::base::error::Result;
use crate::base::files::{self, Replaces};
use crate::input::table::looks_like_formula;
use std::path::Path;

pub struct Csv {
    writer: csv::Writer<Vec<u8>>,
}

impl Csv {
    /// `header` is the column names, with commas between them.
    pub fn new(header: &str) -> Self {
        let mut table = Self::without_header();
        table.write(header.split(','));
        table
    }

    pub(super) fn without_header() -> Self {
        Self {
            writer: csv::Writer::from_writer(Vec::new()),
        }
    }

    /// The texts, and then the numbers.
    pub fn row(&mut self, texts: &[&str], numbers: &[f64]) {
        let texts = texts.iter().copied().map(text_cell);
        let numbers = numbers.iter().copied().map(number_cell);
        self.write(texts.chain(numbers));
    }

    pub(super) fn write(&mut self, cells: impl IntoIterator<Item = impl AsRef<[u8]>>) {
        // Writing to memory fails only if the widths differ, which the tests would show.
        let written = self.writer.write_record(cells);
        debug_assert!(written.is_ok());
    }

    pub(super) fn into_bytes(self) -> Vec<u8> {
        self.writer.into_inner().unwrap_or_default()
    }

    /// As a new file.
    pub fn save(self, path: &Path) -> Result<()> {
        files::write(path, self.into_bytes(), Replaces::Nothing)
    }
}

/// Kept from running as a formula in a spreadsheet.
pub(super) fn text_cell(text: &str) -> String {
    if looks_like_formula(text) {
        format!("'{text}")
    } else {
        text.to_owned()
    }
}

/// NaN is left empty.
pub(super) fn number_cell(number: f64) -> String {
    if number.is_finite() {
        number.to_string()
    } else {
        String::new()
    }
}

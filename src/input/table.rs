//! Tables with named columns, as spreadsheets save them.

use super::text;
use crate::base::error::{Error, Locate, Result, bail};

const SEPARATORS: [u8; 5] = *b",;\t| ";
/// Decoded text holds no NUL, so this keeps a line in one field.
const NO_SEPARATOR: u8 = 0;
const MAX_TITLE_LINES: usize = 50;

/// A table whose header has been found. Title rows above it are passed over.
pub struct Table<'a> {
    body: &'a str,
    header_line: usize,
    separator: u8,
    columns: Vec<String>,
}

pub struct Row<'a> {
    record: &'a csv::StringRecord,
    columns: &'a [String],
    decimal_marks: &'a mut [Option<char>],
    pub line: usize,
}

impl<'a> Table<'a> {
    pub fn find(text: &'a str, required: &[&str]) -> Result<Self> {
        let mut offset = 0;
        for (index, line) in text.split_inclusive('\n').take(MAX_TITLE_LINES).enumerate() {
            offset += line.len();
            let separators = SEPARATORS
                .into_iter()
                .filter(|&byte| line.trim().as_bytes().contains(&byte));
            for separator in std::iter::once(NO_SEPARATOR).chain(separators) {
                let Some(Ok(header)) = reader(line, separator).into_records().next() else {
                    continue;
                };
                let columns: Vec<String> = fields(&header, separator).map(column_name).collect();
                if !required
                    .iter()
                    .all(|name| columns.iter().any(|column| column == name))
                {
                    continue;
                }
                if let Some(name) = required
                    .iter()
                    .find(|&name| columns.iter().filter(|&c| c == name).count() > 1)
                {
                    bail!("line {}: the column `{name}` appears twice", index + 1; "remove or rename one");
                }
                return Ok(Self {
                    body: &text[offset..],
                    header_line: index + 1,
                    separator,
                    columns,
                });
            }
        }
        let first = text::excerpt(
            text.lines()
                .find(|line| !line.trim().is_empty())
                .unwrap_or(""),
        );
        bail!("no header row names the columns {}; the file starts with `{first}`", required.join(" and ");
            "start it with the row `{}`, and give times in seconds", required.join(","))
    }

    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    pub fn column(&self, name: &str) -> Option<usize> {
        self.columns.iter().position(|column| column == name)
    }

    /// Visits every row that is neither empty nor a `#` comment.
    pub fn for_each_row(&self, mut visit: impl FnMut(&mut Row) -> Result<()>) -> Result<()> {
        let mut reader = reader(self.body, self.separator);
        let mut record = csv::StringRecord::new();
        let mut decimal_marks = vec![None; self.columns.len()];
        let broken =
            |error: csv::Error| Error::new(error.to_string(), "save the table as CSV again");
        while reader.read_record(&mut record).map_err(broken)? {
            // The reader's position is where it began to look, before any empty lines.
            let (byte, line) = record
                .position()
                .map_or((0, 0), |at| (at.byte() as usize, at.line() as usize));
            let skipped = self
                .body
                .bytes()
                .skip(byte)
                .take_while(|&b| b == b'\n')
                .count();
            let line = self.header_line + line + skipped;
            if self.separator == b' ' {
                record = fields(&record, self.separator).collect();
            }
            let is_comment = record.get(0).is_some_and(|first| first.starts_with("# "));
            if is_comment || record.iter().all(|field| field.trim().is_empty()) {
                continue;
            }
            let mut row = Row {
                record: &record,
                columns: &self.columns,
                decimal_marks: &mut decimal_marks,
                line,
            };
            if let Err(error) = row.check_width().and_then(|()| visit(&mut row)) {
                return Err(error).at(format!("line {line}"));
            }
        }
        Ok(())
    }
}

impl Row<'_> {
    fn check_width(&self) -> Result<()> {
        let unnamed = |index: usize| {
            index >= self.columns.len() || (index > 0 && self.columns[index].is_empty())
        };
        if self
            .record
            .iter()
            .enumerate()
            .any(|(index, field)| unnamed(index) && !field.trim().is_empty())
        {
            bail!("the row has more fields than the header names";
                "name every column; with decimal commas, separate the columns by semicolons or tabs");
        }
        Ok(())
    }

    pub fn text(&self, column: usize) -> Result<&str> {
        let field = self.record.get(column).unwrap_or("").trim();
        let field = field
            .strip_prefix('"')
            .and_then(|rest| rest.strip_suffix('"'))
            .unwrap_or(field);
        if field.is_empty() {
            bail!("{} is empty", self.columns[column]; "fill it in, or remove the row");
        }
        Ok(field
            .strip_prefix('\'')
            .filter(|rest| looks_like_formula(rest))
            .unwrap_or(field))
    }

    pub fn number(&mut self, column: usize) -> Result<f64> {
        let (field, name) = (self.text(column)?, &self.columns[column]);
        let Some(value) = text::number(field).filter(|value| value.is_finite()) else {
            bail!("{name} = `{}` is not a finite number", text::excerpt(field);
                "write a plain number, without units or thousands separators, or remove the row");
        };
        if let Some(mark) = field.chars().find(|c| matches!(c, '.' | ','))
            && *self.decimal_marks[column].get_or_insert(mark) != mark
        {
            bail!("{name} mixes points and commas, so `{value}` is in doubt";
                "use one decimal mark, and no thousands separators");
        }
        Ok(value)
    }
}

/// Whether a spreadsheet would run this text. Our tables put `'` before it, which reading removes.
pub fn looks_like_formula(text: &str) -> bool {
    text.trim_start_matches('\'')
        .starts_with(['=', '+', '-', '@', '\t', '\r'])
}

fn reader(text: &str, separator: u8) -> csv::Reader<&[u8]> {
    csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(separator)
        .from_reader(text.as_bytes())
}

fn fields(record: &csv::StringRecord, separator: u8) -> impl Iterator<Item = &str> {
    record
        .iter()
        .filter(move |field| separator != b' ' || !field.is_empty())
}

/// `Onset (s)` and ` ONSET_S` both become `onset_s`.
fn column_name(header: &str) -> String {
    let gap = |c: char| c.is_whitespace() || "_-()[]\"#".contains(c);
    if header.trim().contains('\t') {
        return header.to_owned();
    }
    header
        .to_lowercase()
        .split(gap)
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join("_")
}

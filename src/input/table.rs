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
            for separator in possible_separators(line) {
                let Some(columns) = column_names(line, separator) else {
                    continue;
                };
                let table = Self {
                    body: &text[offset..],
                    header_line: index + 1,
                    separator,
                    columns,
                };
                if required.iter().all(|name| table.column(name).is_some()) {
                    table.check_named_once(required)?;
                    return Ok(table);
                }
            }
        }
        let first_line = text.lines().find(|line| !line.trim().is_empty());
        let start = text::excerpt(first_line.unwrap_or(""));
        bail!("no header row names the columns {}; the file starts with `{start}`",
            required.join(" and ");
            "start it with the row `{}`, and give times in seconds", required.join(","))
    }

    fn check_named_once(&self, names: &[&str]) -> Result<()> {
        for name in names {
            if self.columns.iter().filter(|&column| column == name).count() > 1 {
                bail!("line {}: the column `{name}` appears twice", self.header_line;
                    "remove or rename one");
            }
        }
        Ok(())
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
            let line = self.line_of(&record);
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

    fn line_of(&self, record: &csv::StringRecord) -> usize {
        let Some(position) = record.position() else {
            return self.header_line;
        };
        // The reader's position is where it began to look, before any empty lines.
        let ahead = self.body.bytes().skip(position.byte() as usize);
        let empty_lines = ahead.take_while(|&byte| byte == b'\n').count();
        self.header_line + position.line() as usize + empty_lines
    }
}

impl Row<'_> {
    fn check_width(&self) -> Result<()> {
        for (index, field) in self.record.iter().enumerate() {
            let is_unnamed =
                index >= self.columns.len() || (index > 0 && self.columns[index].is_empty());
            if is_unnamed && !field.trim().is_empty() {
                bail!("the row has more fields than the header names";
                    "name every column; with decimal commas, separate the columns by semicolons \
                    or tabs");
            }
        }
        Ok(())
    }

    pub fn text(&self, column: usize) -> Result<&str> {
        let field = unquoted(self.record.get(column).unwrap_or("").trim());
        if field.is_empty() {
            bail!("{} is empty", self.columns[column]; "fill it in, or remove the row");
        }
        match field.strip_prefix('\'') {
            Some(formula) if looks_like_formula(formula) => Ok(formula),
            _ => Ok(field),
        }
    }

    pub fn number(&mut self, column: usize) -> Result<f64> {
        let field = self.text(column)?;
        let name = &self.columns[column];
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

fn unquoted(field: &str) -> &str {
    let inside = field
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'));
    inside.unwrap_or(field)
}

/// In the order in which they are tried.
fn possible_separators(line: &str) -> Vec<u8> {
    let mut separators = vec![NO_SEPARATOR];
    for separator in SEPARATORS {
        if line.trim().as_bytes().contains(&separator) {
            separators.push(separator);
        }
    }
    separators
}

fn column_names(line: &str, separator: u8) -> Option<Vec<String>> {
    let header = reader(line, separator).into_records().next()?.ok()?;
    Some(fields(&header, separator).map(column_name).collect())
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
    if header.trim().contains('\t') {
        return header.to_owned();
    }
    let is_gap = |c: char| c.is_whitespace() || "_-()[]\"#".contains(c);
    let lower = header.to_lowercase();
    let words: Vec<&str> = lower
        .split(is_gap)
        .filter(|word| !word.is_empty())
        .collect();
    words.join("_")
}

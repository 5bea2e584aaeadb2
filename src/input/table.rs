//! Tables with named columns, as spreadsheets, NumPy and R save them.

use super::text;
use crate::base::error::{Error, Result, bail};
use crate::base::progress::Progress;
use std::collections::HashMap;

const SEPARATORS: [u8; 5] = *b",;\t| ";
/// Decoded text holds no NUL, so this keeps a line in one field.
const NO_SEPARATOR: u8 = 0;
const MAX_TITLE_LINES: usize = 50;
const PROGRESS_STEP_BYTES: u64 = 1 << 20;
/// NumPy and MATLAB write the header as a comment.
const HEADER_MARKS: [&str; 2] = ["# ", "% "];

/// A table whose header has been found.
pub struct Table<'a> {
    /// What stands above the header.
    title: &'a str,
    body: &'a str,
    header_line: usize,
    separator: u8,
    /// As they are written, and as [`column_name`] makes them.
    headers: Vec<String>,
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
        let has_all = |table: &Table| required.iter().all(|name| table.column(name).is_some());
        let Some(table) = Self::find_where(text, has_all) else {
            return Err(no_header(text, required));
        };
        table.check_named_once(required)?;
        Ok(table)
    }

    /// The first header that `suits`. A title may use the same words, so one that has numbers
    /// under it is preferred.
    pub fn find_where(text: &'a str, suits: impl Fn(&Table) -> bool) -> Option<Self> {
        let mut found: Option<Self> = None;
        let mut offset = 0;
        for (index, line) in text.split_inclusive('\n').take(MAX_TITLE_LINES).enumerate() {
            let title = &text[..offset];
            offset += line.len();
            let unmarked = HEADER_MARKS.iter().find_map(|mark| line.strip_prefix(mark));
            let header = unmarked.unwrap_or(line);
            for separator in possible_separators(header) {
                let headers = headers(header, separator);
                let mut table = Self {
                    title,
                    body: &text[offset..],
                    header_line: index + 1,
                    separator,
                    columns: headers.iter().map(|header| column_name(header)).collect(),
                    headers,
                };
                if !suits(&table) {
                    continue;
                }
                if unmarked.is_some() {
                    table.take_separator_from_rows();
                }
                table.allow_for_row_names();
                if table.opens_with_numbers() {
                    return Some(table);
                }
                found.get_or_insert(table);
            }
        }
        found
    }

    /// For a file that is nothing but one column of numbers.
    pub fn without_header(text: &'a str, name: &str) -> Option<Self> {
        let mut table = Self {
            title: "",
            body: text,
            header_line: 0,
            separator: NO_SEPARATOR,
            headers: vec![name.to_owned()],
            columns: vec![name.to_owned()],
        };
        let line = table.filled_lines().next()?.trim_end();
        // A comma within the line might separate two columns, or mark decimals.
        let cell = line.trim_end_matches([',', ';']);
        table.separator = line
            .as_bytes()
            .get(cell.len())
            .copied()
            .unwrap_or(NO_SEPARATOR);
        is_plain_number(cell.trim_matches('"')).then_some(table)
    }

    /// The cells of the first row.
    pub fn first_row(&self) -> Vec<String> {
        cells(self.filled_lines().next().unwrap_or(""), self.separator)
    }

    pub fn headers(&self) -> &[String] {
        &self.headers
    }

    /// Then an empty cell cannot be seen, and those after it move up.
    pub fn is_separated_by_spaces(&self) -> bool {
        self.separator == b' '
    }

    fn filled_lines(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let is_filled = |line: &&str| line.contains(char::is_alphanumeric);
        self.body.lines().filter(is_filled)
    }

    fn opens_with_numbers(&self) -> bool {
        self.first_row()
            .iter()
            .any(|cell| text::number(cell).is_some())
    }

    /// NumPy writes the header as it was typed, whatever separates the rows.
    fn take_separator_from_rows(&mut self) {
        let first = self.filled_lines().next().unwrap_or("");
        let fits = |&separator: &u8| {
            let cells = cells(first, separator);
            cells.len() == self.columns.len() && cells.iter().all(|cell| is_plain_number(cell))
        };
        if !fits(&self.separator)
            && let Some(separator) = SEPARATORS.into_iter().find(fits)
        {
            self.separator = separator;
        }
    }

    /// R's `write.table` numbers the rows in a first column that the header leaves out. A decimal
    /// comma also makes one field too many, so between commas those numbers must be in quotes.
    fn allow_for_row_names(&mut self) {
        let mut lines = self.filled_lines().take(2).enumerate().peekable();
        let has_rows = lines.peek().is_some();
        let is_named = |(index, line): (usize, &str)| {
            let cells = cells(line, self.separator);
            let is_wider = cells.len() == self.columns.len() + 1
                && cells.last().is_some_and(|last| !last.trim().is_empty());
            let Some(Ok(number)) = cells.first().map(|name| name.parse::<usize>()) else {
                return false;
            };
            let is_quoted = line.starts_with('"') && !line.ends_with('"');
            is_wider && (is_quoted || (self.separator != b',' && number == index + 1))
        };
        if has_rows && lines.all(is_named) {
            self.columns.insert(0, String::new());
            self.headers.insert(0, String::new());
        }
    }

    pub fn check_named_once(&self, names: &[&str]) -> Result<()> {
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

    /// As [`Table::read_rows`], and says what was passed over.
    pub fn for_each_row(&self, visit: impl FnMut(&mut Row) -> Result<()>) -> Result<()> {
        for note in self.read_rows(visit)? {
            say!("note: {note}");
        }
        Ok(())
    }

    /// Visits every row that is not empty, and returns notes on the lines that were passed over.
    ///
    /// A name may start with `# `, so such a line is a comment only if `visit` fails on it.
    pub fn read_rows(&self, mut visit: impl FnMut(&mut Row) -> Result<()>) -> Result<Vec<String>> {
        let mut reader = reader(self.body, self.separator);
        let mut record = csv::StringRecord::new();
        let mut decimal_marks = vec![None; self.columns.len()];
        let mut comments = Comments::default();
        let broken =
            |error: csv::Error| Error::new(error.to_string(), "save the table as CSV again");
        let progress = Progress::new("reading a table", self.body.len() as u64);
        let mut bytes_told = 0;
        while reader.read_record(&mut record).map_err(broken)? {
            let bytes_untold = reader.position().byte() - bytes_told;
            if bytes_untold > PROGRESS_STEP_BYTES {
                progress.advance(bytes_untold);
                bytes_told += bytes_untold;
            }
            let line = self.line_of(&record);
            if self.separator == b' ' {
                record = fields(&record, self.separator).collect();
            }
            if record.iter().all(|field| field.trim().is_empty()) {
                continue;
            }
            self.check_quotes(&record, line)?;
            let may_be_comment = record[0].starts_with("# ") || &record[0] == "#";
            let marks_before = may_be_comment.then(|| decimal_marks.clone());
            let mut row = Row {
                record: &record,
                columns: &self.columns,
                decimal_marks: &mut decimal_marks,
                line,
            };
            let visited = row.check_width().and_then(|()| visit(&mut row));
            let visited = visited.map_err(|error| error.at(format!("line {line}")));
            let Some(marks) = marks_before else {
                visited?;
                continue;
            };
            if visited.is_err() {
                decimal_marks = marks;
            }
            comments.judge(&record, line, visited)?;
        }
        let notes = [self.title_note(), comments.passed_over.note("as comments")];
        Ok(notes.into_iter().flatten().collect())
    }

    fn title_note(&self) -> Option<String> {
        let mut title = PassedOver::default();
        for (index, line) in self.title.lines().enumerate() {
            if line.contains(char::is_alphanumeric) {
                title.add(index + 1, line);
            }
        }
        title.note("above the header")
    }

    /// A quote that is never closed would swallow the rows after it.
    fn check_quotes(&self, record: &csv::StringRecord, line: usize) -> Result<()> {
        let is_a_row = |inner: &str| {
            let cells = cells(inner, self.separator);
            cells.len() + 1 >= self.columns.len().max(3)
                && cells.iter().any(|cell| text::number(cell).is_some())
        };
        if record.as_slice().contains('\n') && record.as_slice().lines().skip(1).any(is_a_row) {
            bail!("line {line}: a quote opens here and takes in the rows after it";
                "close the quote, or remove it");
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

/// The lines that start with `# `.
#[derive(Default)]
struct Comments {
    passed_over: PassedOver,
    /// For each first field, how the first line with it fared.
    first_visits: HashMap<String, Result<()>>,
}

impl Comments {
    /// A line that fails is a damaged row, and no comment, if a sound row has its name.
    fn judge(&mut self, record: &csv::StringRecord, line: usize, visit: Result<()>) -> Result<()> {
        if visit.is_err() {
            let cells: Vec<&str> = record.iter().collect();
            self.passed_over.add(line, &cells.join(" "));
        }
        let entry = self.first_visits.entry(record[0].to_owned());
        let first = entry.or_insert_with(|| visit.clone());
        if first.is_ok() == visit.is_ok() {
            return Ok(());
        }
        first.clone().and(visit)
    }
}

/// Lines that were not read as rows.
#[derive(Default)]
pub struct PassedOver {
    count: usize,
    first: String,
}

impl PassedOver {
    pub fn add(&mut self, line: usize, content: &str) {
        if self.count == 0 {
            self.first = format!("line {line}, `{}`", text::excerpt(content.trim()));
        }
        self.count += 1;
    }

    pub fn note(&self, why: &str) -> Option<String> {
        let first = &self.first;
        match self.count {
            0 => None,
            1 => Some(format!("passed over {why}: {first}")),
            count => Some(format!(
                "passed over {why}: {first}, and {} more",
                count - 1
            )),
        }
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
        let field = without_late_quotes(self.record.get(column).unwrap_or(""));
        if field.is_empty() {
            bail!("{} is empty", self.columns[column]; "fill it in, or remove the row");
        }
        match field.strip_prefix('\'') {
            Some(formula) if looks_like_formula(formula) => Ok(formula),
            _ => Ok(field),
        }
    }

    /// Whether the cell is empty, or holds what programs write in the place of no value.
    pub fn is_missing(&self, column: usize) -> bool {
        let field = without_late_quotes(self.record.get(column).unwrap_or(""));
        ["", "nan", "na", "#n/a"]
            .iter()
            .any(|it| field.eq_ignore_ascii_case(it))
    }

    pub fn width(&self) -> usize {
        self.record.len()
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

pub fn no_header(text: &str, required: &[&str]) -> Error {
    let first_line = text.lines().find(|line| !line.trim().is_empty());
    let start = text::excerpt(first_line.unwrap_or(""));
    let names = required.join(" and ");
    let row = required.join(",");
    Error::new(
        format!("no header row names the columns {names}; the file starts with `{start}`"),
        format!("start it with the row `{row}`, and give times in seconds"),
    )
}

/// Whether a spreadsheet would run this text. Our tables put `'` before it, which reading removes.
pub fn looks_like_formula(text: &str) -> bool {
    text.trim_start_matches('\'')
        .starts_with(['=', '+', '-', '@', '\t', '\r'])
}

fn is_plain_number(cell: &str) -> bool {
    cell.trim().parse::<f64>().is_ok()
}

/// The CSV reader leaves quotes that follow a space. Any others belong to the text.
fn without_late_quotes(field: &str) -> &str {
    let trimmed = field.trim();
    let inside = trimmed
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'));
    match inside {
        Some(inside) if !field.starts_with('"') => inside.trim(),
        _ => trimmed,
    }
}

/// In the order in which they are tried.
fn possible_separators(line: &str) -> Vec<u8> {
    let mut separators = vec![NO_SEPARATOR];
    for separator in SEPARATORS {
        // A tab may come first, after a column without a name.
        let searched = if separator == b'\t' {
            line
        } else {
            line.trim()
        };
        if searched.as_bytes().contains(&separator) {
            separators.push(separator);
        }
    }
    separators
}

/// Of one line, without their quotes.
pub fn cells(line: &str, separator: u8) -> Vec<String> {
    match reader(line, separator).into_records().next() {
        Some(Ok(record)) => fields(&record, separator).map(str::to_owned).collect(),
        _ => Vec::new(),
    }
}

fn headers(line: &str, separator: u8) -> Vec<String> {
    let mut headers: Vec<String> = Vec::new();
    for cell in cells(line, separator) {
        match headers.last_mut() {
            Some(name) if separator == b' ' && cell.starts_with(['(', '[']) => *name += &cell,
            _ => headers.push(cell),
        }
    }
    headers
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

/// `Onset (s)`, `onset/s`, R's `Onset..s.` and ` ONSET_S` all become `onset_s`.
pub fn column_name(header: &str) -> String {
    if header.trim_matches([' ', '\n']).contains('\t') {
        return header.to_owned();
    }
    let is_gap = |c: char| c.is_whitespace() || "_-()[]\"#./".contains(c);
    let lower = header.to_lowercase();
    let words: Vec<&str> = lower
        .split(is_gap)
        .filter(|word| !word.is_empty())
        .collect();
    words.join("_")
}

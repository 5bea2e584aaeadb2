//! A response file's lines as a header, rows, and text that is passed over.

use super::ResponseFile;
use super::header::{Columns, Header};
use super::line::{Line, decimal_mark, other_mark, plain_number};
use crate::base::error::{Locate, Result, bail, within};
use crate::input::table::PassedOver;
use crate::input::text;

/// Fewer rows than this may count up by chance.
const FEWEST_NUMBERED_ROWS: usize = 3;

#[derive(Default)]
struct Layout<'a> {
    header: Option<NamedColumns>,
    rows: Vec<Line<'a>>,
    /// The first line of text after a row, comments aside.
    stray: Option<Line<'a>>,
    passed_over: PassedOver,
}

struct NamedColumns {
    header: Header,
    place: String,
    is_comment: bool,
}

/// In the order of the file.
pub fn read(text: &str) -> Result<ResponseFile> {
    let mut file = ResponseFile::default();
    let mut layout = Layout::default();
    for (index, text) in text.lines().enumerate() {
        let line = Line::new(index + 1, text);
        if states_sensitivity(line.text) {
            file.sensitivities
                .push(text::excerpt(line.text.trim_matches('"')));
        } else if !line.is_blank() {
            layout.take(line)?;
        }
    }
    layout.close_up_tabs();
    layout.check_widths()?;
    file.notes.extend(layout.note_on_short_rows());
    let columns = layout.columns(&mut file.notes)?;
    let frequencies = layout.frequencies(columns.frequency)?;
    for (row, frequency) in layout.rows.iter().zip(frequencies) {
        let gain = row
            .cells
            .get(columns.gain)
            .and_then(|cell| plain_number(cell, None));
        let gain = gain.ok_or_else(|| row.not_a_row())?;
        if frequency == 0.0 {
            continue;
        }
        let frequency_hz = columns.frequency_hz(frequency);
        let gain_db = columns.gain_db(gain).at(row.place())?;
        within("the frequency", frequency_hz, 1e-6..=1e7).at(row.place())?;
        within("the gain in dB", gain_db, -400.0..=400.0).at(row.place())?;
        file.rows.push((frequency_hz, gain_db));
    }
    file.is_relative = columns.is_relative;
    file.notes.extend(layout.passed_over.note("as text"));
    Ok(file)
}

fn states_sensitivity(line: &str) -> bool {
    let lower = line.to_lowercase();
    if let Some((name, value)) = lower.split_once(['=', ':'])
        && name.contains("sens")
        && value.contains(|c: char| c.is_ascii_digit())
    {
        return true;
    }
    let uncommented = lower.trim_start_matches(['*', '"', ' ']);
    uncommented.starts_with("1000hz")
}

impl<'a> Layout<'a> {
    fn take(&mut self, line: Line<'a>) -> Result<()> {
        if !self.is_row(&line) {
            return self.take_text(line);
        }
        // Text may follow the table, but inside it, it would be a row that went missing.
        if let Some(stray) = &self.stray {
            return Err(stray.not_a_row());
        }
        self.rows.push(line);
        Ok(())
    }

    /// Under a header, some columns may hold text.
    fn is_row(&self, line: &Line) -> bool {
        let filled = line.cells.iter().filter(|cell| !cell.is_empty()).count();
        let is_all_numbers = line.numbers() == filled;
        let is_under_header = self.header.is_some() && (line.is_number(0) || line.is_number(1));
        !line.is_comment() && line.numbers() >= 2 && (is_all_numbers || is_under_header)
    }

    fn take_text(&mut self, line: Line<'a>) -> Result<()> {
        let in_table = !self.rows.is_empty();
        if !in_table
            && let Some(named) = &mut self.header
            && named.header.add_units(&line)
        {
            return Ok(());
        }
        let is_after_names = self.header.as_ref().is_some_and(|named| !named.is_comment);
        let is_remark = is_after_names && line.is_comment();
        if !in_table
            && !is_remark
            && let Some(header) = Header::of(&line)
        {
            self.header = Some(NamedColumns {
                header,
                place: line.place(),
                is_comment: line.is_comment(),
            });
            return Ok(());
        }
        if line.is_comment() {
            if line.resembles_a_row() && line.numbers() >= 2 {
                self.passed_over.add(line.number, line.text);
            }
            return Ok(());
        }
        let has_numbers = line.numbers() > 0 && !line.text.contains(['=', ':']);
        // Above the table, a number alone may be a count of rows or a serial number.
        if (in_table && line.is_number(0))
            || (line.resembles_a_row() && line.cells.len() > 1)
            || (has_numbers && is_after_names && !in_table)
        {
            return Err(line.not_a_row());
        }
        if has_numbers || line.text.starts_with(|c: char| c.is_ascii_digit()) {
            self.passed_over.add(line.number, line.text);
        }
        if in_table {
            self.stray.get_or_insert(line);
        }
        Ok(())
    }

    /// Doubled tabs line columns up, unless they leave a row with fewer values than the others.
    fn close_up_tabs(&mut self) {
        let filled = |row: &Line| row.cells.iter().filter(|cell| !cell.is_empty()).count();
        let most = self.rows.iter().map(filled).max().unwrap_or(0);
        for row in &mut self.rows {
            if row.has_tabs && filled(row) == most {
                row.cells.retain(|cell| !cell.is_empty());
            }
        }
    }

    /// A mark within a number that was taken for a separator makes its row too wide.
    fn check_widths(&self) -> Result<()> {
        let narrowest = self
            .rows
            .iter()
            .map(|row| row.cells.len())
            .min()
            .unwrap_or(0);
        let named = self.header.as_ref().map_or(0, |named| named.header.width());
        for row in &self.rows {
            let width = row.cells.len();
            let only_commas = row.has_commas && !row.text.contains(['.', ' ', '"']);
            if only_commas && (width != narrowest || width > named.max(3)) {
                bail!("{}: in `{}`, commas may both separate columns and mark decimals or \
                    thousands", row.place(), text::excerpt(row.text);
                    "save it with decimal points, or with semicolons between the columns");
            }
            let thousands = row.cells[1].split(['.', ',']).next().unwrap_or("");
            let may_be_split = text::may_be_grouped(&format!("{},{thousands}", row.cells[0]))
                && !row.text.contains(['\t', ';']);
            if may_be_split && (width > narrowest || thousands.starts_with('0')) {
                bail!("{}: in `{}`, the first two numbers may be one, with its thousands apart",
                    row.place(), text::excerpt(row.text);
                    "save it without thousands separators, and with as many columns in each row");
            }
        }
        Ok(())
    }

    /// Between spaces, nothing shows which value a short row lacks.
    fn note_on_short_rows(&self) -> Option<String> {
        let widest = self.rows.iter().map(Line::numbers).max()?;
        let is_short = |row: &&Line| row.numbers() < widest && !row.text.contains(['\t', ';', ',']);
        let short = self.rows.iter().find(is_short)?;
        let place = short.place();
        Some(format!(
            "{place} has fewer numbers than other rows; its last are taken to be missing"
        ))
    }

    fn columns(&self, notes: &mut Vec<String>) -> Result<Columns> {
        let width = self
            .rows
            .iter()
            .map(|row| row.cells.len())
            .max()
            .unwrap_or(0);
        let is_numbered = self.rows_are_numbered();
        if let Some(NamedColumns { header, place, .. }) = &self.header {
            // R names its rows in a column that the header leaves out.
            let shift = usize::from(is_numbered && width == header.width() + 1);
            if width >= header.width() || header.is_telling() {
                let mut columns = header.columns(notes).at(place)?;
                columns.frequency += shift;
                columns.gain += shift;
                return Ok(columns);
            }
        }
        if is_numbered {
            bail!("its first column seems to count the rows, and no header names the others";
                "add a header such as `row,frequency (Hz),SPL (dB)`");
        }
        Ok(Columns::UNNAMED)
    }

    /// Whether the first column counts, and the second could be the frequency.
    fn rows_are_numbered(&self) -> bool {
        let value = |row: &Line, index: usize| plain_number(row.cells.get(index)?, None);
        let goes_on = |pair: &[Line]| {
            value(&pair[0], 0).map(|number| number + 1.0) == value(&pair[1], 0)
                && value(&pair[0], 1) < value(&pair[1], 1)
        };
        let has_names = |row: &Line| row.text.starts_with('"') && !row.text.ends_with('"');
        let is_counted =
            self.rows.len() >= FEWEST_NUMBERED_ROWS && self.rows.windows(2).all(goes_on);
        self.rows.first().is_some_and(|first| {
            first.cells.len() >= 3
                && ((is_counted && value(first, 0) <= Some(1.0)) || self.rows.iter().all(has_names))
        })
    }

    /// `16,000` may be 16 or 16000. The other numbers and the order of the rows decide.
    fn frequencies(&self, column: usize) -> Result<Vec<f64>> {
        let with_mark = |decimal: Option<char>| -> Result<Vec<f64>> {
            let value = |row: &Line| plain_number(row.cells.get(column)?, decimal);
            self.rows
                .iter()
                .map(|row| value(row).ok_or_else(|| row.not_a_row()))
                .collect()
        };
        let as_decimals = with_mark(None)?;
        let Some(doubtful) = self
            .rows
            .iter()
            .find(|row| text::may_be_grouped(&row.cells[column]))
        else {
            return Ok(as_decimals);
        };
        let cell = &doubtful.cells[column];
        let mark = if cell.contains('.') { '.' } else { ',' };
        let as_thousands = with_mark(Some(other_mark(mark)))?;
        let by_order = match (is_in_order(&as_decimals), is_in_order(&as_thousands)) {
            (true, false) => Some(mark),
            (false, true) => Some(other_mark(mark)),
            _ => None,
        };
        let in_column = self
            .rows
            .iter()
            .find_map(|row| decimal_mark(&row.cells[column]));
        let mut cells = self.rows.iter().flat_map(|row| &row.cells);
        let in_file = cells.find_map(|cell| decimal_mark(cell));
        let between_commas = doubtful.has_commas.then_some('.');
        let usual = (mark == '.').then_some('.');
        let decimal = match (in_column, by_order) {
            (Some(shown), Some(ordered)) if shown != ordered => None,
            // Rows out of order are likelier than a file with both decimal marks.
            (None, Some(ordered)) if ordered != mark && in_file == Some(mark) => None,
            _ => in_column
                .or(by_order)
                .or(in_file)
                .or(between_commas)
                .or(usual),
        };
        if decimal.is_none() {
            bail!("{}: in `{cell}`, the `{mark}` may mark decimals or thousands", doubtful.place();
                "save it without thousands separators, and with its rows in order of frequency");
        }
        with_mark(decimal)
    }
}

fn is_in_order(values: &[f64]) -> bool {
    values.is_sorted() || values.iter().rev().is_sorted()
}

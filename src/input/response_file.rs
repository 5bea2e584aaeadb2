//! Frequency response files of microphones and speakers: miniDSP, Dayton, REW, FRD, MATAA and
//! psiaudio.
//!
//! They share one shape: free text, then rows of frequency, decibels and perhaps phase.

use super::text;
use crate::base::error::{Error, Locate, Result, bail, within};
use crate::base::limits;
use crate::base::math::interpolate;
use std::path::{Path, PathBuf};

/// Some makers give the sensitivity as a first row at this frequency.
const REFERENCE_HZ: f64 = 1_000.0;
/// A table that ends at or below this is taken to be in kHz.
const HIGHEST_KHZ: f64 = 150.0;
/// The last step of a table often falls just short of a round number.
const COVERAGE_SLACK: f64 = 1.02;
/// A cell this long is prose, not the name of a column.
const PROSE_BYTES: usize = 24;
const GAIN_WORDS: [&str; 5] = ["db", "spl", "gain", "mag", "level"];

#[derive(Debug, Default)]
pub struct ResponseFile {
    /// (Hz, dB), by rising frequency, without any row at 0 Hz.
    pub rows: Vec<(f64, f64)>,
    /// Header lines that state a sensitivity. Their units differ by maker, so they are only shown.
    pub sensitivities: Vec<String>,
    pub path: PathBuf,
}

pub fn read(path: &Path) -> Result<ResponseFile> {
    let text = text::read(path, limits::SMALL_FILE_BYTES)?;
    let mut file = parse(&text).in_file(path)?;
    for line in &file.sensitivities {
        say!(
            "note: {} states a sensitivity, which is not applied: {line}",
            path.display()
        );
    }
    file.path = path.to_owned();
    Ok(file)
}

pub fn parse(text: &str) -> Result<ResponseFile> {
    let mut parser = Parser::default();
    for (index, text) in text.lines().enumerate() {
        parser.take_line(Line {
            number: index + 1,
            text: text.trim(),
        })?;
    }
    let mut file = parser.file;
    file.check_first_row()?;
    file.sort()?;
    file.check_extent()?;
    Ok(file)
}

#[derive(Clone, Copy)]
struct Line<'a> {
    number: usize,
    text: &'a str,
}

impl Line<'_> {
    fn place(self) -> String {
        format!("line {}", self.number)
    }

    fn not_a_row(self) -> Error {
        let cause = format!(
            "`{}` is not a row of frequency and dB",
            text::excerpt(self.text)
        );
        Error::new(cause, "correct it, or start it with # if it is a comment").at(self.place())
    }
}

#[derive(Clone, Copy)]
struct Columns {
    frequency: usize,
    gain: usize,
}

const UNNAMED_COLUMNS: Columns = Columns {
    frequency: 0,
    gain: 1,
};

#[derive(Default)]
struct Parser<'a> {
    file: ResponseFile,
    named_columns: Option<Columns>,
    /// How many numbers the first row had.
    width: Option<usize>,
    /// The first line of text after a row, comments aside.
    stray: Option<Line<'a>>,
}

impl<'a> Parser<'a> {
    fn take_line(&mut self, line: Line<'a>) -> Result<()> {
        if line.text.chars().all(is_separator) {
            return Ok(());
        }
        match numbers(line.text, self.named_columns.is_some()) {
            Some(values) => self.take_row(line, &values),
            None => self.take_text(line),
        }
    }

    fn take_text(&mut self, line: Line<'a>) -> Result<()> {
        let lower = line.text.to_lowercase();
        if states_sensitivity(&lower) {
            let stated = text::excerpt(line.text.trim_matches('"'));
            self.file.sensitivities.push(stated);
        }
        let in_table = !self.file.rows.is_empty();
        if is_broken_row(line.text, in_table) {
            return Err(line.not_a_row());
        }
        if !in_table {
            self.named_columns = named_columns(&lower).or(self.named_columns);
        } else if !line.text.starts_with(['*', '#', '%', ';', '/']) {
            self.stray.get_or_insert(line);
        }
        Ok(())
    }

    fn take_row(&mut self, line: Line, values: &[f64]) -> Result<()> {
        // Text may follow the table, but inside it, it would be a row that went missing.
        if let Some(stray) = self.stray {
            return Err(stray.not_a_row());
        }
        let width = *self.width.get_or_insert(values.len());
        let only_commas = !line.text.contains(['.', ';', '\t', ' ', '"']);
        if only_commas && (values.len() != width || values.len() > 3) {
            bail!("{}: in `{}`, commas may both separate columns and mark decimals",
                line.place(), text::excerpt(line.text);
                "save it with decimal points, or with semicolons between the columns");
        }
        let columns = self.named_columns.unwrap_or(UNNAMED_COLUMNS);
        if values.len() <= columns.frequency.max(columns.gain) {
            return Err(line.not_a_row());
        }
        let frequency_hz = values[columns.frequency];
        let gain_db = values[columns.gain];
        if frequency_hz != 0.0 {
            within("the frequency", frequency_hz, 1e-6..=1e7).at(line.place())?;
            within("the gain in dB", gain_db, -400.0..=400.0).at(line.place())?;
            self.file.rows.push((frequency_hz, gain_db));
        }
        Ok(())
    }
}

fn is_separator(c: char) -> bool {
    c.is_whitespace() || ",;\"".contains(c)
}

fn states_sensitivity(lower: &str) -> bool {
    if let Some((name, value)) = lower.split_once(['=', ':'])
        && name.contains("sens")
        && value.contains(|c: char| c.is_ascii_digit())
    {
        return true;
    }
    let uncommented = lower.trim_start_matches(['*', '"', ' ']);
    uncommented.starts_with("1000hz")
}

/// The line's numbers, under the first separator that makes it at least two of them.
fn numbers(line: &str, has_header: bool) -> Option<Vec<f64>> {
    let line = line.split('#').next()?;
    // An empty cell would shift the columns after it.
    let cells = line.trim_end_matches([';', ',']);
    if line.starts_with([';', ',']) || cells.contains(";;") || cells.contains(",,") {
        return None;
    }
    let any_but_comma = |c: char| c == '|' || (c != ',' && is_separator(c));
    leading_numbers(line.split(any_but_comma), has_header)
        .or_else(|| leading_numbers(line.split(','), has_header))
}

/// At least two. Under a header that names the columns, more columns of text may follow.
fn leading_numbers<'a>(
    fields: impl Iterator<Item = &'a str>,
    has_header: bool,
) -> Option<Vec<f64>> {
    let mut values = Vec::new();
    for field in fields {
        let field = field.trim_matches(is_separator);
        if field.is_empty() {
            continue;
        }
        match text::number(field) {
            Some(value) => values.push(value),
            None if has_header => break,
            None => return None,
        }
    }
    (values.len() >= 2).then_some(values)
}

/// Whether a line that is not a row looks like one in part.
fn is_broken_row(line: &str, in_table: bool) -> bool {
    let is_comment = line.starts_with(['*', '%', ';']) || line.starts_with("# ");
    !is_comment && (starts_like_a_row(line, in_table) || ends_like_a_row(line))
}

/// Above the table, a title may start with a number too, but goes on in words.
fn starts_like_a_row(line: &str, in_table: bool) -> bool {
    let mut words = line.split(is_separator).filter(|word| !word.is_empty());
    let starts_with_number = words.next().is_some_and(|word| word.parse::<f64>().is_ok());
    starts_with_number && (in_table || words.next().is_some_and(looks_numeric))
}

fn looks_numeric(word: &str) -> bool {
    word.starts_with(|c: char| c.is_ascii_digit() || "+-.(".contains(c))
}

fn ends_like_a_row(line: &str) -> bool {
    let later_cells: Vec<&str> = line.split([',', ';', '\t']).skip(1).collect();
    later_cells.len() > 1
        && later_cells.iter().all(|cell| text::number(cell).is_some())
        && !line.contains(['=', ':'])
        && !states_sensitivity(&line.to_lowercase())
}

/// The columns of frequency and gain, if the line names them.
fn named_columns(header: &str) -> Option<Columns> {
    let names: Vec<&str> = header
        .split([',', ';', '\t'])
        .map(|name| name.trim_matches([' ', '"', '*', '#']))
        .collect();
    let frequency = names.iter().position(|name| name.starts_with("freq"))?;
    let gain = names.iter().position(|name| names_a_gain(name))?;
    if frequency == gain || names.iter().any(|name| name.len() >= PROSE_BYTES) {
        return None;
    }
    Some(Columns { frequency, gain })
}

fn names_a_gain(name: &str) -> bool {
    GAIN_WORDS.iter().any(|word| name.contains(word))
}

impl ResponseFile {
    fn check_first_row(&self) -> Result<()> {
        if let [(REFERENCE_HZ, gain_db), (second_hz, _), ..] = self.rows[..]
            && second_hz < REFERENCE_HZ
            && self.rows[1..].is_sorted_by_key(|&(frequency_hz, _)| frequency_hz)
        {
            bail!("the first row, 1000 Hz and {gain_db} dB, is out of order and may be a \
                sensitivity";
                "start that line with * if it is one, or move it to its place");
        }
        Ok(())
    }

    fn sort(&mut self) -> Result<()> {
        self.rows
            .sort_by(|(a_hz, _), (b_hz, _)| a_hz.total_cmp(b_hz));
        self.rows.dedup();
        for pair in self.rows.windows(2) {
            let (frequency_hz, gain_db) = pair[0];
            let (next_hz, next_db) = pair[1];
            if frequency_hz == next_hz {
                bail!("it gives both {gain_db} and {next_db} dB at {frequency_hz} Hz";
                    "keep one measurement in a file");
            }
        }
        Ok(())
    }

    fn check_extent(&self) -> Result<()> {
        let [_, .., (highest_hz, _)] = self.rows[..] else {
            bail!("it has fewer than two rows of frequency and dB";
                "export the response as text, one frequency a line");
        };
        if highest_hz <= HIGHEST_KHZ {
            bail!("its frequencies end at {highest_hz}, which looks like kHz"; "give them in Hz");
        }
        Ok(())
    }

    pub fn gain_db(&self, frequency_hz: f64) -> f64 {
        interpolate(&self.rows, frequency_hz)
    }

    pub fn check_covers(&self, low_hz: f64, high_hz: f64) -> Result<()> {
        let (first_hz, _) = self.rows[0];
        let (last_hz, _) = self.rows[self.rows.len() - 1];
        if first_hz > low_hz * COVERAGE_SLACK || last_hz < high_hz / COVERAGE_SLACK {
            bail!("{} covers {first_hz} to {last_hz} Hz, but {low_hz} to {high_hz} Hz is needed",
                self.path.display();
                "narrow low_hz and high_hz under [measure], or use a file that covers them");
        }
        Ok(())
    }
}

//! Frequency response files of microphones and speakers: miniDSP, Dayton, REW, FRD, MATAA, psiaudio.
//!
//! They share one shape: free text, then rows of frequency, decibels and perhaps phase.

use super::text;
use crate::base::error::{Locate, Result, bail, within};
use crate::base::math::interpolate;
use std::path::{Path, PathBuf};

#[derive(Debug, Default)]
pub struct ResponseFile {
    /// (Hz, dB), by rising frequency, without any row at 0 Hz.
    pub rows: Vec<(f64, f64)>,
    /// Header lines that state a sensitivity. Their units differ by maker, so they are only shown.
    pub sensitivities: Vec<String>,
    pub path: PathBuf,
}

pub fn read(path: &Path) -> Result<ResponseFile> {
    let file = parse(&text::read(path, crate::base::limits::SMALL_FILE_BYTES)?).in_file(path)?;
    for line in &file.sensitivities {
        say!(
            "note: {} states a sensitivity, which is not applied: {line}",
            path.display()
        );
    }
    Ok(ResponseFile {
        path: path.to_owned(),
        ..file
    })
}

pub fn parse(text: &str) -> Result<ResponseFile> {
    let mut file = ResponseFile::default();
    let (mut columns, mut width, mut stray) = (None, None, None);
    for (index, line) in text.lines().map(str::trim).enumerate() {
        let place = || format!("line {}", index + 1);
        if line.chars().all(is_separator) {
            continue;
        }
        let Some(values) = numbers(line, columns.is_some()) else {
            let lower = line.to_lowercase();
            if states_sensitivity(&lower) {
                file.sensitivities
                    .push(text::excerpt(line.trim_matches('"')));
            }
            if is_broken_row(line, !file.rows.is_empty()) {
                return not_a_row(line).at(place());
            } else if file.rows.is_empty() {
                columns = named_columns(&lower).or(columns);
            } else if !line.starts_with(['*', '#', '%', ';', '/']) {
                stray = stray.or(Some((place(), line)));
            }
            continue;
        };
        // Text may follow the table, but inside it, it would be a row that went missing.
        if let Some((place, line)) = stray {
            return not_a_row(line).at(place);
        }
        let expected = *width.get_or_insert(values.len());
        if !line.contains(['.', ';', '\t', ' ', '"'])
            && (values.len() != expected || values.len() > 3)
        {
            bail!("{}: in `{}`, commas may both separate columns and mark decimals", place(), text::excerpt(line);
                "save it with decimal points, or with semicolons between the columns");
        }
        let (frequency, gain) = columns.unwrap_or((0, 1));
        let Some((&frequency_hz, &gain_db)) = values.get(frequency).zip(values.get(gain)) else {
            return not_a_row(line).at(place());
        };
        if frequency_hz != 0.0 {
            within("the frequency", frequency_hz, 1e-6..=1e7)
                .and(within("the gain in dB", gain_db, -400.0..=400.0))
                .at(place())?;
            file.rows.push((frequency_hz, gain_db));
        }
    }
    file.sort()?;
    Ok(file)
}

fn is_separator(c: char) -> bool {
    c.is_whitespace() || ",;\"".contains(c)
}

fn states_sensitivity(lower: &str) -> bool {
    let has_value = lower.split_once(['=', ':']).is_some_and(|(name, value)| {
        name.contains("sens") && value.contains(|c: char| c.is_ascii_digit())
    });
    has_value
        || lower
            .trim_start_matches(['*', '"', ' '])
            .starts_with("1000hz")
}

fn not_a_row<T>(line: &str) -> Result<T> {
    bail!("`{}` is not a row of frequency and dB", text::excerpt(line); "correct it, or start it with # if it is a comment")
}

/// The line's numbers, under the first separator that makes it at least two of them.
/// Under a header that names the columns, more columns of text may follow.
fn numbers(line: &str, has_header: bool) -> Option<Vec<f64>> {
    let parse = |fields: Vec<&str>| {
        let fields = fields
            .into_iter()
            .map(|field| field.trim_matches(is_separator));
        let parsed: Vec<Option<f64>> = fields
            .filter(|field| !field.is_empty())
            .map(text::number)
            .collect();
        let values: Vec<f64> = parsed.iter().map_while(|value| *value).collect();
        (values.len() >= 2 && (has_header || values.len() == parsed.len())).then_some(values)
    };
    let line = line.split('#').next()?;
    // An empty cell would shift the columns after it.
    if line.starts_with([';', ','])
        || [";;", ",,"]
            .iter()
            .any(|gap| line.trim_end_matches([';', ',']).contains(gap))
    {
        return None;
    }
    let loosely = |c: char| c == '|' || (c != ',' && is_separator(c));
    parse(line.split(loosely).collect()).or_else(|| parse(line.split(',').collect()))
}

/// Looks like data in part. Above the table, a title may start with a number too, but goes on in words.
fn is_broken_row(line: &str, in_table: bool) -> bool {
    if line.starts_with(['*', '%', ';']) || line.starts_with("# ") {
        return false;
    }
    let mut words = line.split(is_separator).filter(|word| !word.is_empty());
    let starts_with_number = words.next().is_some_and(|word| word.parse::<f64>().is_ok());
    let numeric = |word: &str| word.starts_with(|c: char| c.is_ascii_digit() || "+-.(".contains(c));
    let later_cells: Vec<&str> = line.split([',', ';', '\t']).skip(1).collect();
    let ends_in_numbers =
        later_cells.len() > 1 && later_cells.iter().all(|cell| text::number(cell).is_some());
    (starts_with_number && (in_table || words.next().is_some_and(numeric)))
        || (ends_in_numbers
            && !line.contains(['=', ':'])
            && !states_sensitivity(&line.to_lowercase()))
}

/// The columns of frequency and gain, if the line names them.
fn named_columns(header: &str) -> Option<(usize, usize)> {
    let names: Vec<&str> = header
        .split([',', ';', '\t'])
        .map(|name| name.trim_matches([' ', '"', '*', '#']))
        .collect();
    let is_gain = |name: &&str| {
        ["db", "spl", "gain", "mag", "level"]
            .iter()
            .any(|word| name.contains(word))
    };
    let columns = (
        names.iter().position(|name| name.starts_with("freq"))?,
        names.iter().position(is_gain)?,
    );
    (columns.0 != columns.1 && names.iter().all(|name| name.len() < 24)).then_some(columns)
}

impl ResponseFile {
    fn sort(&mut self) -> Result<()> {
        if let [(1000.0, gain_db), second, ..] = self.rows[..]
            && second.0 < 1000.0
            && self.rows[1..].is_sorted_by(|a, b| a.0 <= b.0)
        {
            bail!("the first row, 1000 Hz and {gain_db} dB, is out of order and may be a sensitivity";
                "start that line with * if it is one, or move it to its place");
        }
        self.rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        self.rows.dedup();
        if let Some(pair) = self.rows.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            bail!("it gives both {} and {} dB at {} Hz", pair[0].1, pair[1].1, pair[0].0; "keep one measurement in a file");
        }
        match self.rows[..] {
            [_, .., (highest_hz, _)] if highest_hz > 150.0 => Ok(()),
            [_, .., (highest_hz, _)] => {
                bail!("its frequencies end at {highest_hz}, which looks like kHz"; "give them in Hz")
            }
            _ => {
                bail!("it has fewer than two rows of frequency and dB"; "export the response as text, one frequency a line")
            }
        }
    }

    pub fn gain_db(&self, frequency_hz: f64) -> f64 {
        interpolate(&self.rows, frequency_hz)
    }

    /// The last step of a table often falls just short of a round number.
    pub fn check_covers(&self, low_hz: f64, high_hz: f64) -> Result<()> {
        let (first_hz, last_hz) = (self.rows[0].0, self.rows[self.rows.len() - 1].0);
        if first_hz > low_hz * 1.02 || last_hz < high_hz / 1.02 {
            bail!("{} covers {first_hz} to {last_hz} Hz, but {low_hz} to {high_hz} Hz is needed", self.path.display();
                "narrow low_hz and high_hz under [measure], or use a file that covers them");
        }
        Ok(())
    }
}

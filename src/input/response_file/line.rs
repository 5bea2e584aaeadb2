//! One line of a response file, in cells, whatever separates them.

use crate::base::error::Error;
use crate::input::{table, text};

const COMMENT_MARKS: [char; 4] = ['*', '#', '%', '/'];
/// What separates thousands, besides points and commas.
const GROUP_MARKS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];
const MISSING_VALUES: [&str; 8] = ["na", "n/a", "null", "none", "-", "--", "?", "error"];

pub struct Line<'a> {
    pub number: usize,
    pub text: &'a str,
    pub cells: Vec<String>,
    /// Whether bare commas separate the cells.
    pub has_commas: bool,
    pub has_tabs: bool,
}

impl<'a> Line<'a> {
    pub fn new(number: usize, text: &'a str) -> Self {
        let mut line = Self {
            number,
            text: text.trim(),
            cells: Vec::new(),
            has_commas: false,
            has_tabs: text.contains('\t'),
        };
        let content = line.uncommented();
        let starts_remark = |&(at, _): &(usize, &str)| at > 0 && !is_error_value(&content[at..]);
        let end = content
            .match_indices('#')
            .find(starts_remark)
            .map(|(at, _)| at);
        line.split(content[..end.unwrap_or(content.len())].trim_end_matches(is_separator));
        // A tab at the start may follow an empty cell.
        if text.starts_with('\t') && !line.is_comment() {
            line.cells.insert(0, String::new());
        }
        line
    }

    fn split(&mut self, content: &str) {
        if let Some(mark) = [';', '\t', '|']
            .into_iter()
            .find(|&mark| content.contains(mark))
        {
            let content = content.trim_start_matches('|');
            for cell in content.split(mark).map(bare) {
                // Tabs are doubled to line columns up, and mixed with spaces.
                if mark == '\t' && plain_number(cell, None).is_none() && is_numbers(cell) {
                    self.cells
                        .extend(cell.split_whitespace().map(str::to_owned));
                } else {
                    self.cells.push(cell.to_owned());
                }
            }
            return;
        }
        let words = content
            .split([' ', '\u{a0}'])
            .map(bare)
            .filter(|word| !word.is_empty());
        self.cells = words.map(str::to_owned).collect();
        let starts_with_numbers = self.cells.len() >= 2 && self.is_number(0) && self.is_number(1);
        let has_empty_cell = content.replace(' ', "").contains(",,");
        if content.contains(',') && (!starts_with_numbers || has_empty_cell) {
            let cells = table::cells(content, b',');
            self.cells = cells.iter().map(|cell| bare(cell).to_owned()).collect();
            self.has_commas = true;
        }
    }

    pub fn is_blank(&self) -> bool {
        self.text.chars().all(|c| is_separator(c) || c == '"')
    }

    pub fn is_comment(&self) -> bool {
        let after_semicolon = self.text.strip_prefix(';');
        (self.text.starts_with(COMMENT_MARKS) && !is_error_value(self.text))
            || after_semicolon.is_some_and(|rest| rest.starts_with(' ') || !rest.contains(';'))
    }

    pub fn uncommented(&self) -> &'a str {
        if !self.is_comment() {
            return self.text;
        }
        let is_mark = |c: char| COMMENT_MARKS.contains(&c) || c == ';';
        self.text.trim_start_matches(is_mark).trim_start()
    }

    pub fn is_number(&self, index: usize) -> bool {
        self.cells
            .get(index)
            .is_some_and(|cell| plain_number(cell, None).is_some())
    }

    pub fn numbers(&self) -> usize {
        (0..self.cells.len())
            .filter(|&index| self.is_number(index))
            .count()
    }

    /// Whether every cell is a number, a spoilt one or a missing one, and one at least is sound.
    pub fn resembles_a_row(&self) -> bool {
        let resembles_a_number = |cell: &String| {
            let digits = cell
                .chars()
                .filter(|c| c.is_numeric() || ".,-".contains(*c));
            2 * digits.count() >= cell.chars().count()
                || is_error_value(cell)
                || MISSING_VALUES.contains(&cell.to_lowercase().as_str())
                || plain_number(cell, None).is_some()
        };
        self.numbers() > 0 && self.cells.iter().all(resembles_a_number) && !self.text.contains(':')
    }

    pub fn place(&self) -> String {
        format!("line {}", self.number)
    }

    pub fn not_a_row(&self) -> Error {
        let cause = format!(
            "`{}` is not a row of frequency and dB",
            text::excerpt(self.text)
        );
        Error::new(cause, "correct it, or start it with # if it is a comment").at(self.place())
    }
}

fn is_separator(c: char) -> bool {
    c.is_whitespace() || ",;|".contains(c)
}

fn bare(cell: &str) -> &str {
    cell.trim_matches(|c| is_separator(c) || c == '"')
}

fn is_numbers(cell: &str) -> bool {
    !cell.is_empty()
        && cell
            .split_whitespace()
            .all(|word| text::number(word).is_some())
}

/// A spreadsheet's `#N/A` or `#DIV/0!`.
fn is_error_value(text: &str) -> bool {
    let errors = [
        "#N/A", "#NV", "#DIV/0", "#VALUE", "#NUM!", "#REF!", "#NAME?", "#WERT",
    ];
    errors.iter().any(|error| text.starts_with(error))
}

/// The decimal mark that a number shows its writer to use, if it leaves no doubt.
pub fn decimal_mark(cell: &str) -> Option<char> {
    let last = cell.chars().rfind(|c| matches!(c, '.' | ','))?;
    if text::may_be_grouped(cell) || plain_number(cell, None).is_none() {
        return None;
    }
    let is_repeated = cell.matches(last).count() > 1;
    Some(if is_repeated { other_mark(last) } else { last })
}

pub fn other_mark(mark: char) -> char {
    if mark == '.' { ',' } else { '.' }
}

/// A number whose thousands may be separated. `16,000` is 16 unless `decimal` is a point.
pub fn plain_number(cell: &str, decimal: Option<char>) -> Option<f64> {
    if let Some(mark) = decimal
        && text::may_be_grouped(cell)
    {
        return text::number(&cell.replace(other_mark(mark), ""));
    }
    text::number(cell)
        .or_else(|| ungrouped(cell, '.'))
        .or_else(|| ungrouped(cell, ','))
}

fn ungrouped(cell: &str, decimal: char) -> Option<f64> {
    let (whole, decimals) = cell.split_once(decimal).unwrap_or((cell, "0"));
    let is_group_mark = |c: char| c == other_mark(decimal) || GROUP_MARKS.contains(&c);
    let groups: Vec<&str> = whole.split(is_group_mark).collect();
    let (first, others) = groups.split_first()?;
    let is_grouped = (1..=3).contains(&first.len())
        && first.bytes().all(|byte| byte.is_ascii_digit())
        && others.iter().all(|group| group.len() == 3);
    let plain = format!("{}.{decimals}", groups.concat());
    plain.parse().ok().filter(|_| is_grouped)
}

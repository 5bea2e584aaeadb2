//! The line that names a response file's columns, and their units.

use super::line::Line;
use crate::base::error::{Result, bail};
use crate::base::math::round_to;
use crate::input::text::excerpt;

const FREQUENCY_WORDS: [&str; 3] = ["freq", "fréq", "frec"];
const GAIN_WORDS: [&str; 11] = [
    "spl", "gain", "mag", "level", "amp", "response", "sens", "pegel", "sound", "pressure", "corr",
];
/// Columns that are not the response, whatever else their names hold.
const OTHER_WORDS: [&str; 15] = [
    "atten",
    "phas",
    "fase",
    "deg",
    "rad",
    "°",
    "angle",
    "delay",
    "real",
    "imag",
    "impedan",
    "ohm",
    "thd",
    "distortion",
    "coherence",
];
/// A title about frequency has one of these, and the name of a column does not.
const TITLE_WORDS: [&str; 5] = ["response", "range", "step", "sweep", "resolution"];
const LINEAR_WORDS: [&str; 7] = ["lin", "linear", "abs", "ratio", "volt", "volts", "fs"];
/// The words that may stand in brackets after a gain without being its unit.
const QUALIFIERS: [&str; 9] = [
    "l", "r", "left", "right", "raw", "smoothed", "rel", "relative", "measured",
];
const ROW_NUMBER_WORDS: [&str; 7] = ["n", "no", "nr", "row", "index", "point", "bin"];
const SEPARATORS: [char; 4] = [';', '\t', '|', ','];
const REFERENCE_PA: f64 = 20e-6;

#[derive(Clone, Copy, PartialEq)]
pub enum Scale {
    Decibels,
    /// An amplitude, with the factor that makes it 1 at 0 dB.
    Linear(f64),
}

#[derive(Clone, Copy)]
pub struct Columns {
    pub frequency: usize,
    pub gain: usize,
    pub hz_per_unit: f64,
    pub scale: Scale,
    /// Whether the header shows that the gain is not a sound pressure level.
    pub is_relative: bool,
}

impl Columns {
    pub const UNNAMED: Self = Self {
        frequency: 0,
        gain: 1,
        hz_per_unit: 1.0,
        scale: Scale::Decibels,
        is_relative: false,
    };

    pub fn frequency_hz(&self, value: f64) -> f64 {
        if self.hz_per_unit == 1.0 {
            return value;
        }
        round_to(value * self.hz_per_unit, 6)
    }

    pub fn gain_db(&self, value: f64) -> Result<f64> {
        let Scale::Linear(factor) = self.scale else {
            return Ok(value);
        };
        if value <= 0.0 {
            bail!("the header gives a linear unit, but the magnitude is {value}";
                "if the column is in decibels, write (dB) in its name");
        }
        Ok(20.0 * (value * factor).log10())
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Frequency,
    Gain,
    Other,
    Unknown,
}

/// The name of a column, in lower case.
struct Name(String);

impl Name {
    fn words(&self) -> impl Iterator<Item = &str> {
        let parts = self.0.split(|c: char| !c.is_alphabetic() && c != '°');
        parts.filter(|word| !word.is_empty())
    }

    fn has(&self, words: &[&str]) -> bool {
        self.words().any(|word| words.contains(&word))
    }

    fn has_start(&self, starts: &[&str]) -> bool {
        self.words()
            .any(|word| starts.iter().any(|start| word.starts_with(start)))
    }

    fn is_in_db(&self) -> bool {
        self.has_start(&["db", "decibel"]) || self.words().any(|word| word.ends_with("db"))
    }

    fn bracketed(&self) -> Option<Name> {
        let (_, rest) = self.0.split_once(['(', '['])?;
        Some(Name(rest.trim_end_matches([')', ']', ' ']).to_owned()))
    }

    /// As in `Start frequency: 20 Hz`.
    fn is_setting(&self) -> bool {
        self.0.contains('=') || self.0.split(' ').any(|word| word.parse::<f64>().is_ok())
    }

    /// A word that could not name a column between spaces.
    fn is_filler(&self) -> bool {
        self.kind() == Kind::Unknown && !self.has(&ROW_NUMBER_WORDS)
    }

    fn kind(&self) -> Kind {
        // "Level at 1 kHz" is not a column of frequencies.
        let has_number = self.0.contains(|c: char| c.is_ascii_digit());
        let names_frequency = self.has_start(&FREQUENCY_WORDS)
            || (!has_number && (self.has(&["hz", "khz"]) || self.0 == "f"));
        if names_frequency && !self.has(&TITLE_WORDS) && !self.is_in_db() {
            Kind::Frequency
        } else if self.has_start(&OTHER_WORDS) || self.has(&["im"]) || self.0 == "re" {
            Kind::Other
        } else if self.is_in_db() || self.has_start(&GAIN_WORDS) || self.linear_factor().is_some() {
            Kind::Gain
        } else {
            Kind::Unknown
        }
    }

    /// Pascals alone become dB SPL, and any other amplitude dB re 1 Pa/V, 1 V/Pa, 1 V or 1.
    fn linear_factor(&self) -> Option<f64> {
        let size = |word: &str| match word {
            "pa" | "v" | "vrms" | "pascal" | "pascals" => Some(1.0),
            "mpa" | "mv" => Some(1e-3),
            "upa" | "µpa" | "μpa" | "uv" | "µv" | "μv" => Some(1e-6),
            _ => None,
        };
        let sizes: Vec<f64> = self.words().filter_map(size).collect();
        match sizes[..] {
            [] => self.has(&LINEAR_WORDS).then_some(1.0),
            [size] if self.is_in_pascals() => Some(size / REFERENCE_PA),
            [size] => Some(size),
            [above, below, ..] => Some(above / below),
        }
    }

    fn is_in_pascals(&self) -> bool {
        self.has(&["pa", "mpa", "upa", "µpa", "μpa", "pascal", "pascals"])
            && !self.has(&["v", "vrms", "mv", "uv", "µv", "μv", "volt", "fs"])
    }

    fn scale(&self) -> Result<Scale> {
        if self.is_in_db() {
            return Ok(Scale::Decibels);
        }
        if let Some(factor) = self.linear_factor() {
            return Ok(Scale::Linear(factor));
        }
        let is_unit = |unit: Name| {
            !unit.has(&QUALIFIERS) && !unit.has(&["spl"]) && !unit.0.contains(char::is_numeric)
        };
        if self.bracketed().is_some_and(is_unit) {
            bail!("the unit of `{}` is not known", excerpt(&self.0);
                "give the magnitude in dB, Pa, Pa/V or mV/Pa, and name that unit in the header");
        }
        Ok(Scale::Decibels)
    }
}

pub struct Header {
    names: Vec<Name>,
    frequency: usize,
}

impl Header {
    /// If the line names a column of frequencies and at least one more.
    pub fn of(line: &Line) -> Option<Self> {
        let names = names_in(line);
        let frequency = names
            .iter()
            .position(|name| name.kind() == Kind::Frequency)?;
        let is_known = |name: &Name| matches!(name.kind(), Kind::Gain | Kind::Other);
        let last_known = names.iter().rposition(is_known);
        let has_another = last_known.is_some() || frequency + 1 < names.len();
        let is_prose = !line.text.contains(SEPARATORS)
            && match last_known {
                Some(last) => names[..last.max(frequency)].iter().any(Name::is_filler),
                None => names.len() > 2 || names.iter().any(Name::is_setting),
            };
        let is_header = has_another && !is_prose && !names[frequency].is_setting();
        is_header.then_some(Self { names, frequency })
    }

    /// Takes the line in if it gives a unit under each name, and tells whether it does.
    pub fn add_units(&mut self, line: &Line) -> bool {
        let units = names_in(line);
        let is_row_of_units = line.numbers() == 0
            && units.len() == self.width()
            && units[self.frequency]
                .words()
                .all(|word| matches!(word, "hz" | "khz"));
        if is_row_of_units {
            for (name, unit) in self.names.iter_mut().zip(units) {
                let unit = unit.0.trim_matches(['(', ')', '[', ']', '-']);
                if !unit.is_empty() {
                    name.0 = format!("{} ({unit})", name.0);
                }
            }
        }
        is_row_of_units
    }

    pub fn width(&self) -> usize {
        self.names.len()
    }

    /// Whether it would change how rows are read, were it a header and not a title.
    pub fn is_telling(&self) -> bool {
        let first = |kind| self.names.iter().position(|name| name.kind() == kind);
        let Some(gain) = first(Kind::Gain) else {
            return first(Kind::Other).is_some();
        };
        let is_plain = self.names[gain]
            .scale()
            .is_ok_and(|scale| scale == Scale::Decibels);
        !is_plain
            || gain < self.frequency
            || first(Kind::Other).is_some_and(|other| other < gain)
            || self.names[self.frequency].has(&["khz"])
    }

    /// Adds a note if several columns could be the gain.
    pub fn columns(&self, notes: &mut Vec<String>) -> Result<Columns> {
        let of_kind = |kind| (0..self.width()).filter(move |&at| self.names[at].kind() == kind);
        let mut gains: Vec<usize> = of_kind(Kind::Gain).collect();
        if gains.is_empty() {
            gains.extend(of_kind(Kind::Unknown).filter(|&at| at > self.frequency));
        }
        let in_db = |&&at: &&usize| {
            self.names[at]
                .scale()
                .is_ok_and(|scale| scale == Scale::Decibels)
        };
        let Some(&gain) = gains.iter().find(in_db).or(gains.first()) else {
            bail!("the header names no column of magnitudes";
                "export the magnitude in dB, under a name such as `SPL (dB)`");
        };
        let name = &self.names[gain];
        if gains.len() > 1 {
            let chosen = excerpt(&name.0);
            notes.push(format!(
                "of {} columns of magnitudes, `{chosen}` is read",
                gains.len()
            ));
        }
        let frequency = &self.names[self.frequency];
        if frequency.has(&["rad", "mhz", "oct", "octaves"]) {
            bail!("the unit of `{}` is not known", excerpt(&frequency.0); "give it in Hz or kHz");
        }
        let scale = name.scale()?;
        Ok(Columns {
            frequency: self.frequency,
            gain,
            hz_per_unit: if frequency.has(&["khz"]) { 1e3 } else { 1.0 },
            scale,
            is_relative: scale != Scale::Decibels && !name.is_in_pascals(),
        })
    }
}

fn names_in(line: &Line) -> Vec<Name> {
    let lower = line.uncommented().to_lowercase();
    match SEPARATORS.into_iter().find(|&mark| lower.contains(mark)) {
        Some(mark) => split_at(&lower, mark),
        None => split_at_spaces(&lower),
    }
}

/// Not within quotes or brackets. Tabs are often doubled, to line the names up.
fn split_at(line: &str, separator: char) -> Vec<Name> {
    let mut is_quoted = false;
    let mut is_bracketed = false;
    let is_cut = |c: char| {
        is_quoted ^= c == '"';
        is_bracketed = matches!(c, '(' | '[') || (is_bracketed && !matches!(c, ')' | ']'));
        c == separator && !is_quoted && !is_bracketed
    };
    let cells = line.trim_end_matches(separator).split(is_cut);
    let names = cells.map(|cell| cell.trim_matches([' ', '"', '\t']));
    let names = names.filter(|name| separator != '\t' || !name.is_empty());
    names.map(|name| Name(name.to_owned())).collect()
}

/// A word goes on the name before it if it is in brackets, or of the same kind: `Freq (Hz)`,
/// `dB SPL`.
fn split_at_spaces(line: &str) -> Vec<Name> {
    let mut names: Vec<Name> = Vec::new();
    for word in split_at(line, ' ')
        .into_iter()
        .filter(|word| !word.0.is_empty())
    {
        let is_link = |text: &str| matches!(text, "in" | "/");
        let goes_on = |last: &Name| {
            let is_same_kind = last.kind() == word.kind() && word.kind() != Kind::Unknown;
            word.0.starts_with(['(', '['])
                || is_link(&word.0)
                || last.0.rsplit(' ').next().is_some_and(is_link)
                || (last.kind() == Kind::Frequency && word.has(&TITLE_WORDS))
                || (is_same_kind && !last.0.ends_with([')', ']']))
        };
        match names.last_mut() {
            Some(last) if goes_on(last) => last.0 = format!("{} {}", last.0, word.0),
            _ => names.push(word),
        }
    }
    names
}

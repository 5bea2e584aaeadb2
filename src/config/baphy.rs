//! baphy's TORC parameter files: `name = value unit` lines, in the old and the new layout.

use crate::base::error::{Locate, Result, bail, within};
use crate::base::limits;
use crate::input::text;
use crate::stimulus::{Carrier, Ripple};
use std::ops::RangeInclusive;
use std::path::Path;

/// The only unit that each of these may state, in lower case.
const UNITS: [(&str, &str); 6] = [
    ("Lower frequency component", "hz"),
    ("Upper frequency component", "hz"),
    ("Angular frequencies", "hz"),
    ("Ripple frequencies", "cyc/oct"),
    ("Ripple phase shifts", "deg"),
    ("Ripple peak", "%"),
];

pub struct Torc {
    pub carrier: Carrier,
    pub depth: f64,
    pub ripples: Vec<Ripple>,
}

pub fn read(path: &Path) -> Result<Torc> {
    parse(&text::read(path, limits::SMALL_FILE_BYTES)?).in_file(path)
}

pub fn parse(text: &str) -> Result<Torc> {
    let carrier = parse_carrier(text)?;
    let ripples = parse_ripples(text)?;
    let peak_percent = number_within(text, "Ripple peak", 0.0..=100.0)?;
    Ok(Torc {
        carrier,
        depth: peak_percent / 100.0,
        ripples,
    })
}

fn parse_carrier(text: &str) -> Result<Carrier> {
    for key in ["Components harmonically spaced", "Spectral Power Decay"] {
        if number(text, key)? != 0.0 {
            bail!("`{key}` is not 0"; "use TORCs on a flat, log-spaced carrier");
        }
    }
    let base_hz = number_within(text, "Lower frequency component", 10.0..=100_000.0)?;
    let top_hz = number_within(
        text,
        "Upper frequency component",
        base_hz * 1.01..=200_000.0,
    )?;
    let tones = number(text, "Number of components")? as usize;
    Ok(Carrier {
        base_hz,
        octaves: (top_hz / base_hz).log2(),
        tones: within("Number of components", tones, 2..=limits::TONES)?,
        spacing_hz: None,
    })
}

fn parse_ripples(text: &str) -> Result<Vec<Ripple>> {
    let velocities = numbers(text, "Angular frequencies")?;
    let count = velocities.len();
    let amplitudes = exactly(count, text, "Ripple amplitudes")?;
    let densities = exactly(count, text, "Ripple frequencies")?;
    let phases = exactly(count, text, "Ripple phase shifts")?;
    Ok(Ripple::from_columns(
        &velocities,
        &densities,
        &phases,
        &amplitudes,
    ))
}

fn number(text: &str, key: &str) -> Result<f64> {
    Ok(numbers(text, key)?[0])
}

fn number_within(text: &str, key: &str, range: RangeInclusive<f64>) -> Result<f64> {
    within(key, number(text, key)?, range)
}

fn exactly(count: usize, text: &str, key: &str) -> Result<Vec<f64>> {
    let values = numbers(text, key)?;
    within(
        &format!("the length of `{key}`"),
        values.len(),
        count..=count,
    )?;
    Ok(values)
}

/// The value of `key`: at least one number.
fn numbers(text: &str, key: &str) -> Result<Vec<f64>> {
    let Some(Entry { line, value }) = find_entry(text, key)? else {
        bail!("it has no line `{key} = …`";
            "give the .txt file that baphy wrote beside the TORC's WAV");
    };
    if key == "Ripple peak" && value.contains("dB") {
        bail!("line {line}: the ripple peak is in dB";
            "write this TORC as a [[stimulus]] with depth_db");
    }
    let Stated { numbers, unit } = split_unit(value);
    let parsed: Option<Vec<f64>> = numbers.split_whitespace().map(finite_number).collect();
    if parsed.is_some()
        && let Some((_, expected)) = UNITS.iter().find(|(name, _)| *name == key)
        && !unit.is_empty()
        && !unit.starts_with('#')
        && !unit
            .to_lowercase()
            .replace("cycles", "cyc")
            .starts_with(expected)
    {
        bail!("line {line}: `{}` is not in {expected}", text::excerpt(value.trim());
            "give it in {expected}, without thousands separators");
    }
    match parsed {
        Some(values) if !values.is_empty() => Ok(values),
        _ => bail!("line {line}: `{}` is not a number or a list", text::excerpt(value.trim());
            "correct the line"),
    }
}

struct Entry<'a> {
    line: usize,
    value: &'a str,
}

fn find_entry<'a>(text: &'a str, key: &str) -> Result<Option<Entry<'a>>> {
    let mut found: Option<Entry> = None;
    for (index, line) in text.lines().enumerate() {
        if let Some((name, value)) = line.split_once('=')
            && name.trim().eq_ignore_ascii_case(key)
        {
            let line = index + 1;
            let first = found.get_or_insert(Entry { line, value });
            if first.value.trim() != value.trim() {
                bail!("lines {} and {line} give `{key}` two values", first.line;
                    "keep one TORC in a file");
            }
        }
    }
    Ok(found)
}

struct Stated<'a> {
    numbers: &'a str,
    unit: &'a str,
}

/// A list in parentheses, or else one word; and what follows it.
fn split_unit(value: &str) -> Stated<'_> {
    let value = value.trim();
    let list = value
        .strip_prefix('(')
        .and_then(|rest| rest.split_once(')'));
    let word_end = value.find([' ', '\t', '%']).unwrap_or(value.len());
    let (numbers, unit) = list.unwrap_or(value.split_at(word_end));
    Stated {
        numbers,
        unit: unit.trim(),
    }
}

fn finite_number(word: &str) -> Option<f64> {
    text::number(word).filter(|number| number.is_finite())
}

//! baphy's TORC parameter files: `name = value unit` lines, in the old and the new layout.

use crate::base::error::{Locate, Result, bail, within};
use crate::base::limits;
use crate::input::text;
use crate::stimulus::{Carrier, Ripple};
use std::path::Path;

pub struct Torc {
    pub carrier: Carrier,
    pub depth: f64,
    pub ripples: Vec<Ripple>,
}

pub fn read(path: &Path) -> Result<Torc> {
    parse(&text::read(path, limits::SMALL_FILE_BYTES)?).in_file(path)
}

pub fn parse(text: &str) -> Result<Torc> {
    let one = |key: &str| numbers(text, key).map(|values| values[0]);
    for key in ["Components harmonically spaced", "Spectral Power Decay"] {
        if one(key)? != 0.0 {
            bail!("`{key}` is not 0"; "use TORCs on a flat, log-spaced carrier");
        }
    }
    let base_hz = within(
        "Lower frequency component",
        one("Lower frequency component")?,
        10.0..=100_000.0,
    )?;
    let top_hz = within(
        "Upper frequency component",
        one("Upper frequency component")?,
        base_hz * 1.01..=200_000.0,
    )?;
    let tones = within(
        "Number of components",
        one("Number of components")? as usize,
        2..=limits::TONES,
    )?;
    let velocities = numbers(text, "Angular frequencies")?;
    let column = |key: &str| {
        let values = numbers(text, key)?;
        within(
            &format!("the length of `{key}`"),
            values.len(),
            velocities.len()..=velocities.len(),
        )?;
        Ok(values)
    };
    let (amplitudes, densities) = (column("Ripple amplitudes")?, column("Ripple frequencies")?);
    let phases = column("Ripple phase shifts")?;
    let ripple = |i: usize| Ripple {
        amplitude: amplitudes[i],
        ..Ripple::new(velocities[i], densities[i], phases[i])
    };
    Ok(Torc {
        carrier: Carrier {
            base_hz,
            octaves: (top_hz / base_hz).log2(),
            tones,
            spacing_hz: None,
        },
        depth: within("Ripple peak", one("Ripple peak")?, 0.0..=100.0)? / 100.0,
        ripples: (0..velocities.len()).map(ripple).collect(),
    })
}

/// The value of `key`: one number, or a list in parentheses.
fn numbers(text: &str, key: &str) -> Result<Vec<f64>> {
    let entries = text
        .lines()
        .enumerate()
        .filter_map(|(index, line)| Some((index + 1, line.split_once('=')?)));
    let Some((line, (_, value))) =
        { entries }.find(|(_, (name, _))| name.trim().eq_ignore_ascii_case(key))
    else {
        bail!("it has no line `{key} = …`"; "give the .txt file that baphy wrote beside the TORC's WAV");
    };
    if key == "Ripple peak" && value.contains("dB") {
        bail!("line {line}: the ripple peak is in dB"; "write this TORC as a [[stimulus]] with depth_db");
    }
    let words: Vec<&str> = match value
        .trim()
        .strip_prefix('(')
        .and_then(|rest| rest.split_once(')'))
    {
        Some((list, _)) => list.split_whitespace().collect(),
        None => value
            .split([' ', '\t', '%'])
            .filter(|word| !word.is_empty())
            .take(1)
            .collect(),
    };
    let parsed: Option<Vec<f64>> = words
        .iter()
        .map(|word| text::number(word).filter(|n| n.is_finite()))
        .collect();
    match parsed.filter(|values| !values.is_empty()) {
        Some(values) => Ok(values),
        None => {
            bail!("line {line}: `{}` is not a number or a list", text::excerpt(value.trim()); "correct the line")
        }
    }
}

//! TOML with errors that give the line and, for an unknown key, the nearest known one.

use super::{nearest, text};
use crate::base::error::{Error, Locate, Result, bail};
use crate::base::limits;
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{DeserializeOwned, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use std::fmt;
use std::marker::PhantomData;
use std::path::Path;

/// The version of every TOML format that this release reads and writes.
pub const FORMAT: u32 = 1;
/// The keys whose values name files or devices.
const PATH_KEYS: [&str; 6] = [
    "files",
    "results",
    "calibration",
    "response_file",
    "port",
    "device",
];
const BACKSLASH_FIX: &str = "put a path with backslashes in single quotes, or use forward slashes";

/// Returns the parsed file and its text.
pub fn read<T: DeserializeOwned>(path: &Path) -> Result<(T, String)> {
    let text = text::read(path, limits::SMALL_FILE_BYTES)?;
    let parsed = parse(&text).in_file(path)?;
    Ok((parsed, text))
}

pub fn parse<T: DeserializeOwned>(text: &str) -> Result<T> {
    #[derive(Deserialize)]
    struct Versioned {
        format: Option<u32>,
    }
    let Versioned { format } = toml::from_str(text).map_err(|error| explain(text, &error))?;
    if let Some(format) = format
        && format != FORMAT
    {
        bail!("it has format = {format}, and this release reads format {FORMAT}";
            "install a newer ripplerig");
    }
    if let Ok(table) = text.parse::<toml::Table>() {
        check_paths(text, "", &table.into())?;
    }
    toml::from_str(text).map_err(|error| explain(text, &error))
}

/// `"D:\new\tones.wav"` is valid TOML, for a path with a line break and a tab in it.
fn check_paths(text: &str, key: &str, value: &toml::Value) -> Result<()> {
    match value {
        toml::Value::Table(table) => table
            .iter()
            .try_for_each(|(key, value)| check_paths(text, key, value)),
        toml::Value::Array(list) => list
            .iter()
            .try_for_each(|value| check_paths(text, key, value)),
        toml::Value::String(path)
            if PATH_KEYS.contains(&key) && path.contains(char::is_control) =>
        {
            let is_it =
                |line: &str| line.contains(key) && line.contains('"') && line.contains('\\');
            let index = text.lines().position(is_it).unwrap_or(0);
            let line = text::excerpt(text.lines().nth(index).unwrap_or("").trim());
            bail!("line {}: between double quotes, a backslash and a letter make a control \
                character such as a tab, in `{line}`", index + 1; "{BACKSLASH_FIX}")
        }
        _ => Ok(()),
    }
}

fn explain(text: &str, error: &toml::de::Error) -> Error {
    let start = error
        .span()
        .map_or(0, |span| text.floor_char_boundary(span.start));
    let line_index = text[..start].matches('\n').count();
    let line = text.lines().nth(line_index).unwrap_or("").trim();
    reword(error.message().trim(), line).at(format!("line {}", line_index + 1))
}

/// serde quotes the word at fault first, and then the words that it knows.
fn reword(message: &str, line: &str) -> Error {
    let quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
    if let Some((word, known)) = quoted.split_first() {
        if message.starts_with("unknown field") {
            return unknown("key", word, known);
        }
        if message.starts_with("unknown variant") {
            return unknown("value", word, known);
        }
        if message.starts_with("missing field") {
            let cause = format!("the key `{word}` is missing");
            return Error::new(cause, "add it to the table that starts there");
        }
    }
    let cause = format!("{message}, in `{}`", text::excerpt(line));
    Error::new(cause, syntax_fix(line))
}

fn unknown(kind: &str, word: &str, known: &[&str]) -> Error {
    let fix = match nearest(word, known.iter().copied()) {
        Some(nearest) => format!("did you mean `{nearest}`? Known here: {}", known.join(", ")),
        None => "remove it".to_owned(),
    };
    Error::new(format!("unknown {kind} `{}`", text::excerpt(word)), fix)
}

fn syntax_fix(line: &str) -> &'static str {
    if line.contains(['“', '”', '‘', '’', '\u{a0}', '\u{2212}']) {
        "replace typographic quotes, minus signs and no-break spaces by plain ones"
    } else if line.contains('\\') {
        BACKSLASH_FIX
    } else if !line.contains('[') && line.as_bytes().windows(3).any(is_decimal_comma) {
        "write decimals with a point, not a comma"
    } else {
        "write `key = value`, with text in quotes, numbers without units and lists in brackets"
    }
}

fn is_decimal_comma(bytes: &[u8]) -> bool {
    matches!(bytes, [b'0'..=b'9', b',', b'0'..=b'9'])
}

/// `[table]` or `[[table]]`, whichever the user wrote.
pub struct Tables<T>(Vec<T>);

impl<T> Tables<T> {
    pub fn as_slice(&self) -> &[T] {
        &self.0
    }
}

impl<T> Default for Tables<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Tables<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        deserializer.deserialize_any(TablesVisitor(PhantomData))
    }
}

/// An untagged enum would hide the inner error and its line.
struct TablesVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for TablesVisitor<T> {
    type Value = Tables<T>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a table")
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> std::result::Result<Tables<T>, A::Error> {
        let table = T::deserialize(MapAccessDeserializer::new(map))?;
        Ok(Tables(vec![table]))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> std::result::Result<Tables<T>, A::Error> {
        let tables = Vec::deserialize(SeqAccessDeserializer::new(list))?;
        Ok(Tables(tables))
    }
}

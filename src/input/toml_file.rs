//! TOML with errors that give the line and, for an unknown key, the nearest known one.

use super::text;
use crate::base::error::{Error, Locate, Result, bail};
use crate::base::limits;
use serde::de::{self, DeserializeOwned, value};
use serde::{Deserialize, Deserializer};
use std::marker::PhantomData;
use std::path::Path;

/// The version of every TOML format that this release reads and writes.
pub const FORMAT: u32 = 1;

/// Returns the parsed file and its text.
pub fn read<T: DeserializeOwned>(path: &Path) -> Result<(T, String)> {
    let text = text::read(path, limits::SMALL_FILE_BYTES)?;
    Ok((parse(&text).in_file(path)?, text))
}

pub fn parse<T: DeserializeOwned>(text: &str) -> Result<T> {
    #[derive(Deserialize)]
    struct Versioned {
        format: Option<u32>,
    }
    let Versioned { format } = toml::from_str(text).map_err(|error| explain(text, &error))?;
    if let Some(format) = format.filter(|&format| format != FORMAT) {
        bail!("it has format = {format}, and this release reads format {FORMAT}"; "install a newer ripplerig");
    }
    toml::from_str(text).map_err(|error| explain(text, &error))
}

fn explain(text: &str, error: &toml::de::Error) -> Error {
    let message = error.message().trim();
    let start = error
        .span()
        .map_or(0, |span| text.floor_char_boundary(span.start));
    let line_index = text[..start].matches('\n').count();
    let line = text.lines().nth(line_index).unwrap_or("").trim();
    let place = format!("line {}", line_index + 1);
    let quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
    match quoted.split_first() {
        Some((word, known))
            if message.starts_with("unknown field") || message.starts_with("unknown variant") =>
        {
            let kind = if message.starts_with("unknown field") {
                "key"
            } else {
                "value"
            };
            let fix = super::nearest(word, known.iter().copied())
                .map_or("remove it".to_owned(), |nearest| {
                    format!("did you mean `{nearest}`? Known here: {}", known.join(", "))
                });
            Error::new(format!("unknown {kind} `{}`", text::excerpt(word)), fix).at(place)
        }
        Some((key, _)) if message.starts_with("missing field") => Error::new(
            format!("the key `{key}` is missing"),
            "add it to the table that starts there",
        )
        .at(place),
        _ => Error::new(
            format!("{message}, in `{}`", text::excerpt(line)),
            syntax_fix(line),
        )
        .at(place),
    }
}

fn syntax_fix(line: &str) -> &'static str {
    let decimal_comma = |w: &[u8]| w[0].is_ascii_digit() && w[1] == b',' && w[2].is_ascii_digit();
    if line.contains(['“', '”', '‘', '’', '\u{a0}', '\u{2212}']) {
        "replace typographic quotes, minus signs and no-break spaces by plain ones"
    } else if line.contains('\\') {
        "put a path with backslashes in single quotes, or use forward slashes"
    } else if !line.contains('[') && line.as_bytes().windows(3).any(decimal_comma) {
        "write decimals with a point, not a comma"
    } else {
        "write `key = value`, with text in quotes, numbers without units and lists in brackets"
    }
}

/// `[table]` or `[[table]]`, whichever the user wrote.
pub struct Tables<T>(pub Vec<T>);

impl<T> Default for Tables<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Tables<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        // An untagged enum would hide the inner error and its line.
        struct Visitor<T>(PhantomData<T>);
        impl<'de, T: Deserialize<'de>> de::Visitor<'de> for Visitor<T> {
            type Value = Vec<T>;

            fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
                formatter.write_str("a table")
            }

            fn visit_map<A: de::MapAccess<'de>>(
                self,
                map: A,
            ) -> std::result::Result<Vec<T>, A::Error> {
                T::deserialize(value::MapAccessDeserializer::new(map)).map(|table| vec![table])
            }

            fn visit_seq<A: de::SeqAccess<'de>>(
                self,
                tables: A,
            ) -> std::result::Result<Vec<T>, A::Error> {
                Vec::deserialize(value::SeqAccessDeserializer::new(tables))
            }
        }
        deserializer.deserialize_any(Visitor(PhantomData)).map(Self)
    }
}

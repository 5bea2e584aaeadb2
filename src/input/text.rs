//! Text decoding: byte-order marks, UTF-16, Windows-1252 and every line ending.

use crate::base::error::{Locate, Result, bail};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::path::Path;

/// Reads a text file, with LF line endings.
pub fn read(path: &Path, limit: u64) -> Result<String> {
    let (text, encoding) = decode(&super::read_bytes(path, limit)?).in_file(path)?;
    if encoding == WINDOWS_1252 {
        say!(
            "note: {} is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8",
            path.display()
        );
    }
    Ok(text)
}

pub fn decode(bytes: &[u8]) -> Result<(String, &'static Encoding)> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0") {
        bail!("it is a workbook or an archive, not text"; "save it as CSV or plain text");
    }
    let (encoding, mark) =
        Encoding::for_bom(bytes).unwrap_or_else(|| (unmarked_encoding(bytes), 0));
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if malformed || text.contains('\0') {
        bail!("it is not valid {} text", encoding.name(); "check that this is the right file, and save it as UTF-8");
    }
    // Some Windows tools end a line with CR CR LF, or a file with Ctrl-Z.
    let text = text
        .trim_start_matches('\u{feff}')
        .trim_end_matches('\u{1a}');
    Ok((
        text.replace("\r\r\n", "\n")
            .replace("\r\n", "\n")
            .replace('\r', "\n"),
        encoding,
    ))
}

fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    let start = &bytes[..bytes.len().min(512)];
    let mostly_zero = |first: usize| {
        start
            .iter()
            .skip(first)
            .step_by(2)
            .filter(|&&b| b == 0)
            .count()
            * 4
            > start.len()
    };
    match (mostly_zero(0), mostly_zero(1)) {
        (false, true) => UTF_16LE,
        (true, false) => UTF_16BE,
        _ if std::str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}

/// Parses a number with a decimal point or comma. NaN and infinities parse; callers refuse them.
pub fn number(field: &str) -> Option<f64> {
    let field = field.trim();
    field.parse().ok().or_else(|| {
        field
            .replace(',', ".")
            .replace('\u{2212}', "-")
            .parse()
            .ok()
    })
}

/// The start of a user's text, short and free of control characters, for a message.
pub fn excerpt(text: &str) -> String {
    let shown: String = text
        .chars()
        .take(80)
        .map(|c| if c.is_control() { ' ' } else { c })
        .collect();
    if text.chars().nth(80).is_some() {
        shown + "…"
    } else {
        shown
    }
}

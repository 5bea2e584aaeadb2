//! Text decoding: byte-order marks, UTF-16, Windows-1252 and every line ending.

use super::read_bytes;
use crate::base::error::{Locate, Result, bail};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::path::Path;

const ZIP_SIGNATURE: &[u8] = b"PK\x03\x04";
const OLD_EXCEL_SIGNATURE: &[u8] = b"\xD0\xCF\x11\xE0";
/// How much of a file is looked at to tell UTF-16 without a byte-order mark.
const SNIFFED_BYTES: usize = 512;
const EXCERPT_CHARACTERS: usize = 80;

pub struct Decoded {
    /// With LF line endings.
    pub text: String,
    encoding: &'static Encoding,
}

/// Reads a text file, with LF line endings.
pub fn read(path: &Path, limit: u64) -> Result<String> {
    let bytes = read_bytes(path, limit)?;
    let decoded = decode(&bytes).in_file(path)?;
    if decoded.encoding == WINDOWS_1252 {
        say!(
            "note: {} is not UTF-8 and was read as Windows-1252; if names look wrong, save it as \
            UTF-8",
            path.display()
        );
    }
    Ok(decoded.text)
}

pub fn decode(bytes: &[u8]) -> Result<Decoded> {
    if bytes.starts_with(ZIP_SIGNATURE) || bytes.starts_with(OLD_EXCEL_SIGNATURE) {
        bail!("it is a workbook or an archive, not text"; "save it as CSV or plain text");
    }
    let (encoding, mark_bytes) =
        Encoding::for_bom(bytes).unwrap_or_else(|| (unmarked_encoding(bytes), 0));
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark_bytes..]);
    if malformed || text.contains('\0') {
        bail!("it is not valid {} text", encoding.name();
            "check that this is the right file, and save it as UTF-8");
    }
    // Some Windows tools end a line with CR CR LF, or a file with Ctrl-Z.
    let text = text
        .trim_start_matches('\u{feff}')
        .trim_end_matches('\u{1a}')
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    Ok(Decoded { text, encoding })
}

fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    let start = &bytes[..bytes.len().min(SNIFFED_BYTES)];
    match (is_mostly_zero(start, 0), is_mostly_zero(start, 1)) {
        (false, true) => UTF_16LE,
        (true, false) => UTF_16BE,
        _ if std::str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}

/// Of every second byte from `first`: the high bytes of Latin text in UTF-16 are zero.
fn is_mostly_zero(bytes: &[u8], first: usize) -> bool {
    let every_second = bytes.iter().skip(first).step_by(2);
    let zeros = every_second.filter(|&&byte| byte == 0).count();
    zeros * 4 > bytes.len()
}

/// Parses a number with a decimal point or comma. NaN and infinities parse; callers refuse them.
pub fn number(field: &str) -> Option<f64> {
    let field = field.trim();
    if let Ok(value) = field.parse() {
        return Some(value);
    }
    let plain = field.replace(',', ".").replace('\u{2212}', "-");
    plain.parse().ok()
}

/// The start of a user's text, short and free of control characters, for a message.
pub fn excerpt(text: &str) -> String {
    let mut shown: String = text
        .chars()
        .take(EXCERPT_CHARACTERS)
        .map(|c| if c.is_control() { ' ' } else { c })
        .collect();
    if text.chars().nth(EXCERPT_CHARACTERS).is_some() {
        shown.push('…');
    }
    shown
}

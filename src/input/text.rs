//! Text decoding: byte-order marks, UTF-16, Windows-1252 and every line ending.

use super::read_bytes;
use crate::base::error::{Locate, Result, bail};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::path::Path;

/// A file that people mistake for text.
struct Binary {
    signature: &'static [u8],
    name: &'static str,
    fix: &'static str,
}

const SAVE_AS_TEXT: &str = "save it as CSV or plain text";
const FROM_MATLAB: &str = "save it as CSV with `writetable`; `csvwrite` keeps only five digits";
const BINARIES: [Binary; 9] = [
    Binary {
        signature: b"PK\x03\x04",
        name: "a workbook or an archive",
        fix: SAVE_AS_TEXT,
    },
    Binary {
        signature: b"\xD0\xCF\x11\xE0",
        name: "a workbook",
        fix: SAVE_AS_TEXT,
    },
    Binary {
        signature: b"MATLAB 5.0 MAT-file",
        name: "a MATLAB .mat file",
        fix: FROM_MATLAB,
    },
    Binary {
        signature: b"MATLAB 7.3 MAT-file",
        name: "a MATLAB .mat file",
        fix: FROM_MATLAB,
    },
    Binary {
        signature: b"\x93NUMPY",
        name: "a NumPy .npy file",
        fix: "save it as CSV with `numpy.savetxt` and a `header`; `import-sorted` reads a \
            sorter's folder",
    },
    Binary {
        signature: b"\x89HDF",
        name: "an HDF5 or NWB file",
        fix: SAVE_AS_TEXT,
    },
    Binary {
        signature: b"PAR1\x15",
        name: "a Parquet file",
        fix: SAVE_AS_TEXT,
    },
    Binary {
        signature: b"\x1F\x8B",
        name: "compressed with gzip",
        fix: "unpack it",
    },
    Binary {
        signature: b"{\\rtf",
        name: "a rich text document",
        fix: SAVE_AS_TEXT,
    },
];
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
    if let Some(binary) = BINARIES
        .iter()
        .find(|binary| bytes.starts_with(binary.signature))
    {
        bail!("it is {}, not plain text", binary.name; "{}", binary.fix);
    }
    let (encoding, mark_bytes) =
        Encoding::for_bom(bytes).unwrap_or_else(|| (unmarked_encoding(bytes), 0));
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark_bytes..]);
    if text.contains('\0') {
        bail!("it holds zero bytes, so it is a binary file or a damaged one, not plain text";
            "check that this is the right file, and save it as UTF-8 text or CSV");
    }
    if malformed {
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

/// Whether the one point or comma may as well separate thousands, as in `16,000`.
pub fn may_be_grouped(field: &str) -> bool {
    let Some((before, after)) = field.trim_start_matches(['-', '+']).split_once(['.', ',']) else {
        return false;
    };
    let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    (1..=3).contains(&before.len())
        && !before.starts_with('0')
        && after.len() == 3
        && is_digits(before)
        && is_digits(after)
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

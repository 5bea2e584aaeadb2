//! Numbers, durations and messages, as people read them.

use std::io::Write;

/// Three significant digits, or all of a whole number; a dash for no value.
pub fn number(value: f64) -> String {
    if !value.is_finite() {
        return "–".to_owned();
    }
    let decimals = (2.0 - value.abs().max(1e-3).log10().floor()).clamp(0.0, 4.0);
    crate::base::math::round_to(value, decimals as i32).to_string()
}

/// `m:ss`.
pub fn minutes(seconds: f64) -> String {
    let whole = seconds.round() as u64;
    format!("{}:{:02}", whole / 60, whole % 60)
}

/// Keeps names and device output from steering the terminal.
pub fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && !matches!(c, '\n' | '\t'), " ")
}

/// A stream that is closed takes nothing, and that is no error.
pub fn print_line(stream: &mut dyn Write, text: &str) {
    let _ = writeln!(stream, "{}", printable(text));
}

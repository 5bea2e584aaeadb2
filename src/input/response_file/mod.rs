//! Frequency response files of microphones and speakers: miniDSP, Dayton, REW, FRD, MATAA and
//! psiaudio.
//!
//! They share one shape: free text, then rows of frequency, decibels and perhaps phase. A header
//! may name other columns and other units.

mod header;
mod line;
mod rows;
#[cfg(test)]
mod tests;

use super::text;
use crate::base::error::{Locate, Result, bail};
use crate::base::limits;
use crate::base::math::interpolate;
use std::path::{Path, PathBuf};

/// Some makers give the sensitivity as a first row at this frequency.
const REFERENCE_HZ: f64 = 1_000.0;
/// A table that ends at or below this is taken to be in kHz.
const HIGHEST_KHZ: f64 = 150.0;
/// The last step of a table often falls just short of a round number.
const COVERAGE_SLACK: f64 = 1.02;

#[derive(Debug, Default)]
pub struct ResponseFile {
    /// (Hz, dB), by rising frequency, without any row at 0 Hz.
    pub rows: Vec<(f64, f64)>,
    /// Header lines that state a sensitivity. Their units differ by maker, so they are only shown.
    pub sensitivities: Vec<String>,
    /// Whether the header gives a unit, such as Pa/V, from which no level in dB SPL follows.
    pub is_relative: bool,
    /// On what was passed over or chosen.
    notes: Vec<String>,
    pub path: PathBuf,
}

pub fn read(path: &Path) -> Result<ResponseFile> {
    let text = text::read(path, limits::SMALL_FILE_BYTES)?;
    let mut file = parse(&text).in_file(path)?;
    for line in &file.sensitivities {
        say!(
            "note: {} states a sensitivity, which is not applied: {line}",
            path.display()
        );
    }
    for note in &file.notes {
        say!("note: {}: {note}", path.display());
    }
    file.path = path.to_owned();
    Ok(file)
}

pub fn parse(text: &str) -> Result<ResponseFile> {
    let mut file = rows::read(text)?;
    file.check_first_row()?;
    file.sort()?;
    file.check_extent()?;
    Ok(file)
}

impl ResponseFile {
    fn check_first_row(&self) -> Result<()> {
        if let [(REFERENCE_HZ, gain_db), (second_hz, _), ..] = self.rows[..]
            && second_hz < REFERENCE_HZ
            && self.rows[1..].is_sorted_by_key(|&(frequency_hz, _)| frequency_hz)
        {
            bail!("the first row, 1000 Hz and {gain_db} dB, is out of order and may be a \
                sensitivity";
                "start that line with * if it is one, or move it to its place");
        }
        Ok(())
    }

    fn sort(&mut self) -> Result<()> {
        self.rows
            .sort_by(|(a_hz, _), (b_hz, _)| a_hz.total_cmp(b_hz));
        self.rows.dedup();
        for pair in self.rows.windows(2) {
            let (frequency_hz, gain_db) = pair[0];
            let (next_hz, next_db) = pair[1];
            if frequency_hz == next_hz {
                bail!("it gives both {gain_db} and {next_db} dB at {frequency_hz} Hz";
                    "keep one measurement in a file");
            }
        }
        Ok(())
    }

    fn check_extent(&self) -> Result<()> {
        let [_, .., (highest_hz, _)] = self.rows[..] else {
            bail!("it has fewer than two rows of frequency and dB";
                "export the response as text, one frequency a line");
        };
        if highest_hz <= HIGHEST_KHZ {
            bail!("its frequencies end at {highest_hz}, which looks like kHz";
                "give them in Hz, or write (kHz) in the header");
        }
        Ok(())
    }

    pub fn gain_db(&self, frequency_hz: f64) -> f64 {
        interpolate(&self.rows, frequency_hz)
    }

    pub fn check_covers(&self, low_hz: f64, high_hz: f64) -> Result<()> {
        let (first_hz, _) = self.rows[0];
        let (last_hz, _) = self.rows[self.rows.len() - 1];
        if first_hz > low_hz * COVERAGE_SLACK || last_hz < high_hz / COVERAGE_SLACK {
            bail!("{} covers {first_hz} to {last_hz} Hz, but {low_hz} to {high_hz} Hz is needed",
                self.path.display();
                "narrow low_hz and high_hz under [measure], or use a file that covers them");
        }
        Ok(())
    }
}

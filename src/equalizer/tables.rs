//! The rows of a calibration. Each is stored as an array of its fields, in their order.

use serde::{Deserialize, Serialize};
use std::fmt;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Tables {
    pub tone_errors: Vec<ToneError>,
    pub bands: Vec<BandFigures>,
    pub response: Vec<ResponseRow>,
}

impl Tables {
    /// The response as (Hz, dB SPL) points.
    pub fn response_levels(&self) -> Vec<(f64, f64)> {
        self.response
            .iter()
            .map(|row| (row.frequency_hz, row.level_db_spl))
            .collect()
    }
}

/// A range of frequencies.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(from = "[f64; 2]", into = "[f64; 2]")]
pub struct Band {
    pub low_hz: f64,
    pub high_hz: f64,
}

impl fmt::Display for Band {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} to {} Hz", self.low_hz, self.high_hz)
    }
}

impl From<[f64; 2]> for Band {
    fn from([low_hz, high_hz]: [f64; 2]) -> Self {
        Self { low_hz, high_hz }
    }
}

impl From<Band> for [f64; 2] {
    fn from(band: Band) -> Self {
        [band.low_hz, band.high_hz]
    }
}

/// How far a tone of the carrier is from its level, after equalizing.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(from = "[f64; 2]", into = "[f64; 2]")]
pub struct ToneError {
    pub frequency_hz: f64,
    pub error_db: f64,
}

impl From<[f64; 2]> for ToneError {
    fn from([frequency_hz, error_db]: [f64; 2]) -> Self {
        Self {
            frequency_hz,
            error_db,
        }
    }
}

impl From<ToneError> for [f64; 2] {
    fn from(row: ToneError) -> Self {
        [row.frequency_hz, row.error_db]
    }
}

/// What was measured in a third of an octave.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(from = "[f64; 4]", into = "[f64; 4]")]
pub struct BandFigures {
    pub centre_hz: f64,
    pub noise_floor_db_spl: f64,
    pub sweep_db_spl: f64,
    /// NaN where the harmonics lie above the measured band.
    pub distortion_percent: f64,
}

impl From<[f64; 4]> for BandFigures {
    fn from(
        [
            centre_hz,
            noise_floor_db_spl,
            sweep_db_spl,
            distortion_percent,
        ]: [f64; 4],
    ) -> Self {
        Self {
            centre_hz,
            noise_floor_db_spl,
            sweep_db_spl,
            distortion_percent,
        }
    }
}

impl From<BandFigures> for [f64; 4] {
    fn from(row: BandFigures) -> Self {
        [
            row.centre_hz,
            row.noise_floor_db_spl,
            row.sweep_db_spl,
            row.distortion_percent,
        ]
    }
}

/// The speaker's response at one frequency.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(from = "[f64; 3]", into = "[f64; 3]")]
pub struct ResponseRow {
    pub frequency_hz: f64,
    /// Of a full-scale sine.
    pub level_db_spl: f64,
    /// The phase beyond minimum phase and a delay, unwrapped.
    pub excess_phase_deg: f64,
}

impl From<[f64; 3]> for ResponseRow {
    fn from([frequency_hz, level_db_spl, excess_phase_deg]: [f64; 3]) -> Self {
        Self {
            frequency_hz,
            level_db_spl,
            excess_phase_deg,
        }
    }
}

impl From<ResponseRow> for [f64; 3] {
    fn from(row: ResponseRow) -> Self {
        [row.frequency_hz, row.level_db_spl, row.excess_phase_deg]
    }
}

//! A response as the calibration file holds it: rows of frequency, level and excess phase.

use super::sensitivity::Sensitivity;
use crate::base::error::Result;
use crate::base::math::{Complex, index_of_maximum, real_signal, round_to, turn, wrap};
use crate::base::units::gain_to_db;
use crate::config::profile::{Measure, Speaker};
use crate::equalizer::design::Grid;
use crate::input::response_file::ResponseFile;

/// How closely the stored rows follow the measurement, in dB and degrees.
const STORED_WITHIN: [f64; 2] = [0.004, 0.03];

/// Such files' phases hold an unknown delay, so the speaker is taken to be minimum-phase.
pub fn from_file(
    measure: &Measure,
    speaker: &Speaker,
    response: &ResponseFile,
) -> Result<Vec<[f64; 3]>> {
    let (low_hz, high_hz) = (measure.low_hz, measure.high_hz);
    response.check_covers(low_hz, high_hz)?;
    let offset_db = match (speaker.full_scale_db_spl, speaker.measured_at_dbfs) {
        (Some(level), _) => response
            .check_covers(1_000.0, 1_000.0)
            .map(|()| level.0 - response.gain_db(1_000.0))?,
        (None, level) => -level.map_or(0.0, |level| level.0),
    };
    let inside = response
        .rows
        .iter()
        .map(|row| row.0)
        .filter(|&hz| low_hz < hz && hz < high_hz);
    Ok([low_hz]
        .into_iter()
        .chain(inside)
        .chain([high_hz])
        .map(|hz| [hz, round_to(response.gain_db(hz) + offset_db, 4), 0.0])
        .collect())
}

/// Returns the rows, and the delay in frames that was taken out of their phase.
pub fn from_measurement(
    measure: &Measure,
    grid: Grid,
    response: &[Complex],
    microphone: &Sensitivity,
) -> (Vec<[f64; 3]>, f64) {
    let band =
        (measure.low_hz / grid.bin_hz) as usize..=(measure.high_hz / grid.bin_hz).ceil() as usize;
    let colour = grid.minimum_phase(|hz| microphone.colour_db(hz));
    let speaker = |bin: usize| response[bin] / colour[bin];
    let level_db = |bin: usize| {
        microphone.full_scale.0 + gain_to_db(speaker(bin.clamp(*band.start(), *band.end())).norm())
    };
    let least = grid.minimum_phase(|hz| level_db((hz / grid.bin_hz).round() as usize));
    let excess = |bin: usize| {
        if band.contains(&bin) {
            Complex::cis((speaker(bin) / least[bin]).arg())
        } else {
            Complex::ZERO
        }
    };
    let all_pass = real_signal(grid.size, excess);
    let peak = index_of_maximum(all_pass.iter().map(|value| value.abs()));
    let delay = wrap(peak as f64, grid.size as f64);
    let mut degrees = 0.0;
    let row = |bin: usize| {
        let left =
            excess(bin) * all_pass[peak].signum() * turn(delay * bin as f64 / grid.size as f64);
        degrees += wrap(left.arg().to_degrees() - degrees, 360.0);
        [bin as f64 * grid.bin_hz, level_db(bin), degrees]
    };
    let rows: Vec<[f64; 3]> = band.clone().map(row).collect();
    let mut stored: Vec<[f64; 3]> = thinned(&rows)
        .map(|row| row.map(|value| round_to(value, 3)))
        .collect();
    let last = stored.len() - 1;
    (stored[0][0], stored[last][0]) = (
        stored[0][0].min(measure.low_hz),
        stored[last][0].max(measure.high_hz),
    );
    (stored, delay)
}

/// Drops each row that a straight line between its kept neighbours reproduces.
fn thinned(rows: &[[f64; 3]]) -> impl Iterator<Item = [f64; 3]> {
    let reproduces = |span: &[[f64; 3]]| {
        let (first, last) = (span[0], span[span.len() - 1]);
        let close = |row: &[f64; 3], column: usize| {
            let line = first[column]
                + (last[column] - first[column]) * (row[0] - first[0]) / (last[0] - first[0]);
            (row[column] - line).abs() <= STORED_WITHIN[column - 1]
        };
        span.iter().all(|row| close(row, 1) && close(row, 2))
    };
    let next = move |&kept: &usize| {
        (kept + 1..rows.len())
            .take(300)
            .take_while(|&end| reproduces(&rows[kept..=end]))
            .last()
    };
    std::iter::successors(Some(0), next).map(|index| rows[index])
}

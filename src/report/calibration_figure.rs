//! The plot that goes with a calibration: before and after, noise floor and distortion.

use super::svg::{Axis, Figure, LIGHT};
use crate::base::math::{maximum, minimum};
use crate::equalizer::calibration::Calibration;
use crate::equalizer::design::Equalizer;
use crate::equalizer::tables::BandFigures;

const COLUMNS: usize = 2;
const PANEL_PIXELS: (f64, f64) = (560.0, 320.0);
/// Notches and noise floors run off their panels below these.
const DEEPEST_SHOWN_DB: f64 = 50.0;
const QUIETEST_SHOWN_DB_SPL: f64 = -40.0;

pub fn draw(calibration: &Calibration) -> String {
    let tables = &calibration.tables;
    let rows = if tables.bands.is_empty() { 1 } else { 2 };
    let mut figure = Figure::new(&LIGHT, COLUMNS, rows, PANEL_PIXELS);
    let remaining_db = Equalizer::design(calibration).remaining_db;
    draw_response(&mut figure, calibration, &remaining_db);
    if tables.tone_errors.is_empty() {
        draw_computed_error(&mut figure, calibration, remaining_db);
    } else {
        draw_tone_errors(&mut figure, calibration);
        draw_sweep_and_noise(&mut figure, calibration);
        draw_distortion(&mut figure, calibration);
    }
    figure.finish()
}

fn draw_response(figure: &mut Figure, calibration: &Calibration, remaining_db: &[(f64, f64)]) {
    let [blue, orange, _] = LIGHT.series;
    let reference_db = calibration.reference_db_spl.0;
    let before = calibration.tables.response_levels();
    let after = remaining_db.iter().map(|&(hz, db)| (hz, reference_db + db));
    let y = Axis::linear(
        "dB SPL at full scale",
        minimum(heights(&before)).max(reference_db - DEEPEST_SHOWN_DB) - 2.0,
        maximum(heights(&before)) + 6.0,
    );
    let title = "Response before and after equalizing";
    figure
        .panel(title, frequency_axis(calibration), y)
        .line(before, blue, 1.5)
        .line(after, orange, 1.5)
        .legend(&[("before", blue), ("after", orange)]);
}

fn draw_computed_error(figure: &mut Figure, calibration: &Calibration, errors: Vec<(f64, f64)>) {
    let [_, orange, _] = LIGHT.series;
    let title = "Remaining error, computed (nothing was measured)";
    figure
        .panel(title, frequency_axis(calibration), error_axis(&errors))
        .level(0.0)
        .line(errors, orange, 1.5);
}

fn draw_tone_errors(figure: &mut Figure, calibration: &Calibration) {
    let [_, orange, _] = LIGHT.series;
    let tones = &calibration.tables.tone_errors;
    let errors: Vec<(f64, f64)> = tones
        .iter()
        .map(|tone| (tone.frequency_hz, tone.error_db))
        .collect();
    let title = "Remaining error of each tone, measured";
    figure
        .panel(title, frequency_axis(calibration), error_axis(&errors))
        .level(0.0)
        .dots(errors, orange, 4.0);
}

fn draw_sweep_and_noise(figure: &mut Figure, calibration: &Calibration) {
    let [blue, _, green] = LIGHT.series;
    let sweep = band_points(calibration, |band| band.sweep_db_spl);
    let noise = band_points(calibration, |band| band.noise_floor_db_spl);
    let y = Axis::linear(
        "dB SPL",
        minimum(heights(&noise)).max(QUIETEST_SHOWN_DB_SPL) - 5.0,
        maximum(heights(&sweep)) + 15.0,
    );
    let title = "Sweep level and noise floor (third octaves)";
    figure
        .panel(title, frequency_axis(calibration), y)
        .line(sweep, blue, 2.0)
        .line(noise, green, 2.0)
        .legend(&[("sweep", blue), ("noise", green)]);
}

fn draw_distortion(figure: &mut Figure, calibration: &Calibration) {
    let [blue, _, _] = LIGHT.series;
    let distortion = band_points(calibration, |band| band.distortion_percent);
    let y = Axis::linear("THD (%)", 0.0, axis_limit(heights(&distortion)));
    let title = "Harmonic distortion at the sweep's level, with noise";
    figure
        .panel(title, frequency_axis(calibration), y)
        .line(distortion, blue, 2.0);
}

fn band_points(calibration: &Calibration, value: fn(&BandFigures) -> f64) -> Vec<(f64, f64)> {
    let bands = &calibration.tables.bands;
    bands
        .iter()
        .map(|band| (band.centre_hz, value(band)))
        .collect()
}

fn heights(points: &[(f64, f64)]) -> impl Iterator<Item = f64> {
    points.iter().map(|&(_, y)| y)
}

fn frequency_axis(calibration: &Calibration) -> Axis {
    Axis::frequency(calibration.low_hz, calibration.high_hz)
}

fn error_axis(errors: &[(f64, f64)]) -> Axis {
    let limit_db = axis_limit(heights(errors).map(f64::abs));
    Axis::linear("Error (dB)", -limit_db, limit_db)
}

/// A little above the largest value, and not so small that rounding looks like a fault.
fn axis_limit(values: impl Iterator<Item = f64>) -> f64 {
    (1.2 * maximum(values)).max(0.1)
}

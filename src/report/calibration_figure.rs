//! The plot that goes with a calibration: before and after, noise floor and distortion.

use super::svg::{Axis, Figure, LIGHT};
use crate::base::math::{maximum, minimum};
use crate::equalizer::calibration::Calibration;
use crate::equalizer::design::Equalizer;

pub fn draw(calibration: &Calibration) -> String {
    let (tables, reference) = (&calibration.tables, calibration.reference_db_spl.0);
    let x = || Axis::frequency(calibration.low_hz, calibration.high_hz);
    let [blue, orange, green] = LIGHT.series;
    let mut figure = Figure::new(
        &LIGHT,
        2,
        if tables.bands.is_empty() { 1 } else { 2 },
        (560.0, 320.0),
    );

    let remaining = Equalizer::design(calibration).remaining_db;
    let levels = || tables.response.iter().map(|row| row[1]);
    let y = Axis::linear(
        "dB SPL at full scale",
        minimum(levels()).max(reference - 50.0) - 2.0,
        maximum(levels()) + 6.0,
    );
    let mut panel = figure.panel("Response before and after equalizing", x(), y);
    panel.line(
        tables.response.iter().map(|row| (row[0], row[1])),
        blue,
        1.5,
    );
    panel
        .line(
            remaining.iter().map(|&(hz, db)| (hz, reference + db)),
            orange,
            1.5,
        )
        .legend(&[("before", blue), ("after", orange)]);

    let errors: Vec<(f64, f64)> = tables
        .tone_errors
        .iter()
        .map(|row| (row[0], row[1]))
        .collect();
    let shown = if errors.is_empty() {
        &remaining
    } else {
        &errors
    };
    let limit = (1.2 * maximum(shown.iter().map(|point| point.1.abs()))).max(0.1);
    let y = Axis::linear("Error (dB)", -limit, limit);
    if errors.is_empty() {
        figure
            .panel("Remaining error, computed (nothing was measured)", x(), y)
            .level(0.0)
            .line(remaining, orange, 1.5);
        return figure.finish();
    }
    figure
        .panel("Remaining error of each tone, measured", x(), y)
        .level(0.0)
        .dots(errors, orange, 4.0);

    let column = |index: usize| tables.bands.iter().map(move |row| (row[0], row[index]));
    let y = Axis::linear(
        "dB SPL",
        minimum(column(1).map(|point| point.1)).max(-40.0) - 5.0,
        maximum(column(2).map(|point| point.1)) + 15.0,
    );
    let mut panel = figure.panel("Sweep level and noise floor (third octaves)", x(), y);
    panel
        .line(column(2), blue, 2.0)
        .line(column(1), green, 2.0)
        .legend(&[("sweep", blue), ("noise", green)]);
    let y = Axis::linear(
        "THD (%)",
        0.0,
        (1.2 * maximum(column(3).map(|point| point.1))).max(0.1),
    );
    figure
        .panel(
            "Harmonic distortion at the sweep's level, with noise",
            x(),
            y,
        )
        .line(column(3), blue, 2.0);
    figure.finish()
}

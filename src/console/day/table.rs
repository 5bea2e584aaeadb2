//! The day as a table and as a plot.

use super::{Basis, Listed, UnitSummary};
use crate::base::files::{self, Replaces};
use crate::base::math::{maximum, minimum};
use crate::console::place::Place;
use crate::report::svg::{Axis, DARK, Figure};
use serde_json::{Value, json};

pub const CSV: &str = "day.csv";
/// With a column of the user's, or saved by a spreadsheet with other line ends, it is theirs.
pub const EARLIER_TABLE: Replaces =
    Replaces::Ours(|path| csv(&[]).is_ok_and(|header| files::head(path).starts_with(&header)));
const RECORDING_COLUMNS: [&str; 12] = [
    "name",
    "started",
    "subject",
    "site",
    "unit",
    "depth_um",
    "protocol",
    "level_db_spl",
    "state",
    "outcome",
    "trials",
    "notes",
];
/// The spike source's name for a unit; `unit` is the user's.
const SPIKE_UNIT_COLUMN: &str = "spike_unit";
const UNIT_COLUMNS: [&str; 8] = [
    "spikes",
    "best_frequency_hz",
    "latency_ms",
    "from",
    "threshold_db_spl",
    "snr",
    "accuracy",
    "reliable",
];

const PLOT_SIZE: (f64, f64) = (520.0, 320.0);
const DOT_PX: f64 = 11.0;
/// Smaller, so that it shows on top of a unit's other dot.
const TONE_DOT_PX: f64 = 6.0;
/// The axes reach at least this far.
const USUAL_DEPTH_UM: f64 = 1_000.0;
const USUAL_LOW_HZ: f64 = 500.0;
const USUAL_HIGH_HZ: f64 = 8_000.0;
const DEPTH_MARGIN: f64 = 0.05;
/// It leaves room for the legend.
const FREQUENCY_MARGIN: f64 = 1.6;

/// A row for each unit of each recording, and one for a recording with none.
pub fn csv(recordings: &[Listed]) -> csv::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut writer = csv::Writer::from_writer(&mut bytes);
    let header = RECORDING_COLUMNS.iter().chain(&[SPIKE_UNIT_COLUMN]);
    writer.write_record(header.chain(&UNIT_COLUMNS))?;
    for listed in recordings {
        let recording = json!(listed);
        let units = &listed.summary.units;
        for index in 0..units.len().max(1) {
            let unit = json!(units.get(index));
            let mut row = Vec::from(RECORDING_COLUMNS.map(|key| cell(&recording[key])));
            row.push(cell(&unit["unit"]));
            row.extend(UNIT_COLUMNS.map(|key| cell(&unit[key])));
            writer.write_record(row)?;
        }
    }
    writer.flush()?;
    drop(writer);
    Ok(bytes)
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

struct Dot {
    depth_um: f64,
    frequency_hz: f64,
    /// `None` on another track than the current one.
    basis: Option<Basis>,
}

impl Dot {
    fn of(unit: &UnitSummary, place: &Place, here: &Place) -> Option<Self> {
        Some(Self {
            depth_um: place.depth_um?,
            frequency_hz: unit.best_frequency_hz?,
            basis: place.is_on_track_of(here).then_some(unit.from),
        })
    }
}

/// Best frequency against depth.
pub fn plot(recordings: &[Listed], here: &Place) -> String {
    let mut dots = Vec::new();
    for listed in recordings {
        let units = listed.summary.units.iter();
        dots.extend(units.filter_map(|unit| Dot::of(unit, &listed.begun.place, here)));
    }
    let points = |basis: Option<Basis>| {
        let chosen = dots.iter().filter(move |dot| dot.basis == basis);
        chosen.map(|dot| (dot.depth_um, dot.frequency_hz))
    };
    let [of_ripples, of_tones, _] = DARK.series;
    let mut legend = vec![("ripples", of_ripples), ("tones", of_tones)];
    if points(None).next().is_some() {
        legend.push(("other sites", DARK.faint));
    }
    let mut figure = Figure::new(&DARK, 1, 1, PLOT_SIZE);
    figure
        .panel(
            "Best frequency against depth",
            depth_axis(&dots),
            frequency_axis(&dots),
        )
        .dots(points(None), DARK.faint, TONE_DOT_PX)
        .dots(points(Some(Basis::Ripples)), of_ripples, DOT_PX)
        .dots(points(Some(Basis::Tones)), of_tones, TONE_DOT_PX)
        .legend(&legend);
    figure.finish()
}

fn depth_axis(dots: &[Dot]) -> Axis {
    let depths_um = || dots.iter().map(|dot| dot.depth_um);
    let low_um = minimum(depths_um().chain([0.0]));
    let high_um = maximum(depths_um().chain([USUAL_DEPTH_UM]));
    let margin_um = DEPTH_MARGIN * (high_um - low_um);
    Axis::linear("Depth (µm)", low_um - margin_um, high_um + margin_um)
}

fn frequency_axis(dots: &[Dot]) -> Axis {
    let frequencies_hz = || dots.iter().map(|dot| dot.frequency_hz);
    let low_hz = minimum(frequencies_hz().chain([USUAL_LOW_HZ]));
    let high_hz = maximum(frequencies_hz().chain([USUAL_HIGH_HZ]));
    Axis::frequency(low_hz / FREQUENCY_MARGIN, high_hz * FREQUENCY_MARGIN)
}

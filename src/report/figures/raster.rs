//! The raster of the latest trials, grouped by stimulus; the newest stands out.

use crate::analysis::UnitData;
use crate::base::math::maximum;
use crate::report::svg::{Axis, Figure, Theme};

/// Width and height, in pixels.
const SIZE: (f64, f64) = (780.0, 380.0);
const MOST_DOTS: usize = 30_000;
const MOST_TICKS: usize = 8;
/// The rows share this height, as far as the limits on a dot allow.
const ALL_DOTS_PX: f64 = 260.0;
const SMALLEST_DOT_PX: f64 = 1.2;
const LARGEST_DOT_PX: f64 = 3.0;
const NEWEST_EXTRA_PX: f64 = 1.5;

struct Row {
    stimulus: usize,
    trial: usize,
    times_s: Vec<f64>,
}

/// `None` before the first trial.
pub fn draw(theme: &Theme, data: &UnitData) -> Option<String> {
    let newest_trial = data.recent.last()?.number;
    let rows = latest_rows(data);
    let mut earlier = Vec::new();
    let mut newest = Vec::new();
    for (index, row) in rows.iter().enumerate() {
        let dots = row.times_s.iter().map(|&time_s| (time_s, middle_of(index)));
        if row.trial == newest_trial {
            newest.extend(dots);
        } else {
            earlier.extend(dots);
        }
    }

    let protocol = &data.design.protocol;
    let margins = protocol.margins();
    let longest_s = maximum(
        rows.iter()
            .map(|row| protocol.stimuli[row.stimulus].duration_s),
    );
    let top = rows.len() as f64;
    let x = Axis::linear(
        "Time from onset (s)",
        -margins.before_s,
        longest_s + margins.after_s,
    );
    let y = Axis::linear("Stimulus", 0.0, top).with_ticks(stimulus_ticks(&rows));
    let dot_px = (ALL_DOTS_PX / top).clamp(SMALLEST_DOT_PX, LARGEST_DOT_PX);
    let mut figure = Figure::new(theme, 1, 1, SIZE);
    figure
        .panel(&format!("Raster: latest {} trials", rows.len()), x, y)
        .dots(earlier, theme.ink, dot_px)
        .dots(newest, theme.series[1], dot_px + NEWEST_EXTRA_PX)
        .dashes([(0.0, 0.0), (0.0, top)]);
    Some(figure.finish())
}

/// As many as there are dots for, by stimulus and then by trial.
fn latest_rows(data: &UnitData) -> Vec<Row> {
    let mut rows = Vec::new();
    let mut dots = 0;
    for trial in data.recent.iter().rev() {
        let times_s: Vec<f64> = trial.times_s(data.id).take(MOST_DOTS).collect();
        dots += times_s.len();
        rows.push(Row {
            stimulus: trial.stimulus,
            trial: trial.number,
            times_s,
        });
        if dots > MOST_DOTS {
            break;
        }
    }
    rows.sort_by_key(|row| (row.stimulus, row.trial));
    rows
}

/// The numbers of some of the stimuli, each at its first row.
fn stimulus_ticks(rows: &[Row]) -> Vec<(f64, String)> {
    let firsts: Vec<usize> = (0..rows.len())
        .filter(|&row| row == 0 || rows[row].stimulus != rows[row - 1].stimulus)
        .collect();
    firsts
        .iter()
        .step_by(firsts.len().div_ceil(MOST_TICKS))
        .map(|&row| (middle_of(row), (rows[row].stimulus + 1).to_string()))
        .collect()
}

fn middle_of(row: usize) -> f64 {
    row as f64 + 0.5
}

//! Every plot of a unit. The monitor, the report and the picture files all draw them here.

use super::svg::{Axis, Figure, Palette, Theme};
use crate::analysis::measures::quality::{DELTA_LIMIT, EPSILON_LIMIT, Quality};
use crate::analysis::measures::tones::ResponseArea;
use crate::analysis::prediction::{Prediction, rectified};
use crate::analysis::unit::{Refinement, Strf, UnitResult};
use crate::base::math::{Complex, maximum, mean, minimum, turn};
use crate::base::text::number;
use ndarray::Array2;

const HISTOGRAMS_SHOWN: usize = 4;
const PREDICTIONS_SHOWN: usize = 12;
const RASTER_DOTS: usize = 30_000;

/// Each figure that the unit has, by its name in files and in the page.
pub fn of_unit(
    theme: &Theme,
    unit: &UnitResult,
    refinement: Option<&Refinement>,
) -> Vec<(&'static str, String)> {
    let regularized = refinement
        .and_then(|refinement| Some((refinement.trials, &refinement.regularized.as_ref()?.1)));
    let predictions: Vec<&Prediction> = unit
        .predictions
        .iter()
        .map(|entry| &entry.1)
        .take(PREDICTIONS_SHOWN)
        .collect();
    let figures = [
        (
            "strf",
            unit.strf
                .as_ref()
                .map(|field| strfs(theme, &[("STRF, plain estimate", field)])),
        ),
        (
            "strf-regularized",
            regularized.map(|(trials, field)| {
                strfs(
                    theme,
                    &[(
                        &format!("STRF, regularized estimate ({trials} trials)"),
                        field,
                    )],
                )
            }),
        ),
        (
            "response-area",
            unit.area.as_ref().map(|area| response_area(theme, area)),
        ),
        (
            "convergence",
            unit.strf.as_ref().map(|_| convergence(theme, unit)),
        ),
        (
            "transfer",
            unit.strf.as_ref().map(|_| transfer(theme, unit)),
        ),
        ("raster", raster(theme, unit)),
        ("histograms", histograms(theme, unit)),
        (
            "predictions",
            (!predictions.is_empty()).then(|| responses(theme, &predictions)),
        ),
    ];
    figures
        .into_iter()
        .filter_map(|(name, svg)| Some((name, svg?)))
        .collect()
}

pub fn largest(values: &Array2<f64>) -> f64 {
    maximum(values.iter().map(|value| value.abs()))
}

/// Side by side, on one colour scale.
pub fn strfs(theme: &Theme, fields: &[(&str, &Strf)]) -> String {
    let mut figure = Figure::new(theme, fields.len(), 1, (620.0, 420.0));
    let limit = maximum(fields.iter().map(|(_, strf)| largest(&strf.values)));
    for (title, strf) in fields {
        // Each value stands in the middle of its cell.
        let (lags, frequencies) = (&strf.lags_s, &strf.frequencies_hz);
        let (half_ms, half_step) = (500.0 * lags[1], (frequencies[1] / frequencies[0]).sqrt());
        let x = Axis::linear("Lag (ms)", -half_ms, 1e3 * lags[lags.len() - 1] + half_ms);
        let y = Axis::frequency(
            frequencies[0] / half_step,
            frequencies[frequencies.len() - 1] * half_step,
        );
        let peak = [(strf.latency_s * 1e3, strf.best_frequency_hz)];
        figure
            .map(
                title,
                (x, y),
                &strf.values,
                Palette::Diverging(limit),
                "Gain (spikes/s per s·oct)",
            )
            .dots(peak, theme.background, 5.0);
    }
    figure.finish()
}

/// A map without axes, for the grid of units.
pub fn thumbnail(theme: &Theme, values: &Array2<f64>) -> String {
    let mut figure = Figure::new(theme, 1, 1, (150.0, 90.0));
    figure.image(
        [0.0, 0.0, 150.0, 90.0],
        values,
        Palette::Diverging(largest(values)),
    );
    figure.finish()
}

fn transfer(theme: &Theme, unit: &UnitResult) -> String {
    let plane = unit.data.design.field_plane();
    let (velocities, values) = match plane.rectangle(&unit.field) {
        Some(rectangle) => (rectangle.velocities, rectangle.values),
        None => {
            let mut values = Array2::zeros((plane.velocities.len(), plane.densities.len()));
            plane
                .places
                .iter()
                .zip(&unit.field)
                .for_each(|(&place, &value)| values[place] = value);
            (plane.velocities.clone(), values)
        }
    };
    let map = |of: fn(Complex) -> f64| {
        values.t().mapv(|value| {
            if value == Complex::ZERO {
                f64::NAN
            } else {
                of(value)
            }
        })
    };
    let axes = || {
        (
            Axis::cells("Velocity (Hz)", &velocities),
            Axis::cells("Density (cyc/oct; + is down)", &plane.densities),
        )
    };
    let magnitudes = map(Complex::norm);
    let mut figure = Figure::new(theme, 2, 1, (410.0, 400.0));
    figure.map(
        "Transfer magnitude",
        axes(),
        &magnitudes,
        Palette::Sequential(largest(&magnitudes)),
        "|T| (spikes/s)",
    );
    figure.map(
        "Transfer phase",
        axes(),
        &map(|value| value.arg().to_degrees()),
        Palette::Phase,
        "Phase (°)",
    );
    figure.finish()
}

/// A stimulus's period histogram in spikes/s, and the sum of its ripples' sinusoids that fits it.
pub struct PeriodHistogram {
    pub stimulus: usize,
    pub bin_s: f64,
    pub rates_hz: Vec<f64>,
    pub fit_hz: Vec<f64>,
}

pub fn period_histograms(unit: &UnitResult) -> Vec<PeriodHistogram> {
    let histogram = |(stimulus, (trials, counts)): (usize, &(usize, Vec<f32>))| {
        let probe = unit.data.design.roles[stimulus]
            .probe()
            .filter(|_| *trials > 0 && !counts.is_empty())?;
        let bin_s = probe.period_s() / counts.len() as f64;
        let rates_hz: Vec<f64> = counts
            .iter()
            .map(|&count| f64::from(count) / (bin_s * (probe.periods * trials) as f64))
            .collect();
        let mut fit_hz = vec![mean(rates_hz.iter().copied()); counts.len()];
        for velocity in probe
            .velocities
            .iter()
            .filter(|&velocity| velocity * bin_s < 0.5)
        {
            let turns: Vec<Complex> = (0..counts.len())
                .map(|bin| turn(velocity * bin as f64 * bin_s))
                .collect();
            let component = rates_hz
                .iter()
                .zip(&turns)
                .map(|(rate, turn)| rate * turn.conj())
                .sum::<Complex>()
                * 2.0
                / counts.len() as f64;
            fit_hz
                .iter_mut()
                .zip(turns)
                .for_each(|(fit, turn)| *fit += (component * turn).re);
        }
        Some(PeriodHistogram {
            stimulus,
            bin_s,
            rates_hz,
            fit_hz,
        })
    };
    unit.data
        .histograms
        .iter()
        .enumerate()
        .filter_map(histogram)
        .collect()
}

/// Those of the stimuli that modulate the unit most.
fn histograms(theme: &Theme, unit: &UnitResult) -> Option<String> {
    let mut histograms = period_histograms(unit);
    histograms.sort_by_cached_key(|histogram| {
        std::cmp::Reverse(crate::base::math::variance(&histogram.fit_hz).to_bits())
    });
    histograms.truncate(HISTOGRAMS_SHOWN);
    let top = maximum(
        histograms
            .iter()
            .flat_map(|histogram| histogram.rates_hz.iter().chain(&histogram.fit_hz).copied()),
    );
    let mut figure = Figure::new(theme, 2, histograms.len().div_ceil(2), (390.0, 190.0));
    for PeriodHistogram {
        stimulus,
        bin_s,
        rates_hz,
        fit_hz,
    } in &histograms
    {
        let x = Axis::linear(
            "Time in period (ms)",
            0.0,
            1e3 * bin_s * rates_hz.len() as f64,
        );
        let title = format!(
            "{} and fit",
            unit.data.design.protocol.stimuli[*stimulus].name
        );
        let fit = fit_hz
            .iter()
            .enumerate()
            .map(|(bin, &rate)| (1e3 * bin_s * (bin as f64 + 0.5), rate));
        figure
            .panel(&title, x, Axis::linear("Spikes/s", 0.0, 1.05 * top))
            .bars(1e3 * bin_s, rates_hz, theme.faint)
            .line(fit, theme.series[1], 2.0);
    }
    (!histograms.is_empty()).then(|| figure.finish())
}

/// The latest trials, grouped by stimulus; the newest stands out.
fn raster(theme: &Theme, unit: &UnitResult) -> Option<String> {
    let protocol = &unit.data.design.protocol;
    let (newest, mut rows, mut dots) = (unit.data.recent.last()?.number, Vec::new(), 0);
    for trial in unit.data.recent.iter().rev() {
        let times_s: Vec<f64> = trial
            .spikes
            .iter()
            .filter(|spike| spike.unit as usize == unit.data.id)
            .map(|spike| spike.time_s)
            .take(RASTER_DOTS)
            .collect();
        dots += times_s.len();
        rows.push((trial.stimulus, trial.number, times_s));
        if dots > RASTER_DOTS {
            break;
        }
    }
    rows.sort_by_key(|row| (row.0, row.1));
    let (longest_s, (before_s, after_s)) = (
        maximum(rows.iter().map(|row| protocol.stimuli[row.0].duration_s)),
        (protocol.margins().before_s, protocol.margins().after_s),
    );
    let firsts: Vec<usize> = (0..rows.len())
        .filter(|&row| row == 0 || rows[row].0 != rows[row - 1].0)
        .collect();
    let ticks = firsts
        .iter()
        .step_by(firsts.len().div_ceil(8))
        .map(|&row| (row as f64 + 0.5, (rows[row].0 + 1).to_string()))
        .collect();
    let y = Axis::linear("Stimulus", 0.0, rows.len() as f64).with_ticks(ticks);
    let points = |is_newest: bool| {
        let chosen = rows
            .iter()
            .enumerate()
            .filter(move |(_, row)| (row.1 == newest) == is_newest);
        chosen.flat_map(|(index, row)| {
            row.2
                .iter()
                .map(move |&time_s| (time_s, index as f64 + 0.5))
        })
    };
    let size = (260.0 / rows.len() as f64).clamp(1.2, 3.0);
    let mut figure = Figure::new(theme, 1, 1, (780.0, 380.0));
    let mut panel = figure.panel(
        &format!("Raster: latest {} trials", rows.len()),
        Axis::linear("Time from onset (s)", -before_s, longest_s + after_s),
        y,
    );
    panel
        .dots(points(false), theme.ink, size)
        .dots(points(true), theme.series[1], size + 1.5)
        .dashes([(0.0, 0.0), (0.0, rows.len() as f64)]);
    Some(figure.finish())
}

fn convergence(theme: &Theme, unit: &UnitResult) -> String {
    let history = &unit.data.history;
    let target = unit
        .data
        .design
        .protocol
        .stop
        .as_ref()
        .and_then(|rule| rule.snr)
        .unwrap_or(f64::NAN);
    let mut figure = Figure::new(theme, 2, 2, (390.0, 190.0));
    let mut plot = |name: &str,
                    of: fn(&Quality) -> f64,
                    (low, high): (f64, f64),
                    (word, threshold): (&str, f64)| {
        // The first estimates swing widely, and must not flatten the rest.
        let settled = || {
            history
                .iter()
                .skip(history.len() / 5)
                .map(|point| of(&point.quality))
                .chain([threshold])
        };
        let y = Axis::linear(
            "",
            minimum(settled()).min(low),
            (1.1 * maximum(settled())).max(high),
        );
        let x = Axis::linear(
            "Time (min)",
            0.0,
            history.last().map_or(1.0, |point| point.time_s / 60.0),
        );
        let against = if threshold.is_finite() {
            format!(" ({word} {threshold})")
        } else {
            String::new()
        };
        let points = history
            .iter()
            .map(|point| (point.time_s / 60.0, of(&point.quality)));
        figure
            .panel(
                &format!("{name} = {}{against}", number(of(&unit.quality))),
                x,
                y,
            )
            .level(threshold)
            .line(points, theme.series[0], 2.5);
    };
    plot("SNR", |quality| quality.snr, (0.0, 1.0), ("target", target));
    plot(
        "Split-half r",
        |quality| quality.split_half_r,
        (0.0, 1.0),
        ("", f64::NAN),
    );
    plot(
        "δ",
        |quality| quality.delta,
        (0.0, 0.2),
        ("limit", DELTA_LIMIT),
    );
    plot(
        "ε",
        |quality| quality.epsilon,
        (0.0, 1.0),
        ("limit", EPSILON_LIMIT),
    );
    figure.finish()
}

fn response_area(theme: &Theme, area: &ResponseArea) -> String {
    let kilohertz: Vec<f64> = area.frequencies_hz.iter().map(|hz| hz / 1e3).collect();
    let axes = (
        Axis::cells("Frequency (kHz)", &kilohertz),
        Axis::cells("Level (dB SPL)", &area.levels_db_spl),
    );
    let mut figure = Figure::new(theme, 1, 1, (620.0, 420.0));
    figure.map(
        "Response area",
        axes,
        &area.rates_hz,
        Palette::Sequential(largest(&area.rates_hz)),
        "Onset rate (spikes/s)",
    );
    figure.finish()
}

pub fn responses(theme: &Theme, predictions: &[&Prediction]) -> String {
    let mut figure = Figure::new(theme, 1, predictions.len(), (780.0, 210.0));
    for it in predictions {
        let shown = rectified(&it.plain_hz);
        let top = 1.25 * maximum(shown.iter().chain(&it.measured_hz).copied());
        let title = format!(
            "{}: r = {}, rectified {}",
            it.name,
            number(it.r),
            number(it.r_rectified)
        );
        let x = Axis::linear("Time (s)", 0.0, it.bin_s * shown.len() as f64);
        let mut panel = figure.panel(
            if it.trials > 0 { &title } else { &it.name },
            x,
            Axis::linear("Spikes/s", 0.0, top),
        );
        let line = shown
            .iter()
            .enumerate()
            .map(|(bin, &rate)| ((bin as f64 + 0.5) * it.bin_s, rate));
        let legend = [("predicted", theme.series[1]), ("measured", theme.faint)];
        panel
            .bars(it.bin_s, &it.measured_hz, theme.faint)
            .line(line, theme.series[1], 1.5)
            .legend(&legend[..1 + usize::from(it.trials > 0)]);
    }
    figure.finish()
}

pub fn spike_shapes<'a>(
    theme: &Theme,
    shapes: impl Iterator<Item = &'a Vec<f32>> + Clone,
    rate_hz: u32,
) -> Option<String> {
    let frame_ms = 1e3 / f64::from(rate_hz);
    let x = Axis::linear(
        "Time (ms)",
        0.0,
        shapes.clone().next()?.len() as f64 * frame_ms,
    );
    let limit = 1.1
        * maximum(
            shapes
                .clone()
                .flatten()
                .map(|&value| f64::from(value.abs())),
        );
    let mut figure = Figure::new(theme, 1, 1, (390.0, 240.0));
    let mut panel = figure.panel(
        "Latest spike shapes",
        x,
        Axis::linear("Full scale", -limit, limit),
    );
    for shape in shapes {
        panel.line(
            shape
                .iter()
                .enumerate()
                .map(|(frame, &value)| (frame as f64 * frame_ms, value.into())),
            theme.series[2],
            0.8,
        );
    }
    Some(figure.finish())
}

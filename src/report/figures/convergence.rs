//! How the measures of reliability have moved over the session.

use crate::analysis::measures::quality::{DELTA_LIMIT, EPSILON_LIMIT, Quality};
use crate::analysis::unit::UnitResult;
use crate::base::math::{maximum, minimum};
use crate::base::text::number;
use crate::report::svg::{Axis, Figure, Theme};

/// Width and height, in pixels.
const PANEL_SIZE: (f64, f64) = (390.0, 190.0);
const LINE_PX: f64 = 2.5;
const HEADROOM: f64 = 1.1;
/// The first estimates swing widely, and must not flatten the rest. So one in this many, from the
/// start, has no say in the axis.
const UNSETTLED_ONE_IN: usize = 5;

struct Plot {
    name: &'static str,
    value_in: fn(&Quality) -> f64,
    /// The axis reaches at least from 0 to this.
    least_top: f64,
    threshold_name: &'static str,
    /// NaN if there is none.
    threshold: f64,
}

pub fn draw(theme: &Theme, unit: &UnitResult) -> String {
    let rule = unit.data.design.protocol.stop.as_ref();
    let target_snr = rule.and_then(|rule| rule.snr).unwrap_or(f64::NAN);
    let plots = [
        Plot {
            name: "SNR",
            value_in: |quality| quality.snr,
            least_top: 1.0,
            threshold_name: "target",
            threshold: target_snr,
        },
        Plot {
            name: "Split-half r",
            value_in: |quality| quality.split_half_r,
            least_top: 1.0,
            threshold_name: "",
            threshold: f64::NAN,
        },
        Plot {
            name: "δ",
            value_in: |quality| quality.delta,
            least_top: 0.2,
            threshold_name: "limit",
            threshold: DELTA_LIMIT,
        },
        Plot {
            name: "ε",
            value_in: |quality| quality.epsilon,
            least_top: 1.0,
            threshold_name: "limit",
            threshold: EPSILON_LIMIT,
        },
    ];
    let mut figure = Figure::new(theme, 2, 2, PANEL_SIZE);
    for plot in &plots {
        let points = plot.points(unit);
        let end_min = points.last().map_or(1.0, |&(minutes, _)| minutes);
        let x = Axis::linear("Time (min)", 0.0, end_min);
        figure
            .panel(&plot.title(&unit.quality), x, plot.value_axis(&points))
            .level(plot.threshold)
            .line(points, theme.series[0], LINE_PX);
    }
    figure.finish()
}

impl Plot {
    fn points(&self, unit: &UnitResult) -> Vec<(f64, f64)> {
        let checkpoints = unit.data.history.iter();
        checkpoints
            .map(|point| (point.time_s / 60.0, (self.value_in)(&point.quality)))
            .collect()
    }

    fn title(&self, latest: &Quality) -> String {
        let mut title = format!("{} = {}", self.name, number((self.value_in)(latest)));
        if self.threshold.is_finite() {
            title += &format!(" ({} {})", self.threshold_name, self.threshold);
        }
        title
    }

    fn value_axis(&self, points: &[(f64, f64)]) -> Axis {
        let settled = &points[points.len() / UNSETTLED_ONE_IN..];
        let mut values: Vec<f64> = settled.iter().map(|&(_, value)| value).collect();
        values.push(self.threshold);
        let low = minimum(values.iter().copied()).min(0.0);
        let high = (HEADROOM * maximum(values)).max(self.least_top);
        Axis::linear("", low, high)
    }
}

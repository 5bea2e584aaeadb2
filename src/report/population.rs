//! All units side by side: a card for each, and their tuning along the probe.

use super::svg::{Axis, Figure, Theme};
use super::{escape, figures};
use crate::analysis::unit::Overview;
use crate::base::math::{finite, maximum, minimum};
use crate::base::text::number;
use crate::input::sorting::Cluster;
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;

const PLOT_SIZE: (f64, f64) = (620.0, 300.0);
const DOT_PX: f64 = 7.0;
/// Where all units lie at one place, the ticks around it must still differ.
const LONE_DEPTH_MARGIN: f64 = 2.0;
/// Of the probe's length, at each end.
const DEPTH_MARGIN: f64 = 0.03;
/// The axes reach past the outermost unit by these factors.
const FREQUENCY_MARGIN: f64 = 1.3;
const LATENCY_MARGIN: f64 = 1.1;

/// Its keys are those of the API. A number that is not known is NaN.
#[derive(Serialize)]
pub struct Member {
    #[serde(skip)]
    pub id: usize,
    pub unit: String,
    pub depth_um: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shank: Option<i64>,
    /// A sorter counts depth up from the probe's tip. Live, it counts from electrode 0.
    #[serde(skip)]
    is_sorted: bool,
    pub tuned: bool,
    pub accuracy: f64,
    pub best_frequency_hz: f64,
    pub latency_ms: f64,
    #[serde(skip)]
    picture: String,
}

impl Member {
    pub fn new(
        theme: &Theme,
        id: usize,
        name: &str,
        depth_um: Option<f64>,
        overview: &Overview,
    ) -> Self {
        Self {
            id,
            unit: name.to_owned(),
            depth_um: depth_um.unwrap_or(f64::NAN),
            shank: None,
            is_sorted: false,
            tuned: overview.is_tuned,
            accuracy: overview.accuracy,
            best_frequency_hz: overview.best_frequency_hz,
            latency_ms: overview.latency_ms,
            picture: figures::compact_thumbnail(theme, &overview.map),
        }
    }

    pub fn placed_as(self, cluster: &Cluster) -> Self {
        Self {
            depth_um: cluster.depth_um.unwrap_or(f64::NAN),
            shank: cluster.shank,
            is_sorted: true,
            ..self
        }
    }

    /// `element` is `a` or `button`, and `attributes` say what a click on it does.
    pub fn card(&self, element: &str, attributes: &str) -> String {
        let name = escape(&self.unit);
        let mut lines = vec![format!("<b>{name}</b>")];
        lines.extend(self.shank.map(|shank| format!("shank {shank}")));
        lines.extend(finite(self.depth_um).map(|depth_um| format!("{} µm", number(depth_um))));
        lines.extend(finite(self.accuracy).map(|accuracy| format!("accuracy {accuracy:.2}")));
        let (class, tuning) = if self.tuned {
            let kilohertz = number(self.best_frequency_hz / 1e3);
            (
                "card",
                format!("{kilohertz} kHz, {} ms", number(self.latency_ms)),
            )
        } else {
            ("card untuned", "not tuned".to_owned())
        };
        lines.push(tuning);
        let text = lines.join("<br>");
        let picture = &self.picture;
        format!(
            r#"<{element} class="{class}" {attributes}>{picture}<span>{text}</span></{element}>"#
        )
    }
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Order {
    /// Or by name, where no depth is known.
    #[default]
    Depth,
    Accuracy,
    Frequency,
}

impl Order {
    pub const ALL: [Self; 3] = [Self::Depth, Self::Accuracy, Self::Frequency];

    /// In addresses and in the style sheet.
    pub fn key(self) -> &'static str {
        match self {
            Self::Depth => "depth",
            Self::Accuracy => "accuracy",
            Self::Frequency => "frequency",
        }
    }

    pub fn label(self, members: &[&Member]) -> &'static str {
        match self {
            Self::Depth if has_depths(members) => "By depth",
            Self::Depth => "By name",
            Self::Accuracy => "By accuracy",
            Self::Frequency => "By best frequency",
        }
    }

    /// Indices of the members. Those without the value come last, and equals keep their order.
    pub fn sort(self, members: &[&Member]) -> Vec<usize> {
        let value = |index: usize| {
            let member = members[index];
            let value = match self {
                Self::Depth => member.depth_um,
                Self::Accuracy => -member.accuracy,
                Self::Frequency => member.best_frequency_hz,
            };
            finite(value).unwrap_or(f64::INFINITY)
        };
        let mut indices: Vec<usize> = (0..members.len()).collect();
        let shank = |index: usize| members[index].shank.filter(|_| self == Self::Depth);
        indices.sort_by(|&a, &b| shank(a).cmp(&shank(b)).then(value(a).total_cmp(&value(b))));
        indices
    }
}

fn has_depths(members: &[&Member]) -> bool {
    members.iter().any(|member| member.depth_um.is_finite())
}

/// The heading and the plots. `members` are in the order of their names.
pub fn summary(theme: &Theme, members: &[&Member]) -> String {
    let tuned = members.iter().filter(|member| member.tuned).count();
    let heading = format!("<h2>All units: {tuned} of {} tuned</h2>", members.len());
    if tuned == 0 {
        return heading;
    }
    let (label, places): (&str, Vec<f64>) = if has_depths(members) {
        (
            match members[0].is_sorted {
                true => "Depth along the probe (µm, up from the tip)",
                false => "Depth along the probe (µm, from electrode 0)",
            },
            members.iter().map(|member| member.depth_um).collect(),
        )
    } else {
        (
            "Unit, in the order of names (no depths are known)",
            (1..=members.len()).map(|place| place as f64).collect(),
        )
    };
    let first = minimum(places.iter().copied());
    let last = maximum(places.iter().copied());
    let margin = match last > first {
        true => DEPTH_MARGIN * (last - first),
        false => LONE_DEPTH_MARGIN,
    };
    let along = Axis::linear(label, first - margin, last + margin);
    let shanks: BTreeSet<Option<i64>> = members.iter().map(|member| member.shank).collect();
    let plot = |view: &str, title: &str, axis: Axis, values: Vec<f64>| {
        let of_shank = |&shank: &Option<i64>| {
            let title = match shank.filter(|_| shanks.len() > 1) {
                Some(shank) => format!("{title}, shank {shank}"),
                None => title.to_owned(),
            };
            let dots = (0..members.len()).filter(|&index| members[index].shank == shank);
            let mut figure = Figure::new(theme, 1, 1, PLOT_SIZE);
            figure.panel(&title, along.clone(), axis.clone()).dots(
                dots.map(|index| (places[index], values[index])),
                theme.series[0],
                DOT_PX,
            );
            format!(r#"<figure data-view="{view}">{}</figure>"#, figure.finish())
        };
        shanks.iter().map(of_shank).collect::<String>()
    };
    let hertz: Vec<f64> = members
        .iter()
        .map(|member| member.best_frequency_hz)
        .collect();
    let latencies_ms: Vec<f64> = members.iter().map(|member| member.latency_ms).collect();
    let frequency_axis = Axis::frequency(
        minimum(hertz.iter().copied()) / FREQUENCY_MARGIN,
        maximum(hertz.iter().copied()) * FREQUENCY_MARGIN,
    );
    let latest_ms = LATENCY_MARGIN * maximum(latencies_ms.iter().copied());
    let latency_axis = Axis::linear("Latency (ms)", 0.0, latest_ms);
    let plots = [
        plot(
            "frequency-by-depth",
            "Best frequency of the tuned units",
            frequency_axis,
            hertz,
        ),
        plot(
            "latency-by-depth",
            "Latency of the tuned units",
            latency_axis,
            latencies_ms,
        ),
    ];
    format!(r#"{heading}<div class="figures">{}</div>"#, plots.concat())
}

/// The name of a unit's place in report.html.
pub fn anchor(id: usize) -> String {
    format!("unit-{id}")
}

/// The whole view, for report.html. That has no script, so each card carries its place in every
/// order, and the style sheet does the sorting and the filtering.
pub fn section(theme: &Theme, members: &[&Member]) -> String {
    let mut styles = vec![String::new(); members.len()];
    let mut controls = String::new();
    for order in Order::ALL {
        let key = order.key();
        for (place, index) in order.sort(members).into_iter().enumerate() {
            styles[index] += &format!("--{key}:{place};");
        }
        let state = if order == Order::default() {
            " checked"
        } else {
            ""
        };
        let label = order.label(members);
        controls += &format!(
            r#"<label><input type="radio" name="order" id="by-{key}"{state}> {label}</label>"#
        );
    }
    controls += r#"<label><input type="checkbox" id="only-tuned"> Only tuned</label>"#;
    let mut cards = String::new();
    for index in Order::default().sort(members) {
        let member = members[index];
        let attributes = format!(
            r##"href="#{}" style="{}""##,
            anchor(member.id),
            styles[index]
        );
        cards += &member.card("a", &attributes);
    }
    let summary = summary(theme, members);
    format!(
        "<section id=\"population\">{summary}<div class=\"controls\">{controls}</div>\
         <div class=\"cards\">{cards}</div></section>"
    )
}

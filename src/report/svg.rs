//! A small SVG canvas: panels with labelled axes, lines, dots, bars and colour maps.

use super::{escape, number};
use ndarray::Array2;
use std::fmt::Write;

const FONT_PX: f64 = 15.0;
/// Around a panel's plotting area: left, top, right, bottom.
const MARGINS: [f64; 4] = [68.0, 30.0, 18.0, 48.0];
const COLOUR_BAR_ROOM: f64 = 92.0;
const SHADES: usize = 41;

pub struct Theme {
    pub background: &'static str,
    pub ink: &'static str,
    pub faint: &'static str,
    pub series: [&'static str; 3],
    /// From the most negative value through zero to the most positive.
    diverging: [[u8; 3]; 5],
    sequential: [[u8; 3]; 5],
}

/// For print.
pub const LIGHT: Theme = Theme {
    background: "#ffffff",
    ink: "#1a1a1a",
    faint: "#9a9a9a",
    series: ["#0072b2", "#d55e00", "#009e73"],
    diverging: [[5, 48, 97], [80, 155, 200], [250, 250, 250], [222, 110, 85], [103, 0, 31]],
    sequential: [[255, 255, 240], [250, 205, 110], [230, 115, 60], [150, 40, 95], [35, 10, 70]],
};

/// For a dark room: zero is dark, and whatever stands out is bright.
pub const DARK: Theme = Theme {
    background: "#14171c",
    ink: "#e8eaed",
    faint: "#7d8590",
    series: ["#56b4e9", "#ffa14a", "#4cd9a0"],
    diverging: [[175, 225, 255], [35, 110, 200], [20, 23, 28], [210, 70, 35], [255, 230, 150]],
    sequential: [[20, 23, 28], [90, 30, 115], [190, 60, 85], [248, 145, 35], [252, 250, 170]],
};

#[derive(Clone, Copy)]
pub enum Palette {
    /// From −limit to limit.
    Diverging(f64),
    /// From 0 to the limit.
    Sequential(f64),
    /// Degrees; both ends have one colour.
    Phase,
}

impl Palette {
    fn range(self) -> (f64, f64) {
        match self {
            Self::Diverging(limit) => (-limit, limit),
            Self::Sequential(limit) => (0.0, limit),
            Self::Phase => (-180.0, 180.0),
        }
    }

    /// `position` runs from 0 to 1.
    pub fn colour(self, theme: &Theme, position: f64) -> [u8; 3] {
        let stops = match self {
            Self::Diverging(_) => theme.diverging,
            Self::Sequential(_) => theme.sequential,
            Self::Phase => [[60, 25, 75], [85, 130, 190], [228, 220, 226], [185, 95, 75], [60, 25, 75]],
        };
        let index = ((4.0 * position) as usize).min(3);
        let share = 4.0 * position - index as f64;
        std::array::from_fn(|c| {
            (f64::from(stops[index][c]) * (1.0 - share) + f64::from(stops[index + 1][c]) * share) as u8
        })
    }
}

#[derive(Clone)]
pub struct Axis {
    label: String,
    low: f64,
    high: f64,
    logarithmic: bool,
    ticks: Option<Vec<(f64, String)>>,
}

impl Axis {
    pub fn linear(label: &str, low: f64, high: f64) -> Self {
        let (low, high) = if low.is_finite() && high.is_finite() { (low, high) } else { (0.0, 1.0) };
        let spare = if high > low { 0.0 } else { 0.5 };
        Self {
            label: label.to_owned(),
            low: low - spare,
            high: high + spare,
            logarithmic: false,
            ticks: None,
        }
    }

    /// Takes Hz and shows kHz.
    pub fn frequency(low_hz: f64, high_hz: f64) -> Self {
        let step = if high_hz / low_hz > 3.9 { 1.0 } else { 0.25 };
        let all = (-28..=32).map(|index| 1e3 * (f64::from(index) * step).exp2());
        let ticks =
            all.filter(|hz| (low_hz..=high_hz).contains(hz)).map(|hz| (hz, number(hz / 1e3))).collect();
        Self {
            label: "Frequency (kHz)".into(),
            low: low_hz,
            high: high_hz,
            logarithmic: true,
            ticks: Some(ticks),
        }
    }

    pub fn logarithmic(label: &str, low: f64, high: f64) -> Self {
        let all = (-3..=4).flat_map(|power| [1.0, 2.0, 5.0].map(|multiple| multiple * 10f64.powi(power)));
        let ticks =
            all.filter(|value| (low..=high).contains(value)).map(|value| (value, number(value))).collect();
        Self { label: label.to_owned(), low, high, logarithmic: true, ticks: Some(ticks) }
    }

    /// One cell for each value, labelled with it.
    pub fn cells(label: &str, values: &[f64]) -> Self {
        let named = values.iter().enumerate().step_by(values.len().div_ceil(8).max(1));
        let ticks = Some(named.map(|(index, &value)| (index as f64 + 0.5, number(value))).collect());
        Self { ticks, ..Self::linear(label, 0.0, values.len() as f64) }
    }

    pub fn with_ticks(self, ticks: Vec<(f64, String)>) -> Self {
        Self { ticks: Some(ticks), ..self }
    }

    fn share(&self, value: f64) -> f64 {
        let scale = |value: f64| if self.logarithmic { value.ln() } else { value };
        (scale(value) - scale(self.low)) / (scale(self.high) - scale(self.low))
    }

    fn ticks(&self, most: f64) -> Vec<(f64, String)> {
        self.ticks.clone().unwrap_or_else(|| {
            let least_step = (self.high - self.low) / most.max(2.5);
            let decade = 10f64.powf(least_step.log10().floor());
            let step = [1.0, 2.0, 5.0, 10.0]
                .map(|multiple| multiple * decade)
                .into_iter()
                .find(|&step| step >= least_step)
                .unwrap_or(decade);
            let steps = (self.low / step - 1e-9).ceil() as i64..=(self.high / step + 1e-9).floor() as i64;
            steps.take(20).map(|index| (index as f64 * step, number(index as f64 * step))).collect()
        })
    }
}

pub struct Figure<'a> {
    pub theme: &'a Theme,
    body: String,
    size: (f64, f64),
    cell: (f64, f64),
    columns: usize,
    panels: usize,
}

pub struct Panel<'a, 'b> {
    figure: &'b mut Figure<'a>,
    /// Left, top, width and height of the plotting area.
    area: [f64; 4],
    x: Axis,
    y: Axis,
}

impl<'a> Figure<'a> {
    /// A grid of panels, each `cell` pixels wide and high, filled row by row.
    pub fn new(theme: &'a Theme, columns: usize, rows: usize, cell: (f64, f64)) -> Self {
        Self {
            theme,
            body: String::new(),
            size: (cell.0 * columns as f64, cell.1 * rows as f64),
            cell,
            columns,
            panels: 0,
        }
    }

    pub fn panel<'b>(&'b mut self, title: &str, x: Axis, y: Axis) -> Panel<'a, 'b> {
        self.panel_leaving(0.0, title, x, y).framed()
    }

    /// A panel filled by `values`, whose row 0 is at the bottom, with a colour bar.
    pub fn map<'b>(
        &'b mut self,
        title: &str,
        (x, y): (Axis, Axis),
        values: &Array2<f64>,
        palette: Palette,
        unit: &str,
    ) -> Panel<'a, 'b> {
        let panel = self.panel_leaving(COLOUR_BAR_ROOM, title, x, y);
        let ([left, top, width, height], (low, high)) = (panel.area, palette.range());
        panel.figure.image(panel.area, values, palette);
        let bar = [left + width + 10.0, top, 14.0, height];
        let ramp = Array2::from_shape_fn((SHADES, 1), |(row, _)| {
            low + (high - low) * row as f64 / (SHADES - 1) as f64
        });
        panel.figure.image(bar, &ramp, palette);
        panel.figure.frame(bar);
        let scale = Axis::linear("", low, high);
        for (value, text) in scale.ticks(height / 45.0) {
            panel.figure.text(
                (bar[0] + 19.0, top + height * (1.0 - scale.share(value)) + 5.0),
                "start",
                &text,
                "",
            );
        }
        panel.figure.upright_text((bar[0] + 88.0, top + height / 2.0), unit);
        panel.framed()
    }

    fn panel_leaving<'b>(&'b mut self, room: f64, title: &str, x: Axis, y: Axis) -> Panel<'a, 'b> {
        let corner = (
            (self.panels % self.columns) as f64 * self.cell.0,
            (self.panels / self.columns) as f64 * self.cell.1,
        );
        self.panels += 1;
        let [left, top, right, bottom] = MARGINS;
        let area =
            [corner.0 + left, corner.1 + top, self.cell.0 - left - right - room, self.cell.1 - top - bottom];
        let fitting = ((self.cell.0 - left) / (0.58 * FONT_PX)) as usize;
        let title: String = if title.chars().count() > fitting {
            title.chars().take(fitting - 1).chain(['…']).collect()
        } else {
            title.into()
        };
        self.text((area[0], area[1] - 9.0), "start", &title, "");
        Panel { figure: self, area, x, y }
    }

    /// Cells of one shade are drawn as one path, which keeps the file small. NaN stays blank.
    pub fn image(&mut self, [left, top, width, height]: [f64; 4], values: &Array2<f64>, palette: Palette) {
        let ((rows, columns), (low, high)) = (values.dim(), palette.range());
        let position = |value: f64| {
            if high > low {
                (value - low) / (high - low)
            } else {
                f64::from(matches!(palette, Palette::Diverging(_))) / 2.0
            }
        };
        let shade = |&value: &f64| {
            value
                .is_finite()
                .then(|| (position(value).clamp(0.0, 1.0) * (SHADES - 1) as f64).round() as usize)
        };
        let mut paths = vec![String::new(); SHADES];
        for (row, values) in values.rows().into_iter().enumerate() {
            let (shades, mut column): (Vec<_>, usize) = (values.iter().map(shade).collect(), 0);
            for run in shades.chunk_by(|a, b| a == b) {
                if let Some(shade) = run[0] {
                    let _ = write!(
                        paths[shade],
                        "M{column} {}h{length}v1h-{length}z",
                        rows - 1 - row,
                        length = run.len()
                    );
                }
                column += run.len();
            }
        }
        let scale = (width / columns as f64, height / rows as f64);
        let _ = write!(
            self.body,
            r#"<g transform="translate({left} {top}) scale({:.5} {:.5})" shape-rendering="crispEdges">"#,
            scale.0, scale.1
        );
        for (shade, path) in paths.iter().enumerate().filter(|(_, path)| !path.is_empty()) {
            let [red, green, blue] = palette.colour(self.theme, shade as f64 / (SHADES - 1) as f64);
            let _ = write!(self.body, r##"<path fill="#{red:02x}{green:02x}{blue:02x}" d="{path}"/>"##);
        }
        self.body += "</g>";
    }

    fn text(&mut self, (x, y): (f64, f64), anchor: &str, text: &str, attributes: &str) {
        let _ = write!(
            self.body,
            r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}"{attributes}>{}</text>"#,
            escape(text)
        );
    }

    fn upright_text(&mut self, (x, y): (f64, f64), text: &str) {
        self.text((x, y), "middle", text, &format!(r#" transform="rotate(-90 {x:.1} {y:.1})""#));
    }

    fn stroke(&mut self, path: &str, colour: &str, width: f64, attributes: &str) {
        let _ = write!(
            self.body,
            r#"<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width:.2}"{attributes}/>"#
        );
    }

    fn frame(&mut self, [left, top, width, height]: [f64; 4]) {
        self.stroke(&format!("M{left} {top}h{width}v{height}h-{width}z"), self.theme.faint, 1.0, "");
    }

    pub fn finish(self) -> String {
        let ((width, height), Theme { background, ink, .. }) = (self.size, self.theme);
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="DejaVu Sans, Verdana, sans-serif" font-size="{FONT_PX}" fill="{ink}"><rect width="{width}" height="{height}" fill="{background}"/>{}</svg>"#,
            self.body
        )
    }
}

impl Panel<'_, '_> {
    fn framed(self) -> Self {
        let [left, top, width, height] = self.area;
        self.figure.frame(self.area);
        let mut marks = String::new();
        for (value, text) in self.x.ticks(width / 60.0) {
            let x = left + width * self.x.share(value);
            let _ = write!(marks, "M{x:.1} {}v4", top + height);
            self.figure.text((x, top + height + 19.0), "middle", &text, "");
        }
        for (value, text) in self.y.ticks(height / 32.0) {
            let y = top + height * (1.0 - self.y.share(value));
            let _ = write!(marks, "M{left} {y:.1}h-4");
            self.figure.text((left - 7.0, y + 5.0), "end", &text, "");
        }
        self.figure.stroke(&marks, self.figure.theme.faint, 1.0, "");
        self.figure.text((left + width / 2.0, top + height + 39.0), "middle", &self.x.label, "");
        self.figure.upright_text((left - 52.0, top + height / 2.0), &self.y.label);
        self
    }

    /// Values beyond an axis are drawn on its edge; NaN is not drawn.
    fn pixel(&self, (x, y): (f64, f64)) -> Option<String> {
        let ([left, top, width, height], x, y) = (self.area, self.x.share(x), self.y.share(y));
        (!x.is_nan() && !y.is_nan()).then(|| {
            format!("{:.1} {:.1}", left + width * x.clamp(0.0, 1.0), top + height * (1.0 - y.clamp(0.0, 1.0)))
        })
    }

    pub fn line(
        &mut self,
        points: impl IntoIterator<Item = (f64, f64)>,
        colour: &str,
        width: f64,
    ) -> &mut Self {
        let pixels: Vec<Option<String>> = points.into_iter().map(|point| self.pixel(point)).collect();
        let stretches = pixels.split(Option::is_none).filter(|stretch| !stretch.is_empty());
        let path: String = stretches
            .map(|stretch| format!("M{}h0", stretch.iter().flatten().cloned().collect::<Vec<_>>().join("L")))
            .collect();
        self.figure.stroke(&path, colour, width, r#" stroke-linejoin="round" stroke-linecap="round""#);
        self
    }

    pub fn dots(
        &mut self,
        points: impl IntoIterator<Item = (f64, f64)>,
        colour: &str,
        size: f64,
    ) -> &mut Self {
        let path: String = points
            .into_iter()
            .filter_map(|point| self.pixel(point))
            .map(|pixel| format!("M{pixel}h.1"))
            .collect();
        self.figure.stroke(&path, colour, size, r#" stroke-linecap="round""#);
        self
    }

    /// Equal bins from x = 0, rising from the bottom.
    pub fn bars(&mut self, bin: f64, heights: &[f64], colour: &str) -> &mut Self {
        let tops = heights
            .iter()
            .enumerate()
            .flat_map(|(index, &height)| [index, index + 1].map(|edge| (edge as f64 * bin, height)));
        let corners =
            [(0.0, self.y.low)].into_iter().chain(tops).chain([(heights.len() as f64 * bin, self.y.low)]);
        let path = corners.filter_map(|point| self.pixel(point)).collect::<Vec<_>>().join("L");
        let _ = write!(self.figure.body, r#"<path d="M{path}z" fill="{colour}"/>"#);
        self
    }

    /// A dashed line across the panel.
    pub fn level(&mut self, y: f64) -> &mut Self {
        self.dashes([(self.x.low, y), (self.x.high, y)])
    }

    pub fn dashes(&mut self, ends: [(f64, f64); 2]) -> &mut Self {
        if let [Some(from), Some(to)] = ends.map(|end| self.pixel(end)) {
            self.figure.stroke(
                &format!("M{from}L{to}"),
                self.figure.theme.ink,
                1.0,
                r#" stroke-dasharray="5 4" opacity="0.7""#,
            );
        }
        self
    }

    /// Names, each in its colour, along the top right.
    pub fn legend(&mut self, entries: &[(&str, &str)]) -> &mut Self {
        let mut right = self.area[0] + self.area[2] - 8.0;
        for (name, colour) in entries.iter().rev() {
            self.figure.text((right, self.area[1] + 18.0), "end", name, &format!(r#" fill="{colour}""#));
            right -= (name.chars().count() + 2) as f64 * 0.58 * FONT_PX;
        }
        self
    }
}

//! A small SVG canvas: panels with labelled axes, lines, dots, bars and colour maps.

mod axis;
mod colours;

pub use axis::Axis;
pub use colours::{DARK, LIGHT, Palette, Theme};

use super::escape;
use ndarray::Array2;
use std::fmt::Write;

const FONT_PX: f64 = 15.0;
/// Around a panel's plotting area: left, top, right, bottom.
const MARGINS: [f64; 4] = [68.0, 30.0, 18.0, 48.0];
const COLOUR_BAR_ROOM: f64 = 92.0;
const SHADES: usize = 41;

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
                (
                    bar[0] + 19.0,
                    top + height * (1.0 - scale.share(value)) + 5.0,
                ),
                "start",
                &text,
                "",
            );
        }
        panel
            .figure
            .upright_text((bar[0] + 88.0, top + height / 2.0), unit);
        panel.framed()
    }

    fn panel_leaving<'b>(&'b mut self, room: f64, title: &str, x: Axis, y: Axis) -> Panel<'a, 'b> {
        let corner = (
            (self.panels % self.columns) as f64 * self.cell.0,
            (self.panels / self.columns) as f64 * self.cell.1,
        );
        self.panels += 1;
        let [left, top, right, bottom] = MARGINS;
        let area = [
            corner.0 + left,
            corner.1 + top,
            self.cell.0 - left - right - room,
            self.cell.1 - top - bottom,
        ];
        let fitting = ((self.cell.0 - left) / (0.58 * FONT_PX)) as usize;
        let title: String = if title.chars().count() > fitting {
            title.chars().take(fitting - 1).chain(['…']).collect()
        } else {
            title.into()
        };
        self.text((area[0], area[1] - 9.0), "start", &title, "");
        Panel {
            figure: self,
            area,
            x,
            y,
        }
    }

    /// Cells of one shade are drawn as one path, which keeps the file small. NaN stays blank.
    pub fn image(
        &mut self,
        [left, top, width, height]: [f64; 4],
        values: &Array2<f64>,
        palette: Palette,
    ) {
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
        for (shade, path) in paths
            .iter()
            .enumerate()
            .filter(|(_, path)| !path.is_empty())
        {
            let [red, green, blue] = palette.colour(self.theme, shade as f64 / (SHADES - 1) as f64);
            let _ = write!(
                self.body,
                r##"<path fill="#{red:02x}{green:02x}{blue:02x}" d="{path}"/>"##
            );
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
        self.text(
            (x, y),
            "middle",
            text,
            &format!(r#" transform="rotate(-90 {x:.1} {y:.1})""#),
        );
    }

    fn stroke(&mut self, path: &str, colour: &str, width: f64, attributes: &str) {
        let _ = write!(
            self.body,
            r#"<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width:.2}"{attributes}/>"#
        );
    }

    fn frame(&mut self, [left, top, width, height]: [f64; 4]) {
        self.stroke(
            &format!("M{left} {top}h{width}v{height}h-{width}z"),
            self.theme.faint,
            1.0,
            "",
        );
    }

    pub fn finish(self) -> String {
        let (
            (width, height),
            Theme {
                background, ink, ..
            },
        ) = (self.size, self.theme);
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
            self.figure
                .text((x, top + height + 19.0), "middle", &text, "");
        }
        for (value, text) in self.y.ticks(height / 32.0) {
            let y = top + height * (1.0 - self.y.share(value));
            let _ = write!(marks, "M{left} {y:.1}h-4");
            self.figure.text((left - 7.0, y + 5.0), "end", &text, "");
        }
        self.figure.stroke(&marks, self.figure.theme.faint, 1.0, "");
        self.figure.text(
            (left + width / 2.0, top + height + 39.0),
            "middle",
            &self.x.label,
            "",
        );
        self.figure
            .upright_text((left - 52.0, top + height / 2.0), &self.y.label);
        self
    }

    /// Values beyond an axis are drawn on its edge; NaN is not drawn.
    fn pixel(&self, (x, y): (f64, f64)) -> Option<String> {
        let ([left, top, width, height], x, y) = (self.area, self.x.share(x), self.y.share(y));
        (!x.is_nan() && !y.is_nan()).then(|| {
            format!(
                "{:.1} {:.1}",
                left + width * x.clamp(0.0, 1.0),
                top + height * (1.0 - y.clamp(0.0, 1.0))
            )
        })
    }

    pub fn line(
        &mut self,
        points: impl IntoIterator<Item = (f64, f64)>,
        colour: &str,
        width: f64,
    ) -> &mut Self {
        let pixels: Vec<Option<String>> =
            points.into_iter().map(|point| self.pixel(point)).collect();
        let stretches = pixels
            .split(Option::is_none)
            .filter(|stretch| !stretch.is_empty());
        let path: String = stretches
            .map(|stretch| {
                format!(
                    "M{}h0",
                    stretch
                        .iter()
                        .flatten()
                        .cloned()
                        .collect::<Vec<_>>()
                        .join("L")
                )
            })
            .collect();
        self.figure.stroke(
            &path,
            colour,
            width,
            r#" stroke-linejoin="round" stroke-linecap="round""#,
        );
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
        self.figure
            .stroke(&path, colour, size, r#" stroke-linecap="round""#);
        self
    }

    /// Equal bins from x = 0, rising from the bottom.
    pub fn bars(&mut self, bin: f64, heights: &[f64], colour: &str) -> &mut Self {
        let tops = heights.iter().enumerate().flat_map(|(index, &height)| {
            [index, index + 1].map(|edge| (edge as f64 * bin, height))
        });
        let corners = [(0.0, self.y.low)]
            .into_iter()
            .chain(tops)
            .chain([(heights.len() as f64 * bin, self.y.low)]);
        let path = corners
            .filter_map(|point| self.pixel(point))
            .collect::<Vec<_>>()
            .join("L");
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
            self.figure.text(
                (right, self.area[1] + 18.0),
                "end",
                name,
                &format!(r#" fill="{colour}""#),
            );
            right -= (name.chars().count() + 2) as f64 * 0.58 * FONT_PX;
        }
        self
    }
}

//! A plotting area with two axes, and what is drawn in their units.

use super::axis::Axis;
use super::canvas::{Area, CHARACTER_PX, Canvas};

/// The room that each tick's label needs along its axis.
const X_TICK_ROOM_PX: f64 = 60.0;
const Y_TICK_ROOM_PX: f64 = 32.0;
const TICK_LENGTH_PX: f64 = 4.0;
/// From the plotting area to the anchors of the labels.
const X_TICK_LABEL_PX: f64 = 19.0;
const X_LABEL_PX: f64 = 39.0;
const Y_TICK_LABEL_PX: f64 = 7.0;
const Y_LABEL_PX: f64 = 52.0;
/// From the middle of a line of text down to its baseline.
pub const BASELINE_PX: f64 = 5.0;
const LEGEND_FROM_RIGHT_PX: f64 = 8.0;
const LEGEND_FROM_TOP_PX: f64 = 18.0;

pub struct Panel<'a, 'b> {
    canvas: &'b mut Canvas<'a>,
    area: Area,
    x: Axis,
    y: Axis,
}

impl<'a, 'b> Panel<'a, 'b> {
    /// Draws the frame, the ticks and the labels.
    pub(super) fn framed(canvas: &'b mut Canvas<'a>, area: Area, x: Axis, y: Axis) -> Self {
        canvas.frame(area);
        let mut tick_marks = String::new();
        for tick in x.ticks(area.width / X_TICK_ROOM_PX) {
            let across = area.x_at(x.share(tick.value));
            tick_marks += &format!("M{across:.1} {}v{TICK_LENGTH_PX}", area.bottom());
            let anchor = (across, area.bottom() + X_TICK_LABEL_PX);
            canvas.text(anchor, "middle", &tick.label, "");
        }
        for tick in y.ticks(area.height / Y_TICK_ROOM_PX) {
            let down = area.y_at(y.share(tick.value));
            tick_marks += &format!("M{} {down:.1}h-{TICK_LENGTH_PX}", area.left);
            let anchor = (area.left - Y_TICK_LABEL_PX, down + BASELINE_PX);
            canvas.text(anchor, "end", &tick.label, "");
        }
        canvas.faint_stroke(&tick_marks);
        let below = (area.x_at(0.5), area.bottom() + X_LABEL_PX);
        canvas.text(below, "middle", &x.label, "");
        canvas.upright_text((area.left - Y_LABEL_PX, area.y_at(0.5)), &y.label);
        Self { canvas, area, x, y }
    }

    /// Values beyond an axis are drawn on its edge; NaN is not drawn.
    fn pixel(&self, (x, y): (f64, f64)) -> Option<String> {
        let x_share = self.x.share(x);
        let y_share = self.y.share(y);
        if x_share.is_nan() || y_share.is_nan() {
            return None;
        }
        let across = self.area.x_at(x_share.clamp(0.0, 1.0));
        let down = self.area.y_at(y_share.clamp(0.0, 1.0));
        Some(format!("{across:.1} {down:.1}"))
    }

    /// NaN breaks the line.
    pub fn line(
        &mut self,
        points: impl IntoIterator<Item = (f64, f64)>,
        colour: &str,
        width: f64,
    ) -> &mut Self {
        let pixels: Vec<Option<String>> =
            points.into_iter().map(|point| self.pixel(point)).collect();
        let mut path = String::new();
        for stretch in pixels.split(Option::is_none) {
            let corners: Vec<&str> = stretch.iter().flatten().map(String::as_str).collect();
            if !corners.is_empty() {
                // The step of no length makes a lone point show.
                path += &format!("M{}h0", corners.join("L"));
            }
        }
        let rounded = r#" stroke-linejoin="round" stroke-linecap="round""#;
        self.canvas.stroke(&path, colour, width, rounded);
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
        self.canvas
            .stroke(&path, colour, size, r#" stroke-linecap="round""#);
        self
    }

    /// Equal bins from x = 0, rising from the bottom.
    pub fn bars(&mut self, bin: f64, heights: &[f64], colour: &str) -> &mut Self {
        let mut corners = vec![(0.0, self.y.low)];
        for (index, &height) in heights.iter().enumerate() {
            corners.push((index as f64 * bin, height));
            corners.push(((index + 1) as f64 * bin, height));
        }
        corners.push((heights.len() as f64 * bin, self.y.low));
        let pixels: Vec<String> = corners
            .into_iter()
            .filter_map(|corner| self.pixel(corner))
            .collect();
        self.canvas.fill(&format!("M{}z", pixels.join("L")), colour);
        self
    }

    /// A dashed line across the panel.
    pub fn level(&mut self, y: f64) -> &mut Self {
        self.dashes([(self.x.low, y), (self.x.high, y)])
    }

    pub fn dashes(&mut self, [from, to]: [(f64, f64); 2]) -> &mut Self {
        if let Some(from) = self.pixel(from)
            && let Some(to) = self.pixel(to)
        {
            let ink = self.canvas.theme.ink;
            let dashed = r#" stroke-dasharray="5 4" opacity="0.7""#;
            self.canvas
                .stroke(&format!("M{from}L{to}"), ink, 1.0, dashed);
        }
        self
    }

    /// Names, each in its colour, along the top right.
    pub fn legend(&mut self, entries: &[(&str, &str)]) -> &mut Self {
        let mut right = self.area.right() - LEGEND_FROM_RIGHT_PX;
        let baseline = self.area.top + LEGEND_FROM_TOP_PX;
        for (name, colour) in entries.iter().rev() {
            let fill = format!(r#" fill="{colour}""#);
            self.canvas.text((right, baseline), "end", name, &fill);
            right -= (name.chars().count() + 2) as f64 * CHARACTER_PX;
        }
        self
    }
}

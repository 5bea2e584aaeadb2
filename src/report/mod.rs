//! Results for people and scripts: results.json, figures, tables and report.html.

pub mod calibration_figure;
pub mod figures;
pub mod predict;
pub mod results;
pub mod svg;
pub mod tables;
pub mod views;

use crate::base::error::{OnFile, Result};
use crate::base::files;
use crate::session::findings::{Findings, UnitReport};
use resvg::{tiny_skia, usvg};
use std::path::Path;

/// With more units than this, only the best get figures.
const UNITS_WITH_FIGURES: usize = 24;
/// 2.5 times the screen's 96 dpi.
const PNG_SCALE: f32 = 2.5;

pub fn write_results(findings: &Findings, path: &Path) -> Result<()> {
    files::write_json(
        path,
        &results::session(
            findings,
            findings.map_units(&findings.ledger.unit_order(), |unit| results::unit(&unit)),
        ),
    )
}

/// Writes everything that `analyze` gives, and returns the units' reports.
pub fn write_all(findings: &Findings, ids: &[usize], folder: &Path) -> Result<Vec<UnitReport>> {
    files::create_folder(folder)?;
    let units = findings.map_units(ids, |unit| unit);
    files::write_json(
        &folder.join("results.json"),
        &results::session(findings, units.iter().map(results::unit).collect()),
    )?;
    tables::write_all(findings, &units, folder)?;
    let mut drawn: Vec<&UnitReport> = units.iter().collect();
    if drawn.len() > UNITS_WITH_FIGURES {
        let snr =
            |unit: &UnitReport| crate::base::math::finite(unit.result.quality.snr).unwrap_or(-1.0);
        drawn.sort_by(|a, b| snr(b).total_cmp(&snr(a)));
        drawn.truncate(UNITS_WITH_FIGURES);
        say!(
            "note: only the {UNITS_WITH_FIGURES} units with the highest SNR get figures; name others with --unit"
        );
    }
    let mut sections = String::new();
    for unit in &drawn {
        let figures = figures::of_unit(&svg::LIGHT, &unit.result, Some(&unit.refinement));
        for (name, svg) in &figures {
            write_figure(
                folder,
                &format!("unit-{}-{name}", files::safe_name(&unit.name)),
                svg,
            )?;
        }
        sections += &views::unit(
            &unit.name,
            unit.spikes,
            &unit.result,
            Some(&unit.refinement),
            &figures,
        );
    }
    files::write(
        &folder.join("report.html"),
        views::report(findings, ids, &sections),
    )
    .map(|()| units)
}

/// Writes `<stem>.svg` and `<stem>.png`.
pub fn write_figure(folder: &Path, stem: &str, svg: &str) -> Result<()> {
    let path = folder.join(format!("{stem}.png"));
    files::write(&path, to_png(svg).writing(&path)?)?;
    files::write(&path.with_extension("svg"), svg)
}

/// The font is built in, so a picture is the same on every computer.
pub fn to_png(svg: &str) -> std::result::Result<Vec<u8>, Box<dyn std::error::Error>> {
    let mut fonts = usvg::fontdb::Database::new();
    fonts.load_font_data(dejavu::sans::regular().to_vec());
    let resolvers = usvg::Resolvers {
        font: &usvg::FontdbResolver::new(|| fonts),
        ..Default::default()
    };
    let tree = usvg::Tree::from_str(svg, &usvg::Options::default(), &resolvers)?;
    let (width, height) = (
        tree.size().width() * PNG_SCALE,
        tree.size().height() * PNG_SCALE,
    );
    let mut pixels =
        tiny_skia::Pixmap::new(width as u32, height as u32).ok_or("the figure is empty")?;
    resvg::render(
        &tree,
        tiny_skia::Transform::from_scale(PNG_SCALE, PNG_SCALE),
        &mut pixels.as_mut(),
    );
    Ok(pixels.encode_png()?)
}

/// Makes any text safe as content or a quoted attribute of HTML and SVG.
pub fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' | '<' | '>' | '"' | '\'' => escaped += &format!("&#{};", u32::from(c)),
            '\0'..='\x1f' | '\u{fffe}' | '\u{ffff}' => escaped.push(' '),
            _ => escaped.push(c),
        }
    }
    escaped
}

//! Results for people and scripts: results.json, figures, tables and report.html.

pub mod calibration_figure;
pub mod figures;
pub mod predict;
pub mod results;
pub mod svg;
pub mod tables;
pub mod views;

use crate::analysis::Analysis;
use crate::analysis::design::Design;
use crate::analysis::unit::{Refinement, UnitResult};
use crate::error::{Locate, OnFile, Result, bail};
use crate::files;
use crate::session::ledger::Ledger;
use crate::session::timeline::Outcome;
use crate::session::{Manifest, Session};
use resvg::{tiny_skia, usvg};
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;

/// With more units than this, only the best get figures.
const UNITS_WITH_FIGURES: usize = 24;
/// 2.5 times the screen's 96 dpi.
const PNG_SCALE: f32 = 2.5;

/// A session's analysis with its accounts.
pub struct Findings<'a> {
    pub manifest: &'a Manifest,
    pub ledger: &'a Ledger,
    pub analysis: &'a Analysis,
}

pub struct UnitReport {
    pub name: String,
    pub spikes: u64,
    pub result: UnitResult,
    pub refinement: Refinement,
}

/// Analyses a stored session with the live run's own code. Trials outside `range` are passed over.
pub fn analyse(session: &Session, range: &RangeInclusive<usize>) -> Result<(Ledger, Analysis)> {
    let mut analysis =
        Analysis::new(Design::new(Arc::new(session.manifest.protocol.clone())).in_file(&session.folder)?);
    let mut timeline = session.timeline();
    session.replay(&mut timeline, |outcome| match &outcome {
        Outcome::Used(trial) if !range.contains(&trial.number) => {}
        _ => outcome.apply_to(&mut analysis),
    })?;
    if analysis.trials() == 0 && timeline.ledger.completed() > 0 {
        bail!("no used trial has a number in that range"; "choose --trials within 1-{}", timeline.ledger.completed() + timeline.ledger.exclusions.len());
    }
    timeline.ledger.exclusions.retain(|exclusion| range.contains(&exclusion.trial));
    Ok((timeline.ledger, analysis))
}

impl Findings<'_> {
    /// Every unit, or those named, in the order of their names.
    pub fn unit_ids(&self, names: &[String]) -> Result<Vec<usize>> {
        let known = || self.ledger.units.iter().map(|unit| unit.name.as_str());
        if let Some(name) = names.iter().find(|name| self.ledger.unit_named(name).is_none()) {
            bail!("the session has no unit `{name}`"; "did you mean `{}`?", crate::input::nearest(name, known()).unwrap_or_default());
        }
        Ok(self
            .ledger
            .unit_order()
            .into_iter()
            .filter(|&id| names.is_empty() || names.contains(&self.ledger.units[id].name))
            .collect())
    }

    /// Computes each unit's report, on all cores, and keeps what `reduce` makes of it.
    pub fn map_units<T: Send>(&self, ids: &[usize], reduce: impl Fn(UnitReport) -> T + Sync) -> Vec<T> {
        let report = |&id: &usize| {
            let (unit, result) = (&self.ledger.units[id], UnitResult::new(self.analysis.unit(id)));
            reduce(UnitReport {
                name: unit.name.clone(),
                spikes: unit.spikes,
                refinement: result.refine(),
                result,
            })
        };
        crate::parallel::map(ids, report)
    }

    pub fn write_results(&self, path: &Path) -> Result<()> {
        files::write_json(
            path,
            &results::session(self, self.map_units(&self.ledger.unit_order(), |unit| results::unit(&unit))),
        )
    }

    /// Writes everything that `analyze` gives, and returns the units' reports.
    pub fn write_all(&self, ids: &[usize], folder: &Path) -> Result<Vec<UnitReport>> {
        files::create_folder(folder)?;
        let units = self.map_units(ids, |unit| unit);
        files::write_json(
            &folder.join("results.json"),
            &results::session(self, units.iter().map(results::unit).collect()),
        )?;
        tables::write_all(self, &units, folder)?;
        let mut drawn: Vec<&UnitReport> = units.iter().collect();
        if drawn.len() > UNITS_WITH_FIGURES {
            let snr = |unit: &UnitReport| crate::math::finite(unit.result.quality.snr).unwrap_or(-1.0);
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
                write_figure(folder, &format!("unit-{}-{name}", files::safe_name(&unit.name)), svg)?;
            }
            sections += &views::unit(&unit.name, unit.spikes, &unit.result, Some(&unit.refinement), &figures);
        }
        files::write(&folder.join("report.html"), views::report(self, ids, &sections)).map(|()| units)
    }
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
    let resolvers = usvg::Resolvers { font: &usvg::FontdbResolver::new(|| fonts), ..Default::default() };
    let tree = usvg::Tree::from_str(svg, &usvg::Options::default(), &resolvers)?;
    let (width, height) = (tree.size().width() * PNG_SCALE, tree.size().height() * PNG_SCALE);
    let mut pixels = tiny_skia::Pixmap::new(width as u32, height as u32).ok_or("the figure is empty")?;
    resvg::render(&tree, tiny_skia::Transform::from_scale(PNG_SCALE, PNG_SCALE), &mut pixels.as_mut());
    Ok(pixels.encode_png()?)
}

/// Three significant digits, or all of a whole number; a dash for no value.
pub fn number(value: f64) -> String {
    if !value.is_finite() {
        return "–".to_owned();
    }
    let decimals = (2.0 - value.abs().max(1e-3).log10().floor()).clamp(0.0, 4.0);
    crate::math::round_to(value, decimals as i32).to_string()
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

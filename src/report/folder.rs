//! The folder that `analyze` writes. Units are analysed a few at a time and written at once, so
//! memory holds only the page, however many there are.

use super::earlier::{ANALYSIS, PAGE, RESULTS};
use super::pictures::{UNITS_WITH_FIGURES, figure_stem, write_figure};
use super::population::{self, Member};
use super::svg::LIGHT;
use super::tables::{self, Tables, UnitRows};
use super::{figures, results, views};
use crate::analysis::measures::quality;
use crate::analysis::unit::Overview;
use crate::base::error::Result;
use crate::base::files::{self, Draft, Replaces, ResultFolder};
use crate::base::math::finite;
use crate::input::sorting::Cluster;
use crate::session::findings::{Findings, UnitReport, progress_through};
use rayon::prelude::*;
use serde_json::json;
use std::collections::BTreeMap;
use std::path::Path;

/// For each core.
const UNITS_AT_ONCE: usize = 16;
const UNITS_RETURNED: usize = 20;
/// An unknown SNR ranks with the lowest that there can be.
const LOWEST_SNR: f64 = -1.0;

/// All that is written of one unit.
struct Written {
    report: UnitReport,
    json: String,
    rows: UnitRows,
    member: Member,
    section: String,
}

struct Job<'a> {
    findings: &'a Findings<'a>,
    clusters: &'a BTreeMap<String, Cluster>,
    folder: &'a Path,
    with_figures: Vec<usize>,
}

/// Returns the reports of the first few units. Only sorted units have `clusters`.
pub fn write_all(
    findings: &Findings,
    ids: &[usize],
    warnings: &[String],
    clusters: &BTreeMap<String, Cluster>,
    folder: &Path,
) -> Result<Vec<UnitReport>> {
    let result = ResultFolder::open(folder, &ANALYSIS)?;
    let folder = result.staging();
    let job = Job {
        findings,
        clusters,
        folder,
        with_figures: units_to_draw(findings, ids),
    };
    let mut json = Draft::new(&folder.join(RESULTS), Replaces::Nothing)?;
    let mut head = results::session(findings, warnings).to_string();
    // The units go inside its last brace.
    head.pop();
    json.append(head + r#","units":["#)?;
    let mut tables = Tables::new(folder);
    let mut reports = Vec::new();
    let mut members = Vec::new();
    let mut sections = String::new();
    let progress = progress_through(ids);
    for batch in ids.chunks(UNITS_AT_ONCE * rayon::current_num_threads()) {
        for unit in progress.map(batch, |&id| job.write(id)) {
            let unit = unit?;
            json.append(if members.is_empty() { "" } else { "," })?;
            json.append(unit.json)?;
            tables.append(unit.rows)?;
            sections += &placed(&unit.section, unit.member.id, ids.len());
            members.push(unit.member);
            if reports.len() < UNITS_RETURNED {
                reports.push(unit.report);
            }
        }
    }
    json.append("]}\n")?;
    json.finish()?;
    tables.finish()?;
    tables::write_excluded(findings.ledger, folder)?;
    tables::write_population(&members, folder)?;
    if members.len() > 1 {
        sections.insert_str(0, &population::section(&LIGHT, &Vec::from_iter(&members)));
    }
    let page = views::report(findings, warnings, &sections);
    files::write(&folder.join(PAGE), page, Replaces::Nothing)?;
    result.finish()?;
    Ok(reports)
}

fn units_to_draw(findings: &Findings, ids: &[usize]) -> Vec<usize> {
    if ids.len() <= UNITS_WITH_FIGURES {
        return ids.to_vec();
    }
    say!(
        "note: only the {UNITS_WITH_FIGURES} units with the highest SNR get all figures; \
         name others with --unit"
    );
    let analysis = findings.analysis;
    let snr = |id| finite(quality::snr(&analysis.design, &analysis.averages(id)));
    let with_snr = |&id: &usize| (id, snr(id).unwrap_or(LOWEST_SNR));
    let mut ranked: Vec<(usize, f64)> = ids.par_iter().map(with_snr).collect();
    ranked.sort_by(|(_, a), (_, b)| b.total_cmp(a));
    ranked.truncate(UNITS_WITH_FIGURES);
    ranked.into_iter().map(|(id, _)| id).collect()
}

/// A unit's section, as one of so many. Of very many, the browser draws only the one asked for.
fn placed(section: &str, id: usize, units: usize) -> String {
    if units == 1 {
        return section.to_owned();
    }
    let class = if units > UNITS_WITH_FIGURES {
        r#" class="on-demand""#
    } else {
        ""
    };
    let anchor = population::anchor(id);
    format!(
        r##"<div id="{anchor}"{class}><p><a href="#population">All units</a></p>{section}</div>"##
    )
}

impl Job<'_> {
    fn write(&self, id: usize) -> Result<Written> {
        let report = self.findings.unit_report(id);
        let name = &report.name;
        let mut entry = results::unit(&report);
        let overview = Overview::of_result(&report.result, &report.refinement);
        let mut member = Member::new(
            &LIGHT,
            id,
            name,
            self.findings.manifest.depth_um(name),
            &overview,
        );
        if let Some(cluster) = self.clusters.get(name) {
            entry["cluster"] = json!(cluster);
            member = member.placed_as(cluster);
        }
        Ok(Written {
            json: entry.to_string(),
            rows: UnitRows::of(&report),
            member,
            section: self.draw(id, &report)?,
            report,
        })
    }

    /// Writes the unit's figures if it gets any, and returns its section of report.html.
    fn draw(&self, id: usize, unit: &UnitReport) -> Result<String> {
        let refinement = Some(&unit.refinement);
        let figures = if self.with_figures.contains(&id) {
            let figures = figures::of_unit(&LIGHT, &unit.result, refinement);
            for figure in &figures {
                let names = self.findings.ledger.units.iter().map(|it| it.name.as_str());
                let stem = figure_stem(&unit.name, names, &figure.name);
                write_figure(self.folder, &stem, &figure.svg)?;
            }
            figures
        } else {
            figures::few_of_unit(&LIGHT, &unit.result, refinement)
        };
        Ok(views::unit(
            &unit.name,
            unit.spikes,
            &unit.result,
            refinement,
            &figures,
        ))
    }
}

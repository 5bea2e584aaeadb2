//! The HTML that the monitor and report.html share. All of users' text passes through `escape`.

use super::svg::{LIGHT, Theme};
use super::{escape, figures};
use crate::analysis::estimate::averages::Averages;
use crate::analysis::estimate::design::Design;
use crate::analysis::measures::quality;
use crate::analysis::measures::{Group, Measure};
use crate::analysis::unit::{Placement, Refinement, UnitResult};
use crate::base::text::number;
use crate::clock::ClockKind;
use crate::session::Manifest;
use crate::session::findings::Findings;
use crate::session::ledger::Ledger;

pub const STYLE: &str = include_str!("style.css");
const ROWS_SHOWN: usize = 200;

/// A large value with its label. `mood` is `good`, `bad` or empty.
pub fn tile(label: &str, value: &str, mood: &str) -> String {
    format!(
        r#"<div class="tile {mood}"><span>{}</span><b>{}</b></div>"#,
        escape(label),
        escape(value)
    )
}

pub fn alerts(texts: &[String]) -> String {
    texts
        .iter()
        .map(|text| format!(r#"<p class="alert">{}</p>"#, escape(text)))
        .collect()
}

pub fn unit(
    name: &str,
    spikes: u64,
    result: &UnitResult,
    refinement: Option<&Refinement>,
    figures: &[(&str, String)],
) -> String {
    let mut tiles = tile("Unit", name, "") + &tile("Spikes", &spikes.to_string(), "");
    let kilohertz = |hz: f64| number(hz / 1e3);
    if result.strf.is_some() {
        let candidates: Vec<String> = result
            .best_frequency_candidates_hz()
            .into_iter()
            .map(kilohertz)
            .collect();
        let (verdict, mood) = if result.is_reliable() {
            ("reliable", "good")
        } else {
            ("not reliable", "bad")
        };
        tiles += &tile(
            "Best frequency",
            &format!(
                "{} kHz",
                if candidates.is_empty() {
                    "–".into()
                } else {
                    candidates.join(" or ")
                }
            ),
            "",
        );
        tiles += &tile(
            "Latency",
            &format!("{} ms", number(result.value(Group::Field, "latency_ms"))),
            "",
        );
        tiles += &(tile("SNR", &number(result.quality.snr), "")
            + &tile("Plain estimate", verdict, mood));
    }
    if result.area.is_some() {
        tiles += &tile(
            "Best tone",
            &format!(
                "{} kHz",
                kilohertz(result.value(Group::Tones, "best_frequency_hz"))
            ),
            "",
        );
        tiles += &tile(
            "Threshold",
            &format!(
                "{} dB SPL",
                number(result.value(Group::Tones, "threshold_db_spl"))
            ),
            "",
        );
    }
    let changes = alerts(
        &result
            .data
            .changes
            .iter()
            .map(|change| format!("Unit {name}: {}", change.describe()))
            .collect::<Vec<_>>(),
    );
    let figures: String = figures
        .iter()
        .map(|(name, svg)| format!(r#"<figure data-view="{name}">{svg}</figure>"#))
        .collect();
    let row = |measure: &Measure| {
        let of = match measure.group {
            Group::Prediction(stimulus) => {
                format!(
                    ": {}",
                    escape(&result.data.design.protocol.stimuli[stimulus].name)
                )
            }
            _ => String::new(),
        };
        let interval = refinement.and_then(|refinement| refinement.interval(measure));
        let interval = interval.map_or(String::new(), |[low, high]| {
            format!("{} to {}", number(low), number(high))
        });
        format!(
            "<li><span>{}{of}</span><b>{}</b><i>{interval}</i></li>",
            measure.label,
            number(measure.value)
        )
    };
    let rows: String = result
        .measures
        .iter()
        .filter(|measure| measure.value.is_finite())
        .map(row)
        .collect();
    format!(
        r#"<section class="unit" data-trials="{}"><div class="tiles">{tiles}</div>{changes}<div class="figures">{figures}</div><h2>Measures, with 95% intervals</h2><ul class="measures">{rows}</ul></section>"#,
        result.data.averages.trials.iter().sum::<f64>()
    )
}

/// One card of the grid of units.
pub fn unit_card(
    theme: &Theme,
    design: &Design,
    (id, name): (usize, &str),
    averages: &Averages,
) -> String {
    let picture = (!design.measured.points.is_empty()).then(|| {
        figures::thumbnail(
            theme,
            &Placement::new(design, averages)
                .strf(design, &averages.field(design), 0.0)
                .values,
        )
    });
    let (picture, snr) = (
        picture.unwrap_or_default(),
        number(quality::snr(design, averages)),
    );
    format!(
        r#"<button type="button" class="card" data-unit="{id}">{picture}<span>{}</span><span>SNR {snr}</span></button>"#,
        escape(name)
    )
}

pub fn health(manifest: &Manifest, ledger: &Ledger) -> String {
    let health = &ledger.health;
    let count = |label: &str, count: u64| {
        tile(
            label,
            &count.to_string(),
            if count > 0 { "bad" } else { "" },
        )
    };
    let measured = |label: &str, value: Option<f64>, unit: &str| {
        tile(
            label,
            &format!("{} {unit}", number(value.unwrap_or(f64::NAN))),
            "",
        )
    };
    let mut tiles = count("Excluded trials", ledger.exclusions.len() as u64);
    let Some(setup) = &manifest.setup else {
        return tiles;
    };
    tiles += &match manifest.timing.kind {
        ClockKind::SyncPulses => {
            let pulses = tile(
                "Pulses back",
                &format!("{}/{}", health.pulses_matched, health.pulses_sent),
                "",
            );
            measured("Sync residual", health.sync_residual_us, "µs")
                + &measured("Drift", health.drift_ppm, "ppm")
                + &pulses
        }
        _ => measured("Latency uncertain by", health.latency_uncertainty_ms, "ms"),
    };
    tiles
        + &count("Xruns", health.xruns)
        + &measured("Headroom", Some(setup.headroom_db), "dB")
        + &count("Lost lines", health.lost_lines)
}

/// Notes and excluded trials, latest first.
pub fn journal(ledger: &Ledger) -> String {
    let notes = ledger
        .notes
        .iter()
        .map(|note| (note.time.0, note.text.clone()));
    let excluded = ledger.exclusions.iter().map(|it| {
        (
            it.onset.0,
            format!(
                "Trial {} ({}) excluded: {}",
                it.trial, it.stimulus, it.reason
            ),
        )
    });
    let mut entries: Vec<(f64, String)> = notes.chain(excluded).collect();
    entries.sort_by(|a, b| b.0.total_cmp(&a.0));
    let rows = entries
        .iter()
        .take(ROWS_SHOWN)
        .map(|(time_s, text)| format!("<li><time>{time_s:.1} s</time> {}</li>", escape(text)));
    let more = (entries.len() > ROWS_SHOWN).then(|| {
        format!(
            "<li>{} earlier entries are in results.json.</li>",
            entries.len() - ROWS_SHOWN
        )
    });
    let rows: String = rows.chain(more).collect();
    format!(
        r#"<h2>Notes and excluded trials</h2><ul class="journal">{}</ul>"#,
        if rows.is_empty() {
            "<li>None.</li>"
        } else {
            &rows
        }
    )
}

/// The whole of report.html, which refers to no other file.
pub fn report(findings: &Findings, ids: &[usize], unit_sections: &str) -> String {
    let Findings {
        manifest,
        ledger,
        analysis,
    } = findings;
    let card = |&id: &usize| {
        unit_card(
            &LIGHT,
            &analysis.design,
            (id, &ledger.units[id].name),
            &analysis.averages(id),
        )
    };
    let cards: String = ids.iter().map(card).collect();
    let tiles = tile("Trials used", &analysis.trials().to_string(), "") + &health(manifest, ledger);
    let (warnings, journal) = (
        alerts(&crate::session::findings::warnings(manifest, ledger)),
        journal(ledger),
    );
    let shapes = figures::spike_shapes(&LIGHT, ledger.shapes.iter(), manifest.timing.rate_hz)
        .unwrap_or_default();
    let about = escape(&format!(
        "Session of {}: {}. {} stimuli at {} dB SPL. Analysed by {}.",
        manifest
            .created
            .split('.')
            .next()
            .unwrap_or_default()
            .replace('T', " ")
            + " UTC",
        ledger.end_reason.as_deref().unwrap_or("not closed"),
        manifest.protocol.stimuli.len(),
        manifest.protocol.level_db_spl.0,
        crate::base::PROGRAM,
    ));
    format!(
        r#"<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>ripplerig report</title><style>{STYLE}</style></head>
<body><h1>ripplerig report</h1><p>{about}</p><div class="tiles small">{tiles}</div>{warnings}{unit_sections}<h2>All units</h2><div class="cards">{cards}</div>{shapes}{journal}</body></html>
"#
    )
}

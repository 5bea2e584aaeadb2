//! `analyze`.

use super::options::Stored;
use crate::analysis::measures::Group;
use crate::base::error::Result;
use crate::base::text::number;
use crate::session::Session;
use crate::session::findings::{Findings, UnitReport};
use clap::Args;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

const UNITS_LISTED: usize = 20;

#[derive(Args)]
pub struct Selection {
    /// Use only the trials with these numbers, as in 1-90, 31- or -60
    #[arg(long, value_name = "FIRST-LAST", value_parser = trial_range, default_value = "1-", allow_hyphen_values = true)]
    pub trials: RangeInclusive<usize>,
    /// Only this unit; may be repeated
    #[arg(long, value_name = "NAME")]
    pub unit: Vec<String>,
    /// Replaces the protocol's skip_ms
    #[arg(long, value_name = "MS")]
    pub skip_ms: Option<f64>,
    /// Picks among the frequencies at which the STRF repeats
    #[arg(long, value_name = "HZ")]
    pub best_frequency_hint_hz: Option<f64>,
    /// Also give the harmonic-weighted transfer function
    #[arg(long)]
    pub harmonic_weighting: bool,
}

#[derive(Args)]
pub struct Analyze {
    #[command(flatten)]
    pub stored: Stored,
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    #[command(flatten)]
    pub selection: Selection,
}

pub fn open_to_analyse(arguments: &Analyze) -> Result<Session> {
    let (mut session, flags) = (arguments.stored.open()?, &arguments.selection);
    let settings = &mut session.manifest.protocol.analysis;
    settings.skip_ms = flags.skip_ms.or(settings.skip_ms);
    settings.best_frequency_hint_hz = flags
        .best_frequency_hint_hz
        .or(settings.best_frequency_hint_hz);
    settings.harmonic_weighting |= flags.harmonic_weighting;
    *settings = settings.clone().checked()?;
    Ok(session)
}

pub fn analyze(arguments: &Analyze) -> Result<()> {
    let session = open_to_analyse(arguments)?;
    let (ledger, analysis) =
        crate::session::findings::analyse(&session, &arguments.selection.trials)?;
    let findings = Findings {
        manifest: &session.manifest,
        ledger: &ledger,
        analysis: &analysis,
    };
    write_report(&findings, &arguments.selection.unit, &arguments.out).map(drop)
}

pub fn write_report(
    findings: &Findings,
    names: &[String],
    folder: &Path,
) -> Result<Vec<UnitReport>> {
    crate::session::findings::warnings(findings.manifest, findings.ledger)
        .iter()
        .for_each(|warning| say!("warning: {warning}"));
    let units = crate::report::write_all(findings, &findings.unit_ids(names)?, folder)?;
    say!(
        "{} trials used, {} excluded",
        findings.analysis.trials(),
        findings.ledger.exclusions.len()
    );
    for UnitReport {
        name,
        spikes,
        result,
        ..
    } in units.iter().take(UNITS_LISTED)
    {
        let (group, latency) = if result.strf.is_some() {
            (Group::Field, "latency_ms")
        } else {
            (Group::Tones, "onset_latency_ms")
        };
        let [frequency, latency] =
            ["best_frequency_hz", latency].map(|key| number(result.value(group, key)));
        let verdict = result.strf.as_ref().map(|_| {
            format!(
                ", SNR {}, {}",
                number(result.quality.snr),
                if result.is_reliable() {
                    "reliable"
                } else {
                    "not reliable"
                }
            )
        });
        say!(
            "unit {name}: {spikes} spikes, best frequency {frequency} Hz, latency {latency} ms{}",
            verdict.unwrap_or_default()
        );
        if let [_, others @ ..] = &result.best_frequency_candidates_hz()[..]
            && !others.is_empty()
        {
            say!(
                "  or {} Hz: choose with --best-frequency-hint-hz",
                others
                    .iter()
                    .map(|&hz| number(hz))
                    .collect::<Vec<_>>()
                    .join(" or ")
            );
        }
        result
            .data
            .changes
            .iter()
            .for_each(|change| say!("  warning: {}; --trials selects a range", change.describe()));
    }
    say!("wrote {}", folder.join("report.html").display());
    Ok(units)
}

fn trial_range(text: &str) -> std::result::Result<RangeInclusive<usize>, String> {
    let end = |part: &str, default: usize| {
        if part.is_empty() {
            Some(default)
        } else {
            part.trim().parse().ok()
        }
    };
    let range = text
        .split_once('-')
        .or(text.split_once(".."))
        .and_then(|(first, last)| Some(end(first, 1)?..=end(last, usize::MAX)?));
    range
        .filter(|range| !range.is_empty())
        .ok_or_else(|| "write the first and the last trial, as in 1-90".to_owned())
}

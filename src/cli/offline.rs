//! The commands that work on stored sessions.

use super::arguments::{Analyze, Export, Import, ImportSorted, Predict, Replay, Stored};
use crate::analysis::design::Design;
use crate::analysis::measures::Group;
use crate::config::protocol;
use crate::error::{Locate, Result, within, within_if_given};
use crate::export::{self, Contents};
use crate::input::sorting::{self, RecordingStart, SyncEdges};
use crate::input::wav;
use crate::report::predict::{self, Target};
use crate::report::{self, Findings, UnitReport, number};
use crate::session::Session;
use crate::session::import::Tables;
use crate::units::DbSpl;
use std::io::IsTerminal;
use std::path::Path;
use std::sync::Arc;

const UNITS_LISTED: usize = 20;

pub fn import(arguments: &Import) -> Result<()> {
    Session::check_vacant(&arguments.out)?;
    let (protocol, text) = protocol::load(&arguments.protocol)?;
    Design::new(Arc::new(protocol.clone())).in_file(&arguments.protocol)?;
    let tables = Tables::read(&protocol, &arguments.trials, &arguments.spikes, arguments.trust_times)?;
    tables.write_session(protocol, &text, &arguments.out)?;
    let (trials, spikes, units) =
        (tables.trials.len(), tables.spikes.spikes.len(), tables.spikes.names.len());
    say!("imported into {}: trials {trials}, spikes {spikes}, units {units}", arguments.out.display());
    Ok(())
}

pub fn import_sorted(arguments: &ImportSorted) -> Result<()> {
    let session = Session::open(&arguments.session)?;
    let start = arguments
        .first_sample
        .map(RecordingStart::Sample)
        .or(arguments.continuous.as_deref().map(RecordingStart::Continuous));
    let edges = match &arguments.sync_ttl {
        Some(ttl) => SyncEdges::OpenEphys {
            ttl,
            line: arguments.sync_line,
            start: start.unwrap_or(RecordingStart::BesideEvents),
        },
        None => SyncEdges::Csv(arguments.sync_csv.as_deref().unwrap_or(Path::new(""))),
    };
    let sorting = sorting::read(&arguments.phy, &edges, &arguments.groups)?;
    let inside = session.add_sorting(&arguments.name, &sorting)?;
    let session = session.with_sorting(&arguments.name)?;
    let mut timeline = session.timeline();
    session.replay(&mut timeline, drop)?;
    let (ledger, outside) = (&timeline.ledger, sorting.spikes.len() - inside);
    say!(
        "{inside} spikes of {} units added; {outside} lie outside the session; {} clusters left out by label",
        ledger.units.len(),
        sorting.clusters_left_out
    );
    say!(
        "{} of {} sync pulses matched; {} trials usable, {} excluded",
        ledger.health.pulses_matched,
        ledger.health.pulses_sent,
        ledger.completed(),
        ledger.exclusions.len()
    );
    say!("Use them with --sorting {}", arguments.name);
    Ok(())
}

fn open(stored: &Stored) -> Result<Session> {
    let session = Session::open(&stored.session)?;
    if let Some(name) = &stored.sorting {
        return session.with_sorting(name);
    }
    if !session.sortings().is_empty() {
        say!(
            "note: these are the live spikes; for sorted ones add --sorting {}",
            session.sortings().join(" or ")
        );
    }
    Ok(session)
}

fn open_to_analyse(arguments: &Analyze) -> Result<Session> {
    let (mut session, flags) = (open(&arguments.stored)?, &arguments.selection);
    let settings = &mut session.manifest.protocol.analysis;
    settings.skip_ms = flags.skip_ms.or(settings.skip_ms);
    settings.best_frequency_hint_hz = flags.best_frequency_hint_hz.or(settings.best_frequency_hint_hz);
    settings.harmonic_weighting |= flags.harmonic_weighting;
    *settings = settings.clone().checked()?;
    Ok(session)
}

pub fn analyze(arguments: &Analyze) -> Result<()> {
    let session = open_to_analyse(arguments)?;
    let (ledger, analysis) = report::analyse(&session, &arguments.selection.trials)?;
    let findings = Findings { manifest: &session.manifest, ledger: &ledger, analysis: &analysis };
    write_report(&findings, &arguments.selection.unit, &arguments.out).map(drop)
}

pub fn write_report(findings: &Findings, names: &[String], folder: &Path) -> Result<Vec<UnitReport>> {
    report::results::warnings(findings.manifest, findings.ledger)
        .iter()
        .for_each(|warning| say!("warning: {warning}"));
    let units = findings.write_all(&findings.unit_ids(names)?, folder)?;
    say!("{} trials used, {} excluded", findings.analysis.trials(), findings.ledger.exclusions.len());
    for UnitReport { name, spikes, result, .. } in units.iter().take(UNITS_LISTED) {
        let (group, latency) = if result.strf.is_some() {
            (Group::Field, "latency_ms")
        } else {
            (Group::Tones, "onset_latency_ms")
        };
        let [frequency, latency] = ["best_frequency_hz", latency].map(|key| number(result.value(group, key)));
        let verdict = result.strf.as_ref().map(|_| {
            format!(
                ", SNR {}, {}",
                number(result.quality.snr),
                if result.is_reliable() { "reliable" } else { "not reliable" }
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
                others.iter().map(|&hz| number(hz)).collect::<Vec<_>>().join(" or ")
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

pub fn predict(arguments: &Predict) -> Result<()> {
    let Analyze { out, selection, .. } = &arguments.analyze;
    let session = open_to_analyse(&arguments.analyze)?;
    within_if_given("--level-db-spl", arguments.level_db_spl, -20.0..=140.0)?;
    let protocol = &session.manifest.protocol;
    let target = match &arguments.sound {
        Some(path) => Target::of_file(
            protocol,
            path,
            wav::read(path, arguments.channel)?,
            arguments.level_db_spl.map(DbSpl),
        ),
        None => Target::of_stimulus(
            protocol,
            protocol.stimulus_named(arguments.stimulus.as_deref().unwrap_or_default())?,
        ),
    };
    predict::write(&session, &target, &selection.trials, &selection.unit, out)
}

pub fn replay(arguments: &Replay) -> Result<()> {
    let (speed, hold) =
        (within("--speed", arguments.speed, 0.01..=1e9)?, arguments.hold || std::io::stderr().is_terminal());
    crate::run::replay::replay(&open(&arguments.stored)?, speed, hold, &arguments.monitor)
}

pub fn export(arguments: Export) -> Result<()> {
    let details = arguments.details.over_file(arguments.details_file.as_deref())?;
    let session = open(&arguments.stored)?;
    let contents = Contents::of(&session)?;
    report::results::warnings(&session.manifest, &contents.ledger)
        .iter()
        .for_each(|warning| say!("warning: {warning}"));
    if let Some(folder) = &arguments.csv {
        export::plain::write(&session.manifest.protocol, &contents, folder)?;
        say!("wrote protocol.toml, trials.csv and spikes.csv to {}", folder.display());
    }
    if let Some(path) = &arguments.nwb {
        export::nwb::write(&session.manifest, &contents, &details, path)?;
        say!("wrote {}", path.display());
    }
    Ok(())
}

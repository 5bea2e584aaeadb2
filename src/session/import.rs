//! Builds a session from tables of trials and spikes that were recorded elsewhere.

use super::event::Event;
use super::log::Position;
use super::writer::LogWriter;
use super::{Manifest, Session};
use crate::base::error::{Locate, Result, bail, within};
use crate::base::limits;
use crate::base::math::minimum;
use crate::base::units::{Frame, HostSeconds, Ticks};
use crate::clock::{ClockKind, Timing};
use crate::config::protocol::Protocol;
use crate::input;
use crate::input::table::Table;
use crate::input::text;
use crate::spikes::{Arrival, Mark};
use std::collections::HashMap;
use std::path::Path;

/// Imported times are kept in nanoseconds, for frames and ticks alike.
const NANOSECONDS: u32 = 1_000_000_000;
const LONGEST_SESSION_S: f64 = 30.0 * 86_400.0;
/// Onsets are often rounded to the millisecond.
const OVERLAP_ALLOWED_S: f64 = 0.001_5;
const MARKS_PER_RECORD: usize = 2_000;

pub struct ImportedTrial {
    pub stimulus: usize,
    pub onset_s: f64,
    line: usize,
}

/// Sorted by time.
pub struct ImportedSpikes {
    pub names: Vec<String>,
    pub spikes: Vec<(f64, usize)>,
}

pub struct Tables {
    pub trials: Vec<ImportedTrial>,
    pub spikes: ImportedSpikes,
}

impl Tables {
    /// `trust_times` skips the checks for times in milliseconds or samples.
    pub fn read(
        protocol: &Protocol,
        trials_path: &Path,
        spikes_path: &Path,
        trust_times: bool,
    ) -> Result<Self> {
        let trials = parse_trials(
            &text::read(trials_path, limits::SMALL_FILE_BYTES)?,
            protocol,
        )
        .in_file(trials_path)?;
        let spikes = parse_spikes(&text::read(spikes_path, limits::LARGE_FILE_BYTES)?)
            .in_file(spikes_path)?;
        let tables = Self { trials, spikes };
        if !trust_times {
            tables
                .check_onsets_are_seconds(protocol)
                .in_file(trials_path)?;
            tables
                .check_spikes_are_seconds(protocol)
                .in_file(spikes_path)?;
        }
        let (first_s, last_s) = tables.extent_s();
        within(
            "the time from the first event to the last, in seconds,",
            last_s - first_s,
            0.0..=LONGEST_SESSION_S,
        )
        .in_file(spikes_path)?;
        Ok(tables)
    }

    fn extent_s(&self) -> (f64, f64) {
        let spikes = [self.spikes.spikes.first(), self.spikes.spikes.last()]
            .into_iter()
            .flatten()
            .map(|spike| spike.0);
        let times = spikes.chain(self.trials.iter().map(|trial| trial.onset_s));
        times.fold((f64::INFINITY, f64::NEG_INFINITY), |(first, last), time| {
            (first.min(time), last.max(time))
        })
    }

    fn check_onsets_are_seconds(&self, protocol: &Protocol) -> Result<()> {
        let closest_s = minimum(
            self.trials
                .windows(2)
                .map(|pair| pair[1].onset_s - pair[0].onset_s),
        );
        let shortest_s = minimum(protocol.stimuli.iter().map(|stimulus| stimulus.duration_s));
        if closest_s.is_finite() && closest_s > (200.0 * shortest_s).max(30.0) {
            bail!("the closest trials are {closest_s} s apart, so onset_s looks like milliseconds or samples";
                "convert it to seconds, or pass --trust-times if it is right");
        }
        Ok(())
    }

    fn check_spikes_are_seconds(&self, protocol: &Protocol) -> Result<()> {
        let spikes = &self.spikes.spikes;
        let (Some(first), Some(last)) = (spikes.first(), spikes.last()) else {
            return Ok(());
        };
        let before = |time_s: f64| spikes.partition_point(|spike| spike.0 < time_s);
        let end_s =
            |trial: &ImportedTrial| trial.onset_s + protocol.stimuli[trial.stimulus].duration_s;
        let inside: usize = self
            .trials
            .iter()
            .map(|trial| before(end_s(trial)) - before(trial.onset_s))
            .sum();
        let (start_s, finish_s) = (
            self.trials[0].onset_s,
            end_s(&self.trials[self.trials.len() - 1]),
        );
        let stretched =
            last.0 - first.0 > 100.0 * (finish_s - start_s) && inside * 20 < spikes.len();
        if stretched || last.0 < start_s || first.0 > finish_s {
            bail!("spikes run from {} to {} but trials from {start_s} to {finish_s} s, so time_s looks like \
                milliseconds or samples, or is on another clock", first.0, last.0;
                "give seconds on the trials' clock, or pass --trust-times if it is right");
        }
        Ok(())
    }

    pub fn write_session(
        &self,
        protocol: Protocol,
        protocol_text: &str,
        folder: &Path,
    ) -> Result<()> {
        let (session, file) = Session::create(
            folder,
            Manifest::new(protocol, timing(), None)?,
            &[("protocol.toml", protocol_text)],
        )?;
        let mut log = LogWriter::new(file, session.log_path(), Position::default());
        log.append(&Event::Manifest(Box::new(session.manifest.clone())));
        self.for_each_event(&session.manifest.protocol, |event| {
            log.append(&event);
            // Closing reports a failure.
            let _ = log.flush();
        });
        log.close()
    }

    pub fn for_each_event(&self, protocol: &Protocol, mut emit: impl FnMut(Event)) {
        let origin_s = self.extent_s().0.floor() - 1.0;
        let nanoseconds =
            |time_s: f64| ((time_s - origin_s) * f64::from(NANOSECONDS)).round() as u64;
        let mut remaining = &self.spikes.spikes[..];
        let mut advance_to = |time_s: f64, emit: &mut dyn FnMut(Event)| {
            let (now, later) =
                remaining.split_at(remaining.partition_point(|spike| spike.0 <= time_s));
            let host = HostSeconds(time_s - origin_s);
            for chunk in now.chunks(MARKS_PER_RECORD) {
                let mark = |&(time_s, unit): &(f64, usize)| {
                    Mark::Spike(self.spikes.names[unit].clone(), Ticks(nanoseconds(time_s)))
                };
                emit(Event::Marks(Arrival {
                    host,
                    marks: chunk.iter().map(mark).collect(),
                }));
            }
            emit(Event::Clock {
                frame: Frame(nanoseconds(time_s)),
                leaves: host,
                host,
            });
            remaining = later;
        };
        emit(Event::Start {
            offset: crate::base::units::SessionSeconds(origin_s),
        });
        let mut end_s = origin_s;
        for trial in &self.trials {
            emit(Event::Trial {
                stimulus: trial.stimulus,
                onset: Frame(nanoseconds(trial.onset_s)),
            });
            end_s = trial.onset_s
                + protocol.stimuli[trial.stimulus].duration_s
                + protocol.margins().after_s
                + 0.001;
            advance_to(end_s, &mut emit);
        }
        advance_to(end_s.max(self.extent_s().1), &mut emit);
        emit(Event::End {
            reason: "imported".into(),
            load: Default::default(),
        });
    }
}

pub fn timing() -> Timing {
    let (kind, tick_hz) = (ClockKind::Imported, f64::from(NANOSECONDS));
    Timing {
        kind,
        rate_hz: NANOSECONDS,
        tick_hz,
        tick_bits: 64,
        tolerance_s: 0.0,
        pulse_s: 0.0,
        delay_s: 0.0,
    }
}

/// Sorted by onset; at least one.
pub fn parse_trials(text: &str, protocol: &Protocol) -> Result<Vec<ImportedTrial>> {
    let table = Table::find(text, &["stimulus", "onset_s"])?;
    let [name, onset] =
        ["stimulus", "onset_s"].map(|column| table.column(column).unwrap_or_default());
    let mut trials = Vec::new();
    table.for_each_row(|row| {
        let stimulus = protocol.stimulus_named(row.text(name)?)?;
        trials.push(ImportedTrial {
            stimulus,
            onset_s: checked_time(row.number(onset)?)?,
            line: row.line,
        });
        Ok(())
    })?;
    if trials.is_empty() {
        bail!("it lists no trial"; "add a row for each trial that was played");
    }
    trials.sort_by(|a, b| a.onset_s.total_cmp(&b.onset_s));
    for pair in trials.windows(2) {
        let (apart_s, duration_s) = (
            pair[1].onset_s - pair[0].onset_s,
            protocol.stimuli[pair[0].stimulus].duration_s,
        );
        if apart_s < duration_s - OVERLAP_ALLOWED_S {
            bail!("line {}: this trial starts {apart_s:.3} s after the one on line {}, which lasts {duration_s} s", pair[1].line, pair[0].line;
                "remove a repeated row, give onsets in seconds, or correct duration_s in the protocol");
        }
    }
    Ok(trials)
}

pub fn parse_spikes(text: &str) -> Result<ImportedSpikes> {
    let table = Table::find(text, &["time_s"])?;
    let (time, unit) = (
        table.column("time_s").unwrap_or_default(),
        table.column("unit"),
    );
    let others = table
        .columns()
        .iter()
        .map(String::as_str)
        .filter(|name| !name.is_empty() && *name != "time_s");
    if let Some(other) = input::nearest("unit", others).filter(|_| unit.is_none()) {
        if ["unit", "cluster", "neuron", "cell", "channel"]
            .iter()
            .any(|word| other.starts_with(word))
        {
            bail!("it has a column `{other}` but none named `unit`, so all spikes would become one unit";
                "rename that column to `unit`, or remove it");
        }
        say!(
            "note: the spikes have no `unit` column, so they are all unit 1; `{other}` is not read"
        );
    }
    let mut ids: HashMap<String, usize> = HashMap::new();
    let mut imported = ImportedSpikes {
        names: Vec::new(),
        spikes: Vec::new(),
    };
    table.for_each_row(|row| {
        let time_s = checked_time(row.number(time)?)?;
        let name = unit.map_or(Ok("1"), |column| row.text(column).map(without_zero_decimals))?;
        if !ids.contains_key(name) {
            within("the length of the unit's name", name.len(), 1..=limits::NAME_BYTES)?;
            within("the number of units", ids.len() + 1, 1..=limits::UNITS)?;
            if ["nan", "inf", "-inf", "na", "#n/a"].contains(&name.to_lowercase().as_str()) {
                bail!("unit = `{name}` is a missing value"; "name the spike's unit, or remove the row");
            }
            ids.insert(name.to_owned(), ids.len());
            imported.names.push(name.to_owned());
        }
        imported.spikes.push((time_s, ids[name]));
        Ok(())
    })?;
    imported.spikes.sort_by(|a, b| a.0.total_cmp(&b.0));
    Ok(imported)
}

fn checked_time(time_s: f64) -> Result<f64> {
    if time_s.abs() > 1e10 {
        bail!("{time_s} is too large for a time in seconds"; "convert milliseconds or samples to seconds");
    }
    Ok(time_s)
}

/// Numerical tools write unit 1 as `1.0`, `1,00` or `1.000e+00`.
fn without_zero_decimals(name: &str) -> &str {
    match name.split_once(['.', ',']) {
        Some((whole, _))
            if whole
                .parse::<i64>()
                .is_ok_and(|number| text::number(name) == Some(number as f64)) =>
        {
            whole
        }
        _ => name,
    }
}

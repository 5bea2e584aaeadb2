//! The tables of trials and of spikes.

use super::{ImportedSpike, ImportedSpikes, ImportedTrial};
use crate::base::error::{Result, bail, within};
use crate::base::limits;
use crate::base::units::SessionSeconds;
use crate::config::protocol::Protocol;
use crate::input::table::Table;
use crate::input::{nearest, text};
use std::collections::HashMap;

/// Onsets are often rounded to the millisecond.
const OVERLAP_ALLOWED_S: f64 = 0.001_5;
const LARGEST_TIME_S: f64 = 1e10;
const WORDS_FOR_UNIT: [&str; 5] = ["unit", "cluster", "neuron", "cell", "channel"];
const MISSING_VALUES: [&str; 5] = ["nan", "inf", "-inf", "na", "#n/a"];

/// Sorted by onset; at least one.
pub fn parse_trials(text: &str, protocol: &Protocol) -> Result<Vec<ImportedTrial>> {
    let table = Table::find(text, &["stimulus", "onset_s"])?;
    let stimulus_column = table.column("stimulus").unwrap_or_default();
    let onset_column = table.column("onset_s").unwrap_or_default();
    let mut trials = Vec::new();
    table.for_each_row(|row| {
        trials.push(ImportedTrial {
            stimulus: protocol.stimulus_named(row.text(stimulus_column)?)?,
            onset: checked_time(row.number(onset_column)?)?,
            line: row.line,
        });
        Ok(())
    })?;
    if trials.is_empty() {
        bail!("it lists no trial"; "add a row for each trial that was played");
    }
    trials.sort_by(|a, b| a.onset.0.total_cmp(&b.onset.0));
    for pair in trials.windows(2) {
        check_no_overlap(&pair[0], &pair[1], protocol)?;
    }
    Ok(trials)
}

fn check_no_overlap(
    earlier: &ImportedTrial,
    later: &ImportedTrial,
    protocol: &Protocol,
) -> Result<()> {
    let apart_s = later.onset - earlier.onset;
    let duration_s = protocol.stimuli[earlier.stimulus].duration_s;
    if apart_s < duration_s - OVERLAP_ALLOWED_S {
        bail!("line {}: this trial starts {apart_s:.3} s after the one on line {}, which lasts \
            {duration_s} s", later.line, earlier.line;
            "remove a repeated row, give onsets in seconds, or correct duration_s in the protocol");
    }
    Ok(())
}

pub fn parse_spikes(text: &str) -> Result<ImportedSpikes> {
    let table = Table::find(text, &["time_s"])?;
    let time_column = table.column("time_s").unwrap_or_default();
    let unit_column = table.column("unit");
    if unit_column.is_none() {
        check_no_misnamed_units(&table)?;
    }
    let mut ids: HashMap<String, usize> = HashMap::new();
    let mut imported = ImportedSpikes::default();
    table.for_each_row(|row| {
        let time = checked_time(row.number(time_column)?)?;
        let name = match unit_column {
            Some(column) => without_zero_decimals(row.text(column)?),
            None => "1",
        };
        if !ids.contains_key(name) {
            check_new_unit(name, ids.len())?;
            ids.insert(name.to_owned(), ids.len());
            imported.names.push(name.to_owned());
        }
        let unit = ids[name];
        imported.spikes.push(ImportedSpike { time, unit });
        Ok(())
    })?;
    imported
        .spikes
        .sort_by(|a, b| a.time.0.total_cmp(&b.time.0));
    Ok(imported)
}

/// For a table without a `unit` column.
fn check_no_misnamed_units(table: &Table) -> Result<()> {
    let names = table.columns().iter().map(String::as_str);
    let others = names.filter(|name| !name.is_empty() && *name != "time_s");
    let Some(other) = nearest("unit", others) else {
        return Ok(());
    };
    if WORDS_FOR_UNIT.iter().any(|word| other.starts_with(word)) {
        bail!("it has a column `{other}` but none named `unit`, so all spikes would become one \
            unit";
            "rename that column to `unit`, or remove it");
    }
    say!("note: the spikes have no `unit` column, so they are all unit 1; `{other}` is not read");
    Ok(())
}

fn check_new_unit(name: &str, earlier_units: usize) -> Result<()> {
    within(
        "the length of the unit's name",
        name.len(),
        1..=limits::NAME_BYTES,
    )?;
    within("the number of units", earlier_units + 1, 1..=limits::UNITS)?;
    if MISSING_VALUES.contains(&name.to_lowercase().as_str()) {
        bail!("unit = `{name}` is a missing value"; "name the spike's unit, or remove the row");
    }
    Ok(())
}

fn checked_time(time_s: f64) -> Result<SessionSeconds> {
    if time_s.abs() > LARGEST_TIME_S {
        bail!("{time_s} is too large for a time in seconds";
            "convert milliseconds or samples to seconds");
    }
    Ok(SessionSeconds(time_s))
}

/// Numerical tools write unit 1 as `1.0`, `1,00` or `1.000e+00`.
fn without_zero_decimals(name: &str) -> &str {
    if let Some((whole, _)) = name.split_once(['.', ','])
        && let Ok(number) = whole.parse::<i64>()
        && text::number(name) == Some(number as f64)
    {
        return whole;
    }
    name
}

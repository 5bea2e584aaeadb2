//! The tables of trials and of spikes.

use super::time_column::{ONSET, SPIKE_TIME, TimeColumn};
use super::{ImportedSpike, ImportedSpikes, ImportedTrial};
use crate::base::error::{Result, bail, within};
use crate::base::limits;
use crate::base::units::SessionSeconds;
use crate::config::protocol::Protocol;
use crate::input::table::{Row, Table};
use crate::input::{nearest, text};
use std::borrow::Cow;
use std::collections::HashMap;

/// Onsets are often rounded to the millisecond.
const OVERLAP_ALLOWED_S: f64 = 0.001_5;
const WORDS_FOR_UNIT: [&str; 4] = ["unit", "cluster", "neuron", "cell"];
const NAMES_FOR_TRIAL: [&str; 6] = [
    "trial",
    "trial_id",
    "trial_number",
    "trial_num",
    "trial_index",
    "trial_idx",
];
const MISSING_VALUES: [&str; 5] = ["nan", "inf", "-inf", "na", "#n/a"];
/// Past this, a float no longer holds every whole number.
const LARGEST_WHOLE: f64 = 9e15;

pub struct TrialTable {
    /// Sorted by onset; at least one.
    pub trials: Vec<ImportedTrial>,
    pub notes: Vec<String>,
}

/// In the order of the file, and with times as it gives them.
#[derive(Default)]
pub struct SpikeTable {
    pub imported: ImportedSpikes,
    /// The distinct entries of the `trial` column.
    pub trials: Vec<TrialLabel>,
    /// For each spike, an index into `trials`. Empty without that column.
    pub trial_of_spike: Vec<u32>,
    pub notes: Vec<String>,
}

pub struct TrialLabel {
    pub text: String,
    /// Where it first appears.
    pub line: usize,
    /// Those that the table gives for it, in a `stimulus` column.
    pub stimuli: Vec<String>,
}

pub fn parse_trials(text: &str, protocol: &Protocol) -> Result<TrialTable> {
    let (table, mut onsets) = TimeColumn::find(text, ONSET, Some("stimulus"))?;
    let stimulus_column = table.column("stimulus").unwrap_or_default();
    let label_column = trial_column(&table);
    let mut trials = Vec::new();
    let notes = table.read_rows(|row| {
        trials.push(ImportedTrial {
            stimulus: stimulus_named(protocol, row.text(stimulus_column)?)?,
            onset: SessionSeconds(onsets.seconds(row)?),
            label: label_column.map(|column| label_in(row, column).into_owned()),
            line: row.line,
        });
        Ok(())
    })?;
    onsets.check_decimal_mark()?;
    if trials.is_empty() {
        bail!("it lists no trial"; "add a row for each trial that was played");
    }
    trials.sort_by(|a, b| a.onset.total_cmp(&b.onset));
    for pair in trials.windows(2) {
        check_no_overlap(&pair[0], &pair[1], protocol)?;
    }
    Ok(TrialTable { trials, notes })
}

pub fn stimulus_named(protocol: &Protocol, name: &str) -> Result<usize> {
    protocol.stimulus_named(name).or_else(|unknown| {
        let as_number = protocol.stimulus_named(&without_zero_decimals(name));
        as_number.map_err(|_| unknown)
    })
}

fn trial_column(table: &Table) -> Option<usize> {
    NAMES_FOR_TRIAL.iter().find_map(|name| table.column(name))
}

/// Empty for a spike between trials.
fn label_in<'a>(row: &'a Row, column: usize) -> Cow<'a, str> {
    without_zero_decimals(row.text(column).unwrap_or(""))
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
            "remove a repeated row, correct duration_s in the protocol, or give the onsets on one \
            clock, in seconds (not minutes), and with digits enough that they are not too coarse");
    }
    Ok(())
}

pub fn parse_spikes(text: &str) -> Result<SpikeTable> {
    let (table, mut times) = TimeColumn::find(text, SPIKE_TIME, None)?;
    let unit_column = table.column("unit");
    let label_column = trial_column(&table);
    let stimulus_column = table.column("stimulus");
    let mut units = Units::default();
    let mut label_ids = HashMap::new();
    let mut read = SpikeTable::default();
    if unit_column.is_none() {
        read.notes.extend(note_on_one_unit(&table, &times.name)?);
    }
    let notes = table.read_rows(|row| {
        let time = SessionSeconds(times.seconds(row)?);
        let unit = units.id(unit_column.map_or(Ok("1"), |column| row.text(column))?)?;
        read.imported.spikes.push(ImportedSpike { time, unit });
        if let Some(column) = label_column {
            let stimulus = stimulus_column.and_then(|column| row.text(column).ok());
            read.label_last_spike(&mut label_ids, &label_in(row, column), stimulus, row.line);
        }
        Ok(())
    })?;
    times.check_decimal_mark()?;
    read.notes.extend(notes);
    read.imported.names = units.names;
    Ok(read)
}

impl SpikeTable {
    fn label_last_spike(
        &mut self,
        ids: &mut HashMap<String, usize>,
        text: &str,
        stimulus: Option<&str>,
        line: usize,
    ) {
        if !ids.contains_key(text) {
            ids.insert(text.to_owned(), self.trials.len());
            self.trials.push(TrialLabel {
                text: text.to_owned(),
                line,
                stimuli: Vec::new(),
            });
        }
        let id = ids[text];
        self.trial_of_spike.push(id as u32);
        // A second stimulus is enough to show that the label is not one trial's.
        let stimuli = &mut self.trials[id].stimuli;
        if let Some(name) = stimulus
            && stimuli.len() < 2
            && stimuli.first().is_none_or(|first| first != name)
        {
            stimuli.push(name.to_owned());
        }
    }
}

/// For a table without a `unit` column.
fn note_on_one_unit(table: &Table, time_name: &str) -> Result<Option<String>> {
    let names = table.columns().iter().map(String::as_str);
    let is_read = |name: &str| name == time_name || NAMES_FOR_TRIAL.contains(&name);
    let others = names.filter(|name| !name.is_empty() && !is_read(name));
    let names_units = |name: &&str| WORDS_FOR_UNIT.iter().any(|word| name.starts_with(word));
    let Some(other) = others.clone().find(names_units).or(nearest("unit", others)) else {
        return Ok(None);
    };
    if names_units(&other) || other.starts_with("channel") {
        bail!("it has a column `{other}` but none named `unit`, so all spikes would become one \
            unit";
            "rename that column to `unit`, or remove it");
    }
    Ok(Some(format!(
        "the spikes have no `unit` column, so they are all unit 1; `{other}` is not read"
    )))
}

#[derive(Default)]
struct Units {
    names: Vec<String>,
    /// By every spelling that was met.
    ids: HashMap<String, usize>,
}

impl Units {
    fn id(&mut self, spelling: &str) -> Result<usize> {
        if let Some(&id) = self.ids.get(spelling) {
            return Ok(id);
        }
        let name = without_zero_decimals(spelling);
        let id = match self.names.iter().position(|known| *known == name) {
            Some(id) => {
                self.check_same_unit(spelling, id)?;
                id
            }
            None => {
                check_new_unit(&name, self.names.len())?;
                self.names.push(name.into_owned());
                self.names.len() - 1
            }
        };
        self.ids.insert(spelling.to_owned(), id);
        Ok(id)
    }

    /// `1` and `1.0` are one unit, but `1` and `1,000` may be two.
    fn check_same_unit(&self, spelling: &str, id: usize) -> Result<()> {
        for (other, _) in self.ids.iter().filter(|&(_, &other)| other == id) {
            if text::may_be_grouped(spelling) || text::may_be_grouped(other) {
                bail!("the units `{other}` and `{spelling}` may be one, or two";
                    "write units without decimals or thousands separators");
            }
        }
        Ok(())
    }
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

/// Numerical tools write 12 as `12.0`, `12,00` or `1.200e+01`, and R writes 100000 as `1e+05`.
fn without_zero_decimals(name: &str) -> Cow<'_, str> {
    let is_float = name.contains(['.', ',']) || name.contains("e+") || name.contains("E+");
    match text::number(name) {
        Some(number) if is_float && number.fract() == 0.0 && number.abs() < LARGEST_WHOLE => {
            Cow::Owned((number as i64).to_string())
        }
        _ => Cow::Borrowed(name),
    }
}

//! The table of spikes: a row for each spike, or a column for each unit.

use super::cells::{NAMES_FOR_TRIAL, label_in, trial_column};
use super::time_column::{GIVE_THE_UNIT, SPIKE_TIME, TimeColumn};
use super::unit_columns::{UnitColumns, check_unit, rank};
use super::{ImportedSpike, ImportedSpikes, Options};
use crate::base::error::{Error, Locate, Result, bail};
use crate::base::units::SessionSeconds;
use crate::input::table::Table;
use crate::input::text;
use std::collections::{HashMap, HashSet};

/// In the order of the file, and with times as it gives them.
#[derive(Default)]
pub struct SpikeTable {
    pub imported: ImportedSpikes,
    /// The distinct entries of the `trial` column.
    pub trials: Vec<TrialLabel>,
    /// For each spike, an index into `trials`. Empty without that column.
    pub trial_of_spike: Vec<u32>,
    /// Each column that is not read and divides a unit, with its label for each spike.
    pub unread_labels: Vec<(String, Vec<u8>)>,
    pub notes: Vec<String>,
}

pub struct TrialLabel {
    pub text: String,
    /// Where it first appears.
    pub line: usize,
    /// Those that the table gives for it, in a `stimulus` column.
    pub stimuli: Vec<String>,
}

pub fn parse_spikes(text: &str, options: &Options) -> Result<SpikeTable> {
    if let Some(found) = TimeColumn::find(text, SPIKE_TIME, None, options) {
        let (table, times) = found?;
        return by_rows(&table, times, options);
    }
    if let Some(table) = Table::without_header(text, "time") {
        let Some(per_second) = options.per_second() else {
            bail!("it has no header, so its numbers have no unit of time";
                "start it with the row `time_s`, or {GIVE_THE_UNIT}");
        };
        return by_rows(&table, TimeColumn::new(&table, 0, per_second), options);
    }
    let read =
        Table::find_where(text, has_a_column_for_each_unit).map(|it| by_columns(&it, options));
    let read = read.transpose()?.filter(holds_spike_trains);
    read.ok_or_else(|| TimeColumn::not_found(text, SPIKE_TIME, None))
}

fn by_rows(table: &Table, mut times: TimeColumn, options: &Options) -> Result<SpikeTable> {
    let mut units = UnitColumns::of(table, times.index, options)?;
    let label_column = trial_column(table);
    let stimulus_column = table.column("stimulus");
    let mut label_ids = HashMap::new();
    let mut padding = Padding::default();
    let mut read = SpikeTable::default();
    read.notes = table.read_rows(|row| {
        let time_s = times.seconds(row);
        // A comment that passed for padding would not be mentioned.
        let is_padding = row.is_missing(times.index) && row.width() == table.columns().len();
        if !is_padding {
            time_s.clone()?;
        }
        let unit = units.combination(row)?;
        let label = label_column.map(|column| {
            let stimulus = stimulus_column.and_then(|column| row.text(column).ok());
            read.label(&mut label_ids, &label_in(row, column), stimulus, row.line)
        });
        if let Some(time_s) = padding.take((unit, label), time_s, row.line) {
            units.count_spike(row, unit);
            read.imported.spikes.push(ImportedSpike {
                time: SessionSeconds(time_s),
                unit,
            });
            read.trial_of_spike.extend(label);
        }
        Ok(())
    })?;
    times.check_decimal_mark()?;
    read.notes.extend(padding.check()?);
    read.notes.extend(units.name(&mut read.imported)?);
    read.unread_labels = units.unread_labels(&read.imported);
    Ok(read)
}

impl SpikeTable {
    fn label(
        &mut self,
        ids: &mut HashMap<String, usize>,
        text: &str,
        stimulus: Option<&str>,
        line: usize,
    ) -> u32 {
        if !ids.contains_key(text) {
            ids.insert(text.to_owned(), self.trials.len());
            self.trials.push(TrialLabel {
                text: text.to_owned(),
                line,
                stimuli: Vec::new(),
            });
        }
        let id = ids[text];
        // A second stimulus is enough to show that the label is not one trial's.
        let stimuli = &mut self.trials[id].stimuli;
        if let Some(name) = stimulus
            && stimuli.len() < 2
            && stimuli.first().is_none_or(|first| first != name)
        {
            stimuli.push(name.to_owned());
        }
        id as u32
    }
}

/// A matrix that was saved row by row has no time after the last spike of each unit, or of each of
/// its trials, up to the length of the longest. Any other missing time is a lost spike.
#[derive(Default)]
struct Padding {
    trains: HashMap<(usize, Option<u32>), Train>,
    rows: usize,
}

#[derive(Default)]
struct Train {
    rows: usize,
    /// The first row without a time: its line, and its refusal.
    gap: Option<(usize, Error)>,
    has_spike_after_gap: bool,
}

impl Padding {
    fn take(&mut self, key: (usize, Option<u32>), time_s: Result<f64>, line: usize) -> Option<f64> {
        let train = self.trains.entry(key).or_default();
        train.rows += 1;
        match time_s {
            Ok(_) => train.has_spike_after_gap |= train.gap.is_some(),
            Err(ref error) => {
                self.rows += 1;
                train.gap.get_or_insert_with(|| (line, error.clone()));
            }
        }
        time_s.ok()
    }

    fn check(self) -> Result<Option<String>> {
        let whole = self.trains.values().filter(|train| train.gap.is_none());
        let lengths: HashSet<usize> = whole.map(|train| train.rows).collect();
        // A unit or a trial without spikes may get one row, as pandas gives it.
        let is_padded = |train: &Train| {
            !train.has_spike_after_gap
                && (lengths.contains(&train.rows) || train.rows == 1)
                && !lengths.is_empty()
        };
        let lost = self
            .trains
            .into_values()
            .filter(|train| !is_padded(train))
            .filter_map(|train| train.gap);
        if let Some((line, error)) = lost.min_by_key(|(line, _)| *line) {
            return Err(error.at(format!("line {line}")));
        }
        Ok((self.rows > 0)
            .then(|| format!("passed over as padding: {} rows without a time", self.rows)))
    }
}

fn has_a_column_for_each_unit(table: &Table) -> bool {
    let is_name = |name: &String| {
        let is_reserved =
            rank(name).is_some() || name == "stimulus" || NAMES_FOR_TRIAL.contains(&name.as_str());
        !is_reserved
    };
    let is_header =
        |header: &String| text::number(header).is_none() && !header.contains([',', ';', '\t', '|']);
    // Alone, a title or a damaged first time would pass for a unit's name.
    let is_lone_text = matches!(table.headers(), [only] if !is_identifier(only));
    let first_row = table.first_row();
    let mut filled = first_row
        .iter()
        .filter(|cell| !cell.trim().is_empty())
        .peekable();
    !is_lone_text
        && table.columns().iter().any(|name| !name.is_empty())
        && table.columns().iter().all(is_name)
        && table.headers().iter().all(is_header)
        && filled.peek().is_some()
        && filled.all(|cell| text::number(cell).is_some() || cell.trim() == "NA")
}

/// Such as `sig001a` or `Unit 3`.
fn is_identifier(header: &str) -> bool {
    let stem = header
        .trim()
        .trim_matches('"')
        .trim_end_matches(|c: char| c.is_ascii_digit());
    let is_plain = |c: char| c.is_alphanumeric() || "_-".contains(c);
    stem.starts_with(char::is_alphabetic) && stem.trim_end().chars().all(is_plain)
}

fn by_columns(table: &Table, options: &Options) -> Result<SpikeTable> {
    let mut read = SpikeTable::default();
    let mut columns = Vec::new();
    for (index, header) in table.headers().iter().enumerate() {
        let name = header.trim().trim_matches('"');
        if name.is_empty() {
            continue;
        }
        check_unit(name, columns.len() + 1).at(format!("column {}", index + 1))?;
        if read.imported.names.iter().any(|known| known == name) {
            bail!("two columns are named `{name}`, so their units would be merged"; "rename one");
        }
        read.imported.names.push(name.to_owned());
        columns.push(TimeColumn::new(
            table,
            index,
            options.per_second().unwrap_or(1.0),
        ));
    }
    let mut trains = vec![Vec::new(); columns.len()];
    read.notes = table.read_rows(|row| {
        if table.is_separated_by_spaces() && row.width() < table.columns().len() {
            bail!("the row is short, and spaces do not show which of its cells are empty";
                "separate the columns by tabs or commas, or fill the empty cells with NaN");
        }
        let mut times_s = Vec::new();
        for column in &mut columns {
            times_s.push(
                (!row.is_missing(column.index))
                    .then(|| column.seconds(row))
                    .transpose()?,
            );
        }
        for (train, time_s) in trains.iter_mut().zip(times_s) {
            train.push(time_s);
        }
        Ok(())
    })?;
    columns
        .iter()
        .try_for_each(TimeColumn::check_decimal_mark)?;
    let mut zeros = 0;
    for (unit, cells) in trains.into_iter().enumerate() {
        let filled = cells
            .iter()
            .rposition(Option::is_some)
            .map_or(0, |last| last + 1);
        let mut train = Vec::from_iter(cells.into_iter().flatten());
        if filled > train.len() {
            read.notes.push(format!(
                "`{}` has {} cells without a time above its last one; check that no spike is missing",
                read.imported.names[unit],
                filled - train.len()
            ));
        }
        // MATLAB fills the rest of a matrix's column with zeros.
        while train.len() > 1 && train.pop_if(|time_s| *time_s == 0.0).is_some() {
            zeros += 1;
        }
        let spikes = train.into_iter().map(|time_s| ImportedSpike {
            time: SessionSeconds(time_s),
            unit,
        });
        read.imported.spikes.extend(spikes);
    }
    read.notes
        .extend((zeros > 0).then(|| format!("passed over as padding: {zeros} zeros")));
    let unit = if options.per_second().is_some() {
        ""
    } else {
        ", in seconds; if they are not, give --time-unit or --sample-rate-hz"
    };
    read.notes.push(format!(
        "each of its {} columns is read as the spike times of one unit{unit}",
        columns.len()
    ));
    Ok(read)
}

/// Other numbers do not rise from row to row, or they count the rows.
fn holds_spike_trains(read: &SpikeTable) -> bool {
    read.imported
        .spikes
        .chunk_by(|a, b| a.unit == b.unit)
        .all(|train| {
            let steps_s = || train.windows(2).map(|pair| pair[1].time - pair[0].time);
            let counts_rows = train.len() > 2
                && steps_s().all(|step_s| step_s == 1.0)
                && train[0].time.0.fract() == 0.0;
            let ties = steps_s().filter(|&step_s| step_s == 0.0).count();
            steps_s().all(|step_s| step_s >= 0.0) && 2 * ties < train.len() && !counts_rows
        })
}

//! Which unit each spike belongs to. Many recorders number their units within each channel, so it
//! may take several columns to tell.

use super::cells::{NAMES_FOR_TRIAL, label_in, without_zero_decimals};
use super::{ImportedSpikes, Options};
use crate::base::error::{Result, bail, within};
use crate::base::limits;
use crate::input::table::{Row, Table, column_name};
use crate::input::text;
use std::collections::{HashMap, HashSet};

/// From the widest to the narrowest, which is their order in a unit's name.
const PLACES: [&str; 9] = [
    "probe",
    "shank",
    "tetrode",
    "electrode",
    "elec",
    "site",
    "channel",
    "chan",
    "ch",
];
const UNITS: [&str; 7] = [
    "unit",
    "cluster",
    "neuron",
    "cell",
    "sort_code",
    "sortcode",
    "sorted",
];
const ENDINGS: [&str; 11] = [
    "", "s", "id", "_id", "_ids", "_index", "_idx", "_number", "_num", "_no", "_name",
];
/// No recorder sorts more units on one channel. More names than this are those of a whole probe,
/// where a unit's spikes may well peak on several channels.
const MOST_UNITS_ON_A_CHANNEL: usize = 32;
/// A column with more values than this is a measurement, and no label.
const MOST_LABELS: usize = 64;
const MISSING_VALUES: [&str; 5] = ["nan", "inf", "-inf", "na", "#n/a"];
const SUMMARIES: [&str; 9] = [
    "total",
    "totals",
    "grand total",
    "sum",
    "mean",
    "average",
    "median",
    "count",
    "all",
];

pub struct UnitColumns {
    /// Those that name a place or a unit, in the order of a name. One of them is the main one.
    columns: Vec<Column>,
    main: usize,
    are_stated: bool,
    others: Vec<OtherColumn>,
    /// Each distinct row of their labels, with the line of its last spike and its count of them.
    combinations: Vec<Combination>,
    ids: HashMap<Vec<usize>, usize>,
    labels_of_row: Vec<usize>,
}

struct Combination {
    labels: Vec<usize>,
    last_line: usize,
    spikes: usize,
}

struct Column {
    index: usize,
    name: String,
    labels: Labels,
}

/// A column that is not read, for as long as it could hold labels.
struct OtherColumn {
    index: usize,
    name: String,
    ids: HashMap<String, u8>,
    of_spike: Vec<u8>,
}

/// The place of a column's name among the words for places, and then those for units.
pub fn rank(name: &str) -> Option<usize> {
    let name = name.strip_prefix("spike_").unwrap_or(name);
    let fits = |word: &&str| {
        name.strip_prefix(word)
            .is_some_and(|it| ENDINGS.contains(&it))
    };
    PLACES.iter().chain(&UNITS).position(fits)
}

impl UnitColumns {
    pub fn of(table: &Table, time_column: usize, options: &Options) -> Result<Self> {
        let names = table.columns();
        let mut indices = Vec::new();
        for stated in &options.unit_columns {
            let Some(index) = table.column(&column_name(stated)) else {
                bail!("it has no column `{stated}`, which --unit-columns names";
                    "choose among {}", names.join(", "));
            };
            indices.push(index);
        }
        let are_stated = !indices.is_empty();
        if !are_stated {
            indices.extend((0..names.len()).filter(|&index| rank(&names[index]).is_some()));
            indices.sort_by_key(|&index| rank(&names[index]));
        }
        let is_other = |&index: &usize| {
            let name = names[index].as_str();
            let is_read =
                index == time_column || name == "stimulus" || NAMES_FOR_TRIAL.contains(&name);
            !are_stated && !is_read && !name.is_empty() && !indices.contains(&index)
        };
        let others = (0..names.len()).filter(is_other).map(|index| OtherColumn {
            index,
            name: names[index].clone(),
            ids: HashMap::new(),
            of_spike: Vec::new(),
        });
        let others: Vec<OtherColumn> = others.collect();
        let named_as =
            |test: fn(&str) -> bool| indices.iter().position(|&index| test(&names[index]));
        let main =
            named_as(|name| name == "unit").or(named_as(|name| rank(name) >= Some(PLACES.len())));
        if main.is_none() {
            check_no_likely_unit_column(&others)?;
        }
        let column = |&index: &usize| Column {
            index,
            name: names[index].clone(),
            labels: Labels::default(),
        };
        Ok(Self {
            main: main.unwrap_or(indices.len().saturating_sub(1)),
            columns: indices.iter().map(column).collect(),
            are_stated,
            others,
            combinations: Vec::new(),
            ids: HashMap::new(),
            labels_of_row: Vec::new(),
        })
    }

    /// The same for the rows of one unit, and perhaps for fewer. [`Self::name`] makes units of them.
    pub fn combination(&mut self, row: &Row) -> Result<usize> {
        self.labels_of_row.clear();
        for (position, column) in self.columns.iter_mut().enumerate() {
            self.labels_of_row.push(match position == self.main {
                true => column.labels.id_of_unit(row.text(column.index)?)?,
                false => column.labels.id(&label_in(row, column.index)),
            });
        }
        if let Some(&id) = self.ids.get(&self.labels_of_row) {
            return Ok(id);
        }
        self.ids
            .insert(self.labels_of_row.clone(), self.combinations.len());
        self.combinations.push(Combination {
            labels: self.labels_of_row.clone(),
            last_line: 0,
            spikes: 0,
        });
        Ok(self.combinations.len() - 1)
    }

    pub fn count_spike(&mut self, row: &Row, combination: usize) {
        self.combinations[combination].spikes += 1;
        self.combinations[combination].last_line = row.line;
        self.others.retain_mut(|other| other.take(row));
    }

    /// Turns the spikes' combinations into units, and returns what the user should know.
    pub fn name(&self, imported: &mut ImportedSpikes) -> Result<Vec<String>> {
        self.check_no_summary_row()?;
        let (used, notes) = self.telling_columns();
        let mut names = Labels::default();
        let mut units = Vec::new();
        for combination in &self.combinations {
            let label =
                |&at: &usize| self.columns[at].labels.names[combination.labels[at]].as_str();
            let name = if used.is_empty() {
                "1".to_owned()
            } else {
                Vec::from_iter(used.iter().map(label)).join("/")
            };
            units.push(if combination.spikes > 0 {
                names.id(&name)
            } else {
                0
            });
            check_unit(&name, names.names.len())?;
        }
        for spike in &mut imported.spikes {
            spike.unit = units[spike.unit];
        }
        imported.names = names.names;
        Ok(notes)
    }

    /// The main column, and each other one that divides what those before it leave together.
    fn telling_columns(&self) -> (Vec<usize>, Vec<String>) {
        if self.are_stated || self.columns.is_empty() {
            return ((0..self.columns.len()).collect(), Vec::new());
        }
        let units_by = |used: &[usize]| {
            let key = |it: &Combination| Vec::from_iter(used.iter().map(|&at| it.labels[at]));
            self.combinations
                .iter()
                .map(key)
                .collect::<HashSet<_>>()
                .len()
        };
        let main = &self.columns[self.main];
        if self.combinations.len() == 1 && rank(&main.name) < Some(PLACES.len()) {
            return (Vec::new(), Vec::new());
        }
        let mut used = vec![self.main];
        let mut notes = Vec::new();
        for (at, column) in self.columns.iter().enumerate().rev() {
            if units_by(&[&used[..], &[at]].concat()) == units_by(&used) {
                continue;
            }
            let is_of_probe = main.labels.names.len() > MOST_UNITS_ON_A_CHANNEL;
            let is_channel = rank(&column.name).is_some_and(|it| (2..PLACES.len()).contains(&it));
            if is_of_probe && is_channel {
                notes.push(format!(
                    "`{0}` differs among the spikes of one `{1}`, and is not read; if it tells \
                     units apart, give --unit-columns {0},{1}",
                    column.name, main.name
                ));
            } else {
                used.push(at);
            }
        }
        used.sort_unstable();
        let names = Vec::from_iter(used.iter().map(|&at| self.columns[at].name.as_str()));
        if used.len() > 1 {
            notes.push(format!(
                "`{}` does not tell all units apart, so each is named by {}; if it does, give \
                 --unit-columns {0}",
                main.name,
                names.join("/")
            ));
        } else if main.name != "unit" {
            notes.push(format!("the units are those of `{}`", main.name));
        }
        (used, notes)
    }

    /// A spreadsheet's last row, which would pass for a unit with one spike.
    fn check_no_summary_row(&self) -> Result<()> {
        let Some(main) = self.columns.get(self.main) else {
            return Ok(());
        };
        let names = &main.labels.names;
        let words = names
            .iter()
            .filter(|name| text::number(name).is_none())
            .count();
        let last_line = self.combinations.iter().map(|it| it.last_line).max();
        for combination in self
            .combinations
            .iter()
            .filter(|it| it.spikes == 1 && names.len() > 1)
        {
            let name = &names[combination.labels[self.main]];
            let lower = name.to_lowercase();
            let is_odd_one_out = words == 1
                && text::number(name).is_none()
                && Some(combination.last_line) == last_line;
            if is_odd_one_out
                || SUMMARIES.contains(&lower.trim_end_matches(':'))
                || lower.ends_with(" total")
            {
                bail!("line {}: `{name}` looks like a row of totals, and not like a spike", combination.last_line;
                    "remove the row; if it is a unit, name it as the others are");
            }
        }
        Ok(())
    }

    /// Of the columns that are not read, each that gives a unit's spikes several labels: its name,
    /// and its label for each spike.
    pub fn unread_labels(self, imported: &ImportedSpikes) -> Vec<(String, Vec<u8>)> {
        let divides = |other: &OtherColumn| {
            let pairs = imported
                .spikes
                .iter()
                .map(|spike| spike.unit)
                .zip(&other.of_spike);
            let groups = pairs.collect::<HashSet<_>>().len();
            groups > imported.names.len() && 2 * other.ids.len() <= other.of_spike.len()
        };
        self.others
            .into_iter()
            .filter(divides)
            .map(|it| (it.name, it.of_spike))
            .collect()
    }
}

fn check_no_likely_unit_column(others: &[OtherColumn]) -> Result<()> {
    let mut names = others.iter().map(|other| other.name.as_str());
    let is_misspelt = |name: &str| strsim::damerau_levenshtein(name, "unit") <= 1;
    if let Some(name) =
        names.find(|name| is_misspelt(name) || UNITS.iter().any(|it| name.starts_with(it)))
    {
        bail!("it has a column `{name}` but none named `unit`, so its units might be merged";
            "give --unit-columns {name}, or remove that column");
    }
    Ok(())
}

impl OtherColumn {
    /// Returns whether it could still hold labels.
    fn take(&mut self, row: &Row) -> bool {
        let label = label_in(row, self.index);
        let id = self.ids.get(&*label).copied().unwrap_or_else(|| {
            let id = self.ids.len() as u8;
            self.ids.insert(label.into_owned(), id);
            id
        });
        self.of_spike.push(id);
        self.ids.len() <= MOST_LABELS
    }
}

#[derive(Default)]
struct Labels {
    names: Vec<String>,
    /// By every spelling that was met.
    ids: HashMap<String, usize>,
}

impl Labels {
    fn id(&mut self, name: &str) -> usize {
        self.ids.get(name).copied().unwrap_or_else(|| {
            self.ids.insert(name.to_owned(), self.names.len());
            self.names.push(name.to_owned());
            self.names.len() - 1
        })
    }

    fn id_of_unit(&mut self, spelling: &str) -> Result<usize> {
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
                check_unit(&name, self.names.len() + 1)?;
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

/// `units` counts this one too.
pub fn check_unit(name: &str, units: usize) -> Result<()> {
    within(
        "the length of the unit's name",
        name.len(),
        1..=limits::NAME_BYTES,
    )?;
    within("the number of units", units, 0..=limits::UNITS)?;
    if MISSING_VALUES.contains(&name.to_lowercase().as_str()) {
        bail!("unit = `{name}` is a missing value"; "name the spike's unit, or remove the row");
    }
    Ok(())
}

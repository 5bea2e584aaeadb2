//! A column of times, in the unit that its name states, or else the user.

use super::Options;
use crate::base::error::{Error, Result, bail};
use crate::input::table::{Row, Table, column_name, no_header};
use crate::input::text;

const LARGEST_TIME_S: f64 = 1e10;

/// What a column may be called before its unit. The first is the manual's name.
pub type Stems = &'static [&'static str];
pub const ONSET: Stems = &["onset", "onsets", "onset_time", "start_time", "start"];
pub const STOP: Stems = &[
    "stop",
    "stop_time",
    "end",
    "end_time",
    "offset",
    "offset_time",
];
pub const DURATION: Stems = &["duration", "length", "trial_duration", "trial_length"];
pub const SPIKE_TIME: Stems = &[
    "time",
    "times",
    "spike_time",
    "spike_times",
    "timestamp",
    "timestamps",
];
/// NWB defines these as seconds.
const NWB_COLUMNS: [&str; 2] = ["start_time", "stop_time"];
pub const GIVE_THE_UNIT: &str = "give --time-unit s or ms, or for samples --sample-rate-hz";
/// They name a column of spikes by themselves, and any other after its stem.
const COUNTS: [&str; 9] = [
    "sample",
    "samples",
    "sample_index",
    "sample_number",
    "spike_sample",
    "spike_samples",
    "ticks",
    "frame",
    "frames",
];

struct Unit {
    names: &'static [&'static str],
    per_minute: f64,
}

const UNITS: [Unit; 5] = [
    Unit {
        names: &["s", "sec", "secs", "seconds"],
        per_minute: 60.0,
    },
    Unit {
        names: &["ms", "msec", "milliseconds"],
        per_minute: 60e3,
    },
    Unit {
        names: &["us", "µs", "μs", "usec", "microseconds"],
        per_minute: 60e6,
    },
    Unit {
        names: &["ns", "nanoseconds"],
        per_minute: 60e9,
    },
    Unit {
        names: &["min", "minutes"],
        per_minute: 1.0,
    },
];

/// How many of the unit with this name make a second.
pub fn per_second(unit: &str) -> Option<f64> {
    let unit = UNITS.iter().find(|it| it.names.contains(&unit))?;
    Some(unit.per_minute / 60.0)
}

/// What a column's name says of its unit.
#[derive(Clone, Copy)]
enum Stated {
    PerSecond(f64),
    Samples,
    Nothing,
}

pub struct TimeColumn {
    pub name: String,
    pub index: usize,
    per_second: f64,
    /// The first value such as `16,000`, and whether any other has shown its mark to be decimal.
    grouped: Option<String>,
    has_decimals: bool,
    has_whole_numbers: bool,
}

impl TimeColumn {
    /// The table that has such a column, and the `other` one if one is named.
    pub fn find<'a>(
        text: &'a str,
        stems: Stems,
        other: Option<&str>,
        options: &Options,
    ) -> Option<Result<(Table<'a>, Self)>> {
        let has_other = |table: &Table| other.is_none_or(|name| table.column(name).is_some());
        let has_unit =
            |table: &Table| matches!(named(table, stems), Some((_, Stated::PerSecond(_))));
        let table =
            Table::find_where(text, |table| has_other(table) && has_unit(table)).or_else(|| {
                Table::find_where(text, |table| {
                    has_other(table) && named(table, stems).is_some()
                })
            })?;
        let (index, stated) = named(&table, stems)?;
        let name = &table.columns()[index];
        let column = table
            .check_named_once(&[name, other.unwrap_or("unit"), "trial"])
            .and_then(|()| check_no_row_of_units(&table, index, stems))
            .and_then(|()| Self::in_unit(&table, index, stated, options, stems));
        Some(column.map(|column| (table, column)))
    }

    pub fn not_found(text: &str, stems: Stems, other: Option<&str>) -> Error {
        let usual = format!("{}_s", stems[0]);
        no_header(
            text,
            &Vec::from_iter(other.into_iter().chain([usual.as_str()])),
        )
    }

    /// Another column of the same table. If it states no unit, it has this one's.
    pub fn beside(&self, table: &Table, stems: Stems, options: &Options) -> Result<Option<Self>> {
        let column = |(index, stated)| match stated {
            Stated::Nothing => Ok(Self::new(table, index, self.per_second)),
            _ => Self::in_unit(table, index, stated, options, stems),
        };
        named(table, stems).map(column).transpose()
    }

    pub fn new(table: &Table, index: usize, per_second: f64) -> Self {
        Self {
            name: table.columns()[index].clone(),
            index,
            per_second,
            grouped: None,
            has_decimals: false,
            has_whole_numbers: false,
        }
    }

    fn in_unit(
        table: &Table,
        index: usize,
        stated: Stated,
        options: &Options,
        stems: Stems,
    ) -> Result<Self> {
        let name = &table.columns()[index];
        let per_second = match (stated, options.sample_rate_hz, options.per_second()) {
            (Stated::PerSecond(per_second), ..) | (Stated::Samples, Some(per_second), _) => {
                per_second
            }
            (Stated::Nothing, _, Some(per_second)) => per_second,
            (Stated::Samples, None, _) => {
                bail!("the column `{name}` counts samples, and states no unit of time";
                    "give their rate, as in --sample-rate-hz 30000")
            }
            (Stated::Nothing, _, None) => {
                bail!("the column `{name}` states no unit of time";
                    "name it `{0}_s` for seconds or `{0}_ms` for milliseconds, or {GIVE_THE_UNIT}", stems[0])
            }
        };
        Ok(Self::new(table, index, per_second))
    }

    pub fn seconds(&mut self, row: &mut Row) -> Result<f64> {
        let time_s = row.number(self.index)? / self.per_second;
        if time_s.abs() > LARGEST_TIME_S {
            bail!("{time_s} is too large for a time in seconds";
                "convert milliseconds or samples to seconds");
        }
        let field = row.text(self.index)?;
        if text::may_be_grouped(field) {
            self.grouped.get_or_insert_with(|| field.to_owned());
        } else if field.contains(['.', ',']) {
            self.has_decimals = true;
        } else {
            self.has_whole_numbers = true;
        }
        Ok(time_s)
    }

    /// Seconds usually have three decimals, but milliseconds are as often grouped in thousands.
    pub fn check_decimal_mark(&self) -> Result<()> {
        if let Some(field) = &self.grouped
            && self.per_second > 1.0
            && !self.has_decimals
            && (field.contains(',') || self.has_whole_numbers)
        {
            bail!("in {} = `{field}`, the mark may be for decimals or thousands", self.name;
                "save it without thousands separators, and with four decimals or none");
        }
        Ok(())
    }
}

/// The column that is named best, and what its name says of its unit.
fn named(table: &Table, stems: Stems) -> Option<(usize, Stated)> {
    let mut found = Vec::new();
    for (index, name) in table.columns().iter().enumerate() {
        for (rank, stem) in stems.iter().enumerate() {
            let ending = name
                .strip_prefix(stem)
                .and_then(|rest| rest.strip_prefix('_'));
            let stated = match ending {
                _ if name == stem && NWB_COLUMNS.contains(stem) => Some(Stated::PerSecond(1.0)),
                _ if name == stem => Some(Stated::Nothing),
                Some(ending) if COUNTS.contains(&ending) => Some(Stated::Samples),
                _ if stems == SPIKE_TIME && COUNTS.contains(&name.as_str()) => {
                    Some(Stated::Samples)
                }
                _ => ending.and_then(per_second).map(Stated::PerSecond),
            };
            found.extend(stated.map(|stated| (rank, index, stated)));
        }
    }
    let order = |&(rank, index, stated): &(usize, usize, Stated)| match stated {
        Stated::PerSecond(per_second) => (0, rank, usize::from(per_second != 1.0), index),
        Stated::Samples => (1, rank, 0, index),
        Stated::Nothing => (2, rank, 0, index),
    };
    found
        .into_iter()
        .min_by_key(order)
        .map(|(_, index, stated)| (index, stated))
}

fn check_no_row_of_units(table: &Table, index: usize, stems: Stems) -> Result<()> {
    let unit = table
        .first_row()
        .get(index)
        .map(|cell| column_name(cell))
        .unwrap_or_default();
    if per_second(&unit).is_some() || COUNTS.contains(&unit.as_str()) {
        bail!("under the header is a row of units, with `{unit}` for `{}`", table.columns()[index];
            "remove that row, and name the column `{}_{unit}`", stems[0]);
    }
    Ok(())
}

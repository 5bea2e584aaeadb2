//! A column of times, in the unit that its name states.

use crate::base::error::{Result, bail};
use crate::input::table::{Row, Table, no_header};
use crate::input::text;

const LARGEST_TIME_S: f64 = 1e10;

/// What a column may be called before its unit. The first is the manual's name.
pub type Stems = &'static [&'static str];
pub const ONSET: Stems = &["onset", "onsets", "onset_time", "start_time"];
pub const SPIKE_TIME: Stems = &["time", "times", "spike_time", "spike_times", "timestamp"];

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

pub struct TimeColumn {
    pub name: String,
    index: usize,
    per_second: f64,
    /// The first value such as `16,000`, and whether any other has shown its mark to be decimal.
    grouped: Option<String>,
    has_decimals: bool,
    has_whole_numbers: bool,
}

impl TimeColumn {
    /// The table that has such a column, and the `other` one if one is named.
    pub fn find<'a>(text: &'a str, stems: Stems, other: Option<&str>) -> Result<(Table<'a>, Self)> {
        let has_other = |table: &Table| other.is_none_or(|name| table.column(name).is_some());
        let suits = |table: &Table| has_other(table) && Self::of(table, stems).is_some();
        if let Some(table) = Table::find_where(text, suits)
            && let Some(column) = Self::of(&table, stems)
        {
            table.check_named_once(&[&column.name, other.unwrap_or("unit"), "trial"])?;
            return Ok((table, column));
        }
        let usual = format!("{}_s", stems[0]);
        let unitless = |table: &Table| {
            let mut names = table.columns().iter();
            names.find(|name| lacks_a_unit(name, stems)).cloned()
        };
        let table = Table::find_where(text, |table| has_other(table) && unitless(table).is_some());
        if let Some(name) = table.as_ref().and_then(unitless) {
            bail!("the column `{name}` states no unit of time";
                "name it `{usual}` for seconds or `{}_ms` for milliseconds; divide samples by \
                their rate", stems[0]);
        }
        let required: Vec<&str> = other.into_iter().chain([usual.as_str()]).collect();
        Err(no_header(text, &required))
    }

    fn of(table: &Table, stems: Stems) -> Option<Self> {
        for stem in stems {
            for unit in &UNITS {
                let mut names = unit.names.iter();
                if let Some(index) = names.find_map(|name| table.column(&format!("{stem}_{name}")))
                {
                    return Some(Self {
                        name: table.columns()[index].clone(),
                        index,
                        per_second: unit.per_minute / 60.0,
                        grouped: None,
                        has_decimals: false,
                        has_whole_numbers: false,
                    });
                }
            }
        }
        None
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

fn lacks_a_unit(name: &str, stems: Stems) -> bool {
    let counts = ["", "_sample", "_samples", "_ticks", "_frames"];
    let mut endings = stems.iter().filter_map(|stem| name.strip_prefix(stem));
    endings.any(|ending| counts.contains(&ending))
}

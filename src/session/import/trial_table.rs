//! The table of trials.

use super::cells::{label_in, trial_column, without_zero_decimals};
use super::time_column::{DURATION, ONSET, STOP, TimeColumn};
use super::{ImportedTrial, Options};
use crate::base::error::{Result, bail};
use crate::base::units::SessionSeconds;
use crate::config::protocol::Protocol;
use crate::input::table::Row;
use crate::input::text;

/// Onsets are often rounded to the millisecond.
const OVERLAP_ALLOWED_S: f64 = 0.001_5;
/// A length within this, and this share, of its stimulus's has only been rounded.
const SAME_LENGTH_S: f64 = 0.002;
const SAME_LENGTH_SHARE: f64 = 0.01;
const NAMES_LISTED: usize = 40;

pub struct TrialTable {
    /// Sorted by onset; at least one.
    pub trials: Vec<ImportedTrial>,
    pub notes: Vec<String>,
}

/// A column from which each trial's length follows.
struct Lengths {
    column: TimeColumn,
    /// It gives the trials' ends, on their clock.
    is_stop: bool,
    /// For each row; `None` where the cell is empty.
    lengths_s: Vec<Option<f64>>,
}

pub fn parse_trials(text: &str, protocol: &Protocol, options: &Options) -> Result<TrialTable> {
    let found = TimeColumn::find(text, ONSET, Some("stimulus"), options);
    let (table, mut onsets) =
        found.ok_or_else(|| TimeColumn::not_found(text, ONSET, Some("stimulus")))??;
    let stimulus_column = table.column("stimulus").unwrap_or_default();
    let label_column = trial_column(&table);
    let mut all_lengths = Vec::new();
    for stems in [STOP, DURATION] {
        all_lengths.extend(
            onsets
                .beside(&table, stems, options)?
                .map(|column| Lengths {
                    column,
                    is_stop: stems == STOP,
                    lengths_s: Vec::new(),
                }),
        );
    }
    let mut trials = Vec::new();
    let mut notes = table.read_rows(|row| {
        let trial = ImportedTrial {
            stimulus: stimulus_named(protocol, row.text(stimulus_column)?)?,
            onset: SessionSeconds(onsets.seconds(row)?),
            cut_at_s: None,
            label: label_column.map(|column| label_in(row, column).into_owned()),
            line: row.line,
        };
        for lengths in &mut all_lengths {
            lengths.read(row, trials.len(), trial.onset)?;
        }
        trials.push(trial);
        Ok(())
    })?;
    onsets.check_decimal_mark()?;
    if trials.is_empty() {
        bail!("it lists no trial"; "add a row for each trial that was played");
    }
    for lengths in all_lengths {
        lengths.apply(&mut trials, protocol, &mut notes)?;
    }
    trials.sort_by(|a, b| a.onset.total_cmp(&b.onset));
    for pair in trials.windows(2) {
        check_no_overlap(&pair[0], &pair[1], protocol)?;
    }
    Ok(TrialTable { trials, notes })
}

impl Lengths {
    /// `earlier` counts the trials so far, since a row may yet turn out to be a comment.
    fn read(&mut self, row: &mut Row, earlier: usize, onset: SessionSeconds) -> Result<()> {
        let is_given = !row.is_missing(self.column.index);
        let value_s = is_given.then(|| self.column.seconds(row)).transpose()?;
        let origin_s = if self.is_stop { onset.0 } else { 0.0 };
        self.lengths_s.truncate(earlier);
        self.lengths_s
            .push(value_s.map(|value_s| value_s - origin_s));
        Ok(())
    }

    fn apply(
        self,
        trials: &mut [ImportedTrial],
        protocol: &Protocol,
        notes: &mut Vec<String>,
    ) -> Result<()> {
        self.column.check_decimal_mark()?;
        let name = &self.column.name;
        let (mut shorter, mut longer, mut unknown) = (0, 0, 0);
        for (trial, length_s) in trials.iter_mut().zip(self.lengths_s) {
            let whole_s = protocol.stimuli[trial.stimulus].duration_s;
            let slack_s = SAME_LENGTH_S + SAME_LENGTH_SHARE * whole_s;
            match length_s {
                None => unknown += 1,
                Some(..0.0) => {
                    bail!("line {}: by `{name}`, this trial ends before it starts", trial.line;
                        "give its end on the clock of its onset, or its length as `duration_s`; \
                         rename a column that means something else");
                }
                Some(length_s) if length_s < whole_s - slack_s => {
                    shorter += 1;
                    trial.cut_at_s = Some(length_s.min(trial.cut_at_s.unwrap_or(whole_s)));
                }
                Some(length_s) => longer += usize::from(length_s > whole_s + slack_s),
            }
        }
        for (count, finding) in [
            (
                shorter,
                "were cut short, and count for only as long as they lasted",
            ),
            (
                longer,
                "outlast their stimuli, and count for only as long as those last",
            ),
            (unknown, "have no length, and are taken to be whole"),
        ] {
            notes.extend((count > 0).then(|| format!("by `{name}`, {count} trials {finding}")));
        }
        Ok(())
    }
}

pub fn stimulus_named(protocol: &Protocol, name: &str) -> Result<usize> {
    let named = protocol.stimulus_named(name).or_else(|unknown| {
        let as_number = protocol.stimulus_named(&without_zero_decimals(name));
        as_number.map_err(|_| unknown)
    });
    if named.is_err() && text::number(name).is_some() {
        let names = protocol
            .stimuli
            .iter()
            .take(NAMES_LISTED)
            .map(|it| it.name.as_str());
        let more = if protocol.stimuli.len() > NAMES_LISTED {
            ", …"
        } else {
            ""
        };
        bail!("the stimulus is given by a number, `{}`, which could count in any order", text::excerpt(name);
            "give each stimulus by its name in the protocol: {}{more}", Vec::from_iter(names).join(", "));
    }
    named
}

fn check_no_overlap(
    earlier: &ImportedTrial,
    later: &ImportedTrial,
    protocol: &Protocol,
) -> Result<()> {
    let apart_s = later.onset - earlier.onset;
    let duration_s = earlier.duration_s(protocol);
    if apart_s < duration_s - OVERLAP_ALLOWED_S {
        bail!("line {}: this trial starts {apart_s:.3} s after the one on line {}, which lasts \
               {duration_s} s", later.line, earlier.line;
            "remove a repeated row, correct duration_s in the protocol, or give the onsets on one \
             clock, in seconds (not minutes), and with digits enough that they are not too coarse");
    }
    Ok(())
}

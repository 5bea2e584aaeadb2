//! Which sample of the acquisition each sample of the sorted file is.
//!
//! A sorter counts the samples in the file. Where the recorder dropped some, the file goes on
//! without them, and only the recorder's sample numbers show it.

use crate::base::error::{Result, bail};
use crate::input::npy::Npy;
use std::ops::Range;

/// A shorter run between two jumps holds no whole trial, and may be a stale block.
const SHORTEST_RUN: i64 = 15_000;
/// Numbers that go back further do not merely repeat a block.
const LONGEST_REPEAT: i64 = 30_000;
/// A first run that is out of order is stale, if it is no longer than this.
const LONGEST_STALE_RUN: i64 = 300_000;

/// Samples whose numbers rise by one.
#[derive(Clone, Copy)]
struct Run {
    index: i64,
    number: i64,
    length: i64,
}

pub struct Numbering {
    /// In rising order of both index and number. Never empty.
    runs: Vec<Run>,
    /// How many samples have a number.
    pub length: i64,
    /// The number that the file's first sample bears, even if it is stale.
    pub first: i64,
    /// The index of the sorted file's first sample.
    origin: i64,
}

impl Run {
    fn end_index(self) -> i64 {
        self.index + self.length
    }

    fn end_number(self) -> i64 {
        self.number + self.length
    }
}

impl Numbering {
    /// For a file without gaps, or whose gaps are not known.
    pub fn starting_at(first: i64) -> Self {
        let run = Run {
            index: 0,
            number: first,
            length: 0,
        };
        Self {
            runs: vec![run],
            length: 0,
            first,
            origin: 0,
        }
    }

    /// `file` must not be empty.
    pub fn read(file: Npy) -> Result<Self> {
        let mut runs = Vec::new();
        let mut first = None;
        let mut current = Run {
            index: 0,
            number: 0,
            length: 0,
        };
        file.for_each_integer(|number| {
            first.get_or_insert(number);
            if number != current.end_number() {
                if current.length >= SHORTEST_RUN {
                    runs.push(current);
                }
                current = Run {
                    index: current.end_index(),
                    number,
                    length: 0,
                };
            }
            current.length += 1;
        })?;
        // A crash may leave zeros at the end.
        let follows = |last: &Run| current.number >= last.end_number();
        if current.length >= SHORTEST_RUN || runs.last().is_none_or(follows) {
            runs.push(current);
        }
        Ok(Self {
            runs: in_order(runs)?,
            length: current.end_index(),
            first: first.unwrap_or_default(),
            origin: 0,
        })
    }

    /// For a sorted file that starts at this sample number, and not with the recorded one.
    pub fn cut_at(&mut self, number: i64) {
        if number != self.first {
            let after = self.runs.partition_point(|run| run.number <= number);
            let run = self.runs[after.saturating_sub(1)];
            self.origin = run.index + (number - run.number);
        }
    }

    /// Before and after the numbered samples, the numbers simply go on.
    pub fn number_of(&self, sorted_index: i64) -> Option<i64> {
        let index = sorted_index + self.origin;
        let after = self.runs.partition_point(|run| run.index <= index);
        let run = self.runs[after.saturating_sub(1)];
        let is_before = index < run.index && run.index > 0;
        let is_after = index >= run.end_index() && run.end_index() < self.length;
        (!is_before && !is_after).then_some(run.number + (index - run.index))
    }

    pub fn last_number(&self) -> i64 {
        self.runs[self.runs.len() - 1].end_number()
    }

    /// The numbers of which the file has no samples, or none that can be trusted.
    pub fn gaps(&self) -> Vec<Range<f64>> {
        let mut gaps = Vec::new();
        if self.runs[0].index > 0 {
            gaps.push(f64::NEG_INFINITY..self.runs[0].number as f64);
        }
        for pair in self.runs.windows(2) {
            gaps.push(pair[0].end_number() as f64..pair[1].number as f64);
        }
        if self.runs[self.runs.len() - 1].end_index() < self.length {
            gaps.push(self.last_number() as f64..f64::INFINITY);
        }
        gaps
    }
}

/// Numbers that occur twice are taken from both runs, since either may be the wrong one.
fn in_order(runs: Vec<Run>) -> Result<Vec<Run>> {
    let mut ordered: Vec<Run> = Vec::new();
    for mut run in runs {
        if let Some(last) = ordered.last_mut()
            && run.number < last.end_number()
        {
            let repeated = last.end_number() - run.number;
            if repeated <= LONGEST_REPEAT && repeated < last.length.min(run.length) {
                last.length -= repeated;
                run.index += repeated;
                run.number += repeated;
                run.length -= repeated;
            } else if last.end_index() <= LONGEST_STALE_RUN {
                ordered.clear();
            } else {
                bail!("the sample numbers go back by {repeated} at element {}, so the edges cannot \
                    be placed among the samples", run.index;
                    "list the edges in seconds from the start of the sorted file, for --sync-csv");
            }
        }
        ordered.push(run);
    }
    Ok(ordered)
}

//! What a session's events give cause to warn of, and its words.

use crate::analysis::watch::alarms::{Alarm, Leak};
use crate::base::limits;
use std::collections::HashSet;
use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::mem::discriminant;

pub const TASK_EVENTS_KEPT: usize = 100_000;
/// Of each kind. Past this, a count says no more.
const MOST_COUNTED: usize = 1_000;

#[derive(Debug, Clone, PartialEq, Hash)]
pub enum Warning {
    /// One that the log holds in words.
    Logged(String),
    /// What ended a run, or makes all its trials wrong.
    Failure(String),
    Damage(String),
    CutOff {
        at_ds: u64,
    },
    Slip,
    MissedPulse,
    /// Why spikes may be missing.
    Loss(String),
    CutShort,
    Ignored(String),
    Controller(String),
    SyncLeak {
        unit: String,
    },
    TooManyUnits,
    TooManyTaskEvents,
}

impl Warning {
    /// How many of its kind a person would still read.
    fn most_told(&self) -> usize {
        match self {
            Self::Ignored(_) | Self::Controller(_) => 3,
            Self::Loss(_) => 5,
            Self::Logged(_) => 50,
            _ => 10,
        }
    }

    fn kind_in_words(&self) -> &'static str {
        match self {
            Self::Damage(_) => "the log is damaged in more places",
            Self::Loss(_) => "spikes may be lost for more reasons",
            Self::Ignored(_) => "more was ignored from the spike source",
            Self::Controller(_) => "the controller had more faults",
            Self::SyncLeak { .. } => "the sync pulses show up as spikes in more units",
            Self::CutOff { .. } | Self::Failure(_) => "more runs failed or were cut off",
            _ => "the log holds more warnings",
        }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Logged(text)
            | Self::Failure(text)
            | Self::Damage(text)
            | Self::Controller(text) => out.write_str(text),
            Self::CutOff { at_ds } => {
                write!(
                    out,
                    "a run was cut off at {:.1} s without closing its log",
                    *at_ds as f64 / 10.0
                )
            }
            Self::Slip => out.write_str(
                "the sound card or the spike clock slipped without reporting it, and the trials \
                 that it touched are excluded; raise buffer_frames, and bypass any sound server",
            ),
            Self::MissedPulse => out.write_str(
                "sync pulses are missing while no spikes come, so the line may have been dead, and \
                 those trials are excluded; check the cables and the comparator",
            ),
            Self::Loss(reason) => write!(out, "{reason}; the trials that it touched are excluded"),
            Self::CutShort => out.write_str(
                "trials that were cut short are excluded, unless they hold a whole period of \
                 steady ripples after skip_ms",
            ),
            Self::Ignored(text) => write!(out, "ignored from the spike source: {text}"),
            Self::SyncLeak { unit } => out.write_str(&Alarm::Crosstalk(Leak::Sync).describe(unit)),
            Self::TooManyUnits => {
                write!(
                    out,
                    "units past the first {} are in the log but not analysed",
                    limits::UNITS
                )
            }
            Self::TooManyTaskEvents => write!(
                out,
                "triggers, aborts and markers past the first {TASK_EVENTS_KEPT} are in the log but \
                 not in the results"
            ),
        }
    }
}

/// Each warning once. No kind can crowd out another: past its own limit, it is only counted.
#[derive(Debug, Clone, Default)]
pub struct Warnings {
    told: Vec<Warning>,
    /// For each kind that is over its limit, the first of the rest and the hashes of all.
    counted: Vec<(Warning, HashSet<u64>)>,
}

impl Warnings {
    /// Returns whether it is new, and will be told in its own words.
    pub fn add(&mut self, warning: Warning) -> bool {
        if self.told.contains(&warning) {
            return false;
        }
        let is_alike = |other: &Warning| discriminant(other) == discriminant(&warning);
        if self.told.iter().filter(|it| is_alike(it)).count() < warning.most_told() {
            self.told.push(warning);
            return true;
        }
        let mut hasher = DefaultHasher::new();
        warning.hash(&mut hasher);
        match self.counted.iter_mut().find(|(first, _)| is_alike(first)) {
            Some((_, hashes)) if hashes.len() == MOST_COUNTED => {}
            Some((_, hashes)) => drop(hashes.insert(hasher.finish())),
            None => self
                .counted
                .push((warning, HashSet::from([hasher.finish()]))),
        }
        false
    }

    pub fn texts(&self) -> Vec<String> {
        let mut texts: Vec<String> = Vec::new();
        // A fault of the bench is also the reason why its run ended.
        for text in self.told.iter().map(Warning::to_string) {
            if !texts.contains(&text) {
                texts.push(text);
            }
        }
        for (first, hashes) in &self.counted {
            let or_more = if hashes.len() == MOST_COUNTED {
                " or more"
            } else {
                ""
            };
            texts.push(format!(
                "{} (another {}{or_more})",
                first.kind_in_words(),
                hashes.len()
            ));
        }
        texts
    }
}

//! What the rest of a session's folder says that its log should hold.
//!
//! A log that was cut at the end of a line is flawless in itself, and looks like one that a crash
//! ended. So each run that closes its log leaves the count of its records beside it. Sessions of
//! format 1 have only the results.json that `run` wrote.

use super::event::Event;
use super::log::Position;
use super::{LOG, MANIFEST, Manifest};
use crate::base::error::Result;
use crate::base::files::{self, Replaces};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::path::Path;

const CLOSING_RECORD: &str = "closed.json";
const RESULTS: &str = "results.json";
const RESTORE: &str = "restore it from a copy, if there is one";

#[derive(Serialize, Deserialize)]
struct ClosingRecord {
    id: String,
    records: u64,
}

#[derive(Deserialize)]
struct Identity {
    id: String,
    end_reason: Option<String>,
}

#[derive(Deserialize)]
struct Results {
    session: Identity,
    trials: TrialCounts,
    health: PulseCount,
}

#[derive(Deserialize)]
struct TrialCounts {
    completed: u64,
    excluded: u64,
}

#[derive(Deserialize)]
struct PulseCount {
    pulses_sent: u64,
}

/// What a log was found to hold.
#[derive(Default)]
pub struct Tally {
    runs: u64,
    ends: u64,
    trials: u64,
    pulses: u64,
    lost_events: bool,
}

impl Tally {
    pub fn count(&mut self, event: &Event) {
        match event {
            Event::Start { .. } => self.runs += 1,
            Event::End { .. } => self.ends += 1,
            Event::Trial { .. } => self.trials += 1,
            Event::Pulse(_) => self.pulses += 1,
            Event::Damage { events_lost, .. } => self.lost_events |= events_lost,
            _ => {}
        }
    }
}

/// Read before the log, which a run may be adding to.
pub struct Witness {
    owner: Option<String>,
    closed: Option<ClosingRecord>,
    results: Option<Results>,
}

impl Witness {
    pub fn of(folder: &Path) -> Self {
        let closed: Option<ClosingRecord> = read(folder, CLOSING_RECORD);
        let results = closed.is_none().then(|| read(folder, RESULTS)).flatten();
        Self {
            owner: owner(folder).or(closed.as_ref().map(|closed| closed.id.clone())),
            closed,
            results,
        }
    }

    /// `manifest` is the one at the head of the log, if the log has one.
    pub fn foreign_log(&self, manifest: &Manifest) -> Option<String> {
        let owner = self.owner.as_ref().filter(|&owner| *owner != manifest.id)?;
        Some(format!(
            "the session is damaged: its {LOG} is that of another session ({}, where the folder \
            is of {owner})",
            manifest.id
        ))
    }

    pub fn shortfall(&self, manifest: &Manifest, tally: &Tally, end: Position) -> Option<String> {
        let lack = self.lack(manifest, tally, end)?;
        Some(format!("{LOG} is damaged: {lack}"))
    }

    fn lack(&self, manifest: &Manifest, tally: &Tally, end: Position) -> Option<String> {
        let held = end.records();
        if let Some(closed) = self
            .closed
            .as_ref()
            .filter(|closed| closed.id == manifest.id)
        {
            let stated = closed.records;
            return (held < stated).then(|| {
                format!(
                    "it holds {held} of the {stated} records that it was closed with; {RESTORE}"
                )
            });
        }
        if let Some(results) = &self.results
            && results.session.id == manifest.id
            && let Some(lack) = results.lack(tally)
        {
            return Some(format!("{lack}; {RESTORE}"));
        }
        if manifest.setup.is_none() && tally.ends == 0 {
            return Some("the import was cut short; import the tables again".to_owned());
        }
        (tally.runs == 0).then(|| format!("it holds no recording; {RESTORE}"))
    }
}

impl Results {
    fn lack(&self, tally: &Tally) -> Option<String> {
        // Records that were lost along the way have been reported, and would explain any count.
        if !tally.lost_events {
            let trials = self.trials.completed.saturating_add(self.trials.excluded);
            let counts = [
                ("trials", tally.trials, trials),
                ("sync pulses", tally.pulses, self.health.pulses_sent),
            ];
            if let Some((what, held, stated)) =
                counts.iter().find(|(_, held, stated)| held < stated)
            {
                return Some(format!(
                    "it holds {held} of the {stated} {what} in {RESULTS}"
                ));
            }
        }
        let lacks_end = self.session.end_reason.is_some() && tally.ends == 0;
        lacks_end.then(|| format!("it lacks the end of the run that {RESULTS} describes"))
    }
}

/// The id in the folder's spare manifest.
pub fn owner(folder: &Path) -> Option<String> {
    read::<Identity>(folder, MANIFEST).map(|identity| identity.id)
}

pub fn write_closing_record(folder: &Path, id: &str, end: Position) -> Result<()> {
    let record = ClosingRecord {
        id: id.to_owned(),
        records: end.records(),
    };
    files::write_json(&folder.join(CLOSING_RECORD), &record, Replaces::Anything)
}

/// A new session will write these files, so they must not be someone else's.
pub fn check_names_are_free(folder: &Path) -> Result<()> {
    Replaces::Ours(|path| parse::<ClosingRecord>(path).is_some())
        .check(&folder.join(CLOSING_RECORD))?;
    Replaces::Ours(|path| parse::<Results>(path).is_some()).check(&folder.join(RESULTS))
}

/// A file that is missing or spoilt says nothing.
fn read<T: DeserializeOwned>(folder: &Path, name: &str) -> Option<T> {
    parse(&folder.join(name))
}

fn parse<T: DeserializeOwned>(path: &Path) -> Option<T> {
    serde_json::from_slice(&std::fs::read(path).ok()?).ok()
}

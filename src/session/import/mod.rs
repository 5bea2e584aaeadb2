//! Builds a session from tables of trials and spikes that were recorded elsewhere.
//!
//! The tables' clock becomes the session's.

mod events;
mod parse;

pub use events::timing;
pub use parse::{parse_spikes, parse_trials};

use super::event::Event;
use super::log::Position;
use super::writer::LogWriter;
use super::{Manifest, Session};
use crate::base::error::{Locate, Result, bail, within};
use crate::base::limits;
use crate::base::math::minimum;
use crate::base::units::SessionSeconds;
use crate::config::protocol::Protocol;
use crate::input::text;
use std::ops::Range;
use std::path::Path;

const LONGEST_SESSION_S: f64 = 30.0 * 86_400.0;
/// Onsets are doubted if even the closest are further apart than this, and than this many of the
/// shortest stimulus.
const DOUBTFUL_SPACING_S: f64 = 30.0;
const DOUBTFUL_SPACING_IN_STIMULI: f64 = 200.0;
/// Spikes are doubted if they last this many times as long as the trials, and under one in this
/// many of them falls in a trial.
const DOUBTFUL_STRETCH: f64 = 100.0;
const DOUBTFUL_RARITY: usize = 20;

pub struct ImportedTrial {
    pub stimulus: usize,
    pub onset: SessionSeconds,
    line: usize,
}

impl ImportedTrial {
    fn end(&self, protocol: &Protocol) -> SessionSeconds {
        self.onset + protocol.stimuli[self.stimulus].duration_s
    }
}

#[derive(Debug, PartialEq)]
pub struct ImportedSpike {
    pub time: SessionSeconds,
    /// An index into [`ImportedSpikes::names`].
    pub unit: usize,
}

/// Sorted by time.
#[derive(Default)]
pub struct ImportedSpikes {
    pub names: Vec<String>,
    pub spikes: Vec<ImportedSpike>,
}

impl ImportedSpikes {
    fn count_before(&self, time: SessionSeconds) -> usize {
        self.spikes.partition_point(|spike| spike.time < time)
    }

    /// From the first spike to the last.
    fn extent(&self) -> Option<Range<SessionSeconds>> {
        Some(self.spikes.first()?.time..self.spikes.last()?.time)
    }
}

pub struct Tables {
    pub trials: Vec<ImportedTrial>,
    pub spikes: ImportedSpikes,
}

impl Tables {
    /// `trust_times` skips the checks for times in milliseconds or samples.
    pub fn read(
        protocol: &Protocol,
        trials_path: &Path,
        spikes_path: &Path,
        trust_times: bool,
    ) -> Result<Self> {
        let trials_text = text::read(trials_path, limits::SMALL_FILE_BYTES)?;
        let trials = parse_trials(&trials_text, protocol).in_file(trials_path)?;
        let spikes_text = text::read(spikes_path, limits::LARGE_FILE_BYTES)?;
        let spikes = parse_spikes(&spikes_text).in_file(spikes_path)?;
        let tables = Self { trials, spikes };
        if !trust_times {
            tables
                .check_onsets_are_seconds(protocol)
                .in_file(trials_path)?;
            tables
                .check_spikes_are_seconds(protocol)
                .in_file(spikes_path)?;
        }
        let extent = tables.extent();
        within(
            "the time from the first event to the last, in seconds,",
            extent.end - extent.start,
            0.0..=LONGEST_SESSION_S,
        )
        .in_file(spikes_path)?;
        Ok(tables)
    }

    /// From the first spike or onset to the last.
    fn extent(&self) -> Range<SessionSeconds> {
        let nothing = SessionSeconds::LATEST..SessionSeconds::EARLIEST;
        let mut extent = self.spikes.extent().unwrap_or(nothing);
        for trial in &self.trials {
            extent.start = extent.start.min(trial.onset);
            extent.end = extent.end.max(trial.onset);
        }
        extent
    }

    fn check_onsets_are_seconds(&self, protocol: &Protocol) -> Result<()> {
        let pairs = self.trials.windows(2);
        let closest_s = minimum(pairs.map(|pair| pair[1].onset - pair[0].onset));
        let shortest_s = minimum(protocol.stimuli.iter().map(|stimulus| stimulus.duration_s));
        let doubtful_s = (DOUBTFUL_SPACING_IN_STIMULI * shortest_s).max(DOUBTFUL_SPACING_S);
        if closest_s.is_finite() && closest_s > doubtful_s {
            bail!("the closest trials are {closest_s} s apart, so onset_s looks like milliseconds \
                or samples";
                "convert it to seconds, or pass --trust-times if it is right");
        }
        Ok(())
    }

    fn check_spikes_are_seconds(&self, protocol: &Protocol) -> Result<()> {
        let Some(spikes) = self.spikes.extent() else {
            return Ok(());
        };
        let trials = self.trials[0].onset..self.trials[self.trials.len() - 1].end(protocol);
        let is_stretched = spikes.end - spikes.start
            > DOUBTFUL_STRETCH * (trials.end - trials.start)
            && self.spikes_in_trials(protocol) * DOUBTFUL_RARITY < self.spikes.spikes.len();
        if is_stretched || spikes.end < trials.start || spikes.start > trials.end {
            bail!("spikes run from {} to {} but trials from {} to {} s, so time_s looks like \
                milliseconds or samples, or is on another clock",
                spikes.start.0, spikes.end.0, trials.start.0, trials.end.0;
                "give seconds on the trials' clock, or pass --trust-times if it is right");
        }
        Ok(())
    }

    fn spikes_in_trials(&self, protocol: &Protocol) -> usize {
        let mut count = 0;
        for trial in &self.trials {
            let before_end = self.spikes.count_before(trial.end(protocol));
            count += before_end - self.spikes.count_before(trial.onset);
        }
        count
    }

    pub fn write_session(
        &self,
        protocol: Protocol,
        protocol_text: &str,
        folder: &Path,
    ) -> Result<()> {
        let manifest = Manifest::new(protocol, timing(), None)?;
        let copies = [("protocol.toml", protocol_text)];
        let (session, file) = Session::create(folder, manifest, &copies)?;
        let mut log = LogWriter::new(file, session.log_path(), Position::default());
        log.append(&Event::Manifest(Box::new(session.manifest.clone())));
        self.for_each_event(&session.manifest.protocol, |event| {
            log.append(&event);
            // Closing reports a failure.
            let _ = log.flush();
        });
        log.close()
    }
}

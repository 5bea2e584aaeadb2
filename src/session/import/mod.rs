//! Builds a session from tables of trials and spikes that were recorded elsewhere.
//!
//! The tables' clock becomes the session's.

mod cells;
mod clocks;
mod events;
mod origin;
mod resolution;
mod spike_table;
mod time_column;
mod trial_table;
mod unit_columns;

pub use events::timing;
pub use spike_table::parse_spikes;
pub use trial_table::parse_trials;

use super::event::Event;
use super::log::Position;
use super::writer::LogWriter;
use super::{Manifest, Session};
use crate::base::error::{Locate, Result, within, within_if_given};
use crate::base::limits;
use crate::base::progress::Progress;
use crate::base::units::SessionSeconds;
use crate::config::protocol::Protocol;
use crate::input::text;
use spike_table::SpikeTable;
use std::ops::Range;
use std::path::Path;

const LONGEST_SESSION_S: f64 = 30.0 * 86_400.0;

/// Labels that alternate within trials for this share of the spikes are those of several neurons.
const ALTERNATING_SHARE: f64 = 0.05;

/// What the user says of the tables.
#[derive(Default, clap::Args)]
pub struct Options {
    /// Accept times whose unit, origin or resolution looks wrong
    #[arg(long)]
    pub trust_times: bool,
    /// The unit of times whose column states none
    #[arg(long, value_name = "UNIT", value_parser = ["s", "ms", "us", "ns", "min"])]
    pub time_unit: Option<String>,
    /// The rate of times that are given in samples
    #[arg(long, value_name = "HZ")]
    pub sample_rate_hz: Option<f64>,
    /// The columns that together name a spike's unit, as in channel,unit [default: found]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    pub unit_columns: Vec<String>,
}

impl Options {
    /// Of times whose column states no unit.
    fn per_second(&self) -> Option<f64> {
        let stated = self.time_unit.as_deref().and_then(time_column::per_second);
        stated.or(self.sample_rate_hz)
    }
}

pub struct ImportedTrial {
    pub stimulus: usize,
    pub onset: SessionSeconds,
    /// How long it lasted, if that is less than its stimulus does.
    cut_at_s: Option<f64>,
    /// Its entry in a `trial` column.
    label: Option<String>,
    line: usize,
}

impl ImportedTrial {
    fn duration_s(&self, protocol: &Protocol) -> f64 {
        self.cut_at_s
            .unwrap_or(protocol.stimuli[self.stimulus].duration_s)
    }

    fn end(&self, protocol: &Protocol) -> SessionSeconds {
        self.onset + self.duration_s(protocol)
    }
}

/// How far from its onset a spike may lie and still be counted with a trial: to the end of the
/// next one.
fn reach_s(trials: &[ImportedTrial], protocol: &Protocol) -> f64 {
    let durations_s = protocol.stimuli.iter().map(|stimulus| stimulus.duration_s);
    let longest_s = durations_s.fold(0.0, f64::max);
    let pairs = trials.windows(2);
    let mut spacings_s: Vec<f64> = pairs.map(|pair| pair[1].onset - pair[0].onset).collect();
    spacings_s.sort_by(f64::total_cmp);
    let usual_s = spacings_s.get(spacings_s.len() / 2).copied();
    longest_s + usual_s.unwrap_or(protocol.gap_s)
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ImportedSpike {
    pub time: SessionSeconds,
    /// An index into [`ImportedSpikes::names`].
    pub unit: usize,
}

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

/// What is said of one table.
struct Remarks {
    /// Whether the user vouches for times that look wrong.
    trusts_times: bool,
    notes: Vec<String>,
    /// These limit the trust in the results, so the session keeps them.
    warnings: Vec<String>,
}

impl Remarks {
    fn new(notes: Vec<String>, trusts_times: bool) -> Self {
        Self {
            trusts_times,
            notes,
            warnings: Vec::new(),
        }
    }
}

pub struct Tables {
    pub trials: Vec<ImportedTrial>,
    /// Sorted by time.
    pub spikes: ImportedSpikes,
    warnings: Vec<String>,
}

impl Tables {
    pub fn read(
        protocol: &Protocol,
        trials_path: &Path,
        spikes_path: &Path,
        options: &Options,
    ) -> Result<Self> {
        within_if_given("--sample-rate-hz", options.sample_rate_hz, 1.0..=1e9)?;
        let mut tables = Self {
            trials: Vec::new(),
            spikes: ImportedSpikes::default(),
            warnings: Vec::new(),
        };
        let remarks = tables.read_trials(trials_path, protocol, options);
        tables.pass_on(remarks.in_file(trials_path)?, trials_path);
        let remarks = tables.read_spikes(spikes_path, protocol, options);
        tables.pass_on(remarks.in_file(spikes_path)?, spikes_path);
        let extent = tables.extent();
        within(
            "the time from the first event to the last, in seconds,",
            extent.end - extent.start,
            0.0..=LONGEST_SESSION_S,
        )
        .in_file(spikes_path)?;
        // The analysis finds these too, so the session need not keep them.
        for alarm in resolution::repeats(&tables.spikes, protocol) {
            say!("warning: {}: {alarm}", spikes_path.display());
        }
        Ok(tables)
    }

    fn read_trials(
        &mut self,
        path: &Path,
        protocol: &Protocol,
        options: &Options,
    ) -> Result<Remarks> {
        let trust = options.trust_times;
        let table = parse_trials(
            &text::read(path, limits::SMALL_FILE_BYTES)?,
            protocol,
            options,
        )?;
        let mut remarks = Remarks::new(table.notes, trust);
        self.trials = table.trials;
        if !trust {
            clocks::check_onsets_are_seconds(&self.trials, protocol)?;
        }
        resolution::check_onsets(&self.trials, protocol, &mut remarks);
        Ok(remarks)
    }

    fn read_spikes(
        &mut self,
        path: &Path,
        protocol: &Protocol,
        options: &Options,
    ) -> Result<Remarks> {
        let trust = options.trust_times;
        let mut table = parse_spikes(&text::read(path, limits::LARGE_FILE_BYTES)?, options)?;
        let mut remarks = Remarks::new(std::mem::take(&mut table.notes), trust);
        self.mention_unread_labels(&table, &mut remarks);
        // Adding the onsets would hide the rounding. A wrong unit is named first, as it passes
        // for coarse times.
        let labels = &table.trial_of_spike;
        let resolution =
            resolution::check_spikes(&table.imported.spikes, labels, protocol, &mut remarks);
        if !trust && labels.is_empty() {
            clocks::check_times_do_not_restart(&table.imported, self.trials.len())?;
        }
        origin::lay_on_one_clock(&mut table, &self.trials, protocol, &mut remarks)?;
        self.spikes = table.imported;
        self.spikes.spikes.sort_by(|a, b| a.time.total_cmp(&b.time));
        if !trust {
            self.check_spikes_fit_trials(protocol, &mut remarks)?;
        }
        resolution.map(|()| remarks)
    }

    /// A trial's own labels change once in a trial at the most. Those of neurons alternate.
    fn mention_unread_labels(&self, table: &SpikeTable, remarks: &mut Remarks) {
        if table.unread_labels.is_empty() {
            return;
        }
        let spikes = &table.imported.spikes;
        let slot = |index: usize| {
            let by_time = self
                .trials
                .partition_point(|it| it.onset <= spikes[index].time);
            (spikes[index].unit, table.trial_of_spike.get(index), by_time)
        };
        let mut order = origin::order_in_time(spikes);
        order.sort_by_cached_key(|&index| slot(index));
        let in_trials = Vec::from_iter(order.chunk_by(|&a, &b| slot(a) == slot(b)));
        for (name, labels) in &table.unread_labels {
            let changes = |trial: &[usize]| {
                trial
                    .windows(2)
                    .filter(|it| labels[it[0]] != labels[it[1]])
                    .count()
            };
            let alternations: usize = in_trials
                .iter()
                .map(|trial| changes(trial).saturating_sub(1))
                .sum();
            let remark = format!(
                "`{name}` differs among a unit's spikes, and is not read; if it tells units apart, \
                 name it in --unit-columns, with the other columns that do"
            );
            match alternations as f64 > ALTERNATING_SHARE * spikes.len() as f64 {
                true => remarks.warnings.push(remark),
                false => remarks.notes.push(remark),
            }
        }
    }

    fn pass_on(&mut self, remarks: Remarks, path: &Path) {
        for note in &remarks.notes {
            say!("note: {}: {note}", path.display());
        }
        let name = path.file_name().unwrap_or_default().display();
        for warning in &remarks.warnings {
            say!("warning: {}: {warning}", path.display());
            self.warnings
                .push(format!("imported from {name}: {warning}"));
        }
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
        let progress = Progress::new("writing the session", self.trials.len() as u64);
        self.for_each_event(&session.manifest.protocol, |event| {
            if matches!(event, Event::Trial { .. }) {
                progress.advance(1);
            }
            log.append(&event);
            // Closing reports a failure.
            let _ = log.flush();
        });
        log.close_import()
    }
}

//! `import-sorted`.

use crate::base::error::Result;
use crate::input::sorting::{self, RecordingStart, SyncEdges};
use crate::session::Session;
use clap::{ArgGroup, Args};
use std::path::{Path, PathBuf};

#[derive(Args)]
#[command(group(ArgGroup::new("sync").required(true).args(["sync_ttl", "sync_csv"])))]
pub struct ImportSorted {
    pub session: PathBuf,
    /// The folder with spike_times.npy and params.py
    #[arg(long, value_name = "DIR")]
    pub phy: PathBuf,
    /// Open Ephys's TTL folder, with sample_numbers.npy and states.npy
    #[arg(long, value_name = "DIR")]
    pub sync_ttl: Option<PathBuf>,
    /// A table whose column time_s has the sync edges, from the start of the sorted file
    #[arg(long, value_name = "CSV")]
    pub sync_csv: Option<PathBuf>,
    /// The TTL line with the sync pulses, if several were recorded
    #[arg(long, value_name = "N", requires = "sync_ttl")]
    pub sync_line: Option<i64>,
    /// The sorted stream's folder under `continuous` [default: found beside the TTL folder]
    #[arg(long, value_name = "DIR", requires = "sync_ttl")]
    pub continuous: Option<PathBuf>,
    /// The sample number at which the sorted file starts
    #[arg(
        long,
        value_name = "N",
        requires = "sync_ttl",
        conflicts_with = "continuous"
    )]
    pub first_sample: Option<i64>,
    /// The cluster labels to keep, as in good,mua [default: all but noise]
    #[arg(long, value_delimiter = ',')]
    pub groups: Vec<String>,
    /// What --sorting will call it
    #[arg(long, default_value = "phy")]
    pub name: String,
}

impl ImportSorted {
    fn sync_edges(&self) -> SyncEdges<'_> {
        match &self.sync_ttl {
            Some(ttl) => SyncEdges::OpenEphys {
                ttl,
                line: self.sync_line,
                start: self.recording_start(),
            },
            // clap requires one of the two.
            None => SyncEdges::Csv(self.sync_csv.as_deref().unwrap_or(Path::new(""))),
        }
    }

    fn recording_start(&self) -> RecordingStart<'_> {
        match (self.first_sample, &self.continuous) {
            (Some(sample), _) => RecordingStart::Sample(sample),
            (None, Some(folder)) => RecordingStart::Continuous(folder),
            (None, None) => RecordingStart::BesideEvents,
        }
    }
}

pub fn import_sorted(arguments: &ImportSorted) -> Result<()> {
    let session = Session::open(&arguments.session)?;
    let sorting = sorting::read(&arguments.phy, &arguments.sync_edges(), &arguments.groups)?;
    let inside = session.add_sorting(&arguments.name, &sorting)?;
    let session = session.with_sorting(&arguments.name)?;
    let mut timeline = session.timeline();
    session.replay(&mut timeline, drop)?;
    let ledger = &timeline.ledger;
    let outside = sorting.spikes.len() - inside;
    say!(
        "{inside} spikes of {} units added; {outside} lie outside the session; {} clusters left \
        out by label",
        ledger.units.len(),
        sorting.clusters_left_out
    );
    say!(
        "{} of {} sync pulses matched; {} trials usable, {} excluded",
        ledger.health.pulses_matched,
        ledger.health.pulses_sent,
        ledger.completed(),
        ledger.exclusions.len()
    );
    say!("Use them with --sorting {}", arguments.name);
    Ok(())
}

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

pub fn import_sorted(arguments: &ImportSorted) -> Result<()> {
    let session = Session::open(&arguments.session)?;
    let start = arguments
        .first_sample
        .map(RecordingStart::Sample)
        .or(arguments
            .continuous
            .as_deref()
            .map(RecordingStart::Continuous));
    let edges = match &arguments.sync_ttl {
        Some(ttl) => SyncEdges::OpenEphys {
            ttl,
            line: arguments.sync_line,
            start: start.unwrap_or(RecordingStart::BesideEvents),
        },
        None => SyncEdges::Csv(arguments.sync_csv.as_deref().unwrap_or(Path::new(""))),
    };
    let sorting = sorting::read(&arguments.phy, &edges, &arguments.groups)?;
    let inside = session.add_sorting(&arguments.name, &sorting)?;
    let session = session.with_sorting(&arguments.name)?;
    let mut timeline = session.timeline();
    session.replay(&mut timeline, drop)?;
    let (ledger, outside) = (&timeline.ledger, sorting.spikes.len() - inside);
    say!(
        "{inside} spikes of {} units added; {outside} lie outside the session; {} clusters left out by label",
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

//! `import-sorted`.

use crate::base::error::Result;
use crate::input::sorting::phy::Phy;
use crate::input::sorting::{self, Request, Source};
use crate::session::Session;
use crate::session::findings::{Findings, analyse};
use crate::session::ledger::Ledger;
use clap::{ArgGroup, Args};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

#[derive(Args)]
#[command(group(ArgGroup::new("sync").required(true).args(["recording", "sync_ttl", "sync_csv"])))]
pub struct ImportSorted {
    /// The folder of the session that `run` recorded
    pub session: PathBuf,
    /// The folder with spike_times.npy and params.py
    #[arg(long, value_name = "DIR")]
    pub phy: PathBuf,
    /// The folder of Open Ephys, SpikeGLX or CatGT; its streams and the sync line are found
    #[arg(long, value_name = "DIR")]
    pub recording: Option<PathBuf>,
    /// Open Ephys's TTL folder that has the sync pulses
    #[arg(long, value_name = "DIR")]
    pub sync_ttl: Option<PathBuf>,
    /// The sync edges in seconds: CatGT's list, or a column time_s from the sorted file's start
    #[arg(long, value_name = "CSV")]
    pub sync_csv: Option<PathBuf>,
    /// The digital line with the sync pulses, if several were recorded
    #[arg(long, value_name = "N", conflicts_with = "sync_csv")]
    pub sync_line: Option<i64>,
    /// The stream that was sorted: its folder under `continuous`, or its .meta [default: found]
    #[arg(long, value_name = "PATH")]
    pub continuous: Option<PathBuf>,
    /// Open Ephys's sample number at which the sorted file starts
    #[arg(
        long,
        value_name = "N",
        conflicts_with = "sync_csv",
        allow_negative_numbers = true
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
    fn request(&self) -> Request<'_> {
        let source = match (&self.recording, &self.sync_ttl) {
            (Some(folder), _) => Source::Recording(folder),
            (_, Some(ttl)) => Source::Ttl(ttl),
            // clap requires one of the three.
            _ => Source::Table(self.sync_csv.as_deref().unwrap_or(Path::new(""))),
        };
        Request {
            source,
            line: self.sync_line,
            continuous: self.continuous.as_deref(),
            first_sample: self.first_sample,
        }
    }
}

pub fn import_sorted(arguments: &ImportSorted) -> Result<()> {
    let name = &arguments.name;
    let session = Session::open(&arguments.session)?;
    session.check_no_sorting(name)?;
    let phy = Phy::read(&arguments.phy, &arguments.groups)?;
    let request = arguments.request();
    let recording = sorting::read_recording(&request, &phy)?;
    let added = session.add_sorting(name, &phy, &recording, request.line)?;

    let session = session.with_sorting(name)?;
    let (ledger, analysis) = &analyse(&session, &(1..=usize::MAX))?;
    say!("{}", added.sync);
    say!(
        "{} spikes of {} units added, at {} Hz; {} lie outside the session; {} clusters left out \
        by label",
        added.inside,
        ledger.units.len(),
        recording.rate_hz,
        added.outside,
        phy.clusters_left_out
    );
    tell_trials(ledger);
    let findings = Findings {
        manifest: &session.manifest,
        ledger,
        analysis,
    };
    for warning in findings.warnings_of_spikes() {
        say!("warning: {warning}");
    }
    say!("Use them with --sorting {name}");
    Ok(())
}

fn tell_trials(ledger: &Ledger) {
    say!(
        "{} of {} sync pulses matched; {} trials usable, {} excluded",
        ledger.health.pulses_matched,
        ledger.health.pulses_sent,
        ledger.completed(),
        ledger.exclusions.len()
    );
    let mut counts: BTreeMap<&str, usize> = BTreeMap::new();
    for exclusion in &ledger.exclusions {
        *counts.entry(&exclusion.reason).or_default() += 1;
    }
    for (reason, count) in counts {
        say!("  {count} excluded: {reason}");
    }
}

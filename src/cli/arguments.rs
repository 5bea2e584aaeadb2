//! The commands and their flags.

use crate::export::details::Details;
use crate::monitor::MonitorOptions;
use clap::{ArgGroup, Args, Parser, Subcommand};
use std::ops::RangeInclusive;
use std::path::PathBuf;

const EXAMPLES: &str = "Examples:
  ripplerig demo
  ripplerig init lab
  ripplerig check --rig lab/rig.toml --live
  ripplerig run lab/protocol.toml --rig lab/rig.toml --out unit01
  ripplerig analyze unit01 --out unit01/report";

/// Play ripples and TORCs, timestamp spikes, and watch the receptive field converge
#[derive(Parser)]
#[command(name = "ripplerig", version, after_help = EXAMPLES)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Calibrate, record and analyse on a simulated rig; needs no hardware and makes no sound
    #[command(after_help = "Example:\n  ripplerig demo --out demo --speed 1")]
    Demo(Demo),
    /// Write commented starter files: a rig, a protocol, a calibration profile, and the papers' protocols
    #[command(after_help = "Example:\n  ripplerig init lab")]
    Init { dir: PathBuf },
    /// List sound cards and serial ports, with the ids to paste into a rig file
    #[command(after_help = "Example:\n  ripplerig devices")]
    Devices,
    /// Validate files and print duration, peak level and headroom; with --live, test the wiring
    #[command(
        after_help = "Examples:\n  ripplerig check protocol.toml --rig rig.toml\n  ripplerig check --rig rig.toml --live\n  ripplerig check --profile profile.toml --json"
    )]
    Check(Check),
    /// Measure the speaker chain and design its equalizer
    #[command(
        after_help = "Examples:\n  ripplerig calibrate profile.toml --rig rig.toml --out speaker.toml\n  ripplerig calibrate profile.toml --rig rig.toml --verify"
    )]
    Calibrate(Calibrate),
    /// Record a session; it ends by itself, or cleanly on Ctrl-C
    #[command(
        after_help = "Examples:\n  ripplerig run protocol.toml --rig rig.toml --out unit01\n  ripplerig run protocol.toml --rig rig.toml --out unit01 --resume"
    )]
    Run(Run),
    /// Write each stimulus as a WAV file, exactly as it would be played
    #[command(after_help = "Example:\n  ripplerig render protocol.toml --rig rig.toml --out sounds")]
    Render(Files),
    /// Make a session from tables of trials and spikes
    #[command(
        after_help = "Example:\n  ripplerig import --protocol protocol.toml --trials trials.csv --spikes spikes.csv --out unit01"
    )]
    Import(Import),
    /// Add spikes sorted by Kilosort or phy to a recorded session
    #[command(
        after_help = "Examples:\n  ripplerig import-sorted unit01 --phy kilosort4 --sync-ttl recording1/events/STREAM/TTL\n  ripplerig analyze unit01 --sorting phy --out sorted"
    )]
    ImportSorted(ImportSorted),
    /// Write results.json, figures, tables and report.html
    #[command(
        after_help = "Examples:\n  ripplerig analyze unit01 --out report\n  ripplerig analyze unit01 --out early --trials 1-90"
    )]
    Analyze(Analyze),
    /// Predict the response to a sound, and score it if the session played that sound
    #[command(
        after_help = "Examples:\n  ripplerig predict unit01 call.wav --out call\n  ripplerig predict unit01 --stimulus torc03 --out torc03"
    )]
    Predict(Predict),
    /// Show a stored session on the live page
    #[command(after_help = "Example:\n  ripplerig replay unit01 --speed 20")]
    Replay(Replay),
    /// Write a session as NWB, or as CSV that `import` reads back
    #[command(
        after_help = "Examples:\n  ripplerig export unit01 --nwb unit01.nwb --details subject.toml\n  ripplerig export unit01 --csv tables"
    )]
    Export(Box<Export>),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(ripplerig completions bash)")]
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
pub struct Demo {
    /// [default: a new folder named ripplerig-demo, or ripplerig-demo-2 and so on]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Times real time
    #[arg(long, default_value_t = 12.0)]
    pub speed: f64,
    #[command(flatten)]
    pub monitor: MonitorOptions,
}

#[derive(Args)]
#[command(group(ArgGroup::new("subject").required(true).multiple(true).args(["protocol", "rig", "profile"])))]
pub struct Check {
    pub protocol: Option<PathBuf>,
    #[arg(long)]
    pub rig: Option<PathBuf>,
    /// A calibration profile, with its response file
    #[arg(long)]
    pub profile: Option<PathBuf>,
    /// Print the findings as JSON
    #[arg(long, conflicts_with = "live")]
    pub json: bool,
    /// Open the devices and send sync pulses, with no stimulus
    #[arg(long, requires = "rig")]
    pub live: bool,
    /// How long --live listens
    #[arg(long, default_value_t = 5.0, requires = "live")]
    pub seconds: f64,
}

#[derive(Args)]
pub struct Calibrate {
    pub profile: PathBuf,
    #[arg(long)]
    pub rig: PathBuf,
    /// The calibration to write; an earlier one is kept beside it. With --verify, the one to check [default: the rig's]
    #[arg(long, value_name = "FILE", required_unless_present = "verify")]
    pub out: Option<PathBuf>,
    /// Check an existing calibration with the carrier, and fail if it has drifted
    #[arg(long)]
    pub verify: bool,
}

#[derive(Args)]
pub struct Files {
    pub protocol: PathBuf,
    #[arg(long)]
    pub rig: PathBuf,
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
}

#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    pub files: Files,
    /// Continue the session in --out with the trials that it lacks
    #[arg(long)]
    pub resume: bool,
    #[command(flatten)]
    pub monitor: MonitorOptions,
}

#[derive(Args)]
pub struct Import {
    #[arg(long)]
    pub protocol: PathBuf,
    /// With the columns stimulus and onset_s
    #[arg(long, value_name = "CSV")]
    pub trials: PathBuf,
    /// With the columns time_s and, optionally, unit
    #[arg(long, value_name = "CSV")]
    pub spikes: PathBuf,
    #[arg(long, value_name = "SESSION")]
    pub out: PathBuf,
    /// Accept times that look like milliseconds or samples
    #[arg(long)]
    pub trust_times: bool,
}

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
    #[arg(long, value_name = "N", requires = "sync_ttl", conflicts_with = "continuous")]
    pub first_sample: Option<i64>,
    /// The cluster labels to keep, as in good,mua [default: all but noise]
    #[arg(long, value_delimiter = ',')]
    pub groups: Vec<String>,
    /// What --sorting will call it
    #[arg(long, default_value = "phy")]
    pub name: String,
}

#[derive(Args)]
pub struct Stored {
    pub session: PathBuf,
    /// Use the spikes that `import-sorted` added under this name, not the live ones
    #[arg(long, value_name = "NAME")]
    pub sorting: Option<String>,
}

#[derive(Args)]
pub struct Selection {
    /// Use only the trials with these numbers, as in 1-90, 31- or -60
    #[arg(long, value_name = "FIRST-LAST", value_parser = trial_range, default_value = "1-", allow_hyphen_values = true)]
    pub trials: RangeInclusive<usize>,
    /// Only this unit; may be repeated
    #[arg(long, value_name = "NAME")]
    pub unit: Vec<String>,
    /// Replaces the protocol's skip_ms
    #[arg(long, value_name = "MS")]
    pub skip_ms: Option<f64>,
    /// Picks among the frequencies at which the STRF repeats
    #[arg(long, value_name = "HZ")]
    pub best_frequency_hint_hz: Option<f64>,
    /// Also give the harmonic-weighted transfer function
    #[arg(long)]
    pub harmonic_weighting: bool,
}

#[derive(Args)]
pub struct Analyze {
    #[command(flatten)]
    pub stored: Stored,
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    #[command(flatten)]
    pub selection: Selection,
}

#[derive(Args)]
pub struct Predict {
    #[command(flatten)]
    pub analyze: Analyze,
    /// A WAV file
    #[arg(required_unless_present = "stimulus")]
    pub sound: Option<PathBuf>,
    /// A stimulus of the session, instead of a file
    #[arg(long, value_name = "NAME", conflicts_with_all = ["sound", "channel", "level_db_spl"])]
    pub stimulus: Option<String>,
    /// The file's channel, if it has several
    #[arg(long, value_name = "N")]
    pub channel: Option<usize>,
    /// The level to set the file to [default: as the session played it, or else the protocol's]
    #[arg(long, value_name = "DB")]
    pub level_db_spl: Option<f64>,
}

#[derive(Args)]
pub struct Replay {
    #[command(flatten)]
    pub stored: Stored,
    /// Times real time
    #[arg(long, default_value_t = 10.0)]
    pub speed: f64,
    /// Keep the page up at the end, as is done when a terminal is attached
    #[arg(long)]
    pub hold: bool,
    #[command(flatten)]
    pub monitor: MonitorOptions,
}

#[derive(Args)]
#[command(group(ArgGroup::new("target").required(true).multiple(true).args(["nwb", "csv"])))]
pub struct Export {
    #[command(flatten)]
    pub stored: Stored,
    #[arg(long, value_name = "FILE")]
    pub nwb: Option<PathBuf>,
    /// A folder for protocol.toml, trials.csv and spikes.csv
    #[arg(long, value_name = "DIR")]
    pub csv: Option<PathBuf>,
    /// A TOML file of subject and lab details
    #[arg(long = "details", value_name = "FILE", requires = "nwb")]
    pub details_file: Option<PathBuf>,
    #[command(flatten)]
    pub details: Details,
}

fn trial_range(text: &str) -> Result<RangeInclusive<usize>, String> {
    let end =
        |part: &str, default: usize| if part.is_empty() { Some(default) } else { part.trim().parse().ok() };
    let range = text
        .split_once('-')
        .or(text.split_once(".."))
        .and_then(|(first, last)| Some(end(first, 1)?..=end(last, usize::MAX)?));
    range
        .filter(|range| !range.is_empty())
        .ok_or_else(|| "write the first and the last trial, as in 1-90".to_owned())
}

//! `predict`: each unit's response to one sound, from a stored session.

use super::analyze::{Analyze, open_to_analyse};
use crate::base::error::{Result, within_if_given};
use crate::base::units::DbSpl;
use crate::config::protocol::Protocol;
use crate::input::wav;
use crate::report;
use crate::session::prediction::{self, Target};
use clap::Args;
use std::ops::RangeInclusive;
use std::path::PathBuf;

const LEVELS_DB_SPL: RangeInclusive<f64> = -20.0..=140.0;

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

pub fn predict(arguments: &Predict) -> Result<()> {
    let session = open_to_analyse(&arguments.analyze)?;
    within_if_given("--level-db-spl", arguments.level_db_spl, LEVELS_DB_SPL)?;
    let target = target(arguments, &session.manifest.protocol)?;
    let selection = &arguments.analyze.selection;
    let predictions = prediction::predict(&session, &target, &selection.trials, &selection.unit)?;
    report::predict::write(&predictions, &arguments.analyze.out)
}

fn target(arguments: &Predict, protocol: &Protocol) -> Result<Target> {
    if let Some(path) = &arguments.sound {
        let clip = wav::read(path, arguments.channel)?;
        let level = arguments.level_db_spl.map(DbSpl);
        return Ok(Target::of_file(protocol, path, clip, level));
    }
    let name = arguments.stimulus.as_deref().unwrap_or_default();
    let index = protocol.stimulus_named(name)?;
    Ok(Target::of_stimulus(protocol, index))
}

//! `predict`.

use super::analyze::{Analyze, open_to_analyse};
use crate::base::error::{Result, within_if_given};
use crate::base::units::DbSpl;
use crate::input::wav;
use crate::report::predict::{self, Target};
use clap::Args;
use std::path::PathBuf;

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
    let Analyze { out, selection, .. } = &arguments.analyze;
    let session = open_to_analyse(&arguments.analyze)?;
    within_if_given("--level-db-spl", arguments.level_db_spl, -20.0..=140.0)?;
    let protocol = &session.manifest.protocol;
    let target = match &arguments.sound {
        Some(path) => Target::of_file(
            protocol,
            path,
            wav::read(path, arguments.channel)?,
            arguments.level_db_spl.map(DbSpl),
        ),
        None => Target::of_stimulus(
            protocol,
            protocol.stimulus_named(arguments.stimulus.as_deref().unwrap_or_default())?,
        ),
    };
    predict::write(&session, &target, &selection.trials, &selection.unit, out)
}

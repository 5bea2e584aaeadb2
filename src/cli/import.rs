//! `import`.

use crate::analysis::estimate::design::Design;
use crate::base::error::{Locate, Result};
use crate::config::protocol_file;
use crate::session::Session;
use crate::session::import::{Options, Tables};
use clap::Args;
use std::path::PathBuf;
use std::sync::Arc;

#[derive(Args)]
pub struct Import {
    /// The protocol file that describes the stimuli
    #[arg(long)]
    pub protocol: PathBuf,
    /// With the columns stimulus and onset_s; and stop_s or duration_s, if trials were cut short
    #[arg(long, value_name = "CSV")]
    pub trials: PathBuf,
    /// With the columns time_s and, optionally, unit; and trial, for times from each onset. Or a
    /// column of times for each unit
    #[arg(long, value_name = "CSV")]
    pub spikes: PathBuf,
    /// The folder for the new session
    #[arg(long, value_name = "SESSION")]
    pub out: PathBuf,
    #[command(flatten)]
    pub options: Options,
}

pub fn import(arguments: &Import) -> Result<()> {
    Session::check_vacant(&arguments.out)?;
    let (protocol, text) = protocol_file::load(&arguments.protocol)?;
    Design::new(Arc::new(protocol.clone())).in_file(&arguments.protocol)?;
    let tables = Tables::read(
        &protocol,
        &arguments.trials,
        &arguments.spikes,
        &arguments.options,
    )?;
    tables.write_session(protocol, &text, &arguments.out)?;
    let trials = tables.trials.len();
    let spikes = tables.spikes.spikes.len();
    let units = tables.spikes.names.len();
    say!(
        "imported into {}: trials {trials}, spikes {spikes}, units {units}",
        arguments.out.display()
    );
    Ok(())
}

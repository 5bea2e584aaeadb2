//! `export`.

use super::options::Stored;
use crate::base::error::Result;
use crate::export::details::Details;
use crate::export::{self, Contents};
use clap::{ArgGroup, Args};
use std::path::PathBuf;

#[derive(Args)]
#[command(group(ArgGroup::new("target").required(true).multiple(true).args(["nwb", "csv"])))]
pub struct Export {
    #[command(flatten)]
    pub stored: Stored,
    /// The NWB file to write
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

pub fn export(arguments: Export) -> Result<()> {
    let details = arguments
        .details
        .over_file(arguments.details_file.as_deref())?;
    if let Some(path) = &arguments.nwb {
        export::nwb::EARLIER_EXPORT.check(path)?;
    }
    let session = arguments.stored.open()?;
    let contents = Contents::of(&session)?;
    for warning in &contents.warnings {
        say!("warning: {warning}");
    }
    if let Some(folder) = &arguments.csv {
        export::plain::write(&session.manifest.protocol, &contents, folder)?;
        say!(
            "wrote protocol.toml, trials.csv and spikes.csv to {}",
            folder.display()
        );
    }
    if let Some(path) = &arguments.nwb {
        export::nwb::write(&session, &contents, &details, path)?;
        say!("wrote {}", path.display());
    }
    Ok(())
}

//! An NWB 2 file: units with all their spikes, the trials used, and the STRFs.

mod general;
mod trials;
mod units;

use super::Contents;
use super::details::Details;
use super::hdmf::Written;
use crate::base::error::{OnFile, Result};
use crate::base::files;
use crate::session::Manifest;
use rust_hdf5::H5File;
use std::path::Path;

pub fn write(
    manifest: &Manifest,
    contents: &Contents,
    details: &Details,
    path: &Path,
) -> Result<()> {
    if general::start_is_unknown(manifest, details) {
        say!(
            "warning: NWB needs a start time, so that of the import is used and marked as such; \
            give the real one with --session-start"
        );
    }
    files::create_folder(path.parent().unwrap_or(Path::new("")))?;
    let partial = path.with_added_extension("partial");
    let outcome = match write_file(manifest, contents, details, &partial) {
        Ok(()) => std::fs::rename(&partial, path).writing(path),
        failure => failure.writing(path),
    };
    if outcome.is_err() {
        let _ = std::fs::remove_file(&partial);
    }
    outcome
}

fn write_file(manifest: &Manifest, contents: &Contents, details: &Details, path: &Path) -> Written {
    let file = H5File::create(path)?;
    general::write(&file, manifest, &contents.ledger, details)?;
    trials::write(&file.root_group(), &manifest.protocol, &contents.trials)?;
    units::write(&file.root_group(), manifest, contents)?;
    file.close()?;
    Ok(())
}

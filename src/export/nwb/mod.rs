//! An NWB 2 file: units with all their spikes, the trials, the stimuli, the rig and the STRFs.

mod general;
mod observed;
mod rig;
mod stimuli;
mod strfs;
mod trials;
mod units;

use super::Contents;
use super::details::Details;
use super::hdmf::Written;
use crate::base::error::{OnFile, Result};
use crate::base::files;
use crate::session::sorted::Description;
use crate::session::{Manifest, Session};
use rust_hdf5::H5File;
use std::path::Path;

/// All that goes into a file.
struct Export<'a> {
    manifest: &'a Manifest,
    contents: &'a Contents,
    details: &'a Details,
    /// `None` for the live spikes.
    sorting_name: Option<String>,
    sorting: Option<Description>,
}

pub fn write(session: &Session, contents: &Contents, details: &Details, path: &Path) -> Result<()> {
    let manifest = &session.manifest;
    let export = Export {
        manifest,
        contents,
        details,
        sorting_name: session.sorting_name(),
        sorting: session.sorting_description()?,
    };
    for warning in details.archive_warnings() {
        say!("warning: {warning}");
    }
    if general::start_is_unknown(manifest, details) {
        say!(
            "warning: NWB needs a start time, so that of the import is used and marked as such; \
            give the real one with --session-start"
        );
    }
    files::create_folder(path.parent().unwrap_or(Path::new("")))?;
    let partial = path.with_added_extension("partial");
    let outcome = match write_file(&export, &partial) {
        Ok(()) => std::fs::rename(&partial, path).writing(path),
        failure => failure.writing(path),
    };
    if outcome.is_err() {
        let _ = std::fs::remove_file(&partial);
    }
    outcome
}

fn write_file(export: &Export, path: &Path) -> Written {
    let file = H5File::create(path)?;
    let root = file.root_group();
    general::write(&file, export)?;
    stimuli::write(&root, export.manifest)?;
    trials::write(&root, &export.manifest.protocol, export.contents)?;
    units::write(&root, export)?;
    file.close()?;
    Ok(())
}

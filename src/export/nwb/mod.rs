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
use crate::base::error::Result;
use crate::base::files::{self, Replaces};
use crate::session::sorted::Description;
use crate::session::{Manifest, Session};
use rust_hdf5::H5File;
use std::path::Path;

pub const EARLIER_EXPORT: Replaces = Replaces::Ours(|path| is_ours(path).unwrap_or(false));

/// Ours is named after its session. A file that pynwb or MatNWB has added to has their copy of
/// the schema, and is the user's from then on.
fn is_ours(path: &Path) -> rust_hdf5::Result<bool> {
    let file = H5File::options().no_locking().open(path)?;
    let text = |name: &str| file.dataset(name)?.read_strings().map(|it| it.concat());
    let identifier = text("identifier")?;
    let id = text("general/session_id")?;
    let is_hex = |it: &str| it.len() == id.len() && it.chars().all(|c| c.is_ascii_hexdigit());
    let is_named = is_hex(&id) && identifier.split('-').all(is_hex) && identifier.starts_with(&id);
    let is_added = |name: &String| {
        let name = name.trim_start_matches('/');
        name.starts_with("specifications") || name.starts_with("acquisition")
    };
    let has_protocol = text("general/stimulus")?.contains("envelope_lead_ms");
    Ok(is_named && has_protocol && !file.dataset_names().iter().any(is_added))
}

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
    files::write_by_path(path, EARLIER_EXPORT, |partial| write_file(&export, partial))
}

/// Network shares refuse the library's lock and its kind of sync. No one else knows this path,
/// and it is synced afterwards.
fn write_file(export: &Export, path: &Path) -> Written {
    let file = H5File::options().no_locking().create(path)?;
    let root = file.root_group();
    general::write(&file, export)?;
    stimuli::write(&root, export.manifest)?;
    trials::write(&root, &export.manifest.protocol, export.contents)?;
    units::write(&root, export)?;
    file.close_no_sync()?;
    Ok(())
}

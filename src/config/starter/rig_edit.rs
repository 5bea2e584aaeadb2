//! Changing a rig file or a profile, with its comments kept.

use crate::base::error::{OnFile, Result, bail};
use crate::base::files::{self, Replaces};
use crate::config::rig::RigSettings;
use crate::stimulus::ears::Side;
use std::path::{self, Path, PathBuf};
use toml_edit::{DocumentMut, Item, RawString, Table, Value};

const CALIBRATION: &str = "calibration";
/// The keys of `[level]` whose job a calibration takes over.
const REPLACED_KEYS: [&str; 2] = ["full_scale_db_spl", "distance_m"];

/// The comment beside the old value stays.
pub fn set(item: &mut Item, value: impl Into<Value>) {
    let mut value = value.into();
    if let Some(old) = item.as_value() {
        *value.decor_mut() = old.decor().clone();
    }
    *item = Item::Value(value);
}

/// Makes the rig use a calibration that exists. Returns the path as it is written there.
pub fn use_calibration(rig_path: &Path, side: Option<Side>, calibration: &Path) -> Result<String> {
    // The file may have been edited during the measurement.
    let rig = RigSettings::load(rig_path)?;
    let Some(written) = path_from(rig_path, calibration)?.to_str().map(portable) else {
        bail!("the path {} is not Unicode, so a rig file cannot hold it", calibration.display();
            "give the calibration another name");
    };
    let mut document: DocumentMut = rig.text.parse().reading(rig_path)?;
    let level = match side {
        Some(side) => &mut document["ears"][side.name()],
        None => document.entry("level").or_insert(toml_edit::table()),
    };
    name_calibration(level, &written);
    let mut text = document.to_string();
    RigSettings::parse(&text, rig_path)?;
    // Loading has turned every line end into LF.
    if std::fs::read(rig_path).reading(rig_path)?.contains(&b'\r') {
        text = text.replace('\n', "\r\n");
    }
    // A link stays a link.
    files::write(
        &rig_path.canonicalize().reading(rig_path)?,
        text,
        Replaces::Anything,
    )?;
    Ok(written)
}

fn name_calibration(level: &mut Item, written: &str) {
    set(&mut level[CALIBRATION], written);
    if let Some(table) = level.as_table_mut() {
        comment_out_replaced_keys(table);
    } else if let Some(inline) = level.as_inline_table_mut() {
        inline.retain(|key, _| !REPLACED_KEYS.contains(&key));
        inline.fmt();
    }
}

/// They become comments above the calibration, which moves to the top of its table.
fn comment_out_replaced_keys(level: &mut Table) {
    let mut comments = String::new();
    for name in REPLACED_KEYS {
        if let Some((key, value)) = level.remove_entry(name) {
            comments += text_of(key.leaf_decor().prefix());
            comments += &format!("# {name} ={value}\n");
        }
    }
    if comments.is_empty() {
        return;
    }
    if let Some(mut key) = level.key_mut(CALIBRATION) {
        key.leaf_decor_mut().set_prefix(comments);
    }
    level.sort_values_by(|a, _, b, _| (a.get() != CALIBRATION).cmp(&(b.get() != CALIBRATION)));
}

fn text_of(decoration: Option<&RawString>) -> &str {
    decoration.and_then(RawString::as_str).unwrap_or_default()
}

/// Relative to the rig file's folder, unless the two share nothing but a root.
fn path_from(rig_path: &Path, calibration: &Path) -> Result<PathBuf> {
    let absolute_rig = path::absolute(rig_path).reading(rig_path)?;
    let folder = absolute_rig.parent().unwrap_or(&absolute_rig);
    let folder = folder.canonicalize().reading(rig_path)?;
    let target = calibration.canonicalize().reading(calibration)?;
    let mut upward = PathBuf::new();
    for ancestor in folder.ancestors() {
        if ancestor != folder && ancestor.parent().is_none() {
            break;
        }
        if let Ok(downward) = target.strip_prefix(ancestor) {
            return Ok(upward.join(downward));
        }
        upward.push("..");
    }
    path::absolute(calibration).reading(calibration)
}

fn portable(path: &str) -> String {
    path.replace(path::MAIN_SEPARATOR, "/")
}

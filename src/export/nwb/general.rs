//! What every NWB file must hold, and `/general`: the protocol, the notes and the subject.

use super::{Export, rig};
use crate::base::PROGRAM;
use crate::base::random::unguessable_hex;
use crate::export::details::{Details, iso_time};
use crate::export::hdmf::{Written, text, type_attributes, typed_group};
use crate::export::plain::spell_out;
use crate::session::Manifest;
use rust_hdf5::{H5File, H5Group};

const NWB_VERSION: &str = "2.7.0";
const UNKNOWN_START_NOTE: &str =
    "session_start_time is when the data were imported; the recording's own is not known.";

pub fn start_is_unknown(manifest: &Manifest, details: &Details) -> bool {
    manifest.setup.is_none() && details.session_start.is_none()
}

pub fn write(file: &H5File, export: &Export) -> Written {
    let Export {
        manifest, details, ..
    } = *export;
    let root = file.root_group();
    for (key, value) in type_attributes("core", "NWBFile")? {
        file.set_attr_string(key, &value)?;
    }
    file.set_attr_string("nwb_version", NWB_VERSION)?;
    write_identity(&root, export)?;
    root.create_group("acquisition")?;
    root.create_group("analysis")?;

    let general = root.create_group("general")?;
    text(&general, "session_id", &manifest.id)?;
    let protocol = spell_out(&manifest.protocol).to_string();
    text(&general, "stimulus", &protocol)?;
    let notes = notes(export);
    if !notes.is_empty() {
        text(&general, "notes", &notes.join("\n"))?;
    }
    rig::write(&general, export)?;
    write_experiment(&general, details)?;
    write_subject(&general, details)
}

fn write_identity(root: &H5Group, export: &Export) -> Written {
    let Export {
        manifest, details, ..
    } = *export;
    let start = iso_time(details.session_start.as_ref().unwrap_or(&manifest.created))?;
    text(root, "session_start_time", &start)?;
    text(root, "timestamps_reference_time", &start)?;
    let now = iso_time(&jiff::Timestamp::now().to_string())?;
    root.write_vlen_strings_ascii("file_create_date", &[&now])?;
    // Archives tell files apart by this, and one session may be exported many times.
    let identifier = format!("{}-{}", manifest.id, unguessable_hex()?);
    text(root, "identifier", &identifier)?;
    let sounds = manifest.protocol.stimuli.len();
    let default = format!("Responses to {sounds} sounds, exported by {PROGRAM}.");
    let description = details.session_description.as_ref().unwrap_or(&default);
    text(root, "session_description", description)
}

fn notes(export: &Export) -> Vec<String> {
    let Export {
        manifest, contents, ..
    } = *export;
    let ledger = &contents.ledger;
    let mut notes = Vec::new();
    if start_is_unknown(manifest, export.details) {
        notes.push(UNKNOWN_START_NOTE.to_owned());
    }
    notes.extend(contents.warnings.iter().map(|it| it.replace('\0', " ")));
    for note in &ledger.notes {
        let text = note.text.replace('\0', " ");
        notes.push(format!("{:.1} s: {text}", note.time.0));
    }
    notes
}

fn write_experiment(general: &H5Group, details: &Details) -> Written {
    text_if_given(general, "lab", &details.lab)?;
    text_if_given(general, "institution", &details.institution)?;
    text_if_given(
        general,
        "experiment_description",
        &details.experiment_description,
    )?;
    list_if_given(general, "experimenter", &details.experimenter)?;
    list_if_given(general, "keywords", &details.keyword)
}

fn write_subject(general: &H5Group, details: &Details) -> Written {
    let entries = [
        ("subject_id", &details.subject_id),
        ("species", &details.species),
        ("sex", &details.sex),
        ("age", &details.age),
        ("description", &details.subject_description),
    ];
    if entries.iter().all(|(_, value)| value.is_none()) {
        return Ok(());
    }
    let subject = typed_group(general, "subject", "core", "Subject")?;
    for (name, value) in entries {
        text_if_given(&subject, name, value)?;
    }
    Ok(())
}

fn text_if_given(group: &H5Group, name: &str, value: &Option<String>) -> Written {
    match value {
        Some(value) => text(group, name, value),
        None => Ok(()),
    }
}

fn list_if_given(group: &H5Group, name: &str, values: &[String]) -> Written {
    if !values.is_empty() {
        let values: Vec<&str> = values.iter().map(String::as_str).collect();
        group.write_vlen_strings(name, &values)?;
    }
    Ok(())
}

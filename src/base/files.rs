//! Writing output files safely, and turning users' names into file names.

use super::error::{OnFile, Result};
use std::io::Write;
use std::path::Path;

pub fn create_folder(path: &Path) -> Result<()> {
    std::fs::create_dir_all(path).writing(path)
}

/// Writes beside the target and renames, so a crash leaves the old file or the new, never a part.
pub fn write(path: &Path, content: impl AsRef<[u8]>) -> Result<()> {
    if let Some(folder) = path.parent() {
        create_folder(folder)?;
    }
    let partial = path.with_added_extension("partial");
    let written =
        write_and_sync(&partial, content.as_ref()).and_then(|()| std::fs::rename(&partial, path));
    if written.is_err() {
        // The first failure is the one to report.
        let _ = std::fs::remove_file(&partial);
    }
    written.writing(path)
}

fn write_and_sync(path: &Path, content: &[u8]) -> std::io::Result<()> {
    let mut file = std::fs::File::create(path)?;
    file.write_all(content)?;
    file.sync_all()
}

pub fn write_json(path: &Path, value: &impl serde::Serialize) -> Result<()> {
    write(path, serde_json::to_string(value).writing(path)? + "\n")
}

/// Percent-encodes whatever could leave the folder or is barred on some system.
/// Different names give different results.
pub fn safe_name(name: &str) -> String {
    let mut safe = String::new();
    for (index, c) in name.char_indices() {
        let at_an_end = index == 0 || index + c.len_utf8() == name.len();
        let is_barred = c.is_ascii_control()
            || r#"/\:*?"<>|%"#.contains(c)
            || (at_an_end && matches!(c, '.' | ' '))
            || (index == 0 && names_a_windows_device(name));
        if is_barred {
            safe += &format!("%{:02X}", u32::from(c));
        } else {
            safe.push(c);
        }
    }
    safe
}

fn names_a_windows_device(name: &str) -> bool {
    let stem = name.split('.').next().unwrap_or(name).to_ascii_uppercase();
    let is_numbered_port = stem.len() == 4
        && (stem.starts_with("COM") || stem.starts_with("LPT"))
        && stem.ends_with(|c: char| c.is_ascii_digit());
    is_numbered_port || ["CON", "PRN", "AUX", "NUL"].contains(&stem.as_str())
}

#[cfg(test)]
mod tests {
    #[test]
    fn names_stay_inside_the_folder_on_every_system() {
        for (name, expected) in [
            ("torc 01", "torc 01"),
            ("../x", "%2E.%2Fx"),
            ("nul.a", "%6Eul.a"),
            ("é:5%", "é%3A5%25"),
        ] {
            assert_eq!(super::safe_name(name), expected);
        }
    }
}

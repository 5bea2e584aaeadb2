//! The files that a pattern such as `sounds/*.wav` matches, the same on every system.

use super::beside;
use crate::base::error::{OnFile, Result, bail};
use glob::{MatchOptions, Pattern};
use std::path::{Path, PathBuf};

/// What macOS and Windows leave in folders, in lower case. macOS's `._name` files are as well.
const LITTER: [&str; 3] = [".ds_store", "thumbs.db", "desktop.ini"];

/// At least one file, and no more than `most`. `written` is relative to `file`.
///
/// They are sorted, with those that match in case too coming first: a stimulus's place in the
/// protocol seeds its sound.
pub fn matching_files(file: &Path, written: &str, most: usize) -> Result<Vec<PathBuf>> {
    let literal = beside(file, written);
    if literal.is_file() {
        return Ok(vec![literal]);
    }
    let folder = Pattern::escape(&beside(file, "").to_string_lossy());
    let exact = Path::new(&folder).join(written);
    let mut files = search(&exact, true, most).reading(&literal)?;
    let loose = in_any_case(file, &written.replace('\\', "/"));
    for found in search(&loose, false, most).reading(&literal)? {
        let name = found.file_name();
        match files.iter().find(|known| same_but_for_case(known, &found)) {
            None => files.push(found),
            Some(_) if files.iter().any(|known| known.file_name() == name) => {}
            Some(known) => say!(
                "warning: {} is left out: only case tells it from {}",
                found.display(),
                known.display()
            ),
        }
    }
    if files.is_empty() {
        bail!("no file matches {}", literal.display();
            "correct `files`; it is relative to the protocol file");
    }
    files.truncate(most);
    Ok(files)
}

/// Whether a file at `path`, which need not exist yet, would be among those of `written`.
pub fn would_match(file: &Path, written: &str, path: &Path) -> bool {
    let (folder, rest) = existing_folder(file, &written.replace('\\', "/"));
    let options = MatchOptions {
        case_sensitive: false,
        require_literal_separator: true,
        ..MatchOptions::new()
    };
    let pattern = Pattern::new(&rest.to_string_lossy());
    let inside = resolved(path);
    let inside = inside.strip_prefix(folder_of(&folder));
    matches!((pattern, inside), (Ok(pattern), Ok(inside)) if pattern.matches_path_with(inside, options))
}

/// Without links or `..`, as far as its folders exist.
fn resolved(path: &Path) -> PathBuf {
    let path = Path::new(".").join(path);
    let of_ancestor = |ancestor: &Path| {
        Some(
            ancestor
                .canonicalize()
                .ok()?
                .join(path.strip_prefix(ancestor).ok()?),
        )
    };
    path.ancestors()
        .skip(1)
        .find_map(of_ancestor)
        .unwrap_or(path.clone())
}

/// The leading folders of `written` that exist as they are written, and the rest of it.
fn existing_folder(file: &Path, written: &str) -> (PathBuf, PathBuf) {
    let mut folder = beside(file, "");
    let mut parts = Path::new(written).iter().peekable();
    while let Some(part) = parts.next_if(|part| folder.join(part).is_dir()) {
        folder.push(part);
    }
    (folder, parts.collect())
}

fn search(
    pattern: &Path,
    case_sensitive: bool,
    most: usize,
) -> std::result::Result<Vec<PathBuf>, Box<dyn std::error::Error>> {
    let options = MatchOptions {
        case_sensitive,
        ..MatchOptions::new()
    };
    let mut files = Vec::new();
    for found in glob::glob_with(&pattern.to_string_lossy(), options)? {
        let path = found?;
        if !path.is_dir() && !is_litter(&path) {
            files.push(path);
        }
        if files.len() == most {
            break;
        }
    }
    Ok(files)
}

fn lower_name(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default();
    name.to_string_lossy().to_lowercase()
}

fn is_litter(path: &Path) -> bool {
    let name = lower_name(path);
    name.starts_with("._") || LITTER.contains(&name.as_str())
}

fn same_but_for_case(a: &Path, b: &Path) -> bool {
    lower_name(a) == lower_name(b) && a.parent().map(folder_of) == b.parent().map(folder_of)
}

/// The two searches may spell one folder differently.
fn folder_of(path: &Path) -> PathBuf {
    let folder = Path::new(".").join(path);
    folder.canonicalize().unwrap_or(folder)
}

/// glob ignores case only in ASCII, and only in names with a wildcard, so each letter becomes a
/// choice of two. Leading folders that exist as written stay as they are.
fn in_any_case(file: &Path, written: &str) -> PathBuf {
    let (folder, rest) = existing_folder(file, written);
    let mut pattern = PathBuf::from(Pattern::escape(&folder.to_string_lossy()));
    for part in &rest {
        pattern.push(with_both_cases(&part.to_string_lossy()));
    }
    pattern
}

fn with_both_cases(name: &str) -> String {
    let mut pattern = String::new();
    let mut in_brackets = false;
    for c in name.chars() {
        in_brackets = c == '[' || (in_brackets && c != ']');
        if c.is_alphabetic() && !in_brackets {
            pattern += &format!("[{}{}]", c.to_lowercase(), c.to_uppercase());
        } else {
            pattern.push(c);
        }
    }
    pattern
}

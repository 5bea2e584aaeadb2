//! Each folder of `src/` uses only those in lower rows of the table in docs/architecture.md.

use crate::support::ROOT;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// Each folder's row in the table, counted from the top.
fn documented_rows() -> BTreeMap<String, usize> {
    let page = std::fs::read_to_string(format!("{ROOT}/docs/architecture.md")).unwrap();
    let table = page.lines().skip_while(|line| !line.starts_with("| Layer"));
    let mut rows = BTreeMap::new();
    for (row, line) in table.take_while(|line| line.starts_with('|')).enumerate() {
        let first_cell = line.split('|').nth(1).unwrap();
        for folder in first_cell.split('`').skip(1).step_by(2) {
            rows.insert(folder.to_owned(), row);
        }
    }
    rows
}

/// The top-level names that a file reaches for. `depth` is 1 for `src/folder/mod.rs`.
fn names_used(source: &str, depth: usize) -> BTreeSet<String> {
    // Tests may take their inputs and their truth from any layer.
    let product = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let mut names = BTreeSet::new();
    for root in ["crate::".to_owned(), "super::".repeat(depth)] {
        for path in product.split(&root).skip(1) {
            assert!(
                !path.starts_with(['{', '*']),
                "write one `use` for each layer"
            );
            names.insert(
                path.chars()
                    .take_while(|&c| c.is_alphanumeric() || c == '_')
                    .collect(),
            );
        }
    }
    names
}

#[test]
fn every_way_of_naming_a_layer_is_seen() {
    let source = "use crate::cli::X;\nuse super::own;\nfn f() { super::super::rig::g() }
#[cfg(test)]\nmod tests { use crate::models; }";
    assert_eq!(Vec::from_iter(names_used(source, 2)), ["cli", "rig"]);
}

#[test]
fn the_layers_are_one_way_and_as_documented() {
    let rows = documented_rows();
    let sources = Path::new(ROOT).join("src");
    let mut folders = BTreeSet::new();
    let mut breaches = Vec::new();
    for file in glob::glob(&format!("{ROOT}/src/*/**/*.rs"))
        .unwrap()
        .map(Result::unwrap)
    {
        let relative = file.strip_prefix(&sources).unwrap();
        let folder = relative.iter().next().unwrap().to_str().unwrap();
        folders.insert(folder.to_owned());
        if relative.iter().any(|part| {
            part.to_str()
                .unwrap()
                .trim_end_matches(".rs")
                .ends_with("tests")
        }) {
            continue;
        }
        let depth = relative.iter().count() - usize::from(relative.ends_with("mod.rs"));
        for used in names_used(&std::fs::read_to_string(&file).unwrap(), depth) {
            if used != folder && rows.get(&used) <= rows.get(folder) {
                breaches.push(format!("{} uses {used}", relative.display()));
            }
        }
    }
    assert_eq!(folders, rows.into_keys().collect());
    assert!(breaches.is_empty(), "{breaches:#?}");
}

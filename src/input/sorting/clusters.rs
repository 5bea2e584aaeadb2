//! Each cluster's label and place, as phy shows them.

use super::phy::PhySpike;
use super::templates;
use crate::base::error::{Locate, Result, bail};
use crate::base::limits;
use crate::input::text;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

const UNSORTED: &str = "unsorted";
const PHY_LABELS: [&str; 4] = ["good", "mua", "noise", UNSORTED];
const INFO_FILE: &str = "cluster_info.tsv";
/// Where a curator's labels may be: phy's file, that of its first releases, and its summary.
const CURATED_FILES: [&str; 3] = ["cluster_group.tsv", "cluster_groups.csv", INFO_FILE];
const KILOSORT_FILES: [&str; 3] = ["cluster_group.tsv", "cluster_KSLabel.tsv", INFO_FILE];

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Cluster {
    pub label: String,
    /// Where its spikes are largest. As in phy, the sorted file's first channel is 0.
    pub channel: Option<i64>,
    /// That channel's position along the probe, up from its tip.
    pub depth_um: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shank: Option<i64>,
}

/// One column of one of phy's tables, by cluster, without its empty cells.
type Column = BTreeMap<i64, String>;

/// The clusters with a wanted label. `spikes` are in the order of their files.
pub fn read(
    folder: &Path,
    ids: &BTreeSet<i64>,
    spikes: &[PhySpike],
    groups: &[String],
) -> Result<BTreeMap<i64, Cluster>> {
    let stale = stale_files(folder, ids, spikes)?;
    let column = |file: &str, name: &str| match stale.contains(&file) {
        true => Ok(None),
        false => read_column(&folder.join(file), name),
    };
    let labels = read_labels(folder, column)?;
    let label_of = |id: &i64| labels.get(id).map_or(UNSORTED, String::as_str);
    let channels = column(INFO_FILE, "ch")?.unwrap_or_default();
    let depths = column(INFO_FILE, "depth")?.unwrap_or_default();
    let shanks = column(INFO_FILE, "sh")?.unwrap_or_default();
    let mut clusters = BTreeMap::new();
    for id in ids.iter().filter(|id| is_wanted(label_of(id), groups)) {
        let number_in = |column: &Column| text::number(column.get(id)?).filter(|n| n.is_finite());
        let cluster = Cluster {
            label: label_of(id).to_owned(),
            channel: number_in(&channels).map(|channel| channel as i64),
            depth_um: number_in(&depths),
            shank: number_in(&shanks).map(|shank| shank as i64),
        };
        clusters.insert(*id, cluster);
    }
    let present: BTreeSet<&str> = ids.iter().map(label_of).collect();
    if clusters.is_empty() {
        bail!("none of its {} clusters has a wanted label: phy shows them as {}",
            ids.len(), Vec::from_iter(present).join(", ");
            "label them in phy, or name one of those labels with --groups");
    }
    // A slip of the hand, such as `noise.`, decides whether a cluster is kept.
    for label in present.iter().filter(|label| !PHY_LABELS.contains(label)) {
        let outcome = if is_wanted(label, groups) {
            "kept"
        } else {
            "left out"
        };
        say!(
            "warning: `{}` is not one of phy's labels; its clusters are {outcome}",
            text::excerpt(label)
        );
    }
    if clusters.len() > limits::UNITS {
        bail!("{} clusters have a wanted label, and the limit is {}", clusters.len(), limits::UNITS;
            "keep fewer, as with --groups good");
    }
    let placed = templates::place(folder, spikes, &mut clusters);
    if let Err(error) = placed.and_then(|()| templates::find_shanks(folder, &mut clusters)) {
        say!("warning: the clusters get no channel or depth: {error}");
    }
    Ok(clusters)
}

/// A sorter that is run again leaves phy's summary of the earlier sorting, and some leave its
/// labels too. Their cluster numbers then mean other clusters.
fn stale_files(
    folder: &Path,
    ids: &BTreeSet<i64>,
    spikes: &[PhySpike],
) -> Result<Vec<&'static str>> {
    let info = |name: &str| read_column(&folder.join(INFO_FILE), name);
    let Some(stated) = info("n_spikes")? else {
        return Ok(Vec::new());
    };
    let mut counts: BTreeMap<i64, f64> = BTreeMap::new();
    for spike in spikes {
        *counts.entry(spike.cluster).or_default() += 1.0;
    }
    let fits = |(id, count): &(&i64, &String)| {
        text::number(count) == Some(counts.get(id).copied().unwrap_or(0.0))
    };
    let fitting = stated.iter().filter(fits).count();
    if fitting == stated.len() {
        return Ok(Vec::new());
    }
    let mut stale = vec![INFO_FILE];
    let labels = info("group")?;
    let is_another_sorting = !stated.keys().eq(ids) && 2 * fitting < stated.len();
    let group_file = CURATED_FILES[0];
    let was_saved_with_it =
        labels.is_some() && read_column(&folder.join(group_file), "group")? == labels;
    if was_saved_with_it && is_another_sorting {
        stale.push(group_file);
    }
    say!(
        "warning: {} is left from an earlier sorting, as its counts of spikes do not fit, so it is \
         not read{}",
        folder.join(INFO_FILE).display(),
        match (was_saved_with_it, is_another_sorting) {
            (false, _) => String::new(),
            (true, true) => format!("; nor is {group_file}, which was saved with it"),
            (true, false) =>
                format!("; {group_file} was saved with it and is used, so check its labels"),
        }
    );
    Ok(stale)
}

fn is_wanted(label: &str, groups: &[String]) -> bool {
    if groups.is_empty() {
        return label != "noise";
    }
    groups
        .iter()
        .any(|group| group.trim().eq_ignore_ascii_case(label))
}

/// Once a sorting has a column `group`, a cluster that is missing from it is unsorted, whatever
/// Kilosort called it.
fn read_labels(
    folder: &Path,
    column: impl Fn(&str, &str) -> Result<Option<Column>>,
) -> Result<Column> {
    for (files, name) in [(CURATED_FILES, "group"), (KILOSORT_FILES, "kslabel")] {
        for file in files {
            if let Some(labels) = column(file, name)? {
                return Ok(labels);
            }
        }
    }
    for file in &CURATED_FILES[..2] {
        if folder.join(file).exists() && read_column(&folder.join(file), "group")?.is_none() {
            bail!("{file} has no column `group` or `KSLabel`"; "save the sorting in phy again");
        }
    }
    Ok(Column::new())
}

/// In lower case; `None` if there is no such file or column.
fn read_column(path: &Path, name: &str) -> Result<Option<Column>> {
    if !path.exists() {
        return Ok(None);
    }
    let table = text::read(path, limits::SMALL_FILE_BYTES)?;
    parse_column(&table.to_lowercase(), name).in_file(path)
}

fn parse_column(table: &str, name: &str) -> Result<Option<Column>> {
    let mut lines = table.lines().zip(1..);
    let Some((header, _)) = lines.find(|(line, _)| !line.trim().is_empty()) else {
        return Ok(None);
    };
    let separator = ['\t', ',', ';'].into_iter().find(|&c| header.contains(c));
    let separator = separator.unwrap_or(' ');
    let names = cells(header, separator);
    let Some(wanted) = names.iter().position(|&cell| cell == name) else {
        return Ok(None);
    };
    let is_id = |cell: &&str| matches!(*cell, "cluster_id" | "id");
    let Some(id_column) = names.iter().position(is_id) else {
        bail!("it has no column `cluster_id`"; "save the sorting in phy again");
    };
    let mut column = Column::new();
    for (line, number) in lines.filter(|(line, _)| !line.trim().is_empty()) {
        let row = cells(line, separator);
        let id = row.get(id_column).and_then(|cell| text::number(cell));
        let Some(id) = id.filter(|id| id.fract() == 0.0) else {
            bail!("line {number}: `{}` names no cluster", text::excerpt(line);
                "save the sorting in phy again");
        };
        if let Some(cell) = row.get(wanted).filter(|cell| !cell.is_empty()) {
            column.insert(id as i64, (*cell).to_owned());
        }
    }
    Ok(Some(column))
}

fn cells(line: &str, separator: char) -> Vec<&str> {
    let cells = line.split(separator);
    cells.map(|cell| cell.trim().trim_matches('"')).collect()
}

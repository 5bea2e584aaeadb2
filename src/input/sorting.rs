//! Kilosort and phy output, and the sync edges of the recording that was sorted.

use super::table::Table;
use super::{npy, text};
use crate::base::error::{Locate, Result, bail, within};
use crate::base::limits;
use crate::base::units::DeviceSeconds;
use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};

/// Times count from the first sample of the sorted file, and are in rising order.
pub struct Sorting {
    pub spikes: Vec<SortedSpike>,
    pub sync_edges: Vec<DeviceSeconds>,
    /// Clusters left out for their label.
    pub clusters_left_out: usize,
}

pub struct SortedSpike {
    pub time: DeviceSeconds,
    pub cluster: i64,
}

pub enum SyncEdges<'a> {
    Csv(&'a Path),
    /// A TTL folder, whose sample numbers count from the start of acquisition.
    OpenEphys {
        ttl: &'a Path,
        line: Option<i64>,
        start: RecordingStart<'a>,
    },
}

pub enum RecordingStart<'a> {
    Sample(i64),
    Continuous(&'a Path),
    /// In the `continuous` folder that Open Ephys puts beside `events`.
    BesideEvents,
}

/// `groups` are the labels to keep; without them, all but `noise` are kept.
pub fn read(folder: &Path, edges: &SyncEdges, groups: &[String]) -> Result<Sorting> {
    let params_path = folder.join("params.py");
    let params = text::read(&params_path, limits::SMALL_FILE_BYTES)?;
    let rate_hz = sample_rate_hz(&params).in_file(&params_path)?;

    let samples = npy::read_integers(&folder.join("spike_times.npy"))?;
    let clusters_path = clusters_path(folder);
    let clusters = npy::read_integers(&clusters_path)?;
    same_length(&clusters, &samples, "spike_times.npy").in_file(&clusters_path)?;

    let labels = read_labels(folder)?;
    let mut kept: BTreeSet<i64> = clusters.iter().copied().collect();
    let cluster_count = kept.len();
    kept.retain(|cluster| is_wanted(labels.get(cluster), groups));
    within(
        "the number of clusters with a wanted label",
        kept.len(),
        1..=limits::UNITS,
    )
    .in_file(&clusters_path)?;

    let mut spikes = Vec::new();
    for (sample, cluster) in samples.into_iter().zip(clusters) {
        if kept.contains(&cluster) {
            let time = time_of(sample, rate_hz);
            spikes.push(SortedSpike { time, cluster });
        }
    }
    spikes.sort_by(|a, b| a.time.0.total_cmp(&b.time.0));
    let mut sync_edges = edges.read(rate_hz)?;
    sync_edges.sort_by(|a, b| a.0.total_cmp(&b.0));
    Ok(Sorting {
        spikes,
        sync_edges,
        clusters_left_out: cluster_count - kept.len(),
    })
}

fn time_of(sample: i64, rate_hz: f64) -> DeviceSeconds {
    DeviceSeconds(sample as f64 / rate_hz)
}

fn clusters_path(folder: &Path) -> PathBuf {
    let curated = folder.join("spike_clusters.npy");
    if curated.exists() {
        curated
    } else {
        folder.join("spike_templates.npy")
    }
}

fn is_wanted(label: Option<&String>, groups: &[String]) -> bool {
    let label = label.map_or("unsorted", String::as_str);
    if groups.is_empty() {
        label != "noise"
    } else {
        groups.iter().any(|group| group.eq_ignore_ascii_case(label))
    }
}

/// `params.py` is read as text, never run.
pub fn sample_rate_hz(params: &str) -> Result<f64> {
    let Some(rate_hz) = last_assignment(params, "sample_rate").and_then(python_number) else {
        bail!("it has no line `sample_rate = <number>`"; "add the recording's sample rate");
    };
    within("sample_rate", rate_hz, 1_000.0..=1e6)
}

fn last_assignment<'a>(python: &'a str, variable: &str) -> Option<&'a str> {
    for line in python.lines().rev() {
        let code = line.split('#').next()?;
        if let Some((name, value)) = code.split_once('=')
            && name.trim() == variable
        {
            return Some(value);
        }
    }
    None
}

/// NumPy 2 writes `np.float64(30000.0)`.
fn python_number(value: &str) -> Option<f64> {
    let innermost = value.rsplit('(').next()?;
    innermost.trim().trim_end_matches(')').parse().ok()
}

fn read_labels(folder: &Path) -> Result<HashMap<i64, String>> {
    let mut labels = HashMap::new();
    // A curator's label replaces Kilosort's.
    for name in ["cluster_KSLabel.tsv", "cluster_group.tsv"] {
        let path = folder.join(name);
        if path.exists() {
            let text = text::read(&path, limits::SMALL_FILE_BYTES)?;
            labels.extend(parse_labels(&text).in_file(&path)?);
        }
    }
    Ok(labels)
}

fn parse_labels(text: &str) -> Result<HashMap<i64, String>> {
    let table = Table::find(text, &["cluster_id"])?;
    let id_column = table.column("cluster_id").unwrap_or_default();
    let Some(label_column) = table.column("group").or(table.column("kslabel")) else {
        bail!("it has no column `group` or `KSLabel`"; "save the sorting in phy again");
    };
    let mut labels = HashMap::new();
    table.for_each_row(|row| {
        let cluster = row.number(id_column)? as i64;
        if let Ok(label) = row.text(label_column) {
            labels.insert(cluster, label.to_lowercase());
        }
        Ok(())
    })?;
    Ok(labels)
}

impl SyncEdges<'_> {
    fn read(&self, rate_hz: f64) -> Result<Vec<DeviceSeconds>> {
        match self {
            Self::Csv(path) => {
                let text = text::read(path, limits::SMALL_FILE_BYTES)?;
                parse_sync_times(&text).in_file(path)
            }
            Self::OpenEphys { ttl, line, start } => {
                let first = start.sample(ttl)?;
                let samples = rising_edges(ttl, *line)?.into_iter();
                Ok(samples
                    .map(|sample| time_of(sample - first, rate_hz))
                    .collect())
            }
        }
    }
}

fn parse_sync_times(text: &str) -> Result<Vec<DeviceSeconds>> {
    let table = Table::find(text, &["time_s"])?;
    let column = table.column("time_s").unwrap_or_default();
    let mut times = Vec::new();
    table.for_each_row(|row| {
        times.push(DeviceSeconds(row.number(column)?));
        Ok(())
    })?;
    Ok(times)
}

/// A state is the number of a line: positive as it rises, negative as it falls.
fn rising_edges(ttl: &Path, stated_line: Option<i64>) -> Result<Vec<i64>> {
    let samples = npy::read_integers(&ttl.join("sample_numbers.npy"))?;
    let states_path = ttl.join("states.npy");
    let states = npy::read_integers(&states_path)?;
    same_length(&states, &samples, "sample_numbers.npy").in_file(&states_path)?;
    let lines: BTreeSet<i64> = states.iter().copied().filter(|&state| state > 0).collect();
    let line = match stated_line {
        Some(stated) => lines.get(&stated),
        None if lines.len() == 1 => lines.first(),
        None => None,
    };
    let Some(&line) = line else {
        bail!("{} has rising edges on the lines {lines:?}", states_path.display();
            "name the one with the sync pulses: --sync-line N");
    };
    let mut edges = Vec::new();
    for (sample, state) in samples.into_iter().zip(states) {
        if state == line {
            edges.push(sample);
        }
    }
    Ok(edges)
}

fn same_length(values: &[i64], other: &[i64], other_name: &str) -> Result<()> {
    if values.len() != other.len() {
        bail!("it has {} elements and {other_name} has {}", values.len(), other.len();
            "use files that were saved together");
    }
    Ok(())
}

impl RecordingStart<'_> {
    fn sample(&self, ttl: &Path) -> Result<i64> {
        let folder = match *self {
            Self::Sample(sample) => return Ok(sample),
            Self::Continuous(folder) => Some(folder.to_owned()),
            Self::BesideEvents => continuous_folder_beside(ttl),
        };
        let Some(folder) = folder else {
            bail!("TTL times count from the start of acquisition, and where the sorted file \
                starts is not known";
                "give the stream's folder with --continuous, or its first sample number with \
                --first-sample");
        };
        npy::read_first_integer(&folder.join("sample_numbers.npy"))
    }
}

/// From `recording/events/STREAM/TTL` to `recording/continuous/STREAM`, if that exists.
fn continuous_folder_beside(ttl: &Path) -> Option<PathBuf> {
    let ttl = ttl.canonicalize().ok()?;
    let stream = ttl.parent()?;
    let recording = stream.parent()?.parent()?;
    let folder = recording.join("continuous").join(stream.file_name()?);
    folder.is_dir().then_some(folder)
}

//! Kilosort and phy output, and the sync edges of the recording that was sorted.

use super::table::Table;
use super::{npy, text};
use crate::base::error::{Error, Locate, Result, bail, within};
use crate::base::limits;
use std::collections::{BTreeSet, HashMap};
use std::path::Path;

/// Times count from the first sample of the sorted file, and are in rising order.
pub struct Sorting {
    pub spikes: Vec<(f64, i64)>,
    pub sync_s: Vec<f64>,
    /// Clusters left out for their label.
    pub clusters_left_out: usize,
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
    let params = folder.join("params.py");
    let rate_hz =
        sample_rate_hz(&text::read(&params, limits::SMALL_FILE_BYTES)?).in_file(&params)?;
    let samples = npy::read_integers(&folder.join("spike_times.npy"))?;
    let curated = folder.join("spike_clusters.npy");
    let clusters_path = if curated.exists() {
        curated
    } else {
        folder.join("spike_templates.npy")
    };
    let clusters = npy::read_integers(&clusters_path)?;
    same_length(&clusters, &samples, "spike_times.npy").in_file(&clusters_path)?;
    let labels = read_labels(folder)?;
    let wanted = |cluster: &i64| {
        let label = labels.get(cluster).map_or("unsorted", String::as_str);
        if groups.is_empty() {
            label != "noise"
        } else {
            groups.iter().any(|group| group.eq_ignore_ascii_case(label))
        }
    };
    let (kept, left_out): (BTreeSet<i64>, BTreeSet<i64>) =
        BTreeSet::from_iter(clusters.iter().copied())
            .into_iter()
            .partition(wanted);
    within(
        "the number of clusters with a wanted label",
        kept.len(),
        1..=limits::UNITS,
    )
    .in_file(&clusters_path)?;
    let timed = samples
        .iter()
        .zip(clusters)
        .map(|(&sample, cluster)| (sample as f64 / rate_hz, cluster));
    let mut spikes: Vec<_> = timed.filter(|spike| kept.contains(&spike.1)).collect();
    spikes.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut sync_s = match edges {
        SyncEdges::Csv(path) => {
            parse_sync_times(&text::read(path, limits::SMALL_FILE_BYTES)?).in_file(path)?
        }
        SyncEdges::OpenEphys { ttl, line, start } => {
            let first = start.sample(ttl)?;
            rising_edges(ttl, *line)?
                .into_iter()
                .map(|sample| (sample - first) as f64 / rate_hz)
                .collect()
        }
    };
    sync_s.sort_by(f64::total_cmp);
    Ok(Sorting {
        spikes,
        sync_s,
        clusters_left_out: left_out.len(),
    })
}

/// `params.py` is read as text, never run.
pub fn sample_rate_hz(params: &str) -> Result<f64> {
    let assignments = params
        .lines()
        .filter_map(|line| line.split('#').next()?.split_once('='));
    let value = assignments
        .filter(|(name, _)| name.trim() == "sample_rate")
        .map(|(_, value)| value)
        .next_back();
    // NumPy 2 writes `np.float64(30000.0)`.
    let number = |value: &str| {
        value
            .rsplit('(')
            .next()?
            .trim()
            .trim_end_matches(')')
            .parse::<f64>()
            .ok()
    };
    match value.and_then(number) {
        Some(rate_hz) => within("sample_rate", rate_hz, 1_000.0..=1e6),
        None => bail!("it has no line `sample_rate = <number>`"; "add the recording's sample rate"),
    }
}

fn read_labels(folder: &Path) -> Result<HashMap<i64, String>> {
    let mut labels = HashMap::new();
    // A curator's label replaces Kilosort's.
    for path in ["cluster_KSLabel.tsv", "cluster_group.tsv"]
        .map(|name| folder.join(name))
        .iter()
        .filter(|path| path.exists())
    {
        let text = text::read(path, limits::SMALL_FILE_BYTES)?;
        let table = Table::find(&text, &["cluster_id"]).in_file(path)?;
        let columns = table
            .column("cluster_id")
            .zip(table.column("group").or(table.column("kslabel")));
        let missing = || {
            Error::new(
                "it has no column `group` or `KSLabel`",
                "save the sorting in phy again",
            )
            .in_file(path)
        };
        let (id, label) = columns.ok_or_else(missing)?;
        let result = table.for_each_row(|row| {
            let cluster = row.number(id)? as i64;
            labels.extend(
                row.text(label)
                    .ok()
                    .map(|label| (cluster, label.to_lowercase())),
            );
            Ok(())
        });
        result.in_file(path)?;
    }
    Ok(labels)
}

fn parse_sync_times(text: &str) -> Result<Vec<f64>> {
    let table = Table::find(text, &["time_s"])?;
    let (column, mut times_s) = (table.column("time_s").unwrap_or_default(), Vec::new());
    table.for_each_row(|row| row.number(column).map(|time_s| times_s.push(time_s)))?;
    Ok(times_s)
}

fn rising_edges(ttl: &Path, line: Option<i64>) -> Result<Vec<i64>> {
    let states_path = ttl.join("states.npy");
    let (samples, states) = (
        npy::read_integers(&ttl.join("sample_numbers.npy"))?,
        npy::read_integers(&states_path)?,
    );
    same_length(&states, &samples, "sample_numbers.npy").in_file(&states_path)?;
    let lines: BTreeSet<i64> = states.iter().copied().filter(|&state| state > 0).collect();
    let Some(line) = line
        .or(lines.first().copied().filter(|_| lines.len() == 1))
        .filter(|line| lines.contains(line))
    else {
        bail!("{} has rising edges on the lines {lines:?}", states_path.display(); "name the one with the sync pulses: --sync-line N");
    };
    Ok(samples
        .into_iter()
        .zip(states)
        .filter(|edge| edge.1 == line)
        .map(|edge| edge.0)
        .collect())
}

fn same_length(values: &[i64], other: &[i64], other_name: &str) -> Result<()> {
    if values.len() != other.len() {
        bail!("it has {} elements and {other_name} has {}", values.len(), other.len(); "use files that were saved together");
    }
    Ok(())
}

impl RecordingStart<'_> {
    fn sample(&self, ttl: &Path) -> Result<i64> {
        let folder = match *self {
            Self::Sample(sample) => return Ok(sample),
            Self::Continuous(folder) => Some(folder.to_owned()),
            Self::BesideEvents => ttl.canonicalize().ok().and_then(|ttl| {
                let stream = ttl.parent()?;
                Some(
                    stream
                        .parent()?
                        .parent()?
                        .join("continuous")
                        .join(stream.file_name()?),
                )
                .filter(|folder| folder.is_dir())
            }),
        };
        let Some(folder) = folder else {
            bail!("TTL times count from the start of acquisition, and where the sorted file starts is not known";
                "give the stream's folder with --continuous, or its first sample number with --first-sample");
        };
        npy::read_first_integer(&folder.join("sample_numbers.npy"))
    }
}

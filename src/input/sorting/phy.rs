//! The folder that Kilosort, SpikeInterface and phy share.

use super::clusters::{self, Cluster};
use crate::base::error::{Locate, OnFile, Result, bail, within};
use crate::base::limits;
use crate::input::{npy, text};
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// Kilosort fills its last batch up, and may find spikes there. This is its usual batch, with room
/// for its margins.
const PADDED_SAMPLES: i64 = 70_000;

pub struct Phy {
    pub folder: PathBuf,
    pub rate_hz: f64,
    pub channels: Option<i64>,
    /// The files that were sorted, as `params.py` names them, with `/` between folders.
    pub data_files: Vec<PathBuf>,
    /// Of all clusters, in rising order.
    pub spikes: Vec<PhySpike>,
    /// Those with a wanted label.
    pub clusters: BTreeMap<i64, Cluster>,
    pub clusters_left_out: usize,
}

#[derive(Clone, Copy)]
pub struct PhySpike {
    /// The index of its sample in the sorted file.
    pub sample: i64,
    pub cluster: i64,
}

impl Phy {
    /// `groups` are the labels to keep; without them, all but `noise` are kept.
    pub fn read(folder: &Path, groups: &[String]) -> Result<Self> {
        let params_path = folder.join("params.py");
        let params = text::read(&params_path, limits::SMALL_FILE_BYTES)?;
        let rate_hz = sample_rate_hz(&params).in_file(&params_path)?;
        let channels = last_assignment(&params, "n_channels_dat").and_then(python_number);

        let mut spikes = read_spikes(folder)?;
        let ids: BTreeSet<i64> = spikes.iter().map(|spike| spike.cluster).collect();
        let clusters = clusters::read(folder, &ids, &spikes, groups).in_file(folder)?;
        spikes.sort_by_key(|spike| spike.sample);

        let folder = folder.canonicalize().reading(folder)?;
        Ok(Self {
            rate_hz,
            channels: channels.map(|count| count as i64),
            data_files: data_files(&params, &folder),
            folder,
            spikes,
            clusters_left_out: ids.len() - clusters.len(),
            clusters,
        })
    }

    /// Refuses a sorting that reaches further past the end of a file than padding explains.
    pub(super) fn check_fits(&self, file: &Path, samples: i64, fix: &str) -> Result<()> {
        let last = self.spikes.last().map_or(0, |spike| spike.sample);
        if last > samples + PADDED_SAMPLES.max(self.rate_hz as i64) {
            bail!("the sorting has spikes up to sample {last}, and {} has only {samples} samples, \
                so another file was sorted, or several that were joined", file.display();
                "{fix}");
        }
        let padded = self
            .spikes
            .iter()
            .rev()
            .take_while(|it| it.sample >= samples)
            .count();
        if padded > 0 {
            say!(
                "note: {padded} spikes lie past the end of the file, in the sorter's padding, and are dropped"
            );
        }
        Ok(())
    }
}

fn read_spikes(folder: &Path) -> Result<Vec<PhySpike>> {
    let times_path = folder.join("spike_times.npy");
    let samples = npy::read_integers(&times_path)?;
    if samples.is_empty() {
        bail!("{} holds no spikes", times_path.display(); "check that the sorter finished");
    }
    let mut clusters_path = folder.join("spike_clusters.npy");
    if !clusters_path.exists() {
        clusters_path = folder.join("spike_templates.npy");
    }
    let clusters = npy::read_integers(&clusters_path)?;
    if clusters.len() != samples.len() {
        bail!("{} has {} elements and spike_times.npy has {}",
            clusters_path.display(), clusters.len(), samples.len();
            "use files that were saved together");
    }
    let pairs = samples.into_iter().zip(clusters);
    Ok(pairs
        .map(|(sample, cluster)| PhySpike { sample, cluster })
        .collect())
}

/// `params.py` is read as text, never run.
pub fn sample_rate_hz(params: &str) -> Result<f64> {
    let Some(rate_hz) = last_assignment(params, "sample_rate").and_then(python_number) else {
        bail!("it has no line `sample_rate = <number>`"; "add the recording's sample rate");
    };
    within("sample_rate", rate_hz, 1_000.0..=1e6)
}

/// `dat_path` is a string or a list of them, often from another computer.
fn data_files(params: &str, folder: &Path) -> Vec<PathBuf> {
    let value = last_assignment(params, "dat_path").unwrap_or_default();
    let quote = value.chars().find(|c| matches!(c, '\'' | '"'));
    let mut files = Vec::new();
    for quoted in value.split(quote.unwrap_or('\'')).skip(1).step_by(2) {
        let written = PathBuf::from(quoted.replace('\\', "/"));
        files.push(folder.join(&written).canonicalize().unwrap_or(written));
    }
    files
}

fn last_assignment<'a>(python: &'a str, variable: &str) -> Option<&'a str> {
    python.lines().rev().find_map(|line| {
        let (name, value) = line.split_once('=')?;
        (name.trim() == variable).then_some(value)
    })
}

/// NumPy 2 writes `np.float64(30000.0)`.
fn python_number(value: &str) -> Option<f64> {
    let code = value.split('#').next()?;
    let innermost = code.rsplit('(').next()?;
    innermost.trim().trim_end_matches(')').parse().ok()
}

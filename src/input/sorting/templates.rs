//! Where clusters lie on the probe, for a sorting that phy has not saved.
//!
//! A cluster's channel is that on which its commonest template, with the whitening undone, is
//! largest from peak to peak. Its depth is that channel's y position.

use super::clusters::Cluster;
use super::phy::PhySpike;
use crate::base::error::{OnFile, Result};
use crate::base::math::{maximum, minimum};
use crate::input::npy::{self, Array};
use ndarray::{Array2, Array3, ArrayView1, ArrayView2, Axis};
use std::collections::BTreeMap;
use std::path::Path;

/// Whitening mixes only neighbours, so the peak is among this many of the largest channels.
const CHANNELS_UNWHITENED: usize = 12;

struct Templates {
    /// [template, sample, column].
    shapes: Array3<f32>,
    /// [template, column]: the channels of sparse templates, padded with −1.
    channels: Option<Array>,
    unwhitening: Option<Array2<f32>>,
}

/// Fills in what the clusters lack, if the folder has templates.
pub fn place(
    folder: &Path,
    spikes: &[PhySpike],
    clusters: &mut BTreeMap<i64, Cluster>,
) -> Result<()> {
    if clusters.values().all(|cluster| cluster.channel.is_some()) {
        return Ok(());
    }
    let Some(templates) = Templates::read(folder)? else {
        return Ok(());
    };
    let commonest = commonest_templates(folder, spikes)?;
    let positions = read_if_there(folder, "channel_positions.npy")?;
    let file_channels = read_if_there(folder, "channel_map.npy")?;
    for (id, cluster) in clusters {
        let peak = commonest.get(id).and_then(|&it| templates.peak_channel(it));
        let Some(peak) = peak.filter(|_| cluster.channel.is_none()) else {
            continue;
        };
        cluster.channel = match &file_channels {
            Some(map) => map.iter().nth(peak).map(|&channel| channel as i64),
            None => Some(peak as i64),
        };
        let position = positions.as_ref().and_then(|all| all.get(&[peak, 1][..]));
        cluster.depth_um = cluster.depth_um.or(position.map(|&y| y.into()));
    }
    Ok(())
}

/// Gives each cluster that lacks one the shank of its channel, if the folder lists them.
pub fn find_shanks(folder: &Path, clusters: &mut BTreeMap<i64, Cluster>) -> Result<()> {
    let Some(shanks) = read_if_there(folder, "channel_shanks.npy")? else {
        return Ok(());
    };
    let file_channels = read_if_there(folder, "channel_map.npy")?;
    for cluster in clusters.values_mut().filter(|it| it.shank.is_none()) {
        let index = cluster.channel.and_then(|channel| match &file_channels {
            Some(map) => map.iter().position(|&it| it as i64 == channel),
            None => usize::try_from(channel).ok(),
        });
        cluster.shank = index
            .and_then(|index| shanks.iter().nth(index))
            .map(|&it| it as i64);
    }
    Ok(())
}

fn read_if_there(folder: &Path, name: &str) -> Result<Option<Array>> {
    let path = folder.join(name);
    path.exists().then(|| npy::read_array(&path)).transpose()
}

/// By cluster.
fn commonest_templates(folder: &Path, spikes: &[PhySpike]) -> Result<BTreeMap<i64, usize>> {
    let templates = npy::read_integers(&folder.join("spike_templates.npy"))?;
    let mut counts: BTreeMap<i64, BTreeMap<i64, usize>> = BTreeMap::new();
    for (spike, template) in spikes.iter().zip(templates) {
        let of_cluster = counts.entry(spike.cluster).or_default();
        *of_cluster.entry(template).or_default() += 1;
    }
    let mut commonest = BTreeMap::new();
    for (cluster, of_cluster) in counts {
        if let Some((template, _)) = of_cluster.into_iter().max_by_key(|&(_, count)| count) {
            commonest.insert(cluster, template as usize);
        }
    }
    Ok(commonest)
}

impl Templates {
    fn read(folder: &Path) -> Result<Option<Self>> {
        let Some(shapes) = read_if_there(folder, "templates.npy")? else {
            return Ok(None);
        };
        let shapes: Array3<f32> = shapes
            .into_dimensionality()
            .reading(&folder.join("templates.npy"))?;
        let columns = shapes.len_of(Axis(2));
        let unwhitening = read_if_there(folder, "whitening_mat_inv.npy")?
            .filter(|matrix| matrix.shape() == [columns, columns])
            .and_then(|matrix| matrix.into_dimensionality().ok());
        Ok(Some(Self {
            shapes,
            channels: read_if_there(folder, "template_ind.npy")?,
            unwhitening,
        }))
    }

    /// Among the channels that were sorted.
    fn peak_channel(&self, template: usize) -> Option<usize> {
        if template >= self.shapes.len_of(Axis(0)) {
            return None;
        }
        let column = self.peak_column(self.shapes.index_axis(Axis(0), template))?;
        let Some(channels) = &self.channels else {
            return Some(column);
        };
        let channel = *channels.get(&[template, column][..])?;
        (channel >= 0.0).then_some(channel as usize)
    }

    fn peak_column(&self, shape: ArrayView2<f32>) -> Option<usize> {
        let mut sizes: Vec<f64> = shape.columns().into_iter().map(peak_to_peak).collect();
        let mut columns: Vec<usize> = (0..sizes.len()).collect();
        columns.retain(|&column| sizes[column] > 0.0);
        columns.sort_by(|&a, &b| sizes[b].total_cmp(&sizes[a]));
        columns.truncate(CHANNELS_UNWHITENED);
        if let (Some(matrix), None) = (&self.unwhitening, &self.channels) {
            for &column in &columns {
                sizes[column] = peak_to_peak(shape.dot(&matrix.column(column)).view());
            }
        }
        columns
            .into_iter()
            .max_by(|&a, &b| sizes[a].total_cmp(&sizes[b]))
    }
}

fn peak_to_peak(waveform: ArrayView1<f32>) -> f64 {
    let values = || waveform.iter().map(|&value| f64::from(value));
    maximum(values()) - minimum(values())
}

//! Open Ephys's binary format, from release 0.4 on.
//!
//! ```text
//! recording1/structure.oebin, sync_messages.txt
//! recording1/continuous/STREAM/continuous.dat, sample_numbers.npy
//! recording1/events/STREAM/TTL/sample_numbers.npy, states.npy
//! ```
//!
//! Before 0.6, the sample numbers were in `timestamps.npy` and the states in `channel_states.npy`.
//! Sample numbers count from the start of acquisition, and so does a stream's time here.

mod layout;
mod ttl;

pub use ttl::read_ttl;

use super::choice::Evidence;
use super::numbering::Numbering;
use super::phy::Phy;
use super::stream::{EdgeFile, Identity, Stream, entries, file_name, folders_within};
use super::{Recording, Request, StatedEdges};
use crate::base::error::{Locate, OnFile, Result, bail};
use layout::{Found, identity_of};
use std::path::{Path, PathBuf};

/// From the folder of a day's work, through the record node and the experiment.
const DEEPEST_RECORDING: usize = 4;
/// The two records of a file's start may differ by a block.
const SAME_START_S: f64 = 0.1;
const JOINED_FIX: &str = "give the recording that was sorted. If it is one part of a joined file, \
    give as --first-sample its first sample number less the samples that come before it there";

/// `None` if the folder holds no recording of Open Ephys.
pub fn in_folder(folder: &Path, request: &Request, phy: &Phy) -> Result<Option<Recording>> {
    let folder = folder.canonicalize().reading(folder)?;
    let mut recordings = folders_within(&folder, DEEPEST_RECORDING);
    recordings.retain(|inner| is_recording(inner));
    if recordings.is_empty() {
        return Ok(None);
    }
    let mut found = Vec::new();
    for recording in &recordings {
        found.extend(layout::streams_of(recording, phy.rate_hz)?);
    }
    if found.is_empty() {
        bail!("{} holds no streams under `continuous` or `events`", folder.display();
            "copy the whole recording");
    }
    add_other_nodes(&mut found, &recordings[0], phy)?;
    let mut recording = assemble(found, None, request, phy)?;
    // Another recording's wave would pair up with this one's just as well.
    let sorted = recording.streams[recording.sorted].clone();
    for stream in &mut recording.streams {
        if !were_recorded_together(stream, &sorted) {
            stream.edge_files.clear();
        }
    }
    Ok(Some(recording))
}

/// In one recording's folder, or in its namesake under another record node.
fn were_recorded_together(first: &Stream, second: &Stream) -> bool {
    let share_folder = |levels: usize| {
        first.folder.ancestors().nth(levels) == second.folder.ancestors().nth(levels)
    };
    let is_in_node = first.folder.ancestors().nth(4).is_some_and(is_node);
    let are_namesakes = first.identity.recording == second.identity.recording;
    share_folder(2) || (is_in_node && are_namesakes && share_folder(5))
}

fn is_node(folder: &Path) -> bool {
    file_name(folder).starts_with("Record Node")
}

pub fn around_ttl(ttl: &Path, request: &Request, phy: &Phy) -> Result<Recording> {
    let ttl = ttl.canonicalize().reading(ttl)?;
    if ttl::states_path(&ttl).is_none() {
        bail!("{} holds no states.npy or channel_states.npy", ttl.display();
            "give a folder like recording1/events/STREAM/TTL, or the recording with --recording");
    }
    let mut found = Vec::new();
    if let Some(recording) = ttl.ancestors().nth(3).filter(|it| is_recording(it)) {
        found = layout::streams_of(recording, phy.rate_hz)?;
        add_other_nodes(&mut found, recording, phy)?;
    }
    let has_it = |it: &Found| it.stream.edge_files.iter().any(|file| file.path() == ttl);
    let owner = found.iter().position(has_it).unwrap_or(found.len());
    if owner == found.len() {
        found.push(Found::of_lone_ttl(&ttl));
    }
    let stated = StatedEdges {
        stream: owner,
        file: EdgeFile::Ttl(ttl),
    };
    assemble(found, Some(stated), request, phy)
}

fn is_recording(folder: &Path) -> bool {
    folder.join("events").is_dir() || folder.join("continuous").is_dir()
}

/// Each record node may have been given some of the streams.
fn add_other_nodes(found: &mut Vec<Found>, recording: &Path, phy: &Phy) -> Result<()> {
    let Some(node) = recording.ancestors().nth(2).filter(|it| is_node(it)) else {
        return Ok(());
    };
    let within_node = recording.strip_prefix(node).unwrap_or(recording);
    let nodes = entries(node.parent().unwrap_or(node));
    for other in nodes.iter().filter(|it| is_node(it)) {
        for new in layout::streams_of(&other.join(within_node), phy.rate_hz)? {
            let is_same = |known: &Found| known.stream.identity == new.stream.identity;
            if !found.iter().any(is_same) {
                found.push(new);
            }
        }
    }
    Ok(())
}

fn assemble(
    mut found: Vec<Found>,
    mut stated: Option<StatedEdges>,
    request: &Request,
    phy: &Phy,
) -> Result<Recording> {
    let continuous = match request.continuous {
        Some(path) => vec![find_or_add(&mut found, path, phy)?],
        None => starting_at(&found, request.first_sample),
    };
    let streams: Vec<Stream> = found.iter().map(|it| it.stream.clone()).collect();
    let evidence = Evidence {
        phy,
        named: named_by(phy, &streams),
        stated: continuous,
        with_edges: stated.as_ref().map(|edges| edges.stream),
    };
    let mut warnings = Vec::new();
    let sorted = evidence.choose(&streams, &mut warnings)?;
    if let Some(edges) = &mut stated
        && found[edges.stream].could_be_events_of(&found[sorted])
    {
        edges.stream = sorted;
    }
    check_first_sample(&found, sorted, request.first_sample)?;
    let rate_hz = streams[sorted].rate_hz.unwrap_or(phy.rate_hz);
    let (numbering, samples) = read_numbering(&found[sorted], request, phy, &mut warnings)?;
    Ok(Recording {
        streams,
        sorted,
        stated,
        warnings,
        rate_hz,
        numbering,
        samples,
        zero_filled: Vec::new(),
    })
}

/// Of several joined files, the one of this recording.
fn named_by(phy: &Phy, streams: &[Stream]) -> Option<Identity> {
    let folders = phy.data_files.iter().filter_map(|file| file.parent());
    let in_layout = |folder: &&Path| folder.parent().is_some_and(|it| it.ends_with("continuous"));
    let named: Vec<_> = folders.filter(in_layout).map(identity_of).collect();
    let here = named
        .iter()
        .find(|it| streams.iter().any(|stream| stream.identity.could_be(it)));
    here.or(named.first()).cloned()
}

/// The index of the stream that `--continuous` names.
fn find_or_add(found: &mut Vec<Found>, path: &Path, phy: &Phy) -> Result<usize> {
    let mut folder: PathBuf = path.canonicalize().reading(path)?;
    if folder.is_file() {
        folder.pop();
    }
    if let Some(index) = found.iter().position(|it| it.stream.folder == folder) {
        return Ok(index);
    }
    let recording = folder.ancestors().nth(2).unwrap_or(&folder);
    let mut beside = layout::streams_of(recording, phy.rate_hz)?.into_iter();
    let new = match beside.find(|it| it.stream.folder == folder) {
        Some(new) => new,
        None => Found::of_lone_folder(&folder, phy.rate_hz)?,
    };
    found.push(new);
    Ok(found.len() - 1)
}

/// The probes whose files start at this sample.
fn starting_at(found: &[Found], first_sample: Option<i64>) -> Vec<usize> {
    let fits = |it: &Found| !it.stream.is_auxiliary && it.first_sample == first_sample;
    (0..found.len())
        .filter(|&index| first_sample.is_some() && fits(&found[index]))
        .collect()
}

fn check_first_sample(found: &[Found], sorted: usize, stated: Option<i64>) -> Result<()> {
    if let Some(number) = stated
        && found[sorted].first_sample.is_some_and(|own| own != number)
        && let Some(other) = found.iter().find(|it| it.first_sample == stated)
    {
        bail!("--first-sample {number} is where {} starts, but {} was sorted",
            other.stream.name(), found[sorted].stream.name();
            "leave --first-sample out, or name the sorted stream with --continuous");
    }
    Ok(())
}

/// With the samples in the sorted file, if the numbers are known to reach its end.
fn read_numbering(
    sorted: &Found,
    request: &Request,
    phy: &Phy,
    warnings: &mut Vec<String>,
) -> Result<(Numbering, Option<i64>)> {
    let name = sorted.stream.name();
    if request.first_sample.is_none() && phy.data_files.len() > 1 {
        bail!("dat_path in params.py lists {} files, and where {name} lies among them is not known",
            phy.data_files.len(); "{JOINED_FIX}");
    }
    let Some((path, file)) = ttl::sample_numbers(&sorted.stream.folder)? else {
        let Some(first) = request.first_sample.or(sorted.announced_start) else {
            bail!("TTL times count from the start of acquisition, and where the sorted file \
                starts is not known";
                "give the stream's folder with --continuous, or its first sample number with \
                --first-sample");
        };
        if request.first_sample.is_none() {
            warnings.push(format!(
                "{name} has no sample_numbers.npy, so its start is that in sync_messages.txt, and \
                any samples that the recorder dropped go unnoticed"
            ));
        }
        return Ok((Numbering::starting_at(first), None));
    };
    let mut numbering = Numbering::read(file).in_file(&path)?;
    if let Some(first) = request.first_sample {
        numbering.cut_at(first);
        return Ok((numbering, None));
    }
    let slack = (SAME_START_S * phy.rate_hz) as i64;
    let last_event = ttl::last_sample(&sorted.stream)?;
    let is_whole = last_event.is_some_and(|last| last <= numbering.last_number() + slack);
    if is_whole {
        phy.check_fits(&path, numbering.length, JOINED_FIX)?;
    } else if last_event.is_some() {
        say!(
            "note: {} ends before the recording does, so later gaps cannot be seen",
            path.display()
        );
    }
    if let Some(announced) = sorted.announced_start
        && numbering.gaps().is_empty()
        && (announced - numbering.first).abs() > slack
    {
        warnings.push(format!(
            "{name} starts at sample {} by its sample numbers, which are used, and at {announced} \
            by sync_messages.txt; if that is right, import again with --first-sample",
            numbering.first
        ));
    }
    let samples = is_whole.then_some(numbering.length);
    Ok((numbering, samples))
}

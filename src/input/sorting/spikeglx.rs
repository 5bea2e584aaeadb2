//! SpikeGLX's files, and the edges that CatGT or a user has listed in seconds.
//!
//! ```text
//! run_g0_t0.nidq.bin, .meta              run_g0_tcat.nidq.xd_8_3_0.txt
//! run_g0_t0.imec0.ap.bin, .meta          run_g0_tcat.imec0.ap.xd_384_6_500.txt
//! ```
//!
//! A stream's time counts from the start of its file, at the calibrated rate of its `.meta` file.
//! Sorters are usually told the nominal rate.

use super::choice::Evidence;
use super::edge_table::{self, were_counted_at};
use super::numbering::Numbering;
use super::phy::Phy;
use super::spikeglx_bin::Bin;
use super::stream::{EdgeFile, Identity, Stream, entries, file_name, folders_within};
use super::{Recording, Request, StatedEdges};
use crate::base::error::{Locate, OnFile, Result, bail, within};
use crate::base::limits;
use crate::base::units::DeviceSeconds;
use crate::input::text;
use std::collections::{BTreeSet, HashMap};
use std::ops::Range;
use std::path::{Path, PathBuf};

/// From the folder of a run, through CatGT's and the probe's.
const DEEPEST_STREAM: usize = 3;
/// The kinds of edges that CatGT lists, as its releases have named them.
const EXTRACTORS: [&str; 8] = ["xd", "xa", "xid", "xia", "sy", "ixd", "ixa", "isy"];
const MOST_CHANNELS: f64 = 100_000.0;

pub fn in_folder(folder: &Path, request: &Request, phy: &Phy) -> Result<Recording> {
    let folder = folder.canonicalize().reading(folder)?;
    let mut folders = folders_within(&folder, DEEPEST_STREAM);
    folders.extend(run_folder_above(&folder));
    let streams = streams_in(folders, request)?;
    if streams.is_empty() {
        bail!("{} holds no recording: no `events` folder of Open Ephys, and no .meta file of \
            SpikeGLX", folder.display();
            "give the recorder's folder, or list the edges for --sync-csv");
    }
    let mut recording = assemble(streams, None, request, phy)?;
    if let Some(bin) = bin_of(&recording.streams[recording.sorted]) {
        let fix = "give the whole file that was sorted, or CatGT's output if it joined several";
        phy.check_fits(&bin.path, bin.samples() as i64, fix)?;
        recording.samples = Some(bin.samples() as i64);
    }
    let sorted = &recording.streams[recording.sorted];
    if sorted.rate_hz.is_none() {
        recording.warnings.extend(unknown_rate_warning(phy));
    }
    Ok(recording)
}

pub fn around_table(table: &Path, request: &Request, phy: &Phy) -> Result<Recording> {
    let times_s = edge_table::read(table)?;
    let table = table.canonicalize().reading(table)?;
    let is_named = listed_stream(&file_name(&table)).is_some();
    let shares_the_rate = were_counted_at(&times_s, phy.rate_hz);
    let mut streams = Vec::new();
    if is_named || !shares_the_rate {
        streams = streams_in(folders_around(&table, phy), request)?;
    }
    let lists_it = |it: &Stream| it.edge_files.iter().any(|file| file.path() == table);
    let counted_it = |it: &Stream| it.rate_hz.is_some_and(|hz| were_counted_at(&times_s, hz));
    let mut owner = streams.iter().position(lists_it);
    // A list that was renamed still lies on its own stream's samples.
    if !streams.iter().any(|it| !it.is_auxiliary && counted_it(it)) {
        owner = owner.or(streams.iter().position(counted_it));
    }
    if owner.is_none() {
        keep_possible_probes(&mut streams, request, phy);
    }
    let mut recording = assemble(streams, owner, request, phy)?;
    recording.stated = Some(StatedEdges {
        stream: owner.unwrap_or(recording.sorted),
        file: EdgeFile::Table(table),
    });
    let needs_no_rate = shares_the_rate && owner.is_none_or(|it| it == recording.sorted);
    if recording.streams[recording.sorted].rate_hz.is_none() && !needs_no_rate {
        recording.warnings.extend(unknown_rate_warning(phy));
    }
    Ok(recording)
}

/// Edges that are on the sorted stream's clock need nothing of the recording but its rate.
fn keep_possible_probes(streams: &mut Vec<Stream>, request: &Request, phy: &Phy) {
    if request.continuous.is_none() {
        let named = named_by(phy).unwrap_or_default();
        streams.retain(|it| !it.is_auxiliary && it.identity.could_be(&named));
        streams.retain(|it| it.rate_hz.is_some());
        if streams.iter().all(|it| it.rate_hz == streams[0].rate_hz) {
            streams.truncate(1);
        }
    }
    if streams.is_empty() {
        streams.push(Stream::default());
    }
}

fn assemble(
    streams: Vec<Stream>,
    with_edges: Option<usize>,
    request: &Request,
    phy: &Phy,
) -> Result<Recording> {
    if request.first_sample.is_some() {
        bail!("--first-sample is a sample number of Open Ephys, and this is not its recording";
            "leave it out");
    }
    if streams.iter().all(|it| it.is_auxiliary) && request.continuous.is_none() {
        bail!("the edges are on the clock of {}, and no file of the probe is near to bridge the \
            two clocks", streams[0].name();
            "name the probe's .ap.meta file with --continuous, and keep its .bin or CatGT's list \
            of its sync edges beside it");
    }
    let evidence = Evidence {
        phy,
        named: named_by(phy),
        stated: stated_streams(&streams, request)?,
        with_edges,
    };
    let mut warnings = Vec::new();
    let sorted = evidence.choose(&streams, &mut warnings)?;
    let rate_hz = streams[sorted].rate_hz.unwrap_or(phy.rate_hz);
    Ok(Recording {
        zero_filled: zero_filled(
            &streams[sorted],
            rate_hz,
            with_edges.is_none(),
            &mut warnings,
        )?,
        samples: None,
        rate_hz,
        streams,
        sorted,
        stated: None,
        warnings,
        numbering: Numbering::starting_at(0),
    })
}

fn bin_of(stream: &Stream) -> Option<&Bin> {
    stream.edge_files.iter().find_map(|file| match file {
        EdgeFile::Bin(bin) => Some(bin),
        _ => None,
    })
}

/// A large file is read for this alone only if its `.meta` tells of errors.
fn zero_filled(
    stream: &Stream,
    rate_hz: f64,
    seeks_edges: bool,
    warnings: &mut Vec<String>,
) -> Result<Vec<Range<DeviceSeconds>>> {
    let is_read_anyway = seeks_edges && stream.edge_files.len() == 1;
    let is_worth_reading =
        |bin: &&Bin| is_read_anyway || !bin.is_large() || stream.error_flags.is_some();
    let holes_s = match bin_of(stream)
        .filter(|_| !stream.is_auxiliary)
        .filter(is_worth_reading)
    {
        Some(bin) => bin.zero_filled_s(rate_hz)?,
        None => Vec::new(),
    };
    if let Some(flags) = stream.error_flags.as_ref().filter(|_| holes_s.is_empty()) {
        let advice = match bin_of(stream) {
            Some(_) => "its .bin marks no missed samples",
            None => {
                "keep its .bin beside the .meta, and the trials with missed samples are excluded"
            }
        };
        warnings.push(format!(
            "SpikeGLX reports errors in {} ({flags}), so samples and their spikes may be missing; {advice}",
            stream.name()
        ));
    }
    Ok(holes_s
        .into_iter()
        .map(|it| DeviceSeconds(it.start)..DeviceSeconds(it.end))
        .collect())
}

/// A rate with a fraction is a calibrated one.
fn unknown_rate_warning(phy: &Phy) -> Option<String> {
    let length_s = phy.spikes.last()?.sample as f64 / phy.rate_hz;
    (phy.rate_hz.fract() == 0.0).then(|| {
        format!(
            "no .meta file was found, so spikes are timed at the sample_rate of params.py, {} Hz; \
            if the edges' seconds are at a calibrated rate, as CatGT's are, every 10 ppm between \
            the two moves latencies by up to {:.1} ms: name the .meta file with --continuous",
            phy.rate_hz,
            length_s * 10e-6 * 1e3
        )
    })
}

fn named_by(phy: &Phy) -> Option<Identity> {
    let name = file_name(phy.data_files.first()?);
    identity_of(name.strip_suffix(".bin").or(name.strip_suffix(".cbin"))?)
}

/// Those that `--continuous` fits.
fn stated_streams(streams: &[Stream], request: &Request) -> Result<Vec<usize>> {
    let Some(given) = request.continuous else {
        return Ok(Vec::new());
    };
    let path = given.canonicalize().reading(given)?;
    let bin = path.with_extension("bin");
    let fits = |stream: &Stream| {
        let own_bin = stream.file_name.as_ref().map(|it| stream.folder.join(it));
        stream.folder == path || own_bin.as_ref() == Some(&bin)
    };
    let stated: Vec<usize> = (0..streams.len())
        .filter(|&index| fits(&streams[index]))
        .collect();
    let is_unneeded = streams.iter().all(|stream| stream.file_name.is_none());
    if stated.is_empty() && !(is_unneeded && path.is_file()) {
        bail!("--continuous {} is no stream of SpikeGLX", given.display();
            "give the sorted probe's .ap.meta file");
    }
    Ok(stated)
}

/// Where SpikeGLX, CatGT and the sorters put things relative to one another.
fn folders_around(table: &Path, phy: &Phy) -> Vec<PathBuf> {
    let beside = table.parent().unwrap_or(table);
    let mut folders = vec![beside.to_owned()];
    let is_of_probe = |folder: &&Path| file_name(folder).contains("imec");
    let inner = entries(beside);
    let inner = inner.iter().map(PathBuf::as_path);
    folders.extend(inner.filter(is_of_probe).map(Path::to_owned));
    folders.extend(run_folder_above(beside));
    folders.extend(phy.folder.ancestors().take(2).map(Path::to_owned));
    folders.extend(phy.folder.ancestors().find(is_of_probe).map(Path::to_owned));
    for file in &phy.data_files {
        let folder = phy.folder.join(file).with_file_name("");
        folders.extend(folder.canonicalize());
    }
    folders
}

fn run_folder_above(folder: &Path) -> Option<PathBuf> {
    let is_of_probe = file_name(folder).contains("_imec");
    Some(folder.parent().filter(|_| is_of_probe)?.to_owned())
}

fn streams_in(mut folders: Vec<PathBuf>, request: &Request) -> Result<Vec<Stream>> {
    if let Some(given) = request.continuous {
        let mut folder = given.canonicalize().reading(given)?;
        if folder.is_file() {
            folder.pop();
        }
        folders.push(folder);
    }
    let files: BTreeSet<PathBuf> = folders.iter().flat_map(|it| entries(it)).collect();
    let mut streams = Vec::new();
    for path in &files {
        if path.extension().is_some_and(|it| it == "meta") && path.is_file() {
            streams.extend(read_meta(path).in_file(path)?);
        }
    }
    for path in &files {
        add_list(&mut streams, path);
    }
    Ok(streams)
}

/// Gives one of CatGT's lists to its stream.
fn add_list(streams: &mut Vec<Stream>, path: &Path) {
    let name = file_name(path);
    let Some((stem, identity)) = listed_stream(&name) else {
        return;
    };
    let bin_name = Some(format!("{stem}.bin"));
    let exact = streams.iter().position(|it| it.file_name == bin_name);
    let owner = exact.or(streams.iter().position(|it| it.identity == identity));
    let owner = owner.unwrap_or_else(|| {
        let mut stream = bare_stream(path, stem);
        stream.is_auxiliary = !(identity.stream.starts_with("imec") && stem.ends_with("ap"));
        streams.push(stream);
        streams.len() - 1
    });
    let list = EdgeFile::Table(path.to_owned());
    streams[owner].edge_files.insert(0, list);
}

fn bare_stream(path: &Path, stem: &str) -> Stream {
    let mut stream = Stream {
        identity: identity_of(stem).unwrap_or_default(),
        folder: path.parent().unwrap_or(path).to_owned(),
        file_name: Some(format!("{stem}.bin")),
        ..Stream::default()
    };
    stream.clues.file_start_s = Some(0.0);
    stream
}

/// The stream of `STEM.xd_8_3_500.txt`, with that stem.
fn listed_stream(name: &str) -> Option<(&str, Identity)> {
    let (before, numbers) = name
        .strip_suffix(".txt")?
        .rsplit_once(|c: char| c.is_ascii_alphabetic())?;
    let (stem, extractor) = name[..=before.len()].rsplit_once('.')?;
    let is_list =
        EXTRACTORS.contains(&extractor.to_lowercase().as_str()) && numbers.starts_with('_');
    Some((stem, identity_of(stem).filter(|_| is_list)?))
}

/// Of a file's name without its extension. CatGT's output starts where the first trigger did.
fn identity_of(stem: &str) -> Option<Identity> {
    let kinds = [".imec", ".nidq", ".obx"];
    let dot = kinds.iter().find_map(|kind| stem.find(kind))?;
    Some(Identity {
        recording: stem[..dot].replace("_tcat", "_t0"),
        stream: stem[dot + 1..].to_owned(),
    })
}

/// `None` if another program wrote the file.
fn read_meta(path: &Path) -> Result<Option<Stream>> {
    let bytes = crate::input::read_bytes(path, limits::SMALL_FILE_BYTES)?;
    let content = String::from_utf8_lossy(&bytes);
    let pairs = content.lines().filter_map(|line| line.split_once('='));
    let meta = Meta(pairs.map(|(key, value)| (key.trim(), value)).collect());
    let rate_keys = ["imSampRate", "niSampRate", "obSampRate"];
    let Some(rate_key) = rate_keys.into_iter().find(|key| meta.is_own(key)) else {
        return Ok(None);
    };
    let rate_hz = within(rate_key, meta.number(rate_key)?, 100.0..=1e7)?;
    let stem = path.file_stem().unwrap_or_default().display().to_string();
    let mut stream = bare_stream(path, &stem);
    stream.rate_hz = Some(rate_hz);
    stream.channels = meta.number("nSavedChans").ok().map(|count| count as i64);
    stream.is_auxiliary = rate_key != "imSampRate" || meta.counts("snsApLfSy").first() == Some(&0);
    let first_sample = meta.number("firstSample").ok();
    stream.clues.acquisition_start_s = first_sample.map(|first| -first / rate_hz);
    let bin = path.with_extension("bin");
    if bin.metadata().is_ok_and(|file| file.len() > 0) {
        let bin = meta.layout(bin, rate_key)?;
        stream.edge_files.push(EdgeFile::Bin(bin));
    } else {
        stream.compressed = Some(path.with_extension("cbin")).filter(|it| it.is_file());
    }
    stream.error_flags = meta.error_flags();
    Ok(Some(stream))
}

struct Meta<'a>(HashMap<&'a str, &'a str>);

impl Meta<'_> {
    /// Whether the key is there, and is not another stream's setting.
    fn is_own(&self, key: &str) -> bool {
        let kind = self.0.get("typeThis").map(|kind| kind.trim());
        self.0.contains_key(key) && kind.is_none_or(|kind| kind.get(..2) == key.get(..2))
    }

    fn number(&self, key: &str) -> Result<f64> {
        match self.0.get(key).and_then(|value| text::number(value)) {
            Some(value) if value.is_finite() => Ok(value),
            _ => bail!("it has no number for {key}"; "copy the file again"),
        }
    }

    fn error_flags(&self) -> Option<String> {
        let is_raised = |(key, value): &(&&str, &&str)| {
            key.starts_with("imErrFlags") && value.split_whitespace().any(|count| count != "0")
        };
        let (key, value) = self.0.iter().filter(is_raised).min()?;
        Some(format!("{key}={}", value.trim()))
    }

    fn counts(&self, key: &str) -> Vec<usize> {
        let fields = self.0.get(key).unwrap_or(&"").split(',');
        fields.filter_map(|it| it.trim().parse().ok()).collect()
    }

    fn layout(&self, path: PathBuf, rate_key: &str) -> Result<Bin> {
        let saved = self.number("nSavedChans")?;
        let channels = within("nSavedChans", saved, 1.0..=MOST_CHANNELS)? as usize;
        let key = match rate_key {
            "imSampRate" => "snsApLfSy",
            "niSampRate" => "snsMnMaXaDw",
            _ => "snsXaDwSy",
        };
        let counts = self.counts(key);
        let is_whole = counts.iter().copied().fold(0, usize::saturating_add) == channels;
        let (analog, digital) = match (key, counts.as_slice()) {
            ("snsApLfSy", &[_, _, sync]) if is_whole => (0, sync),
            ("snsMnMaXaDw", &[_, _, analog, digital]) if is_whole => (analog, digital),
            ("snsXaDwSy", &[analog, digital, sync]) if is_whole => (analog, digital + sync),
            _ => bail!("its {key} does not add up to nSavedChans = {channels}";
                "use the .meta file that was saved with the .bin"),
        };
        let first_digital = channels - digital;
        Ok(Bin {
            path,
            channels,
            analog: first_digital - analog..first_digital,
            digital: first_digital..channels,
            lines: Default::default(),
        })
    }
}

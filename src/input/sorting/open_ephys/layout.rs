//! A recording's streams, from its folders, `structure.oebin` and `sync_messages.txt`.

use super::ttl;
use crate::base::error::{OnFile, Result};
use crate::base::limits;
use crate::input::sorting::stream::{Clues, EdgeFile, Identity, Stream, entries, file_name};
use crate::input::text;
use serde_json::Value;
use std::collections::BTreeSet;
use std::path::Path;

/// A file's start is taken this far in, past any stale block.
const SAMPLES_FOR_THE_START: usize = 16_384;
/// In the names of streams that hold no spikes.
const AUXILIARY_WORDS: [&str; 8] = [
    "ni", "nidaq", "nidaqmx", "nidq", "daq", "daqmx", "adc", "lfp",
];

pub struct Found {
    pub stream: Stream,
    /// Of its file, as far as that is known.
    pub first_sample: Option<i64>,
    /// The first sample by `sync_messages.txt`.
    pub announced_start: Option<i64>,
}

/// A line of `sync_messages.txt`.
struct Announcement {
    processor: String,
    id: String,
    stream: String,
    rate_hz: f64,
    start: i64,
}

/// `folder` is `recording/continuous/STREAM`, on this computer or another.
pub fn identity_of(folder: &Path) -> Identity {
    let is_numbered = |name: &String, word: &str| {
        name.strip_prefix(word)
            .is_some_and(|number| number.parse::<u32>().is_ok())
    };
    let above = |levels: usize| file_name(folder.ancestors().nth(levels).unwrap_or(folder));
    let experiment = above(3);
    let recording = above(2);
    let is_named = is_numbered(&experiment, "experiment") && is_numbered(&recording, "recording");
    Identity {
        recording: if is_named {
            format!("{experiment}/{recording}")
        } else {
            String::new()
        },
        stream: file_name(folder),
    }
}

/// `default_rate_hz` is for streams that state none.
pub fn streams_of(recording: &Path, default_rate_hz: f64) -> Result<Vec<Found>> {
    let structure = read_structure(recording)?;
    let announcements = read_announcements(recording)?;
    let described = structure["continuous"].as_array();
    let described = described.map_or(&[][..], Vec::as_slice);

    let mut names: BTreeSet<String> = described.iter().filter_map(folder_name).collect();
    let folders = entries(&recording.join("continuous"));
    names.extend(
        folders
            .iter()
            .filter(|it| it.is_dir())
            .map(|it| file_name(it)),
    );
    let mut found: Vec<Found> = Vec::new();
    for name in &names {
        found.push(Found::unread(&recording.join("continuous").join(name)));
    }
    for folder in entries(&recording.join("events")) {
        add_events(&mut found, recording, &folder);
    }
    let is_alone = found.len() == 1 && announcements.len() == 1;
    for it in &mut found {
        let name = it.stream.identity.stream.clone();
        if let Some(line) = announcements.iter().find(|a| is_alone || a.is_of(&name)) {
            it.announced_start = Some(line.start);
            it.stream.rate_hz = Some(line.rate_hz);
        }
        let is_own = |entry: &&Value| folder_name(entry).as_ref() == Some(&name);
        if let Some(entry) = described.iter().find(is_own) {
            it.stream.rate_hz = entry["sample_rate"].as_f64().or(it.stream.rate_hz);
            it.stream.channels = entry["num_channels"].as_i64();
        }
        it.read_clues(default_rate_hz)?;
    }
    Ok(found)
}

/// A processor's events are on the clock of the stream that they are named after.
fn add_events(found: &mut Vec<Found>, recording: &Path, folder: &Path) {
    let mut ttls = entries(folder);
    ttls.retain(|inner| ttl::states_path(inner).is_some());
    if ttls.is_empty() {
        return;
    }
    let name = file_name(folder);
    let names = || found.iter().map(|it| it.stream.identity.stream.as_str());
    let shares_stream =
        |other: &str| stream_part(other).is_some() && stream_part(other) == stream_part(&name);
    let mut owner = names().position(|other| other == name);
    if owner.is_none() && names().filter(|other| shares_stream(other)).count() == 1 {
        owner = names().position(shares_stream);
    }
    let owner = owner.unwrap_or_else(|| {
        found.push(Found::unread(&recording.join("continuous").join(&name)));
        found.len() - 1
    });
    let files = ttls.into_iter().map(EdgeFile::Ttl);
    found[owner].stream.edge_files.extend(files);
}

/// `ProbeA` of `Neuropix-PXI-100.ProbeA`. Before 0.6 it was a number, which identifies nothing.
fn stream_part(folder_name: &str) -> Option<&str> {
    let (_, stream) = folder_name.split_once('.')?;
    stream.parse::<u32>().is_err().then_some(stream)
}

impl Found {
    fn unread(folder: &Path) -> Self {
        let lower = file_name(folder).to_lowercase();
        let mut words = lower.split(|c: char| !c.is_ascii_alphabetic());
        let stream = Stream {
            identity: identity_of(folder),
            folder: folder.to_owned(),
            is_auxiliary: words.any(|word| AUXILIARY_WORDS.contains(&word)),
            ..Stream::default()
        };
        Self {
            stream,
            first_sample: None,
            announced_start: None,
        }
    }

    /// A stream's folder that was copied out of its recording.
    pub fn of_lone_folder(folder: &Path, rate_hz: f64) -> Result<Self> {
        let mut found = Self::unread(folder);
        found.read_clues(rate_hz)?;
        Ok(found)
    }

    /// A TTL folder that was copied out of its recording.
    pub fn of_lone_ttl(ttl: &Path) -> Self {
        let mut found = Self::unread(&ttl.join("continuous"));
        found.stream.identity = Identity::default();
        found.stream.edge_files.push(EdgeFile::Ttl(ttl.to_owned()));
        found
    }

    /// Whether nothing suggests that these events have another clock than that stream's samples.
    pub fn could_be_events_of(&self, sorted: &Self) -> bool {
        let is_bare = self.first_sample.is_none() && self.stream.rate_hz.is_none();
        let is_copy = self.stream.identity.could_be(&sorted.stream.identity)
            && (self.first_sample.is_none() || self.first_sample == sorted.first_sample);
        is_copy || (is_bare && !self.stream.is_auxiliary && sorted.stream.edge_files.is_empty())
    }

    fn read_clues(&mut self, default_rate_hz: f64) -> Result<()> {
        self.first_sample = self.announced_start;
        if let Some((_, file)) = ttl::sample_numbers(&self.stream.folder)? {
            let numbers = file.at_most(SAMPLES_FOR_THE_START).integers()?;
            let before_the_last = numbers.len() as i64 - 1;
            self.first_sample = numbers.last().map(|last| last - before_the_last);
        }
        let rate_hz = self.stream.rate_hz.unwrap_or(default_rate_hz);
        let mut ttls = self.stream.edge_files.iter().map(EdgeFile::path);
        self.stream.clues = Clues {
            file_start_s: self.first_sample.map(|first| first as f64 / rate_hz),
            acquisition_start_s: Some(0.0),
            synchronized_offset_s: ttls.find_map(|it| ttl::synchronized_offset_s(it, rate_hz)),
        };
        Ok(())
    }
}

fn folder_name(entry: &Value) -> Option<String> {
    let name = entry["folder_name"].as_str()?;
    Some(name.trim_end_matches(['/', '\\']).to_owned())
}

fn read_structure(recording: &Path) -> Result<Value> {
    let path = recording.join("structure.oebin");
    if !path.metadata().is_ok_and(|file| file.len() > 0) {
        return Ok(Value::Null);
    }
    serde_json::from_str(&text::read(&path, limits::SMALL_FILE_BYTES)?).reading(&path)
}

fn read_announcements(recording: &Path) -> Result<Vec<Announcement>> {
    let path = recording.join("sync_messages.txt");
    if !path.exists() {
        return Ok(Vec::new());
    }
    let messages = text::read(&path, limits::SMALL_FILE_BYTES)?;
    let parse = |line| Announcement::parse(line).or_else(|| Announcement::parse_old(line));
    Ok(messages.lines().filter_map(parse).collect())
}

impl Announcement {
    /// `Start Time for Neuropix-PXI (100) - ProbeB @ 30000 Hz: 1863198`
    fn parse(line: &str) -> Option<Self> {
        let (_, rest) = line.split_once("Start Time for ")?;
        let (processor, rest) = rest.split_once(" (")?;
        let (id, rest) = rest.split_once(") - ")?;
        let (stream, rest) = rest.rsplit_once(" @ ")?;
        let (rate, start) = rest.split_once(" Hz:")?;
        Self::new([processor, id, stream], rate, start)
    }

    /// `Processor: Rhythm FPGA Id: 100 subProcessor: 0 start time: 27306000@30000Hz`
    fn parse_old(line: &str) -> Option<Self> {
        let (_, rest) = line.split_once("Processor: ")?;
        let (processor, rest) = rest.split_once(" Id: ")?;
        let (id, rest) = rest.split_once(" subProcessor: ")?;
        let (stream, rest) = rest.split_once(" start time: ")?;
        let (start, rate) = rest.split_once('@')?;
        Self::new([processor, id, stream], rate.split("Hz").next()?, start)
    }

    fn new([processor, id, stream]: [&str; 3], rate: &str, start: &str) -> Option<Self> {
        Some(Self {
            processor: processor.to_owned(),
            id: id.to_owned(),
            stream: stream.to_owned(),
            rate_hz: rate.trim().parse().ok()?,
            start: start.trim().parse().ok()?,
        })
    }

    fn is_of(&self, folder_name: &str) -> bool {
        let ending = format!("-{}.{}", self.id, self.stream).replace(' ', "_");
        folder_name.replace(' ', "_").ends_with(&ending)
            || folder_name == self.stream
            || folder_name == self.processor
    }
}

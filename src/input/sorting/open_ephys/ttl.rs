//! Sample numbers and TTL events, under their old and new names, and as a crash leaves them.

use crate::base::error::{Result, bail};
use crate::input::npy::Npy;
use crate::input::sorting::stream::{Line, Stream};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// Of a stream's samples or of its events; `None` if there are none.
pub fn sample_numbers(folder: &Path) -> Result<Option<(PathBuf, Npy)>> {
    for name in ["sample_numbers.npy", "timestamps.npy"] {
        let path = folder.join(name);
        if path.metadata().is_ok_and(|file| file.len() > 0) {
            let file = Npy::appended(&path)?;
            // Since 0.6, timestamps are seconds.
            let has_numbers = file.has_integer_type() || name == "sample_numbers.npy";
            if has_numbers && file.count > 0 {
                return Ok(Some((path, file)));
            }
        }
    }
    Ok(None)
}

pub fn states_path(folder: &Path) -> Option<PathBuf> {
    let paths = ["states.npy", "channel_states.npy"].map(|name| folder.join(name));
    paths.into_iter().find(|path| path.exists())
}

/// A state is the number of a line: positive as it rises, negative as it falls.
pub fn read_ttl(folder: &Path, rate_hz: f64) -> Result<Vec<Line>> {
    let states_path = states_path(folder).unwrap_or_else(|| folder.join("states.npy"));
    let states = Npy::appended(&states_path)?;
    let Some((samples_path, samples)) = sample_numbers(folder)? else {
        if states.count == 0 {
            return Ok(Vec::new());
        }
        bail!("{} holds no sample numbers", folder.display(); "copy its sample_numbers.npy too");
    };
    if !(states.was_closed() && samples.was_closed()) {
        say!(
            "note: the recorder did not close {}; its {} whole events are read",
            folder.display(),
            states.count.min(samples.count)
        );
    } else if states.count != samples.count {
        bail!("{} has {} elements and {} has {}",
            states_path.display(), states.count, samples_path.display(), samples.count;
            "use files that were saved together");
    }
    let mut lines: BTreeMap<i64, Line> = BTreeMap::new();
    for (sample, state) in samples.integers()?.into_iter().zip(states.integers()?) {
        let line = lines.entry(state.abs()).or_default();
        let edges_s = if state > 0 {
            &mut line.rising_s
        } else {
            &mut line.falling_s
        };
        edges_s.push(sample as f64 / rate_hz);
    }
    for (&number, line) in &mut lines {
        line.name = format!("line {number}");
        line.number = Some(number);
        line.rising_s.sort_by(f64::total_cmp);
        line.falling_s.sort_by(f64::total_cmp);
    }
    Ok(lines.into_values().collect())
}

/// Of a stream's events.
pub fn last_sample(stream: &Stream) -> Result<Option<i64>> {
    let mut last = None;
    for file in &stream.edge_files {
        if let Some((_, samples)) = sample_numbers(file.path())? {
            samples.for_each_integer(|sample| last = last.max(Some(sample)))?;
        }
    }
    Ok(last)
}

/// The first event's own time less its synchronized one. Events that Open Ephys did not
/// synchronize have negative timestamps.
pub fn synchronized_offset_s(folder: &Path, rate_hz: f64) -> Option<f64> {
    let first = |name: &str| {
        let file = Npy::appended(&folder.join(name)).ok()?;
        file.at_most(1).floats().ok()?.pop()
    };
    let sample = first("sample_numbers.npy")?;
    let timestamp_s = first("timestamps.npy").filter(|&time_s| time_s > 0.0)?;
    Some(sample / rate_hz - timestamp_s)
}

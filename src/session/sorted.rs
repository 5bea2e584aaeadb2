//! Brings spikes that were sorted afterwards (Kilosort, phy) into a recorded session.
//!
//! A sorting is a log of its own: the session's sound events, with the sorter's spikes and the
//! recorder's sync edges in place of the live ones. It then passes through the same clock fit.

use super::event::Event;
use super::log;
use super::log::Position;
use super::{Manifest, Session};
use crate::base::error::{OnFile, Result, bail};
use crate::base::files;
use crate::base::units::{AudioSeconds, DeviceSeconds, HostSeconds, Ticks};
use crate::clock::{ClockKind, ClockMap, Timing, alignment};
use crate::input::sorting::{SortedSpike, Sorting};
use crate::spikes::{Arrival, Mark};
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

const FOLDER: &str = "sortings";
const TICK_HZ: f64 = 1e9;
/// Keeps ticks positive when pulses precede the sorted file.
const TICK_ORIGIN: DeviceSeconds = DeviceSeconds(-1e6);
const TOLERANCE_S: f64 = 0.000_3;
/// Marks are held back a little, so that each edge follows the record of the pulse that made it.
const HOLD_BACK_S: f64 = 0.02;

impl Session {
    pub fn sortings(&self) -> Vec<String> {
        let Ok(entries) = std::fs::read_dir(self.folder.join(FOLDER)) else {
            return Vec::new();
        };
        let mut names = Vec::new();
        for entry in entries.flatten() {
            if let Some(file_name) = entry.file_name().to_str()
                && let Some(name) = file_name.strip_suffix(".log")
            {
                names.push(name.to_owned());
            }
        }
        names.sort();
        names
    }

    fn sorting_path(&self, name: &str) -> PathBuf {
        self.folder
            .join(FOLDER)
            .join(files::safe_name(name) + ".log")
    }

    /// The same session, read with the spikes of a sorting.
    pub fn with_sorting(mut self, name: &str) -> Result<Self> {
        self.log = self.sorting_path(name);
        if !self.log.is_file() {
            bail!("the session has no sorting `{name}` (it has: {})", self.sortings().join(", ");
                "add it with `ripplerig import-sorted`");
        }
        let Some(json) = log::read_manifest(&self.log)? else {
            bail!("{} is damaged at its start", self.log.display();
                "import the sorting again under another --name");
        };
        self.manifest.timing = Manifest::parse(json, &self.log)?.timing;
        Ok(self)
    }

    /// Returns how many of the sorter's spikes fall within the session.
    pub fn add_sorting(&self, name: &str, sorting: &Sorting) -> Result<usize> {
        let path = self.sorting_path(name);
        if path.exists() {
            bail!("the session already has a sorting `{name}`"; "choose another --name");
        }
        let runs = self.sound_events()?;
        let maps: Vec<Option<ClockMap>> = runs
            .iter()
            .map(|events| self.align(events, &sorting.sync_edges))
            .collect();
        if maps.iter().all(Option::is_none) {
            bail!("none of the session's sync pulses is among the {} edges given",
                sorting.sync_edges.len();
                "check that this is the session's recording, the right --sync-line, and times in \
                seconds; a session recorded without sync_channel cannot be aligned");
        }
        files::create_folder(&self.folder.join(FOLDER))?;
        let mut log = PartialLog::create(path.with_extension("partial"))?;
        log.write(&Event::Manifest(Box::new(self.sorting_manifest())))?;
        let mut spikes = 0;
        for (events, map) in runs.iter().zip(&maps) {
            match map {
                Some(map) => spikes += self.merge(events, map, sorting, &mut log)?,
                None => log.write_all(events)?,
            }
        }
        log.finish_as(&path)?;
        Ok(spikes)
    }

    fn sorting_manifest(&self) -> Manifest {
        let timing = Timing {
            kind: ClockKind::SyncPulses,
            tick_hz: TICK_HZ,
            tick_bits: 64,
            tolerance_s: TOLERANCE_S,
            ..self.manifest.timing.clone()
        };
        Manifest {
            timing,
            ..self.manifest.clone()
        }
    }

    /// Every event but the live marks, run by run.
    fn sound_events(&self) -> Result<Vec<Vec<Event>>> {
        let mut runs: Vec<Vec<Event>> = Vec::new();
        self.for_each_event(|event| {
            match &event {
                Event::Start { .. } => runs.push(vec![event]),
                Event::Damage { description, .. } => say!("warning: {description}"),
                Event::Marks(_) | Event::Manifest(_) => {}
                _ => {
                    if let Some(run) = runs.last_mut() {
                        run.push(event);
                    }
                }
            }
            Ok(())
        })?;
        Ok(runs)
    }

    fn align(&self, events: &[Event], seen: &[DeviceSeconds]) -> Option<ClockMap> {
        let mut sent = Vec::new();
        for event in events {
            if let Event::Pulse(frame) = event {
                sent.push(frame.time(self.manifest.timing.rate_hz));
            }
        }
        let knots = alignment::find_pulses(&sent, seen, TOLERANCE_S);
        if knots.is_empty() {
            return None;
        }
        Some(ClockMap::new(knots))
    }

    /// Writes one run, with the sorter's marks arriving as the sound passes them. Returns how many
    /// spikes it wrote.
    fn merge(
        &self,
        events: &[Event],
        map: &ClockMap,
        sorting: &Sorting,
        log: &mut PartialLog,
    ) -> Result<usize> {
        let before_the_run = Passed::at(AudioSeconds(0.0), map, sorting);
        let mut written = before_the_run;
        for event in events {
            let Event::Clock { frame, .. } = *event else {
                log.write(event)?;
                continue;
            };
            let now = frame.time(self.manifest.timing.rate_hz);
            let due = Passed::at(now - HOLD_BACK_S, map, sorting).max(written);
            let marks = marks_between(written, due, sorting);
            // The recorder's clock stands in for the host's, which plays no part here.
            let host = HostSeconds(map.to_device(now).0);
            if !marks.is_empty() {
                log.write(&Event::Marks(Arrival { host, marks }))?;
            }
            log.write(&Event::Clock {
                frame,
                leaves: host,
                host,
            })?;
            written = due;
        }
        Ok(written.spikes - before_the_run.spikes)
    }
}

/// How many of a sorting's edges and spikes come before some instant.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Passed {
    edges: usize,
    spikes: usize,
}

impl Passed {
    fn at(instant: AudioSeconds, map: &ClockMap, sorting: &Sorting) -> Self {
        let Sorting {
            sync_edges, spikes, ..
        } = sorting;
        Self {
            edges: sync_edges.partition_point(|&edge| map.to_audio(edge) < instant),
            spikes: spikes.partition_point(|spike| map.to_audio(spike.time) < instant),
        }
    }
}

/// In order of time, with an edge before a spike of the same instant.
fn marks_between(from: Passed, to: Passed, sorting: &Sorting) -> Vec<Mark> {
    let mut timed = Vec::new();
    for &time in &sorting.sync_edges[from.edges..to.edges] {
        let mark = Mark::Sync(ticks(time));
        timed.push(TimedMark { time, mark });
    }
    for &SortedSpike { time, cluster } in &sorting.spikes[from.spikes..to.spikes] {
        let mark = Mark::Spike(cluster.to_string(), ticks(time));
        timed.push(TimedMark { time, mark });
    }
    timed.sort_by(|a, b| a.time.0.total_cmp(&b.time.0));
    timed.into_iter().map(|timed| timed.mark).collect()
}

struct TimedMark {
    time: DeviceSeconds,
    mark: Mark,
}

fn ticks(time: DeviceSeconds) -> Ticks {
    Ticks(((time - TICK_ORIGIN) * TICK_HZ).round() as u64)
}

/// A log that takes its real name only once it is whole.
struct PartialLog {
    path: PathBuf,
    file: BufWriter<File>,
    position: Position,
    line: Vec<u8>,
}

impl PartialLog {
    fn create(path: PathBuf) -> Result<Self> {
        let file = File::create(&path).writing(&path)?;
        Ok(Self {
            path,
            file: BufWriter::new(file),
            position: Position::default(),
            line: Vec::new(),
        })
    }

    fn write(&mut self, event: &Event) -> Result<()> {
        self.line.clear();
        self.position.encode(event, &mut self.line);
        self.file.write_all(&self.line).writing(&self.path)
    }

    fn write_all(&mut self, events: &[Event]) -> Result<()> {
        for event in events {
            self.write(event)?;
        }
        Ok(())
    }

    fn finish_as(self, path: &Path) -> Result<()> {
        let file = self.file.into_inner().writing(&self.path)?;
        file.sync_all().writing(path)?;
        std::fs::rename(&self.path, path).writing(path)
    }
}

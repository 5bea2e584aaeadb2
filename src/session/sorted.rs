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
use crate::input::sorting::Sorting;
use crate::spikes::{Arrival, Mark};
use std::io::Write;
use std::path::PathBuf;

const FOLDER: &str = "sortings";
const TICK_HZ: f64 = 1e9;
/// Keeps ticks positive when pulses precede the sorted file.
const TICK_ORIGIN_S: f64 = 1e6;
const TOLERANCE_S: f64 = 0.000_3;

impl Session {
    pub fn sortings(&self) -> Vec<String> {
        let entries = std::fs::read_dir(self.folder.join(FOLDER))
            .into_iter()
            .flatten()
            .flatten();
        let mut names: Vec<String> = entries
            .filter_map(|entry| Some(entry.file_name().to_str()?.strip_suffix(".log")?.to_owned()))
            .collect();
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
            bail!("{} is damaged at its start", self.log.display(); "import the sorting again under another --name");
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
            .map(|events| self.align(events, &sorting.sync_s))
            .collect();
        if maps.iter().all(Option::is_none) {
            bail!("none of the session's sync pulses is among the {} edges given", sorting.sync_s.len();
                "check that this is the session's recording, the right --sync-line, and times in seconds; \
                a session recorded without sync_channel cannot be aligned");
        }
        let (kind, tolerance_s) = (ClockKind::SyncPulses, TOLERANCE_S);
        let timing = Timing {
            kind,
            tick_hz: TICK_HZ,
            tick_bits: 64,
            tolerance_s,
            ..self.manifest.timing.clone()
        };
        let partial = path.with_extension("partial");
        files::create_folder(&self.folder.join(FOLDER))?;
        let mut file = std::io::BufWriter::new(std::fs::File::create(&partial).writing(&partial)?);
        let (mut position, mut line) = (Position::default(), Vec::new());
        let mut write = |event: &Event| {
            line.clear();
            position.encode(event, &mut line);
            file.write_all(&line).writing(&partial)
        };
        write(&Event::Manifest(Box::new(Manifest {
            timing,
            ..self.manifest.clone()
        })))?;
        let mut spikes = 0;
        for (events, map) in runs.iter().zip(&maps) {
            spikes += self.merge(events, map.as_ref(), sorting, &mut write)?;
        }
        file.into_inner()
            .writing(&partial)?
            .sync_all()
            .and_then(|()| std::fs::rename(&partial, &path))
            .writing(&path)?;
        Ok(spikes)
    }

    /// Every event but the live marks, run by run.
    fn sound_events(&self) -> Result<Vec<Vec<Event>>> {
        let mut runs: Vec<Vec<Event>> = Vec::new();
        self.for_each_event(|event| {
            match (&event, runs.last_mut()) {
                (Event::Start { .. }, _) => runs.push(vec![event]),
                (Event::Damage { description, .. }, _) => say!("warning: {description}"),
                (Event::Marks(_) | Event::Manifest(_), _) | (_, None) => {}
                (_, Some(run)) => run.push(event),
            }
            Ok(())
        })?;
        Ok(runs)
    }

    fn align(&self, events: &[Event], seen_s: &[f64]) -> Option<ClockMap> {
        let pulse_s = |event: &Event| match event {
            Event::Pulse(frame) => Some(frame.time(self.manifest.timing.rate_hz)),
            _ => None,
        };
        let knots = alignment::find_pulses(
            &events.iter().filter_map(pulse_s).collect::<Vec<_>>(),
            &seen_s
                .iter()
                .copied()
                .map(DeviceSeconds)
                .collect::<Vec<_>>(),
            TOLERANCE_S,
        );
        (!knots.is_empty()).then(|| ClockMap::new(knots))
    }

    /// Writes one run, with the sorter's marks arriving as the sound passes them.
    fn merge(
        &self,
        events: &[Event],
        map: Option<&ClockMap>,
        sorting: &Sorting,
        write: &mut dyn FnMut(&Event) -> Result<()>,
    ) -> Result<usize> {
        let Some(map) = map else {
            return events.iter().try_for_each(write).map(|()| 0);
        };
        let ticks = |device_s: f64| Ticks(((device_s + TICK_ORIGIN_S) * TICK_HZ).round() as u64);
        let passed = |audio_s: f64| {
            let pulses = sorting
                .sync_s
                .partition_point(|&time_s| map.to_audio(DeviceSeconds(time_s)).0 < audio_s);
            (
                pulses,
                sorting
                    .spikes
                    .partition_point(|spike| map.to_audio(DeviceSeconds(spike.0)).0 < audio_s),
            )
        };
        let start = passed(0.0);
        let mut done = start;
        for event in events {
            let Event::Clock { frame, .. } = *event else {
                write(event)?;
                continue;
            };
            // Edges are held back a little, so that each follows the record of the pulse that made it.
            let audio_s = frame.time(self.manifest.timing.rate_hz).0;
            let now = passed(audio_s - 0.02).max(done);
            let pulses = sorting.sync_s[done.0..now.0]
                .iter()
                .map(|&time_s| (time_s, Mark::Sync(ticks(time_s))));
            let spike = |&(time_s, unit): &(f64, i64)| {
                (time_s, Mark::Spike(unit.to_string(), ticks(time_s)))
            };
            let mut marks: Vec<_> = pulses
                .chain(sorting.spikes[done.1..now.1].iter().map(spike))
                .collect();
            marks.sort_by(|a, b| a.0.total_cmp(&b.0));
            // The recorder's clock stands in for the host's, which plays no part here.
            let host = HostSeconds(map.to_device(AudioSeconds(audio_s)).0);
            if !marks.is_empty() {
                write(&Event::Marks(Arrival {
                    host,
                    marks: marks.into_iter().map(|(_, mark)| mark).collect(),
                }))?;
            }
            write(&Event::Clock {
                frame,
                leaves: host,
                host,
            })?;
            done = now;
        }
        Ok(done.1 - start.1)
    }
}

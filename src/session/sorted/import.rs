//! Adding a sorting to a session.

use super::merge::{Hole, Marks, PartialLog, TICK_HZ, Timed, What};
use super::search::{self, Pulses, Search};
use super::{Description, coverage};
use crate::base::error::{Result, bail};
use crate::base::files::{self, Replaces};
use crate::base::units::DeviceSeconds;
use crate::clock::alignment::{self, Sent};
use crate::clock::pairing::SentPulse;
use crate::clock::{ClockKind, ClockMap, Timing};
use crate::input::sorting::Recording;
use crate::input::sorting::phy::Phy;
use crate::session::event::Event;
use crate::session::ledger::TaskEvent;
use crate::session::{Manifest, Session};
use std::ops::Range;
use std::path::Path;

const TOLERANCE_S: f64 = 0.000_3;
const GAP: &str = "the recording has a gap in its samples";
const ZERO_FILLED: &str = "the recorder missed samples, and filled the gap with zeros";
const SLIP: &str = "one of the recording's streams has a gap that its files do not record";
const UNSORTED: &str = "the trial is outside the sorted span, as no cluster has spikes there";

/// What became of a sorting's spikes.
pub struct Added {
    pub inside: usize,
    /// Of wanted clusters, but outside the session or without a sample number.
    pub outside: usize,
    /// Where the pulses were found, in words.
    pub sync: String,
}

/// One run of the session.
struct Run {
    /// All but the live marks.
    events: Vec<Event>,
    /// `None` if the recording does not hold it.
    map: Option<ClockMap>,
}

impl Session {
    /// A quick refusal, before large files are read.
    pub fn check_no_sorting(&self, name: &str) -> Result<()> {
        if self.sorting_path(name).exists() {
            bail!("the session already has a sorting `{name}`"; "choose another --name");
        }
        Ok(())
    }

    /// `line` is the input that the user says has the pulses.
    pub fn add_sorting(
        &self,
        name: &str,
        phy: &Phy,
        recording: &Recording,
        line: Option<i64>,
    ) -> Result<Added> {
        let mut warnings = recording.warnings.clone();
        let mut runs = self.runs(&mut warnings)?;
        let pulses = self.align(&mut runs, recording, line)?;
        let marks = marks(phy, recording, &pulses, &self.trials_in(&runs));

        let path = self.sorting_path(name);
        let (log, inside) = self.write_log(&path, &runs, &marks, warnings)?;
        let description = describe(phy, recording, &pulses);
        let earlier = Replaces::Ours(|path| {
            serde_json::from_slice::<Description>(&files::head(path)).is_ok()
        });
        files::write_json(&path.with_extension("json"), &description, earlier)?;
        log.finish()?;
        let wanted = phy.spikes.iter();
        let wanted = wanted.filter(|spike| phy.clusters.contains_key(&spike.cluster));
        Ok(Added {
            inside,
            outside: wanted.count().saturating_sub(inside),
            sync: pulses.account,
        })
    }

    fn runs(&self, warnings: &mut Vec<String>) -> Result<Vec<Run>> {
        let mut runs: Vec<Run> = Vec::new();
        self.for_each_event(|event| {
            match event {
                Event::Start { .. } => runs.push(Run {
                    events: vec![event],
                    map: None,
                }),
                Event::Damage { description, .. } => warnings.push(description),
                Event::Marks(_) | Event::Manifest(_) => {}
                _ => {
                    if let Some(run) = runs.last_mut() {
                        run.events.push(event);
                    }
                }
            }
            Ok(())
        })?;
        Ok(runs)
    }

    /// Only the live marks can place them.
    fn task_events(&self) -> Result<Vec<TaskEvent>> {
        let mut timeline = self.timeline();
        self.replay(&mut timeline, drop)?;
        Ok(timeline.ledger.task_events)
    }

    /// Finds the pulses, and gives each run that the recording holds its map.
    fn align(&self, runs: &mut [Run], recording: &Recording, line: Option<i64>) -> Result<Pulses> {
        let timing = &self.manifest.timing;
        let sent = Sent {
            runs: runs.iter().map(|run| run.pulses(timing.rate_hz)).collect(),
            usual_width_s: timing.pulse_s,
            tolerance_s: TOLERANCE_S,
        };
        let search = Search {
            sent: &sent,
            recording,
            line,
        };
        let pulses = search.pulses()?;
        for (run, sent) in runs.iter_mut().zip(&sent.runs) {
            let knots = alignment::find_pulses(sent, &pulses.edges_s, TOLERANCE_S);
            run.map = (!knots.is_empty()).then(|| ClockMap::new(knots));
        }
        if runs.iter().all(|run| run.map.is_none()) {
            return Err(search::not_found(pulses.edges_s.len()));
        }
        Ok(pulses)
    }

    /// On the sorted stream's clock.
    fn trials_in(&self, runs: &[Run]) -> Vec<Range<DeviceSeconds>> {
        let mut trials = Vec::new();
        for run in runs {
            let Some(map) = &run.map else {
                continue;
            };
            for event in &run.events {
                if let Event::Trial { stimulus, onset } = *event
                    && let Some(stimulus) = self.manifest.protocol.stimuli.get(stimulus)
                {
                    let start = map.to_device(onset.time(self.manifest.timing.rate_hz));
                    trials.push(start..start + stimulus.duration_s);
                }
            }
        }
        trials
    }

    /// Returns the log, and how many spikes it holds.
    fn write_log(
        &self,
        path: &Path,
        runs: &[Run],
        marks: &Marks,
        warnings: Vec<String>,
    ) -> Result<(PartialLog, usize)> {
        let mut log = PartialLog::create(path)?;
        log.write(&Event::Manifest(Box::new(self.sorting_manifest())))?;
        for warning in warnings {
            log.write(&Event::Warning(warning))?;
        }
        for event in self.task_events()? {
            log.write(&Event::Task(event))?;
        }
        let rate_hz = self.manifest.timing.rate_hz;
        let mut spikes = 0;
        for run in runs {
            match &run.map {
                Some(map) => spikes += marks.merge(&run.events, map, rate_hz, &mut log)?,
                None => log.write_all(&run.events)?,
            }
        }
        if spikes == 0 {
            bail!("the recording holds the session's pulses, but no sorted spike lies among them";
                "check that this is the sorting of that recording, and that it covers the session");
        }
        Ok((log, spikes))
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
            format: crate::session::FORMAT,
            timing,
            ..self.manifest.clone()
        }
    }
}

impl Run {
    fn pulses(&self, rate_hz: u32) -> Vec<SentPulse> {
        let mut pulses = Vec::new();
        for event in &self.events {
            match (event, pulses.last_mut()) {
                (Event::Pulse(frame), _) => pulses.push(SentPulse {
                    start: frame.time(rate_hz),
                    end: None,
                }),
                (Event::PulseEnd(frame), Some(SentPulse { end, .. })) => {
                    end.get_or_insert(frame.time(rate_hz));
                }
                _ => {}
            }
        }
        pulses
    }
}

fn marks(
    phy: &Phy,
    recording: &Recording,
    pulses: &Pulses,
    trials: &[Range<DeviceSeconds>],
) -> Marks {
    let edges = pulses.edges_s.iter().map(|&edge_s| Timed {
        time: DeviceSeconds(edge_s),
        what: What::Edge,
    });
    let mut timed: Vec<Timed> = edges.collect();
    let mut every_spike = Vec::with_capacity(phy.spikes.len());
    for spike in &phy.spikes {
        let Some(time) = recording.time_of(spike.sample) else {
            continue;
        };
        every_spike.push(time);
        if phy.clusters.contains_key(&spike.cluster) {
            let what = What::Spike {
                cluster: spike.cluster,
            };
            timed.push(Timed { time, what });
        }
    }
    let slips = pulses.slips_s.iter();
    let slips = slips.map(|slip| DeviceSeconds(slip.start)..DeviceSeconds(slip.end));
    let mut holes = Vec::new();
    for (stretches, reason) in [
        (recording.gaps(), GAP),
        (recording.zero_filled.clone(), ZERO_FILLED),
        (slips.collect(), SLIP),
        (coverage::unsorted(&every_spike, trials), UNSORTED),
    ] {
        holes.extend(
            stretches
                .into_iter()
                .map(|stretch| Hole { stretch, reason }),
        );
    }
    Marks::new(timed, holes)
}

fn describe(phy: &Phy, recording: &Recording, pulses: &Pulses) -> Description {
    let clusters = phy.clusters.iter();
    Description {
        stream: recording.streams[recording.sorted].name(),
        sample_rate_hz: recording.rate_hz,
        sync: pulses.account.clone(),
        clusters: clusters
            .map(|(id, cluster)| (id.to_string(), cluster.clone()))
            .collect(),
    }
}

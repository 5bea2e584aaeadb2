//! Writes a sorting's log: the session's sound, with the sorter's marks arriving as it passes them.

use crate::base::error::Result;
use crate::base::files::{Draft, Replaces};
use crate::base::progress::Progress;
use crate::base::units::{AudioSeconds, DeviceSeconds, HostSeconds, Ticks};
use crate::clock::ClockMap;
use crate::session::event::Event;
use crate::session::log::Position;
use crate::spikes::{Arrival, Mark};
use std::ops::Range;
use std::path::Path;

pub const TICK_HZ: f64 = 1e9;
/// Keeps ticks positive when pulses precede the sorted file.
const TICK_ORIGIN: DeviceSeconds = DeviceSeconds(-1e6);
/// Marks are held back a little, so that each edge follows the record of the pulse that made it.
const HOLD_BACK_S: f64 = 0.02;
/// Of the start of a stream.
const FIRST_CLOCK_WITHIN_S: f64 = 0.5;

const BUFFER_BYTES: usize = 1 << 16;

/// A stretch of which the sorting may lack spikes.
pub struct Hole {
    pub stretch: Range<DeviceSeconds>,
    pub reason: &'static str,
}

#[derive(Clone, Copy)]
pub struct Timed {
    pub time: DeviceSeconds,
    pub what: What,
}

#[derive(Clone, Copy)]
pub enum What {
    Edge,
    Spike {
        cluster: i64,
    },
    /// The start or the end of a hole.
    Bound,
}

/// All that the recorder and the sorter give, on the sorted stream's clock.
pub struct Marks {
    timed: Vec<Timed>,
    holes: Vec<Hole>,
}

impl Marks {
    pub fn new(mut timed: Vec<Timed>, holes: Vec<Hole>) -> Self {
        for hole in &holes {
            let bounds = [hole.stretch.start, hole.stretch.end].into_iter();
            timed.extend(bounds.filter(|time| time.0.is_finite()).map(|time| Timed {
                time,
                what: What::Bound,
            }));
        }
        timed.sort_by(|a, b| a.time.total_cmp(&b.time));
        Self { timed, holes }
    }

    /// Writes one run. Returns how many spikes it wrote.
    pub fn merge(
        &self,
        events: &[Event],
        map: &ClockMap,
        rate_hz: u32,
        log: &mut PartialLog,
    ) -> Result<usize> {
        let start = map.to_device(first_logged(events, rate_hz));
        let first = self.count_before(start);
        let mut written = first;
        let mut marks = Vec::from_iter(self.loss_at(start));
        let progress = Progress::new("writing the sorting", events.len() as u64);
        for event in events {
            progress.advance(1);
            let Event::Clock { frame, .. } = *event else {
                log.write(event)?;
                continue;
            };
            let now = frame.time(rate_hz);
            let due = self.count_before(map.to_device(now - HOLD_BACK_S));
            for timed in self.timed.get(written..due).unwrap_or_default() {
                marks.push(timed.mark());
                // A loss lasts until the next mark, so within a hole it is told again after each.
                marks.extend(self.loss_at(timed.time));
            }
            written = written.max(due);
            // The recorder's clock stands in for the host's, which plays no part here.
            let host = HostSeconds(map.to_device(now).0);
            if !marks.is_empty() {
                let marks = std::mem::take(&mut marks);
                log.write(&Event::Marks(Arrival { host, marks }))?;
            }
            log.write(&Event::Clock {
                frame,
                leaves: host,
                host,
            })?;
        }
        let is_spike = |timed: &&Timed| matches!(timed.what, What::Spike { .. });
        Ok(self.timed[first..written].iter().filter(is_spike).count())
    }

    fn count_before(&self, time: DeviceSeconds) -> usize {
        self.timed.partition_point(|timed| timed.time < time)
    }

    fn loss_at(&self, time: DeviceSeconds) -> Option<Mark> {
        let is_in = |hole: &&Hole| hole.stretch.contains(&time) || hole.stretch.start == time;
        let hole = self.holes.iter().find(is_in)?;
        Some(Mark::lost(0, hole.reason))
    }
}

/// Where a run's log begins: with the stream, or on a rig that was already open, long after it.
fn first_logged(events: &[Event], rate_hz: u32) -> AudioSeconds {
    let first_clock = events.iter().find_map(|event| match event {
        Event::Clock { frame, .. } => Some(frame.time(rate_hz)),
        _ => None,
    });
    let first = first_clock.unwrap_or_default() - FIRST_CLOCK_WITHIN_S;
    first.max(AudioSeconds(0.0))
}

impl Timed {
    fn mark(self) -> Mark {
        let ticks = Ticks(((self.time - TICK_ORIGIN) * TICK_HZ).round() as u64);
        match self.what {
            What::Edge => Mark::Sync(ticks),
            What::Spike { cluster } => Mark::Spike(cluster.to_string(), ticks),
            What::Bound => Mark::Heartbeat(ticks),
        }
    }
}

/// A log that takes its real name only once it is whole.
pub struct PartialLog {
    file: Draft,
    position: Position,
    lines: Vec<u8>,
}

impl PartialLog {
    pub fn create(path: &Path) -> Result<Self> {
        Ok(Self {
            file: Draft::new(path, Replaces::Nothing)?,
            position: Position::default(),
            lines: Vec::new(),
        })
    }

    pub fn write(&mut self, event: &Event) -> Result<()> {
        self.position.encode(event, &mut self.lines);
        if self.lines.len() >= BUFFER_BYTES {
            self.file.append(self.lines.drain(..))?;
        }
        Ok(())
    }

    pub fn write_all(&mut self, events: &[Event]) -> Result<()> {
        for event in events {
            self.write(event)?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        self.file.append(self.lines)?;
        self.file.finish()
    }
}

//! Imported tables as the events that a live run would have logged.

use super::{ImportedSpike, Tables};
use crate::base::units::{Frame, HostSeconds, SessionSeconds, Ticks};
use crate::clock::{ClockKind, Timing};
use crate::config::protocol::Protocol;
use crate::session::event::Event;
use crate::spikes::{Arrival, Mark};

/// Imported times are kept in nanoseconds, for frames and ticks alike.
const NANOSECONDS: u32 = 1_000_000_000;
const MARKS_PER_RECORD: usize = 2_000;
/// The clock runs this far past a trial's window, so that the trial is judged at once.
const PAST_THE_WINDOW_S: f64 = 0.001;

pub fn timing() -> Timing {
    Timing {
        kind: ClockKind::Imported,
        rate_hz: NANOSECONDS,
        tick_hz: f64::from(NANOSECONDS),
        tick_bits: 64,
        tolerance_s: 0.0,
        pulse_s: 0.0,
        delay_s: 0.0,
    }
}

impl Tables {
    pub fn for_each_event(&self, protocol: &Protocol, mut emit: impl FnMut(Event)) {
        let extent = self.extent();
        let origin = SessionSeconds(extent.start.0.floor() - 1.0);
        let mut playback = Playback {
            origin,
            names: &self.spikes.names,
            remaining: &self.spikes.spikes,
        };
        emit(Event::Start { offset: origin });
        for warning in &self.warnings {
            emit(Event::Warning(warning.clone()));
        }
        let mut end = origin;
        for trial in &self.trials {
            emit(Event::Trial {
                stimulus: trial.stimulus,
                onset: Frame(playback.nanoseconds(trial.onset)),
            });
            if trial.cut_at_s.is_some() {
                emit(Event::CutShort(Frame(
                    playback.nanoseconds(trial.end(protocol)),
                )));
            }
            end = trial.end(protocol) + protocol.margins().after_s + PAST_THE_WINDOW_S;
            playback.advance_to(end, &mut emit);
        }
        playback.advance_to(end.max(extent.end), &mut emit);
        emit(Event::End {
            reason: "imported".into(),
            load: Default::default(),
        });
    }
}

/// Gives out the spikes as the clock passes them.
struct Playback<'a> {
    /// The time of frame 0 and tick 0.
    origin: SessionSeconds,
    names: &'a [String],
    remaining: &'a [ImportedSpike],
}

impl Playback<'_> {
    fn nanoseconds(&self, time: SessionSeconds) -> u64 {
        ((time - self.origin) * f64::from(NANOSECONDS)).round() as u64
    }

    fn mark(&self, spike: &ImportedSpike) -> Mark {
        let ticks = Ticks(self.nanoseconds(spike.time));
        Mark::Spike(self.names[spike.unit].clone(), ticks)
    }

    fn advance_to(&mut self, time: SessionSeconds, emit: &mut impl FnMut(Event)) {
        let count = self.remaining.partition_point(|spike| spike.time <= time);
        let (due, later) = self.remaining.split_at(count);
        self.remaining = later;
        let host = HostSeconds(time - self.origin);
        for spikes in due.chunks(MARKS_PER_RECORD) {
            let marks = spikes.iter().map(|spike| self.mark(spike)).collect();
            emit(Event::Marks(Arrival { host, marks }));
        }
        emit(Event::Clock {
            frame: Frame(self.nanoseconds(time)),
            leaves: host,
            host,
        });
    }
}

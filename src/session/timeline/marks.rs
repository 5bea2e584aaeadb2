//! What the spike source sends: placing it in device time, counting it, and noting its faults.

use super::{DISORDER_S, Outcome, SHAPES_KEPT, Timeline};
use crate::analysis::Spike;
use crate::clock::ClockKind;
use crate::clock::device::Reading;
use crate::limits;
use crate::session::ledger::UnitCount;
use crate::spikes::Mark;
use crate::units::{HostSeconds, Ticks};

impl Timeline {
    pub(super) fn take_mark(&mut self, mark: &Mark, arrived: HostSeconds, outcomes: &mut Vec<Outcome>) {
        let health = &mut self.ledger.health;
        match mark {
            Mark::Spike(unit, ticks) => {
                let (time_s, trusted) = self.device_time(*ticks, arrived);
                if let Some(unit) = self.count_spike(unit) {
                    self.keep_spike(Spike { unit, time_s }, trusted, outcomes);
                }
            }
            Mark::Sync(ticks) => {
                health.pulses_seen += 1;
                if let (device_s, true) = self.device_time(*ticks, arrived) {
                    self.run.pulses.saw(device_s, arrived);
                }
            }
            Mark::Heartbeat(ticks) => drop(self.device_time(*ticks, arrived)),
            Mark::Lost { lines, reason } => {
                health.lost_lines = health.lost_lines.saturating_add(*lines);
                self.run.doubt_source(&format!("spikes may be lost: {reason}"));
            }
            Mark::Disconnected(reason) => {
                health.disconnections += 1;
                self.run.disconnected = true;
                self.run.pulses.doubt();
                self.run.doubt_source(reason);
                self.exclude_unfinished(reason, outcomes);
            }
            Mark::Overflowed(count) => {
                health.device_overflows = health.device_overflows.max(*count);
                self.run.doubt_source("spikes were lost: the timestamper overflowed");
            }
            Mark::Ignored(text) => {
                health.ignored_lines += 1;
                if health.ignored_lines <= 3 {
                    self.ledger.warn(format!("ignored from the spike source: {text}"));
                }
            }
            Mark::Shape(shape) => {
                self.ledger.shapes.push_front(shape.clone());
                self.ledger.shapes.truncate(SHAPES_KEPT);
            }
        }
    }

    /// The time of a mark, and whether it can be trusted.
    fn device_time(&mut self, ticks: Ticks, arrived: HostSeconds) -> (f64, bool) {
        let run = &mut self.run;
        self.ledger.health.timed_lines += 1;
        let reading = match self.timing.kind {
            ClockKind::Imported => Reading::At(ticks.0 as f64 / self.timing.tick_hz),
            _ => run.device.read(ticks, arrived),
        };
        let device_s = match reading {
            Reading::At(device_s) => device_s,
            Reading::Impossible(guess_s) => {
                run.doubt_source(
                    "spikes may be lost: a timestamp was damaged, or the device restarted its clock",
                );
                return (guess_s, false);
            }
            Reading::Restarted(device_s) => {
                self.ledger.health.clock_restarts += 1;
                run.pulses.doubt();
                run.host.device_restarted();
                device_s
            }
        };
        run.disconnected = false;
        run.newest_device_s = run.newest_device_s.max(device_s);
        if let Some(open) = run.source_faults.last_mut().filter(|fault| fault.to_s.is_infinite()) {
            open.to_s = run.newest_device_s + DISORDER_S;
        }
        if self.timing.kind == ClockKind::Host {
            run.host.arrived(device_s, arrived);
        }
        (device_s, true)
    }

    fn count_spike(&mut self, name: &str) -> Option<u32> {
        let id = match self.unit_ids.get(name) {
            Some(&id) => id,
            None if self.ledger.units.len() >= limits::UNITS => {
                self.ledger
                    .warn(format!("units past the first {} are in the log but not analysed", limits::UNITS));
                return None;
            }
            None => {
                self.ledger.units.push(UnitCount { name: name.to_owned(), spikes: 0 });
                *self.unit_ids.entry(name.to_owned()).or_insert(self.ledger.units.len() as u32 - 1)
            }
        };
        self.ledger.units[id as usize].spikes += 1;
        Some(id)
    }

    fn keep_spike(&mut self, spike: Spike, trusted: bool, outcomes: &mut Vec<Outcome>) {
        if self.all_spikes.is_some() {
            self.run.every_spike.push(spike);
        }
        if trusted {
            self.run.spikes.push_back(spike);
            let passed = self.run.judged.iter().take_while(|judged| spike.time_s < judged.device_s.end);
            outcomes.extend(passed.filter_map(|judged| {
                Some(Outcome::Late { trial: judged.window.number, spike: judged.place(spike)? })
            }));
        }
    }
}

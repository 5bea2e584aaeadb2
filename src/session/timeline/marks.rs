//! What the spike source sends: placing it in device time, counting it, and noting its faults.

use super::health::HEARTBEATS_MISSING;
use super::run::DeviceSpike;
use super::task::StampedSignal;
use super::{Outcome, Route, Timeline};
use crate::base::limits;
use crate::base::units::{DeviceSeconds, HostSeconds, Ticks};
use crate::clock::ClockKind;
use crate::clock::device::Reading;
use crate::session::ledger::UnitCount;
use crate::session::warning::Warning;
use crate::spikes::Mark;
use crate::spikes::task::Signal;

const SHAPES_KEPT: usize = 40;

#[derive(Clone, Copy)]
struct MarkTime {
    time: DeviceSeconds,
    /// Otherwise the time is the host's guess.
    is_trusted: bool,
}

impl Timeline {
    pub(super) fn take_mark(
        &mut self,
        mark: &Mark,
        arrived: HostSeconds,
        outcomes: &mut Vec<Outcome>,
    ) {
        let health = &mut self.ledger.health;
        match mark {
            Mark::Spike(unit, ticks) => {
                self.run.two_clocks.hear_spike(*ticks, arrived);
                let when = self.time_mark(*ticks, arrived);
                self.check_pace(when, false);
                if let Some(unit) = self.count_spike(unit) {
                    self.keep_spike(unit, when, outcomes);
                }
            }
            Mark::Sync(ticks) => {
                health.pulses_seen += 1;
                self.run
                    .two_clocks
                    .hear_pulse(*ticks, arrived, &self.timing);
                let when = self.time_mark(*ticks, arrived);
                self.check_pace(when, false);
                if when.is_trusted {
                    self.run.pulses.saw(when.time, arrived);
                }
            }
            Mark::Heartbeat(ticks) => {
                let when = self.time_mark(*ticks, arrived);
                self.check_pace(when, true);
            }
            Mark::Lost { lines, reason } => {
                health.lost_lines = health.lost_lines.saturating_add(*lines);
                health.losses += 1;
                health.last_loss = Some(reason.clone());
                self.run
                    .doubt_source(&format!("spikes may be lost: {reason}"));
            }
            Mark::Disconnected(reason) => {
                health.disconnections += 1;
                self.run.disconnected = true;
                self.run.pulses.doubt();
                self.run.doubt_source(reason);
                self.judge(outcomes);
                self.exclude_pending(reason, outcomes);
            }
            Mark::Overflowed(count) => {
                health.device_overflows = health.device_overflows.max(*count);
                self.run
                    .doubt_source("spikes were lost: the timestamper overflowed");
            }
            Mark::Ignored(text) => {
                health.ignored_lines += 1;
                self.ledger.warn(Warning::Ignored(text.clone()));
            }
            Mark::Setting(text) => self.note(self.run.card.now, text),
            Mark::Task(signal) => self.take_signal(signal, arrived),
            Mark::ControllerFault(text) => self.note_controller_fault(text),
            Mark::Shape(shape) => {
                self.ledger.shapes.push_front(shape.clone());
                self.ledger.shapes.truncate(SHAPES_KEPT);
            }
        }
    }

    fn take_signal(&mut self, signal: &Signal, arrived: HostSeconds) {
        let Some(ticks) = signal.ticks else {
            return self.place_signal(signal, self.heard_at(arrived));
        };
        let when = self.time_mark(ticks, arrived);
        self.check_pace(when, false);
        self.run.signals.push(StampedSignal {
            signal: signal.clone(),
            time: when.time,
        });
    }

    fn time_mark(&mut self, ticks: Ticks, arrived: HostSeconds) -> MarkTime {
        let run = &mut self.run;
        self.ledger.health.timed_lines += 1;
        let reading = match self.timing.kind {
            ClockKind::Imported => Reading::At(DeviceSeconds(ticks.0 as f64 / self.timing.tick_hz)),
            _ => run.device.read(ticks, arrived),
        };
        let time = match reading {
            Reading::At(time) => time,
            Reading::Impossible(guess) => {
                run.doubt_source(
                    "spikes may be lost: a timestamp was damaged, or the device \
                    restarted its clock",
                );
                return MarkTime {
                    time: guess,
                    is_trusted: false,
                };
            }
            Reading::Restarted(time) => {
                self.ledger.health.clock_restarts += 1;
                run.pulses.doubt();
                run.host.device_restarted();
                time
            }
        };
        run.heard_at(time);
        if self.timing.kind == ClockKind::Host {
            run.host.arrived(time, arrived);
        }
        MarkTime {
            time,
            is_trusted: true,
        }
    }

    fn check_pace(&mut self, when: MarkTime, is_heartbeat: bool) {
        // Other sources' heartbeats are made up here, or irregular by nature.
        if self.route == Route::Serial
            && when.is_trusted
            && let Some(dead) = self.run.heartbeats.hear(when.time, is_heartbeat)
        {
            self.run
                .source_doubts
                .widen_or_add(dead, HEARTBEATS_MISSING);
        }
    }

    /// Returns the unit's id, unless there is no room for another unit.
    fn count_spike(&mut self, name: &str) -> Option<u32> {
        let id = self
            .unit_ids
            .get(name)
            .copied()
            .or_else(|| self.add_unit(name))?;
        self.ledger.units[id as usize].spikes += 1;
        Some(id)
    }

    fn add_unit(&mut self, name: &str) -> Option<u32> {
        if self.ledger.units.len() >= limits::UNITS {
            self.ledger.warn(Warning::TooManyUnits);
            return None;
        }
        let id = self.ledger.units.len() as u32;
        self.ledger.units.push(UnitCount {
            name: name.to_owned(),
            spikes: 0,
            has_sync_leak: false,
        });
        self.unit_ids.insert(name.to_owned(), id);
        Some(id)
    }

    fn keep_spike(&mut self, unit: u32, when: MarkTime, outcomes: &mut Vec<Outcome>) {
        let spike = DeviceSpike {
            unit,
            time: when.time,
        };
        if self.all_spikes.is_some() {
            self.run.every_spike.push(spike);
        }
        if !when.is_trusted {
            return;
        }
        self.run.spikes.push_back(spike);
        for trial in self
            .run
            .used
            .iter()
            .take_while(|trial| spike.time < trial.window.end)
        {
            if let Some(spike) = trial.place(spike) {
                outcomes.push(Outcome::Late {
                    trial: trial.number,
                    spike,
                });
            }
        }
    }
}

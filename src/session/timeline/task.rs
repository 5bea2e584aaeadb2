//! Placing triggers, aborts and markers on the session's clock.

use super::Timeline;
use crate::base::units::{AudioSeconds, DeviceSeconds, HostSeconds};
use crate::session::ledger::TaskEvent;
use crate::session::warning::{TASK_EVENTS_KEPT, Warning};
use crate::spikes::task::Signal;

/// A signal with a timestamp. Like a spike, it is placed once a later knot ties the clocks.
pub struct StampedSignal {
    pub signal: Signal,
    pub time: DeviceSeconds,
}

impl Timeline {
    /// The sound that was leaving the card at that time, as far as the computer knows.
    pub fn heard_at(&self, host: HostSeconds) -> AudioSeconds {
        AudioSeconds(host.0 - self.run.card_lag_s)
    }

    pub(super) fn place_signal(&mut self, signal: &Signal, time: AudioSeconds) {
        self.add_task_event(TaskEvent {
            time: self.run.session_time(time),
            kind: signal.kind,
            source: signal.source,
            label: signal.label.clone(),
        });
    }

    pub(super) fn add_task_event(&mut self, event: TaskEvent) {
        let events = &mut self.ledger.task_events;
        if events.len() >= TASK_EVENTS_KEPT {
            return self.ledger.warn(Warning::TooManyTaskEvents);
        }
        let place = events.partition_point(|earlier| earlier.time <= event.time);
        events.insert(place, event);
    }

    /// Those that a knot has followed.
    pub(super) fn place_enclosed_signals(&mut self) {
        if self.run.signals.is_empty() {
            return;
        }
        if let Some(latest) = self.run.latest_knot() {
            self.place_signals_before(latest.device);
        }
    }

    pub(super) fn place_signals_before(&mut self, limit: DeviceSeconds) {
        let is_due = |stamped: &mut StampedSignal| stamped.time <= limit;
        let due: Vec<StampedSignal> = self.run.signals.extract_if(.., is_due).collect();
        if due.is_empty() {
            return;
        }
        let map = self.run.whole_map(self.timing.kind);
        for stamped in due {
            self.place_signal(&stamped.signal, map.to_audio(stamped.time));
        }
    }

    /// The note tells when.
    pub(super) fn note_controller_fault(&mut self, text: &str) {
        if self
            .ledger
            .warnings
            .add(Warning::Controller(text.to_owned()))
        {
            self.note(self.run.card.heard(), text);
        }
    }
}

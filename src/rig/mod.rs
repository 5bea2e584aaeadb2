//! The open rig: a sound card and a spike source that run together and give one stream of events.
//!
//! It keeps the stream open and the clock fitted for as long as it lives. Activities borrow it, one
//! after another; whoever holds it must call [`OpenRig::step`] without long pauses.

mod devices;
mod diagnosis;
pub mod microphone;
pub mod rehearsal;
mod sound;

use crate::base::error::{Error, Result};
use crate::base::units::HostSeconds;
use crate::clock::pulses::MOST_EDGES_PER_PULSE;
use crate::clock::{ClockKind, Timing};
use crate::config::rig::RigSettings;
use crate::engine::sync::Pace;
use crate::session::event::{AudioFault, Event};
use crate::session::ledger::Ledger;
use crate::session::timeline::{Route, Timeline};
use crate::spikes::{Mark, SpikeSource};
use devices::Devices;
use sound::SoundStream;
use std::collections::VecDeque;

/// Enough pulses for a new session's own clock fit to lock at once.
const PULSES_KEPT_S: f64 = 9.0;
/// More than the silence before a trial whose spikes count.
const SPIKES_KEPT_S: f64 = 1.0;

/// A clock that has not locked on this many pulses is not helped by more.
const MOST_PULSES_BEFORE_LOCK: usize = 20;

pub struct OpenRig {
    pub settings: RigSettings,
    pub sound: SoundStream,
    /// With no delay to the ear, which depends on the speaker.
    pub timing: Timing,
    pub now: HostSeconds,
    /// While this is set, no sync pulse is sent.
    pub holds_pulses: bool,
    source: Box<dyn SpikeSource>,
    timeline: Timeline,
    recent: VecDeque<PastEvent>,
}

struct PastEvent {
    time: HostSeconds,
    event: Event,
}

/// What a few milliseconds have brought.
pub struct Step {
    /// These are good even when a device has failed.
    pub events: Vec<Event>,
    pub devices: Result<()>,
}

impl OpenRig {
    /// Starts the sound stream and the sync pulses.
    pub fn open(settings: &RigSettings) -> Result<Self> {
        let devices = Devices::open(settings)?;
        let timing = devices.timing(settings)?;
        Ok(Self {
            settings: settings.clone(),
            sound: SoundStream::start(devices.output, &settings.audio, devices.pulse_seed)?,
            timeline: Timeline::without_trials(timing.clone())
                .by_route(Route::of(settings.required_spikes()?.source)),
            timing,
            now: HostSeconds(0.0),
            holds_pulses: false,
            source: devices.source,
            recent: VecDeque::new(),
        })
    }

    /// Waits a few milliseconds.
    pub fn step(&mut self) -> Step {
        self.now = self.sound.wait();
        // Polled first and logged last, so that a pulse is always logged as sent before it is seen.
        let arrivals = self.source.poll(self.now);
        let mut events = self.sound.events(self.now);
        let polled = arrivals.map(|arrivals| events.extend(arrivals.into_iter().map(Event::Marks)));
        events.extend(self.sound.clock_event(self.now));
        for event in &events {
            self.follow(event);
        }
        self.sound.set_pulse_pace(self.pulse_pace());
        Step {
            events,
            devices: self.sound.check(self.now).and(polled),
        }
    }

    /// The accounts since the rig was opened.
    pub fn ledger(&self) -> &Ledger {
        &self.timeline.ledger
    }

    /// What a session that begins now must log first. With these events it can time its first
    /// trial at once, and its log still stands alone.
    pub fn recent_events(&self) -> Vec<Event> {
        let mut events = Vec::new();
        for past in &self.recent {
            let mut event = past.event.clone();
            if let Event::Marks(arrival) = &mut event
                && self.now - past.time > SPIKES_KEPT_S
            {
                arrival
                    .marks
                    .retain(|mark| matches!(mark, Mark::Sync(_) | Mark::Heartbeat(_)));
            }
            events.push(event);
        }
        events
    }

    pub fn why_no_sync(&self) -> Error {
        diagnosis::why_no_sync(self.ledger(), &self.source.wiring())
    }

    /// Until the pulses are known to reach the spike source, they may be reaching the ear.
    fn pulse_pace(&self) -> Pace {
        let health = &self.ledger().health;
        let plausible_edges = 1..=MOST_EDGES_PER_PULSE * health.pulses_sent;
        let seem_to_return = plausible_edges.contains(&self.timeline.edges_seen())
            && health.pulses_sent < MOST_PULSES_BEFORE_LOCK;
        if self.holds_pulses {
            Pace::Held
        } else if health.ready {
            Pace::Usual
        } else if self.timing.kind == ClockKind::Host || health.pulses_matched > 0 || seem_to_return
        {
            Pace::Hurried
        } else {
            Pace::Probing
        }
    }

    fn follow(&mut self, event: &Event) {
        if matches!(
            event,
            Event::Trial { .. }
                | Event::AudioFault {
                    kind: AudioFault::Stopped,
                    ..
                }
        ) {
            return;
        }
        self.timeline.feed(event);
        self.recent.push_back(PastEvent {
            time: self.now,
            event: event.clone(),
        });
        while self
            .recent
            .pop_front_if(|past| self.now - past.time > PULSES_KEPT_S)
            .is_some()
        {}
    }
}

//! The open rig: a sound card and a spike source that run together and give one stream of events.
//!
//! It keeps the stream open and the clock fitted for as long as it lives. Activities borrow it, one
//! after another; whoever holds it must call [`OpenRig::step`] without long pauses. Nothing in
//! it grows with the hours.

mod devices;
mod diagnosis;
pub mod microphone;
pub mod rehearsal;
mod sound;
mod stored;

use crate::base::error::{Error, Locate, Result};
use crate::base::units::{AudioSeconds, Frame, HostSeconds};
use crate::clock::pulses::MOST_EDGES_PER_PULSE;
use crate::clock::{ClockKind, Timing};
use crate::config::rig::RigSettings;
use crate::engine::sync::Pace;
use crate::session::event::{AudioFault, Event};
use crate::session::ledger::Ledger;
use crate::session::timeline::{LiveSpike, Route, Timeline};
use crate::simulation::Throttle;
use crate::spikes::controls::Controls;
use crate::spikes::{Arrival, Mark, SpikeSource};
use devices::Devices;
use sound::SoundStream;
use std::collections::VecDeque;

/// Enough pulses for a new session's own clock fit to lock at once.
const PULSES_KEPT_S: f64 = 9.0;
/// More than the silence before a trial whose spikes count.
const SPIKES_KEPT_S: f64 = 1.0;

/// A clock that has not locked on this many pulses is not helped by more.
const MOST_PULSES_BEFORE_LOCK: usize = 20;

/// Far more than a hand makes during one recording, after which they are taken.
const MOST_SETTING_CHANGES: usize = 20_000;

pub struct OpenRig {
    /// With the threshold and the simulated depth that are in force.
    pub settings: RigSettings,
    pub sound: SoundStream,
    /// With no delay to the ear, which depends on the speaker.
    pub timing: Timing,
    pub now: HostSeconds,
    /// While this is set, no sync pulse is sent.
    pub holds_pulses: bool,
    source: Box<dyn SpikeSource>,
    /// A source tells of its failure once, and each holder of the rig must learn of it.
    source_failure: Option<Error>,
    timeline: Timeline,
    recent: VecDeque<PastEvent>,
    spikes: Vec<LiveSpike>,
    setting_changes: VecDeque<SettingChange>,
    is_recording: bool,
    idles_in_real_time: bool,
    throttle: Throttle,
}

/// The user has changed the threshold, or moved the simulated electrode.
pub struct SettingChange {
    pub frame: Frame,
    pub text: String,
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
            sound: SoundStream::start(devices.output, &settings.audio, devices.pulse_seed)
                .at("[audio]")
                .in_file(&settings.path)?,
            timeline: Timeline::without_trials(timing.clone())
                .by_route(Route::of(settings.required_spikes()?.source)),
            timing,
            now: HostSeconds(0.0),
            holds_pulses: false,
            source: devices.source,
            source_failure: None,
            recent: VecDeque::new(),
            spikes: Vec::new(),
            setting_changes: VecDeque::new(),
            is_recording: false,
            idles_in_real_time: false,
            throttle: devices.throttle,
        })
    }

    /// Waits a few milliseconds.
    pub fn step(&mut self) -> Step {
        self.now = self.sound.wait();
        // Polled first and logged last, so that a pulse is always logged as sent before it is seen.
        let arrivals = self.source.poll(self.now);
        let mut events = self.sound.events(self.now);
        match arrivals {
            Ok(arrivals) => events.extend(arrivals.into_iter().map(Event::Marks)),
            Err(error) => self.source_failure = Some(error),
        }
        events.extend(self.sound.clock_event(self.now));
        for event in &events {
            self.follow(event);
        }
        self.spikes = self.timeline.take_live_spikes();
        self.timeline.forget_the_past();
        self.sound.set_pulse_pace(self.pulse_pace());
        let polled = self.source_failure.clone().map_or(Ok(()), Err);
        Step {
            events,
            devices: self.sound.check(self.now).and(polled),
        }
    }

    /// A recording times its own spikes, so the rig then follows only the pulses. The callback's
    /// load is counted from its start.
    pub fn set_recording(&mut self, is_recording: bool) {
        self.is_recording = is_recording;
        self.timeline.forget_heartbeats();
        if is_recording {
            self.sound.reset_load();
        }
        self.throttle
            .hold_to_real_time(self.idles_in_real_time && !is_recording);
    }

    /// From now on, a simulated rig's `speed` applies only to recordings.
    pub fn idle_in_real_time(&mut self) {
        self.idles_in_real_time = true;
        self.throttle.hold_to_real_time(!self.is_recording);
    }

    /// For a rig that stays open while the user mends it. A fault that is still there comes back.
    pub fn forget_mended_fault(&mut self) {
        self.timeline.forget_mended_fault();
    }

    pub fn controls(&self) -> Controls {
        self.source.controls()
    }

    /// Those of the latest step; none during a recording.
    pub fn spikes(&self) -> &[LiveSpike] {
        &self.spikes
    }

    /// The audio time that is leaving the card, to within some tens of milliseconds.
    pub fn heard(&self) -> AudioSeconds {
        self.sound.leaving_at(self.now)
    }

    pub fn take_setting_changes(&mut self) -> VecDeque<SettingChange> {
        std::mem::take(&mut self.setting_changes)
    }

    /// The accounts since the rig was opened, less the spikes of recordings.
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
        match event {
            Event::Marks(arrival) => self.follow_marks(arrival),
            _ => drop(self.timeline.feed(event)),
        }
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

    fn follow_marks(&mut self, arrival: &Arrival) {
        let mut marks = Vec::new();
        for mark in &arrival.marks {
            match mark {
                Mark::Setting(text) => self.note_setting(text),
                Mark::Task(_) => {}
                Mark::Spike(..) | Mark::Shape(_) | Mark::Heartbeat(_) if self.is_recording => {}
                _ => marks.push(mark.clone()),
            }
        }
        self.timeline.feed(&Event::Marks(Arrival {
            host: arrival.host,
            marks,
        }));
    }

    fn note_setting(&mut self, text: &str) {
        stored::update(&mut self.settings, &self.source.controls());
        if self.setting_changes.len() == MOST_SETTING_CHANGES {
            self.setting_changes.pop_front();
        }
        self.setting_changes.push_back(SettingChange {
            frame: Frame(self.sound.frames_in(self.heard().0)),
            text: text.to_owned(),
        });
    }
}

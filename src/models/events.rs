//! The events of a session on a serial rig, made up without sound, so that hours take seconds.

use crate::base::random::{Purpose, Random};
use crate::base::units::{Frame, HostSeconds, SessionSeconds, frames_in};
use crate::clock::{ClockKind, Timing};
use crate::config::protocol::Protocol;
use crate::engine::sync::PulsePlan;
use crate::session::event::Event;
use crate::spikes::Arrival;
use crate::spikes::line::LineParser;
use std::fmt::Write;

pub const RATE_HZ: u32 = 48_000;
const STEP_FRAMES: u64 = 2_048;
const FIRST_TRIAL_S: f64 = 6.0;
/// The last trial ends this long before the script, so that later pulses can confirm it.
const QUIET_END_S: f64 = 3.0;
const TICK_HZ: f64 = 1e6;
/// How long USB serial adapters hold bytes back.
const USB_BATCH_S: f64 = 0.016;

pub fn timing() -> Timing {
    Timing {
        kind: ClockKind::SyncPulses,
        rate_hz: RATE_HZ,
        tick_hz: TICK_HZ,
        tick_bits: 32,
        tolerance_s: 250e-6,
        pulse_s: 0.005,
        delay_s: 0.0,
    }
}

pub struct Script<'a> {
    pub protocol: &'a Protocol,
    pub seconds: f64,
    /// The timestamper's clock, in seconds, at a time on the sound card's.
    pub device_s: &'a dyn Fn(f64) -> f64,
    pub pulse_loss: f64,
    pub stray_pulses_hz: f64,
    /// Sync edges are stamped up to this early or late.
    pub jitter_s: f64,
}

/// What a script gives: events of the sound card, and the timestamper's text.
pub enum Part {
    Event(Event),
    Serial(HostSeconds, String),
}

impl Script<'_> {
    /// `spikes` gives the (time, unit) of the spikes in a stretch of time, in order.
    pub fn play(
        &self,
        mut spikes: impl FnMut(f64, f64) -> Vec<(f64, usize)>,
        mut take: impl FnMut(Part),
    ) {
        let mut player = Player::new(self);
        take(Part::Event(Event::Start {
            offset: SessionSeconds(0.0),
        }));
        for first in (0..frames(self.seconds)).step_by(STEP_FRAMES as usize) {
            let start = Frame(first);
            let end = Frame(first + STEP_FRAMES);
            if let Some(trial) = player.trial_before(end) {
                take(Part::Event(trial));
            }
            if let Some(pulse) = player.pulse_between(start, end) {
                take(Part::Event(pulse));
            }
            player.maybe_stamp_stray_pulse(seconds(start), seconds(end));
            for (time_s, unit) in spikes(seconds(start), seconds(end)) {
                player.stamp('S', unit, time_s);
            }
            let leaves = HostSeconds(seconds(end));
            let host = leaves + player.random.between(0.0, USB_BATCH_S);
            take(Part::Serial(host, std::mem::take(&mut player.text)));
            take(Part::Event(Event::Clock {
                frame: end,
                leaves,
                host,
            }));
        }
        take(Part::Event(Event::End {
            reason: "the script is complete".into(),
            load: Default::default(),
        }));
    }
}

fn frames(seconds: f64) -> u64 {
    frames_in(seconds, RATE_HZ) as u64
}

fn seconds(frame: Frame) -> f64 {
    frame.time(RATE_HZ).0
}

/// How far a script has come.
struct Player<'a> {
    script: &'a Script<'a>,
    plan: PulsePlan,
    random: Random,
    next_onset: Frame,
    trials: usize,
    /// What the timestamper has yet to send.
    text: String,
}

impl<'a> Player<'a> {
    fn new(script: &'a Script<'a>) -> Self {
        Self {
            script,
            plan: PulsePlan::new(1, RATE_HZ),
            random: Random::new(1, Purpose::Simulation, 3),
            next_onset: Frame(frames(FIRST_TRIAL_S)),
            trials: 0,
            text: String::new(),
        }
    }

    /// Starts the next trial, if it is due and there is time for it.
    fn trial_before(&mut self, end: Frame) -> Option<Event> {
        let protocol = self.script.protocol;
        let stimulus = self.trials % protocol.stimuli.len();
        let duration_s = protocol.stimuli[stimulus].duration_s;
        let onset = self.next_onset;
        if onset >= end || seconds(end) + duration_s + QUIET_END_S >= self.script.seconds {
            return None;
        }
        let closes = onset.0 + frames(duration_s + protocol.margins().after_s);
        self.plan.trial_started(closes);
        self.next_onset = Frame(onset.0 + frames(duration_s + protocol.gap_s));
        self.trials += 1;
        Some(Event::Trial { stimulus, onset })
    }

    /// Sends the next sync pulse, if it is due. The timestamper may miss it.
    fn pulse_between(&mut self, start: Frame, end: Frame) -> Option<Event> {
        if self.plan.next >= end.0 {
            return None;
        }
        let pulse = Frame(self.plan.next).max(start);
        self.plan.advance(pulse.0, seconds(start) < FIRST_TRIAL_S);
        if self.random.uniform() >= self.script.pulse_loss {
            let jitter_s = self.script.jitter_s;
            let error_s = self.random.between(-jitter_s, jitter_s);
            self.stamp('Y', 0, seconds(pulse) + error_s);
        }
        Some(Event::Pulse(pulse))
    }

    fn maybe_stamp_stray_pulse(&mut self, start_s: f64, end_s: f64) {
        if self.random.uniform() < self.script.stray_pulses_hz * (end_s - start_s) {
            let time_s = self.random.between(start_s, end_s);
            self.stamp('Y', 0, time_s);
        }
    }

    fn stamp(&mut self, kind: char, value: usize, time_s: f64) {
        write_line(&mut self.text, kind, value, (self.script.device_s)(time_s));
    }
}

/// Adds a line of the timestamper, whose counter wraps at 32 bits.
pub fn write_line(text: &mut String, kind: char, value: usize, device_s: f64) {
    let ticks = (device_s * TICK_HZ).round() as u64 as u32;
    writeln!(text, "{kind},{value},{ticks}").expect("a string takes any text");
}

/// Turns parts into events through the real line parser.
pub fn parsing(mut emit: impl FnMut(Event)) -> impl FnMut(Part) {
    let mut parser = LineParser::default();
    move |part| match part {
        Part::Event(event) => emit(event),
        Part::Serial(host, text) => {
            let marks = parser.feed(text.as_bytes());
            emit(Event::Marks(Arrival { host, marks }));
        }
    }
}

//! The events of a session on a serial rig, made up without any sound, so that hours take seconds.

use crate::base::random::{Purpose, Random};
use crate::base::units::{Frame, HostSeconds, frames_in};
use crate::clock::{ClockKind, Timing};
use crate::config::protocol::Protocol;
use crate::engine::sync::PulsePlan;
use crate::session::event::Event;
use std::fmt::Write;

pub const RATE_HZ: u32 = 48_000;
const STEP_FRAMES: u64 = 2_048;
const FIRST_TRIAL_S: f64 = 6.0;

pub fn timing() -> Timing {
    Timing {
        kind: ClockKind::SyncPulses,
        rate_hz: RATE_HZ,
        tick_hz: 1e6,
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
        let (mut plan, mut random) = (
            PulsePlan::new(1, RATE_HZ),
            Random::new(1, Purpose::Simulation, 3),
        );
        let frames = |seconds: f64| frames_in(seconds, RATE_HZ) as u64;
        let (mut next_trial, mut trials) = (frames(FIRST_TRIAL_S), 0);
        take(Part::Event(Event::Start {
            offset: crate::base::units::SessionSeconds(0.0),
        }));
        for start in (0..frames(self.seconds)).step_by(STEP_FRAMES as usize) {
            let (end, mut text) = (start + STEP_FRAMES, String::new());
            let (start_s, end_s) = (Frame(start).time(RATE_HZ).0, Frame(end).time(RATE_HZ).0);
            let mut print = |kind: char, value: usize, time_s: f64| {
                let _ = writeln!(
                    text,
                    "{kind},{value},{}",
                    ((self.device_s)(time_s) * 1e6).round() as u64 as u32
                );
            };
            let stimulus = trials % self.protocol.stimuli.len();
            let duration_s = self.protocol.stimuli[stimulus].duration_s;
            if next_trial < end && end_s + duration_s + 3.0 < self.seconds {
                take(Part::Event(Event::Trial {
                    stimulus,
                    onset: Frame(next_trial),
                }));
                plan.trial_started(
                    next_trial + frames(duration_s + self.protocol.margins().after_s),
                );
                (next_trial, trials) = (
                    next_trial + frames(duration_s + self.protocol.gap_s),
                    trials + 1,
                );
            }
            if plan.next < end {
                let pulse = Frame(plan.next.max(start));
                take(Part::Event(Event::Pulse(pulse)));
                plan.advance(pulse.0, start_s < FIRST_TRIAL_S);
                if random.uniform() >= self.pulse_loss {
                    print(
                        'Y',
                        0,
                        pulse.time(RATE_HZ).0 + random.between(-self.jitter_s, self.jitter_s),
                    );
                }
            }
            if random.uniform() < self.stray_pulses_hz * (end_s - start_s) {
                print('Y', 0, random.between(start_s, end_s));
            }
            spikes(start_s, end_s)
                .into_iter()
                .for_each(|(time_s, unit)| print('S', unit, time_s));
            let host = HostSeconds(end_s + random.between(0.0, 0.016));
            take(Part::Serial(host, text));
            take(Part::Event(Event::Clock {
                frame: Frame(end),
                leaves: HostSeconds(end_s),
                host,
            }));
        }
        take(Part::Event(Event::End {
            reason: "the script is complete".into(),
            load: Default::default(),
        }));
    }
}

/// Turns parts into events through the real line parser.
pub fn parsing(mut emit: impl FnMut(Event)) -> impl FnMut(Part) {
    let mut parser = crate::spikes::line::LineParser::default();
    move |part| match part {
        Part::Event(event) => emit(event),
        Part::Serial(host, text) => emit(Event::Marks(crate::spikes::Arrival {
            host,
            marks: parser.feed(text.as_bytes()),
        })),
    }
}

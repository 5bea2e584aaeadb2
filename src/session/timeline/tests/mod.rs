//! Benches with one fault each, and healthy ones, made up event by event.

mod faults;

use super::{Outcome, Route, Timeline};
use crate::analysis::Trial;
use crate::base::random::{Purpose, Random};
use crate::base::units::{Frame, HostSeconds, SessionSeconds, Ticks};
use crate::clock::Timing;
use crate::engine::sync::{Pace, PulsePlan, PulseShaper};
use crate::models::events::{RATE_HZ, timing};
use crate::session::event::Event;
use crate::session::ledger::Ledger;
use crate::spikes::{Arrival, Mark};
use std::ops::Range;

const BUFFER_FRAMES: u64 = 2_048;
const RATE: f64 = RATE_HZ as f64;
/// No line comes before what caused it, however its stamp jitters.
const CABLE_S: f64 = 0.001;
/// Trials last 2 s, and start at multiples of this.
const TRIAL_EVERY_S: f64 = 3.0;

#[derive(Clone)]
struct Bench {
    seed: u64,
    seconds: f64,
    route: Route,
    timing: Timing,
    /// True seconds for each of the card's.
    card_slowness: f64,
    /// The timestamper's seconds for each true one.
    device_pace: f64,
    jitter_s: f64,
    fires_at_pulse_end: bool,
    spike_rate_hz: f64,
    heartbeat_s: Option<f64>,
    beats_only_when_idle: bool,
    /// In the card's time, nothing gets through.
    dead: Range<f64>,
    /// The card stands still for the length of this, at its start.
    stall: Range<f64>,
    /// The card runs 6% slow.
    slow: Range<f64>,
    /// Each pulse makes a spike this long after its start.
    leak_s: Option<f64>,
}

struct Session {
    trials: Vec<Trial>,
    ledger: Ledger,
    /// In the card's time, whether or not they got through.
    spikes_s: Vec<f64>,
}

fn healthy(seed: u64) -> Bench {
    Bench {
        seed,
        seconds: 36.0,
        route: Route::Serial,
        timing: timing(),
        card_slowness: 1.000_05,
        device_pace: 1.000_15,
        jitter_s: 10e-6,
        fires_at_pulse_end: false,
        spike_rate_hz: 20.0,
        heartbeat_s: None,
        beats_only_when_idle: false,
        dead: 0.0..0.0,
        stall: 0.0..0.0,
        slow: 0.0..0.0,
        leak_s: None,
    }
}

#[derive(Clone, Copy)]
enum Kind {
    Spike,
    Sync,
    Heartbeat,
}

impl Bench {
    fn true_s(&self, card_s: f64) -> f64 {
        let stalled_s = if card_s > self.stall.start {
            self.stall.end - self.stall.start
        } else {
            0.0
        };
        let slow_s = card_s.clamp(self.slow.start, self.slow.end) - self.slow.start;
        card_s * self.card_slowness + stalled_s + 0.06 * slow_s
    }

    fn mark(&self, kind: Kind, card_s: f64) -> Mark {
        let device_s = if self.route == Route::SoundCard {
            card_s
        } else {
            self.true_s(card_s) * self.device_pace
        };
        let ticks = Ticks(((100.0 + device_s) * self.timing.tick_hz).round() as u64);
        match kind {
            Kind::Spike => Mark::Spike("1".into(), ticks),
            Kind::Sync => Mark::Sync(ticks),
            Kind::Heartbeat => Mark::Heartbeat(ticks),
        }
    }

    /// The card's events with their frames, and the lines that the pulses cause.
    fn sound(&self, lines: &mut Vec<(f64, Kind)>, random: &mut Random) -> Vec<(u64, Event)> {
        let mut events = Vec::new();
        let mut plan = PulsePlan::new(self.seed, RATE_HZ);
        let mut shaper = PulseShaper::new(self.seed, RATE_HZ, self.timing.pulse_s);
        while (plan.next as f64) < self.seconds * RATE {
            let start = plan.next;
            plan.advance(start, (start as f64) < 5.0 * RATE);
            let end = start + shaper.width(start, Pace::Usual).unwrap();
            events.push((start, Event::Pulse(Frame(start))));
            events.push((start, Event::PulseEnd(Frame(end))));
            let edge = if self.fires_at_pulse_end { end } else { start };
            lines.push((
                edge as f64 / RATE + random.between(-self.jitter_s, self.jitter_s),
                Kind::Sync,
            ));
            lines.extend(
                self.leak_s
                    .map(|leak_s| (start as f64 / RATE + leak_s, Kind::Spike)),
            );
        }
        for number in 2..(self.seconds / TRIAL_EVERY_S) as u64 - 1 {
            let onset = Frame(number * (TRIAL_EVERY_S * RATE) as u64);
            events.push((onset.0, Event::Trial { stimulus: 0, onset }));
        }
        events.sort_by_key(|(frame, _)| *frame);
        events
    }

    fn add_heartbeats(&self, lines: &mut Vec<(f64, Kind)>, period_s: f64) {
        let others_s: Vec<f64> = lines.iter().map(|(time_s, _)| *time_s).collect();
        let mut due_s = period_s;
        for time_s in others_s {
            while due_s < time_s {
                lines.push((due_s, Kind::Heartbeat));
                due_s += period_s;
            }
            if self.beats_only_when_idle {
                due_s = time_s + period_s;
            }
        }
    }

    fn lines(&self, mut lines: Vec<(f64, Kind)>, random: &mut Random) -> Vec<(f64, Kind)> {
        let mut time_s = 0.0;
        while time_s < self.seconds {
            time_s += random.exponential() / self.spike_rate_hz;
            lines.push((time_s.min(self.seconds), Kind::Spike));
        }
        lines.sort_by(|a, b| a.0.total_cmp(&b.0));
        if let Some(period_s) = self.heartbeat_s {
            self.add_heartbeats(&mut lines, period_s);
            lines.sort_by(|a, b| a.0.total_cmp(&b.0));
        }
        lines
    }

    fn run(&self) -> Session {
        let mut random = Random::new(self.seed, Purpose::Simulation, 0);
        let mut lines = Vec::new();
        let mut sound = self.sound(&mut lines, &mut random).into_iter().peekable();
        let lines = self.lines(lines, &mut random);
        let spikes_s = lines
            .iter()
            .filter(|(_, kind)| matches!(kind, Kind::Spike))
            .map(|line| line.0)
            .collect();
        let mut lines = lines
            .into_iter()
            .filter(|(time_s, _)| !self.dead.contains(time_s))
            .peekable();
        let mut events = vec![Event::Start {
            offset: SessionSeconds(0.0),
        }];
        for buffer in 1..=(self.seconds * RATE) as u64 / BUFFER_FRAMES {
            let frame = Frame(buffer * BUFFER_FRAMES);
            let card_s = frame.time(RATE_HZ).0;
            while let Some((_, event)) = sound.next_if(|(due, _)| *due < frame.0) {
                events.push(event);
            }
            let mut marks = Vec::new();
            while let Some((time_s, kind)) = lines.next_if(|(time_s, _)| *time_s < card_s - CABLE_S)
            {
                marks.push(self.mark(kind, time_s));
            }
            // Timestamps are late by up to 20 ms.
            let host = HostSeconds(self.true_s(card_s) + random.between(0.0, 0.02));
            events.push(Event::Marks(Arrival { host, marks }));
            events.push(Event::Clock {
                frame,
                leaves: host,
                host,
            });
        }
        let protocol = crate::models::protocol("[[stimulus]]\nname = 'flat'\ndepth = 0");
        let mut timeline = Timeline::new(&protocol, self.timing.clone()).by_route(self.route);
        let mut trials = Vec::new();
        for outcome in events.iter().flat_map(|event| timeline.feed(event)) {
            if let Outcome::Used(trial) = outcome {
                trials.push(trial);
            }
        }
        Session {
            trials,
            ledger: timeline.ledger,
            spikes_s,
        }
    }
}

impl Session {
    #[track_caller]
    fn assert_refused(&self, words: &[&str]) {
        let fault = self
            .ledger
            .bench_fault
            .as_ref()
            .expect("a fault")
            .to_string();
        assert!(words.iter().all(|word| fault.contains(word)), "{fault}");
        assert!(
            self.ledger
                .warnings
                .texts()
                .iter()
                .any(|warning| warning.contains(words[0]))
        );
        assert!(!self.ledger.health.ready);
    }

    #[track_caller]
    fn assert_warned(&self, words: &str) {
        assert!(
            self.ledger
                .warnings
                .texts()
                .iter()
                .any(|warning| warning.contains(words)),
            "{:?}",
            self.ledger
        );
    }

    /// Spikes at the very ends of a trial are left out, since the host clock cannot place them.
    fn lacks_spikes(&self) -> bool {
        self.trials.iter().any(|trial| {
            let fired = self
                .spikes_s
                .iter()
                .filter(|time_s| (0.0..2.0).contains(&(*time_s - trial.onset.0)));
            let kept = trial
                .spikes
                .iter()
                .filter(|spike| (-0.03..2.03).contains(&spike.time_s));
            kept.count() < fired.count()
        })
    }
}

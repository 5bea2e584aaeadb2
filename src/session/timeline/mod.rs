//! Turns raw events into trials whose timing can be trusted, and says why the others cannot.
//!
//! Its verdicts depend on the events alone, so the live run and `analyze` reach the same ones.

mod marks;
mod verdicts;

use super::event::{AudioFault, Event};
use super::ledger::{Ledger, Note};
use crate::analysis::{Analysis, Spike, Trial};
use crate::clock::device::DeviceClock;
use crate::clock::host::HostClock;
use crate::clock::pulses::PulseClock;
use crate::clock::{ClockKind, ClockMap, Knot, Timing};
use crate::stimulus::Protocol;
use crate::units::HostSeconds;
use std::collections::{HashMap, VecDeque};

/// Lines come slightly out of order, so a lost one may lie this far outside its neighbours.
const DISORDER_S: f64 = 0.05;
/// Between trials, spikes and faults older than this can no longer belong to one.
const KEPT_S: f64 = 5.0;
const JUDGED_KEPT: usize = 32;
const SHAPES_KEPT: usize = 40;

pub enum Outcome {
    Used(Trial),
    Excluded {
        stimulus: usize,
    },
    /// A spike of a used trial that arrived after the trial was passed on.
    Late {
        trial: usize,
        spike: Spike,
    },
}

impl Outcome {
    pub fn apply_to(self, analysis: &mut Analysis) {
        match self {
            Self::Used(trial) => analysis.add(trial),
            Self::Late { trial, spike } => analysis.add_late(trial, spike),
            Self::Excluded { .. } => {}
        }
    }
}

pub struct Timeline {
    /// Each stimulus's name and duration.
    stimuli: Vec<(String, f64)>,
    margins_s: (f64, f64),
    timing: Timing,
    pub ledger: Ledger,
    unit_ids: HashMap<String, u32>,
    trials_started: usize,
    run: Run,
    /// Every spike in session time, once asked for and once its run has ended.
    pub all_spikes: Option<Vec<Spike>>,
}

/// What starts anew with each run of a session.
struct Run {
    offset_s: f64,
    now: HostSeconds,
    audio_now_s: f64,
    device: DeviceClock,
    newest_device_s: f64,
    pulses: PulseClock,
    host: HostClock,
    earlier_matches: usize,
    pending: VecDeque<Window>,
    judged: VecDeque<Judged>,
    /// In device time, in order of arrival.
    spikes: VecDeque<Spike>,
    every_spike: Vec<Spike>,
    audio_faults: Vec<Fault>,
    source_faults: Vec<Fault>,
    disconnected: bool,
    is_open: bool,
}

/// A trial and its margins, in audio time.
struct Window {
    number: usize,
    stimulus: usize,
    onset_s: f64,
    from_s: f64,
    to_s: f64,
}

struct Judged {
    window: Window,
    map: ClockMap,
    device_s: std::ops::Range<f64>,
}

/// A stretch of doubt. It reaches to infinity until a good mark ends it.
struct Fault {
    from_s: f64,
    to_s: f64,
    reason: String,
}

impl Fault {
    fn first_in(faults: &[Self], from_s: f64, to_s: f64) -> Option<String> {
        faults
            .iter()
            .find(|fault| fault.from_s <= to_s && fault.to_s >= from_s)
            .map(|fault| fault.reason.clone())
    }
}

impl Run {
    fn new(timing: &Timing, offset_s: f64, earlier_matches: usize) -> Self {
        Self {
            offset_s,
            now: HostSeconds(f64::NEG_INFINITY),
            audio_now_s: 0.0,
            device: DeviceClock::new(timing.tick_hz, timing.tick_bits),
            newest_device_s: f64::NEG_INFINITY,
            pulses: PulseClock::new(timing),
            host: HostClock::default(),
            earlier_matches,
            pending: VecDeque::new(),
            judged: VecDeque::new(),
            spikes: VecDeque::new(),
            every_spike: Vec::new(),
            audio_faults: Vec::new(),
            source_faults: Vec::new(),
            disconnected: false,
            is_open: false,
        }
    }

    fn doubt_source(&mut self, reason: &str) {
        let from_s = self.newest_device_s - DISORDER_S;
        match self.source_faults.last_mut() {
            Some(last) if last.to_s >= from_s => last.to_s = f64::INFINITY,
            _ => self.source_faults.push(Fault { from_s, to_s: f64::INFINITY, reason: reason.to_owned() }),
        }
    }
}

impl Timeline {
    pub fn new(protocol: &Protocol, timing: Timing) -> Self {
        let mut timeline = Self::without_trials(timing);
        timeline.stimuli =
            protocol.stimuli.iter().map(|stimulus| (stimulus.name.clone(), stimulus.duration_s)).collect();
        timeline.margins_s = protocol.margins_s();
        timeline.ledger.used = vec![0; protocol.stimuli.len()];
        timeline
    }

    /// Follows the clocks and counts spikes, and nothing more.
    pub fn without_trials(timing: Timing) -> Self {
        let mut ledger = Ledger::default();
        ledger.health.clock = Some(timing.kind);
        let run = Run::new(&timing, 0.0, 0);
        Self {
            stimuli: Vec::new(),
            margins_s: (0.0, 0.0),
            timing,
            ledger,
            unit_ids: HashMap::new(),
            trials_started: 0,
            run,
            all_spikes: None,
        }
    }

    pub fn feed(&mut self, event: &Event) -> Vec<Outcome> {
        let mut outcomes = Vec::new();
        let rate_hz = self.timing.rate_hz;
        match event {
            Event::Manifest(_) => {}
            Event::Start { offset_s } => {
                outcomes = self.finish();
                let follows_a_run = self.ledger.elapsed_s > 0.0;
                let offset_s =
                    if follows_a_run { offset_s.max(self.ledger.elapsed_s + 1.0) } else { *offset_s };
                self.run = Run {
                    is_open: true,
                    ..Run::new(&self.timing, offset_s, self.ledger.health.pulses_matched)
                };
                self.ledger.end_reason = None;
            }
            Event::Trial { stimulus, onset } => self.begin_trial(*stimulus, onset.seconds(rate_hz)),
            Event::Pulse(frame) => {
                self.ledger.health.pulses_sent += 1;
                self.run.pulses.sent(frame.seconds(rate_hz));
            }
            Event::Clock { frame, leaves, host } => {
                self.run.audio_now_s = frame.seconds(rate_hz);
                self.run.now = HostSeconds(self.run.now.0.max(host.0));
                self.run.host.buffer_leaves(self.run.audio_now_s, *leaves, *host);
                self.ledger.elapsed_s = self.run.offset_s + self.run.audio_now_s;
            }
            Event::AudioFault { kind, from, to } => {
                if *kind == AudioFault::Xrun {
                    self.ledger.health.xruns += 1;
                    self.run.pulses.doubt();
                }
                let reason = kind.reason().to_owned();
                self.run.audio_faults.push(Fault {
                    from_s: from.seconds(rate_hz),
                    to_s: to.seconds(rate_hz),
                    reason,
                });
            }
            Event::Marks(arrival) => {
                self.run.now = HostSeconds(self.run.now.0.max(arrival.host.0));
                arrival.marks.iter().for_each(|mark| self.take_mark(mark, arrival.host, &mut outcomes));
            }
            Event::Note { frame, text } => {
                self.ledger
                    .notes
                    .push(Note { time_s: self.run.offset_s + frame.seconds(rate_hz), text: text.clone() });
            }
            Event::End { reason, load } => {
                self.ledger.end_reason = Some(reason.clone());
                self.ledger.health.callback_load = Some(*load).filter(|load| load.callbacks > 0);
            }
            Event::Damage { description, events_lost } => {
                self.ledger.warn(description.clone());
                if *events_lost {
                    self.run.doubt_source("the log is damaged there");
                    self.exclude_pending("the log is damaged there", &mut outcomes);
                }
            }
        }
        // Marks that arrived together are logged in pieces; a clock event follows them all.
        if matches!(event, Event::Clock { .. }) {
            self.judge(&mut outcomes);
            self.update_health();
        }
        outcomes
    }

    /// Ends the current run. Trials that no later event has confirmed are excluded.
    pub fn finish(&mut self) -> Vec<Outcome> {
        let mut outcomes = Vec::new();
        self.exclude_pending("the recording ended before the trial's timing was confirmed", &mut outcomes);
        if std::mem::take(&mut self.run.is_open) && self.ledger.end_reason.is_none() {
            self.ledger
                .warn(format!("a run was cut off at {:.1} s without closing its log", self.ledger.elapsed_s));
        }
        if let Some(all) = &mut self.all_spikes {
            let run = &mut self.run;
            let mut knots: Vec<Knot> = run.pulses.knots().chain(run.host.knots.iter().copied()).collect();
            if knots.is_empty() {
                // Device time starts from host time, which is the best that is left.
                let device_s =
                    if self.timing.kind == ClockKind::Imported { run.audio_now_s } else { run.now.0 };
                knots.push(Knot { device_s, audio_s: run.audio_now_s });
            }
            let (map, offset_s) = (ClockMap::new(knots), run.offset_s);
            all.extend(
                run.every_spike
                    .drain(..)
                    .map(|spike| Spike { time_s: offset_s + map.audio_s(spike.time_s), ..spike }),
            );
        }
        outcomes
    }

    pub fn pending_trials(&self) -> usize {
        self.run.pending.len()
    }

    fn begin_trial(&mut self, stimulus: usize, first_sample_s: f64) {
        let Some(&(_, duration_s)) = self.stimuli.get(stimulus) else { return };
        let (before_s, after_s) = self.margins_s;
        let onset_s = first_sample_s + self.timing.delay_s;
        self.trials_started += 1;
        let (from_s, to_s) = (onset_s - before_s, onset_s + duration_s + after_s);
        self.run.pending.push_back(Window { number: self.trials_started, stimulus, onset_s, from_s, to_s });
    }

    fn update_health(&mut self) {
        let (run, health) = (&self.run, &mut self.ledger.health);
        health.pulses_matched = run.earlier_matches + run.pulses.matched();
        health.sync_residual_us =
            run.pulses.residual_s().map(|seconds| seconds * 1e6).or(health.sync_residual_us);
        health.drift_ppm = run.pulses.drift_ppm().or(health.drift_ppm);
        health.ready = !run.disconnected
            && match self.timing.kind {
                ClockKind::SyncPulses => run.pulses.is_locked(run.now),
                ClockKind::Host => run.host.is_ready(run.audio_now_s),
                ClockKind::Imported => true,
            };
        if run.host.uncertainty_s > 0.0 {
            health.latency_uncertainty_ms =
                Some((run.host.uncertainty_s * 1e3).max(health.latency_uncertainty_ms.unwrap_or(0.0)));
        }
    }
}

impl Judged {
    /// The spike in time from the trial's onset, if it belongs to the trial.
    fn place(&self, spike: Spike) -> Option<Spike> {
        let time_s = || self.map.audio_s(spike.time_s) - self.window.onset_s;
        self.device_s.contains(&spike.time_s).then(|| Spike { time_s: time_s(), ..spike })
    }
}

//! Turns raw events into trials whose timing can be trusted, and says why the others cannot.
//!
//! Its verdicts depend on the events alone, so the live run and `analyze` reach the same ones.

mod crosstalk;
mod doubts;
mod health;
mod heartbeats;
mod marks;
mod open;
mod run;
mod task;
#[cfg(test)]
mod tests;
mod two_clocks;
mod verdicts;

use super::event::{AudioFault, Event, FAILED};
use super::ledger::{Ledger, Note};
use super::warning::Warning;
use crate::analysis::estimate::probe::shortest_usable_s;
use crate::analysis::{Analysis, Spike, Trial};
use crate::base::units::{AudioSeconds, DeviceSeconds, Frame, SessionSeconds};
use crate::clock::{ClockKind, Timing};
use crate::config::protocol::{Margins, Protocol};
use crate::config::rig::Source;
pub use open::LiveSpike;
use run::{PendingTrial, Run, Sounding};
use std::collections::HashMap;

/// The least session time between two runs, whatever the computer's calendar says.
const BETWEEN_RUNS_S: f64 = 1.0;
/// In continuous play, a sound follows one that ended this close to its onset. Imported onsets
/// may be rounded.
const TOUCHING_S: f64 = 0.002;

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

#[derive(Debug, Clone, Copy)]
pub struct SessionSpike {
    pub unit: u32,
    pub time: SessionSeconds,
}

/// How spikes reach the log, which decides what shows that some are missing.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Route {
    Serial,
    /// The sound card's own input, which stalls when the output does.
    SoundCard,
    /// From a recorder's file, which has no line that could die.
    Sorted,
    Other,
}

impl Route {
    pub fn of(source: Source) -> Self {
        match source {
            Source::Serial | Source::Tcp => Self::Serial,
            Source::LineIn | Source::Electrode => Self::SoundCard,
            Source::OpenEphys | Source::Simulated | Source::None => Self::Other,
        }
    }
}

struct StimulusOutline {
    name: String,
    duration_s: f64,
    /// A trial that was cut short is used if it lasted this long. Only imported ones are.
    shortest_usable_s: Option<f64>,
}

pub struct Timeline {
    stimuli: Vec<StimulusOutline>,
    margins: Margins,
    is_continuous: bool,
    timing: Timing,
    route: Route,
    pub ledger: Ledger,
    unit_ids: HashMap<String, u32>,
    trials_started: usize,
    run: Run,
    /// Every spike, once asked for and once its run has ended.
    pub all_spikes: Option<Vec<SessionSpike>>,
}

impl Timeline {
    pub fn new(protocol: &Protocol, timing: Timing) -> Self {
        let is_imported = timing.kind == ClockKind::Imported;
        let mut timeline = Self::without_trials(timing);
        for stimulus in &protocol.stimuli {
            timeline.stimuli.push(StimulusOutline {
                name: stimulus.name.clone(),
                duration_s: stimulus.duration_s,
                shortest_usable_s: is_imported
                    .then(|| shortest_usable_s(protocol, stimulus))
                    .flatten(),
            });
        }
        timeline.margins = protocol.margins();
        timeline.is_continuous = protocol.continuous;
        timeline.ledger.used = vec![0; protocol.stimuli.len()];
        timeline
    }

    /// Follows the clocks and counts spikes, and nothing more.
    pub fn without_trials(timing: Timing) -> Self {
        let mut ledger = Ledger::default();
        ledger.health.clock = Some(timing.kind);
        Self {
            stimuli: Vec::new(),
            margins: Margins::default(),
            is_continuous: false,
            run: Run::new(&timing),
            timing,
            route: Route::Other,
            ledger,
            unit_ids: HashMap::new(),
            trials_started: 0,
            all_spikes: None,
        }
    }

    pub fn by_route(self, route: Route) -> Self {
        Self { route, ..self }
    }

    pub fn feed(&mut self, event: &Event) -> Vec<Outcome> {
        let mut outcomes = Vec::new();
        match event {
            Event::Manifest(_) => {}
            Event::Start { offset } => {
                outcomes = self.finish();
                self.begin_run(*offset);
            }
            Event::Trial { stimulus, onset } => {
                self.begin_trial(*stimulus, self.audio_time(*onset))
            }
            Event::CutShort(frame) => self.cut_trial_short(self.audio_time(*frame)),
            Event::Pulse(frame) => {
                self.ledger.health.pulses_sent += 1;
                self.run.pulses.pulse_starts(self.audio_time(*frame));
            }
            Event::PulseEnd(frame) => self.run.pulses.pulse_ends(self.audio_time(*frame)),
            Event::Clock {
                frame,
                leaves,
                host,
            } => {
                self.run.now = self.run.now.max(*host);
                self.run
                    .card
                    .buffer_leaves(self.audio_time(*frame), *leaves, *host);
                self.run.card_lag_s = leaves.0 - self.run.card.now.0;
                self.ledger.elapsed = self.run.session_time(self.run.card.now);
                // Marks that arrived together are logged in pieces; a clock event follows them all.
                self.look_for_bench_fault();
                self.look_for_crosstalk();
                self.judge(&mut outcomes);
                self.place_enclosed_signals();
                self.update_health();
            }
            Event::AudioFault { kind, from, to } => self.note_audio_fault(*kind, *from, *to),
            Event::Marks(arrival) => {
                self.run.now = self.run.now.max(arrival.host);
                for mark in &arrival.marks {
                    self.take_mark(mark, arrival.host, &mut outcomes);
                }
            }
            Event::Note { frame, text } => self.note(self.audio_time(*frame), text),
            Event::Warning(text) => self.ledger.warn(Warning::Logged(text.clone())),
            Event::Task(event) => self.add_task_event(event.clone()),
            Event::End { reason, load } => {
                if let Some(cause) = reason.strip_prefix(FAILED) {
                    self.ledger.warn(Warning::Failure(cause.to_owned()));
                }
                self.ledger.end_reason = Some(reason.clone());
                self.ledger.health.callback_load = (load.callbacks > 0).then_some(*load);
            }
            Event::Damage {
                description,
                events_lost,
            } => {
                self.ledger.warn(Warning::Damage(description.clone()));
                if *events_lost {
                    self.run.doubt_source("the log is damaged there");
                    self.exclude_pending("the log is damaged there", &mut outcomes);
                }
            }
        }
        outcomes
    }

    /// Ends the current run. Trials that no later event has confirmed are excluded.
    pub fn finish(&mut self) -> Vec<Outcome> {
        let mut outcomes = Vec::new();
        self.exclude_pending(
            "the recording ended before the trial's timing was confirmed",
            &mut outcomes,
        );
        self.place_signals_before(DeviceSeconds::LATEST);
        let was_open = std::mem::take(&mut self.run.is_open);
        if was_open && self.ledger.end_reason.is_none() {
            let at_ds = (10.0 * self.ledger.elapsed.0).round() as u64;
            self.ledger.warn(Warning::CutOff { at_ds });
        }
        if let Some(all) = &mut self.all_spikes {
            all.extend(self.run.take_every_spike(self.timing.kind));
        }
        outcomes
    }

    pub fn pending_trials(&self) -> usize {
        self.run.pending.len()
    }

    /// Sync edges of this run, matched or not, without their bounces.
    pub fn edges_seen(&self) -> usize {
        self.run.pulses.edges_seen
    }

    /// Whether a gross error in the card's sample rate would have been found by now.
    pub fn has_checked_rate(&self) -> bool {
        self.run.card.has_checked_rate()
    }

    fn audio_time(&self, frame: Frame) -> AudioSeconds {
        frame.time(self.timing.rate_hz)
    }

    fn note(&mut self, time: AudioSeconds, text: &str) {
        self.ledger.notes.push(Note {
            time: self.run.session_time(time),
            text: text.to_owned(),
        });
    }

    fn begin_run(&mut self, offset: SessionSeconds) {
        let follows_a_run = self.ledger.elapsed.0 > 0.0;
        self.run = Run::new(&self.timing);
        self.run.offset = if follows_a_run {
            offset.max(self.ledger.elapsed + BETWEEN_RUNS_S)
        } else {
            offset
        };
        self.run.earlier = self.ledger.health.clone();
        self.ledger.bench_fault = None;
        self.run.is_open = true;
        self.ledger.end_reason = None;
    }

    fn begin_trial(&mut self, stimulus: usize, first_sample: AudioSeconds) {
        let Some(outline) = self.stimuli.get(stimulus) else {
            return;
        };
        let onset = first_sample + self.timing.delay_s;
        self.trials_started += 1;
        let previous = self.run.sounding.replace(Sounding {
            stimulus,
            end: onset + outline.duration_s,
        });
        let touches = |previous: &Sounding| (onset - previous.end).abs() < TOUCHING_S;
        let follows = previous.filter(|previous| self.is_continuous && touches(previous));
        self.run.pending.push_back(PendingTrial {
            number: self.trials_started,
            stimulus,
            follows: follows.map(|previous| previous.stimulus),
            onset,
            cut_at_s: None,
            window: onset - self.margins.before_s
                ..onset + outline.duration_s + self.margins.after_s,
        });
    }

    fn cut_trial_short(&mut self, end: AudioSeconds) {
        self.run.sounding = None;
        if let Some(trial) = self.run.pending.back_mut() {
            let end = end + self.timing.delay_s;
            trial.cut_at_s = Some(end - trial.onset);
            trial.window.end = end + self.margins.after_s;
        }
    }

    fn note_audio_fault(&mut self, kind: AudioFault, from: Frame, to: Frame) {
        if kind == AudioFault::Xrun {
            self.ledger.health.xruns += 1;
            self.run.pulses.doubt();
        }
        if kind == AudioFault::Aborted {
            self.run.sounding = None;
        }
        let stretch = self.audio_time(from)..self.audio_time(to);
        self.run.audio_doubts.add(stretch, kind.reason());
    }
}

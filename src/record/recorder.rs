//! The control loop of a recording: it logs the rig's events, judges trials and cues the next.

use super::analyst::{Analyst, Decision};
use super::cueing::{Cueing, FADE_S};
use super::live::{Command, LiveState, Phase};
use super::{Recording, interrupt};
use crate::analysis::watch::accuracy::is_judged_while_playing;
use crate::base::error::{Result, bail};
use crate::base::math::maximum;
use crate::base::units::{Frame, HostSeconds, SessionSeconds};
use crate::config::protocol::Protocol;
use crate::rig::OpenRig;
use crate::session::event::{Event, FAILED};
use crate::session::timeline::{Outcome, Timeline};
use crate::session::writer::LogWriter;
use crate::spikes::task::{Sender, Signal, SignalKind};
use crate::spikes::{Arrival, Mark};
use crossbeam_channel::Receiver;
use std::sync::Arc;
use std::time::Duration;

const FIRST_LOCK_S: f64 = 15.0;
/// Continuous play goes on this long without a lock: a new one vouches for its own first pulses.
const PLAYS_UNLOCKED_S: f64 = 4.0;
/// After the sound: the longest wait for a last verdict, and the wait for the last spikes.
const LAST_VERDICT_S: f64 = 3.0;
const LAST_SPIKES_S: f64 = 0.3;
/// More than the age of any spike that an open rig hands to a new session.
const INHERITED_SPIKES_S: f64 = 1.5;
const PUBLISH_EVERY_S: f64 = 0.1;
const ANALYST_NAP: Duration = Duration::from_micros(500);
const TRIGGER_IGNORED: &str = "a trigger came while no trial was waiting for one, and was ignored";
const TRIGGER_DROPPED: &str = "a trigger started no trial, because of a pause, a stop or lost sync";

pub struct Recorder<'a> {
    protocol: Arc<Protocol>,
    rig: &'a mut OpenRig,
    analyst: &'a Analyst,
    live: Arc<LiveState>,
    commands: Receiver<Command>,
    first_notes: Vec<String>,
    timeline: Timeline,
    log: LogWriter,
    cueing: Cueing,
    paused: bool,
    awaits_decision: bool,
    /// Why no more trials are cued. Those under way are played to their end.
    ending: Option<String>,
    last_locked: Option<HostSeconds>,
    /// When a trial was last used, or the run was last held up on purpose.
    last_progress: Option<HostSeconds>,
    last_published: HostSeconds,
    published_phase: Phase,
}

impl<'a> Recorder<'a> {
    pub fn new(recording: Recording, analyst: &'a Analyst, rig: &'a mut OpenRig) -> Self {
        let session = recording.session;
        Self {
            protocol: recording.playlist.protocol.clone(),
            cueing: Cueing::new(recording.playlist, &session.timeline.ledger.used),
            rig,
            analyst,
            live: recording.live,
            commands: recording.commands,
            first_notes: recording.first_notes,
            timeline: session.timeline,
            log: session.log,
            paused: false,
            awaits_decision: false,
            ending: None,
            last_locked: None,
            last_progress: None,
            last_published: HostSeconds::EARLIEST,
            published_phase: Phase::Synchronizing,
        }
    }

    /// However the run ends, the sound is faded out, the log is closed, and the rig is left ready.
    pub fn record(mut self) -> Result<()> {
        interrupt::catch();
        self.rig.set_recording(true);
        self.emit(&Event::Start {
            offset: self.session_time_of_frame_zero(),
        });
        for event in self.rig.recent_events() {
            self.emit(&event);
        }
        for text in std::mem::take(&mut self.first_notes) {
            self.note(text);
        }
        let ending = self.play();
        self.wind_down();
        self.take_last_notes();
        let reason = ending
            .clone()
            .unwrap_or_else(|error| format!("{FAILED}{}", error.cause));
        self.emit(&Event::End {
            reason,
            load: self.rig.sound.load(),
        });
        self.timeline.finish();
        self.live.publish(Phase::Ended, &self.timeline.ledger);
        let closed = self.log.close();
        self.rig.sound.set_muted(false);
        self.rig.holds_pulses = false;
        self.rig.set_recording(false);
        // The log's error comes first: it tells where rescued events are.
        closed.and(ending.map(drop))
    }

    /// Session time starts when the session is created, which may be long after the stream did.
    fn session_time_of_frame_zero(&self) -> SessionSeconds {
        let since_created_s = match self.live.manifest.created.parse::<jiff::Timestamp>() {
            Ok(created) => jiff::Timestamp::now()
                .duration_since(created)
                .as_secs_f64()
                .max(0.0),
            Err(_) => 0.0,
        };
        let open_s = self.rig.ledger().elapsed.0;
        // No spike may have a negative time.
        SessionSeconds(since_created_s.max(open_s.min(INHERITED_SPIKES_S))) - open_s
    }

    /// Returns why the protocol ended.
    fn play(&mut self) -> Result<String> {
        loop {
            self.step()?;
            if let Some(reason) = self.obey()?.or_else(|| self.reason_to_end()) {
                return Ok(reason);
            }
            self.cueing.recover(self.rig);
            if self.may_cue() {
                self.cueing.cue_what_is_due(self.rig);
            } else if self.cueing.cancel_trigger() {
                // The task would no longer expect the sound.
                self.warn(TRIGGER_DROPPED);
            }
            self.check_progress()?;
        }
    }

    fn step(&mut self) -> Result<()> {
        let step = self.rig.step();
        let completed_before = self.timeline.ledger.completed();
        for mut event in step.events {
            self.cueing.follow(&mut event, self.rig);
            self.take(event);
        }
        let now = self.rig.now;
        let phase = self.phase();
        let ledger = &self.timeline.ledger;
        let has_progressed = ledger.completed() > completed_before;
        let is_held = self.paused || self.awaits_decision || phase == Phase::Waiting;
        let is_first_lock = ledger.health.ready && self.last_locked.is_none();
        if has_progressed || is_held || is_first_lock {
            self.last_progress = Some(now);
        }
        if ledger.health.ready {
            self.last_locked = Some(now);
        }
        let is_news = has_progressed || phase != self.published_phase;
        if is_news || now - self.last_published > PUBLISH_EVERY_S {
            self.last_published = now;
            self.published_phase = phase;
            self.live.publish(phase, ledger);
        }
        self.log.flush().and(step.devices)
    }

    fn phase(&self) -> Phase {
        if self.paused {
            Phase::Paused
        } else if !self.timeline.ledger.health.ready {
            Phase::Synchronizing
        } else if self.ending.is_none() && self.cueing.awaits_trigger(self.rig) {
            Phase::Waiting
        } else {
            Phase::Playing
        }
    }

    fn may_cue(&self) -> bool {
        let was_just_locked = self
            .last_locked
            .is_some_and(|locked| self.rig.now - locked < PLAYS_UNLOCKED_S);
        let has_clock =
            self.timeline.ledger.health.ready || (self.protocol.continuous && was_just_locked);
        has_clock && !self.paused && self.ending.is_none()
    }

    /// Logs an event that has just come, and acts on the task's signals in it.
    fn take(&mut self, event: Event) {
        self.emit(&event);
        let Event::Marks(arrival) = event else {
            return;
        };
        for mark in arrival.marks {
            if let Mark::Task(signal) = mark {
                self.obey_signal(signal.kind, arrival.host);
            }
        }
    }

    /// Every event is logged before anything acts on it.
    fn emit(&mut self, event: &Event) {
        self.log.append(event);
        let order = &mut self.cueing.order;
        for outcome in self.timeline.feed(event) {
            match outcome {
                Outcome::Used(_) => order.used(),
                Outcome::Excluded { stimulus } => order.play_again(stimulus),
                Outcome::Late { .. } => {}
            }
            self.analyst.take(outcome);
        }
    }

    fn obey_signal(&mut self, kind: SignalKind, arrived: HostSeconds) {
        match kind {
            SignalKind::Trigger if self.phase() == Phase::Waiting => self.cueing.trigger(),
            SignalKind::Trigger => self.warn(TRIGGER_IGNORED),
            SignalKind::Abort => {
                let heard_s = self.timeline.heard_at(arrived).0.max(0.0);
                let heard = Frame(self.rig.sound.frames_in(heard_s));
                if !self.cueing.abort(self.rig, heard) {
                    self.note("an abort came while no trial was under way".to_owned());
                }
            }
            SignalKind::Marker => {}
        }
    }

    /// Returns a reason if the user wants to stop.
    fn obey(&mut self) -> Result<Option<String>> {
        while let Ok(command) = self.commands.try_recv() {
            match command {
                Command::Stop => return Ok(Some("stopped from the monitor".into())),
                Command::Fail(error) => return Err(error),
                Command::Note(text) => self.note(text),
                Command::Pause => {
                    self.paused = true;
                    self.note("paused".into());
                }
                Command::Resume => {
                    self.paused = false;
                    self.note("resumed".into());
                }
                Command::Trigger => self.signal(SignalKind::Trigger, ""),
                Command::Abort => self.signal(SignalKind::Abort, ""),
                Command::Marker(label) => self.signal(SignalKind::Marker, &label),
            }
        }
        Ok(interrupt::has_come().then(|| "stopped by Ctrl-C".into()))
    }

    /// A note or a marker that was acknowledged is stored; from here on, they are refused.
    fn take_last_notes(&mut self) {
        self.live.refuse_commands();
        while let Ok(command) = self.commands.try_recv() {
            match command {
                Command::Note(text) => self.note(text),
                Command::Marker(label) => self.signal(SignalKind::Marker, &label),
                _ => {}
            }
        }
    }

    fn note(&mut self, text: String) {
        self.emit(&Event::Note {
            frame: self.rig.sound.frames(),
            text,
        });
    }

    /// The note tells when.
    fn warn(&mut self, text: &str) {
        self.note(text.to_owned());
        self.emit(&Event::Warning(text.to_owned()));
    }

    /// One that came through the API.
    fn signal(&mut self, kind: SignalKind, label: &str) {
        self.take(Event::Marks(Arrival {
            host: self.rig.now,
            marks: vec![Mark::Task(Signal::untimed(kind, Sender::Api, label))],
        }));
    }

    /// Begins each pass when it is due, and returns a reason once the last trial has its verdict.
    fn reason_to_end(&mut self) -> Option<String> {
        if self.ending.is_none() {
            self.ending = self
                .reason_to_stop_early()
                .or_else(|| self.advance_passes());
        }
        let is_over = !self.cueing.has_cued() && self.timeline.pending_trials() == 0;
        self.ending.take_if(|_| is_over)
    }

    fn reason_to_stop_early(&self) -> Option<String> {
        if !is_judged_while_playing(&self.protocol) {
            return None;
        }
        // A simulated card stands still meanwhile, so its runs stop alike at any speed.
        while self.rig.settings.is_simulated() && self.analyst.is_behind() {
            std::thread::sleep(ANALYST_NAP);
        }
        self.analyst.stop_reason()
    }

    /// Returns a reason if no pass is to follow.
    fn advance_passes(&mut self) -> Option<String> {
        let decides_between_passes =
            self.protocol.stop.is_some() && !is_judged_while_playing(&self.protocol);
        let order = &mut self.cueing.order;
        if !order.has_more_passes() {
            return order
                .is_balanced()
                .then(|| "the protocol is complete".into());
        }
        if !decides_between_passes {
            if order.is_handed_out() {
                order.begin_pass();
            }
        } else if order.is_balanced() {
            if !std::mem::replace(&mut self.awaits_decision, true) {
                self.analyst.ask(order.passes_begun, &self.timeline.ledger);
            }
            if let Decision::Stop(reason) = self.analyst.decision()? {
                return Some(reason);
            }
            order.begin_pass();
            self.awaits_decision = false;
        }
        None
    }

    fn check_progress(&mut self) -> Result<()> {
        if let Some(fault) = &self.timeline.ledger.bench_fault {
            return Err(fault.clone());
        }
        let now = self.rig.now;
        let waited_s = now - *self.last_progress.get_or_insert(now);
        let has_locked = self.last_locked.is_some();
        if !has_locked && waited_s > FIRST_LOCK_S {
            return Err(self.rig.why_no_sync());
        }
        let protocol = &self.protocol;
        let trial_s =
            protocol.gap_s + maximum(protocol.stimuli.iter().map(|stimulus| stimulus.duration_s));
        let patience_s = self.rig.settings.required_spikes()?.patience_s();
        if has_locked && waited_s > patience_s + trial_s {
            let last_exclusion = self.timeline.ledger.exclusions.last();
            let why = last_exclusion.map_or("lost sync", |exclusion| &exclusion.reason);
            bail!("no trial could be used for {waited_s:.0} s; the last reason was: {why}";
                "find the fault with `ripplerig check --rig RIG --live`; \
                patience_s under [spikes] sets how long a run waits");
        }
        Ok(())
    }

    fn wind_down(&mut self) {
        let deadline = self.rig.now + LAST_VERDICT_S;
        self.rig.sound.set_muted(true);
        let faded = self.heard_after(FADE_S);
        while self.step_until(deadline)
            && (self.timeline.pending_trials() > 0 || self.rig.sound.frames() < faded)
        {}
        // So that every pulse in the log has had time to come back.
        self.rig.holds_pulses = true;
        let quiet = self.heard_after(LAST_SPIKES_S);
        while self.step_until(deadline) && self.rig.sound.frames() < quiet {}
        // A card that has stopped never reports the fade, and may not have played its last buffers.
        let sound = &self.rig.sound;
        self.emit(&Event::stopped_at(Frame(
            sound.frames().0.saturating_sub(sound.unheard_frames()),
        )));
    }

    /// The frames rendered by the time that the next `seconds` of them have left the card.
    fn heard_after(&self, seconds: f64) -> Frame {
        let sound = &self.rig.sound;
        Frame(sound.frames().0 + sound.unheard_frames() + sound.frames_in(seconds))
    }

    /// Takes a step, and tells whether another is worth waiting for.
    fn step_until(&mut self, deadline: HostSeconds) -> bool {
        // A failed log must not cut the fade short; closing it reports the failure.
        let _ = self.step();
        self.rig.now < deadline && !self.rig.sound.has_failed()
    }
}

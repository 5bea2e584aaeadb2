//! The control loop of a recording: it logs the rig's events, judges trials and cues the next.

use super::analyst::{Analyst, Decision};
use super::live::{Command, LiveState, Phase};
use super::order::Order;
use super::{Recording, interrupt};
use crate::base::error::{Result, bail};
use crate::base::math::maximum;
use crate::base::units::{Frame, HostSeconds, SessionSeconds};
use crate::engine::playlist::Playlist;
use crate::engine::renderer::Cue;
use crate::rig::OpenRig;
use crate::session::event::{Event, FAILED};
use crate::session::timeline::{Outcome, Timeline};
use crate::session::writer::LogWriter;
use crossbeam_channel::Receiver;
use std::sync::Arc;

/// A trial is cued this long, and two buffers, before it is due.
const CUE_AHEAD_S: f64 = 0.15;
const FIRST_LOCK_S: f64 = 15.0;
/// After the sound: the fade with a margin, the longest wait for a last verdict, and the wait for
/// the last spikes.
const FADE_S: f64 = 0.05;
const LAST_VERDICT_S: f64 = 3.0;
const LAST_SPIKES_S: f64 = 0.3;
const PUBLISH_EVERY_S: f64 = 0.1;

pub struct Recorder<'a> {
    playlist: &'a Playlist,
    rig: &'a mut OpenRig,
    analyst: &'a Analyst,
    live: Arc<LiveState>,
    commands: Receiver<Command>,
    timeline: Timeline,
    log: LogWriter,
    order: Order,
    is_cued: bool,
    next_onset: Frame,
    paused: bool,
    awaits_decision: bool,
    has_locked: bool,
    /// When a trial was last used, or the run was last held up on purpose.
    last_progress: Option<HostSeconds>,
    last_published: HostSeconds,
}

impl<'a> Recorder<'a> {
    pub fn new(recording: Recording<'a>, analyst: &'a Analyst, rig: &'a mut OpenRig) -> Self {
        let session = recording.session;
        Self {
            order: Order::new(&recording.playlist.protocol, &session.timeline.ledger.used),
            playlist: recording.playlist,
            rig,
            analyst,
            live: recording.live,
            commands: recording.commands,
            timeline: session.timeline,
            log: session.log,
            is_cued: false,
            next_onset: Frame(0),
            paused: false,
            awaits_decision: false,
            has_locked: false,
            last_progress: None,
            last_published: HostSeconds::EARLIEST,
        }
    }

    /// However the run ends, the sound is faded out, the log is closed, and the rig is left ready.
    pub fn record(mut self) -> Result<()> {
        interrupt::catch();
        self.emit(Event::Start {
            offset: self.session_time_of_frame_zero(),
        });
        for event in self.rig.recent_events() {
            self.emit(event);
        }
        let ending = self.play();
        self.wind_down();
        self.take_last_notes();
        let reason = ending
            .clone()
            .unwrap_or_else(|error| format!("{FAILED}{}", error.cause));
        self.emit(Event::End {
            reason,
            load: self.rig.sound.load(),
        });
        self.timeline.finish();
        self.live.publish(Phase::Ended, &self.timeline.ledger);
        let closed = self.log.close();
        self.rig.sound.set_muted(false);
        self.rig.holds_pulses = false;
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
        SessionSeconds(since_created_s) - self.rig.ledger().elapsed.0
    }

    /// Returns why the protocol ended.
    fn play(&mut self) -> Result<String> {
        loop {
            self.step()?;
            if let Some(reason) = self.obey().or_else(|| self.advance_passes()) {
                return Ok(reason);
            }
            self.cue_if_due();
            self.check_progress()?;
        }
    }

    fn step(&mut self) -> Result<()> {
        let step = self.rig.step();
        let now = self.rig.now;
        let completed_before = self.timeline.ledger.completed();
        for event in step.events {
            self.emit(event);
        }
        let ledger = &self.timeline.ledger;
        let is_ready = ledger.health.ready;
        let has_progressed = ledger.completed() > completed_before;
        if has_progressed || self.paused || self.awaits_decision || (is_ready && !self.has_locked) {
            self.last_progress = Some(now);
        }
        self.has_locked |= is_ready;
        if has_progressed || now - self.last_published > PUBLISH_EVERY_S {
            self.last_published = now;
            self.live.publish(self.phase(), ledger);
        }
        self.log.flush().and(step.devices)
    }

    fn phase(&self) -> Phase {
        if self.paused {
            Phase::Paused
        } else if self.timeline.ledger.health.ready {
            Phase::Playing
        } else {
            Phase::Synchronizing
        }
    }

    /// Every event is logged before anything acts on it.
    fn emit(&mut self, event: Event) {
        self.log.append(&event);
        if let Event::Trial { stimulus, onset } = event {
            self.is_cued = false;
            self.next_onset = Frame(onset.0 + self.spacing(stimulus));
        }
        for outcome in self.timeline.feed(&event) {
            match outcome {
                Outcome::Used(_) => self.order.used(),
                Outcome::Excluded { stimulus } => self.order.play_again(stimulus),
                Outcome::Late { .. } => {}
            }
            self.analyst.take(outcome);
        }
    }

    fn spacing(&self, stimulus: usize) -> u64 {
        let protocol = &self.playlist.protocol;
        let sound = &self.rig.sound;
        sound.frames_in(protocol.stimuli[stimulus].duration_s) + sound.frames_in(protocol.gap_s)
    }

    /// Returns a reason if the user wants to stop.
    fn obey(&mut self) -> Option<String> {
        while let Ok(command) = self.commands.try_recv() {
            match command {
                Command::Stop => return Some("stopped from the monitor".into()),
                Command::Note(text) => self.note(text),
                Command::Pause => {
                    self.paused = true;
                    self.note("paused".into());
                }
                Command::Resume => {
                    self.paused = false;
                    self.note("resumed".into());
                }
            }
        }
        interrupt::has_come().then(|| "stopped by Ctrl-C".into())
    }

    /// A note that was acknowledged is stored; from here on, they are refused.
    fn take_last_notes(&mut self) {
        self.live.refuse_commands();
        while let Ok(command) = self.commands.try_recv() {
            if let Command::Note(text) = command {
                self.note(text);
            }
        }
    }

    fn note(&mut self, text: String) {
        self.emit(Event::Note {
            frame: self.rig.sound.frames(),
            text,
        });
    }

    /// Returns a reason if no pass is to follow.
    fn advance_passes(&mut self) -> Option<String> {
        let protocol = &self.playlist.protocol;
        if !self.order.has_more_passes() {
            return self
                .order
                .is_balanced()
                .then(|| "the protocol is complete".into());
        }
        if protocol.stop.is_none() {
            if self.order.is_handed_out() {
                self.order.begin_pass();
            }
        } else if self.order.is_balanced() {
            if !std::mem::replace(&mut self.awaits_decision, true) {
                self.analyst
                    .ask(self.order.passes_begun, &self.timeline.ledger);
            }
            if let Decision::Stop(reason) = self.analyst.decision()? {
                return Some(reason);
            }
            self.order.begin_pass();
            self.awaits_decision = false;
        }
        None
    }

    fn cue_if_due(&mut self) {
        let sound = &self.rig.sound;
        let horizon =
            Frame(sound.frames().0 + sound.frames_in(CUE_AHEAD_S) + 2 * sound.buffer_frames());
        if self.is_cued || self.phase() != Phase::Playing || horizon < self.next_onset {
            return;
        }
        let Some(stimulus) = self.order.hand_out() else {
            return;
        };
        let protocol = &self.playlist.protocol;
        let closes_after_s = self.playlist.chain.delay_s()
            + protocol.stimuli[stimulus].duration_s
            + protocol.margins().after_s;
        let cue = Cue {
            stimulus,
            voice: Box::new(self.playlist.voice(stimulus)),
            spacing: self.spacing(stimulus),
            closes_after: sound.frames_in(closes_after_s),
        };
        self.is_cued = self.rig.sound.cue(cue);
        if !self.is_cued {
            self.order.play_again(stimulus);
        }
    }

    fn check_progress(&mut self) -> Result<()> {
        if let Some(fault) = &self.timeline.ledger.bench_fault {
            return Err(fault.clone());
        }
        let now = self.rig.now;
        let waited_s = now - *self.last_progress.get_or_insert(now);
        if !self.has_locked && waited_s > FIRST_LOCK_S {
            return Err(self.rig.why_no_sync());
        }
        let protocol = &self.playlist.protocol;
        let trial_s =
            protocol.gap_s + maximum(protocol.stimuli.iter().map(|stimulus| stimulus.duration_s));
        let patience_s = self.rig.settings.required_spikes()?.patience_s();
        if self.has_locked && waited_s > patience_s + trial_s {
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
        self.emit(Event::stopped_at(Frame(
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

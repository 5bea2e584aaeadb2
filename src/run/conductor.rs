//! The control loop of a recording.

use super::Request;
use super::analyst::{Analyst, Decision};
use super::live::{self, Command, Live, Phase};
use super::order::Order;
use super::rigging::{Devices, Rigging};
use crate::config::rig::Rig;
use crate::engine::playlist::Playlist;
use crate::engine::renderer::Cue;
use crate::error::{Result, bail};
use crate::math::maximum;
use crate::session::event::Event;
use crate::session::timeline::{Outcome, Timeline};
use crate::session::writer::LogWriter;
use crate::units::{Frame, HostSeconds, frames_in};
use crossbeam_channel::Receiver;
use std::sync::atomic::Ordering::Relaxed;

/// A trial is cued this long, and two buffers, before it is due.
const CUE_AHEAD_S: f64 = 0.15;
const FIRST_LOCK_S: f64 = 15.0;
/// After the sound: the longest wait for a last verdict, and the wait for the last spikes.
const LAST_VERDICT_S: f64 = 3.0;
const LAST_SPIKES_S: f64 = 0.3;
const PUBLISH_EVERY_S: f64 = 0.1;

pub struct Conductor<'a> {
    playlist: &'a Playlist,
    rig: &'a Rig,
    live: &'a Live,
    analyst: &'a Analyst,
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

impl<'a> Conductor<'a> {
    pub fn new(
        request: &Request<'a>,
        live: &'a Live,
        analyst: &'a Analyst,
        commands: Receiver<Command>,
        timeline: Timeline,
        log: LogWriter,
    ) -> Self {
        Self {
            order: Order::new(&request.playlist.protocol, &timeline.ledger.used),
            playlist: request.playlist,
            rig: request.rig,
            live,
            analyst,
            commands,
            timeline,
            log,
            is_cued: false,
            next_onset: Frame(0),
            paused: false,
            awaits_decision: false,
            has_locked: false,
            last_progress: None,
            last_published: HostSeconds(f64::NEG_INFINITY),
        }
    }

    /// However the run ends, the sound is faded out and the log is closed.
    pub fn conduct(mut self, devices: Devices) -> Result<()> {
        live::catch_interrupts();
        let created = self.live.manifest.created.parse::<jiff::Timestamp>();
        let offset_s = created
            .map_or(0.0, |created| jiff::Timestamp::now().duration_since(created).as_secs_f64().max(0.0));
        self.emit(Event::Start { offset_s });
        let (ending, load) = match devices.start(self.rig) {
            Ok(mut rigging) => {
                let ending = self.play(&mut rigging);
                self.wind_down(&mut rigging);
                (ending, rigging.controller.shared.load.summary())
            }
            Err(error) => (Err(error), Default::default()),
        };
        let reason = ending.clone().unwrap_or_else(|error| format!("failed: {}", error.cause));
        self.emit(Event::End { reason, load });
        self.timeline.finish();
        self.live.publish(Phase::Ended, &self.timeline.ledger);
        // The log's error comes first: it tells where rescued events are.
        self.log.close().and(ending.map(drop))
    }

    /// Returns why the protocol ended.
    fn play(&mut self, rigging: &mut Rigging) -> Result<String> {
        loop {
            self.step(rigging)?;
            if let Some(reason) = self.obey(rigging).or_else(|| self.advance_passes()) {
                return Ok(reason);
            }
            self.cue_if_due(rigging);
            self.check_progress(rigging)?;
        }
    }

    fn step(&mut self, rigging: &mut Rigging) -> Result<()> {
        let (events, devices) = rigging.step();
        let completed = self.timeline.ledger.completed();
        events.into_iter().for_each(|event| self.emit(event));
        let (ready, progressed) =
            (self.timeline.ledger.health.ready, self.timeline.ledger.completed() > completed);
        rigging.controller.shared.hurry_pulses.store(!ready, Relaxed);
        if progressed || self.paused || self.awaits_decision || (ready && !self.has_locked) {
            self.last_progress = Some(rigging.now);
        }
        self.has_locked |= ready;
        if progressed || rigging.now.0 - self.last_published.0 > PUBLISH_EVERY_S {
            self.last_published = rigging.now;
            let phase = if ready { Phase::Playing } else { Phase::Synchronizing };
            self.live.publish(if self.paused { Phase::Paused } else { phase }, &self.timeline.ledger);
        }
        self.log.flush().and(devices)
    }

    /// Every event is logged before anything acts on it.
    fn emit(&mut self, event: Event) {
        self.log.append(&event);
        if let Event::Trial { stimulus, onset } = event {
            (self.is_cued, self.next_onset) = (false, Frame(onset.0 + self.spacing(stimulus)));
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

    fn frames(&self, seconds: f64) -> u64 {
        frames_in(seconds, self.playlist.chain.rate_hz) as u64
    }

    fn spacing(&self, stimulus: usize) -> u64 {
        let protocol = &self.playlist.protocol;
        self.frames(protocol.stimuli[stimulus].duration_s) + self.frames(protocol.gap_s)
    }

    /// Returns a reason if the user wants to stop.
    fn obey(&mut self, rigging: &Rigging) -> Option<String> {
        while let Ok(command) = self.commands.try_recv() {
            let text = match command {
                Command::Stop => return Some("stopped from the monitor".into()),
                Command::Note(text) => text,
                Command::Pause | Command::Resume => {
                    self.paused = matches!(command, Command::Pause);
                    if self.paused { "paused" } else { "resumed" }.to_owned()
                }
            };
            self.emit(Event::Note { frame: rigging.controller.frames(), text });
        }
        live::interrupted().then(|| "stopped by Ctrl-C".into())
    }

    /// Returns a reason if no pass is to follow.
    fn advance_passes(&mut self) -> Option<String> {
        let protocol = &self.playlist.protocol;
        if !self.order.has_more_passes() {
            return self.order.is_balanced().then(|| "the protocol is complete".into());
        }
        if protocol.stop.is_none() {
            if self.order.is_handed_out() {
                self.order.begin_pass();
            }
        } else if self.order.is_balanced() {
            if !std::mem::replace(&mut self.awaits_decision, true) {
                self.analyst.ask(self.order.passes_begun, &self.timeline.ledger);
            }
            if let Decision::Stop(reason) = self.analyst.decision()? {
                return Some(reason);
            }
            self.order.begin_pass();
            self.awaits_decision = false;
        }
        None
    }

    fn cue_if_due(&mut self, rigging: &mut Rigging) {
        let horizon =
            rigging.controller.frames().0 + self.frames(CUE_AHEAD_S) + 2 * rigging.controller.buffer_frames();
        if self.is_cued || self.paused || !self.timeline.ledger.health.ready || horizon < self.next_onset.0 {
            return;
        }
        let Some(stimulus) = self.order.hand_out() else { return };
        let protocol = &self.playlist.protocol;
        let closes_after = self.frames(
            self.playlist.chain.delay_s() + protocol.stimuli[stimulus].duration_s + protocol.margins_s().1,
        );
        let voice = Box::new(self.playlist.voice(stimulus));
        self.is_cued =
            rigging.controller.cue(Cue { stimulus, voice, spacing: self.spacing(stimulus), closes_after });
        if !self.is_cued {
            self.order.play_again(stimulus);
        }
    }

    fn check_progress(&mut self, rigging: &Rigging) -> Result<()> {
        let (ledger, protocol) = (&self.timeline.ledger, &self.playlist.protocol);
        let waited_s = rigging.now.0 - self.last_progress.get_or_insert(rigging.now).0;
        let patience_s = self.rig.required_spikes()?.patience_s();
        if !self.has_locked && waited_s > FIRST_LOCK_S {
            return Err(rigging.diagnose(&ledger.health));
        }
        let trial_s = protocol.gap_s + maximum(protocol.stimuli.iter().map(|stimulus| stimulus.duration_s));
        if self.has_locked && waited_s > patience_s + trial_s {
            let why = ledger.exclusions.last().map_or("lost sync", |exclusion| &exclusion.reason);
            bail!("no trial could be used for {waited_s:.0} s; the last reason was: {why}";
                "find the fault with `ripplerig check --rig RIG --live`; patience_s under [spikes] sets how long a run waits");
        }
        Ok(())
    }

    fn wind_down(&mut self, rigging: &mut Rigging) {
        let shared = rigging.controller.shared.clone();
        shared.mute.store(true, Relaxed);
        let began = rigging.now;
        // A failed log must not cut the fade short, and a failed card needs no waiting for.
        let is_moving = |conductor: &mut Self, rigging: &mut Rigging| {
            let _ = conductor.step(rigging);
            rigging.now.0 - began.0 < LAST_VERDICT_S && !shared.stream.failed.load(Relaxed)
        };
        let fade_ends = rigging.controller.frames().0 + rigging.unheard_frames() + self.frames(0.05);
        while is_moving(self, rigging)
            && (self.timeline.pending_trials() > 0 || rigging.controller.frames().0 < fade_ends)
        {}
        shared.end_pulses.store(true, Relaxed);
        let quiet_at = rigging.controller.frames().0 + rigging.unheard_frames() + self.frames(LAST_SPIKES_S);
        while is_moving(self, rigging) && rigging.controller.frames().0 < quiet_at {}
        // A card that has stopped never reports the fade, and may not have played its last buffers.
        self.emit(Event::stopped_at(Frame(
            rigging.controller.frames().0.saturating_sub(rigging.unheard_frames()),
        )));
    }
}

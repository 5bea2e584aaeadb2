//! The open sound stream: what is sent to the audio thread, and its reports as events of the log.

use crate::base::error::{Result, bail};
use crate::base::units::{AudioSeconds, Frame, HostSeconds, frames_in};
use crate::config::rig::Audio;
use crate::config::simulation::SIMULATED_DEVICE;
use crate::engine::renderer::search::{Began, SearchHandle};
use crate::engine::renderer::{self, Cue, RendererHandle, Report};
use crate::engine::status::{Load, Watchdog};
use crate::engine::sync::Pace;
use crate::engine::{AudioOutput, OutputDescription};
use crate::session::event::{AudioFault, Event};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

const FIRST_CALLBACK_S: f64 = 0.5;
const CLOCK_EVERY_S: f64 = 0.035;
/// A buffer's timestamp must be earlier by this to be preferred to a newer one's.
const CLEARLY_EARLIER_S: f64 = 0.001;

/// A sound server tells of another program within this time. One that goes on is logged this often.
const SHARING_KNOWN_S: f64 = 0.25;

#[derive(Clone, Copy)]
struct Departure {
    frame: Frame,
    leaves: HostSeconds,
}

pub struct SoundStream {
    output: Box<dyn AudioOutput>,
    renderer: RendererHandle,
    watchdog: Watchdog,
    rate_hz: u32,
    last_clock_event: HostSeconds,
    /// Of the buffers since the last clock event, the one whose timestamp was least delayed.
    best_departure: Option<Departure>,
    queued_s: f64,
    xruns_told: u64,
    frames_told: Frame,
    /// When the stream was last asked for other programs, and those that it gave.
    sharing_asked: Frame,
    other_programs: Vec<String>,
    search_changes: Vec<Began>,
    /// The newest buffer's.
    departure: Option<Departure>,
}

impl SoundStream {
    pub fn start(mut output: Box<dyn AudioOutput>, audio: &Audio, pulse_seed: u64) -> Result<Self> {
        let (handle, renderer) =
            renderer::connect(audio, output.description().channels, pulse_seed);
        handle.set_pulse_pace(Pace::Probing);
        output.start(renderer)?;
        Ok(Self {
            output,
            renderer: handle,
            watchdog: Watchdog::default(),
            rate_hz: audio.sample_rate_hz,
            last_clock_event: HostSeconds::EARLIEST,
            best_departure: None,
            queued_s: 0.0,
            xruns_told: 0,
            frames_told: Frame(0),
            sharing_asked: Frame(0),
            other_programs: Vec::new(),
            search_changes: Vec::new(),
            departure: None,
        })
    }

    pub fn description(&self) -> &OutputDescription {
        self.output.description()
    }

    /// Returns false if the queue is full.
    pub fn cue(&mut self, cue: Cue) -> bool {
        self.renderer.cue(cue)
    }

    pub fn search(&mut self) -> &mut SearchHandle {
        &mut self.renderer.search
    }

    /// When each change of the search sound really began.
    pub fn take_search_changes(&mut self) -> Vec<Began> {
        std::mem::take(&mut self.search_changes)
    }

    /// Muting fades the sound out, and discards what was cued. Sync pulses go on.
    pub fn set_muted(&self, muted: bool) {
        self.renderer.shared.mute.store(muted, Relaxed);
    }

    pub(super) fn set_pulse_pace(&self, pace: Pace) {
        self.renderer.set_pulse_pace(pace);
    }

    /// The frames rendered so far.
    pub fn frames(&self) -> Frame {
        self.renderer.frames()
    }

    pub fn buffer_frames(&self) -> u64 {
        self.renderer.buffer_frames()
    }

    pub fn frames_in(&self, seconds: f64) -> u64 {
        frames_in(seconds, self.rate_hz) as u64
    }

    /// How many of the frames rendered so far may not have left the card yet.
    pub fn unheard_frames(&self) -> u64 {
        (self.queued_s * f64::from(self.rate_hz)) as u64 + 2 * self.buffer_frames()
    }

    pub fn load(&self) -> Load {
        self.renderer.shared.load.summary()
    }

    pub(super) fn reset_load(&self) {
        self.renderer.shared.load.reset();
    }

    /// The audio time that is leaving the card, by the host's timestamps.
    pub(super) fn leaving_at(&self, now: HostSeconds) -> AudioSeconds {
        self.departure.map_or(AudioSeconds(0.0), |departure| {
            departure.frame.time(self.rate_hz) + (now - departure.leaves)
        })
    }

    /// In words; `None` on a simulated card. The audio thread asks as it starts, so this may wait.
    pub fn priority(&self) -> Option<&'static str> {
        if self.description().id == SIMULATED_DEVICE {
            return None;
        }
        let deadline = HostSeconds::now() + FIRST_CALLBACK_S;
        while self.load().realtime_priority.is_none() && HostSeconds::now() < deadline {
            std::thread::sleep(Duration::from_millis(5));
        }
        Some(match self.load().realtime_priority? {
            true => "real-time priority was granted",
            false => "real-time priority was refused; going on without it",
        })
    }

    pub fn has_failed(&self) -> bool {
        self.renderer.shared.stream.failed.load(Relaxed)
    }

    pub(super) fn wait(&mut self) -> HostSeconds {
        self.output.wait()
    }

    /// What has happened since the last call.
    pub(super) fn events(&mut self, now: HostSeconds) -> Vec<Event> {
        let mut events = Vec::new();
        for report in self.renderer.reports() {
            events.extend(self.translate(report, now));
        }
        events.extend(self.xrun_event());
        events.extend(self.sharing_events());
        events
    }

    pub(super) fn clock_event(&mut self, now: HostSeconds) -> Option<Event> {
        if now - self.last_clock_event < CLOCK_EVERY_S {
            return None;
        }
        let Departure { frame, leaves } = self.best_departure.take()?;
        self.last_clock_event = now;
        Some(Event::Clock {
            frame,
            leaves,
            host: now,
        })
    }

    pub(super) fn check(&mut self, now: HostSeconds) -> Result<()> {
        if self.renderer.shared.reports_lost.load(Relaxed) {
            bail!("the program was held up for so long that it lost track of the sound";
                "close other programs, and keep the computer awake");
        }
        self.watchdog.check(&self.renderer.shared.stream, now)
    }

    fn translate(&mut self, report: Report, now: HostSeconds) -> Option<Event> {
        match report {
            Report::Started { stimulus, onset } => Some(Event::Trial { stimulus, onset }),
            Report::Pulse(frame) => Some(Event::Pulse(frame)),
            Report::PulseEnd(frame) => Some(Event::PulseEnd(frame)),
            Report::Clipped(from) => {
                let to = Frame(from.0 + renderer::CHUNK_FRAMES as u64);
                Some(Event::AudioFault {
                    kind: AudioFault::Clipped,
                    from,
                    to,
                })
            }
            Report::Muted(frame) => Some(Event::stopped_at(frame)),
            Report::Search(began) => {
                self.search_changes.push(began);
                None
            }
            Report::Buffer { frame, leaves } => {
                self.note_departure(Departure { frame, leaves });
                self.queued_s = (leaves - now).max(0.0);
                None
            }
        }
    }

    fn note_departure(&mut self, newest: Departure) {
        self.departure = Some(newest);
        let lag_s =
            |departure: Departure| departure.leaves.0 - departure.frame.time(self.rate_hz).0;
        if self
            .best_departure
            .is_none_or(|best| lag_s(best) >= lag_s(newest) - CLEARLY_EARLIER_S)
        {
            self.best_departure = Some(newest);
        }
    }

    fn sharing_events(&mut self) -> Vec<Event> {
        let (frames, margin) = (self.frames(), self.frames_in(SHARING_KNOWN_S));
        let is_covered = frames.0 < self.sharing_asked.0 + margin;
        if is_covered && !self.other_programs.is_empty() {
            return Vec::new();
        }
        let last_asked = std::mem::replace(&mut self.sharing_asked, frames);
        let programs = self.renderer.shared.stream.take_other_programs();
        let mut events = Vec::new();
        if !programs.is_empty() {
            if programs != self.other_programs {
                events.push(Event::Warning(format!(
                    "the sound server mixed in another program's sound ({}), so the card was not \
                     ours alone; close that program, or use the card's own alsa:hw: id",
                    programs.join(", ")
                )));
            }
            events.push(Event::AudioFault {
                kind: AudioFault::Shared,
                from: Frame(last_asked.0.saturating_sub(margin + self.unheard_frames())),
                to: Frame(frames.0 + margin),
            });
        }
        self.other_programs = programs;
        events
    }

    /// Cards do not say where an xrun fell, so it covers all that was under way since the last
    /// call.
    fn xrun_event(&mut self) -> Option<Event> {
        let frames = self.frames();
        let xruns = self.renderer.shared.stream.xruns.load(Relaxed);
        let earlier_frames = std::mem::replace(&mut self.frames_told, frames);
        let earlier_xruns = std::mem::replace(&mut self.xruns_told, xruns);
        (xruns != earlier_xruns).then(|| Event::AudioFault {
            kind: AudioFault::Xrun,
            from: Frame(earlier_frames.0.saturating_sub(self.unheard_frames())),
            to: Frame(frames.0 + self.buffer_frames()),
        })
    }
}

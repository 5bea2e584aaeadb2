//! The sound card and the spike source, running together and giving one stream of events.

use crate::clock::{ClockKind, Timing};
use crate::config::rig::{Rig, Source};
use crate::engine::card::CardOutput;
use crate::engine::renderer::{self, Controller, Report};
use crate::engine::status::Watchdog;
use crate::engine::{AudioOutput, OutputDescription};
use crate::error::{Error, Locate, Result, bail};
use crate::session::event::{AudioFault, Event};
use crate::session::ledger::Health;
use crate::spikes::{self, SpikeSource};
use crate::units::{Frame, HostSeconds};
use crate::{random, simulation};
use std::sync::atomic::Ordering::Relaxed;

const CLOCK_EVERY_S: f64 = 0.035;
const DEFAULT_TOLERANCE_S: f64 = 250e-6;

pub struct Devices {
    pub output: Box<dyn AudioOutput>,
    source: Box<dyn SpikeSource>,
    pulse_seed: u64,
}

impl Devices {
    pub fn open(rig: &Rig) -> Result<Self> {
        let settings = rig.required_spikes()?;
        if rig.is_simulated() {
            let (card, timestamper) = simulation::with_neuron(rig);
            let source =
                if settings.source == Source::None { spikes::open(rig)? } else { Box::new(timestamper) };
            return Ok(Self {
                output: Box::new(card),
                source,
                pulse_seed: rig.simulation.as_ref().map_or(0, |settings| settings.seed),
            });
        }
        let output = Box::new(CardOutput::open(&rig.audio).at("[audio]").in_file(&rig.path)?);
        // Every run has its own pulse train, so it can be found in a recording that holds several.
        Ok(Self {
            output,
            source: spikes::open(rig).at("[spikes]").in_file(&rig.path)?,
            pulse_seed: random::unguessable()?,
        })
    }

    pub fn timing(&self, rig: &Rig, delay_s: f64) -> Timing {
        let (tick_hz, tick_bits) = self.source.counter();
        let hears_pulses = rig.audio.sync_channel.is_some()
            && rig.spikes.as_ref().is_some_and(|spikes| spikes.source != Source::None);
        let stated_s = rig
            .spikes
            .as_ref()
            .and_then(|spikes| spikes.sync_tolerance_us)
            .map(|microseconds| microseconds / 1e6);
        Timing {
            kind: if hears_pulses { ClockKind::SyncPulses } else { ClockKind::Host },
            rate_hz: rig.audio.sample_rate_hz,
            tick_hz,
            tick_bits,
            tolerance_s: stated_s.unwrap_or(DEFAULT_TOLERANCE_S.max(2.0 / tick_hz)),
            pulse_s: rig.audio.sync_pulse_s(),
            delay_s,
        }
    }

    pub fn start(mut self, rig: &Rig) -> Result<Rigging> {
        let (controller, renderer) =
            renderer::connect(&rig.audio, self.output.description().channels, self.pulse_seed);
        controller.shared.hurry_pulses.store(true, Relaxed);
        self.output.start(renderer)?;
        Ok(Rigging {
            devices: self,
            controller,
            watchdog: Watchdog::default(),
            rate_hz: rig.audio.sample_rate_hz,
            now: HostSeconds(0.0),
            last_clock: HostSeconds(f64::NEG_INFINITY),
            best_buffer: None,
            queued_s: 0.0,
            seen: (0, Frame(0)),
        })
    }
}

pub struct Rigging {
    devices: Devices,
    pub controller: Controller,
    watchdog: Watchdog,
    rate_hz: u32,
    pub now: HostSeconds,
    last_clock: HostSeconds,
    /// Of the buffers since the last clock event, the one whose timestamp was least delayed.
    best_buffer: Option<(Frame, HostSeconds)>,
    queued_s: f64,
    /// The xruns and the frames at the previous step.
    seen: (u64, Frame),
}

impl Rigging {
    /// Waits a few milliseconds. The events are good even when a device has failed.
    pub fn step(&mut self) -> (Vec<Event>, Result<()>) {
        self.now = self.devices.output.wait();
        // Polled first and logged last, so that a pulse is always logged as sent before it is seen.
        let arrivals = self.devices.source.poll(self.now);
        let mut events: Vec<Event> =
            self.controller.reports().into_iter().filter_map(|report| self.translate(report)).collect();
        let (frames, xruns) = (self.controller.frames(), self.controller.shared.stream.xruns.load(Relaxed));
        let (earlier_xruns, earlier_frames) = std::mem::replace(&mut self.seen, (xruns, frames));
        if xruns != earlier_xruns {
            let from = Frame(earlier_frames.0.saturating_sub(self.unheard_frames()));
            events.push(Event::AudioFault {
                kind: AudioFault::Xrun,
                from,
                to: Frame(frames.0 + self.controller.buffer_frames()),
            });
        }
        let polled = arrivals.map(|arrivals| events.extend(arrivals.into_iter().map(Event::Marks)));
        if self.now.0 - self.last_clock.0 >= CLOCK_EVERY_S
            && let Some((frame, leaves)) = self.best_buffer.take()
        {
            self.last_clock = self.now;
            events.push(Event::Clock { frame, leaves, host: self.now });
        }
        (events, self.check_audio().and(polled))
    }

    /// How many of the frames rendered so far may not have left the card yet.
    pub fn unheard_frames(&self) -> u64 {
        (self.queued_s * f64::from(self.rate_hz)) as u64 + 2 * self.controller.buffer_frames()
    }

    fn translate(&mut self, report: Report) -> Option<Event> {
        match report {
            Report::Started { stimulus, onset } => Some(Event::Trial { stimulus, onset }),
            Report::Pulse(frame) => Some(Event::Pulse(frame)),
            Report::Clipped(frame) => {
                Some(Event::AudioFault { kind: AudioFault::Clipped, from: frame, to: Frame(frame.0 + 256) })
            }
            Report::Muted(frame) => Some(Event::stopped_at(frame)),
            Report::Buffer { frame, leaves } => {
                let lag_s = |(frame, leaves): (Frame, HostSeconds)| leaves.0 - frame.seconds(self.rate_hz);
                let clearly_better =
                    |&best: &(Frame, HostSeconds)| lag_s(best) < lag_s((frame, leaves)) - 0.001;
                self.best_buffer = Some(self.best_buffer.filter(clearly_better).unwrap_or((frame, leaves)));
                self.queued_s = (leaves.0 - self.now.0).max(0.0);
                None
            }
        }
    }

    fn check_audio(&mut self) -> Result<()> {
        if self.controller.shared.reports_lost.load(Relaxed) {
            bail!("the program was held up for so long that it lost track of the sound"; "close other programs, and keep the computer awake");
        }
        self.watchdog.check(&self.controller.shared.stream, self.now)
    }

    /// Why the clock does not lock, and which cable to look at.
    pub fn diagnose(&self, health: &Health) -> Error {
        let (wiring, sent, seen) = (self.devices.source.wiring(), health.pulses_sent, health.pulses_seen);
        if health.timed_lines == 0 {
            let noise = if health.lost_lines + health.ignored_lines > 0 {
                "only unreadable lines"
            } else {
                "nothing"
            };
            let cause =
                format!("no sync: {noise} came from the spike source, though {sent} pulses were sent");
            Error::new(cause, format!("check {}; then {}", wiring.link, wiring.sync))
        } else if seen * 10 < sent * 9 {
            Error::new(
                format!("no sync: {seen} of the {sent} pulses came back"),
                format!("check {}", wiring.sync),
            )
        } else {
            let cause = format!(
                "no sync: {seen} pulses came back for {sent} sent, but only {} at the right times",
                health.pulses_matched
            );
            Error::new(
                cause,
                format!(
                    "check for noise or swapped inputs on {}; then tick_hz and sync_tolerance_us",
                    wiring.sync
                ),
            )
        }
    }

    pub fn spike_wiring(&self) -> String {
        self.devices.source.wiring().spikes
    }

    pub fn output(&self) -> &OutputDescription {
        self.devices.output.description()
    }
}

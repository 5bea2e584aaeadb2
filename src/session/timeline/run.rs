//! What starts anew with each run of a session: the clocks, and the trials and spikes in flight.

use super::SessionSpike;
use super::crosstalk::SyncCrosstalk;
use super::doubts::Doubts;
use super::heartbeats::Heartbeats;
use super::task::StampedSignal;
use super::two_clocks::TwoClocks;
use crate::analysis::Spike;
use crate::base::units::{AudioSeconds, DeviceSeconds, HostSeconds, SessionSeconds};
use crate::clock::card::CardClock;
use crate::clock::device::DeviceClock;
use crate::clock::host::HostClock;
use crate::clock::pulses::PulseClock;
use crate::clock::{ClockKind, ClockMap, Knot, Timing};
use crate::session::ledger::Health;
use std::collections::VecDeque;
use std::ops::Range;

/// Lines come slightly out of order, so a lost one may lie this far outside its neighbours.
pub const DISORDER_S: f64 = 0.05;

#[derive(Clone, Copy)]
pub struct DeviceSpike {
    pub unit: u32,
    pub time: DeviceSeconds,
}

/// A trial that has begun, and awaits its verdict.
pub struct PendingTrial {
    pub number: usize,
    pub stimulus: usize,
    pub follows: Option<usize>,
    /// When the sound reaches the ear.
    pub onset: AudioSeconds,
    /// How long the sound lasted, if it ended early.
    pub cut_at_s: Option<f64>,
    /// The sound with its margins.
    pub window: Range<AudioSeconds>,
}

/// The latest sound that has begun.
pub struct Sounding {
    pub stimulus: usize,
    pub end: AudioSeconds,
}

/// A trial that was used. It is kept a while, for spikes that arrive late.
pub struct UsedTrial {
    pub number: usize,
    pub onset: AudioSeconds,
    pub map: ClockMap,
    pub window: Range<DeviceSeconds>,
}

pub struct Run {
    /// The session time of frame 0.
    pub offset: SessionSeconds,
    pub now: HostSeconds,
    pub card: CardClock,
    /// The host time at which a sample leaves the card, less its audio time.
    pub card_lag_s: f64,
    pub device: DeviceClock,
    pub newest_mark: DeviceSeconds,
    /// What had left the card when that mark came.
    pub sound_at_newest_mark: AudioSeconds,
    pub pulses: PulseClock,
    pub host: HostClock,
    pub heartbeats: Heartbeats,
    pub crosstalk: SyncCrosstalk,
    pub two_clocks: TwoClocks,
    /// The counts of the runs before this one.
    pub earlier: Health,
    pub sounding: Option<Sounding>,
    pub pending: VecDeque<PendingTrial>,
    pub signals: Vec<StampedSignal>,
    /// Newest first.
    pub used: VecDeque<UsedTrial>,
    /// Those that may yet belong to a trial, in order of arrival.
    pub spikes: VecDeque<DeviceSpike>,
    pub every_spike: Vec<DeviceSpike>,
    pub audio_doubts: Doubts<AudioSeconds>,
    pub source_doubts: Doubts<DeviceSeconds>,
    pub disconnected: bool,
    pub is_open: bool,
}

impl Run {
    pub fn new(timing: &Timing) -> Self {
        Self {
            offset: SessionSeconds(0.0),
            now: HostSeconds::EARLIEST,
            card: CardClock::default(),
            card_lag_s: 0.0,
            device: DeviceClock::new(timing.tick_hz, timing.tick_bits),
            newest_mark: DeviceSeconds::EARLIEST,
            sound_at_newest_mark: AudioSeconds(0.0),
            pulses: PulseClock::new(timing),
            host: HostClock::default(),
            heartbeats: Heartbeats::default(),
            crosstalk: SyncCrosstalk::default(),
            two_clocks: TwoClocks::default(),
            earlier: Health::default(),
            sounding: None,
            pending: VecDeque::new(),
            signals: Vec::new(),
            used: VecDeque::new(),
            spikes: VecDeque::new(),
            every_spike: Vec::new(),
            audio_doubts: Doubts::default(),
            source_doubts: Doubts::default(),
            disconnected: false,
            is_open: false,
        }
    }

    pub fn session_time(&self, time: AudioSeconds) -> SessionSeconds {
        self.offset + time.0
    }

    /// Spikes may be missing from the newest mark until the next good one.
    pub fn doubt_source(&mut self, reason: &str) {
        let start = self.newest_mark - DISORDER_S;
        self.source_doubts
            .widen_or_add(start..DeviceSeconds::LATEST, reason);
    }

    /// A good mark ends a disconnection, and the doubt that was open.
    pub fn heard_at(&mut self, time: DeviceSeconds) {
        self.disconnected = false;
        self.sound_at_newest_mark = self.card.heard();
        self.newest_mark = self.newest_mark.max(time);
        if let Some(last) = self.source_doubts.last_mut()
            && last.stretch.end == DeviceSeconds::LATEST
        {
            last.stretch.end = self.newest_mark + DISORDER_S;
        }
    }

    /// The longest part of `window` that lies in a silence around a pulse that did not come back.
    pub fn longest_unproven_s(&self, trial: &PendingTrial, window: &Range<DeviceSeconds>) -> f64 {
        let mut longest_s: f64 = 0.0;
        for missed in self.pulses.missed_around(&trial.window) {
            let mut silence = missed.between;
            for spike in &self.spikes {
                if spike.time <= missed.due {
                    silence.start = silence.start.max(spike.time);
                } else {
                    silence.end = silence.end.min(spike.time);
                }
            }
            longest_s =
                longest_s.max(silence.end.min(window.end) - silence.start.max(window.start));
        }
        longest_s
    }

    pub fn take_every_spike(&mut self, kind: ClockKind) -> Vec<SessionSpike> {
        let map = self.whole_map(kind);
        let spikes = std::mem::take(&mut self.every_spike);
        spikes
            .into_iter()
            .map(|spike| SessionSpike {
                unit: spike.unit,
                time: self.session_time(map.to_audio(spike.time)),
            })
            .collect()
    }

    pub fn latest_knot(&self) -> Option<Knot> {
        let of_host = self.host.knots.last().copied();
        of_host.or_else(|| self.pulses.knots().last())
    }

    pub fn whole_map(&self, kind: ClockKind) -> ClockMap {
        if kind == ClockKind::Imported {
            return ClockMap::identity();
        }
        let mut knots: Vec<Knot> = self.pulses.knots().collect();
        knots.extend(&self.host.knots);
        if knots.is_empty() {
            // Device time starts from host time, which is the best that is left.
            knots.push(Knot {
                device: DeviceSeconds(self.now.0),
                audio: self.card.now,
            });
        }
        ClockMap::new(knots)
    }
}

impl UsedTrial {
    /// The spike in time from the trial's onset, if it belongs to the trial.
    pub fn place(&self, spike: DeviceSpike) -> Option<Spike> {
        if !self.window.contains(&spike.time) {
            return None;
        }
        Some(Spike {
            unit: spike.unit,
            time_s: self.map.to_audio(spike.time) - self.onset,
        })
    }
}

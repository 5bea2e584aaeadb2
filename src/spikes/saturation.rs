//! Notices when a sound card's input cannot show spikes: it is at a rail, stuck, flat or not a
//! number.
//!
//! Each fault is found within about 50 ms of its start, by which the timeline widens a loss. It
//! lasts until the filters and the coupling have recovered from its end.

use crate::base::math::{median, minimum};
use crate::base::units::frames_in;
use std::collections::VecDeque;

const FULL_SCALE: f64 = 0.99;
const RECOVERY_S: f64 = 0.05;
/// A high-pass has forgotten a step after this many cycles of its corner.
const RECOVERY_CYCLES: f64 = 5.0;
/// A stream may begin with zeros, so nothing is learned from this much.
const STARTING_S: f64 = 0.5;

/// A spike whose tip is clipped still crosses the threshold on time, and is shorter than this.
const LONGEST_CLIPPED_SPIKE_S: f64 = 0.001_5;
/// Shorter clippings are a fault once they fill this share of the recent time.
const MOST_CLIPPED_SHARE: f64 = 0.1;
const CLIPPING_MEMORY_S: f64 = 0.05;
/// An amplifier at its own rail rests this long and this far out, within this share of its noise.
const RAIL_S: f64 = 0.003;
const LOWEST_RAIL: f64 = 0.1;
const RAIL_NOISE_SHARE: f64 = 0.4;

/// Twice the longest TTL pulse.
const STUCK_S: f64 = 0.03;
/// A TTL line is stuck when it rests this much further from zero than it idles.
const BEYOND_IDLE: f64 = 0.2;
/// So a line that rests at full scale from the start is stuck too.
const HIGHEST_IDLE: f64 = 0.75;
const MEAN_LEVEL_MEMORY_S: f64 = 0.25;

const SLICE_S: f64 = 0.02;
/// The floor is the quietest slice of the last 30 s, without the newest fifth of a second, which
/// may hold the start of a fault.
const SLICES_KEPT: usize = 1_500;
const NEWEST_SLICES: usize = 10;
/// A line that has been quieter than this is silent by nature, and cannot be told from a flat one.
const LEAST_FLOOR: f64 = 1e-4;
/// Of the floor. The noise of a TTL line means nothing until it is gone altogether.
const FLAT_ELECTRODE_SHARE: f64 = 0.25;
const FLAT_TTL_SHARE: f64 = 0.001;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fault {
    Clipped,
    Stuck,
    Flat,
    NotANumber,
}

impl Fault {
    pub fn reason(self) -> &'static str {
        match self {
            Self::Clipped => "the input is saturated: it is clipped at full scale",
            Self::Stuck => "the input is saturated or stuck: it rests at one level, far from zero",
            Self::Flat => "the input is flat: what feeds it is saturated, off or unplugged",
            Self::NotANumber => "the input is saturated or broken: it gives NaN or infinity",
        }
    }
}

/// How long the signal has stayed near one level.
#[derive(Default)]
struct Plateau {
    level: f64,
    frames: usize,
}

impl Plateau {
    fn follow(&mut self, sample: f64, tolerance: f64) {
        if (sample - self.level).abs() <= tolerance {
            self.frames += 1;
        } else {
            self.level = sample;
            self.frames = 1;
        }
    }
}

/// Compares the median magnitude in each short slice with the lowest that the line has had.
struct NoiseFloor {
    flat_share: f64,
    slice_frames: usize,
    magnitudes: Vec<f64>,
    /// Of healthy slices, newest first.
    medians: VecDeque<f64>,
    /// Zero until it is known.
    floor: f64,
    is_flat: bool,
}

impl NoiseFloor {
    fn new(flat_share: f64, rate_hz: u32) -> Self {
        Self {
            flat_share,
            slice_frames: frames_in(SLICE_S, rate_hz),
            magnitudes: Vec::new(),
            medians: VecDeque::new(),
            floor: 0.0,
            is_flat: false,
        }
    }

    fn push(&mut self, value: f64, may_learn: bool) {
        self.magnitudes.push(value.abs());
        if self.magnitudes.len() < self.slice_frames {
            return;
        }
        let slice_median = median(self.magnitudes.drain(..));
        self.is_flat = self.floor > LEAST_FLOOR && slice_median < self.flat_share * self.floor;
        if self.is_flat || !may_learn {
            self.forget_newest();
            return;
        }
        self.medians.push_front(slice_median);
        self.medians.truncate(SLICES_KEPT);
        if self.medians.len() > 2 * NEWEST_SLICES {
            self.floor = minimum(self.medians.iter().copied().skip(NEWEST_SLICES));
        }
    }

    fn forget_newest(&mut self) {
        for slice_median in self.medians.iter_mut().take(NEWEST_SLICES) {
            *slice_median = slice_median.max(self.floor);
        }
    }
}

/// Keeps a fault, with its first cause, until the input has been well for a while.
struct Recovery {
    fault: Option<Fault>,
    frames_needed: usize,
    frames_well: usize,
    starting_frames_left: usize,
}

impl Recovery {
    fn new(recovery_s: f64, rate_hz: u32) -> Self {
        Self {
            fault: None,
            frames_needed: frames_in(recovery_s, rate_hz),
            frames_well: 0,
            starting_frames_left: frames_in(STARTING_S, rate_hz),
        }
    }

    fn may_learn(&self) -> bool {
        self.fault.is_none() && self.starting_frames_left == 0
    }

    fn follow(&mut self, found: Option<Fault>) -> Option<Fault> {
        self.starting_frames_left = self.starting_frames_left.saturating_sub(1);
        if found.is_some() {
            self.fault = self.fault.or(found);
            self.frames_well = 0;
        } else if self.frames_well < self.frames_needed {
            self.frames_well += 1;
        } else {
            self.fault = None;
        }
        self.fault
    }
}

pub struct ElectrodeWatch {
    rate_hz: f64,
    clipped_frames: usize,
    clipped_share: f64,
    plateau: Plateau,
    noise: NoiseFloor,
    recovery: Recovery,
}

impl ElectrodeWatch {
    /// `low_hz` is the corner of the discriminator's high-pass.
    pub fn new(low_hz: f64, rate_hz: u32) -> Self {
        Self {
            rate_hz: f64::from(rate_hz),
            clipped_frames: 0,
            clipped_share: 0.0,
            plateau: Plateau::default(),
            noise: NoiseFloor::new(FLAT_ELECTRODE_SHARE, rate_hz),
            recovery: Recovery::new(RECOVERY_S.max(RECOVERY_CYCLES / low_hz), rate_hz),
        }
    }

    /// Takes the next sample, as it came and after the band-pass.
    pub fn push(&mut self, sample: f64, filtered: f64) -> Option<Fault> {
        self.follow_clipping(sample.abs() >= FULL_SCALE);
        self.plateau
            .follow(sample, RAIL_NOISE_SHARE * self.noise.floor);
        self.noise.push(filtered, self.recovery.may_learn());
        self.recovery.follow(self.fault_at(sample))
    }

    fn follow_clipping(&mut self, is_clipped: bool) {
        self.clipped_frames = if is_clipped {
            self.clipped_frames + 1
        } else {
            0
        };
        let change = f64::from(u8::from(is_clipped)) - self.clipped_share;
        self.clipped_share += change / (CLIPPING_MEMORY_S * self.rate_hz);
    }

    fn fault_at(&self, sample: f64) -> Option<Fault> {
        let clipped_s = self.clipped_frames as f64 / self.rate_hz;
        let clips_often = self.clipped_frames > 0 && self.clipped_share > MOST_CLIPPED_SHARE;
        let resting_s = self.plateau.frames as f64 / self.rate_hz;
        if !sample.is_finite() {
            Some(Fault::NotANumber)
        } else if clipped_s > LONGEST_CLIPPED_SPIKE_S || clips_often {
            Some(Fault::Clipped)
        } else if resting_s > RAIL_S && self.plateau.level.abs() > LOWEST_RAIL {
            Some(Fault::Stuck)
        } else {
            self.noise.is_flat.then_some(Fault::Flat)
        }
    }
}

/// Pulses may reach full scale, and the line may idle high.
pub struct TtlWatch {
    step: f64,
    stuck_frames: usize,
    /// The nearest to zero that the line has rested.
    idle: Option<f64>,
    /// It stands in for the idle level of a line that has been too busy to rest.
    mean_level: f64,
    memory_frames: f64,
    previous: f64,
    plateau: Plateau,
    noise: NoiseFloor,
    recovery: Recovery,
}

impl TtlWatch {
    /// `step` is the smallest that counts as an edge.
    pub fn new(step: f64, rate_hz: u32) -> Self {
        Self {
            step,
            stuck_frames: frames_in(STUCK_S, rate_hz),
            idle: None,
            mean_level: HIGHEST_IDLE,
            memory_frames: MEAN_LEVEL_MEMORY_S * f64::from(rate_hz),
            previous: 0.0,
            plateau: Plateau::default(),
            noise: NoiseFloor::new(FLAT_TTL_SHARE, rate_hz),
            recovery: Recovery::new(RECOVERY_S, rate_hz),
        }
    }

    pub fn push(&mut self, sample: f64) -> Option<Fault> {
        if !sample.is_finite() {
            return self.recovery.follow(Some(Fault::NotANumber));
        }
        let may_learn = self.recovery.may_learn();
        self.noise.push(sample - self.previous, may_learn);
        self.previous = sample;
        self.plateau.follow(sample, self.step);
        let is_resting = self.plateau.frames > self.stuck_frames;
        let level = sample.abs();
        let idle = self.idle.unwrap_or(self.mean_level).min(HIGHEST_IDLE);
        let is_still = is_resting || self.noise.is_flat;
        let found = if is_still && level >= FULL_SCALE {
            Some(Fault::Clipped)
        } else if is_still && level > idle + BEYOND_IDLE.max(2.0 * self.step) {
            Some(Fault::Stuck)
        } else {
            self.noise.is_flat.then_some(Fault::Flat)
        };
        if found.is_none() && may_learn {
            self.learn_idle(level, is_resting);
        }
        self.recovery.follow(found)
    }

    fn learn_idle(&mut self, level: f64, is_resting: bool) {
        self.mean_level += (level - self.mean_level) / self.memory_frames;
        if is_resting {
            self.idle = Some(self.idle.map_or(level, |idle| idle.min(level)));
        }
    }
}

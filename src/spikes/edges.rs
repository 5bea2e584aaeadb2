//! The leading edges of pulses on a sound card's input.
//!
//! AC coupling makes levels droop and overshoot, so this looks at steps, not levels. A leading
//! edge of unknown polarity is the first of a pair. A step is a run of steep changes of one sign,
//! and is placed at their centroid:
//!
//! ```text
//! change(n) = x(n) − x(n − 2)
//! frame     = Σ n·|change(n)| / Σ |change(n)| − 1/2
//! ```

use crate::config::rig::Polarity;

/// A card's anti-alias filter rings this long on either side of an edge.
const RINGING_S: f64 = 0.000_5;
/// A step is judged this many ringing times after it, when its neighbours are complete.
const JUDGED_AFTER_RINGINGS: f64 = 1.5;
/// A step is the ringing of a neighbour that is this many times higher.
const DWARFING_RATIO: f32 = 2.0;
/// After this long an unanswered edge is no longer taken for an open pulse.
const LONGEST_PULSE_S: f64 = 0.02;

#[derive(Clone, Copy, Default)]
struct Step {
    /// Signed: the largest change over two samples.
    height: f32,
    weight: f64,
    weighted_frames: f64,
}

impl Step {
    fn add(&mut self, change: f32, frame: u64) {
        self.height = change.signum() * change.abs().max(self.height.abs());
        self.weight += f64::from(change.abs());
        self.weighted_frames += f64::from(change.abs()) * frame as f64;
    }

    /// A clean step at frame n shows in frames n and n + 1.
    fn frame(&self) -> f64 {
        self.weighted_frames / self.weight - 0.5
    }
}

#[derive(Clone, Copy)]
struct LastTwo {
    older: f32,
    newer: f32,
}

pub struct EdgeDetector {
    threshold: f32,
    polarity: Polarity,
    ringing_frames: f64,
    longest_pulse_frames: f64,
    frame: u64,
    samples: Option<LastTwo>,
    growing: Option<Step>,
    /// Recent steps, of which the first `judged` are kept only to compare with.
    steps: Vec<Step>,
    judged: usize,
    open_pulse: Option<Step>,
}

impl EdgeDetector {
    /// `threshold` is the smallest step, as a share of full scale.
    pub fn new(threshold: f64, polarity: Polarity, rate_hz: u32) -> Self {
        Self {
            threshold: threshold as f32,
            polarity,
            ringing_frames: RINGING_S * f64::from(rate_hz),
            longest_pulse_frames: LONGEST_PULSE_S * f64::from(rate_hz),
            frame: 0,
            samples: None,
            growing: None,
            steps: Vec::new(),
            judged: 0,
            open_pulse: None,
        }
    }

    /// Takes the next sample. Returns the fractional frame of a leading edge, shortly after it.
    pub fn push(&mut self, sample: f32) -> Option<f64> {
        let sample = if sample.is_finite() {
            sample
        } else {
            self.samples.map_or(0.0, |last| last.newer)
        };
        let change = self.change_over_two_samples(sample);
        self.grow_step(change);
        self.frame += 1;
        let step = self.next_to_judge()?;
        if self.is_ringing(step) {
            return None;
        }
        let is_leading = self.is_leading(step);
        self.open_pulse = is_leading.then_some(step);
        is_leading.then(|| step.frame())
    }

    fn change_over_two_samples(&mut self, sample: f32) -> f32 {
        let last = self.samples.unwrap_or(LastTwo {
            older: sample,
            newer: sample,
        });
        self.samples = Some(LastTwo {
            older: last.newer,
            newer: sample,
        });
        sample - last.older
    }

    fn grow_step(&mut self, change: f32) {
        let is_steep = change.abs() > self.threshold;
        if let Some(step) = self.growing
            && (!is_steep || step.height * change < 0.0)
        {
            self.steps.push(step);
            self.growing = None;
        }
        if is_steep {
            self.growing.get_or_insert_default().add(change, self.frame);
        }
    }

    /// Also forgets the steps that are too early to be its neighbours.
    fn next_to_judge(&mut self) -> Option<Step> {
        let step = *self.steps.get(self.judged)?;
        let is_due = self.frame as f64 > step.frame() + JUDGED_AFTER_RINGINGS * self.ringing_frames;
        if !is_due {
            return None;
        }
        let earliest = step.frame() - self.ringing_frames;
        let outdated = self.steps.partition_point(|other| other.frame() < earliest);
        self.steps.drain(..outdated);
        self.judged = self.judged + 1 - outdated;
        Some(step)
    }

    fn is_ringing(&self, step: Step) -> bool {
        let latest = step.frame() + self.ringing_frames;
        let dwarfing_height = DWARFING_RATIO * step.height.abs();
        self.steps
            .iter()
            .any(|other| other.frame() < latest && other.height.abs() > dwarfing_height)
    }

    fn is_leading(&self, step: Step) -> bool {
        match self.polarity {
            Polarity::Positive => step.height > 0.0,
            Polarity::Negative => step.height < 0.0,
            Polarity::Auto => self.open_pulse.is_none_or(|open| {
                let goes_the_same_way = open.height * step.height > 0.0;
                goes_the_same_way || step.frame() - open.frame() > self.longest_pulse_frames
            }),
        }
    }
}

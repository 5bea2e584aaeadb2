//! The leading edges of pulses on a sound card's input.
//!
//! AC coupling makes levels droop and overshoot, so this looks at steps, not levels. A leading
//! edge of unknown polarity is the first of a pair.

use crate::config::rig::Polarity;

/// A card's anti-alias filter rings this long on either side of an edge.
const RINGING_S: f64 = 0.000_5;
/// After this long an unanswered edge is no longer taken for an open pulse.
const LONGEST_PULSE_S: f64 = 0.02;

#[derive(Clone, Copy)]
struct Step {
    /// Signed: the largest change over two samples.
    height: f32,
    weight: f64,
    weighted_frames: f64,
}

impl Step {
    /// A clean step at frame n shows in frames n and n + 1.
    fn frame(&self) -> f64 {
        self.weighted_frames / self.weight - 0.5
    }
}

pub struct EdgeDetector {
    threshold: f32,
    polarity: Polarity,
    rate_hz: f64,
    frame: u64,
    previous: Option<[f32; 2]>,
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
            rate_hz: rate_hz.into(),
            frame: 0,
            previous: None,
            growing: None,
            steps: Vec::new(),
            judged: 0,
            open_pulse: None,
        }
    }

    /// Takes the next sample. Returns the fractional frame of a leading edge, shortly after it.
    pub fn push(&mut self, sample: f32) -> Option<f64> {
        let [older, newer] = self.previous.unwrap_or([sample; 2]);
        self.previous = Some([newer, sample]);
        let change = sample - older;
        let steep = change.abs() > self.threshold;
        self.steps.extend(
            self.growing
                .take_if(|step| !steep || step.height * change < 0.0),
        );
        if steep {
            let step = self.growing.get_or_insert(Step {
                height: change,
                weight: 0.0,
                weighted_frames: 0.0,
            });
            step.height = change.signum() * change.abs().max(step.height.abs());
            step.weight += f64::from(change.abs());
            step.weighted_frames += f64::from(change.abs()) * self.frame as f64;
        }
        self.frame += 1;
        self.judge_next()
    }

    fn judge_next(&mut self) -> Option<f64> {
        let ringing = RINGING_S * self.rate_hz;
        let step = *self
            .steps
            .get(self.judged)
            .filter(|step| self.frame as f64 > step.frame() + 1.5 * ringing)?;
        let outdated = self
            .steps
            .partition_point(|other| other.frame() < step.frame() - ringing);
        self.steps.drain(..outdated);
        self.judged = self.judged + 1 - outdated;
        let dwarfs = |other: &Step| {
            other.frame() < step.frame() + ringing && other.height.abs() > 2.0 * step.height.abs()
        };
        if self.steps.iter().any(dwarfs) {
            return None;
        }
        let leading = match self.polarity {
            Polarity::Positive => step.height > 0.0,
            Polarity::Negative => step.height < 0.0,
            Polarity::Auto => self.open_pulse.take().is_none_or(|open| {
                open.height * step.height > 0.0
                    || step.frame() - open.frame() > LONGEST_PULSE_S * self.rate_hz
            }),
        };
        leading.then(|| self.open_pulse.insert(step).frame())
    }
}

//! How a unit's quality has grown over the session, in a bounded number of points.

use crate::analysis::measures::quality::Quality;
use serde::Serialize;

/// A full history is thinned to every other point.
const MOST_CHECKPOINTS: usize = 240;

#[derive(Debug, Clone, Copy, Serialize)]
pub struct Checkpoint {
    pub trials: usize,
    /// From the onset of the first trial to the end of this one.
    pub time_s: f64,
    #[serde(flatten)]
    pub quality: Quality,
}

pub struct History {
    checkpoints: Vec<Checkpoint>,
    stride: usize,
}

impl Default for History {
    fn default() -> Self {
        Self {
            checkpoints: Vec::new(),
            stride: 1,
        }
    }
}

impl History {
    pub fn checkpoints(&self) -> &[Checkpoint] {
        &self.checkpoints
    }

    /// The trials from one checkpoint to the next.
    pub fn stride(&self, least_stride: usize) -> usize {
        self.stride.max(least_stride)
    }

    pub fn push(&mut self, checkpoint: Checkpoint, least_stride: usize) {
        self.checkpoints.push(checkpoint);
        if self.checkpoints.len() >= MOST_CHECKPOINTS {
            self.checkpoints = self
                .checkpoints
                .iter()
                .skip(1)
                .step_by(2)
                .copied()
                .collect();
            self.stride = 2 * self.stride(least_stride);
        }
    }
}

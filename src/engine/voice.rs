//! One sound from its first sample to its last: source, level, ramps and equalizer.
//!
//! A voice computes fixed blocks counted from its own start, so its samples do not depend on the
//! card's buffer size, and `render` writes exactly what `run` plays.

use crate::base::math::raised_cosine;
use crate::base::units::{DbFs, frames_in};
use crate::equalizer::convolver::{Convolver, Filter};
use crate::stimulus::synth::Synth;
use std::sync::Arc;

const UNFILTERED_BLOCK: usize = 64;

pub enum Source {
    Tones(Box<Synth>),
    Samples(Arc<[f32]>),
}

impl Source {
    /// Gives the samples from `start` on. Each call must begin where the last one ended.
    fn fill(&mut self, start: usize, out: &mut [f32]) {
        match self {
            Self::Tones(synth) => synth.fill(out),
            Self::Samples(samples) => {
                for (slot, sample) in out.iter_mut().zip(samples.iter().skip(start)) {
                    *slot = *sample;
                }
            }
        }
    }
}

/// A raised cosine that rises from exactly 0.
pub fn ramp(seconds: f64, rate_hz: u32) -> Arc<[f32]> {
    let frames = frames_in(seconds, rate_hz);
    (0..frames)
        .map(|frame| raised_cosine(frame as f64 / frames as f64) as f32)
        .collect()
}

pub struct Voice {
    source: Source,
    gain: f32,
    sound_frames: usize,
    /// Mirrored at the end.
    ramp: Arc<[f32]>,
    convolver: Option<Convolver>,
    block: Vec<f32>,
    total_frames: usize,
    played: usize,
}

impl Voice {
    pub fn new(
        source: Source,
        gain: f64,
        sound_frames: usize,
        ramp: Arc<[f32]>,
        filter: Option<Arc<Filter>>,
    ) -> Self {
        let block_frames = filter
            .as_ref()
            .map_or(UNFILTERED_BLOCK, |filter| filter.block);
        let tail_frames = filter.as_ref().map_or(0, |filter| filter.taps - 1);
        Self {
            source,
            gain: gain as f32,
            sound_frames,
            ramp,
            block: vec![0.0; block_frames],
            total_frames: sound_frames + tail_frames,
            convolver: filter.map(Convolver::new),
            played: 0,
        }
    }

    /// Plays `samples` as they are.
    pub fn raw(samples: Arc<[f32]>) -> Self {
        let frames = samples.len();
        Self::new(Source::Samples(samples), 1.0, frames, Arc::new([]), None)
    }

    /// With the equalizer's tail.
    pub fn total_frames(&self) -> usize {
        self.total_frames
    }

    pub fn is_finished(&self) -> bool {
        self.played >= self.total_frames
    }

    /// Adds the next samples to `out`, up to the voice's end.
    pub fn mix_into(&mut self, mut out: &mut [f32]) {
        while !out.is_empty() && !self.is_finished() {
            let cursor = self.played % self.block.len();
            if cursor == 0 {
                self.next_block();
            }
            let count = out
                .len()
                .min(self.block.len() - cursor)
                .min(self.total_frames - self.played);
            let (now, later) = out.split_at_mut(count);
            for (mixed, sample) in now.iter_mut().zip(&self.block[cursor..]) {
                *mixed += sample;
            }
            self.played += count;
            out = later;
        }
    }

    pub fn render(mut self) -> Vec<f32> {
        let mut samples = vec![0.0; self.total_frames];
        self.mix_into(&mut samples);
        samples
    }

    pub fn peak(self) -> DbFs {
        let mut peak: f32 = 0.0;
        for sample in self.render() {
            peak = sample.abs().max(peak);
        }
        DbFs::of_amplitude(peak.into())
    }

    fn next_block(&mut self) {
        let start = self.played;
        self.block.fill(0.0);
        let count = self
            .sound_frames
            .saturating_sub(start)
            .min(self.block.len());
        let sound = &mut self.block[..count];
        self.source.fill(start, sound);
        for sample in sound.iter_mut() {
            *sample *= self.gain;
        }
        let touches_ramp =
            start < self.ramp.len() || start + count + self.ramp.len() > self.sound_frames;
        if touches_ramp {
            for (frame, sample) in (start..).zip(sound) {
                let from_nearer_end = frame.min(self.sound_frames - 1 - frame);
                *sample *= self.ramp.get(from_nearer_end).unwrap_or(&1.0);
            }
        }
        if let Some(convolver) = &mut self.convolver {
            convolver.process(&mut self.block);
        }
    }
}

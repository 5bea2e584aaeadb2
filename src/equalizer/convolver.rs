//! A long FIR filter for the audio thread: uniformly partitioned overlap-save convolution.

use rustfft::num_complex::Complex32;
use rustfft::{Fft, FftPlanner};
use std::sync::Arc;

/// A filter's partitions in the frequency domain, shared by every voice.
pub struct Filter {
    pub taps: usize,
    pub block: usize,
    /// Bins from 0 to Nyquist of each partition.
    partitions: Vec<Vec<Complex32>>,
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
}

impl Filter {
    pub fn new(taps: &[f64]) -> Arc<Self> {
        let block = (taps.len() / 64).next_power_of_two().clamp(256, 2048);
        let partition = |part: &[f64]| {
            let bins = crate::base::math::spectrum(
                part.iter().map(|tap| tap / (2 * block) as f64),
                2 * block,
            );
            bins[..=block]
                .iter()
                .map(|bin| Complex32::new(bin.re as f32, bin.im as f32))
                .collect()
        };
        let mut planner = FftPlanner::new();
        Arc::new(Self {
            taps: taps.len(),
            block,
            partitions: taps.chunks(block).map(partition).collect(),
            forward: planner.plan_fft_forward(2 * block),
            inverse: planner.plan_fft_inverse(2 * block),
        })
    }
}

pub struct Convolver {
    filter: Arc<Filter>,
    previous: Vec<f32>,
    /// The spectra of past input blocks, newest first.
    history: Vec<Vec<Complex32>>,
    work: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl Convolver {
    pub fn new(filter: Arc<Filter>) -> Self {
        let scratch = filter
            .forward
            .get_inplace_scratch_len()
            .max(filter.inverse.get_inplace_scratch_len());
        Self {
            previous: vec![0.0; filter.block],
            history: vec![vec![Complex32::ZERO; filter.block + 1]; filter.partitions.len()],
            work: vec![Complex32::ZERO; 2 * filter.block],
            scratch: vec![Complex32::ZERO; scratch],
            filter,
        }
    }

    /// Filters one block of `Filter::block` samples in place, adding no delay.
    pub fn process(&mut self, samples: &mut [f32]) {
        let block = self.filter.block;
        for (bin, &sample) in self
            .work
            .iter_mut()
            .zip(self.previous.iter().chain(samples.iter()))
        {
            *bin = sample.into();
        }
        self.previous.copy_from_slice(samples);
        self.filter
            .forward
            .process_with_scratch(&mut self.work, &mut self.scratch);
        self.history.rotate_right(1);
        self.history[0].copy_from_slice(&self.work[..=block]);
        self.work.fill(Complex32::ZERO);
        for (input, partition) in self.history.iter().zip(&self.filter.partitions) {
            for ((sum, a), b) in self.work.iter_mut().zip(input).zip(partition) {
                *sum += a * b;
            }
        }
        for k in 1..block {
            self.work[2 * block - k] = self.work[k].conj();
        }
        self.filter
            .inverse
            .process_with_scratch(&mut self.work, &mut self.scratch);
        samples
            .iter_mut()
            .zip(&self.work[block..])
            .for_each(|(sample, bin)| *sample = bin.re);
    }
}

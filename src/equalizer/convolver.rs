//! A long FIR filter for the audio thread: uniformly partitioned overlap-save convolution.
//!
//! ```text
//! H_p = FFT(taps p·B to (p + 1)·B, then B zeros)     partition p, for blocks of B samples
//! X_m = FFT(input block m − 1, then block m)
//! output block m = the second half of IFFT(Σ_p X_(m−p)·H_p)
//! ```

use crate::base::math::half_spectrum;
use realfft::num_complex::Complex32;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use std::sync::Arc;

/// A block is the shortest that gives about this many partitions, within the two limits.
const PARTITIONS: usize = 64;
const SHORTEST_BLOCK: usize = 256;
const LONGEST_BLOCK: usize = 2048;

/// A filter's partitions in the frequency domain, shared by every voice.
pub struct Filter {
    pub taps: usize,
    pub block: usize,
    /// Bins from 0 to Nyquist of each partition.
    partitions: Vec<Vec<Complex32>>,
    forward: Arc<dyn RealToComplex<f32>>,
    inverse: Arc<dyn ComplexToReal<f32>>,
}

impl Filter {
    pub fn new(taps: &[f64]) -> Arc<Self> {
        let block = (taps.len() / PARTITIONS)
            .next_power_of_two()
            .clamp(SHORTEST_BLOCK, LONGEST_BLOCK);
        let size = 2 * block;
        let mut planner = RealFftPlanner::new();
        Arc::new(Self {
            taps: taps.len(),
            block,
            partitions: taps
                .chunks(block)
                .map(|part| partition_spectrum(part, size))
                .collect(),
            forward: planner.plan_fft_forward(size),
            inverse: planner.plan_fft_inverse(size),
        })
    }
}

/// It includes the division by `size` that the inverse transform leaves out.
fn partition_spectrum(taps: &[f64], size: usize) -> Vec<Complex32> {
    half_spectrum(taps.iter().map(|tap| tap / size as f64), size)
        .iter()
        .map(|bin| Complex32::new(bin.re as f32, bin.im as f32))
        .collect()
}

pub struct Convolver {
    filter: Arc<Filter>,
    previous_block: Vec<f32>,
    /// The spectra of past input blocks, newest first.
    history: Vec<Vec<Complex32>>,
    /// Two blocks: the forward transform's input, and then the inverse one's output.
    window: Vec<f32>,
    output_spectrum: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl Convolver {
    pub fn new(filter: Arc<Filter>) -> Self {
        let scratch_length = filter
            .forward
            .get_scratch_len()
            .max(filter.inverse.get_scratch_len());
        Self {
            previous_block: vec![0.0; filter.block],
            history: vec![filter.forward.make_output_vec(); filter.partitions.len()],
            window: filter.forward.make_input_vec(),
            output_spectrum: filter.inverse.make_input_vec(),
            scratch: vec![Complex32::ZERO; scratch_length],
            filter,
        }
    }

    /// Filters one block of `Filter::block` samples in place, adding no delay.
    pub fn process(&mut self, samples: &mut [f32]) {
        self.remember(samples);
        self.sum_partitions();
        // The buffers have the planned sizes, and the bins at 0 Hz and at Nyquist are products of
        // real numbers, so there is no error to report.
        let _ = self.filter.inverse.process_with_scratch(
            &mut self.output_spectrum,
            &mut self.window,
            &mut self.scratch,
        );
        copy(self.window.iter().skip(self.filter.block), samples);
    }

    /// Puts the spectrum of the previous block and this one first in the history.
    fn remember(&mut self, samples: &[f32]) {
        copy(self.previous_block.iter().chain(samples), &mut self.window);
        copy(samples.iter(), &mut self.previous_block);
        if let Some(oldest) = self.history.last_mut() {
            // It fails only on buffers of other sizes than were planned.
            let _ = self.filter.forward.process_with_scratch(
                &mut self.window,
                oldest,
                &mut self.scratch,
            );
            self.history.rotate_right(1);
        }
    }

    fn sum_partitions(&mut self) {
        self.output_spectrum.fill(Complex32::ZERO);
        for (input, partition) in self.history.iter().zip(&self.filter.partitions) {
            for ((sum, bin), gain) in self.output_spectrum.iter_mut().zip(input).zip(partition) {
                *sum += bin * gain;
            }
        }
    }
}

/// Unlike `copy_from_slice`, it cannot panic.
fn copy<'a>(from: impl Iterator<Item = &'a f32>, to: &mut [f32]) {
    for (slot, sample) in to.iter_mut().zip(from) {
        *slot = *sample;
    }
}

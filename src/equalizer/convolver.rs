//! A long FIR filter for the audio thread: uniformly partitioned overlap-save convolution.
//!
//! ```text
//! H_p = FFT(taps p·B to (p + 1)·B, then B zeros)     partition p, for blocks of B samples
//! X_m = FFT(input block m − 1, then block m)
//! output block m = the second half of IFFT(Σ_p X_(m−p)·H_p)
//! ```
//!
//! While block m + 1 comes in, the sum for block m is formed a few partitions at a time, and block
//! m − 1 goes out. So the work is spread evenly over the samples, and the output lags two blocks.

use crate::base::math::half_spectrum;
use realfft::num_complex::Complex32;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use std::mem::take;
use std::sync::Arc;

/// A block is the shortest that gives about this many partitions, within the two limits.
const PARTITIONS: usize = 64;
const SHORTEST_BLOCK: usize = 256;
const LONGEST_BLOCK: usize = 2048;

/// Bins from 0 to Nyquist, with their parts kept apart so that products compile to vector code.
#[derive(Clone)]
struct Spectrum {
    re: Vec<f32>,
    im: Vec<f32>,
}

impl Spectrum {
    fn zeros(block: usize) -> Self {
        Self {
            re: vec![0.0; block + 1],
            im: vec![0.0; block + 1],
        }
    }

    fn set(&mut self, bins: &[Complex32]) {
        for ((re, im), bin) in self.re.iter_mut().zip(&mut self.im).zip(bins) {
            *re = bin.re;
            *im = bin.im;
        }
    }

    /// Leaves zeros behind.
    fn move_into(&mut self, bins: &mut [Complex32]) {
        for ((re, im), bin) in self.re.iter_mut().zip(&mut self.im).zip(bins) {
            *bin = Complex32::new(take(re), take(im));
        }
    }

    fn add_product(&mut self, first: &Self, second: &Self) {
        let sums = self.re.iter_mut().zip(self.im.iter_mut());
        let factors = first.bins().zip(second.bins());
        for ((re, im), (bin, gain)) in sums.zip(factors) {
            let product = bin * gain;
            *re += product.re;
            *im += product.im;
        }
    }

    fn bins(&self) -> impl Iterator<Item = Complex32> {
        let parts = self.re.iter().zip(self.im.iter());
        parts.map(|(&re, &im)| Complex32::new(re, im))
    }
}

/// A filter's partitions in the frequency domain, shared by every voice.
pub struct Filter {
    pub taps: usize,
    block: usize,
    partitions: Vec<Spectrum>,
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
fn partition_spectrum(taps: &[f64], size: usize) -> Spectrum {
    let bins = half_spectrum(taps.iter().map(|tap| tap / size as f64), size);
    Spectrum {
        re: bins.iter().map(|bin| bin.re as f32).collect(),
        im: bins.iter().map(|bin| bin.im as f32).collect(),
    }
}

pub struct Convolver {
    filter: Arc<Filter>,
    /// The previous block, and then the one that is coming in.
    input: Vec<f32>,
    output: Vec<f32>,
    /// How much of a block has come in, and gone out.
    cursor: usize,
    /// The spectra of past input blocks, newest first.
    history: Vec<Spectrum>,
    /// Two blocks: the forward transform's input, or the inverse one's output.
    window: Vec<f32>,
    /// The other side of either transform.
    bins: Vec<Complex32>,
    /// The sum so far, and how many partitions it holds.
    sum: Spectrum,
    summed: usize,
    scratch: Vec<Complex32>,
}

impl Convolver {
    pub fn new(filter: Arc<Filter>) -> Self {
        let scratch_length = filter
            .forward
            .get_scratch_len()
            .max(filter.inverse.get_scratch_len());
        Self {
            input: filter.forward.make_input_vec(),
            output: vec![0.0; filter.block],
            cursor: 0,
            history: vec![Spectrum::zeros(filter.block); filter.partitions.len()],
            window: filter.forward.make_input_vec(),
            bins: filter.inverse.make_input_vec(),
            sum: Spectrum::zeros(filter.block),
            summed: 0,
            scratch: vec![Complex32::ZERO; scratch_length],
            filter,
        }
    }

    pub fn lag_frames(&self) -> usize {
        2 * self.filter.block
    }

    /// Exchanges any number of samples for filtered ones, which are `lag_frames` late.
    pub fn process(&mut self, mut samples: &mut [f32]) {
        let block = self.filter.block;
        while !samples.is_empty() {
            let count = samples.len().min(block - self.cursor);
            let (now, later) = samples.split_at_mut(count);
            copy(now, &mut self.input[block + self.cursor..]);
            copy(&self.output[self.cursor..], now);
            self.cursor += count;
            self.sum_partitions_up_to(self.history.len() * self.cursor / block);
            if self.cursor == block {
                self.finish_output_block();
                self.remember_input_block();
                self.cursor = 0;
            }
            samples = later;
        }
    }

    #[cfg(test)]
    pub fn share_of_block_summed(&self) -> f64 {
        self.summed as f64 / self.history.len() as f64
    }

    fn sum_partitions_up_to(&mut self, end: usize) {
        let pairs = self.history.iter().zip(&self.filter.partitions);
        for (input, partition) in pairs.take(end).skip(self.summed) {
            self.sum.add_product(input, partition);
        }
        self.summed = end;
    }

    fn finish_output_block(&mut self) {
        self.sum.move_into(&mut self.bins);
        // The buffers have the planned sizes, and the bins at 0 Hz and at Nyquist are products of
        // real numbers, so there is no error to report.
        let _ = self.filter.inverse.process_with_scratch(
            &mut self.bins,
            &mut self.window,
            &mut self.scratch,
        );
        copy(&self.window[self.filter.block..], &mut self.output);
        self.summed = 0;
    }

    /// Puts the spectrum of the previous block and this one first in the history.
    fn remember_input_block(&mut self) {
        copy(&self.input, &mut self.window);
        self.input.copy_within(self.filter.block.., 0);
        if let Some(oldest) = self.history.last_mut() {
            // It fails only on buffers of other sizes than were planned.
            let _ = self.filter.forward.process_with_scratch(
                &mut self.window,
                &mut self.bins,
                &mut self.scratch,
            );
            oldest.set(&self.bins);
            self.history.rotate_right(1);
        }
    }
}

/// Unlike `copy_from_slice`, it cannot panic.
fn copy(from: &[f32], to: &mut [f32]) {
    for (slot, sample) in to.iter_mut().zip(from) {
        *slot = *sample;
    }
}

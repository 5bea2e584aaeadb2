//! The tone synthesizer that runs on the audio thread.
//!
//! It works in blocks of 64 samples. Each tone's phase is carried from block to block in f64, so
//! nothing drifts; within a block the tone is a table of sines turned to that phase. The envelope
//! is evaluated at a few Chebyshev nodes a block and interpolated, with as many nodes as keep the
//! error near −110 dB. After `new`, nothing allocates.

use super::{RippleSum, Tone};
use crate::math::{Complex, turn};
use fearless_simd::{Level, dispatch, f32x16, prelude::*};
use std::sync::Arc;

const BLOCK: usize = 64;
const LANES: usize = 16;
const VECTORS: usize = BLOCK / LANES;
const ENVELOPE_ERROR: f64 = 4e-6;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Block([f32; BLOCK]);

impl Block {
    fn from_fn(value: impl Fn(f64) -> f64) -> Self {
        Self(std::array::from_fn(|n| value(n as f64) as f32))
    }
}

/// The tables of a carrier, shared by every stimulus on it.
pub struct ToneBank {
    tones: Vec<Tone>,
    rate_hz: f64,
    /// Amplitude × (sine, cosine) over one block.
    waves: Vec<[Block; 2]>,
    block_turns: Vec<Complex>,
}

impl ToneBank {
    pub fn new(tones: Vec<Tone>, rate_hz: u32) -> Arc<Self> {
        let rate_hz = f64::from(rate_hz);
        let wave = |tone: &Tone| {
            let at = |n: f64| tone.amplitude * turn(tone.frequency_hz * n / rate_hz);
            [Block::from_fn(|n| at(n).im), Block::from_fn(|n| at(n).re)]
        };
        let block_turns = tones.iter().map(|tone| turn(tone.frequency_hz * BLOCK as f64 / rate_hz)).collect();
        Arc::new(Self { waves: tones.iter().map(wave).collect(), block_turns, tones, rate_hz })
    }
}

pub struct Synth {
    level: Level,
    bank: Arc<ToneBank>,
    phases: Vec<Complex>,
    envelope: Envelope,
    /// Blocks of flat carrier still to come before the envelope starts.
    flat_blocks: usize,
    block: Block,
    /// How much of `block` has been handed out.
    cursor: usize,
}

struct Envelope {
    logarithmic: bool,
    /// For each velocity: its phase at the start of the block, and its turn in one block.
    rotors: Vec<(Complex, Complex)>,
    /// [node][velocity]: the turn from the start of the block to the node.
    node_turns: Vec<Vec<Complex>>,
    /// [velocity][tone], scaled by a: real parts, then imaginary parts.
    phasors: Vec<[Vec<f32>; 2]>,
    /// [node][tone], padded to whole vectors.
    values: Vec<Vec<f32>>,
    /// The Lagrange polynomial of each node.
    basis: Vec<Block>,
}

impl Synth {
    /// The envelope's t = 0 falls `onset_s` after the first sample; before it the carrier is flat.
    pub fn new(bank: Arc<ToneBank>, sum: Option<&RippleSum>, onset_s: f64) -> Self {
        // The first block starts early by as much as puts the envelope's onset on a block boundary.
        let flat_frames = (onset_s.max(0.0) * bank.rate_hz).round() as usize;
        let flat_blocks = flat_frames.div_ceil(BLOCK);
        let early = flat_blocks * BLOCK - flat_frames;
        let phase = |tone: &Tone| {
            Complex::cis(tone.phase_rad) * turn(-tone.frequency_hz * early as f64 / bank.rate_hz)
        };
        let mut synth = Self {
            level: Level::new(),
            phases: bank.tones.iter().map(phase).collect(),
            envelope: Envelope::new(&bank, sum.filter(|sum| sum.scale > 0.0), (-onset_s).max(0.0)),
            bank,
            flat_blocks,
            block: Block([0.0; BLOCK]),
            cursor: BLOCK,
        };
        synth.fill(&mut [0.0; BLOCK][..early]);
        synth
    }

    pub fn fill(&mut self, mut out: &mut [f32]) {
        while !out.is_empty() {
            if self.cursor >= BLOCK {
                let level = self.level;
                dispatch!(level, simd => self.next_block(simd));
                self.cursor = 0;
            }
            let count = out.len().min(BLOCK - self.cursor);
            let (now, later) = out.split_at_mut(count);
            now.copy_from_slice(&self.block.0[self.cursor..self.cursor + count]);
            self.cursor += count;
            out = later;
        }
    }

    #[inline(always)]
    fn next_block<S: Simd>(&mut self, simd: S) {
        match self.flat_blocks.checked_sub(1) {
            Some(left) => self.flat_blocks = left,
            None => self.envelope.advance(simd),
        }
        let mut sum = [f32x16::splat(simd, 0.0); VECTORS];
        let tones = self.phases.iter_mut().zip(&self.bank.block_turns).zip(&self.bank.waves);
        for (tone, ((phase, block_turn), [sine, cosine])) in tones.enumerate() {
            let mut envelope = [f32x16::splat(simd, 0.0); VECTORS];
            for (values, basis) in self.envelope.values.iter().zip(&self.envelope.basis) {
                let value = f32x16::splat(simd, values[tone]);
                for (v, envelope) in envelope.iter_mut().enumerate() {
                    *envelope = value.mul_add(vector(simd, basis, v), *envelope);
                }
            }
            let (re, im) = (f32x16::splat(simd, phase.re as f32), f32x16::splat(simd, phase.im as f32));
            for (v, sum) in sum.iter_mut().enumerate() {
                let wave = re.mul_add(vector(simd, sine, v), im * vector(simd, cosine, v));
                *sum = wave.mul_add(envelope[v], *sum);
            }
            *phase *= block_turn;
        }
        for (sum, out) in sum.into_iter().zip(self.block.0.chunks_exact_mut(LANES)) {
            sum.store_slice(out);
        }
    }
}

#[inline(always)]
fn vector<S: Simd>(simd: S, block: &Block, index: usize) -> f32x16<S> {
    f32x16::from_slice(simd, &block.0[index * LANES..(index + 1) * LANES])
}

impl Envelope {
    fn new(bank: &ToneBank, sum: Option<&RippleSum>, start_s: f64) -> Self {
        let velocities = sum.map_or(Vec::new(), RippleSum::velocities);
        let padded = bank.tones.len().next_multiple_of(LANES);
        let mut phasors = vec![[vec![0.0; padded], vec![0.0; padded]]; velocities.len()];
        if let Some(sum) = sum {
            for (index, tone) in bank.tones.iter().enumerate() {
                for ([re, im], phasor) in phasors.iter_mut().zip(sum.phasors(&velocities, tone.octave)) {
                    (re[index], im[index]) = ((sum.scale * phasor.re) as f32, (sum.scale * phasor.im) as f32);
                }
            }
        }
        let nodes = chebyshev_nodes(sum.map_or(0.0, |sum| sum.bandwidth_hz(1e-3)) / bank.rate_hz);
        let lagrange = |&node: &f64| {
            Block::from_fn(|n| {
                nodes
                    .iter()
                    .filter(|&&other| other != node)
                    .map(|other| (n - other) / (node - other))
                    .product()
            })
        };
        let turn_in = |frames: f64, velocity: f64| turn(velocity * frames / bank.rate_hz);
        Self {
            logarithmic: sum.is_some_and(|sum| sum.depth.is_logarithmic()),
            rotors: velocities.iter().map(|&w| (turn(w * start_s), turn_in(BLOCK as f64, w))).collect(),
            node_turns: nodes
                .iter()
                .map(|&node| velocities.iter().map(|&w| turn_in(node, w)).collect())
                .collect(),
            phasors,
            values: vec![vec![1.0; padded]; nodes.len()],
            basis: nodes.iter().map(lagrange).collect(),
        }
    }

    /// Evaluates every tone's envelope at the nodes of the next block.
    #[inline(always)]
    fn advance<S: Simd>(&mut self, simd: S) {
        for (values, node_turns) in self.values.iter_mut().zip(&self.node_turns) {
            values.fill(if self.logarithmic { 0.0 } else { 1.0 });
            for (((rotor, _), node_turn), [re, im]) in self.rotors.iter().zip(node_turns).zip(&self.phasors) {
                let at_node = rotor * node_turn;
                let (sine, cosine) =
                    (f32x16::splat(simd, at_node.im as f32), f32x16::splat(simd, at_node.re as f32));
                for ((value, re), im) in
                    values.chunks_exact_mut(LANES).zip(re.chunks_exact(LANES)).zip(im.chunks_exact(LANES))
                {
                    let partial = sine.mul_add(f32x16::from_slice(simd, re), f32x16::from_slice(simd, value));
                    cosine.mul_add(f32x16::from_slice(simd, im), partial).store_slice(value);
                }
            }
            if self.logarithmic {
                values.iter_mut().for_each(|value| *value = value.exp());
            }
        }
        self.rotors.iter_mut().for_each(|(rotor, block_turn)| *rotor *= *block_turn);
    }
}

/// Enough nodes, in samples from the start of a block, for an envelope of this bandwidth.
fn chebyshev_nodes(cycles_per_sample: f64) -> Vec<f64> {
    use std::f64::consts::PI;
    let half_span = (BLOCK - 1) as f64 / 2.0;
    // With n nodes the error is at most 2·(ω·half_span / 2)^n / n!.
    let factor = PI * cycles_per_sample * half_span;
    let (mut count, mut error) = (1, 2.0 * factor);
    while error > ENVELOPE_ERROR && count < BLOCK {
        count += 1;
        error *= factor / count as f64;
    }
    if count == BLOCK {
        return (0..BLOCK).map(|n| n as f64).collect();
    }
    (0..count).map(|node| half_span * (1.0 - (PI * (node as f64 + 0.5) / count as f64).cos())).collect()
}

//! The tone synthesizer that runs on the audio thread.
//!
//! It works in blocks of 64 samples. Each tone's phase is carried from block to block in f64, so
//! nothing drifts; within a block the tone is a table of sines turned to that phase. The envelope
//! is evaluated at a few Chebyshev nodes a block, as many as keep the error under −100 dB. The
//! tones are summed once for each node, and the sums are blended by the nodes' Lagrange
//! polynomials. After `new`, nothing allocates.

use super::{RippleSum, Tone};
use crate::base::math::{Complex, turn};
use fearless_simd::{Level, dispatch, f32x16, prelude::*};
use std::array::from_fn;
use std::sync::Arc;

const BLOCK: usize = 64;
const LANES: usize = 16;
const VECTORS: usize = BLOCK / LANES;
/// Nodes are handled this many at a time, with their sums in registers.
const GROUP: usize = 4;
const ENVELOPE_ERROR: f64 = 1e-5;

/// Sixteen samples in a row, or one value for each of sixteen tones.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Lanes([f32; LANES]);

impl Lanes {
    /// Part `vector` of a function of the sample number.
    fn of_block(vector: usize, value: impl Fn(f64) -> f64) -> Self {
        Self(from_fn(|lane| value((vector * LANES + lane) as f64) as f32))
    }

    #[inline(always)]
    fn load<S: Simd>(&self, simd: S) -> f32x16<S> {
        f32x16::from_slice(simd, &self.0)
    }
}

/// The complex phases of sixteen tones.
#[derive(Clone, Copy)]
struct Phases {
    re: [f64; LANES],
    im: [f64; LANES],
}

impl Phases {
    fn of(tones: &[Tone], phase: impl Fn(&Tone) -> Complex) -> Vec<Self> {
        let part = |tones: &[Tone], of: fn(Complex) -> f64| {
            from_fn(|lane| tones.get(lane).map_or(0.0, |tone| of(phase(tone))))
        };
        tones
            .chunks(LANES)
            .map(|tones| Self {
                re: part(tones, |z| z.re),
                im: part(tones, |z| z.im),
            })
            .collect()
    }
}

/// The tables of a carrier, shared by every stimulus on it.
pub struct ToneBank {
    tones: Vec<Tone>,
    rate_hz: f64,
    /// [part of the block][tone]: amplitude × (sine, cosine).
    waves: [Vec<[Lanes; 2]>; VECTORS],
    block_turns: Vec<Phases>,
}

impl ToneBank {
    pub fn new(tones: Vec<Tone>, rate_hz: u32) -> Arc<Self> {
        let rate_hz = f64::from(rate_hz);
        let wave = |vector: usize, tone: &Tone| {
            let at = |n: f64| tone.amplitude * turn(tone.frequency_hz * n / rate_hz);
            [
                Lanes::of_block(vector, |n| at(n).im),
                Lanes::of_block(vector, |n| at(n).re),
            ]
        };
        let waves = from_fn(|vector| tones.iter().map(|tone| wave(vector, tone)).collect());
        let block_turns = Phases::of(&tones, |tone| {
            turn(tone.frequency_hz * BLOCK as f64 / rate_hz)
        });
        Arc::new(Self {
            waves,
            block_turns,
            tones,
            rate_hz,
        })
    }
}

pub struct Synth {
    level: Level,
    bank: Arc<ToneBank>,
    phases: Vec<Phases>,
    /// `phases` at the start of this block, as (real, imaginary).
    block_phases: Vec<[Lanes; 2]>,
    envelope: Envelope,
    /// Blocks of flat carrier still to come before the envelope starts.
    flat_blocks: usize,
    block: [f32; BLOCK],
    /// How much of `block` has been handed out.
    cursor: usize,
}

struct Envelope {
    logarithmic: bool,
    /// For each velocity: its phase at the start of the block, and its turn in one block.
    rotors: Vec<(Complex, Complex)>,
    /// [sixteen tones][velocity], scaled by a, as (real, imaginary).
    phasors: Vec<Vec<[Lanes; 2]>>,
    groups: Vec<NodeGroup>,
}

struct NodeGroup {
    /// For each velocity: the turn from the start of the block to each node.
    turns: Vec<[Complex; GROUP]>,
    /// For each velocity: (sine, cosine) at each node of this block.
    angles: Vec<[[f32; 2]; GROUP]>,
    /// [sixteen tones][node]: the envelope.
    values: Vec<[Lanes; GROUP]>,
    /// [part of the block][node]: the Lagrange polynomial.
    basis: [[Lanes; GROUP]; VECTORS],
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
            phases: Phases::of(&bank.tones, phase),
            block_phases: vec![[Lanes([0.0; LANES]); 2]; bank.block_turns.len()],
            envelope: Envelope::new(
                &bank,
                sum.filter(|sum| sum.scale > 0.0),
                (-onset_s).max(0.0),
            ),
            bank,
            flat_blocks,
            block: [0.0; BLOCK],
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
            now.copy_from_slice(&self.block[self.cursor..self.cursor + count]);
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
        for ((phases, turns), [re, im]) in self
            .phases
            .iter_mut()
            .zip(&self.bank.block_turns)
            .zip(&mut self.block_phases)
        {
            let (now, by) = (*phases, *turns);
            (re.0, im.0) = (
                now.re.map(|part| part as f32),
                now.im.map(|part| part as f32),
            );
            phases.re = from_fn(|lane| now.re[lane] * by.re[lane] - now.im[lane] * by.im[lane]);
            phases.im = from_fn(|lane| now.re[lane] * by.im[lane] + now.im[lane] * by.re[lane]);
        }
        for (vector, (waves, out)) in self
            .bank
            .waves
            .iter()
            .zip(self.block.chunks_exact_mut(LANES))
            .enumerate()
        {
            let mut blended = f32x16::splat(simd, 0.0);
            for group in &self.envelope.groups {
                let mut sums = [f32x16::splat(simd, 0.0); GROUP];
                for ((waves, [re, im]), values) in waves
                    .chunks(LANES)
                    .zip(&self.block_phases)
                    .zip(&group.values)
                {
                    for (lane, [sine, cosine]) in (0..LANES).zip(waves) {
                        let wave = sine
                            .load(simd)
                            .mul_add(re.0[lane], cosine.load(simd) * im.0[lane]);
                        for (sum, value) in sums.iter_mut().zip(values) {
                            *sum = wave.mul_add(value.0[lane], *sum);
                        }
                    }
                }
                for (sum, basis) in sums.into_iter().zip(&group.basis[vector]) {
                    blended = sum.mul_add(basis.load(simd), blended);
                }
            }
            blended.store_slice(out);
        }
    }
}

impl Envelope {
    fn new(bank: &ToneBank, sum: Option<&RippleSum>, start_s: f64) -> Self {
        let velocities = sum.map_or(Vec::new(), RippleSum::velocities);
        let phasors_of = |tones: &[Tone]| {
            let mut phasors = vec![[Lanes([0.0; LANES]); 2]; velocities.len()];
            for (lane, (tone, sum)) in tones.iter().zip(sum.into_iter().cycle()).enumerate() {
                for ([re, im], phasor) in phasors
                    .iter_mut()
                    .zip(sum.phasors(&velocities, tone.octave))
                {
                    (re.0[lane], im.0[lane]) = (
                        (sum.scale * phasor.re) as f32,
                        (sum.scale * phasor.im) as f32,
                    );
                }
            }
            phasors
        };
        let nodes = chebyshev_nodes(sum.map_or(0.0, |sum| sum.bandwidth_hz(1e-3)) / bank.rate_hz);
        let lagrange = |node: f64, n: f64| {
            nodes
                .iter()
                .filter(|&&other| other != node)
                .map(|other| (n - other) / (node - other))
                .product()
        };
        let turn_in = |frames: f64, velocity: f64| turn(velocity * frames / bank.rate_hz);
        let group = |nodes: &[f64]| NodeGroup {
            turns: velocities
                .iter()
                .map(|&w| from_fn(|node| turn_in(nodes[node], w)))
                .collect(),
            angles: vec![[[0.0; 2]; GROUP]; velocities.len()],
            values: vec![[Lanes([1.0; LANES]); GROUP]; bank.block_turns.len()],
            basis: from_fn(|vector| {
                from_fn(|node| Lanes::of_block(vector, |n| lagrange(nodes[node], n)))
            }),
        };
        Self {
            logarithmic: sum.is_some_and(|sum| sum.depth.is_logarithmic()),
            rotors: velocities
                .iter()
                .map(|&w| (turn(w * start_s), turn_in(BLOCK as f64, w)))
                .collect(),
            phasors: bank.tones.chunks(LANES).map(phasors_of).collect(),
            groups: nodes.chunks(GROUP).map(group).collect(),
        }
    }

    /// Evaluates every tone's envelope at the nodes of the next block.
    #[inline(always)]
    fn advance<S: Simd>(&mut self, simd: S) {
        for group in &mut self.groups {
            for ((angles, turns), (rotor, _)) in
                group.angles.iter_mut().zip(&group.turns).zip(&self.rotors)
            {
                for (angle, turn) in angles.iter_mut().zip(turns) {
                    let at_node = rotor * turn;
                    *angle = [at_node.im as f32, at_node.re as f32];
                }
            }
            for (values, phasors) in group.values.iter_mut().zip(&self.phasors) {
                let mut sums =
                    [f32x16::splat(simd, if self.logarithmic { 0.0 } else { 1.0 }); GROUP];
                for ([re, im], angles) in phasors.iter().zip(&group.angles) {
                    for (sum, &[sine, cosine]) in sums.iter_mut().zip(angles) {
                        *sum = re
                            .load(simd)
                            .mul_add(sine, im.load(simd).mul_add(cosine, *sum));
                    }
                }
                for (sum, value) in sums.into_iter().zip(values) {
                    sum.store_slice(&mut value.0);
                    if self.logarithmic {
                        value.0 = value.0.map(f32::exp);
                    }
                }
            }
        }
        self.rotors
            .iter_mut()
            .for_each(|(rotor, block_turn)| *rotor *= *block_turn);
    }
}

/// Enough whole groups of nodes, in samples from the start of a block, for an envelope of this bandwidth.
fn chebyshev_nodes(cycles_per_sample: f64) -> Vec<f64> {
    use std::f64::consts::PI;
    let half_span = (BLOCK - 1) as f64 / 2.0;
    // With n nodes the error is at most 2·(ω·half_span / 2)^n / n!.
    let error = |count: usize| {
        2.0 * (1..=count)
            .map(|n| PI * cycles_per_sample * half_span / n as f64)
            .product::<f64>()
    };
    match (GROUP..BLOCK)
        .step_by(GROUP)
        .find(|&count| error(count) <= ENVELOPE_ERROR)
    {
        Some(count) => (0..count)
            .map(|node| half_span * (1.0 - (PI * (node as f64 + 0.5) / count as f64).cos()))
            .collect(),
        None => (0..BLOCK).map(|n| n as f64).collect(),
    }
}

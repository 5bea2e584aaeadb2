//! Sixteen values side by side, laid out for vector instructions.

use crate::base::math::Complex;
use crate::stimulus::Tone;
use fearless_simd::{f32x16, prelude::*};
use std::array::from_fn;

pub const LANES: usize = 16;
/// Samples in a block.
pub const BLOCK: usize = 64;
/// Vectors of samples in a block.
pub const VECTORS: usize = BLOCK / LANES;

/// Sixteen samples in a row, or one value for each of sixteen tones.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Lanes(pub [f32; LANES]);

impl Lanes {
    /// Part `vector` of a function of the sample number in a block.
    pub fn of_block(vector: usize, value: impl Fn(f64) -> f64) -> Self {
        Self(from_fn(|lane| value((vector * LANES + lane) as f64) as f32))
    }

    #[inline(always)]
    pub fn load<S: Simd>(&self, simd: S) -> f32x16<S> {
        f32x16::from_slice(simd, &self.0)
    }
}

/// A complex number for each of sixteen tones.
#[derive(Clone, Copy)]
pub struct ComplexLanes {
    pub re: Lanes,
    pub im: Lanes,
}

impl ComplexLanes {
    pub const ZERO: Self = Self {
        re: Lanes([0.0; LANES]),
        im: Lanes([0.0; LANES]),
    };
}

/// The complex phases of sixteen tones, precise enough to be carried from block to block.
#[derive(Clone, Copy)]
pub struct Phases {
    re: [f64; LANES],
    im: [f64; LANES],
}

impl Phases {
    /// Lanes past the last tone hold 0.
    pub fn of(tones: &[Tone], phase_of: impl Fn(&Tone) -> Complex) -> Vec<Self> {
        let mut all = Vec::new();
        for sixteen in tones.chunks(LANES) {
            let mut phases = Self {
                re: [0.0; LANES],
                im: [0.0; LANES],
            };
            for (lane, tone) in sixteen.iter().enumerate() {
                let phase = phase_of(tone);
                phases.re[lane] = phase.re;
                phases.im[lane] = phase.im;
            }
            all.push(phases);
        }
        all
    }

    /// Writes the phases to `rounded`, and then turns them on by `turns`.
    #[inline(always)]
    pub fn advance(&mut self, turns: &Self, rounded: &mut ComplexLanes) {
        let now = *self;
        let by = *turns;
        rounded.re = Lanes(now.re.map(|part| part as f32));
        rounded.im = Lanes(now.im.map(|part| part as f32));
        self.re = from_fn(|lane| now.re[lane] * by.re[lane] - now.im[lane] * by.im[lane]);
        self.im = from_fn(|lane| now.re[lane] * by.im[lane] + now.im[lane] * by.re[lane]);
    }
}

//! Model neurons defined by a transfer function. They respond to the envelope directly, which is
//! fast enough for thousands of sessions.
//!
//! ```text
//! rate(t) = max(0, base + Im Σ amplitude·T(w, Ω)·exp(j2πwt)), over the ripples
//! T(w, Ω) = Σ weight·lobe(w, Ω)
//! lobe    = exp(j2π(Ω·octave − w·onset)) · Σ (1 − direction·s·r)·G_s(w)·H_r(Ω), s and r = ±1
//! G_s(w)  = exp(j·s·temporal phase) / (1 + j2π·(w − s·velocity)·decay)³
//! H_r(Ω)  = exp(j·r·spectral phase) · exp(−2·(π·width·(Ω − r·density))²)
//! ```

use crate::base::math::{Complex, turn};
use crate::base::random::{Purpose, Random};
use std::f64::consts::PI;

/// Of the varied population.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Simple,
    TwoPeaked,
    Broad,
    Oblique,
    LowRate,
    Bursty,
}

impl Kind {
    pub const ALL: [Self; 6] = [
        Self::Simple,
        Self::TwoPeaked,
        Self::Broad,
        Self::Oblique,
        Self::LowRate,
        Self::Bursty,
    ];

    /// That of `Neuron::varied(number)`.
    pub fn of_member(number: usize) -> Self {
        Self::ALL[number % Self::ALL.len()]
    }

    /// Short enough for an axis.
    pub fn name(self) -> &'static str {
        match self {
            Self::Simple => "simple",
            Self::TwoPeaked => "2-peak",
            Self::Broad => "broad",
            Self::Oblique => "obliq.",
            Self::LowRate => "sparse",
            Self::Bursty => "bursty",
        }
    }
}

pub struct Neuron {
    /// Of (velocity, density).
    pub transfer: Box<dyn Fn(f64, f64) -> Complex + Sync + Send>,
    /// The rate is cut off at zero.
    pub base_rate_hz: f64,
    /// The chance that a spike is followed by another of the same burst.
    pub burst: f64,
}

/// An oscillating gamma function in time, times a Gabor function in frequency.
#[derive(Clone, Copy)]
pub struct Lobe {
    /// Relative to the neuron's other lobes.
    pub weight: f64,
    pub onset_s: f64,
    pub decay_s: f64,
    pub velocity_hz: f64,
    pub temporal_phase: f64,
    pub octave: f64,
    pub width_octaves: f64,
    pub density: f64,
    pub spectral_phase: f64,
    /// From −1 (down) to 1 (up).
    pub direction: f64,
}

impl Lobe {
    pub fn random(random: &mut Random) -> Self {
        let decay_s = random.between(0.003, 0.012);
        let width_octaves = random.between(0.15, 0.45);
        Self {
            weight: 1.0,
            onset_s: random.between(0.006, 0.02),
            decay_s,
            velocity_hz: random.between(0.04, 0.12) / decay_s,
            temporal_phase: random.between(-1.5, 0.0),
            octave: random.between(1.0, 4.0),
            width_octaves,
            density: random.between(0.0, 0.25) / width_octaves,
            spectral_phase: random.between(-0.7, 0.7),
            direction: random.between(-0.3, 0.3),
        }
    }

    /// Another random lobe, one to two octaves higher; past 4.5 octaves it wraps round to 0.5.
    fn second_peak(&self, random: &mut Random) -> Self {
        let octave = (self.octave + random.between(1.0, 2.0) - 0.5) % 4.0 + 0.5;
        let weight = random.between(0.5, 1.0);
        Self {
            weight,
            octave,
            ..Self::random(random)
        }
    }

    fn transfer(&self, velocity_hz: f64, density: f64) -> Complex {
        let mut sum = Complex::ZERO;
        for temporal_sign in [1.0, -1.0] {
            for spectral_sign in [1.0, -1.0] {
                sum += (1.0 - self.direction * temporal_sign * spectral_sign)
                    * self.temporal(velocity_hz, temporal_sign)
                    * self.spectral(density, spectral_sign);
            }
        }
        self.weight * sum * turn(density * self.octave - velocity_hz * self.onset_s)
    }

    fn temporal(&self, velocity_hz: f64, sign: f64) -> Complex {
        let detuning = 2.0 * PI * (velocity_hz - sign * self.velocity_hz) * self.decay_s;
        Complex::new(1.0, detuning).powi(-3) * Complex::cis(sign * self.temporal_phase)
    }

    fn spectral(&self, density: f64, sign: f64) -> Complex {
        let detuning = PI * self.width_octaves * (density - sign * self.density);
        (-2.0 * detuning.powi(2)).exp() * Complex::cis(sign * self.spectral_phase)
    }
}

fn sum_of(lobes: &[Lobe], velocity_hz: f64, density: f64) -> Complex {
    lobes
        .iter()
        .map(|lobe| lobe.transfer(velocity_hz, density))
        .sum()
}

/// Over the points of [`super::TORCS`].
fn largest_magnitude(lobes: &[Lobe]) -> f64 {
    let mut largest: f64 = 0.0;
    for row in 1..=12 {
        for column in -7..=7 {
            let value = sum_of(lobes, 4.0 * f64::from(row), 0.2 * f64::from(column));
            largest = largest.max(value.norm());
        }
    }
    largest
}

impl Neuron {
    /// One that does not burst. `transfer` is of (velocity, density).
    pub fn new(
        base_rate_hz: f64,
        transfer: impl Fn(f64, f64) -> Complex + Sync + Send + 'static,
    ) -> Self {
        Self {
            transfer: Box::new(transfer),
            base_rate_hz,
            burst: 0.0,
        }
    }

    /// The lobes' sum, scaled so that the largest |T| is `gain_hz`.
    pub fn of_lobes(lobes: Vec<Lobe>, gain_hz: f64, base_rate_hz: f64) -> Self {
        let scale = gain_hz / largest_magnitude(&lobes);
        Self::new(base_rate_hz, move |velocity_hz, density| {
            scale * sum_of(&lobes, velocity_hz, density)
        })
    }

    /// A member of a varied population.
    pub fn varied(number: usize) -> Self {
        let random = &mut Random::new(number as u64, Purpose::Simulation, 2);
        let mut lobes = vec![Lobe::random(random)];
        let mut rate_hz = random.between(8.0, 30.0);
        let mut burst = 0.0;
        let first = &mut lobes[0];
        match Kind::of_member(number) {
            Kind::Simple => {}
            Kind::TwoPeaked => {
                let second = first.second_peak(random);
                lobes.push(second);
            }
            Kind::Broad => {
                first.width_octaves = random.between(0.6, 1.1);
                first.density = random.between(0.0, 0.2);
            }
            Kind::Oblique => {
                first.direction = random.normal().signum();
                first.density = 0.25 / first.width_octaves;
            }
            Kind::LowRate => rate_hz = random.between(1.0, 3.0),
            Kind::Bursty => burst = random.between(0.4, 0.7),
        }
        let gain_hz = rate_hz * random.between(2.0, 5.0);
        Self {
            burst,
            ..Self::of_lobes(lobes, gain_hz, rate_hz)
        }
    }

    /// A member of a population with rates from 0.5 to 50 spikes/s; every other one bursts.
    pub fn without_field(number: usize) -> Self {
        let mut random = Random::new(number as u64, Purpose::Simulation, 8);
        let base_rate_hz = 0.5 * 100f64.powf(random.uniform());
        let bursts = number % 2 == 1;
        Self {
            burst: f64::from(bursts) * random.between(0.3, 0.8),
            ..Self::new(base_rate_hz, |_, _| Complex::ZERO)
        }
    }
}

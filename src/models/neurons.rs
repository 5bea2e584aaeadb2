//! Model neurons defined by a transfer function. They respond to the envelope directly, which is
//! fast enough for thousands of sessions.

use crate::analysis::estimate::design::Design;
use crate::analysis::estimate::plane::Point;
use crate::analysis::{Analysis, Spike, Trial};
use crate::base::math::{Complex, maximum, turn};
use crate::base::random::{Purpose, Random};
use crate::config::protocol::Protocol;
use crate::stimulus::RippleSum;
use std::f64::consts::PI;
use std::sync::Arc;

const STEPS_PER_CYCLE: f64 = 64.0;
const BURST_INTERVAL_S: f64 = 0.003;
pub const KINDS: [&str; 6] = [
    "simple",
    "two-peaked",
    "broad",
    "oblique",
    "low-rate",
    "bursty",
];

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
        let (decay_s, width_octaves) = (random.between(0.003, 0.012), random.between(0.15, 0.45));
        Self {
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

    pub fn transfer(&self, velocity_hz: f64, density: f64) -> Complex {
        let part = |(s, r): (f64, f64)| {
            let temporal = Complex::new(
                1.0,
                2.0 * PI * (velocity_hz - s * self.velocity_hz) * self.decay_s,
            )
            .powi(-3);
            let spectral =
                (-2.0 * (PI * self.width_octaves * (density - r * self.density)).powi(2)).exp();
            (1.0 - self.direction * s * r)
                * temporal
                * spectral
                * Complex::cis(s * self.temporal_phase + r * self.spectral_phase)
        };
        let parts: Complex = [(1.0, 1.0), (1.0, -1.0), (-1.0, 1.0), (-1.0, -1.0)]
            .into_iter()
            .map(part)
            .sum();
        parts * turn(density * self.octave - velocity_hz * self.onset_s)
    }
}

impl Neuron {
    /// The lobes' sum, scaled so that the largest |T| is `gain_hz`.
    pub fn of_lobes(lobes: Vec<(f64, Lobe)>, gain_hz: f64, base_rate_hz: f64) -> Self {
        let shape = move |w: f64, density: f64| {
            lobes
                .iter()
                .map(|(weight, lobe)| weight * lobe.transfer(w, density))
                .sum::<Complex>()
        };
        let grid = (1..=12).flat_map(|row| {
            (-7..=7).map(move |column| (4.0 * f64::from(row), 0.2 * f64::from(column)))
        });
        let scale = gain_hz / maximum(grid.map(|(w, density)| shape(w, density).norm()));
        Self {
            transfer: Box::new(move |w, density| scale * shape(w, density)),
            base_rate_hz,
            burst: 0.0,
        }
    }

    /// A member of a varied population; its kind is `KINDS[number % 6]`.
    pub fn varied(number: usize) -> Self {
        let random = &mut Random::new(number as u64, Purpose::Simulation, 2);
        let (mut lobes, mut rate_hz, mut burst) = (
            vec![(1.0, Lobe::random(random))],
            random.between(8.0, 30.0),
            0.0,
        );
        let lobe = &mut lobes[0].1;
        match KINDS[number % KINDS.len()] {
            "two-peaked" => {
                let octave = (lobe.octave + random.between(1.0, 2.0) - 0.5) % 4.0 + 0.5;
                lobes.push((
                    random.between(0.5, 1.0),
                    Lobe {
                        octave,
                        ..Lobe::random(random)
                    },
                ));
            }
            "broad" => {
                (lobe.width_octaves, lobe.density) =
                    (random.between(0.6, 1.1), random.between(0.0, 0.2))
            }
            "oblique" => {
                (lobe.direction, lobe.density) =
                    (random.normal().signum(), 0.25 / lobe.width_octaves)
            }
            "low-rate" => rate_hz = random.between(1.0, 3.0),
            "bursty" => burst = random.between(0.4, 0.7),
            _ => {}
        }
        Self {
            burst,
            ..Self::of_lobes(lobes, rate_hz * random.between(2.0, 5.0), rate_hz)
        }
    }

    pub fn without_field(base_rate_hz: f64, burst: f64) -> Self {
        Self {
            transfer: Box::new(|_, _| Complex::ZERO),
            base_rate_hz,
            burst,
        }
    }

    /// One period of the rate, in equal steps.
    fn rates(&self, sum: &RippleSum) -> (f64, Vec<f64>) {
        let period_s = sum.period_s(100.0).unwrap_or(1.0);
        let steps = (STEPS_PER_CYCLE * (period_s * sum.top_velocity_hz()).round()).max(1.0);
        let response = |r: &crate::stimulus::Ripple| {
            (
                r.velocity_hz,
                sum.scale * r.phasor(0.0) * (self.transfer)(r.velocity_hz, r.density_cyc_per_oct),
            )
        };
        let responses: Vec<_> = sum.ripples.iter().map(response).collect();
        let rate = |time_s: f64| {
            (self.base_rate_hz
                + responses
                    .iter()
                    .map(|(w, response)| (response * turn(w * time_s)).im)
                    .sum::<f64>())
            .max(0.0)
        };
        (
            period_s / steps,
            (0..steps as usize)
                .map(|step| rate((step as f64 + 0.5) * period_s / steps))
                .collect(),
        )
    }
}

/// A neuron with its rates for each ripple stimulus of a design.
pub struct Experiment {
    pub design: Arc<Design>,
    rates: Vec<(f64, Vec<f64>)>,
    burst: f64,
}

pub fn design(protocol: Protocol) -> Arc<Design> {
    Design::new(Arc::new(protocol)).expect("an analysable protocol")
}

impl Experiment {
    pub fn new(design: &Arc<Design>, neuron: &Neuron) -> Self {
        let rates = design
            .protocol
            .stimuli
            .iter()
            .map(|stimulus| neuron.rates(stimulus.ripples().expect("ripples")))
            .collect();
        Self {
            design: design.clone(),
            rates,
            burst: neuron.burst,
        }
    }

    /// Spikes come whenever the integral of the rate has grown by `interval()`.
    fn spike_times(
        &self,
        stimulus: usize,
        gain: f64,
        mut interval: impl FnMut() -> f64,
    ) -> Vec<f64> {
        let (protocol, (step_s, rates)) = (&self.design.protocol, &self.rates[stimulus]);
        let steps = ((protocol.stimuli[stimulus].duration_s - protocol.envelope_onset_s) / step_s)
            .ceil() as usize;
        let (mut times_s, mut left) = (Vec::new(), interval());
        for (step, rate) in rates.iter().cycle().take(steps).enumerate() {
            let expected = gain * rate * step_s;
            while left < expected {
                times_s.push(protocol.envelope_onset_s + (step as f64 + left / expected) * step_s);
                left += interval();
            }
            left -= expected;
        }
        times_s
    }

    pub fn play(&self, analysis: &mut Analysis, stimulus: usize, gain: f64, random: &mut Random) {
        let mut times_s = Vec::new();
        for first_s in
            self.spike_times(stimulus, gain * (1.0 - self.burst), || random.exponential())
        {
            times_s.extend(std::iter::successors(Some(first_s), |time_s| {
                (random.uniform() < self.burst).then_some(time_s + BURST_INTERVAL_S)
            }));
        }
        add(analysis, stimulus, times_s);
    }

    pub fn play_pass(&self, analysis: &mut Analysis, random: &mut Random) {
        (0..self.rates.len()).for_each(|stimulus| self.play(analysis, stimulus, 1.0, random));
    }

    /// One pass of evenly paced spikes, which follow the rate without noise.
    #[cfg(test)]
    pub fn noiseless(&self) -> Analysis {
        let mut analysis = Analysis::new(self.design.clone());
        (0..self.rates.len()).for_each(|stimulus| {
            add(
                &mut analysis,
                stimulus,
                self.spike_times(stimulus, 1.0, || 1.0),
            )
        });
        analysis
    }

    /// What endless trials would give at each measured point, with the rectifier and the bursts.
    pub fn truth(&self) -> Vec<Complex> {
        let mut sums = vec![(Complex::ZERO, 0.0); self.design.measured.points.len()];
        for (sum, (step_s, rates)) in self
            .design
            .protocol
            .stimuli
            .iter()
            .filter_map(|stimulus| stimulus.ripples())
            .zip(&self.rates)
        {
            for ripple in &sum.ripples {
                let (w, density_cyc_per_oct) = (ripple.velocity_hz, ripple.density_cyc_per_oct);
                let Some(index) = self.design.measured.index_of(Point {
                    velocity_hz: w,
                    density_cyc_per_oct,
                }) else {
                    continue;
                };
                let fourier: Complex = rates
                    .iter()
                    .enumerate()
                    .map(|(step, rate)| rate * turn(-w * (step as f64 + 0.5) * step_s))
                    .sum();
                let smoothing = (PI * w * step_s).sin() / (PI * w * step_s) * (1.0 - self.burst)
                    / (1.0 - self.burst * turn(-w * BURST_INTERVAL_S));
                sums[index].0 += Complex::I * 2.0 * fourier / rates.len() as f64 * smoothing
                    / (sum.scale * ripple.phasor(0.0));
                sums[index].1 += 1.0;
            }
        }
        sums.into_iter().map(|(sum, count)| sum / count).collect()
    }
}

/// Adds a trial of unit 0.
pub fn add(analysis: &mut Analysis, stimulus: usize, times_s: Vec<f64>) {
    let (number, spikes) = (
        analysis.trials() + 1,
        times_s
            .into_iter()
            .map(|time_s| Spike { unit: 0, time_s })
            .collect(),
    );
    analysis.accumulate(Trial {
        number,
        stimulus,
        onset: crate::base::units::SessionSeconds(number as f64),
        spikes,
    });
}

pub fn plain(analysis: &Analysis) -> Vec<Complex> {
    analysis
        .averages(0)
        .estimates(&analysis.design)
        .iter()
        .map(|estimate| estimate.value)
        .collect()
}

pub fn regularized(analysis: &Analysis) -> Vec<Complex> {
    let fit = crate::analysis::estimate::regularized::fit(
        &analysis.design.measured,
        &analysis.averages(0).estimates(&analysis.design),
    );
    fit.unwrap_or_else(|| plain(analysis))
}

/// The squared distance, as a share of the truth's power.
pub fn error(estimate: &[Complex], truth: &[Complex]) -> f64 {
    estimate
        .iter()
        .zip(truth)
        .map(|(a, b)| (a - b).norm_sqr())
        .sum::<f64>()
        / truth.iter().map(Complex::norm_sqr).sum::<f64>()
}

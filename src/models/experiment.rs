//! A model neuron that hears a design's ripples: its spikes, and the truth behind them.
//!
//! For a rate held at r_k over each of n steps of length Δ, and bursts that go on with chance b
//! after an interval d, endless trials would measure at a ripple of velocity w
//!
//! ```text
//! T = 2j/n · Σ r_k·exp(−j2πw·(k + ½)·Δ) · sinc(w·Δ) · (1 − b)/(1 − b·exp(−j2πwd)) / amplitude
//! ```

use super::neurons::Neuron;
use crate::analysis::estimate::design::Design;
use crate::analysis::estimate::plane::Point;
use crate::analysis::{Analysis, Spike, Trial};
use crate::base::math::{Complex, turn};
use crate::base::random::Random;
use crate::base::units::SessionSeconds;
use crate::config::protocol::Protocol;
use crate::stimulus::RippleSum;
use std::f64::consts::PI;
use std::sync::Arc;

/// Of the fastest ripple.
const STEPS_PER_CYCLE: f64 = 64.0;
const BURST_INTERVAL_S: f64 = 0.003;
const LONGEST_PERIOD_S: f64 = 100.0;

pub fn design(protocol: Protocol) -> Arc<Design> {
    Design::new(Arc::new(protocol)).expect("an analysable protocol")
}

/// One period of a firing rate, in equal steps.
struct PeriodicRate {
    step_s: f64,
    rates_hz: Vec<f64>,
}

impl PeriodicRate {
    fn of(neuron: &Neuron, sum: &RippleSum) -> Self {
        let period_s = sum.period_s(LONGEST_PERIOD_S).unwrap_or(1.0);
        let steps = (STEPS_PER_CYCLE * (period_s * sum.top_velocity_hz()).round()).max(1.0);
        let mut driven_hz = vec![0.0; steps as usize];
        for ripple in &sum.ripples {
            let transfer = (neuron.transfer)(ripple.velocity_hz, ripple.density_cyc_per_oct);
            let response = sum.scale * ripple.phasor(0.0) * transfer;
            for (step, rate_hz) in driven_hz.iter_mut().enumerate() {
                let time_s = (step as f64 + 0.5) * period_s / steps;
                *rate_hz += (response * turn(ripple.velocity_hz * time_s)).im;
            }
        }
        Self {
            step_s: period_s / steps,
            rates_hz: driven_hz
                .iter()
                .map(|rate_hz| (neuron.base_rate_hz + rate_hz).max(0.0))
                .collect(),
        }
    }

    /// The c for which the rate holds Im c·exp(j2πwt).
    fn component(&self, velocity_hz: f64) -> Complex {
        let mut sum = Complex::ZERO;
        for (step, rate_hz) in self.rates_hz.iter().enumerate() {
            sum += rate_hz * turn(-velocity_hz * (step as f64 + 0.5) * self.step_s);
        }
        let half_step = PI * velocity_hz * self.step_s;
        Complex::I * 2.0 * sum / self.rates_hz.len() as f64 * (half_step.sin() / half_step)
    }
}

pub struct Experiment {
    design: Arc<Design>,
    /// For each stimulus.
    rates: Vec<PeriodicRate>,
    burst: f64,
}

impl Experiment {
    pub fn new(design: &Arc<Design>, neuron: &Neuron) -> Self {
        let mut rates = Vec::new();
        for stimulus in &design.protocol.stimuli {
            rates.push(PeriodicRate::of(
                neuron,
                stimulus.ripples().expect("ripples"),
            ));
        }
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
        let protocol = &self.design.protocol;
        let PeriodicRate { step_s, rates_hz } = &self.rates[stimulus];
        let modulated_s = protocol.stimuli[stimulus].duration_s - protocol.envelope_onset_s;
        let steps = (modulated_s / step_s).ceil() as usize;
        let mut times_s = Vec::new();
        let mut left = interval();
        for (step, rate_hz) in rates_hz.iter().cycle().take(steps).enumerate() {
            let expected = gain * rate_hz * step_s;
            while left < expected {
                times_s.push(protocol.envelope_onset_s + (step as f64 + left / expected) * step_s);
                left += interval();
            }
            left -= expected;
        }
        times_s
    }

    /// One trial, with the neuron's rate multiplied by `gain`.
    pub fn play(&self, analysis: &mut Analysis, stimulus: usize, gain: f64, random: &mut Random) {
        add_trial(analysis, stimulus, &self.respond(stimulus, gain, random));
    }

    /// The spike times of such a trial.
    pub fn respond(&self, stimulus: usize, gain: f64, random: &mut Random) -> Vec<f64> {
        let gain_of_bursts = gain * (1.0 - self.burst);
        let bursts_s = self.spike_times(stimulus, gain_of_bursts, || random.exponential());
        let mut times_s = Vec::new();
        for mut time_s in bursts_s {
            times_s.push(time_s);
            while random.uniform() < self.burst {
                time_s += BURST_INTERVAL_S;
                times_s.push(time_s);
            }
        }
        times_s
    }

    pub fn play_pass(&self, analysis: &mut Analysis, random: &mut Random) {
        for stimulus in 0..self.rates.len() {
            self.play(analysis, stimulus, 1.0, random);
        }
    }

    /// A new session of this many passes.
    pub fn session(&self, passes: usize, random: &mut Random) -> Analysis {
        let mut analysis = Analysis::new(self.design.clone());
        for _ in 0..passes {
            self.play_pass(&mut analysis, random);
        }
        analysis
    }

    /// One pass of evenly paced spikes, which follow the rate without noise.
    #[cfg(test)]
    pub fn noiseless(&self) -> Analysis {
        let mut analysis = Analysis::new(self.design.clone());
        for stimulus in 0..self.rates.len() {
            let times_s = self.spike_times(stimulus, 1.0, || 1.0);
            add_trial(&mut analysis, stimulus, &times_s);
        }
        analysis
    }

    /// What endless trials would give at each measured point, with the rectifier and the bursts.
    pub fn truth(&self) -> Vec<Complex> {
        let plane = &self.design.measured;
        let mut values = vec![Vec::new(); plane.points.len()];
        for (stimulus, rate) in self.design.protocol.stimuli.iter().zip(&self.rates) {
            let sum = stimulus.ripples().expect("ripples");
            for ripple in &sum.ripples {
                let point = Point {
                    velocity_hz: ripple.velocity_hz,
                    density_cyc_per_oct: ripple.density_cyc_per_oct,
                };
                if let Some(index) = plane.index_of(point) {
                    let response =
                        rate.component(point.velocity_hz) * self.burst_filter(point.velocity_hz);
                    values[index].push(response / (sum.scale * ripple.phasor(0.0)));
                }
            }
        }
        values
            .iter()
            .map(|of_point| of_point.iter().sum::<Complex>() / of_point.len() as f64)
            .collect()
    }

    /// Bursts delay and smooth the response.
    fn burst_filter(&self, velocity_hz: f64) -> Complex {
        (1.0 - self.burst) / (1.0 - self.burst * turn(-velocity_hz * BURST_INTERVAL_S))
    }
}

/// Adds a trial of unit 0.
pub fn add_trial(analysis: &mut Analysis, stimulus: usize, times_s: &[f64]) {
    let number = analysis.trials() + 1;
    let spikes = times_s.iter().map(|&time_s| Spike { unit: 0, time_s });
    analysis.accumulate(Trial {
        follows: None,
        cut_at_s: None,
        number,
        stimulus,
        onset: SessionSeconds(number as f64),
        spikes: spikes.collect(),
    });
}

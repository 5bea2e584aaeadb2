//! A model neuron that hears a protocol as one unbroken sound.
//!
//! Each stimulus's envelope is faded in and out as it is played, and filtered by the neuron's
//! transfer function at every velocity, slow or fast. These drives overlap, and add up:
//!
//! ```text
//! drive(t) = Σ over the trials and densities of Im IFFT(T(w, Ω)·FFT(fade·Σ a·exp(j(2πwt + φ))))
//! rate(t)  = max(0, base + drive(t)), then saturated and adapted
//! ```

use super::neurons::Neuron;
use crate::analysis::estimate::design::Design;
use crate::analysis::{Analysis, Spike, Trial};
use crate::base::math::{Complex, distinct, raised_cosine, same, turn};
use crate::base::random::Random;
use crate::base::units::SessionSeconds;
use crate::config::protocol::Protocol;
use crate::config::{passes, protocol_file};
use crate::stimulus::Stimulus;
use rustfft::FftPlanner;
use std::path::Path;
use std::sync::Arc;

const STEP_S: f64 = 0.001;
/// The longest that a response outlasts its stimulus.
const MEMORY_S: f64 = 0.5;
const BURST_INTERVAL_S: f64 = 0.003;
/// The adapting neuron's memory of its own rate.
const ADAPTATION_S: f64 = 0.15;

pub fn quick() -> Protocol {
    let text = include_str!("../../config/quick.toml");
    protocol_file::parse(text, Path::new("quick.toml")).expect("a valid protocol")
}

/// The first so many trials of a protocol, whatever its repetitions.
pub fn order(protocol: &Protocol, trials: usize) -> Vec<usize> {
    let all_passes = (0..).flat_map(|pass| passes::order(protocol, pass));
    all_passes.take(trials).collect()
}

pub struct Stream {
    design: Arc<Design>,
    /// For each stimulus, from its onset.
    drives_hz: Vec<Vec<f64>>,
    base_rate_hz: f64,
    burst: f64,
    /// The rate bends over towards this.
    pub highest_rate_hz: f64,
    /// The gain is halved while the recent rate is this.
    pub halving_rate_hz: f64,
}

impl Stream {
    /// The stimuli must last whole milliseconds.
    pub fn new(design: &Arc<Design>, neuron: &Neuron) -> Self {
        let protocol = &design.protocol;
        let drive = |stimulus| drive_hz(stimulus, neuron, protocol.handover_s());
        Self {
            design: design.clone(),
            drives_hz: protocol.stimuli.iter().map(drive).collect(),
            base_rate_hz: neuron.base_rate_hz,
            burst: neuron.burst,
            highest_rate_hz: f64::INFINITY,
            halving_rate_hz: f64::INFINITY,
        }
    }

    /// A new session of the protocol's first so many trials.
    pub fn session(&self, trials: usize, random: &mut Random) -> Analysis {
        let mut analysis = Analysis::new(self.design.clone());
        for trial in self.trials(&order(&self.design.protocol, trials), random) {
            analysis.accumulate(trial);
        }
        analysis
    }

    /// The trials of unit 0, for these stimuli back to back.
    pub fn trials(&self, order: &[usize], random: &mut Random) -> Vec<Trial> {
        let scale = 1.0 - self.burst;
        let bursts_s = self.spike_times(order, || random.exponential() / scale);
        let mut times_s = Vec::new();
        for mut time_s in bursts_s {
            times_s.push(time_s);
            while random.uniform() < self.burst {
                time_s += BURST_INTERVAL_S;
                times_s.push(time_s);
            }
        }
        times_s.sort_by(f64::total_cmp);
        cut_into_trials(&self.design.protocol, order, &times_s)
    }

    /// With evenly paced spikes, which follow the rate without noise.
    #[cfg(test)]
    pub fn noiseless(&self, order: &[usize]) -> Vec<Trial> {
        cut_into_trials(
            &self.design.protocol,
            order,
            &self.spike_times(order, || 1.0),
        )
    }

    /// Spikes come whenever the integral of the rate has grown by `interval()`.
    fn spike_times(&self, order: &[usize], mut interval: impl FnMut() -> f64) -> Vec<f64> {
        let mut times_s = Vec::new();
        let mut left = interval();
        for (step, rate_hz) in self.rates_hz(order).into_iter().enumerate() {
            let expected = rate_hz * STEP_S;
            while left < expected {
                times_s.push((step as f64 + left / expected) * STEP_S);
                left += interval();
            }
            left -= expected;
        }
        times_s
    }

    fn rates_hz(&self, order: &[usize]) -> Vec<f64> {
        let mut rates_hz = Vec::new();
        let mut onset = 0;
        for &stimulus in order {
            let drive_hz = &self.drives_hz[stimulus];
            rates_hz.resize(
                rates_hz.len().max(onset + drive_hz.len()),
                self.base_rate_hz,
            );
            for (rate_hz, added_hz) in rates_hz[onset..].iter_mut().zip(drive_hz) {
                *rate_hz += added_hz;
            }
            onset += steps_in(self.design.protocol.stimuli[stimulus].duration_s);
        }
        rates_hz.truncate(onset);
        let mut recent_hz = 0.0;
        for rate_hz in &mut rates_hz {
            let driven_hz = rate_hz.max(0.0) / (1.0 + recent_hz / self.halving_rate_hz);
            *rate_hz = driven_hz / (1.0 + driven_hz / self.highest_rate_hz);
            recent_hz += (*rate_hz - recent_hz) * STEP_S / ADAPTATION_S;
        }
        rates_hz
    }
}

fn steps_in(seconds: f64) -> usize {
    (seconds / STEP_S).round() as usize
}

fn drive_hz(stimulus: &Stimulus, neuron: &Neuron, handover_s: f64) -> Vec<f64> {
    let sum = stimulus.ripples().expect("ripples");
    let sounding = steps_in(stimulus.duration_s + handover_s);
    let kept = sounding + steps_in(MEMORY_S);
    let size = kept.next_power_of_two();
    let mut planner = FftPlanner::new();
    let mut drive_hz = vec![0.0; kept];
    for density in distinct(sum.ripples.iter().map(|ripple| ripple.density_cyc_per_oct)) {
        let mut signal = vec![Complex::ZERO; size];
        for (step, sample) in signal.iter_mut().enumerate().take(sounding) {
            let time_s = (step as f64 + 0.5) * STEP_S;
            let fade = raised_cosine(time_s / handover_s)
                - raised_cosine((time_s - stimulus.duration_s) / handover_s);
            for ripple in &sum.ripples {
                if same(ripple.density_cyc_per_oct, density) {
                    *sample +=
                        fade * sum.scale * ripple.phasor(0.0) * turn(ripple.velocity_hz * time_s);
                }
            }
        }
        planner.plan_fft_forward(size).process(&mut signal);
        for (bin, value) in signal.iter_mut().enumerate() {
            let cycles = if bin < size / 2 {
                bin as f64
            } else {
                bin as f64 - size as f64
            };
            *value *= (neuron.transfer)(cycles / (size as f64 * STEP_S), density) / size as f64;
        }
        planner.plan_fft_inverse(size).process(&mut signal);
        for (rate_hz, value) in drive_hz.iter_mut().zip(&signal) {
            *rate_hz += value.im;
        }
    }
    drive_hz
}

/// `times_s` are sorted, and count from the first onset.
pub fn cut_into_trials(protocol: &Protocol, order: &[usize], times_s: &[f64]) -> Vec<Trial> {
    let mut trials: Vec<Trial> = Vec::new();
    let mut onset_s = 0.0;
    for (index, &stimulus) in order.iter().enumerate() {
        let end_s = onset_s + protocol.stimuli[stimulus].duration_s;
        let first = times_s.partition_point(|&time_s| time_s < onset_s);
        let inside = times_s[first..]
            .iter()
            .take_while(|&&time_s| time_s < end_s);
        let spike = |time_s: &f64| Spike {
            unit: 0,
            time_s: time_s - onset_s,
        };
        trials.push(Trial {
            number: index + 1,
            stimulus,
            follows: trials.last().map(|trial| trial.stimulus),
            cut_at_s: None,
            onset: SessionSeconds(onset_s),
            spikes: inside.map(spike).collect(),
        });
        onset_s = end_s;
    }
    trials
}

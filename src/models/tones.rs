//! Model neurons that hear tone pips. From its latency on, and for as long as it lasts, a
//! tone adds to the spontaneous rate
//!
//! ```text
//! gain · exp(−½·(octaves from the best frequency / width)²) · min(1, dB above threshold / 20)
//! ```

use crate::base::random::{Purpose, Random};
use crate::stimulus::{Sound, Stimulus};
use std::ops::Range;

/// As `init` writes it.
pub const PROTOCOL: &str = "repetitions = 4
duration_s = 0.15
gap_s = 0.6
ramp_ms = 5
[tones]
low_hz = 250
high_hz = 16000
per_octave = 4
level_db_spl = [10, 30, 50, 70]";

const BURST_INTERVAL_S: f64 = 0.003;
const DYNAMIC_RANGE_DB: f64 = 20.0;
const OUTLIER_SPIKES: usize = 60;
const OUTLIER_S: f64 = 0.06;

/// Poisson bursts at a mean spike rate, where each spike is followed by another with chance
/// `burst`.
pub fn train(rate_hz: f64, burst: f64, span_s: Range<f64>, random: &mut Random) -> Vec<f64> {
    let mut times_s = Vec::new();
    let mut start_s = span_s.start;
    loop {
        start_s += random.exponential() / (rate_hz * (1.0 - burst));
        if !span_s.contains(&start_s) {
            return times_s;
        }
        let mut time_s = start_s;
        times_s.push(time_s);
        while random.uniform() < burst {
            time_s += BURST_INTERVAL_S;
            times_s.push(time_s);
        }
    }
}

#[derive(Clone, Copy)]
pub struct ToneNeuron {
    pub spontaneous_hz: f64,
    pub burst: f64,
    /// The standard deviation of the logarithm of its excitability, from trial to trial.
    pub restlessness: f64,
    /// That a trial holds a volley of spikes, as when the animal chews.
    pub outlier_chance: f64,
    pub gain_hz: f64,
    pub best_hz: f64,
    pub width_octaves: f64,
    pub threshold_db_spl: f64,
    pub latency_s: f64,
}

impl ToneNeuron {
    /// A member of a population with rates from 0.5 to 50 spikes/s: steady, bursty, restless, or
    /// with outlier trials.
    pub fn tuned(number: usize) -> Self {
        let random = &mut Random::new(number as u64, Purpose::Simulation, 9);
        let spontaneous_hz = 0.5 * 100f64.powf(random.uniform());
        let kind = number % 4;
        Self {
            spontaneous_hz,
            burst: f64::from(kind == 1) * random.between(0.3, 0.8),
            restlessness: f64::from(kind == 2) * 0.6,
            outlier_chance: f64::from(kind == 3) * 0.01,
            gain_hz: 2.0 * spontaneous_hz + random.between(80.0, 200.0),
            best_hz: 500.0 * random.between(0.0, 4.0).exp2(),
            width_octaves: random.between(0.25, 0.8),
            threshold_db_spl: random.between(12.0, 28.0),
            latency_s: random.between(0.005, 0.04),
        }
    }

    /// It answers all frequencies alike.
    pub fn flat(number: usize) -> Self {
        Self {
            width_octaves: f64::INFINITY,
            ..Self::tuned(number)
        }
    }

    pub fn deaf(number: usize) -> Self {
        Self {
            gain_hz: 0.0,
            ..Self::tuned(number)
        }
    }

    /// Over `span_s`, in time from the tone's onset.
    pub fn spike_times(
        &self,
        stimulus: &Stimulus,
        span_s: Range<f64>,
        random: &mut Random,
    ) -> Vec<f64> {
        let Sound::Tone { frequency_hz } = stimulus.sound else {
            panic!("{} is not a tone", stimulus.name);
        };
        let widths = (frequency_hz / self.best_hz).log2() / self.width_octaves;
        let above_db = stimulus.level_db_spl.0 - self.threshold_db_spl;
        let loudness = (above_db / DYNAMIC_RANGE_DB).clamp(0.0, 1.0);
        let driven_hz = self.gain_hz * loudness * (-0.5 * widths * widths).exp();
        let excitability = (self.restlessness * random.normal()).exp();
        let response_s = self.latency_s..self.latency_s + stimulus.duration_s;
        let mut times_s = train(excitability * driven_hz, self.burst, response_s, random);
        if random.uniform() < self.outlier_chance {
            let start_s = random.between(-OUTLIER_S, stimulus.duration_s);
            times_s.extend((0..OUTLIER_SPIKES).map(|_| start_s + random.between(0.0, OUTLIER_S)));
        }
        times_s.extend(train(
            excitability * self.spontaneous_hz,
            self.burst,
            span_s,
            random,
        ));
        times_s
    }
}

//! The response area from tone pips, and its measures (Massoudi et al. 2015).
//!
//! With n the count of spikes in the silence of length D before a tone:
//!
//! ```text
//! spontaneous rate          = mean(n) / D
//! a tone drives the unit if   its rate > (mean(n) + 2·SD(n)) / D
//! ```

use crate::analysis::estimate::averages::{Averages, Means};
use crate::analysis::estimate::design::Design;
use crate::analysis::estimate::row::{Layout, Row, TONE_SIDE_MS};
use crate::base::math::{distinct, index_of_maximum, mean, same, variance};
use crate::stimulus::Sound;
use ndarray::Array2;

const RESPONSE_MS: usize = 50;
const SUSTAINED_MS: usize = 10;
const LATENCY_BIN_MS: usize = 2;
/// A response stands this many standard deviations above the spontaneous activity.
const CRITERION_SD: f64 = 2.0;
/// A shorter silence before the tone gives no spontaneous rate.
const LEAST_SILENCE_S: f64 = 0.02;

pub struct ResponseArea {
    pub frequencies_hz: Vec<f64>,
    pub levels_db_spl: Vec<f64>,
    /// [level, frequency], over the 50 ms that hold most spikes; NaN where no tone was played.
    pub rates_hz: Array2<f64>,
    /// NaN if the gaps are too short to measure it.
    pub spontaneous_hz: f64,
    driven_above_hz: f64,
    /// The mean over the trials of all tones.
    pooled: Row,
    baseline_ms: usize,
}

/// The quietest tone that drives the unit; NaN if none does.
pub struct Tip {
    pub characteristic_frequency_hz: f64,
    pub threshold_db_spl: f64,
}

/// One of the protocol's tones, with the unit's response.
struct Tone<'a> {
    frequency_hz: f64,
    level_db_spl: f64,
    trials: f64,
    mean: &'a Row,
}

impl ResponseArea {
    /// `None` until a tone has been played.
    pub fn new(design: &Design, averages: &Averages, means: &Means) -> Option<Self> {
        let tones = tones(design, averages, means);
        let pooled = pool(&tones)?;
        let windows = pooled.bins_from_onset().windows(RESPONSE_MS);
        let start_ms = index_of_maximum(windows.map(|window| window.iter().sum()));

        let frequencies_hz = distinct(tones.iter().map(|tone| tone.frequency_hz));
        let levels_db_spl = distinct(tones.iter().map(|tone| tone.level_db_spl));
        let mut rates_hz = Array2::from_elem((levels_db_spl.len(), frequencies_hz.len()), f64::NAN);
        for tone in tones.iter().filter(|tone| tone.trials > 0.0) {
            let level = index_on_axis(&levels_db_spl, tone.level_db_spl);
            let frequency = index_on_axis(&frequencies_hz, tone.frequency_hz);
            let counts = &tone.mean.bins_from_onset()[start_ms..start_ms + RESPONSE_MS];
            rates_hz[(level, frequency)] = counts.iter().sum::<f64>() * 1e3 / RESPONSE_MS as f64;
        }

        let before_s = design.protocol.margins().before_s;
        let silence_s = if before_s >= LEAST_SILENCE_S {
            before_s
        } else {
            f64::NAN
        };
        let count = pooled.spikes_before();
        let deviation = (pooled.spikes_before_squared() - count.powi(2))
            .max(0.0)
            .sqrt();
        Some(Self {
            frequencies_hz,
            levels_db_spl,
            rates_hz,
            spontaneous_hz: count / silence_s,
            driven_above_hz: (count + CRITERION_SD * deviation) / silence_s,
            pooled,
            baseline_ms: ((silence_s * 1e3) as usize).min(TONE_SIDE_MS),
        })
    }

    /// The mean over levels at each frequency.
    fn tuning_curve(&self) -> Vec<f64> {
        let mut curve = Vec::new();
        for rates_hz in self.rates_hz.columns() {
            curve.push(mean(
                rates_hz.iter().copied().filter(|rate| rate.is_finite()),
            ));
        }
        curve
    }

    /// NaN if no tone drives the unit.
    pub fn best_frequency_hz(&self) -> f64 {
        let is_unresponsive = self
            .rates_hz
            .iter()
            .all(|&rate| rate.is_nan() || rate <= 0.0 || rate <= self.driven_above_hz);
        if is_unresponsive {
            return f64::NAN;
        }
        self.frequencies_hz[index_of_maximum(self.tuning_curve())]
    }

    /// A tone must drive the unit at every higher level too, or one lucky cell among the quiet ones
    /// would set the threshold.
    pub fn tip(&self) -> Tip {
        for (level, &level_db_spl) in self.levels_db_spl.iter().enumerate() {
            let driving: Vec<usize> = (0..self.frequencies_hz.len())
                .filter(|&frequency| self.drives_from(level, frequency))
                .collect();
            if driving.is_empty() {
                continue;
            }
            let rates_hz = driving
                .iter()
                .map(|&frequency| self.rates_hz[(level, frequency)]);
            let best = driving[index_of_maximum(rates_hz)];
            return Tip {
                characteristic_frequency_hz: self.frequencies_hz[best],
                threshold_db_spl: level_db_spl,
            };
        }
        Tip {
            characteristic_frequency_hz: f64::NAN,
            threshold_db_spl: f64::NAN,
        }
    }

    /// Whether a frequency drives the unit at this level and at all above.
    fn drives_from(&self, level: usize, frequency: usize) -> bool {
        let rates_hz = self.rates_hz.column(frequency);
        rates_hz
            .iter()
            .skip(level)
            .all(|&rate| rate > self.driven_above_hz)
    }

    /// The tuning curve's width halfway between the spontaneous rate and its peak.
    pub fn bandwidth_octaves(&self) -> f64 {
        if !self.best_frequency_hz().is_finite() {
            return f64::NAN;
        }
        let curve = self.tuning_curve();
        let peak = index_of_maximum(curve.iter().copied());
        let above = self.half_height_octave(&curve, peak, peak + 1..curve.len());
        let below = self.half_height_octave(&curve, peak, (0..peak).rev());
        above - below
    }

    /// Where the curve first falls to half its height, going `outward` from its peak; NaN if it
    /// never does.
    fn half_height_octave(
        &self,
        curve: &[f64],
        peak: usize,
        outward: impl Iterator<Item = usize>,
    ) -> f64 {
        let half = (curve[peak] + self.spontaneous_hz) / 2.0;
        let mut inner = peak;
        for outer in outward {
            if curve[outer] < half {
                let fraction = (curve[inner] - half) / (curve[inner] - curve[outer]);
                let inner_octave = self.frequencies_hz[inner].log2();
                let outer_octave = self.frequencies_hz[outer].log2();
                return inner_octave + fraction * (outer_octave - inner_octave);
            }
            inner = outer;
        }
        f64::NAN
    }

    /// When the rate over all tones first stays two SD above the baseline for 10 ms.
    pub fn onset_latency_ms(&self) -> f64 {
        let before = self.pooled.bins_before_onset();
        let baseline = latency_bins(&before[before.len() - self.baseline_ms..]);
        let response = latency_bins(self.pooled.bins_from_onset());
        let criterion = mean(baseline.iter().copied()) + CRITERION_SD * variance(&baseline).sqrt();
        for (bin, counts) in response.windows(SUSTAINED_MS / LATENCY_BIN_MS).enumerate() {
            if counts.iter().all(|&count| count > criterion) {
                return (bin * LATENCY_BIN_MS) as f64;
            }
        }
        f64::NAN
    }
}

fn tones<'a>(design: &Design, averages: &Averages, means: &'a Means) -> Vec<Tone<'a>> {
    let mut tones = Vec::new();
    for (index, stratum) in design.strata.iter().enumerate() {
        let stimulus = &design.protocol.stimuli[stratum.stimulus];
        if let Sound::Tone { frequency_hz } = stimulus.sound {
            tones.push(Tone {
                frequency_hz,
                level_db_spl: stimulus.level_db_spl.0,
                trials: averages.trials[index],
                mean: &means[index],
            });
        }
    }
    tones
}

/// The mean row over all trials; `None` if there are none.
fn pool(tones: &[Tone]) -> Option<Row> {
    let trials: f64 = tones.iter().map(|tone| tone.trials).sum();
    if trials == 0.0 {
        return None;
    }
    let mut pooled = Row::zeros(Layout::Tone);
    for tone in tones {
        pooled.combine(tone.mean, |so_far, mean| {
            so_far + mean * tone.trials / trials
        });
    }
    Some(pooled)
}

fn index_on_axis(axis: &[f64], value: f64) -> usize {
    axis.iter()
        .position(|&other| same(other, value))
        .unwrap_or_default()
}

/// From bins of 1 ms.
fn latency_bins(counts: &[f64]) -> Vec<f64> {
    counts
        .chunks_exact(LATENCY_BIN_MS)
        .map(|bins| bins.iter().sum())
        .collect()
}

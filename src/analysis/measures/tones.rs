//! The response area from tone pips, and its measures (Massoudi et al. 2015).

use crate::analysis::estimate::averages::{Averages, Means};
use crate::analysis::estimate::design::Design;
use crate::base::math::{distinct, index_of_maximum, mean, same, variance};
use crate::stimulus::Sound;
use ndarray::Array2;

/// A row holds the count before the tone, its square, and 1 ms bins on both sides of the onset.
pub const ROW_WIDTH: usize = 2 + 2 * SIDE_MS;
const SIDE_MS: usize = 100;
const RESPONSE_MS: usize = 50;
const SUSTAINED_MS: usize = 10;
const LATENCY_BIN_MS: usize = 2;

pub fn row(times_s: &[f64]) -> Vec<f64> {
    let mut row = vec![0.0; ROW_WIDTH];
    row[0] = times_s.iter().filter(|&&time_s| time_s < 0.0).count() as f64;
    row[1] = row[0] * row[0];
    let bins = times_s
        .iter()
        .map(|time_s| (time_s * 1e3 + 1e-6).floor() + SIDE_MS as f64);
    bins.filter(|bin| (0.0..2.0 * SIDE_MS as f64).contains(bin))
        .for_each(|bin| row[2 + bin as usize] += 1.0);
    row
}

pub struct ResponseArea {
    pub frequencies_hz: Vec<f64>,
    pub levels_db_spl: Vec<f64>,
    /// [level, frequency], over the 50 ms that hold most spikes; NaN where no tone was played.
    pub rates_hz: Array2<f64>,
    /// NaN if the gaps are too short to measure it.
    pub spontaneous_hz: f64,
    driven_above_hz: f64,
    /// The mean count in each bin, over all tones.
    pooled: Vec<f64>,
    baseline_ms: usize,
}

impl ResponseArea {
    pub fn new(design: &Design, averages: &Averages, means: &Means) -> Option<Self> {
        let tone = |(index, stratum): (usize, &crate::analysis::estimate::design::Stratum)| {
            let stimulus = &design.protocol.stimuli[stratum.stimulus];
            let Sound::Tone { frequency_hz } = stimulus.sound else {
                return None;
            };
            Some((frequency_hz, stimulus.level_db_spl.0, index))
        };
        let tones: Vec<(f64, f64, usize)> =
            design.strata.iter().enumerate().filter_map(tone).collect();
        let trials: f64 = tones.iter().map(|tone| averages.trials[tone.2]).sum();
        if trials == 0.0 {
            return None;
        }
        let over_tones = |column: usize| {
            tones
                .iter()
                .map(|tone| means[tone.2][column] * averages.trials[tone.2] / trials)
                .sum()
        };
        let pooled: Vec<f64> = (0..ROW_WIDTH).map(over_tones).collect();
        let start = 2
            + SIDE_MS
            + index_of_maximum(
                pooled[2 + SIDE_MS..]
                    .windows(RESPONSE_MS)
                    .map(|window| window.iter().sum()),
            );
        let (frequencies_hz, levels_db_spl) = (
            distinct(tones.iter().map(|tone| tone.0)),
            distinct(tones.iter().map(|tone| tone.1)),
        );
        let mut rates_hz = Array2::from_elem((levels_db_spl.len(), frequencies_hz.len()), f64::NAN);
        for &(frequency_hz, level, index) in
            tones.iter().filter(|tone| averages.trials[tone.2] > 0.0)
        {
            let place = |axis: &[f64], value: f64| {
                axis.iter()
                    .position(|&other| same(other, value))
                    .unwrap_or_default()
            };
            rates_hz[(
                place(&levels_db_spl, level),
                place(&frequencies_hz, frequency_hz),
            )] = means[index][start..start + RESPONSE_MS].iter().sum::<f64>() * 1e3
                / RESPONSE_MS as f64;
        }
        let silence_s = Some(design.protocol.margins().before_s)
            .filter(|&seconds| seconds >= 0.02)
            .unwrap_or(f64::NAN);
        let spread = (pooled[1] - pooled[0].powi(2)).max(0.0).sqrt();
        Some(Self {
            frequencies_hz,
            levels_db_spl,
            rates_hz,
            spontaneous_hz: pooled[0] / silence_s,
            driven_above_hz: (pooled[0] + 2.0 * spread) / silence_s,
            pooled: pooled[2..].to_vec(),
            baseline_ms: ((silence_s * 1e3) as usize).min(SIDE_MS),
        })
    }

    /// The mean over levels at each frequency.
    fn tuning_curve(&self) -> Vec<f64> {
        self.rates_hz
            .columns()
            .into_iter()
            .map(|rates| mean(rates.iter().copied().filter(|rate| rate.is_finite())))
            .collect()
    }

    /// NaN if no tone drives the unit.
    pub fn best_frequency_hz(&self) -> f64 {
        let unresponsive = self
            .rates_hz
            .iter()
            .all(|&rate| rate.is_nan() || rate <= 0.0 || rate <= self.driven_above_hz);
        if unresponsive {
            f64::NAN
        } else {
            self.frequencies_hz[index_of_maximum(self.tuning_curve())]
        }
    }

    /// (characteristic frequency, threshold). A tone must drive the unit at every higher level
    /// too, or one lucky cell among the quiet ones would set the threshold.
    pub fn tip(&self) -> (f64, f64) {
        for (level, rates) in self.rates_hz.rows().into_iter().enumerate() {
            let holds = |column: usize| {
                self.rates_hz
                    .column(column)
                    .iter()
                    .skip(level)
                    .all(|&rate| rate > self.driven_above_hz)
            };
            let best = index_of_maximum(
                rates
                    .iter()
                    .enumerate()
                    .map(|(column, &rate)| if holds(column) { rate } else { -1.0 }),
            );
            if holds(best) {
                return (self.frequencies_hz[best], self.levels_db_spl[level]);
            }
        }
        (f64::NAN, f64::NAN)
    }

    /// The tuning curve's width halfway between the spontaneous rate and its peak.
    pub fn bandwidth_octaves(&self) -> f64 {
        let curve = self.tuning_curve();
        let peak = index_of_maximum(curve.iter().copied());
        let half = (curve[peak] + self.spontaneous_hz) / 2.0;
        let octave = |index: usize| self.frequencies_hz[index].log2();
        let crossing = |(inner, outer): (usize, usize)| {
            let fraction = (curve[inner] - half) / (curve[inner] - curve[outer]);
            (curve[outer] < half)
                .then(|| octave(inner) + fraction * (octave(outer) - octave(inner)))
        };
        let above = (peak + 1..curve.len())
            .map(|outer| (outer - 1, outer))
            .find_map(crossing);
        let below = (0..peak)
            .rev()
            .map(|outer| (outer + 1, outer))
            .find_map(crossing);
        above
            .zip(below)
            .filter(|_| self.best_frequency_hz().is_finite())
            .map_or(f64::NAN, |(above, below)| above - below)
    }

    /// When the rate over all tones first stays two SD above the baseline for 10 ms.
    pub fn onset_latency_ms(&self) -> f64 {
        let rebin = |counts: &[f64]| {
            counts
                .chunks_exact(LATENCY_BIN_MS)
                .map(|bins| bins.iter().sum())
                .collect::<Vec<f64>>()
        };
        let (baseline, response) = (
            rebin(&self.pooled[SIDE_MS - self.baseline_ms..SIDE_MS]),
            rebin(&self.pooled[SIDE_MS..]),
        );
        let criterion = mean(baseline.iter().copied()) + 2.0 * variance(&baseline).sqrt();
        let onset = response
            .windows(SUSTAINED_MS / LATENCY_BIN_MS)
            .position(|window| window.iter().all(|&count| count > criterion));
        onset.map_or(f64::NAN, |bin| (bin * LATENCY_BIN_MS) as f64)
    }
}

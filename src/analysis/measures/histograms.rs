//! Period histograms for display, each with the sum of its ripples' sinusoids that fits it.
//!
//! Over n bins at times t, for each of the stimulus's velocities w that the bins resolve:
//!
//! ```text
//! c(w)   = (2/n)·Σ rate(t)·exp(−j2πwt)
//! fit(t) = mean rate + Re Σ c(w)·exp(j2πwt)
//! ```

use crate::analysis::UnitData;
use crate::base::math::{Complex, mean, turn, variance};

pub struct PeriodHistogram {
    pub stimulus: usize,
    pub bin_s: f64,
    pub rates_hz: Vec<f64>,
    pub fit_hz: Vec<f64>,
}

impl PeriodHistogram {
    /// How strongly the stimulus modulates the unit: the variance of the fit.
    pub fn modulation(&self) -> f64 {
        variance(&self.fit_hz)
    }
}

/// One for each stimulus that has a period and has been played.
pub fn period_histograms(data: &UnitData) -> Vec<PeriodHistogram> {
    (0..data.histograms.len())
        .filter_map(|stimulus| period_histogram(data, stimulus))
        .collect()
}

fn period_histogram(data: &UnitData, stimulus: usize) -> Option<PeriodHistogram> {
    let probe = data.design.roles[stimulus].probe()?;
    let counts = &data.histograms[stimulus];
    let trials = data.trials_by_stimulus[stimulus];
    if trials == 0 || counts.is_empty() {
        return None;
    }
    let bin_s = probe.period_s() / counts.len() as f64;
    let time_in_bin_s = bin_s * (probe.periods * trials) as f64;
    let rates_hz: Vec<f64> = counts
        .iter()
        .map(|&count| f64::from(count) / time_in_bin_s)
        .collect();
    Some(PeriodHistogram {
        stimulus,
        bin_s,
        fit_hz: fit(&rates_hz, bin_s, &probe.velocities),
        rates_hz,
    })
}

fn fit(rates_hz: &[f64], bin_s: f64, velocities: &[f64]) -> Vec<f64> {
    let bins = rates_hz.len();
    let mut fit_hz = vec![mean(rates_hz.iter().copied()); bins];
    let below_nyquist = velocities.iter().filter(|&velocity| velocity * bin_s < 0.5);
    for velocity in below_nyquist {
        let phasors: Vec<Complex> = (0..bins)
            .map(|bin| turn(velocity * bin as f64 * bin_s))
            .collect();
        let terms = rates_hz
            .iter()
            .zip(&phasors)
            .map(|(rate_hz, phasor)| rate_hz * phasor.conj());
        let component = terms.sum::<Complex>() * 2.0 / bins as f64;
        for (fitted_hz, phasor) in fit_hz.iter_mut().zip(phasors) {
            *fitted_hz += (component * phasor).re;
        }
    }
    fit_hz
}

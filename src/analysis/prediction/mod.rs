//! The linear prediction of a response: the STRF convolved with a spectrogram over time and
//! summed over octaves (Versnel et al. 2009, eq. 9), around the unit's mean rate.

pub mod spectrogram;

use super::estimate::design::Design;
use crate::base::math::{Complex, correlation, turn};
use crate::stimulus::Stimulus;
use spectrogram::{STEPS_PER_BIN, Spectrogram};

pub struct Predictor {
    /// [point][bin]: the prediction is Re Σ T·response.
    responses: Vec<Vec<Complex>>,
    mean_rate_hz: f64,
    /// Bins before this hold the onset response to a ripple, and are not scored.
    first_scored: usize,
}

pub struct Prediction {
    pub name: String,
    pub bin_s: f64,
    pub plain_hz: Vec<f64>,
    /// The mean response over `trials` trials; empty if there are none.
    pub measured_hz: Vec<f64>,
    pub trials: usize,
    pub r: f64,
    pub r_rectified: f64,
}

impl Predictor {
    /// The STRF covers the octaves from `first_octave`, over one span; sound outside is not heard.
    pub fn new(
        design: &Design,
        sound: &Spectrogram,
        stimulus: Option<&Stimulus>,
        first_octave: f64,
        mean_rate_hz: f64,
    ) -> Self {
        let plane = design.field_plane();
        let band_octaves = design.protocol.carrier.octaves / sound.octaves.len() as f64;
        let covered = |octave: f64| {
            let overlap = (octave + band_octaves / 2.0).min(first_octave + plane.span_octaves())
                - (octave - band_octaves / 2.0).max(first_octave);
            overlap.max(0.0)
        };
        let at_density = |density: &f64| {
            let weights: Vec<Complex> = sound
                .octaves
                .iter()
                .map(|&octave| covered(octave) * turn(-density * octave))
                .collect();
            sound
                .amplitudes
                .columns()
                .into_iter()
                .map(|bands| bands.iter().zip(&weights).map(|(a, w)| a * w).sum())
                .collect()
        };
        let by_density: Vec<Vec<Complex>> = plane.densities.iter().map(at_density).collect();
        let scale = 2.0 / (plane.period_s * plane.period_octaves);
        let respond = |&(row, column): &(usize, usize)| {
            let response = convolve(
                &by_density[column],
                plane.velocities[row],
                sound.step_s,
                plane.period_s,
            );
            response
                .chunks(STEPS_PER_BIN)
                .map(|steps| steps.iter().sum::<Complex>() * scale / STEPS_PER_BIN as f64)
                .collect()
        };
        let onset_s =
            design.protocol.lead_in_s() + design.protocol.analysis.skip_ms.unwrap_or(0.0) / 1e3;
        let first_scored = stimulus
            .and_then(Stimulus::ripples)
            .map_or(0, |_| design.response_bins(onset_s));
        Self {
            responses: plane.places.iter().map(respond).collect(),
            mean_rate_hz,
            first_scored,
        }
    }

    pub fn rates_hz(&self, field: &[Complex]) -> Vec<f64> {
        let mut rates_hz = vec![self.mean_rate_hz; self.responses.first().map_or(0, Vec::len)];
        for (value, response) in field.iter().zip(&self.responses) {
            rates_hz
                .iter_mut()
                .zip(response)
                .for_each(|(rate, unit)| *rate += value.re * unit.re - value.im * unit.im);
        }
        rates_hz
    }

    /// The correlations of the plain and of the rectified prediction with a measured response.
    pub fn scores(&self, plain_hz: &[f64], measured_hz: &[f64]) -> (f64, f64) {
        let Some((plain, measured)) = plain_hz
            .get(self.first_scored..)
            .zip(measured_hz.get(self.first_scored..))
        else {
            return (f64::NAN, f64::NAN);
        };
        (
            correlation(plain, measured),
            correlation(&rectified(plain), measured),
        )
    }

    pub fn predict(
        &self,
        design: &Design,
        name: &str,
        field: &[Complex],
        measured_hz: Vec<f64>,
        trials: usize,
    ) -> Prediction {
        let plain_hz = self.rates_hz(field);
        let (r, r_rectified) = self.scores(&plain_hz, &measured_hz);
        Prediction {
            name: name.to_owned(),
            bin_s: design.response_bin_s(),
            plain_hz,
            measured_hz,
            trials,
            r,
            r_rectified,
        }
    }
}

pub fn rectified(rates_hz: &[f64]) -> Vec<f64> {
    rates_hz.iter().map(|rate| rate.max(0.0)).collect()
}

/// ∫ exp(j2πwτ)·input(t − τ) dτ over one period, at the middle of each step, by a running sum.
fn convolve(input: &[Complex], velocity_hz: f64, step_s: f64, period_s: f64) -> Vec<Complex> {
    let turns: Vec<Complex> = (0..input.len())
        .map(|step| turn(velocity_hz * (step as f64 + 0.5) * step_s))
        .collect();
    let mut running = vec![Complex::ZERO];
    for (value, turn) in input.iter().zip(&turns) {
        running.push(running[running.len() - 1] + value * turn.conj() * step_s);
    }
    let until = |steps: f64| {
        let (whole, fraction) = (steps.max(0.0) as usize, steps.max(0.0).fract());
        running[whole] + (running[whole + 1] - running[whole]) * fraction
    };
    let at = |(step, turn): (usize, &Complex)| {
        turn * (until(step as f64 + 0.5) - until(step as f64 + 0.5 - period_s / step_s))
    };
    turns.iter().enumerate().map(at).collect()
}

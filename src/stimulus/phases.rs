//! Ripple phases that keep an envelope's peak low, so that each ripple can be deeper.
//!
//! Only IEEE arithmetic and `libm` are used, so a seed gives the same phases on every system.

use super::Ripple;
use super::ripples::common_period_s;
use crate::base::error::{Result, bail, within};
use crate::base::math::{Complex, distinct, maximum, minimum};
use crate::base::random::Random;
use std::f64::consts::TAU;

const DESCENT_STEPS: usize = 120;
/// Complex multiplications allowed for each descent step, over all random starts.
const WORK_PER_STEP: usize = 40_000;

/// Sets the phases, in whole degrees, by descending a high power of the analytic envelope.
pub fn lower_peak(ripples: &mut [Ripple], octaves: f64, random: &mut Random) -> Result<()> {
    within("the number of ripples in a TORC", ripples.len(), 1..=500)?;
    let velocities = distinct(ripples.iter().map(|ripple| ripple.velocity_hz));
    let Some(period_s) = common_period_s(&velocities, 60.0).filter(|_| velocities[0] > 0.0) else {
        bail!("the velocities of a TORC must be above 0 and repeat within 60 s";
            "use multiples of one step, like {{ from = 4, to = 48, step = 4 }}");
    };
    let densities = || ripples.iter().map(|ripple| ripple.density_cyc_per_oct);
    let rows = (3.0 * (maximum(densities()) - minimum(densities())) * octaves).ceil() as usize + 1;
    let columns = (4.0 * velocities[velocities.len() - 1] * period_s).ceil() as usize;
    let work = rows * columns * ripples.len();
    if work > 200_000_000 {
        bail!("the TORC is too long and too detailed to optimize"; "use fewer velocities or densities");
    }
    let table = |count: usize, cycles: &dyn Fn(&Ripple) -> f64| -> Vec<Vec<Complex>> {
        let row = |index: usize| {
            ripples
                .iter()
                .map(|r| cis(TAU * cycles(r) * index as f64 / count as f64))
                .collect()
        };
        (0..count).map(row).collect()
    };
    let grid = Grid {
        spectral: table(rows, &|ripple| ripple.density_cyc_per_oct * octaves),
        temporal: table(columns, &|ripple| ripple.velocity_hz * period_s),
    };
    let steps = if work > 10_000_000 {
        DESCENT_STEPS / 10
    } else {
        DESCENT_STEPS
    };
    let mut best = (f64::INFINITY, Vec::new());
    for _ in 0..(WORK_PER_STEP / work).clamp(1, 12) {
        let found = grid.descend(ripples.iter().map(|_| random.angle()).collect(), steps);
        if found.0 < best.0 {
            best = found;
        }
    }
    for (ripple, phase) in ripples.iter_mut().zip(best.1) {
        ripple.phase_deg = phase.to_degrees().round().rem_euclid(360.0);
    }
    Ok(())
}

fn cis(angle: f64) -> Complex {
    Complex::new(libm::cos(angle), libm::sin(angle))
}

/// Each ripple's rotation at each octave and each time of the search.
struct Grid {
    spectral: Vec<Vec<Complex>>,
    temporal: Vec<Vec<Complex>>,
}

impl Grid {
    /// Returns the lowest peak power met, and its phases.
    fn descend(&self, mut phases: Vec<f64>, steps: usize) -> (f64, Vec<f64>) {
        let mut best = (f64::INFINITY, phases.clone());
        for step in 0..steps {
            let progress = step as f64 / steps as f64;
            let (peak, gradient) =
                self.peak_and_gradient(&phases, if progress < 0.4 { 1 } else { 3 });
            if peak < best.0 {
                best = (peak, phases.clone());
            }
            let steepest = maximum(gradient.iter().map(|slope| slope.abs())).max(f64::MIN_POSITIVE);
            let stride = 0.4 * (1.0 - progress) * (1.0 - progress) + 0.01;
            phases
                .iter_mut()
                .zip(gradient)
                .for_each(|(phase, slope)| *phase -= stride * slope / steepest);
        }
        best
    }

    /// The gradient is that of Σ power^(1 + 2^`squarings`), up to a factor.
    fn peak_and_gradient(&self, phases: &[f64], squarings: usize) -> (f64, Vec<f64>) {
        let mut gradient = vec![0.0; phases.len()];
        let mut peak = 0.0;
        for spectral in &self.spectral {
            let at_octave: Vec<Complex> = phases
                .iter()
                .zip(spectral)
                .map(|(&phase, turn)| cis(phase) * turn)
                .collect();
            let mut pull = vec![Complex::ZERO; phases.len()];
            for temporal in &self.temporal {
                let sum: Complex = at_octave.iter().zip(temporal).map(|(a, b)| a * b).sum();
                peak = f64::max(peak, sum.norm_sqr());
                let weight = (0..squarings)
                    .fold(sum.norm_sqr() / phases.len() as f64, |w, _| w * w)
                    * sum.conj();
                pull.iter_mut()
                    .zip(temporal)
                    .for_each(|(pull, turn)| *pull += weight * turn);
            }
            gradient
                .iter_mut()
                .zip(pull.iter().zip(&at_octave))
                .for_each(|(slope, (a, b))| *slope -= (a * b).im);
        }
        (peak, gradient)
    }
}

//! Ripple phases that keep an envelope's peak low, so that each ripple can be deeper.
//!
//! ```text
//! z(t, x) = Σ_i z_i,   z_i = exp(j·(2π·(w_i·t + Ω_i·x) + φ_i))     the analytic envelope
//! cost    = Σ_(t, x) |z|^(2·(p + 1))              p is 2 at first, and then 8
//! ∂cost/∂φ_i ∝ −Σ_(t, x) |z|^(2p)·Im(conj(z)·z_i)
//! ```
//!
//! Only IEEE arithmetic and `libm` are used, so a seed gives the same phases on every system.

use super::Ripple;
use super::ripples::common_period_s;
use crate::base::error::{Result, bail, within};
use crate::base::math::{Complex, distinct, maximum, minimum};
use crate::base::random::Random;
use std::f64::consts::TAU;

const MOST_RIPPLES: usize = 500;
const LONGEST_PERIOD_S: f64 = 60.0;
/// The grid's points in a cycle of the spread of densities, and of the highest velocity.
const ROWS_PER_CYCLE: f64 = 3.0;
const COLUMNS_PER_CYCLE: f64 = 4.0;
const DESCENT_STEPS: usize = 120;
/// Complex multiplications allowed for each descent step, over all random starts.
const WORK_PER_STEP: usize = 40_000;
const MOST_STARTS: usize = 12;
/// With more work than this in a step there are a tenth of the steps, and with far more, none.
const HEAVY_WORK: usize = 10_000_000;
const MOST_WORK: usize = 200_000_000;
/// This share of the steps descends the lower power.
const GENTLE_SHARE: f64 = 0.4;
/// The largest change of a phase in one step falls from the sum of these to the second.
const FADING_STRIDE_RAD: f64 = 0.4;
const LEAST_STRIDE_RAD: f64 = 0.01;

/// Sets the phases, in whole degrees, by descending a high power of the analytic envelope.
pub fn lower_peak(ripples: &mut [Ripple], octaves: f64, random: &mut Random) -> Result<()> {
    within(
        "the number of ripples in a TORC",
        ripples.len(),
        1..=MOST_RIPPLES,
    )?;
    let grid = Grid::new(ripples, octaves)?;
    let steps = if grid.work > HEAVY_WORK {
        DESCENT_STEPS / 10
    } else {
        DESCENT_STEPS
    };
    let starts = (WORK_PER_STEP / grid.work).clamp(1, MOST_STARTS);
    let mut best = Candidate {
        peak_power: f64::INFINITY,
        phases: Vec::new(),
    };
    for _ in 0..starts {
        let random_phases = ripples.iter().map(|_| random.angle()).collect();
        let found = grid.descend(random_phases, steps);
        if found.peak_power < best.peak_power {
            best = found;
        }
    }
    for (ripple, phase) in ripples.iter_mut().zip(best.phases) {
        ripple.phase_deg = phase.to_degrees().round().rem_euclid(360.0);
    }
    Ok(())
}

fn cis(angle: f64) -> Complex {
    Complex::new(libm::cos(angle), libm::sin(angle))
}

struct Candidate {
    peak_power: f64,
    phases: Vec<f64>,
}

struct Evaluation {
    peak_power: f64,
    gradient: Vec<f64>,
}

/// Each ripple's rotation at each octave and each time of the search.
struct Grid {
    spectral: Vec<Vec<Complex>>,
    temporal: Vec<Vec<Complex>>,
    /// Complex multiplications in a step.
    work: usize,
}

impl Grid {
    fn new(ripples: &[Ripple], octaves: f64) -> Result<Self> {
        let velocities = distinct(ripples.iter().map(|ripple| ripple.velocity_hz));
        let period_s = match common_period_s(&velocities, LONGEST_PERIOD_S) {
            Some(period_s) if velocities[0] > 0.0 => period_s,
            _ => bail!("the velocities of a TORC must be above 0 \
                and repeat within {LONGEST_PERIOD_S} s";
                "use multiples of one step, like {{ from = 4, to = 48, step = 4 }}"),
        };
        let densities = ripples.iter().map(|ripple| ripple.density_cyc_per_oct);
        let density_spread = maximum(densities.clone()) - minimum(densities.clone());
        let top_velocity_hz = velocities[velocities.len() - 1];
        let rows = (ROWS_PER_CYCLE * density_spread * octaves).ceil() as usize + 1;
        let columns = (COLUMNS_PER_CYCLE * top_velocity_hz * period_s).ceil() as usize;
        let work = rows * columns * ripples.len();
        if work > MOST_WORK {
            bail!("the TORC is too long and too detailed to optimize";
                "use fewer velocities or densities");
        }
        let spectral_cycles: Vec<f64> = densities.map(|density| density * octaves).collect();
        let temporal_cycles: Vec<f64> = ripples
            .iter()
            .map(|ripple| ripple.velocity_hz * period_s)
            .collect();
        Ok(Self {
            spectral: rotations(&spectral_cycles, rows),
            temporal: rotations(&temporal_cycles, columns),
            work,
        })
    }

    /// Returns the phases with the lowest peak that it meets.
    fn descend(&self, mut phases: Vec<f64>, steps: usize) -> Candidate {
        let mut best = Candidate {
            peak_power: f64::INFINITY,
            phases: phases.clone(),
        };
        for step in 0..steps {
            let progress = step as f64 / steps as f64;
            let squarings = if progress < GENTLE_SHARE { 1 } else { 3 };
            let Evaluation {
                peak_power,
                gradient,
            } = self.evaluate(&phases, squarings);
            if peak_power < best.peak_power {
                best = Candidate {
                    peak_power,
                    phases: phases.clone(),
                };
            }
            let steepest = maximum(gradient.iter().map(|slope| slope.abs())).max(f64::MIN_POSITIVE);
            let stride = FADING_STRIDE_RAD * (1.0 - progress) * (1.0 - progress) + LEAST_STRIDE_RAD;
            for (phase, slope) in phases.iter_mut().zip(gradient) {
                *phase -= stride * slope / steepest;
            }
        }
        best
    }

    /// The gradient is that of the cost with p = 2^`squarings`, up to a factor.
    fn evaluate(&self, phases: &[f64], squarings: usize) -> Evaluation {
        let mut gradient = vec![0.0; phases.len()];
        let mut peak_power: f64 = 0.0;
        for spectral in &self.spectral {
            let at_octave: Vec<Complex> = phases
                .iter()
                .zip(spectral)
                .map(|(&phase, turn)| cis(phase) * turn)
                .collect();
            let mut pulls = vec![Complex::ZERO; phases.len()];
            for temporal in &self.temporal {
                let envelope: Complex = at_octave
                    .iter()
                    .zip(temporal)
                    .map(|(ripple, turn)| ripple * turn)
                    .sum();
                peak_power = peak_power.max(envelope.norm_sqr());
                let mut emphasis = envelope.norm_sqr() / phases.len() as f64;
                for _ in 0..squarings {
                    emphasis *= emphasis;
                }
                let weight = emphasis * envelope.conj();
                for (pull, turn) in pulls.iter_mut().zip(temporal) {
                    *pull += weight * turn;
                }
            }
            for ((slope, pull), ripple) in gradient.iter_mut().zip(&pulls).zip(&at_octave) {
                *slope -= (pull * ripple).im;
            }
        }
        Evaluation {
            peak_power,
            gradient,
        }
    }
}

/// `[point][ripple]`, along an axis over which the ripples make these numbers of cycles.
fn rotations(cycles: &[f64], points: usize) -> Vec<Vec<Complex>> {
    let mut table = Vec::new();
    for point in 0..points {
        let rotation = |cycles: &f64| cis(TAU * cycles * point as f64 / points as f64);
        table.push(cycles.iter().map(rotation).collect());
    }
    table
}

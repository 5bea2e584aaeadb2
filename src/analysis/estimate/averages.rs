//! One unit's data as means and residuals: the input to every estimate and every error.

use super::design::Design;
use super::sums::{ROWS, Tally, UnitSums};
use crate::base::math::Complex;

#[derive(Clone)]
pub struct Averages {
    /// For each stratum.
    pub trials: Vec<f64>,
    /// Each stratum's mean row.
    pub means: Means,
    /// For each stratum, rows whose squares sum to the variance of its mean; none if unknown.
    pub residuals: Vec<Vec<Vec<f64>>>,
    /// The means of the even rows, and of the odd.
    pub halves: [Means; 2],
}

pub type Means = Vec<Vec<f64>>;

/// The plain estimate at one measured point.
#[derive(Debug, Clone, Copy, Default)]
pub struct Estimate {
    pub value: Complex,
    pub trials: f64,
    /// Of the complex value; NaN if the data cannot give it.
    pub variance: f64,
    pub degrees_of_freedom: f64,
    pub poisson_variance: f64,
}

pub fn term(row: &[f64], index: usize) -> Complex {
    Complex::new(row[2 * index], row[2 * index + 1])
}

impl Averages {
    pub fn new(design: &Design, tally: &Tally, sums: &UnitSums) -> Self {
        let mut averages = Self {
            trials: Vec::new(),
            means: Vec::new(),
            residuals: Vec::new(),
            halves: Default::default(),
        };
        for (index, stratum) in design.strata.iter().enumerate() {
            let trials = tally.by_stratum[index];
            let by_periods = trials == 1 && tally.first_periods[index] > 1;
            let (rows, pieces) = if by_periods {
                (&sums.periods[index], tally.first_periods[index])
            } else {
                (&sums.trials[index], trials)
            };
            // Each row with the number of trials that it holds.
            let weight =
                |row: usize| (pieces - row).div_ceil(ROWS) as f64 * trials as f64 / pieces as f64;
            let rows: Vec<(f64, Vec<f64>)> = (0..pieces.min(ROWS))
                .map(|row| (weight(row), rows.get(row, stratum.width)))
                .collect();
            let mean = weighted_mean(rows.iter(), stratum.width);
            let scale = (rows.len() as f64 / (rows.len() as f64 - 1.0)).sqrt() / trials as f64;
            let residual = |(weight, row): &(f64, Vec<f64>)| {
                row.iter()
                    .zip(&mean)
                    .map(|(sum, mean)| (sum - weight * mean) * scale)
                    .collect()
            };
            averages.residuals.push(
                rows.iter()
                    .filter(|_| rows.len() > 1)
                    .map(residual)
                    .collect(),
            );
            for (parity, half) in averages.halves.iter_mut().enumerate() {
                half.push(weighted_mean(
                    rows.iter().skip(parity).step_by(2),
                    stratum.width,
                ));
            }
            averages.trials.push(trials as f64);
            averages.means.push(mean);
        }
        averages
    }

    pub fn cell_trials(&self, design: &Design) -> Vec<f64> {
        let mut trials = vec![0.0; design.point_of_cell.len()];
        for (stratum, count) in design.strata.iter().zip(&self.trials) {
            stratum.cells.iter().for_each(|&cell| trials[cell] += count);
        }
        trials
    }

    /// Whether every ripple has been played.
    pub fn is_complete(&self, design: &Design) -> bool {
        let trials = self.cell_trials(design);
        !trials.is_empty() && trials.iter().all(|&count| count > 0.0)
    }

    /// Whether some ripples were played, and all that were have an error estimate.
    pub fn has_errors(&self, design: &Design) -> bool {
        let mut played = design
            .ripple_strata()
            .filter(|(index, ..)| self.trials[*index] > 0.0)
            .peekable();
        played.peek().is_some() && played.all(|(index, ..)| !self.residuals[index].is_empty())
    }

    /// T in each cell: the mean over all trials that hold its ripple, and 0 before the first.
    pub fn cells(&self, design: &Design, means: &Means) -> Vec<Complex> {
        let trials = self.cell_trials(design);
        let mut cells = vec![Complex::ZERO; trials.len()];
        for (index, stratum, _) in design
            .ripple_strata()
            .filter(|(index, ..)| self.trials[*index] > 0.0)
        {
            for (position, &cell) in stratum.cells.iter().enumerate() {
                cells[cell] += term(&means[index], position) * (self.trials[index] / trials[cell]);
            }
        }
        cells
    }

    /// The means as they would be if T had these values at the measured points.
    pub fn means_with(&self, design: &Design, values: &[Complex]) -> Means {
        let mut means = self.means.clone();
        for (stratum, row) in design.strata.iter().zip(&mut means) {
            for (parts, &cell) in row.chunks_exact_mut(2).zip(&stratum.cells) {
                let value = values[design.point_of_cell[cell]];
                parts.copy_from_slice(&[value.re, value.im]);
            }
        }
        means
    }

    pub fn field(&self, design: &Design) -> Vec<Complex> {
        design.field(&self.cells(design, &self.means))
    }

    /// One for each measured point.
    pub fn estimates(&self, design: &Design) -> Vec<Estimate> {
        let mut estimates = vec![Estimate::default(); design.measured.points.len()];
        for (index, stratum, probe) in design
            .ripple_strata()
            .filter(|(index, ..)| self.trials[*index] > 0.0)
        {
            let (trials, mean, residuals) = (
                self.trials[index],
                &self.means[index],
                &self.residuals[index],
            );
            for (position, &cell) in stratum.cells.iter().enumerate() {
                let scatter: f64 = residuals
                    .iter()
                    .map(|row| term(row, position).norm_sqr())
                    .sum();
                let sum = &mut estimates[design.point_of_cell[cell]];
                sum.value += term(mean, position) * trials;
                sum.trials += trials;
                sum.variance += if residuals.is_empty() {
                    f64::NAN
                } else {
                    scatter * trials * trials
                };
                sum.degrees_of_freedom += 2.0 * residuals.len().saturating_sub(1) as f64;
                sum.poisson_variance +=
                    trials * probe.poisson_variance(position, mean[probe.rate_column()]);
            }
        }
        for estimate in estimates
            .iter_mut()
            .filter(|estimate| estimate.trials > 0.0)
        {
            estimate.value /= estimate.trials;
            estimate.variance /= estimate.trials.powi(2);
            estimate.poisson_variance /= estimate.trials.powi(2);
        }
        estimates
    }

    /// The mean rate while ripples play.
    pub fn rate_hz(&self, design: &Design) -> f64 {
        let weighted = design
            .ripple_strata()
            .map(|(index, _, probe)| (self.trials[index], self.means[index][probe.rate_column()]));
        let (sum, trials) = weighted.fold((0.0, 0.0), |(sum, count), (trials, rate)| {
            (sum + trials * rate, count + trials)
        });
        sum / trials
    }
}

/// Zeros if there are no rows.
fn weighted_mean<'a>(
    rows: impl Iterator<Item = &'a (f64, Vec<f64>)> + Clone,
    width: usize,
) -> Vec<f64> {
    let trials: f64 = rows.clone().map(|row| row.0).sum();
    let mut mean = vec![0.0; width];
    for (_, row) in rows {
        mean.iter_mut()
            .zip(row)
            .for_each(|(mean, sum)| *mean += sum / trials);
    }
    mean
}

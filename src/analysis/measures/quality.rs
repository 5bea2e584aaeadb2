//! How reliable an STRF is: δ, ε and SNR (Depireux et al. 2001, eqs. 15–18), and split-half r.
//!
//! The variances are those that the bootstrap tends to with endless resamples, computed directly
//! from the residuals and corrected for small counts.

use crate::analysis::estimate::averages::{Averages, term};
use crate::analysis::estimate::design::Design;
use crate::analysis::estimate::plane::{likeness, power};
use crate::base::math::{Complex, maximum, mean};
use serde::Serialize;

pub const DELTA_LIMIT: f64 = 0.12;
pub const EPSILON_LIMIT: f64 = 0.7;

/// NaN where the data cannot give a value.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Quality {
    pub snr: f64,
    pub delta: f64,
    pub epsilon: f64,
    pub split_half_r: f64,
}

impl Quality {
    pub fn of(design: &Design, averages: &Averages) -> Self {
        let epsilon = epsilon(design, averages);
        if !epsilon.is_finite() {
            return Self {
                snr: f64::NAN,
                delta: f64::NAN,
                epsilon: f64::NAN,
                split_half_r: f64::NAN,
            };
        }
        let [even, odd] = averages
            .halves
            .each_ref()
            .map(|half| design.field(&averages.cells(design, half)));
        Self {
            snr: 1.0 / epsilon - 1.0,
            delta: delta(design, averages),
            epsilon,
            split_half_r: likeness(&even, &odd),
        }
    }

    pub fn is_reliable(&self) -> bool {
        self.delta <= DELTA_LIMIT && self.epsilon <= EPSILON_LIMIT
    }
}

pub fn snr(design: &Design, averages: &Averages) -> f64 {
    1.0 / epsilon(design, averages) - 1.0
}

/// Error power over STRF power, which by Parseval's theorem can be taken over the ripple plane.
fn epsilon(design: &Design, averages: &Averages) -> f64 {
    if !averages.has_errors(design) {
        return f64::NAN;
    }
    let mut noise = 0.0;
    for_each_deviation(design, averages, |deviation| {
        noise += power(deviation.iter().map(|entry| &entry.1))
    });
    noise / power(&averages.field(design)) + crossover_error(design, averages).powi(2)
}

/// The mean standard deviation of the STRF over its largest magnitude.
fn delta(design: &Design, averages: &Averages) -> f64 {
    let (plane, field) = (design.field_plane(), averages.field(design));
    let raster = plane.raster(&plane.lags(1), &plane.octaves(0.0, plane.span_octaves(), 1));
    let crossover = crossover_error(design, averages);
    let mut variance = raster
        .strf(&field)
        .mapv(|value| (crossover * value).powi(2));
    for_each_deviation(design, averages, |deviation| {
        variance.zip_mut_with(
            &raster.analytic(deviation.iter().copied()),
            |variance, sum| *variance += sum.re * sum.re,
        );
    });
    mean(variance.iter().map(|variance| variance.sqrt())) / largest_magnitude(design, &field)
}

pub fn largest_magnitude(design: &Design, field: &[Complex]) -> f64 {
    let plane = design.field_plane();
    let strf = plane
        .raster(&plane.lags(3), &plane.octaves(0.0, plane.span_octaves(), 3))
        .strf(field);
    maximum(strf.iter().map(|value| value.abs()))
}

fn crossover_error(design: &Design, averages: &Averages) -> f64 {
    design.sections.as_ref().map_or(0.0, |sections| {
        sections.crossover_error(&averages.cells(design, &averages.means))
    })
}

/// Visits the change that each residual makes to the field, as (point, change) pairs.
fn for_each_deviation(
    design: &Design,
    averages: &Averages,
    mut visit: impl FnMut(&[(usize, Complex)]),
) {
    let (trials, cells) = (
        averages.cell_trials(design),
        averages.cells(design, &averages.means),
    );
    let field = design.field(&cells);
    for (index, stratum, _) in design.ripple_strata() {
        for residual in &averages.residuals[index] {
            let change = |(position, &cell): (usize, &usize)| {
                (
                    cell,
                    term(residual, position) * (averages.trials[index] / trials[cell]),
                )
            };
            let mut changes: Vec<(usize, Complex)> =
                stratum.cells.iter().enumerate().map(change).collect();
            if let Some(sections) = &design.sections {
                let mut moved = cells.clone();
                changes
                    .iter()
                    .for_each(|&(cell, change)| moved[cell] += change);
                let differences = sections
                    .join(&moved)
                    .into_iter()
                    .zip(&field)
                    .map(|(after, before)| after - before);
                changes = differences
                    .enumerate()
                    .filter(|entry| entry.1 != Complex::ZERO)
                    .collect();
            }
            visit(&changes);
        }
    }
}

//! How sinusoidal the period histograms of single ripples are.

use crate::analysis::estimate::averages::{Averages, Means};
use crate::analysis::estimate::design::Design;
use crate::analysis::estimate::plane::Point;
use crate::base::math::{Complex, quantile, turn};

/// The chance levels at p = 0.01 (Versnel et al. 2009).
pub const Q25_CRITERION: f64 = 0.387;
pub const Q50_CRITERION: f64 = 0.376;

/// Each played single-ripple stimulus with its point and its 32-bin histogram.
fn histograms<'a>(
    design: &'a Design,
    averages: &'a Averages,
    means: &'a Means,
) -> impl Iterator<Item = (Point, &'a [f64])> {
    let played = design
        .ripple_strata()
        .filter(|(index, _, probe)| probe.is_single_ripple() && averages.trials[*index] > 0.0);
    played.map(|(index, stratum, probe)| {
        (
            design.point_of(stratum.cells[0]),
            &means[index][probe.rate_column() + 1..],
        )
    })
}

/// The first harmonic's amplitude over the root sum of squares of all, up to Nyquist; 0 without spikes.
fn first_harmonic_share(histogram: &[f64]) -> f64 {
    let bins = histogram.len();
    let turns: Vec<Complex> = (0..bins)
        .map(|bin| turn(bin as f64 / bins as f64))
        .collect();
    let power = |harmonic: usize| {
        histogram
            .iter()
            .enumerate()
            .map(|(bin, count)| count * turns[bin * harmonic % bins])
            .sum::<Complex>()
            .norm_sqr()
    };
    let total: f64 = (1..=bins / 2).map(power).sum();
    if total > 1e-20 {
        (power(1) / total).sqrt()
    } else {
        0.0
    }
}

/// q (Massoudi et al. 2015, eq. 4): its 25th percentile down and up, and its median at Ω = 0.
pub fn percentiles(design: &Design, averages: &Averages, means: &Means) -> [f64; 3] {
    let q: Vec<(f64, f64)> = histograms(design, averages, means)
        .map(|(point, histogram)| (point.density_cyc_per_oct, first_harmonic_share(histogram)))
        .collect();
    let of = |wanted: fn(f64) -> bool, fraction: f64| {
        quantile(
            q.iter()
                .filter(|entry| wanted(entry.0))
                .map(|entry| entry.1),
            fraction,
        )
    };
    [
        of(|density| density > 0.0, 0.25),
        of(|density| density < 0.0, 0.25),
        of(|density| density == 0.0, 0.5),
    ]
}

/// For each measured point, q and the weight of Depireux et al. 1998, eq. 5, which takes 16 bins.
/// NaN for a point that no single ripple measured.
pub fn by_point(design: &Design, averages: &Averages) -> Vec<(f64, f64)> {
    let mut pooled: Vec<Vec<f64>> = vec![Vec::new(); design.measured.points.len()];
    for (point, histogram) in histograms(design, averages, &averages.means) {
        let sums = &mut pooled[design.measured.index_of(point).unwrap_or_default()];
        sums.resize(histogram.len(), 0.0);
        sums.iter_mut()
            .zip(histogram)
            .for_each(|(sum, count)| *sum += count);
    }
    let shares = |histogram: &Vec<f64>| {
        let halved: Vec<f64> = histogram.chunks(2).map(|pair| pair.iter().sum()).collect();
        if histogram.is_empty() {
            (f64::NAN, f64::NAN)
        } else {
            (
                first_harmonic_share(histogram),
                first_harmonic_share(&halved),
            )
        }
    };
    pooled.iter().map(shares).collect()
}

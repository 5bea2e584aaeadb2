//! 95% intervals, by resampling trials (or periods) within each stratum.
//!
//! ```text
//! resampled mean = centre + the sum of k of the stratum's k residuals, drawn with replacement
//! ```
//!
//! The centre is a *pilot*: the regularized estimate. Added to the plain estimate the residuals
//! would double its noise, and misjudge how far noise biases measures such as α. The pilot shows
//! only how a measure errs; that error is then laid around the plain value.
//!
//! A position is that of a peak, and the pilot may have shrunk a rival peak away. So positions are
//! also resampled around the plain estimate, and get the wider interval.
//!
//! Source: docs/measures.md, "Intervals".

use super::quality::{Quality, largest_magnitude, snr_of};
use super::{Context, Group, Measure, Spread};
use crate::analysis::estimate::averages::{Averages, Estimate, Means};
use crate::analysis::estimate::design::Role;
use crate::analysis::estimate::plane::{likeness, power};
use crate::analysis::estimate::row::Row;
use crate::base::math::{Complex, mean, quantile, wrap};
use crate::base::random::{Purpose, Random};
use statrs::distribution::{ContinuousCDF, StudentsT};

const RESAMPLES: usize = 299;
/// The share left out at each end.
const TAIL: f64 = 0.025;

/// [low, high].
pub type Interval = Option<[f64; 2]>;

/// One for each of `measures`. `pilot` has T at each measured point. The seed is the protocol's, so
/// the same data give the same intervals.
pub fn intervals(
    context: &Context,
    measures: &[Measure],
    quality: Quality,
    pilot: Option<&[Complex]>,
) -> Vec<Interval> {
    let averages = context.averages;
    let resampler = Resampler::new(context, quality);
    let mut random = Random::new(context.design.protocol.seed, Purpose::Bootstrap, 0);
    let centre = match pilot {
        Some(values) => averages.means_with(context.design, values),
        None => averages.means.clone(),
    };
    let around_centre = resampler.resample(&centre, &mut random);
    let mut intervals = Vec::new();
    let mut positions = Vec::new();
    for (index, measure) in measures.iter().enumerate() {
        let interval = if measure.value.is_finite() && has_errors(context, measure.group) {
            around_centre.interval(index, measure)
        } else {
            None
        };
        if measure.spread.is_position() && interval.is_some() {
            positions.push(index);
        }
        intervals.push(interval);
    }
    if pilot.is_some() && !positions.is_empty() {
        let around_plain = resampler.resample(&averages.means, &mut random);
        for index in positions {
            let other = around_plain.interval(index, &measures[index]);
            intervals[index] = widened(intervals[index], other);
        }
    }
    intervals
}

/// Whether every stratum that these measures rest on has residuals to draw.
fn has_errors(context: &Context, group: Group) -> bool {
    let design = context.design;
    let averages = context.averages;
    match group {
        Group::Field => averages.has_errors(design),
        Group::Prediction(stimulus) => {
            averages.has_errors(design) && !averages.lacks_errors(design.stratum_of[stimulus])
        }
        Group::Tones => (0..design.roles.len())
            .filter(|&stimulus| matches!(design.roles[stimulus], Role::Tone))
            .all(|stimulus| !averages.lacks_errors(design.stratum_of[stimulus])),
    }
}

fn widened(interval: Interval, other: Interval) -> Interval {
    let [low, high] = interval?;
    match other {
        Some([other_low, other_high]) => Some([other_low.min(low), other_high.max(high)]),
        None => interval,
    }
}

/// The measures at a centre, and in each resample around it.
struct Resamples {
    at_centre: Vec<Measure>,
    drawn: Vec<Vec<Measure>>,
}

impl Resamples {
    /// `None` unless most resamples give the measure a value.
    fn interval(&self, index: usize, measure: &Measure) -> Interval {
        let values: Vec<f64> = self
            .drawn
            .iter()
            .map(|drawn| drawn[index].value)
            .filter(|value| value.is_finite())
            .collect();
        if 2 * values.len() <= RESAMPLES {
            return None;
        }
        Some(interval_from(measure, self.at_centre[index].value, &values))
    }
}

fn interval_from(measure: &Measure, centre: f64, values: &[f64]) -> [f64; 2] {
    let estimate = measure.value;
    match measure.spread {
        Spread::Percentile => shifted_percentiles(values, 0.0),
        Spread::Centred => shifted_percentiles(values, estimate - mean(values.iter().copied())),
        Spread::Circular(period) => {
            let reach = reach(values, |value| wrap(value - centre, period));
            [estimate - reach, estimate + reach]
        }
        Spread::Octaves(period) => {
            let reach = reach(values, |value| wrap((value / centre).log2(), period));
            [estimate * (-reach).exp2(), estimate * reach.exp2()]
        }
        Spread::Bounded { low, high } => {
            let reach = reach(values, |value| value - centre);
            [
                (estimate - reach).clamp(low, high),
                (estimate + reach).clamp(low, high),
            ]
        }
    }
}

fn shifted_percentiles(values: &[f64], shift: f64) -> [f64; 2] {
    [
        shift + percentile(values, TAIL),
        shift + percentile(values, 1.0 - TAIL),
    ]
}

/// The distance that 95% of the errors stay within, on either side.
fn reach(values: &[f64], error_of: impl Fn(f64) -> f64) -> f64 {
    let distances: Vec<f64> = values.iter().map(|&value| error_of(value).abs()).collect();
    percentile(&distances, 1.0 - 2.0 * TAIL)
}

/// The (n + 1)·p-th smallest of n values, which leaves a share p below it.
fn percentile(values: &[f64], share: f64) -> f64 {
    let rank = share * (values.len() + 1) as f64;
    quantile(
        values.iter().copied(),
        (rank - 1.0) / (values.len() - 1) as f64,
    )
}

struct Resampler<'a> {
    context: &'a Context<'a>,
    /// These three are of the plain estimate.
    quality: Quality,
    power: f64,
    largest_magnitude: f64,
    /// For each stratum and residual: its share of the noise power.
    noise_shares: Vec<Vec<f64>>,
}

/// One resample of the data.
struct Draw {
    means: Means,
    /// Residuals go alternately to two halves, each of which then has twice the variance.
    even_means: Means,
    odd_means: Means,
    /// Its noise power over that of the data.
    noise: f64,
}

impl<'a> Resampler<'a> {
    fn new(context: &'a Context<'a>, quality: Quality) -> Self {
        let field = context.averages.field(context.design);
        Self {
            context,
            quality,
            power: power(&field),
            largest_magnitude: largest_magnitude(context.design, &field),
            noise_shares: noise_shares(context.averages),
        }
    }

    fn resample(&self, centre: &Means, random: &mut Random) -> Resamples {
        let mut drawn = Vec::with_capacity(RESAMPLES);
        for _ in 0..RESAMPLES {
            let draw = self.draw(centre, random);
            drawn.push(self.context.measures(&draw.means, self.quality_of(&draw)));
        }
        Resamples {
            at_centre: self.context.measures(centre, self.quality),
            drawn,
        }
    }

    fn draw(&self, centre: &Means, random: &mut Random) -> Draw {
        let mut draw = Draw {
            means: centre.clone(),
            even_means: centre.clone(),
            odd_means: centre.clone(),
            noise: 0.0,
        };
        for (stratum, residuals) in self.context.averages.residuals.iter().enumerate() {
            for turn in 0..residuals.len() {
                let chosen = random.below(residuals.len());
                let half = if turn.is_multiple_of(2) {
                    &mut draw.even_means
                } else {
                    &mut draw.odd_means
                };
                half[stratum].add_scaled(&residuals[chosen], 2.0);
                draw.means[stratum].add_scaled(&residuals[chosen], 1.0);
                draw.noise += self.noise_shares[stratum][chosen];
            }
        }
        draw
    }

    /// ε and δ are those of the data, rescaled by the draw's own noise and field.
    fn quality_of(&self, draw: &Draw) -> Quality {
        let design = self.context.design;
        let averages = self.context.averages;
        let field = averages.field_from(design, &draw.means);
        let even = averages.field_from(design, &draw.even_means);
        let odd = averages.field_from(design, &draw.odd_means);
        let epsilon = self.quality.epsilon * draw.noise * self.power / power(&field);
        let deviation = self.quality.delta * draw.noise.sqrt() * self.largest_magnitude;
        Quality {
            snr: snr_of(epsilon),
            delta: deviation / largest_magnitude(design, &field),
            epsilon,
            split_half_r: likeness(&even, &odd),
        }
    }
}

fn noise_shares(averages: &Averages) -> Vec<Vec<f64>> {
    let total: f64 = averages
        .residuals
        .iter()
        .flatten()
        .map(Row::transfer_power)
        .sum();
    let mut shares = Vec::new();
    for residuals in &averages.residuals {
        shares.push(
            residuals
                .iter()
                .map(|residual| residual.transfer_power() / total)
                .collect(),
        );
    }
    shares
}

/// Half the width of the interval of an estimate's real part, and of its imaginary part.
pub fn half_width(estimate: &Estimate) -> f64 {
    match StudentsT::new(0.0, 1.0, estimate.degrees_of_freedom) {
        Ok(student) => student.inverse_cdf(1.0 - TAIL) * (estimate.variance / 2.0).sqrt(),
        Err(_) => f64::NAN,
    }
}

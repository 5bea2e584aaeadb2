//! 95% intervals, by resampling trials (or periods) within each stratum.
//!
//! The resampled residuals are added to a *pilot*: the regularized estimate. Added to the plain
//! estimate they would double its noise, and misjudge how far noise biases measures such as α.
//! The pilot shows only how a measure errs; that error is then laid around the plain value.
//!
//! A position is that of a peak, and the pilot may have shrunk a rival peak away. So positions are
//! also resampled around the plain estimate, and get the wider interval.

use super::quality::{Quality, largest_magnitude};
use super::{Context, Group, Measure, Spread};
use crate::analysis::estimate::averages::{Estimate, Means};
use crate::analysis::estimate::design::{Role, Stratum};
use crate::analysis::estimate::plane::{likeness, power};
use crate::base::math::{Complex, mean, quantile, wrap};
use crate::base::random::{Purpose, Random};
use statrs::distribution::{ContinuousCDF, StudentsT};

const RESAMPLES: usize = 299;
const TAIL: f64 = 0.025;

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
    let lacks_errors =
        |index: usize| averages.trials[index] > 0.0 && averages.residuals[index].is_empty();
    let mut random = Random::new(context.design.protocol.seed, Purpose::Bootstrap, 0);
    let mut resample = |centre: Means| {
        let at_centre = context.measures(&centre, quality);
        let resampler = Resampler::new(context, quality, centre);
        Resamples {
            at_centre,
            drawn: (0..RESAMPLES)
                .map(|_| resampler.draw(&mut random))
                .collect(),
        }
    };
    let around_pilot = pilot.map(|values| resample(averages.means_with(context.design, values)));
    let around_plain = resample(averages.means.clone());
    let interval = |(index, measure): (usize, &Measure)| {
        let has_errors = match measure.group {
            Group::Field => averages.has_errors(context.design),
            Group::Prediction(stimulus) => {
                averages.has_errors(context.design)
                    && !lacks_errors(context.design.stratum_of[stimulus])
            }
            Group::Tones => (context.design.roles.iter().zip(&context.design.stratum_of))
                .all(|(role, &stratum)| !matches!(role, Role::Tone) || !lacks_errors(stratum)),
        };
        if !has_errors || !measure.value.is_finite() {
            return None;
        }
        let usual = around_pilot
            .as_ref()
            .unwrap_or(&around_plain)
            .interval(index, measure)?;
        let is_position = matches!(measure.spread, Spread::Circular(_) | Spread::Octaves(_));
        Some(
            match around_plain
                .interval(index, measure)
                .filter(|_| is_position)
            {
                Some([low, high]) => [low.min(usual[0]), high.max(usual[1])],
                None => usual,
            },
        )
    };
    measures.iter().enumerate().map(interval).collect()
}

struct Resamples {
    at_centre: Vec<Measure>,
    drawn: Vec<Vec<Measure>>,
}

impl Resamples {
    fn interval(&self, index: usize, measure: &Measure) -> Interval {
        let values: Vec<f64> = self
            .drawn
            .iter()
            .map(|drawn| drawn[index].value)
            .filter(|value| value.is_finite())
            .collect();
        (2 * values.len() > RESAMPLES)
            .then(|| interval_from(measure, self.at_centre[index].value, &values))
    }
}

fn interval_from(measure: &Measure, pilot: f64, values: &[f64]) -> [f64; 2] {
    // The (n + 1)·p-th smallest of n values leaves a share p below it.
    let fraction =
        |share: f64| (share * (values.len() + 1) as f64 - 1.0) / (values.len() - 1) as f64;
    let percentiles = |shift: f64| {
        [TAIL, 1.0 - TAIL].map(|share| shift + quantile(values.iter().copied(), fraction(share)))
    };
    // The distance that 95% of the errors stay within, on either side.
    let reach = |error: &dyn Fn(f64) -> f64| {
        let distance = quantile(
            values.iter().map(|&value| error(value).abs()),
            fraction(1.0 - 2.0 * TAIL),
        );
        [-distance, distance]
    };
    let estimate = measure.value;
    match measure.spread {
        Spread::Percentile => percentiles(0.0),
        Spread::Centred => percentiles(estimate - mean(values.iter().copied())),
        Spread::Circular(period) => {
            reach(&|value| wrap(value - pilot, period)).map(|error| estimate + error)
        }
        Spread::Octaves(period) => reach(&|value| wrap((value / pilot).log2(), period))
            .map(|error| estimate * error.exp2()),
        Spread::Bounded(low, high) => {
            reach(&|value| value - pilot).map(|error| (estimate + error).clamp(low, high))
        }
    }
}

struct Resampler<'a> {
    context: &'a Context<'a>,
    quality: Quality,
    centre: Means,
    power: f64,
    peak: f64,
    /// For each stratum and residual: its share of the noise power.
    noise_shares: Vec<Vec<f64>>,
}

impl<'a> Resampler<'a> {
    fn new(context: &'a Context<'a>, quality: Quality, centre: Means) -> Self {
        let (design, averages) = (context.design, context.averages);
        let field = averages.field(design);
        let energies = |(stratum, rows): (&Stratum, &Vec<Vec<f64>>)| {
            rows.iter()
                .map(|row| {
                    row[..2 * stratum.cells.len()]
                        .iter()
                        .map(|value| value * value)
                        .sum()
                })
                .collect()
        };
        let mut noise_shares: Vec<Vec<f64>> = design
            .strata
            .iter()
            .zip(&averages.residuals)
            .map(energies)
            .collect();
        let total: f64 = noise_shares.iter().flatten().sum();
        noise_shares
            .iter_mut()
            .flatten()
            .for_each(|energy| *energy /= total);
        Self {
            context,
            quality,
            centre,
            power: power(&field),
            peak: largest_magnitude(design, &field),
            noise_shares,
        }
    }

    fn draw(&self, random: &mut Random) -> Vec<Measure> {
        let (design, averages) = (self.context.design, self.context.averages);
        let mut means = self.centre.clone();
        // Draws go alternately to two halves, each of which then has twice the variance.
        let mut halves: [Means; 2] = [means.clone(), means.clone()];
        let mut noise = 0.0;
        for (index, residuals) in averages.residuals.iter().enumerate() {
            for draw in 0..residuals.len() {
                let drawn = random.below(residuals.len());
                noise += self.noise_shares[index][drawn];
                for ((mean, half), residual) in means[index]
                    .iter_mut()
                    .zip(&mut halves[draw % 2][index])
                    .zip(&residuals[drawn])
                {
                    *mean += residual;
                    *half += 2.0 * residual;
                }
            }
        }
        let field_of = |means: &Means| design.field(&averages.cells(design, means));
        let field = field_of(&means);
        let epsilon = self.quality.epsilon * noise * self.power / power(&field);
        let quality = Quality {
            snr: 1.0 / epsilon - 1.0,
            delta: self.quality.delta * noise.sqrt() * self.peak
                / largest_magnitude(design, &field),
            epsilon,
            split_half_r: likeness(&field_of(&halves[0]), &field_of(&halves[1])),
        };
        self.context.measures(&means, quality)
    }
}

/// Half the width of the interval of an estimate's real part, and of its imaginary part.
pub fn half_width(estimate: &Estimate) -> f64 {
    let student = StudentsT::new(0.0, 1.0, estimate.degrees_of_freedom);
    student.map_or(f64::NAN, |student| {
        student.inverse_cdf(1.0 - TAIL) * (estimate.variance / 2.0).sqrt()
    })
}

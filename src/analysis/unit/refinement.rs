//! What takes longest: the regularized estimate with its measures, and the intervals of all.

use super::{Regularized, Strf, UnitResult};
use crate::analysis::estimate::regularized::Fit;
use crate::analysis::measures::grid::Grid;
use crate::analysis::measures::interval::{Draws, Interval, widened};
use crate::analysis::measures::plausible::{Plausible, quality_at};
use crate::analysis::measures::quality::{Quality, largest_magnitude};
use crate::analysis::measures::support::{self, FieldEvidence};
use crate::analysis::measures::{Context, Group, Measure, Spread, bootstrap};
use crate::base::math::Complex;
use crate::base::random::{Purpose, Random};

/// The interval of a plain position reaches at least this share of the plausible truths. That mends
/// it where the noise of this very session has raised a rival peak, which the pilot lacks.
const SHARE_OF_TRUTHS: f64 = 0.8;
/// The prior learns each direction's power from the data, and then takes it as known. So these
/// err by this much more than the draws say.
const OF_DIRECTION: [&str; 2] = ["direction_selectivity", "alpha_d"];
const DIRECTION_STRETCH: f64 = 1.3;

#[derive(Clone)]
pub struct Refinement {
    /// The trials that it was computed from.
    pub trials: usize,
    /// Of the regularized estimate: 0 without spikes, and NaN until a ripple has been played.
    pub accuracy: f64,
    /// `None` until there are spikes to fit.
    pub regularized: Option<Regularized>,
    /// Those of the field, from the regularized estimate.
    pub measures: Vec<Bracketed>,
    /// Whether the regularized estimate supports measures of shape.
    pub is_reliable: bool,
    /// Every frequency that the regularized peak could lie at.
    pub best_frequency_candidates_hz: Vec<f64>,
    /// One for each of the result's conditions.
    pub conditions: Vec<Refinement>,
    /// Found by name, since a later result may have more measures than the one that was refined.
    plain: Vec<Bracketed>,
}

/// A measure with its interval.
#[derive(Clone, Copy)]
pub struct Bracketed {
    pub measure: Measure,
    pub interval: Interval,
}

impl UnitResult {
    /// The same data give the same intervals.
    pub fn refine(&self) -> Refinement {
        let design = &*self.data.design;
        let context = self.context();
        let plane = design.field_plane();
        let mut grid = Grid::new(plane, plane.carrier_octaves);
        // Units then differ in the luck of their draws too.
        let stream = self.data.ripple_spikes as u32 as usize;
        let mut random = Random::new(design.protocol.seed, Purpose::Bootstrap, stream);

        let fit = Fit::new(design, &self.data.averages);
        let pilot = fit.as_ref().map(|fit| fit.values.as_slice());
        let resamples = bootstrap::resample(&context, &mut grid, self.quality, pilot, &mut random);
        let plausible = fit
            .as_ref()
            .map(|fit| Plausible::of(&context, &mut grid, fit, &mut random));
        let truths = plausible.as_ref().map(|plausible| &plausible.draws);

        let accuracy = match &fit {
            Some(fit) => fit.accuracy,
            None if self.strf.is_some() => 0.0,
            None => f64::NAN,
        };
        let mut evidence = FieldEvidence::of_fit(fit.as_ref(), context.is_complete);
        if let Some(plausible) = &plausible {
            evidence = evidence.with_directions(plausible.accuracy_down, plausible.accuracy_up);
        }
        let mut measures = regularized_measures(&context, fit.as_ref());
        support::mark(&mut measures, &evidence, None, &self.alarms);
        // The plain δ weighs the evidence. This one only describes the shape that the prior gave.
        if let Some(delta) = measures
            .iter_mut()
            .find(|it| it.key == "delta" && it.value.is_finite())
        {
            delta.unsupported = delta.unsupported.or(evidence.doubt_of_field());
        }
        let has_shape = context.is_complete && evidence.doubt_of_shape().is_none();
        let bracketed = bracket_regularized(&measures, truths);
        let mut plain = bracket_plain(&context, &self.measures, &resamples, truths, &bracketed);
        rebracket_tones(&context, &mut plain, &mut random);
        Refinement {
            trials: self.data.averages.total_trials(),
            accuracy,
            regularized: fit.as_ref().map(|fit| Regularized::of_fit(self, fit)),
            is_reliable: has_shape && !self.alarms.iter().any(|alarm| alarm.spoils()),
            best_frequency_candidates_hz: self.candidates_of(&measures),
            conditions: self.conditions.iter().map(Self::refine).collect(),
            plain,
            measures: bracketed,
        }
    }

    /// Its own measures, with their intervals once it has been refined.
    pub fn bracketed(&self, refinement: Option<&Refinement>) -> Vec<Bracketed> {
        let bracket = |&measure: &Measure| Bracketed {
            measure,
            interval: refinement.and_then(|refinement| refinement.interval(&measure)),
        };
        self.measures.iter().map(bracket).collect()
    }

    fn candidates_of(&self, measures: &[Measure]) -> Vec<f64> {
        let design = &*self.data.design;
        let best = measures.iter().find(|it| it.key == "best_frequency_hz");
        let best_hz = best.map_or(f64::NAN, |measure| measure.value);
        let octave = design.protocol.carrier.octave_of(best_hz);
        self.placement.repeats_hz(design, octave)
    }
}

/// All NaN without a fit.
fn regularized_measures(context: &Context, fit: Option<&Fit>) -> Vec<Measure> {
    let design = context.design;
    let plane = design.field_plane();
    let Some(fit) = fit else {
        let silence = vec![Complex::ZERO; plane.points.len()];
        return context.of_shape(&context.shape(&silence), Quality::UNKNOWN);
    };
    let field = design.field_of_points(&fit.values);
    let largest = largest_magnitude(design, &field);
    let quality = quality_at(plane, &field, largest, fit.accuracy);
    context.of_shape(&context.shape(&field), quality)
}

fn bracket_regularized(measures: &[Measure], truths: Option<&Draws>) -> Vec<Bracketed> {
    let mut bracketed = Vec::new();
    for (index, &measure) in measures.iter().enumerate() {
        let interval = truths.and_then(|truths| regularized_interval(truths, index, measure));
        bracketed.push(Bracketed { measure, interval });
    }
    bracketed
}

fn regularized_interval(truths: &Draws, index: usize, mut measure: Measure) -> Interval {
    // Truths hold no noise that would have to be shifted away.
    if matches!(measure.spread, Spread::Centred) {
        measure.spread = Spread::Percentile;
    }
    let value = measure.value;
    let mut ends = truths.interval(index, &measure)?;
    if OF_DIRECTION.contains(&measure.key) {
        ends = ends.map(|end| (value + DIRECTION_STRETCH * (end - value)).clamp(-1.0, 1.0));
    }
    widened(Some(ends), Some([value; 2]))
}

/// `truths` and `regularized` are for the first of the `measures`.
fn bracket_plain(
    context: &Context,
    measures: &[Measure],
    resamples: &Draws,
    truths: Option<&Draws>,
    regularized: &[Bracketed],
) -> Vec<Bracketed> {
    let mut bracketed = Vec::new();
    for (index, &measure) in measures.iter().enumerate() {
        let to_truths = match measure.spread {
            // Noise carries α and ρ far from the truth, and resampling may fall just short of it.
            Spread::Bounded { .. } => regularized.get(index).and_then(|one| one.interval),
            _ => truths.and_then(|truths| truths.holding(index, &measure, SHARE_OF_TRUTHS)),
        };
        let interval = widened(resamples.interval(index, &measure), to_truths)
            .filter(|_| bootstrap::has_errors(context, measure.group));
        bracketed.push(Bracketed { measure, interval });
    }
    bracketed
}

/// Two of the tones' measures have methods of their own.
fn rebracket_tones(context: &Context, plain: &mut [Bracketed], random: &mut Random) {
    let has_errors = bootstrap::has_errors(context, Group::Tones);
    let Some(area) = context.area.filter(|_| has_errors) else {
        return;
    };
    for one in plain {
        match one.measure.key {
            "bandwidth_octaves" => one.interval = area.bandwidth_interval(context.averages, random),
            "onset_latency_ms" => one.interval = area.onset_interval(context.averages),
            _ => {}
        }
    }
}

impl Refinement {
    /// Of one of the result's own measures.
    fn interval(&self, measure: &Measure) -> Interval {
        find(&self.plain, measure.group, measure.key)?.interval
    }

    pub fn regularized_measure(&self, key: &str) -> Option<&Bracketed> {
        find(&self.measures, Group::Field, key)
    }

    /// The regularized T at a measured point; zero until there are spikes to fit.
    pub fn regularized_value(&self, point: usize) -> Complex {
        match &self.regularized {
            Some(regularized) => regularized.values[point],
            None => Complex::ZERO,
        }
    }

    pub fn regularized_strf(&self) -> Option<&Strf> {
        Some(&self.regularized.as_ref()?.strf)
    }

    pub fn filled_strf(&self) -> Option<&Strf> {
        Some(&self.regularized.as_ref()?.filled)
    }
}

fn find<'a>(all: &'a [Bracketed], group: Group, key: &str) -> Option<&'a Bracketed> {
    all.iter()
        .find(|one| one.measure.group == group && one.measure.key == key)
}

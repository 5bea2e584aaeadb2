//! Everything that is reported about one unit.

use super::UnitData;
use super::estimate::averages::{Averages, Estimate};
use super::estimate::design::{Design, Role};
use super::estimate::plane::steps;
use super::estimate::regularized;
use super::measures;
use super::measures::bootstrap;
use super::measures::bootstrap::Interval;
use super::measures::locking;
use super::measures::quality::Quality;
use super::measures::tones::ResponseArea;
use super::measures::{Context, Group, Measure};
use super::prediction::spectrogram::Spectrogram;
use super::prediction::{Prediction, Predictor};
use crate::base::math::Complex;
use ndarray::Array2;

pub use bootstrap::half_width;

/// An STRF sampled for display and export, in spikes/s per unit of modulation, second and octave.
#[derive(Clone)]
pub struct Strf {
    pub lags_s: Vec<f64>,
    pub frequencies_hz: Vec<f64>,
    /// [frequency, lag].
    pub values: Array2<f64>,
    pub latency_s: f64,
    pub best_frequency_hz: f64,
}

/// Where a unit's STRF lies among its repeats.
#[derive(Clone, Copy)]
pub struct Placement {
    /// From the user, or else from the session's own tones.
    pub hint: Option<f64>,
    pub first_octave: f64,
    peak_octave: f64,
}

impl Placement {
    pub fn new(design: &Design, averages: &Averages) -> Self {
        let tones_hz = || {
            ResponseArea::new(design, averages, &averages.means)
                .and_then(|area| crate::base::math::finite(area.best_frequency_hz()))
        };
        let hint = design
            .protocol
            .analysis
            .best_frequency_hint_hz
            .or_else(tones_hz)
            .map(|hz| design.protocol.carrier.octave_of(hz));
        let plane = design.field_plane();
        let (span, peak_octave) = (
            plane.span_octaves(),
            measures::peak(plane, &averages.field(design), hint).1,
        );
        let centred = peak_octave.is_finite() && (hint.is_some() || peak_octave > span);
        let first_octave = if centred {
            (peak_octave - span / 2.0).clamp(0.0, plane.carrier_octaves - span)
        } else {
            0.0
        };
        Self {
            hint,
            first_octave,
            peak_octave,
        }
    }

    /// `fineness` 1 is for pictures and files; a thumbnail takes less.
    pub fn strf(&self, design: &Design, field: &[Complex], fineness: f64) -> Strf {
        let (plane, carrier) = (design.field_plane(), &design.protocol.carrier);
        let count = |usual: f64, least: usize| ((usual * fineness) as usize).max(least);
        let lags_s = steps(0.0, plane.period_s, count(125.0, plane.lags(2).len()));
        let span = plane.span_octaves();
        let octaves = steps(
            self.first_octave,
            span,
            count(60.0, plane.octaves(0.0, span, 2).len()),
        );
        let (latency_s, octave) = measures::peak(
            plane,
            field,
            self.hint.or(crate::base::math::finite(self.peak_octave)),
        );
        Strf {
            values: plane.raster(&lags_s, &octaves).strf(field),
            frequencies_hz: octaves
                .iter()
                .map(|&octave| carrier.frequency_hz(octave))
                .collect(),
            lags_s,
            latency_s,
            best_frequency_hz: carrier.frequency_hz(octave),
        }
    }
}

/// What takes milliseconds to compute.
pub struct UnitResult {
    pub data: UnitData,
    pub estimates: Vec<Estimate>,
    /// (q, harmonic weight) at each measured point.
    pub locking: Vec<(f64, f64)>,
    pub field: Vec<Complex>,
    pub strf: Option<Strf>,
    pub quality: Quality,
    pub measures: Vec<Measure>,
    pub area: Option<ResponseArea>,
    /// With the index of each one's stimulus.
    pub predictions: Vec<(usize, Prediction)>,
    placement: Placement,
    predictors: Vec<(usize, Predictor)>,
}

/// What takes up to a second.
#[derive(Clone)]
pub struct Refinement {
    /// The trials that it was computed from.
    pub trials: usize,
    /// One for each of the result's measures.
    pub intervals: Vec<(Group, &'static str, Interval)>,
    /// T at each measured point, and its STRF.
    pub regularized: Option<(Vec<Complex>, Strf)>,
}

impl UnitResult {
    pub fn new(data: UnitData) -> Self {
        let (design, averages) = (&*data.design, &data.averages);
        let (field, placement, quality) = (
            averages.field(design),
            Placement::new(design, averages),
            Quality::of(design, averages),
        );
        let estimates = averages.estimates(design);
        let predictors = predictors(design, averages, placement);
        let predict = |(stimulus, predictor): &(usize, Predictor)| {
            let (name, stratum) = (
                &design.protocol.stimuli[*stimulus].name,
                design.stratum_of[*stimulus],
            );
            (
                *stimulus,
                predictor.predict(
                    design,
                    name,
                    &field,
                    averages.means[stratum].clone(),
                    averages.trials[stratum] as usize,
                ),
            )
        };
        Self {
            locking: locking::by_point(design, averages),
            strf: estimates
                .iter()
                .any(|estimate| estimate.trials > 0.0)
                .then(|| placement.strf(design, &field, 1.0)),
            measures: Context {
                design,
                averages,
                hint: placement.hint,
                predictors: &predictors,
            }
            .measures(&averages.means, quality),
            area: ResponseArea::new(design, averages, &averages.means),
            predictions: predictors.iter().map(predict).collect(),
            estimates,
            field,
            quality,
            placement,
            predictors,
            data,
        }
    }

    pub fn value(&self, group: Group, key: &str) -> f64 {
        self.measures
            .iter()
            .find(|measure| measure.group == group && measure.key == key)
            .map_or(f64::NAN, |measure| measure.value)
    }

    pub fn is_reliable(&self) -> bool {
        self.quality.is_reliable() && self.data.averages.is_complete(&self.data.design)
    }

    /// Every frequency that the peak could lie at. A hint leaves one.
    pub fn best_frequency_candidates_hz(&self) -> Vec<f64> {
        let (design, peak) = (&self.data.design, self.placement.peak_octave);
        let octaves = if self.placement.hint.is_some() {
            vec![peak]
        } else {
            design.field_plane().aliases(peak)
        };
        octaves
            .into_iter()
            .filter(|octave| octave.is_finite())
            .map(|octave| design.protocol.carrier.frequency_hz(octave))
            .collect()
    }

    pub fn refine(&self) -> Refinement {
        let (design, averages) = (&*self.data.design, &self.data.averages);
        let values = regularized::fit(&design.measured, &self.estimates);
        let context = Context {
            design,
            averages,
            hint: self.placement.hint,
            predictors: &self.predictors,
        };
        let intervals =
            bootstrap::intervals(&context, &self.measures, self.quality, values.as_deref());
        let with_strf = |values: Vec<Complex>| {
            let strf = self
                .placement
                .strf(design, &design.field_of_points(&values), 1.0);
            (values, strf)
        };
        Refinement {
            trials: averages.trials.iter().sum::<f64>() as usize,
            intervals: self
                .measures
                .iter()
                .zip(intervals)
                .map(|(measure, interval)| (measure.group, measure.key, interval))
                .collect(),
            regularized: values.map(with_strf),
        }
    }
}

impl Refinement {
    pub fn interval(&self, measure: &Measure) -> Interval {
        self.intervals
            .iter()
            .find(|entry| entry.0 == measure.group && entry.1 == measure.key)
            .and_then(|entry| entry.2)
    }
}

/// One for each test stimulus that has been played, once the STRF is complete.
fn predictors(
    design: &Design,
    averages: &Averages,
    placement: Placement,
) -> Vec<(usize, Predictor)> {
    let predictor = |(index, role): (usize, &Role)| {
        let (Role::Test(cached), true) = (role, averages.trials[design.stratum_of[index]] > 0.0)
        else {
            return None;
        };
        let stimulus = &design.protocol.stimuli[index];
        let sound = cached
            .get_or_init(|| Spectrogram::of_stimulus(design, stimulus))
            .as_ref()?;
        Some((
            index,
            Predictor::new(
                design,
                sound,
                Some(stimulus),
                placement.first_octave,
                averages.rate_hz(design),
            ),
        ))
    };
    if averages.is_complete(design) {
        design
            .roles
            .iter()
            .enumerate()
            .filter_map(predictor)
            .collect()
    } else {
        Vec::new()
    }
}

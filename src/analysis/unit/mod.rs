//! Everything that is reported about one unit.

mod strf;

use super::UnitData;
use super::estimate::averages::{Averages, Estimate};
use super::estimate::design::{Design, Role};
use super::estimate::regularized;
use super::measures::bootstrap::{self, Interval};
use super::measures::locking::{self, Locks, Q25_CRITERION, Q50_CRITERION};
use super::measures::quality::Quality;
use super::measures::tones::ResponseArea;
use super::measures::{Context, Group, Measure};
use super::prediction::spectrogram::Spectrogram;
use super::prediction::{Prediction, Predictor, TestPredictor};
use crate::base::math::{Complex, finite};

pub use bootstrap::half_width;
pub use strf::{Placement, Strf};

/// What takes milliseconds to compute.
pub struct UnitResult {
    pub data: UnitData,
    /// One for each measured point.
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
    predictors: Vec<TestPredictor>,
}

/// What takes up to a second.
#[derive(Clone)]
pub struct Refinement {
    /// The trials that it was computed from.
    pub trials: usize,
    /// One for each of the result's measures.
    intervals: Vec<NamedInterval>,
    /// T at each measured point, and its STRF.
    pub regularized: Option<(Vec<Complex>, Strf)>,
}

/// Found by name, since a later result may have more measures than the one that was refined.
#[derive(Clone)]
struct NamedInterval {
    group: Group,
    key: &'static str,
    interval: Interval,
}

impl UnitResult {
    pub fn new(data: UnitData) -> Self {
        let design = &*data.design;
        let averages = &data.averages;
        let field = averages.field(design);
        let estimates = averages.estimates(design);
        let quality = Quality::of(design, averages);
        let placement = Placement::new(design, averages);
        let predictors = test_predictors(design, averages, placement);
        let context = Context {
            design,
            averages,
            hint: placement.hint,
            predictors: &predictors,
        };
        let has_ripples = estimates.iter().any(Estimate::was_played);
        Self {
            locking: locking::by_point(design, averages)
                .iter()
                .map(|locking| (locking.q, locking.harmonic_weight))
                .collect(),
            strf: has_ripples.then(|| placement.strf(design, &field)),
            measures: context.measures(&averages.means, quality),
            area: ResponseArea::new(design, averages, &averages.means),
            predictions: predictors
                .iter()
                .map(|test| (test.stimulus, test.predict(design, averages, &field)))
                .collect(),
            estimates,
            field,
            quality,
            placement,
            predictors,
            data,
        }
    }

    /// NaN if there is no such measure.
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
        self.placement.candidates_hz(&self.data.design)
    }

    /// The indices of the measured points that have trials.
    pub fn played_points(&self) -> impl Iterator<Item = usize> {
        (0..self.estimates.len()).filter(|&point| self.estimates[point].was_played())
    }

    pub fn q(&self, point: usize) -> f64 {
        let (q, _) = self.locking[point];
        q
    }

    pub fn harmonic_weighted(&self, point: usize) -> Complex {
        let (_, harmonic_weight) = self.locking[point];
        self.estimates[point].value * harmonic_weight
    }

    pub fn locks(&self) -> Locks {
        Locks {
            down: self.exceeds("q25_down", Q25_CRITERION),
            up: self.exceeds("q25_up", Q25_CRITERION),
            am: self.exceeds("q50_am", Q50_CRITERION),
        }
    }

    fn exceeds(&self, key: &str, criterion: f64) -> Option<bool> {
        let value = finite(self.value(Group::Field, key))?;
        Some(value > criterion)
    }

    pub fn refine(&self) -> Refinement {
        let design = &*self.data.design;
        let averages = &self.data.averages;
        let regularized = regularized::fit(&design.measured, &self.estimates);
        let context = Context {
            design,
            averages,
            hint: self.placement.hint,
            predictors: &self.predictors,
        };
        let pilot = regularized.as_deref();
        let intervals = bootstrap::intervals(&context, &self.measures, self.quality, pilot);
        let mut named = Vec::new();
        for (measure, interval) in self.measures.iter().zip(intervals) {
            named.push(NamedInterval {
                group: measure.group,
                key: measure.key,
                interval,
            });
        }
        Refinement {
            trials: averages.total_trials(),
            intervals: named,
            regularized: regularized.map(|values| {
                let strf = self
                    .placement
                    .strf(design, &design.field_of_points(&values));
                (values, strf)
            }),
        }
    }
}

impl Refinement {
    pub fn interval(&self, measure: &Measure) -> Interval {
        self.intervals
            .iter()
            .find(|named| named.group == measure.group && named.key == measure.key)?
            .interval
    }

    /// The regularized T at a measured point; zero until there are spikes to fit.
    pub fn regularized_value(&self, point: usize) -> Complex {
        match &self.regularized {
            Some((values, _)) => values[point],
            None => Complex::ZERO,
        }
    }

    pub fn regularized_strf(&self) -> Option<&Strf> {
        self.regularized.as_ref().map(|(_, strf)| strf)
    }
}

/// One for each test stimulus that has been played, once the STRF is complete.
fn test_predictors(
    design: &Design,
    averages: &Averages,
    placement: Placement,
) -> Vec<TestPredictor> {
    let mut predictors = Vec::new();
    if !averages.is_complete(design) {
        return predictors;
    }
    for (index, role) in design.roles.iter().enumerate() {
        let Role::Test(cached) = role else {
            continue;
        };
        if !averages.was_played(design.stratum_of[index]) {
            continue;
        }
        let stimulus = &design.protocol.stimuli[index];
        let Some(sound) = cached.get_or_init(|| Spectrogram::of_stimulus(design, stimulus)) else {
            continue;
        };
        let rate_hz = averages.rate_hz(design);
        predictors.push(TestPredictor {
            stimulus: index,
            predictor: Predictor::new(design, sound, stimulus, placement.first_octave, rate_hz),
        });
    }
    predictors
}

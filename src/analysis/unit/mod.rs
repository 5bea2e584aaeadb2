//! Everything that is reported about one unit.

mod overview;
mod refinement;
mod regularized;
mod strf;

use super::UnitData;
use super::estimate::averages::{Averages, Estimate};
use super::estimate::conditions::deliveries;
use super::estimate::design::{Design, Role};
use super::fitting::Model;
use super::measures::locking::{self, Locking, Locks, Q25_CRITERION, Q50_CRITERION};
use super::measures::quality::Quality;
use super::measures::support::{self, FieldEvidence};
use super::measures::tones::ResponseArea;
use super::measures::{Context, Group, Measure};
use super::prediction::{Prediction, Predictor, TestPredictor};
use super::watch::alarms::{self, Alarm, Provenance};
use crate::base::math::{Complex, finite};
use crate::stimulus::ears::Delivery;

pub use super::measures::interval::half_widths;
pub use overview::Overview;
pub use refinement::{Bracketed, Refinement};
pub use regularized::Regularized;
pub use strf::{Placement, Strf};

/// What takes milliseconds to compute.
pub struct UnitResult {
    pub data: UnitData,
    /// One for each measured point.
    pub estimates: Vec<Estimate>,
    /// One for each measured point.
    pub locking: Vec<Locking>,
    pub field: Vec<Complex>,
    pub strf: Option<Strf>,
    pub quality: Quality,
    pub measures: Vec<Measure>,
    pub area: Option<ResponseArea>,
    /// From the files and noise that are marked `fit`.
    pub model: Option<Model>,
    pub predictions: Vec<TestPrediction>,
    pub alarms: Vec<Alarm>,
    /// One for each of the design's conditions.
    pub conditions: Vec<UnitResult>,
    placement: Placement,
    predictors: Vec<TestPredictor>,
}

/// A unit's result from the ripples of one level, ear and difference.
pub struct InCondition<'a> {
    pub delivery: Delivery,
    pub result: &'a UnitResult,
    pub refinement: Option<&'a Refinement>,
}

pub struct TestPrediction {
    /// Its index in the protocol.
    pub stimulus: usize,
    pub prediction: Prediction,
}

impl UnitResult {
    /// For spike times that are exact.
    #[cfg(any(test, feature = "benchmarks"))]
    pub fn new(data: UnitData) -> Self {
        Self::of(data, Provenance::default())
    }

    pub fn of(data: UnitData, provenance: Provenance) -> Self {
        let alarms = alarms::of_unit(&data.design, &data.averages, &data.signs, provenance);
        Self::with_alarms(data, alarms)
    }

    /// What spoils a unit spoils each of its conditions.
    fn with_alarms(mut data: UnitData, alarms: Vec<Alarm>) -> Self {
        let conditions = std::mem::take(&mut data.conditions)
            .into_iter()
            .map(|condition| Self::with_alarms(condition, alarms.clone()))
            .collect();
        let design = &*data.design;
        let averages = &data.averages;
        let field = averages.field(design);
        let estimates = averages.estimates(design);
        let quality = Quality::of(design, averages);
        let placement = Placement::new(design, averages);
        let model = Model::new(design, averages);
        let predictors = test_predictors(design, averages, placement, model.as_ref());
        let area = ResponseArea::new(design, averages);
        let context = Context {
            design,
            averages,
            hint: placement.hint,
            is_complete: averages.is_complete(design),
            area: area.as_ref(),
            predictors: &predictors,
        };
        let mut measures = context.measures(&averages.means, quality);
        let evidence = FieldEvidence::of(design, averages, quality);
        support::mark(&mut measures, &evidence, area.as_ref(), &alarms);
        if let Some(model) = &model {
            for measure in measures
                .iter_mut()
                .filter(|measure| matches!(measure.group, Group::Prediction(_)))
            {
                measure.unsupported = model.doubt(&alarms, measure.key);
            }
        }
        let mut predictions = Vec::new();
        for test in &predictors {
            predictions.push(TestPrediction {
                stimulus: test.stimulus,
                prediction: test.predict(design, averages, &field),
            });
        }
        let has_ripples = estimates.iter().any(Estimate::was_played);
        Self {
            locking: locking::by_point(design, averages),
            strf: has_ripples.then(|| placement.strf(design, &field)),
            measures,
            area,
            model,
            predictions,
            alarms,
            conditions,
            estimates,
            field,
            quality,
            placement,
            predictors,
            data,
        }
    }

    fn measure(&self, group: Group, key: &str) -> Option<&Measure> {
        self.measures
            .iter()
            .find(|measure| measure.group == group && measure.key == key)
    }

    /// NaN if there is no such measure.
    pub fn value(&self, group: Group, key: &str) -> f64 {
        self.measure(group, key)
            .map_or(f64::NAN, |measure| measure.value)
    }

    /// Why the data do not support a measure, if so.
    pub fn unsupported(&self, group: Group, key: &str) -> Option<&'static str> {
        self.measure(group, key)?.unsupported
    }

    pub fn is_reliable(&self) -> bool {
        self.quality.is_reliable() && self.is_complete() && !self.alarms.iter().any(Alarm::spoils)
    }

    fn is_complete(&self) -> bool {
        self.data.averages.is_complete(&self.data.design)
    }

    /// One for each condition in which ripples have been played. With a single one, that is this
    /// result itself.
    pub fn by_condition<'a>(&'a self, refinement: Option<&'a Refinement>) -> Vec<InCondition<'a>> {
        let mut all = Vec::new();
        if self.conditions.is_empty() && self.strf.is_some() {
            all.push(InCondition {
                delivery: deliveries(&self.data.design)[0],
                result: self,
                refinement,
            });
        }
        for (index, condition) in self.conditions.iter().enumerate() {
            all.extend(condition.by_condition(refinement.map(|whole| &whole.conditions[index])));
        }
        all
    }

    /// The same, but none unless there are several.
    pub fn pooled_conditions<'a>(
        &'a self,
        refinement: Option<&'a Refinement>,
    ) -> Vec<InCondition<'a>> {
        if self.conditions.is_empty() {
            Vec::new()
        } else {
            self.by_condition(refinement)
        }
    }

    /// The refinement that stands for the unit, as [`super::tuning::leading`] chooses it.
    pub fn leading<'a>(&self, whole: &'a Refinement) -> &'a Refinement {
        let height = |one: &Refinement| one.regularized_strf().map_or(0.0, Strf::height);
        let best = whole
            .conditions
            .iter()
            .max_by(|a, b| height(a).total_cmp(&height(b)));
        best.filter(|_| self.data.design.pools_ears())
            .unwrap_or(whole)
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
        self.locking[point].q
    }

    pub fn harmonic_weighted(&self, point: usize) -> Complex {
        self.estimates[point].value * self.locking[point].harmonic_weight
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

    /// What its measures are taken in.
    pub fn context(&self) -> Context<'_> {
        Context {
            design: &self.data.design,
            averages: &self.data.averages,
            hint: self.placement.hint,
            is_complete: self.is_complete(),
            area: self.area.as_ref(),
            predictors: &self.predictors,
        }
    }
}

/// One for each test stimulus that has been played, once there is a model or a complete STRF.
fn test_predictors(
    design: &Design,
    averages: &Averages,
    placement: Placement,
    model: Option<&Model>,
) -> Vec<TestPredictor> {
    let mut predictors = Vec::new();
    if model.is_none() && !averages.is_complete(design) {
        return predictors;
    }
    for (index, role) in design.roles.iter().enumerate() {
        let Role::Test(sound) = role else {
            continue;
        };
        if !averages.was_played(design.stratum_of[index]) {
            continue;
        }
        let stimulus = &design.protocol.stimuli[index];
        let rate_hz = averages.rate_hz(design);
        let predictor = match model {
            Some(model) => Predictor::of_model(design, sound, stimulus, model),
            None => Predictor::new(design, sound, stimulus, placement.first_octave, rate_hz),
        };
        predictors.extend(
            predictor.map(|predictor| TestPredictor::new(design, averages, index, predictor)),
        );
    }
    predictors
}

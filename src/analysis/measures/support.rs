//! Which measures the data do not support, and why. Their values are kept, and marked.

use super::quality::Quality;
use super::tones::ResponseArea;
use super::{Group, Measure};
use crate::analysis::estimate::averages::{Averages, Estimate};
use crate::analysis::estimate::design::Design;
use crate::analysis::estimate::plane::Point;
use crate::analysis::estimate::rectangle::{DOWN, UP};
use crate::analysis::estimate::regularized::Fit;
use crate::analysis::watch::alarms::Alarm;
use crate::analysis::watch::stopping::chance_without_field;

const CHANCE_OF_FIELD: f64 = 0.005;
/// Six standard errors: noise makes no such peak, even where the total power hides it.
pub const CERTAIN_DELTA: f64 = 1.0 / 6.0;
/// Errors from fewer points are themselves too uncertain for that.
const LEAST_POINTS_FOR_DELTA: usize = 30;
/// Four standard errors: a lower peak may well be one of the noise.
const PEAK_DELTA: f64 = 0.25;
/// The least accuracy at which the regularized estimate shows a field, in all or in one direction.
const FIELD_ACCURACY: f64 = 0.6;
/// In standard errors. Below it, noise alone now and then reaches that accuracy.
const FIELD_EVIDENCE: f64 = 5.0;
/// The least accuracy at which it shows the field's shape.
const SHAPE_ACCURACY: f64 = 0.8;

const NO_ERRORS: &str = "too few trials to tell a response from noise";
pub const NO_FIELD: &str = "no field stands out from the noise";
const INCOMPLETE: &str = "not every ripple has been played";
const LOW_PEAK: &str = "the peak is under 4 standard errors high";
const NOISY: &str = "the estimate is too noisy for measures of shape";
const NO_DOWN: &str = "no response to downward ripples stands out from the noise";
const NO_UP: &str = "no response to upward ripples stands out from the noise";
const NOT_DRIVEN: &str = "not tuned: tones do not raise the rate beyond chance";
const NOT_TUNED: &str = "not tuned: no frequency drives the unit more than the others";
const NO_SILENCE: &str = "the gaps are too short to give a spontaneous rate";
const AT_EDGE: &str = "it lies at the edge of the tones played, and may lie beyond";
const NO_FLANK: &str = "the tuning curve does not fall to half within the tones played";
const WEAK: &str = "the response is too weak to give it";
const ARTEFACT: &str = "the spikes are an artefact of the stimulus";
const BAD_LATENCY: &str = "no neuron has such a latency";

const DRIFTING_LATENCY: &str = "the latency drifts";

/// What the ripples show of a unit.
pub struct FieldEvidence {
    /// Why nothing can be said of the field, if so.
    absence: Option<&'static str>,
    is_complete: bool,
    has_down: bool,
    has_up: bool,
    is_peak_low: bool,
    is_noisy: bool,
}

impl FieldEvidence {
    pub fn of(design: &Design, averages: &Averages, quality: Quality) -> Self {
        let estimates = averages.estimates(design);
        let stands_out = |chosen: &dyn Fn(&Point) -> bool| {
            let pairs = design.measured.points.iter().zip(&estimates);
            let played: Vec<Estimate> = pairs
                .filter(|(point, estimate)| chosen(point) && estimate.was_played())
                .map(|(_, &estimate)| estimate)
                .collect();
            chance_without_field(&played) < CHANCE_OF_FIELD
        };
        let is_complete = averages.is_complete(design);
        let has_certain_peak = is_complete
            && estimates.len() >= LEAST_POINTS_FOR_DELTA
            && quality.delta <= CERTAIN_DELTA;
        let absence = if !averages.has_errors(design) {
            Some(NO_ERRORS)
        } else {
            (!has_certain_peak && !stands_out(&|_| true)).then_some(NO_FIELD)
        };
        Self {
            absence,
            is_complete,
            has_down: stands_out(&|point| point.density_cyc_per_oct * DOWN > 0.0),
            has_up: stands_out(&|point| point.density_cyc_per_oct * UP > 0.0),
            is_peak_low: quality.delta > PEAK_DELTA,
            is_noisy: !quality.is_reliable(),
        }
    }

    /// For the regularized estimate.
    pub fn of_fit(fit: Option<&Fit>, is_complete: bool) -> Self {
        let certain = fit.filter(|fit| fit.has_enough_spikes && fit.evidence >= FIELD_EVIDENCE);
        let accuracy = certain.map_or(0.0, |fit| fit.accuracy);
        let has_field = accuracy >= FIELD_ACCURACY;
        Self {
            absence: (!has_field).then_some(NO_FIELD),
            // The accuracy allows for the ripples that are still to come.
            is_complete: is_complete || accuracy >= SHAPE_ACCURACY,
            has_down: has_field,
            has_up: has_field,
            is_peak_low: false,
            is_noisy: accuracy < SHAPE_ACCURACY,
        }
    }

    /// With the accuracy over the ripples of each direction.
    pub fn with_directions(self, down: f64, up: f64) -> Self {
        Self {
            has_down: down >= FIELD_ACCURACY,
            has_up: up >= FIELD_ACCURACY,
            ..self
        }
    }

    pub fn has_field(&self) -> bool {
        self.absence.is_none()
    }

    pub fn doubt_of_field(&self) -> Option<&'static str> {
        self.absence.or((!self.is_complete).then_some(INCOMPLETE))
    }

    pub fn doubt_of_peak(&self) -> Option<&'static str> {
        self.doubt_of_field()
            .or(self.is_peak_low.then_some(LOW_PEAK))
    }

    pub fn doubt_of_shape(&self) -> Option<&'static str> {
        self.doubt_of_field().or(self.is_noisy.then_some(NOISY))
    }

    fn doubt_of(&self, key: &str) -> Option<&'static str> {
        let shape = self.doubt_of_shape();
        let down = (!self.has_down).then_some(NO_DOWN);
        let up = (!self.has_up).then_some(NO_UP);
        match key {
            // These weigh the evidence themselves.
            "snr" | "delta" | "epsilon" | "split_half_r" | "q25_down" | "q25_up" | "q50_am" => None,
            "best_frequency_hz" | "latency_ms" => self.doubt_of_peak(),
            "alpha_down" | "rho_down" | "delay_down_ms" | "center_down_hz" => shape.or(down),
            "alpha_up" | "rho_up" | "delay_up_ms" | "center_up_hz" => shape.or(up),
            "alpha_s" | "alpha_t" | "theta_deg" | "phi_deg" => shape.or(down).or(up),
            _ => shape,
        }
    }
}

/// Sets `unsupported` in each measure.
pub fn mark(
    measures: &mut [Measure],
    field: &FieldEvidence,
    area: Option<&ResponseArea>,
    alarms: &[Alarm],
) {
    for measure in measures {
        let own_doubt = match measure.group {
            Group::Tones => area.and_then(|area| doubt_of_tones(area, measure)),
            _ if measure.value.is_nan() => continue,
            Group::Field => field.doubt_of(measure.key),
            Group::Prediction(_) => field.doubt_of_field(),
        };
        measure.unsupported = doubt_from_alarms(alarms, measure.key).or(own_doubt);
    }
}

pub fn doubt_from_alarms(alarms: &[Alarm], key: &str) -> Option<&'static str> {
    alarms.iter().find_map(|alarm| match alarm {
        Alarm::Crosstalk(_) => Some(ARTEFACT),
        Alarm::ImpossibleLatency => key.ends_with("_ms").then_some(BAD_LATENCY),
        Alarm::Drift(_) => key.ends_with("_ms").then_some(DRIFTING_LATENCY),
        Alarm::DeadLine(_)
        | Alarm::SilentUnit(_)
        | Alarm::Repeats(_)
        | Alarm::Coarse(_)
        | Alarm::Misfit(_) => None,
    })
}

/// Why the unit has no best tone, if so.
pub fn doubt_of_tuning(area: &ResponseArea) -> Option<&'static str> {
    if area.is_tuned() {
        None
    } else if area.is_driven() || area.spontaneous_hz.is_nan() {
        Some(NOT_TUNED)
    } else {
        Some(NOT_DRIVEN)
    }
}

fn doubt_of_tones(area: &ResponseArea, measure: &Measure) -> Option<&'static str> {
    let value = Some(&measure.value);
    let is_outermost = value == area.frequencies_hz.first() || value == area.frequencies_hz.last();
    let is_quietest = value == area.levels_db_spl.first();
    let is_missing = measure.value.is_nan();
    let untuned = doubt_of_tuning(area);
    let undriven = (!area.is_driven()).then_some(NOT_DRIVEN);
    let no_silence = area.spontaneous_hz.is_nan().then_some(NO_SILENCE);
    let weak = is_missing.then_some(WEAK);
    match measure.key {
        "best_frequency_hz" => untuned.or(is_outermost.then_some(AT_EDGE)),
        "characteristic_frequency_hz" => untuned
            .or(no_silence)
            .or(weak)
            .or(is_outermost.then_some(AT_EDGE)),
        "bandwidth_octaves" => untuned.or(no_silence).or(is_missing.then_some(NO_FLANK)),
        "threshold_db_spl" => no_silence
            .or(undriven)
            .or(weak)
            .or(is_quietest.then_some(AT_EDGE)),
        "onset_latency_ms" => no_silence.or(undriven).or(weak),
        _ => no_silence,
    }
}

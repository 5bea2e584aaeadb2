//! What spoils a unit's result: spikes that are missing, or that no neuron could have fired.
//!
//! A peak of height h, with a standard error σ, has a lag that is uncertain by about
//!
//! ```text
//! σ/h / (2π · the root mean square of the velocities)
//! ```

use super::leak::{EarlySpikes, SHORTEST_LATENCY_S, too_early_s};
use super::silence::Silence;
use crate::analysis::estimate::averages::Averages;
use crate::analysis::estimate::design::Design;
use crate::analysis::measures::quality::Quality;
use crate::analysis::measures::support::{CERTAIN_DELTA, FieldEvidence};
use crate::analysis::measures::tones::ResponseArea;
use crate::base::math::{mean, wrap};
use std::f64::consts::TAU;

const LONGEST_LATENCY_S: f64 = 0.15;
/// A lag this little short of the period is taken to come before the sound...
const BEFORE_THE_SOUND_S: f64 = 0.025;
/// ...unless it is as short as this, and so may be a true latency.
const LONGEST_WRAPPED_S: f64 = 0.1;
/// A peak this near to zero lag is called crosstalk. Sound takes as long for 1.7 m.
const NEAR_ZERO_S: f64 = 0.005;
/// The most that noise may add to the lag of a leak.
const MOST_LAG_ERROR_S: f64 = 0.001_5;
/// With fewer, the STRF has no envelope over lag.
const LEAST_VELOCITIES: usize = 3;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Alarm {
    /// No unit fired.
    DeadLine(Silence),
    /// Others went on.
    SilentUnit(Silence),
    Crosstalk(Leak),
    ImpossibleLatency,
}

/// How crosstalk shows.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Leak {
    Waveform,
    Onset,
    ZeroLag,
}

/// What the session knows of its spike times.
#[derive(Clone, Copy, Default)]
pub struct Provenance {
    /// Of every latency.
    pub uncertainty_s: f64,
    /// An imported table may lack all spikes between trials.
    pub is_imported: bool,
}

/// What was watched of a unit trial by trial.
#[derive(Clone, Default)]
pub struct Signs {
    pub line_silences: Vec<Silence>,
    pub own_silence: Option<Silence>,
    pub follows_waveform: bool,
    pub early_spikes: EarlySpikes,
}

impl Alarm {
    pub fn is_crosstalk(&self) -> bool {
        matches!(self, Self::Crosstalk(_))
    }

    /// The words stay the same from trial to trial, so that the terminal says them once.
    pub fn describe(&self, unit: &str) -> String {
        match self {
            Self::DeadLine(silence) => describe_dead_line(silence),
            Self::SilentUnit(silence) => format!(
                "unit {unit}: no spikes from trial {} on, so the unit is lost or its line is dead; \
                 check its electrode and threshold, and leave those trials out with --trials",
                silence.from_trial
            ),
            Self::Crosstalk(leak) => {
                let sign = match leak {
                    Leak::Waveform => "its spikes follow the sound's waveform with no delay",
                    Leak::Onset => "it answers sounds at 0 ms",
                    Leak::ZeroLag => "its STRF peaks at zero lag",
                };
                format!(
                    "unit {unit}: crosstalk: {sign}, so this is an artefact of the stimulus, not a \
                     neuron; move the speaker's cable away from the spike line, and check the \
                     grounding and the threshold"
                )
            }
            Self::ImpossibleLatency => format!(
                "unit {unit}: no neuron has this latency: the STRF peaks before the sound or long \
                 after it, so it is an artefact or a timing error; check the sync wiring, the \
                 calibration's delay, or the imported onsets"
            ),
        }
    }
}

pub fn describe_dead_line(silence: &Silence) -> String {
    let first = silence.from_trial;
    match silence.to_trial {
        None => format!(
            "no spikes from trial {first} on: the spike line is dead, or the unit is lost; check \
             the electrode, the threshold and the cable, and leave those trials out with --trials"
        ),
        Some(last) => format!(
            "no spikes in trials {first} to {last}: the spike line was dead, or the unit was \
             lost; leave those trials out with --trials"
        ),
    }
}

pub fn of_unit(
    design: &Design,
    averages: &Averages,
    signs: &Signs,
    provenance: Provenance,
) -> Vec<Alarm> {
    let mut alarms: Vec<Alarm> = signs
        .line_silences
        .iter()
        .copied()
        .map(Alarm::DeadLine)
        .collect();
    alarms.extend(signs.own_silence.map(Alarm::SilentUnit));
    if signs.follows_waveform {
        alarms.push(Alarm::Crosstalk(Leak::Waveform));
    } else if answers_at_once(design, averages, signs, provenance) {
        alarms.push(Alarm::Crosstalk(Leak::Onset));
    } else {
        alarms.extend(of_lag(design, averages, provenance.uncertainty_s));
    }
    alarms
}

fn answers_at_once(
    design: &Design,
    averages: &Averages,
    signs: &Signs,
    provenance: Provenance,
) -> bool {
    let protocol = &design.protocol;
    if provenance.uncertainty_s > SHORTEST_LATENCY_S || !signs.early_spikes.is_leak(protocol) {
        return false;
    }
    if !provenance.is_imported || signs.early_spikes.has_control_spikes() {
        return true;
    }
    // Without the silence, only the other tones can show that the early spikes are an answer.
    ResponseArea::new(design, averages).is_some_and(|area| {
        area.is_tuned() && area.onset_latency_ms() < 1e3 * too_early_s(protocol)
    })
}

/// Both the STRF's extreme and its envelope's must be misplaced, since an inhibitory field may have
/// its maximum, and a slow one a side lobe, at any lag.
fn of_lag(design: &Design, averages: &Averages, uncertainty_s: f64) -> Option<Alarm> {
    let plane = design.field_plane();
    let period_s = plane.period_s;
    let latest_s = (period_s - BEFORE_THE_SOUND_S).clamp(LONGEST_WRAPPED_S, LONGEST_LATENCY_S);
    if plane.velocities.len() < LEAST_VELOCITIES
        || period_s <= latest_s
        || !averages.is_complete(design)
    {
        return None;
    }
    let is_misplaced = |lag_s: f64, earliest_s: f64| {
        let impossible = latest_s + uncertainty_s..period_s + earliest_s - uncertainty_s;
        impossible.contains(&lag_s) || impossible.contains(&(lag_s + period_s))
    };
    let field = averages.field(design);
    let envelope_s = plane.summit(&field, |sum| sum.norm_sqr()).lag_s;
    if !is_misplaced(envelope_s, NEAR_ZERO_S) {
        return None;
    }
    let quality = Quality::of(design, averages);
    let is_certain =
        quality.delta <= CERTAIN_DELTA && FieldEvidence::of(design, averages, quality).has_field();
    let typical_hz = mean(plane.velocities.iter().map(|hz| hz * hz)).sqrt();
    let error_s = (2.0 * quality.delta / (TAU * typical_hz)).min(MOST_LAG_ERROR_S);
    let extreme_s = plane.summit(&field, |sum| sum.re.abs()).lag_s;
    if !is_certain || !is_misplaced(extreme_s, SHORTEST_LATENCY_S + error_s) {
        None
    } else if wrap(extreme_s, period_s).abs() < NEAR_ZERO_S {
        Some(Alarm::Crosstalk(Leak::ZeroLag))
    } else {
        Some(Alarm::ImpossibleLatency)
    }
}

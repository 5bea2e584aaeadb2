//! What spoils a unit's result: spikes that are missing, doubled or mistimed, or that no neuron
//! could have fired. Every route's spikes pass these checks.
//!
//! A peak of height h, with a standard error σ, has a lag that is uncertain by about
//!
//! ```text
//! σ/h / (2π · the root mean square of the velocities)
//! ```

use super::agreement::{Disagreement, Drift, Misfit};
use super::leak::{EarlySpikes, SHORTEST_LATENCY_S, too_early_s};
use super::silence::{Silence, TrialRange};
use super::stamps::{Coarseness, Stamps};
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
/// Coarse stamps that lose less of the fastest response leave a field's shape as it is.
const SPOILING_LOSS: f64 = 0.25;
/// An absence is the unit's own if it outlasts the line's silence by more trials.
const LEAST_OWN_TRIALS: usize = 10;
/// Of each unit.
const ABSENCES_TOLD: usize = 3;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Alarm {
    /// No unit fired.
    DeadLine(Silence),
    /// Others went on.
    SilentUnit(Silence),
    Crosstalk(Leak),
    ImpossibleLatency,
    /// The share of the spikes that repeat another.
    Repeats(f64),
    Coarse(Coarseness),
    Drift(Drift),
    Misfit(Misfit),
}

/// How crosstalk shows.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Leak {
    Waveform,
    Onset,
    ZeroLag,
    /// Of the sync pulses; the others are of the stimulus.
    Sync,
}

/// What the session knows of its spike times.
#[derive(Clone, Copy, Default)]
pub struct Provenance {
    /// Of every latency.
    pub uncertainty_s: f64,
    /// An imported table may lack all spikes between trials.
    pub is_imported: bool,
    pub has_sync_leak: bool,
}

/// What was watched of a unit trial by trial.
#[derive(Clone, Default)]
pub struct Signs {
    pub line_silences: Vec<Silence>,
    pub absences: Vec<Silence>,
    pub stamps: Stamps,
    pub disagreement: Option<Disagreement>,
    pub follows_waveform: bool,
    pub early_spikes: EarlySpikes,
}

impl Alarm {
    pub fn is_crosstalk(&self) -> bool {
        matches!(self, Self::Crosstalk(_))
    }

    /// Whether a unit that has it cannot be called reliable.
    pub fn spoils(&self) -> bool {
        !matches!(self, Self::Coarse(it) if it.loss < SPOILING_LOSS)
    }

    /// Those that the intervals between spikes show. Rounding explains ties, so it comes first.
    pub fn of_stamps(stamps: &Stamps) -> Option<Self> {
        stamps
            .coarseness()
            .map(Self::Coarse)
            .or(stamps.repeated_share().map(Self::Repeats))
    }

    /// Up to the first bracket, the words stay the same from trial to trial, so that the terminal
    /// says them once.
    pub fn describe(&self, unit: &str) -> String {
        match self {
            Self::DeadLine(silence) => describe_dead_line(silence),
            Self::SilentUnit(Silence {
                from_trial,
                to_trial: None,
                keep,
            }) => format!(
                "unit {unit}: no spikes from trial {from_trial} on, or hardly any, so the unit is \
                 lost or its line is dead; check its electrode and threshold, and leave those \
                 trials out ({keep})"
            ),
            Self::SilentUnit(Silence {
                from_trial,
                to_trial: Some(last),
                keep,
            }) => format!(
                "unit {unit}: no spikes in trials {from_trial} to {last}, or hardly any, so the \
                 unit was absent there, and its gain is too low; leave those trials out ({keep})"
            ),
            Self::Repeats(share) => format!(
                "unit {unit}: spikes are counted twice ({:.0}% of its spikes repeat another within \
                 half a millisecond), so its rate and gain are too high; remove the duplicates, \
                 or look for a source that sends each spike twice or stamps them in blocks",
                100.0 * share
            ),
            Self::Coarse(coarseness) => format!(
                "unit {unit}: {}; stamp each spike by the recorder's sample clock, or save the \
                 times with more digits",
                coarseness.describe("spike times")
            ),
            Self::Drift(drift) => format!(
                "unit {unit}: the latency drifts (by {:+.1} ms over the session, or {:+.0} ppm): \
                 are the tables, or the spikes and the sync pulses, on one clock? Correct the \
                 clock's rate, or keep only the first trials ({})",
                1e3 * drift.total_s,
                drift.ppm,
                up_to(drift.last_good_trial)
            ),
            Self::Misfit(misfit) => describe_misfit(unit, misfit),
            Self::Crosstalk(leak) => {
                let sign = match leak {
                    Leak::Waveform => "its spikes follow the sound's waveform with no delay",
                    Leak::Onset => "it answers sounds at 0 ms",
                    Leak::ZeroLag => "its STRF peaks at zero lag",
                    Leak::Sync => {
                        return format!(
                            "unit {unit}: crosstalk: the sync pulses show up as spikes, which are \
                             an artefact; move the sync cable away from the spike line, or lower \
                             sync_level_dbfs"
                        );
                    }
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

fn up_to(last: usize) -> TrialRange {
    TrialRange {
        first: 1,
        last: Some(last),
    }
}

fn describe_misfit(unit: &str, misfit: &Misfit) -> String {
    let cause = match misfit.slip {
        Some(slip @ 1..) => format!(
            "each response then fits the stimulus {slip} later in the list, as if an onset were \
             missing"
        ),
        Some(slip) => format!(
            "each response then fits the stimulus {} earlier in the list, as if an onset were one \
             too many",
            -slip
        ),
        None => {
            "the onsets or the stimuli are wrong from there, or the unit has changed".to_owned()
        }
    };
    let keep = match misfit.from_trial {
        0 | 1 => String::new(),
        first => format!(", or keep the trials before ({})", up_to(first - 1)),
    };
    format!(
        "unit {unit}: the stimuli no longer fit their onsets (from about trial {}): {cause}; \
         correct the list of trials{keep}",
        misfit.from_trial
    )
}

pub fn describe_dead_line(silence: &Silence) -> String {
    let (first, keep) = (silence.from_trial, silence.keep);
    match silence.to_trial {
        None => format!(
            "no spikes from trial {first} on: the spike line is dead, or the unit is lost; check \
             the electrode, the threshold and the cable, and leave those trials out ({keep})"
        ),
        Some(last) => format!(
            "no spikes in trials {first} to {last}: the spike line was dead, or the unit was \
             lost; leave those trials out ({keep})"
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
    let absences = signs
        .absences
        .iter()
        .filter(|own| !is_of_the_line(own, &signs.line_silences));
    alarms.extend(absences.take(ABSENCES_TOLD).copied().map(Alarm::SilentUnit));
    let was_held = alarms.is_empty();
    alarms.extend(Alarm::of_stamps(&signs.stamps));
    alarms.extend(match signs.disagreement {
        Some(Disagreement::Drift(drift)) => Some(Alarm::Drift(drift)),
        // The stray spikes of a unit that is gone fit nothing either.
        Some(Disagreement::Misfit(misfit)) if was_held || misfit.slip.is_some() => {
            Some(Alarm::Misfit(misfit))
        }
        _ => None,
    });
    if provenance.has_sync_leak {
        alarms.push(Alarm::Crosstalk(Leak::Sync));
    }
    if signs.follows_waveform {
        alarms.push(Alarm::Crosstalk(Leak::Waveform));
    } else if answers_at_once(design, averages, signs, provenance) {
        alarms.push(Alarm::Crosstalk(Leak::Onset));
    } else if !matches!(signs.disagreement, Some(Disagreement::Drift(_))) {
        // A drift alone explains a peak at any lag.
        alarms.extend(of_lag(design, averages, provenance.uncertainty_s));
    }
    alarms
}

/// Whether the whole line was silent for most of a unit's absence.
fn is_of_the_line(own: &Silence, line_silences: &[Silence]) -> bool {
    line_silences.iter().any(|line| {
        let early = line.from_trial.saturating_sub(own.from_trial);
        match (own.to_trial, line.to_trial) {
            (None, None) => early <= LEAST_OWN_TRIALS,
            (Some(own_last), Some(last)) => {
                last >= own.from_trial
                    && line.from_trial <= own_last
                    && early + own_last.saturating_sub(last) <= LEAST_OWN_TRIALS
            }
            _ => false,
        }
    })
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

//! How often a healthy session raises an alarm, and how often the tests for tuning and for a field
//! are wrong.

use super::{in_parallel, report};
use crate::analysis::estimate::design::Design;
use crate::analysis::measures::quality::Quality;
use crate::analysis::measures::support::FieldEvidence;
use crate::analysis::measures::tones::ResponseArea;
use crate::analysis::watch::alarms::{self, Provenance};
use crate::analysis::{Analysis, Spike, Trial};
use crate::base::math::{median, quantile};
use crate::base::random::{Purpose, Random};
use crate::base::units::SessionSeconds;
use crate::models::experiment::{Experiment, design};
use crate::models::neurons::Neuron;
use crate::models::tones::{self, ToneNeuron, train};
use crate::models::{TORCS, protocol};
use crate::session::findings::is_dead_from_the_start;
use std::ops::Range;
use std::sync::Arc;

const SESSIONS: usize = 1_000;
/// The line is heard for at least this long while the clocks lock.
const BEFORE_THE_FIRST_TRIAL_S: f64 = 2.0;
/// The alarms that take a whole estimate are tried after every so many trials.
const TRIALS_PER_LOOK: usize = 10;
/// Short trials, and an STRF that repeats after 125 ms.
const SHORT_TORCS: &str = "duration_s = 0.625
gap_s = 0.15
[torcs]
velocity_hz = { from = 8, to = 48, step = 8 }
density_cyc_per_oct = { from = -0.8, to = 0.8, step = 0.2 }";

pub fn run() {
    // The thresholds were set with the first thousand in view.
    let alarms = false_alarms(SESSIONS..2 * SESSIONS);
    for alarm in &alarms {
        tell!("{alarm}");
    }
    report(
        "healthy sessions with an alarm, %",
        percent(alarms.len(), SESSIONS),
        ..=1.0,
    );

    let deaf = areas(SESSIONS, ToneNeuron::deaf);
    report(
        "deaf, called tuned, %",
        percent_with(&deaf, ResponseArea::is_tuned),
        ..=1.0,
    );
    report(
        "deaf, called driven, %",
        percent_with(&deaf, ResponseArea::is_driven),
        ..=1.0,
    );
    let flat = areas(SESSIONS, ToneNeuron::flat);
    report(
        "flat, called tuned, %",
        percent_with(&flat, ResponseArea::is_tuned),
        ..=1.0,
    );
    report(
        "flat, called driven, %",
        percent_with(&flat, ResponseArea::is_driven),
        95.0..,
    );
    let tuned = areas(SESSIONS / 4, ToneNeuron::tuned);
    report(
        "tuned, called tuned, %",
        percent_with(&tuned, ResponseArea::is_tuned),
        90.0..,
    );
    let errors_ms = latency_errors_ms(&tuned);
    report(
        "onset latency, median error, ms",
        median(errors_ms.iter().copied()),
        ..=2.0,
    );
    report(
        "onset latency, 95th percentile of the error, ms",
        quantile(errors_ms, 0.95),
        ..=10.0,
    );
    report(
        "without a field, said to have one, %",
        percent(false_fields(SESSIONS), SESSIONS),
        ..=1.0,
    );
}

pub fn percent(count: usize, all: usize) -> f64 {
    100.0 * count as f64 / all as f64
}

pub fn percent_with(areas: &[ResponseArea], quality: fn(&ResponseArea) -> bool) -> f64 {
    percent(
        areas.iter().filter(|area| quality(area)).count(),
        areas.len(),
    )
}

/// Of the areas of [`ToneNeuron::tuned`] that have a latency.
pub fn latency_errors_ms(areas: &[ResponseArea]) -> Vec<f64> {
    let mut errors_ms = Vec::new();
    for (number, area) in areas.iter().enumerate() {
        errors_ms.push((area.onset_latency_ms() - 1e3 * ToneNeuron::tuned(number).latency_s).abs());
    }
    errors_ms.retain(|error_ms| error_ms.is_finite());
    errors_ms
}

/// From the starter protocol, for so many members of a population.
pub fn areas(count: usize, member: fn(usize) -> ToneNeuron) -> Vec<ResponseArea> {
    let design = design(protocol(tones::PROTOCOL));
    in_parallel(count, |number| {
        let session = of_tones(&design, member(number), number, |_| {});
        ResponseArea::new(&design, &session.analysis.averages(0)).expect("tones were played")
    })
}

pub fn false_fields(count: usize) -> usize {
    let design = design(protocol(SHORT_TORCS));
    let verdicts = in_parallel(count, |number| {
        let session = of_ripples(&design, &Neuron::without_field(number), number, |_| {});
        let averages = session.analysis.averages(0);
        FieldEvidence::of(&design, &averages, Quality::of(&design, &averages)).has_field()
    });
    verdicts.into_iter().filter(|&has_field| has_field).count()
}

/// The first alarm of each of these healthy sessions that raises one at any time.
pub fn false_alarms(numbers: Range<usize>) -> Vec<String> {
    let torcs = design(protocol(TORCS));
    let short = design(protocol(SHORT_TORCS));
    let pips = design(protocol(tones::PROTOCOL));
    let alarms = in_parallel(numbers.len(), |index| {
        let number = numbers.start + index;
        let mut first = None;
        let watch = |session: &Session| first = first.take().or_else(|| session.alarm());
        let member = number / 7;
        match number % 7 {
            0 => of_ripples(&torcs, &Neuron::varied(member), number, watch),
            1 => of_ripples(&short, &Neuron::varied(member), number, watch),
            2 => of_ripples(&torcs, &Neuron::without_field(member), number, watch),
            3 => of_ripples(&short, &Neuron::without_field(member), number, watch),
            4 => of_tones(&pips, ToneNeuron::tuned(member), number, watch),
            5 => of_tones(&pips, ToneNeuron::flat(member), number, watch),
            _ => of_tones(&pips, ToneNeuron::deaf(member), number, watch),
        };
        first.map(|alarm| format!("session {number}: {alarm}"))
    });
    alarms.into_iter().flatten().collect()
}

struct Session {
    analysis: Analysis,
    /// All spikes, in trials or not.
    heard: u64,
}

impl Session {
    /// `spike_times` gets a stimulus and the span to fill, in time from its onset.
    fn record(
        design: &Arc<Design>,
        seed: usize,
        spike_times: impl Fn(usize, Range<f64>, &mut Random) -> Vec<f64>,
        mut watch: impl FnMut(&Self),
    ) -> Self {
        let protocol = &design.protocol;
        let margins = protocol.margins();
        let random = &mut Random::new(seed as u64, Purpose::Simulation, 10);
        let mut session = Self {
            analysis: Analysis::new(design.clone()),
            heard: 0,
        };
        let mut order: Vec<usize> = (0..protocol.stimuli.len()).collect();
        let mut onset_s = 0.0;
        let mut start_s = -BEFORE_THE_FIRST_TRIAL_S;
        for _ in 0..protocol.repetitions {
            random.shuffle(&mut order);
            for &stimulus in &order {
                let duration_s = protocol.stimuli[stimulus].duration_s;
                let window_s = -margins.before_s..duration_s + margins.after_s;
                let mut times_s = spike_times(stimulus, start_s..window_s.end, random);
                session.heard += times_s.len() as u64;
                times_s.retain(|time_s| window_s.contains(time_s));
                let trial = Trial {
                    follows: None,
                    cut_at_s: None,
                    number: session.analysis.trials() + 1,
                    stimulus,
                    onset: SessionSeconds(onset_s),
                    spikes: times_s
                        .iter()
                        .map(|&time_s| Spike { unit: 0, time_s })
                        .collect(),
                };
                session.analysis.accumulate(trial);
                watch(&session);
                onset_s += duration_s + protocol.gap_s;
                start_s = margins.after_s - protocol.gap_s;
            }
        }
        session
    }

    fn alarm(&self) -> Option<String> {
        let analysis = &self.analysis;
        if is_dead_from_the_start(analysis, self.heard, false) {
            return Some("no spikes in any trial".to_owned());
        }
        if let Some(silence) = analysis.silences().first() {
            return Some(alarms::describe_dead_line(silence));
        }
        if !analysis.trials().is_multiple_of(TRIALS_PER_LOOK) {
            return None;
        }
        let averages = analysis.averages(0);
        let found = alarms::of_unit(
            &analysis.design,
            &averages,
            &analysis.signs(0),
            Provenance::default(),
        );
        Some(found.first()?.describe("1"))
    }
}

fn of_tones(
    design: &Arc<Design>,
    neuron: ToneNeuron,
    seed: usize,
    watch: impl FnMut(&Session),
) -> Session {
    let spike_times = |stimulus: usize, span_s, random: &mut Random| {
        neuron.spike_times(&design.protocol.stimuli[stimulus], span_s, random)
    };
    Session::record(design, seed, spike_times, watch)
}

fn of_ripples(
    design: &Arc<Design>,
    neuron: &Neuron,
    seed: usize,
    watch: impl FnMut(&Session),
) -> Session {
    let experiment = Experiment::new(design, neuron);
    let spike_times = |stimulus: usize, span_s: Range<f64>, random: &mut Random| {
        let mut times_s = train(neuron.base_rate_hz, neuron.burst, span_s.start..0.0, random);
        times_s.extend(experiment.respond(stimulus, 1.0, random));
        times_s
    };
    Session::record(design, seed, spike_times, watch)
}

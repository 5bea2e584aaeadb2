//! Whether the trials agree with one another as they are timed and labelled.
//!
//! Each trial leaves a few Fourier components c(f) of its spikes. Turned by the phase of a ripple,
//! a component measures the same thing in every trial that holds that ripple; for another sound,
//! in every trial of that sound. Each such thing is a *cell*. The trials agree if the values in a
//! cell point the same way, and a fault shows when some correction makes them agree far better.
//!
//! Every trial is scaled to the same power, so that no burst outweighs the others. Each test takes
//! its error from the scatter of the trials' own contributions, and assumes no kind of spike train.

mod drift;
mod misfit;

pub use drift::Drift;
pub use misfit::Misfit;

use crate::analysis::Trial;
use crate::analysis::estimate::design::{Design, Role};
use crate::analysis::estimate::probe::fourier_sums;
use crate::base::math::{Complex, distinct, same, turn};
use rustfft::num_complex::Complex32;
use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::ops::Range;

/// Of each unit. When they are used up, every second trial is forgotten.
const COMPONENTS_KEPT: usize = 8_192;
const MOST_FREQUENCIES: usize = 24;
/// Where no steady ripple sets them.
const USUAL_FREQUENCIES_HZ: [f64; 6] = [8.0, 16.0, 24.0, 32.0, 40.0, 48.0];
const FEWEST_TRIALS: usize = 16;
/// To either side of a trial.
const NEIGHBOURS: usize = 10;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Disagreement {
    Drift(Drift),
    Misfit(Misfit),
}

/// What one stimulus makes of one component.
struct Term {
    cell: usize,
    frequency: usize,
    phase: Complex,
}

struct Sound {
    terms: Vec<Term>,
    window_s: Range<f64>,
    is_ripples: bool,
}

struct Played {
    number: usize,
    stimulus: usize,
    onset_s: f64,
}

/// What all units share.
pub struct Agreement {
    /// In rising order. The count of spikes is the component at 0 Hz.
    frequencies_hz: Vec<f64>,
    envelope_onset_s: f64,
    sounds: Vec<Sound>,
    cells: usize,
    played: Vec<Played>,
    /// Indices into `played`.
    kept: Vec<usize>,
    halvings: u32,
}

/// Of one unit: those of each kept trial, end to end.
#[derive(Clone, Default)]
pub struct Components(Vec<Complex32>);

/// A kept trial with spikes.
struct Response<'a> {
    played: &'a Played,
    components: Vec<Complex>,
}

impl Agreement {
    pub fn new(design: &Design) -> Self {
        let frequencies_hz = frequencies_hz(design);
        let protocol = &design.protocol;
        let mut cells = BTreeMap::new();
        let mut cell = |key| {
            let next = cells.len();
            *cells.entry(key).or_insert(next)
        };
        let mut sounds = Vec::new();
        for (index, (stimulus, role)) in protocol.stimuli.iter().zip(&design.roles).enumerate() {
            let mut sound = Sound {
                terms: Vec::new(),
                window_s: 0.0..stimulus.duration_s + protocol.margins().after_s,
                is_ripples: false,
            };
            if let Some(probe) = role.probe().filter(|probe| !probe.is_dynamic) {
                sound.is_ripples = true;
                sound.window_s =
                    probe.start_s..stimulus.duration_s.min(probe.start_s + probe.window_s);
                // Latency and even sign differ between levels and ears.
                let condition = design
                    .conditions
                    .iter()
                    .position(|it| it.stimuli[index].is_some());
                for term in &probe.terms {
                    let found = frequencies_hz
                        .iter()
                        .position(|&hz| same(hz, term.point.velocity_hz));
                    sound.terms.extend(found.map(|frequency| Term {
                        cell: cell((condition.unwrap_or(0), frequency, Some(term.point.key()))),
                        frequency,
                        phase: Complex::cis(-term.component(Complex::ONE).arg()),
                    }));
                }
            } else if !matches!(role, Role::Unused) {
                sound
                    .terms
                    .extend((0..frequencies_hz.len()).map(|frequency| Term {
                        cell: cell((index, frequency, None)),
                        frequency,
                        phase: Complex::ONE,
                    }));
            }
            sounds.push(sound);
        }
        Self {
            frequencies_hz,
            envelope_onset_s: protocol.envelope_onset_s,
            sounds,
            cells: cells.len(),
            played: Vec::new(),
            kept: Vec::new(),
            halvings: 0,
        }
    }

    /// Takes each unit's components with its spike times.
    pub fn add<'a>(
        &mut self,
        trial: &Trial,
        units: impl Iterator<Item = (&'a mut Components, &'a Vec<f64>)>,
    ) {
        let index = self.played.len();
        self.played.push(Played {
            number: trial.number,
            stimulus: trial.stimulus,
            onset_s: trial.onset.0,
        });
        if !is_kept(index, self.halvings) {
            return;
        }
        let mut window_s = self.sounds[trial.stimulus].window_s.clone();
        window_s.end = window_s.end.min(trial.cut_at_s.unwrap_or(f64::INFINITY));
        let leaks = Vec::from_iter(
            self.frequencies_hz
                .iter()
                .map(|&hz| self.leak(hz, &window_s)),
        );
        let width = self.frequencies_hz.len();
        let earlier = self.kept.len() * width;
        self.kept.push(index);
        let is_full = earlier + width >= COMPONENTS_KEPT;
        self.halvings += u32::from(is_full);
        for (Components(values), times_s) in units {
            let inside_s =
                Vec::from_iter(times_s.iter().copied().filter(|it| window_s.contains(it)));
            let sums = fourier_sums(&self.frequencies_hz, &inside_s, self.envelope_onset_s);
            // A unit that is first heard now was silent before.
            values.resize(earlier, Complex32::ZERO);
            for (sum, leak) in sums.iter().zip(&leaks) {
                let value =
                    (sum - leak * inside_s.len() as f64) / (window_s.end - window_s.start).sqrt();
                values.push(Complex32::new(value.re as f32, value.im as f32));
            }
            if is_full {
                let trials = values.chunks(width).zip(&self.kept);
                let staying = trials.filter(|(_, index)| is_kept(**index, self.halvings));
                *values = staying.flat_map(|(trial, _)| trial).copied().collect();
            }
        }
        self.kept.retain(|&index| is_kept(index, self.halvings));
    }

    /// What a steady rate adds to a component for each spike, unless the window is whole periods.
    fn leak(&self, frequency_hz: f64, window_s: &Range<f64>) -> Complex {
        if frequency_hz == 0.0 {
            return Complex::ZERO;
        }
        let at = |time_s: f64| turn(-frequency_hz * (time_s - self.envelope_onset_s));
        (at(window_s.start) - at(window_s.end))
            / (Complex::I * TAU * frequency_hz * (window_s.end - window_s.start))
    }

    /// A missing onset also spoils the look for a drift, and a drift looks like a loss of fit.
    pub fn find(&self, Components(values): &Components) -> Option<Disagreement> {
        let mut responses = Vec::new();
        for (trial, &index) in values.chunks(self.frequencies_hz.len()).zip(&self.kept) {
            if trial.iter().any(|&value| value != Complex32::ZERO) {
                responses.push(Response {
                    played: &self.played[index],
                    components: trial
                        .iter()
                        .map(|it| Complex::new(it.re.into(), it.im.into()))
                        .collect(),
                });
            }
        }
        if responses.len() < FEWEST_TRIALS {
            return None;
        }
        let centred = normalized(self.without_common_response(&responses));
        let slipped = misfit::of_slipped_labels(self, &centred).map(Disagreement::Misfit);
        slipped
            .or_else(|| drift::find(self, &normalized(responses)).map(Disagreement::Drift))
            .or_else(|| misfit::of_lost_agreement(self, &centred).map(Disagreement::Misfit))
    }

    /// Tones, noise and files share an onset response, which would fit any label. It is taken from
    /// a trial's neighbours, since it changes with the unit's excitability.
    fn without_common_response<'a>(&self, responses: &[Response<'a>]) -> Vec<Response<'a>> {
        let shares = |response: &&Response| !self.sounds[response.played.stimulus].is_ripples;
        let centre = |(index, response): (usize, &Response<'a>)| {
            let mut components = response.components.clone();
            if shares(&response) {
                let around = responses.iter().take(index + NEIGHBOURS + 1);
                let around =
                    Vec::from_iter(around.skip(index.saturating_sub(NEIGHBOURS)).filter(shares));
                for (frequency, own) in components.iter_mut().enumerate() {
                    let sum: Complex = around.iter().map(|it| it.components[frequency]).sum();
                    *own -= sum / around.len() as f64;
                }
            }
            Response {
                played: response.played,
                components,
            }
        };
        responses.iter().enumerate().map(centre).collect()
    }

    /// Each cell of the stimulus, with what the response gives it and the index of its frequency.
    fn values<'a>(
        &'a self,
        response: &'a Response,
        stimulus: usize,
    ) -> impl Iterator<Item = (&'a Term, Complex)> {
        let terms = self.sounds[stimulus].terms.iter();
        terms.map(|term| (term, term.phase * response.components[term.frequency]))
    }
}

fn frequencies_hz(design: &Design) -> Vec<f64> {
    let steady = design
        .roles
        .iter()
        .filter_map(Role::probe)
        .filter(|probe| !probe.is_dynamic);
    let mut velocities = distinct(steady.flat_map(|probe| probe.velocities.iter().copied()));
    if velocities.is_empty() {
        velocities = USUAL_FREQUENCIES_HZ.to_vec();
    }
    let stride = velocities.len().div_ceil(MOST_FREQUENCIES);
    [0.0]
        .into_iter()
        .chain(velocities.into_iter().step_by(stride))
        .collect()
}

/// By the golden ratio, which keeps step with no order of stimuli. Each halving keeps a subset.
fn is_kept(index: usize, halvings: u32) -> bool {
    const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;
    (index as u64).wrapping_mul(GOLDEN_RATIO).leading_zeros() >= halvings
}

/// The count of spikes is left out of the power, since it would swamp that of a busy unit.
fn normalized(mut responses: Vec<Response>) -> Vec<Response> {
    for Response { components, .. } in &mut responses {
        let power: f64 = components[1..].iter().map(Complex::norm_sqr).sum();
        let scale = (power / (components.len() - 1) as f64)
            .sqrt()
            .max(f64::MIN_POSITIVE.sqrt());
        components.iter_mut().for_each(|value| *value /= scale);
    }
    responses
}

/// How far two values point the same way.
fn product(first: Complex, second: Complex) -> f64 {
    (first * second.conj()).re
}

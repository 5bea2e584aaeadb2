//! From timed trials to transfer functions, STRFs and measures. Pure: no threads, files or devices.
//!
//! [`Analysis`] is the one entry point: every trial comes in through it, live or from a stored
//! session. It folds each into sums of a fixed size, and keeps two more bytes of it for each unit.
//! Everything else is computed on demand from what it hands out: [`Analysis::averages`] for a quick
//! answer, and [`Analysis::unit`] for a whole [`unit::UnitResult`].
//!
//! | Folder | Job |
//! |---|---|
//! | [`estimate`] | From spike times to sums, and from those to the transfer function and STRF |
//! | [`fitting`] | An STRF and a nonlinearity from the responses to files and noise |
//! | [`measures`] | The numbers that describe a unit, and their intervals |
//! | [`prediction`] | The response that an STRF predicts, scored on trials that were not fitted |
//! | [`watch`] | While trials come in: convergence, changes in a unit, alarms, and when to stop |
//!
//! docs/measures.md has the formulas.

pub mod estimate;
pub mod fitting;
pub mod measures;
pub mod prediction;
mod recent;
#[cfg(test)]
mod tests;
pub mod tuning;
pub mod unit;
pub mod watch;

use crate::base::math::finite;
use crate::base::seconds::SessionSeconds;
use crate::stimulus::Tone;
use estimate::averages::Averages;
use estimate::design::Design;
use estimate::handover;
use estimate::rates::Rates;
use estimate::sums::{Tally, UnitSums};
use measures::quality::Quality;
use recent::{RecentTrials, Slots};
use std::ops::RangeInclusive;
use std::sync::Arc;
use watch::agreement::{Agreement, Components};
use watch::alarms::Signs;
use watch::history::{Checkpoint, History};
use watch::leak::{self, EarlySpikes, WaveformLock};
use watch::silence::{Activity, Rhythm, Silence};
use watch::stability::{self, Change, Stability};
use watch::stamps::{self, Stamps};

/// With many units, each gets a point of history only every few trials.
const HISTORIES_PER_TRIAL: usize = 20;
/// The spikes of a trial that are compared with the waveform, shared out among the units.
const SPIKES_COMPARED: usize = 2_000;
const SPIKES_COMPARED_PER_UNIT: RangeInclusive<usize> = 4..=200;
/// In continuous play, short trials are watched in groups that last this long.
const WATCHED_AT_ONCE_S: f64 = 1.0;

#[derive(Debug, Clone, Copy)]
pub struct Spike {
    pub unit: u32,
    /// From the onset of its trial.
    pub time_s: f64,
}

#[derive(Debug, Clone)]
pub struct Trial {
    /// Counts every trial played, from 1, excluded ones too.
    pub number: usize,
    pub stimulus: usize,
    /// In continuous play, the stimulus that sounded right up to this onset; `None` after silence.
    pub follows: Option<usize>,
    /// How long the sound lasted, if it ended early.
    pub cut_at_s: Option<f64>,
    /// When the sound reaches the ear.
    pub onset: SessionSeconds,
    /// In time from the onset.
    pub spikes: Vec<Spike>,
}

impl Trial {
    /// The times of one unit's spikes.
    pub fn times_s(&self, id: usize) -> impl Iterator<Item = f64> {
        self.spikes
            .iter()
            .filter(move |spike| spike.unit as usize == id)
            .map(|spike| spike.time_s)
    }
}

struct Unit {
    sums: UnitSums,
    stability: Stability,
    history: History,
    activity: Activity,
    waveform: WaveformLock,
    early_spikes: EarlySpikes,
    stamps: Stamps,
    components: Components,
    ripple_spikes: u64,
}

impl Unit {
    fn silent(design: &Design, fastest_hz: f64) -> Self {
        Self {
            sums: UnitSums::new(design),
            stability: Stability::in_groups_of(trials_at_once(design)),
            history: History::default(),
            activity: Activity::default(),
            waveform: WaveformLock::default(),
            early_spikes: EarlySpikes::default(),
            stamps: Stamps::new(fastest_hz),
            components: Components::default(),
            ripple_spikes: 0,
        }
    }
}

/// How many trials the watches take for one.
fn trials_at_once(design: &Design) -> usize {
    let protocol = &design.protocol;
    if !protocol.continuous {
        return 1;
    }
    let typical_s = protocol.pass_s() / protocol.stimuli.len() as f64;
    (WATCHED_AT_ONCE_S / typical_s).round().max(1.0) as usize
}

pub struct Analysis {
    pub design: Arc<Design>,
    tally: Tally,
    units: Vec<Unit>,
    recent: RecentTrials,
    first_onset: Option<SessionSeconds>,
    /// From the first trial's onset to the last one's end.
    elapsed_s: f64,
    /// Of the trials so far.
    numbers: Vec<usize>,
    /// Of all units together.
    activity: Activity,
    followed_tones: Vec<Tone>,
    /// The fastest modulation that is measured, by which coarse stamps are judged.
    fastest_hz: f64,
    /// A condition has none: its alarms are those of the whole.
    agreement: Option<Agreement>,
    /// When the carrier last started, if a trial that was added shows it.
    carrier_onset: Option<SessionSeconds>,
    /// One for each of the design's conditions.
    conditions: Vec<Analysis>,
}

/// What one estimate of a unit is made from.
pub struct Field {
    pub design: Arc<Design>,
    pub averages: Averages,
}

/// One unit's state, copied out so that slow work on it holds up nothing.
pub struct UnitData {
    pub design: Arc<Design>,
    pub id: usize,
    pub averages: Averages,
    pub trials_by_stimulus: Vec<usize>,
    /// For each stimulus, the spikes in each bin of its period.
    pub histograms: Vec<Vec<f32>>,
    pub recent: Vec<Arc<Trial>>,
    pub history: Vec<Checkpoint>,
    pub changes: Vec<Change>,
    /// The longest stretch of trials without those changes.
    pub steady_trials: Option<RangeInclusive<usize>>,
    pub signs: Signs,
    /// In the trials of ripples that are fitted.
    pub ripple_spikes: u64,
    pub rate_curves: Vec<Rates>,
    pub conditions: Vec<UnitData>,
}

impl Analysis {
    pub fn new(design: Arc<Design>) -> Self {
        Self {
            agreement: Some(Agreement::new(&design)),
            ..Self::of_condition(design)
        }
    }

    fn of_condition(design: Arc<Design>) -> Self {
        let conditions = design.conditions.iter();
        Self {
            conditions: conditions
                .map(|condition| Self::of_condition(condition.design.clone()))
                .collect(),
            agreement: None,
            followed_tones: leak::followed_tones(&design.protocol),
            fastest_hz: stamps::fastest_hz(&design.protocol),
            carrier_onset: None,
            elapsed_s: 0.0,
            numbers: Vec::new(),
            activity: Activity::default(),
            tally: Tally::new(&design),
            design,
            units: Vec::new(),
            recent: RecentTrials::default(),
            first_onset: None,
        }
    }

    pub fn trials(&self) -> usize {
        self.tally.by_stimulus.iter().sum()
    }

    pub fn trials_by_stimulus(&self) -> &[usize] {
        &self.tally.by_stimulus
    }

    /// In continuous play, the share of the fitted trials' time whose spikes count.
    pub fn share_counted(&self) -> Option<f64> {
        let design = &self.design;
        design.handover.as_ref()?;
        let mut played_s = 0.0;
        for (role, &trials) in design.roles.iter().zip(&self.tally.by_stimulus) {
            played_s += role
                .probe()
                .map_or(0.0, |probe| trials as f64 * probe.window_s);
        }
        finite(handover::counted_s(design, &self.tally) / played_s)
    }

    /// Adds a trial to the sums, the stability watch and the convergence history.
    pub fn add(&mut self, trial: Trial) {
        self.pass_to_conditions(&trial, Self::add);
        self.fold(trial);
        self.extend_histories();
    }

    fn pass_to_conditions(&mut self, trial: &Trial, take: fn(&mut Self, Trial)) {
        for (condition, analysis) in self.design.conditions.iter().zip(&mut self.conditions) {
            if let Some(stimulus) = condition.stimuli[trial.stimulus] {
                take(
                    analysis,
                    Trial {
                        stimulus,
                        ..trial.clone()
                    },
                );
            }
        }
    }

    fn extend_histories(&mut self) {
        let trials = self.trials();
        let least_stride =
            (self.units.len() / HISTORIES_PER_TRIAL).max(1) * trials_at_once(&self.design);
        for (id, unit) in self.units.iter_mut().enumerate() {
            // Adding the id makes the units take turns.
            if !(trials + id).is_multiple_of(unit.history.stride(least_stride)) {
                continue;
            }
            let averages = Averages::new(&self.design, &self.tally, &unit.sums);
            let checkpoint = Checkpoint {
                trials,
                time_s: self.elapsed_s,
                quality: Quality::of(&self.design, &averages),
            };
            unit.history.push(checkpoint, least_stride);
        }
    }

    /// Adds a trial without a point of history.
    pub fn accumulate(&mut self, trial: Trial) {
        self.pass_to_conditions(&trial, Self::accumulate);
        self.fold(trial);
    }

    fn fold(&mut self, trial: Trial) {
        if let Some(highest_id) = trial.spikes.iter().map(|spike| spike.unit).max() {
            self.make_room(highest_id);
        }
        let mut times_by_unit = vec![Vec::new(); self.units.len()];
        for spike in &trial.spikes {
            times_by_unit[spike.unit as usize].push(spike.time_s);
        }
        let slots = self.admit(&trial);
        let duration_s = trial
            .cut_at_s
            .unwrap_or(self.design.protocol.stimuli[trial.stimulus].duration_s);
        self.elapsed_s = trial.onset - *self.first_onset.get_or_insert(trial.onset) + duration_s;
        let is_fitted = self.design.roles[trial.stimulus].probe().is_some();
        for (unit, times_s) in self.units.iter_mut().zip(&times_by_unit) {
            if is_fitted {
                unit.ripple_spikes += times_s.len() as u64;
            }
            if let Some(previous) = slots.previous {
                unit.sums.add(&self.design, previous, times_s);
            }
            let likeness = unit.sums.add(&self.design, slots.own, times_s);
            let rate_hz = times_s.len() as f64 / duration_s;
            unit.stability.observe(trial.number, rate_hz, likeness);
        }
        if let Some((dynamic, window)) = self.design.dynamic.as_ref().zip(slots.window) {
            let sums = self.units.iter_mut().map(|unit| &mut unit.sums.dynamic);
            dynamic.add(
                window,
                &mut self.tally.grams,
                &mut Vec::from_iter(sums.zip(&times_by_unit)),
            );
        }
        self.watch(&trial, &times_by_unit);
        self.recent.push(trial, slots);
    }

    fn admit(&mut self, trial: &Trial) -> Slots {
        let design = &self.design;
        let before = self.recent.just_before(trial);
        Slots {
            previous: before
                .filter(|_| design.handover.is_some())
                .and_then(|slot| self.tally.join(design, slot, trial.stimulus)),
            own: self.tally.admit(design, trial),
            window: design.dynamic.as_ref().and_then(|dynamic| {
                dynamic.window(
                    &design.protocol,
                    trial.stimulus,
                    trial.follows,
                    &self.tally.grams,
                )
            }),
        }
    }

    /// Gathers what [`Self::signs`] needs.
    fn watch(&mut self, trial: &Trial, times_by_unit: &[Vec<f64>]) {
        let protocol = &self.design.protocol;
        let stimulus = &protocol.stimuli[trial.stimulus];
        let is_ripples = stimulus.depth().is_some();
        if !protocol.continuous || trial.follows.is_none() {
            self.carrier_onset = Some(trial.onset);
        }
        let carrier_s = self.carrier_onset.map(|onset| trial.onset - onset);
        let index = self.numbers.len();
        self.numbers.push(trial.number);
        let all_times_s = trial.spikes.iter().map(|spike| spike.time_s);
        self.activity.note(index, all_times_s, is_ripples);
        if let Some(agreement) = &mut self.agreement {
            agreement.add(
                trial,
                self.units
                    .iter_mut()
                    .map(|unit| &mut unit.components)
                    .zip(times_by_unit),
            );
            for (unit, times_s) in self.units.iter_mut().zip(times_by_unit) {
                unit.stamps.add(times_s);
            }
        }
        let compared = (SPIKES_COMPARED / self.units.len().max(1)).clamp(
            *SPIKES_COMPARED_PER_UNIT.start(),
            *SPIKES_COMPARED_PER_UNIT.end(),
        );
        for (unit, times_s) in self.units.iter_mut().zip(times_by_unit) {
            unit.activity
                .note(index, times_s.iter().copied(), is_ripples);
            if !is_ripples {
                unit.early_spikes.add(protocol, times_s);
            } else if let Some(carrier_s) = carrier_s
                && !times_s.is_empty()
            {
                let stride = times_s.len().div_ceil(compared);
                let mut chosen_s: Vec<f64> = times_s
                    .iter()
                    .copied()
                    .skip(index % stride)
                    .step_by(stride)
                    .collect();
                chosen_s.retain(|time_s| (0.0..stimulus.duration_s).contains(time_s));
                unit.waveform
                    .add(&self.followed_tones, &chosen_s, carrier_s);
            }
        }
    }

    /// Adds a spike that came after its trial was added, if that trial is still a recent one.
    pub fn add_late(&mut self, trial_number: usize, spike: Spike) {
        self.make_room(spike.unit);
        for condition in &mut self.conditions {
            condition.add_late(trial_number, spike);
        }
        let Some(slots) = self.recent.add_spike(trial_number, spike) else {
            return;
        };
        let slot = slots.own;
        let unit = &mut self.units[spike.unit as usize];
        for slot in slots.previous.into_iter().chain([slot]) {
            unit.sums.add(&self.design, slot, &[spike.time_s]);
        }
        if let Some((dynamic, window)) = self.design.dynamic.as_ref().zip(slots.window) {
            dynamic.add_late(window, &mut unit.sums.dynamic, spike.time_s);
        }
        unit.ripple_spikes += u64::from(self.design.roles[slot.stimulus].probe().is_some());
        if let Some(index) = self
            .numbers
            .iter()
            .rposition(|&number| number == trial_number)
        {
            let is_ripples = self.design.protocol.stimuli[slot.stimulus]
                .depth()
                .is_some();
            for activity in [&mut self.activity, &mut unit.activity] {
                activity.note(index, std::iter::once(spike.time_s), is_ripples);
            }
        }
    }

    /// A unit first heard now was silent in the trials before.
    fn make_room(&mut self, id: u32) {
        let needed = id as usize + 1;
        if self.units.len() < needed {
            self.units
                .resize_with(needed, || Unit::silent(&self.design, self.fastest_hz));
        }
    }

    pub fn averages(&self, id: usize) -> Averages {
        match self.units.get(id) {
            Some(unit) => Averages::new(&self.design, &self.tally, &unit.sums),
            None => Averages::new(&self.design, &self.tally, &UnitSums::new(&self.design)),
        }
    }

    /// One for each condition if their ears differ, since those fields may cancel. Else the whole.
    pub fn fields(&self, id: usize) -> Vec<Field> {
        let field = |analysis: &Self| Field {
            design: analysis.design.clone(),
            averages: analysis.averages(id),
        };
        if self.design.pools_ears() {
            self.conditions.iter().map(field).collect()
        } else {
            vec![field(self)]
        }
    }

    /// Whether ripples have been played, and enough of a dynamic one, to give an estimate.
    pub fn has_ripple_estimate(&self) -> bool {
        self.averages(usize::MAX)
            .played_ripples(&self.design)
            .next()
            .is_some()
    }

    pub fn changes(&self, id: usize) -> Vec<Change> {
        match self.units.get(id) {
            Some(unit) => unit.stability.changes(),
            None => Vec::new(),
        }
    }

    /// How long the trials have gone on, if not one of them holds a spike.
    pub fn time_without_spikes_s(&self) -> Option<f64> {
        (!self.activity.has_spikes()).then_some(self.elapsed_s)
    }

    /// The stretches in which no unit fired, although some should have.
    pub fn silences(&self) -> Vec<Silence> {
        self.activity.silences(&self.numbers, self.rhythm())
    }

    fn rhythm(&self) -> Rhythm {
        Rhythm {
            trials_in_pass: self.design.roles.len(),
            trials_at_once: trials_at_once(&self.design),
        }
    }

    pub fn signs(&self, id: usize) -> Signs {
        let Some(unit) = self.units.get(id) else {
            return Signs::default();
        };
        Signs {
            line_silences: self.silences(),
            absences: unit
                .activity
                .absences(&self.numbers, self.rhythm(), self.units.len()),
            stamps: unit.stamps.clone(),
            disagreement: self
                .agreement
                .as_ref()
                .and_then(|it| it.find(&unit.components)),
            follows_waveform: unit.waveform.is_leak(&self.followed_tones),
            early_spikes: unit.early_spikes,
        }
    }

    pub fn unit(&self, id: usize) -> UnitData {
        let silent = Unit::silent(&self.design, self.fastest_hz);
        let unit = self.units.get(id).unwrap_or(&silent);
        let changes = unit.stability.changes();
        let first_trial = self.numbers.first().copied().unwrap_or_default();
        let last_trial = self.numbers.last().copied().unwrap_or_default();
        UnitData {
            design: self.design.clone(),
            id,
            averages: self.averages(id),
            trials_by_stimulus: self.tally.by_stimulus.clone(),
            histograms: unit.sums.histograms.clone(),
            recent: self.recent.trials(),
            history: unit.history.checkpoints().to_vec(),
            steady_trials: stability::steady_trials(&changes, &(first_trial..=last_trial)),
            changes,
            signs: self.signs(id),
            ripple_spikes: unit.ripple_spikes,
            rate_curves: Rates::of_unit(
                &self.design.curves,
                &self.tally.by_stimulus,
                &unit.sums.rates,
            ),
            conditions: self
                .conditions
                .iter()
                .map(|condition| condition.unit(id))
                .collect(),
        }
    }
}

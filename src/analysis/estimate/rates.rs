//! The rate against level, level difference or time difference.
//!
//! A curve holds one kind of sound, of which only one of the three varies. It takes only sounds
//! that are played at each of its values, so that a change of sound cannot pass for one of level.

use super::averages::residual_scale;
use super::row::{Layout, Row, RowSums};
use super::sums::ROWS;
use crate::base::math::{distinct, maximum, mean, same};
use crate::config::protocol::Protocol;
use crate::stimulus::ears::{Delivery, Ear};
use crate::stimulus::{Sound, Stimulus};
use std::collections::BTreeMap;

const ONE_BIN: Layout = Layout::Test { bins: 1 };

#[derive(Clone, Copy, PartialEq)]
pub enum Varied {
    Level,
    LevelDifference,
    TimeDifference,
}

impl Varied {
    pub const ALL: [Self; 3] = [Self::Level, Self::LevelDifference, Self::TimeDifference];

    pub fn key(self) -> &'static str {
        match self {
            Self::Level => "level_db_spl",
            Self::LevelDifference => "ild_db",
            Self::TimeDifference => "itd_us",
        }
    }

    /// A single ear has no differences.
    fn place_in(self, delivery: &mut Delivery) -> Option<&mut f64> {
        let both = delivery
            .binaural
            .as_mut()
            .filter(|binaural| binaural.ear == Ear::Both);
        Some(match self {
            Self::Level => &mut delivery.level_db_spl,
            Self::LevelDifference => &mut both?.ild_db,
            Self::TimeDifference => &mut both?.itd_us,
        })
    }
}

#[derive(Clone)]
pub struct Curve {
    pub varied: Varied,
    /// Such as "noise" or "tone at 2000 Hz".
    pub sound: String,
    /// With zero for what varies.
    pub held: Delivery,
    /// In rising order.
    pub values: Vec<f64>,
    is_tone: bool,
    /// For each value.
    stimuli: Vec<Vec<usize>>,
}

/// One unit's curve.
pub struct Rates {
    pub curve: Curve,
    /// For each value.
    pub points: Vec<Rate>,
}

/// NaN until each sound has been played, and the error until each has been repeated.
pub struct Rate {
    pub rate_hz: f64,
    pub standard_error_hz: f64,
    pub trials: usize,
}

/// A stimulus that may belong to a curve.
struct Candidate<'a> {
    stimulus: usize,
    value: f64,
    held: Delivery,
    identity: &'a str,
}

pub fn curves(protocol: &Protocol) -> Vec<Curve> {
    let stimuli = &protocol.stimuli;
    if stimuli
        .iter()
        .all(|one| one.delivery() == stimuli[0].delivery())
    {
        return Vec::new();
    }
    let identities: Vec<String> = stimuli.iter().map(identity).collect();
    let mut curves = Vec::new();
    for varied in Varied::ALL {
        let mut groups: BTreeMap<(String, String), Vec<Candidate>> = BTreeMap::new();
        for (stimulus, played) in stimuli.iter().enumerate() {
            let mut held = played.delivery();
            if let Some(value) = varied.place_in(&mut held).map(std::mem::take) {
                let candidate = Candidate {
                    stimulus,
                    value,
                    held,
                    identity: &identities[stimulus],
                };
                groups
                    .entry((kind(&played.sound), held.slug()))
                    .or_default()
                    .push(candidate);
            }
        }
        for ((sound, _), group) in groups {
            let is_tone = matches!(stimuli[group[0].stimulus].sound, Sound::Tone { .. });
            curves.extend(Curve::of(varied, sound, is_tone, &group));
        }
    }
    curves
}

fn kind(sound: &Sound) -> String {
    match sound {
        Sound::Ripples(_) | Sound::Dynamic(_) => "ripples".to_owned(),
        Sound::Tone { frequency_hz } => format!("tone at {frequency_hz} Hz"),
        Sound::Noise { .. } => "noise".to_owned(),
        Sound::File { .. } => "files".to_owned(),
    }
}

/// The same for sounds that differ only in their random draws.
fn identity(stimulus: &Stimulus) -> String {
    let sound = match &stimulus.sound {
        Sound::Ripples(sum) => {
            let points = sum
                .ripples
                .iter()
                .map(|ripple| [ripple.velocity_hz, ripple.density_cyc_per_oct]);
            format!("{:?} {:?}", sum.depth, Vec::from_iter(points))
        }
        Sound::Dynamic(_) | Sound::Tone { .. } => String::new(),
        Sound::Noise {
            low_hz, high_hz, ..
        } => format!("{low_hz} {high_hz}"),
        Sound::File { checksum, .. } => checksum.to_string(),
    };
    format!("{sound} {}", stimulus.duration_s)
}

impl Curve {
    pub fn delivery_at(&self, value: f64) -> Delivery {
        let mut delivery = self.held;
        if let Some(place) = self.varied.place_in(&mut delivery) {
            *place = value;
        }
        delivery
    }

    fn of(varied: Varied, sound: String, is_tone: bool, group: &[Candidate]) -> Option<Self> {
        let values = distinct(group.iter().map(|candidate| candidate.value));
        let mut by_identity: BTreeMap<&str, Vec<Vec<usize>>> = BTreeMap::new();
        for candidate in group {
            let place = values
                .iter()
                .position(|&value| same(value, candidate.value))?;
            let by_value = by_identity
                .entry(candidate.identity)
                .or_insert_with(|| vec![Vec::new(); values.len()]);
            by_value[place].push(candidate.stimulus);
        }
        let mut stimuli = vec![Vec::new(); values.len()];
        for by_value in by_identity
            .values()
            .filter(|by_value| by_value.iter().all(|some| !some.is_empty()))
        {
            for (all, some) in stimuli.iter_mut().zip(by_value) {
                all.extend(some);
            }
        }
        (values.len() > 1 && !stimuli[0].is_empty()).then(|| Self {
            varied,
            sound,
            held: group[0].held,
            values,
            is_tone,
            stimuli,
        })
    }

    fn rates(&self, trials: &[usize], sums: &RateSums) -> Rates {
        let point = |stimuli: &Vec<usize>| {
            let each: Vec<[f64; 2]> = stimuli
                .iter()
                .map(|&one| sums.mean_and_variance(one, trials[one]))
                .collect();
            Rate {
                rate_hz: mean(each.iter().map(|[rate_hz, _]| *rate_hz)),
                standard_error_hz: (mean(each.iter().map(|[_, variance]| *variance))
                    / each.len() as f64)
                    .sqrt(),
                trials: stimuli.iter().map(|&one| trials[one]).sum(),
            }
        };
        Rates {
            points: self.stimuli.iter().map(point).collect(),
            curve: self.clone(),
        }
    }
}

impl Rates {
    fn highest_hz(&self) -> f64 {
        maximum(self.points.iter().map(|point| point.rate_hz))
    }

    /// Of tones, only the frequency that reaches the highest rate. `trials` is for each stimulus.
    pub fn of_unit(curves: &[Curve], trials: &[usize], sums: &RateSums) -> Vec<Self> {
        let mut all: Vec<Self> = curves
            .iter()
            .map(|curve| curve.rates(trials, sums))
            .collect();
        all.retain(|rates| rates.points.iter().any(|point| point.rate_hz.is_finite()));
        for varied in Varied::ALL {
            let is_rival = |rates: &Self| rates.curve.is_tone && rates.curve.varied == varied;
            let best = all
                .iter()
                .filter(|rates| is_rival(rates))
                .max_by(|a, b| a.highest_hz().total_cmp(&b.highest_hz()));
            if let Some(sound) = best.map(|rates| rates.curve.sound.clone()) {
                all.retain(|rates| !is_rival(rates) || rates.curve.sound == sound);
            }
        }
        all
    }
}

/// One unit's rates, in rows for each stimulus.
#[derive(Clone, Default)]
pub struct RateSums {
    by_stimulus: Vec<RowSums>,
}

impl RateSums {
    /// The response outlasts the sound by its latency, so the margin after it counts too.
    pub fn add(
        &mut self,
        protocol: &Protocol,
        stimulus: usize,
        earlier_trials: usize,
        cut_at_s: Option<f64>,
        times_s: &[f64],
    ) {
        self.by_stimulus
            .resize_with(protocol.stimuli.len(), RowSums::default);
        let window_s =
            cut_at_s.unwrap_or(protocol.stimuli[stimulus].duration_s) + protocol.margins().after_s;
        let spikes = times_s
            .iter()
            .filter(|time_s| (0.0..window_s).contains(time_s))
            .count();
        self.by_stimulus[stimulus].add(
            earlier_trials % ROWS,
            &Row::of_test(vec![spikes as f64 / window_s]),
        );
    }

    /// The variance is that of the mean.
    fn mean_and_variance(&self, stimulus: usize, trials: usize) -> [f64; 2] {
        let rows = trials.min(ROWS);
        let sum_of = |row| {
            self.by_stimulus
                .get(stimulus)
                .map_or(0.0, |sums| sums.get(row, ONE_BIN).histogram()[0])
        };
        let mean_hz = (0..rows).map(sum_of).sum::<f64>() / trials as f64;
        let deviation = |row: usize| sum_of(row) - (trials - row).div_ceil(ROWS) as f64 * mean_hz;
        let squares: f64 = (0..rows).map(|row| deviation(row).powi(2)).sum();
        [
            mean_hz,
            squares * residual_scale(rows, trials as f64).powi(2),
        ]
    }
}

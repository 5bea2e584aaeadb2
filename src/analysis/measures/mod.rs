//! Every scalar measure of a unit, in one list, so that each is resampled and reported alike.

pub mod bootstrap;
pub mod locking;
pub mod phase_plane;
pub mod quality;
pub mod separability;
pub mod tones;

use super::estimate::averages::{Averages, Means};
use super::estimate::design::Design;
use super::estimate::plane::{Plane, power};
use super::prediction::Predictor;
use crate::base::math::{Complex, index_of_maximum};
use quality::Quality;
use separability::{RankOne, asymmetries, preference, rho};
use tones::ResponseArea;

pub use locking::{Q25_CRITERION, Q50_CRITERION};

#[derive(Clone, Copy, PartialEq)]
pub enum Group {
    Field,
    Tones,
    /// Of the stimulus with this index.
    Prediction(usize),
}

/// How resampled values become an interval.
#[derive(Clone, Copy)]
pub enum Spread {
    /// A position that repeats with this period.
    Circular(f64),
    /// A frequency that repeats after this many octaves.
    Octaves(f64),
    Percentile,
    /// A value that lies within these bounds.
    Bounded(f64, f64),
    /// Already corrected for noise, so the resampled values are shifted back onto it.
    Centred,
}

#[derive(Clone, Copy)]
pub struct Measure {
    pub group: Group,
    /// Its name in results.json.
    pub key: &'static str,
    pub label: &'static str,
    /// NaN if the data cannot give it.
    pub value: f64,
    pub spread: Spread,
}

/// What stays the same from one resample to the next.
pub struct Context<'a> {
    pub design: &'a Design,
    pub averages: &'a Averages,
    /// The octave that picks among the STRF's repeats.
    pub hint: Option<f64>,
    pub predictors: &'a [(usize, Predictor)],
}

const SHARE: Spread = Spread::Bounded(0.0, 1.0);
const SIGNED: Spread = Spread::Bounded(-1.0, 1.0);

/// The repeat of `octave` nearest to the hint, or else the lowest.
pub fn choose_alias(plane: &Plane, octave: f64, hint: Option<f64>) -> f64 {
    let aliases = plane.aliases(octave);
    aliases[hint.map_or(0, |hint| {
        index_of_maximum(aliases.iter().map(|alias| -(alias - hint).abs()))
    })]
}

/// (latency, octave) of the STRF's maximum; NaN along an axis that was not varied.
pub fn peak(plane: &Plane, field: &[Complex], hint: Option<f64>) -> (f64, f64) {
    if power(field) == 0.0 {
        return (f64::NAN, f64::NAN);
    }
    let (lag_s, octave) = plane.summit(field, |sum| sum.re);
    let if_varied = |axis: &[f64], value: f64| if axis.len() > 1 { value } else { f64::NAN };
    (
        if_varied(&plane.velocities, lag_s),
        if_varied(&plane.densities, choose_alias(plane, octave, hint)),
    )
}

struct List {
    group: Group,
    measures: Vec<Measure>,
}

impl List {
    fn add(&mut self, key: &'static str, label: &'static str, value: f64, spread: Spread) {
        self.measures.push(Measure {
            group: self.group,
            key,
            label,
            value: if value.is_finite() { value } else { f64::NAN },
            spread,
        });
    }
}

impl Context<'_> {
    /// The same measures in the same order, whatever `means` are.
    pub fn measures(&self, means: &Means, quality: Quality) -> Vec<Measure> {
        let (design, cells) = (self.design, self.averages.cells(self.design, means));
        let (plane, field) = (design.field_plane(), design.field(&cells));
        let mut list = List {
            group: Group::Field,
            measures: Vec::new(),
        };
        let (latency_s, octave) = peak(plane, &field, self.hint);
        list.add(
            "best_frequency_hz",
            "Best frequency (Hz)",
            self.hz(octave),
            Spread::Octaves(plane.period_octaves),
        );
        list.add(
            "latency_ms",
            "Latency (ms)",
            latency_s * 1e3,
            Spread::Circular(plane.period_s * 1e3),
        );
        list.add("snr", "SNR", quality.snr, Spread::Centred);
        list.add("delta", "δ", quality.delta, Spread::Centred);
        list.add("epsilon", "ε", quality.epsilon, Spread::Centred);
        list.add(
            "split_half_r",
            "Split-half r",
            quality.split_half_r,
            Spread::Centred,
        );
        // The rest would mistake a ripple not yet played for one that gave no response.
        let whole = Some(&field[..])
            .filter(|field| self.averages.is_complete(design) && power(*field) > 0.0);
        self.add_preferences(&mut list, whole);
        self.add_separability(&mut list, whole);
        self.add_phase_planes(&mut list, whole);
        let crossover = design
            .sections
            .as_ref()
            .filter(|_| whole.is_some())
            .map(|sections| sections.crossover_error(&cells));
        list.add(
            "crossover_error",
            "Crossover error",
            crossover.unwrap_or(f64::NAN),
            Spread::Bounded(0.0, f64::INFINITY),
        );
        let [down, up, flat] = locking::percentiles(design, self.averages, means);
        list.add("q25_down", "q25, down", down, Spread::Centred);
        list.add("q25_up", "q25, up", up, Spread::Centred);
        list.add("q50_am", "q50, AM", flat, Spread::Centred);
        self.add_tones(&mut list, means);
        for (stimulus, predictor) in self.predictors {
            let (plain, rectified) = predictor.scores(
                &predictor.rates_hz(&field),
                &means[design.stratum_of[*stimulus]],
            );
            list.group = Group::Prediction(*stimulus);
            list.add("r", "Prediction r", plain, Spread::Centred);
            list.add(
                "r_rectified",
                "Prediction r, rectified",
                rectified,
                Spread::Centred,
            );
        }
        list.measures
    }

    fn hz(&self, octave: f64) -> f64 {
        self.design.protocol.carrier.frequency_hz(octave)
    }

    fn add_preferences(&self, list: &mut List, field: Option<&[Complex]>) {
        let points = &self.design.field_plane().points;
        let best = field.map(|field| points[index_of_maximum(field.iter().map(Complex::norm_sqr))]);
        let (velocity, density) = best.map_or((f64::NAN, f64::NAN), |point| {
            (point.velocity_hz, point.density_cyc_per_oct)
        });
        list.add(
            "best_velocity_hz",
            "Best velocity (Hz)",
            velocity,
            Spread::Percentile,
        );
        list.add(
            "best_density_cyc_per_oct",
            "Best density (cyc/oct)",
            density,
            Spread::Percentile,
        );
    }

    fn add_separability(&self, list: &mut List, field: Option<&[Complex]>) {
        let rectangle = field.and_then(|field| self.design.field_plane().rectangle(field));
        let symmetric = rectangle
            .as_ref()
            .filter(|rectangle| rectangle.is_symmetric());
        let whole = rectangle
            .as_ref()
            .map(|rectangle| rectangle.values.clone())
            .unwrap_or_default();
        let [down, up] = [1.0, -1.0].map(|sign| {
            rectangle
                .as_ref()
                .map(|rectangle| rectangle.quadrant(sign))
                .unwrap_or_default()
        });
        let (best_down, best_up) = (RankOne::of(&down), RankOne::of(&up));
        let (alpha_s, alpha_t) = asymmetries(&best_down, &best_up);
        let if_symmetric = |value: f64| symmetric.map_or(f64::NAN, |_| value);
        let full_plane = symmetric.map_or(f64::NAN, |rectangle| {
            RankOne::of(&rectangle.full_plane()).alpha
        });
        let ratio = rectangle
            .as_ref()
            .map_or(f64::NAN, |rectangle| rectangle.ripple_am_ratio());
        list.add(
            "direction_selectivity",
            "Direction selectivity D",
            if_symmetric(preference(&down, &up, |value| value.norm())),
            SIGNED,
        );
        list.add(
            "ripple_am_ratio",
            "Ripple/AM ratio",
            ratio,
            Spread::Bounded(0.0, f64::INFINITY),
        );
        list.add(
            "alpha_svd",
            "α SVD (total)",
            RankOne::of(&whole).alpha,
            SHARE,
        );
        list.add("alpha_full_plane", "α, full plane", full_plane, SHARE);
        list.add("alpha_down", "α, down", best_down.alpha, SHARE);
        list.add("alpha_up", "α, up", best_up.alpha, SHARE);
        list.add(
            "alpha_d",
            "α d (direction)",
            if_symmetric(preference(&down, &up, Complex::norm_sqr)),
            SIGNED,
        );
        list.add("alpha_s", "α s (spectral)", if_symmetric(alpha_s), SHARE);
        list.add("alpha_t", "α t (temporal)", if_symmetric(alpha_t), SHARE);
        list.add("rho", "ρ", rho(&whole), SIGNED);
        list.add("rho_down", "ρ, down", rho(&down), SIGNED);
        list.add("rho_up", "ρ, up", rho(&up), SIGNED);
    }

    fn add_phase_planes(&self, list: &mut List, field: Option<&[Complex]>) {
        let plane = self.design.field_plane();
        let [down, up] =
            [1.0, -1.0].map(|sign| field.and_then(|field| phase_plane::fit(plane, field, sign)));
        let delay_ms = |fit: &Option<phase_plane::PhaseFit>| {
            fit.as_ref().map_or(f64::NAN, |fit| fit.delay_s * 1e3)
        };
        let centre_hz = |fit: &Option<phase_plane::PhaseFit>| {
            fit.as_ref().map_or(f64::NAN, |fit| {
                self.hz(choose_alias(plane, fit.octave, self.hint))
            })
        };
        let angles = down
            .as_ref()
            .zip(up.as_ref())
            .map(|(down, up)| phase_plane::polarity_and_asymmetry(down, up));
        let (theta, phi) = angles.unwrap_or((f64::NAN, f64::NAN));
        let (in_time, in_frequency) = (
            Spread::Circular(plane.period_s * 1e3),
            Spread::Octaves(plane.period_octaves),
        );
        list.add(
            "delay_down_ms",
            "Delay τd, down (ms)",
            delay_ms(&down),
            in_time,
        );
        list.add("delay_up_ms", "Delay τd, up (ms)", delay_ms(&up), in_time);
        list.add(
            "center_down_hz",
            "Centre xm, down (Hz)",
            centre_hz(&down),
            in_frequency,
        );
        list.add(
            "center_up_hz",
            "Centre xm, up (Hz)",
            centre_hz(&up),
            in_frequency,
        );
        list.add("theta_deg", "θ (°)", theta, Spread::Circular(360.0));
        list.add("phi_deg", "φ (°)", phi, Spread::Circular(180.0));
    }

    fn add_tones(&self, list: &mut List, means: &Means) {
        let Some(area) = ResponseArea::new(self.design, self.averages, means) else {
            return;
        };
        let (tip_hz, threshold) = area.tip();
        list.group = Group::Tones;
        list.add(
            "best_frequency_hz",
            "Tones: best frequency (Hz)",
            area.best_frequency_hz(),
            Spread::Percentile,
        );
        list.add(
            "characteristic_frequency_hz",
            "Tones: characteristic frequency (Hz)",
            tip_hz,
            Spread::Percentile,
        );
        list.add(
            "threshold_db_spl",
            "Tones: threshold (dB SPL)",
            threshold,
            Spread::Percentile,
        );
        list.add(
            "bandwidth_octaves",
            "Tones: bandwidth (oct)",
            area.bandwidth_octaves(),
            Spread::Percentile,
        );
        list.add(
            "onset_latency_ms",
            "Tones: onset latency (ms)",
            area.onset_latency_ms(),
            Spread::Percentile,
        );
        list.add(
            "spontaneous_rate_hz",
            "Tones: spontaneous rate (spikes/s)",
            area.spontaneous_hz,
            Spread::Percentile,
        );
    }
}

//! How one ripple stimulus turns spike times into values of the transfer function.
//!
//! For the spikes t in a window of length D, and a ripple of amplitude a and phase φ:
//!
//! ```text
//! c(w)    = (2/D)·Σ exp(−j2πw·t)
//! T(w, Ω) = j·c(w)·exp(−jφ)/a
//! ```
//!
//! Source: docs/measures.md, "Transfer function and STRF".

use super::dynamic::{self, grid::Grid};
use super::plane::Point;
use super::row::{Layout, Row};
use super::unmixing::Unmixing;
use crate::base::error::{Result, bail};
use crate::base::math::{Complex, distinct, maximum, minimum, same, turn};
use crate::config::protocol::Protocol;
use crate::stimulus::dynamic::DynamicRipple;
use crate::stimulus::{Ripple, RippleSum, Stimulus};

const DEFAULT_SKIP_S: f64 = 0.25;
/// In continuous play only the start of the sound has an onset response. Of a stimulus that follows
/// silence, this much is left out by default, and never more than this share.
const DEFAULT_CONTINUOUS_SKIP_S: f64 = 0.1;
const MOST_SKIPPED_SHARE: f64 = 0.5;
/// In continuous play a window starts this late, or by this share of the shortest stimulus.
const TYPICAL_LATENCY_S: f64 = 0.03;
const MOST_DELAYED_SHARE: f64 = 0.25;
/// There, a period such as 1/3 s may be written to three or four digits.
const CONTINUOUS_ROUNDING_CYCLES: f64 = 2e-3;
/// A spike that was written as lying on a boundary falls after it, whatever the rounding.
const ROUNDING_S: f64 = 1e-8;
/// A period that was written as filling the window does so, whatever the rounding.
const PERIOD_ROUNDING_S: f64 = 1e-7;
const ROUNDING_CYCLES: f64 = 1e-6;
/// The end of a trial in a table may be rounded to the millisecond.
const CUT_ROUNDING_S: f64 = 0.001_5;
/// The bins of a single ripple's period histogram, and the least of any other's.
const LOCKING_BINS: usize = 32;
const BINS_PER_FASTEST_CYCLE: usize = 5;
const MOST_BINS: usize = 1_024;

pub struct Probe {
    /// The window's start, from the start of the sound.
    pub start_s: f64,
    /// Later than that only in continuous play.
    pub start_after_silence_s: f64,
    pub window_s: f64,
    /// The window holds this many common periods; 0 if the velocities have none that fits.
    pub periods: usize,
    /// Of the period histogram.
    pub bins: usize,
    pub velocities: Vec<f64>,
    /// Sorted by point.
    pub terms: Vec<Term>,
    /// It only names the points then, and [`dynamic`] measures them.
    pub is_dynamic: bool,
    /// Of those periods, or else of the window. In continuous play the window may hold a part more.
    folded_s: f64,
    envelope_onset_s: f64,
    /// Needed only unless the window is whole periods.
    unmixing: Option<Unmixing>,
}

/// One moving ripple of the stimulus.
pub struct Term {
    pub point: Point,
    /// Its index in the probe's velocities.
    velocity: usize,
    /// j·exp(−jφ)/a.
    factor: Complex,
}

impl Term {
    fn new(ripple: &Ripple, scale: f64, velocities: &[f64]) -> Self {
        let velocity = velocities
            .iter()
            .position(|&velocity| same(velocity, ripple.velocity_hz));
        Self {
            point: Point {
                velocity_hz: ripple.velocity_hz,
                density_cyc_per_oct: ripple.density_cyc_per_oct,
            },
            velocity: velocity.unwrap_or_default(),
            factor: Complex::I / (ripple.phasor(0.0) * scale),
        }
    }

    /// The c(w) that this T gives.
    pub fn component(&self, transfer: Complex) -> Complex {
        transfer / self.factor
    }
}

impl Probe {
    /// `None` if nothing in the stimulus moves.
    pub fn new(protocol: &Protocol, stimulus: &Stimulus, sum: &RippleSum) -> Result<Option<Self>> {
        let moving: Vec<&Ripple> = sum
            .ripples
            .iter()
            .filter(|ripple| ripple.velocity_hz > 0.0 && sum.scale > 0.0)
            .collect();
        if moving.is_empty() {
            return Ok(None);
        }
        let velocities = distinct(moving.iter().map(|ripple| ripple.velocity_hz));
        let mut terms: Vec<Term> = moving
            .iter()
            .map(|ripple| Term::new(ripple, sum.scale, &velocities))
            .collect();
        terms.sort_by_key(|term| term.point.key());

        let modulated_s = stimulus.duration_s - protocol.lead_in_s();
        let skip_s = skipped_s(protocol, stimulus, sum);
        let mut probe = Self {
            start_s: protocol.lead_in_s() + skip_s,
            start_after_silence_s: protocol.lead_in_s() + skip_s,
            window_s: modulated_s - skip_s,
            periods: 0,
            bins: 0,
            velocities,
            terms,
            is_dynamic: false,
            folded_s: modulated_s - skip_s,
            envelope_onset_s: protocol.envelope_onset_s,
            unmixing: None,
        };
        if protocol.continuous {
            probe.span_whole_stimulus(protocol, stimulus, sum)?;
        } else {
            probe.keep_whole_periods(sum)?;
        }
        if probe.periods == 0 || (probe.window_s - probe.folded_s).abs() > PERIOD_ROUNDING_S {
            let start_s = probe.start_s - probe.envelope_onset_s;
            probe.unmixing = Some(Unmixing::new(&probe.velocities, start_s, probe.window_s)?);
        }
        Ok(Some(probe))
    }

    pub fn of_dynamic(
        protocol: &Protocol,
        stimulus: &Stimulus,
        ripple: &DynamicRipple,
    ) -> Result<Self> {
        let grid = Grid::new(ripple, protocol.carrier.octaves)?;
        let after_silence_s = protocol.lead_in_s() + dynamic::skipped_s(protocol, &grid);
        let needed_s = after_silence_s + grid.period_s;
        if stimulus.duration_s + PERIOD_ROUNDING_S < needed_s {
            bail!("it lasts {:.3} s, and its velocities need {needed_s:.3} s", stimulus.duration_s;
                "lengthen duration_s");
        }
        let start_s = if protocol.continuous {
            0.0
        } else {
            after_silence_s
        };
        let points = grid.points();
        let velocities = distinct(points.iter().map(|point| point.velocity_hz));
        let term = |point: Point| Term {
            point,
            velocity: velocities.partition_point(|&velocity| velocity < point.velocity_hz),
            factor: Complex::ONE,
        };
        Ok(Self {
            start_s,
            start_after_silence_s: after_silence_s,
            window_s: stimulus.duration_s - start_s,
            periods: 0,
            bins: 0,
            terms: points.into_iter().map(term).collect(),
            velocities,
            is_dynamic: true,
            folded_s: stimulus.duration_s - start_s,
            envelope_onset_s: protocol.envelope_onset_s,
            unmixing: None,
        })
    }

    fn keep_whole_periods(&mut self, sum: &RippleSum) -> Result<()> {
        check_window(self.window_s, &self.velocities)?;
        if let Some(period_s) = sum.period_s(self.window_s + PERIOD_ROUNDING_S) {
            self.fold(period_s, ROUNDING_CYCLES);
            self.window_s = self.folded_s;
        }
        Ok(())
    }

    fn span_whole_stimulus(
        &mut self,
        protocol: &Protocol,
        stimulus: &Stimulus,
        sum: &RippleSum,
    ) -> Result<()> {
        self.start_s = window_delay_s(protocol);
        self.start_after_silence_s = self.start_after_silence_s.max(self.start_s);
        self.window_s = stimulus.duration_s;
        self.folded_s = self.window_s;
        let generous_s = self.window_s * (1.0 + CONTINUOUS_ROUNDING_CYCLES);
        let needed_s = 1.0 / resolution_hz(&self.velocities);
        if generous_s < needed_s {
            bail!("it lasts {:.3} s, and its velocities need {needed_s:.3} s", self.window_s;
                "lengthen duration_s");
        }
        if let Some(period_s) = sum.period_s(generous_s) {
            self.fold(period_s, CONTINUOUS_ROUNDING_CYCLES);
        }
        Ok(())
    }

    fn fold(&mut self, period_s: f64, rounding_cycles: f64) {
        self.periods = (self.window_s / period_s + rounding_cycles) as usize;
        self.folded_s = period_s * self.periods as f64;
        if self.periods > 0 {
            let fastest_hz = maximum(self.velocities.iter().copied());
            let cycles = (period_s * fastest_hz).round() as usize;
            self.bins = (BINS_PER_FASTEST_CYCLE * cycles).clamp(LOCKING_BINS, MOST_BINS);
        }
    }

    pub fn period_s(&self) -> f64 {
        self.folded_s / self.periods.max(1) as f64
    }

    /// The periods whose scatter gives a lone trial its errors.
    pub fn alike_periods(&self) -> usize {
        if self.unmixing.is_some() {
            0
        } else {
            self.periods
        }
    }

    /// Whether a time in the window belongs in a period histogram.
    pub fn is_folded(&self, time_s: f64) -> bool {
        time_s + ROUNDING_S - self.start_s < self.folded_s
    }

    pub fn is_single_ripple(&self) -> bool {
        self.terms.len() == 1
    }

    /// Where ripples share a velocity, each picks up the others' responses.
    pub fn has_cross_terms(&self) -> bool {
        self.terms.len() > self.velocities.len()
    }

    /// Which of the window's periods holds this time, if any does.
    pub fn period_of(&self, time_s: f64) -> Option<usize> {
        let into_s = time_s + ROUNDING_S - self.start_s;
        let is_inside = (0.0..self.window_s).contains(&into_s);
        is_inside.then(|| (into_s / self.period_s()) as usize)
    }

    /// Bin 0 starts at the envelope's t = 0.
    pub fn bin_of(&self, time_s: f64) -> usize {
        let periods = (time_s + ROUNDING_S - self.envelope_onset_s) / self.period_s();
        let bin = (periods.rem_euclid(1.0) * self.bins as f64) as usize;
        bin.min(self.bins.saturating_sub(1))
    }

    pub fn layout(&self) -> Layout {
        let bins = if self.is_single_ripple() {
            LOCKING_BINS
        } else {
            0
        };
        Layout::Ripples {
            terms: self.terms.len(),
            bins,
        }
    }

    /// The row of spikes that lie in the window. Rows of parts of a trial add up to its row.
    pub fn row(&self, times_s: &[f64]) -> Row {
        let sums = fourier_sums(&self.velocities, times_s, self.envelope_onset_s);
        let spikes = times_s.len() as f64;
        let histogram = self.locking_histogram(times_s);
        Row::of_ripples(
            &self.transfer(&sums, spikes),
            spikes / self.window_s,
            &histogram,
        )
    }

    /// The periods of the window that are over by then.
    pub fn periods_before(&self, time_s: f64) -> usize {
        let periods = (time_s - self.start_s + CUT_ROUNDING_S) / self.period_s();
        (periods as usize).min(self.periods)
    }

    /// T for each term, from Σ exp(−j2πwt) at each velocity and the number of spikes.
    pub fn transfer(&self, sums: &[Complex], spikes: f64) -> Vec<Complex> {
        let components = match &self.unmixing {
            Some(unmixing) => unmixing.components(sums, spikes),
            None => sums.iter().map(|sum| sum * 2.0 / self.window_s).collect(),
        };
        self.terms
            .iter()
            .map(|term| term.factor * components[term.velocity])
            .collect()
    }

    /// Empty unless the stimulus is a single ripple.
    fn locking_histogram(&self, times_s: &[f64]) -> Vec<f64> {
        if !self.is_single_ripple() {
            return Vec::new();
        }
        let mut counts = vec![0.0; LOCKING_BINS];
        for &time_s in times_s.iter().filter(|&&time_s| self.is_folded(time_s)) {
            counts[self.bin_of(time_s)] += 1.0;
        }
        counts
    }

    /// The variance of one trial's T for Poisson spikes at `rate_hz`.
    pub fn poisson_variance(&self, term: usize, rate_hz: f64) -> f64 {
        4.0 * rate_hz / self.window_s * self.terms[term].factor.norm_sqr()
    }
}

/// Σ exp(−j2πw·(t − origin)) at each velocity w. Over an equal step, a product replaces a sine and
/// a cosine.
pub fn fourier_sums(velocities: &[f64], times_s: &[f64], origin_s: f64) -> Vec<Complex> {
    let mut phasors = vec![Complex::ONE; times_s.len()];
    let mut factors = phasors.clone();
    let mut step_hz = 0.0;
    let mut last_hz = 0.0;
    let mut sums = Vec::with_capacity(velocities.len());
    for &velocity_hz in velocities {
        if velocity_hz - last_hz != step_hz {
            step_hz = velocity_hz - last_hz;
            for (factor, time_s) in factors.iter_mut().zip(times_s) {
                *factor = turn(-step_hz * (time_s - origin_s));
            }
        }
        last_hz = velocity_hz;
        let mut sum = Complex::ZERO;
        for spike in 0..phasors.len().min(factors.len()) {
            phasors[spike] *= factors[spike];
            sum += phasors[spike];
        }
        sums.push(sum);
    }
    sums
}

/// How long a trial that was cut short must have lasted, for a whole period to stand for the rest.
/// `None` if the sound has no such period.
pub fn shortest_usable_s(protocol: &Protocol, stimulus: &Stimulus) -> Option<f64> {
    let sum = stimulus
        .ripples()
        .filter(|sum| !sum.held_out && !protocol.continuous)?;
    let probe = Probe::new(protocol, stimulus, sum).ok()??;
    // Half of the rounding, so that a trial of this length is sure to have its period.
    (probe.alike_periods() > 0).then(|| probe.start_s + probe.period_s() - CUT_ROUNDING_S / 2.0)
}

/// How much of the modulated sound is passed over as the onset response, both in fitting and in
/// scoring a prediction.
pub fn skipped_s(protocol: &Protocol, stimulus: &Stimulus, sum: &RippleSum) -> f64 {
    if protocol.continuous {
        let asked_s = protocol.analysis.skip_ms.map(|skip_ms| skip_ms / 1e3);
        let most_s = MOST_SKIPPED_SHARE * stimulus.duration_s;
        return asked_s.unwrap_or(DEFAULT_CONTINUOUS_SKIP_S).min(most_s);
    }
    let velocities = sum.ripples.iter().map(|ripple| ripple.velocity_hz);
    let moving = distinct(velocities.filter(|&velocity| velocity > 0.0));
    let spare_s = stimulus.duration_s - protocol.lead_in_s() - 1.0 / resolution_hz(&moving);
    match protocol.analysis.skip_ms {
        Some(skip_ms) => skip_ms / 1e3,
        None => spare_s.clamp(0.0, DEFAULT_SKIP_S),
    }
}

/// In continuous play, how long after its onset each trial's window starts.
pub fn window_delay_s(protocol: &Protocol) -> f64 {
    TYPICAL_LATENCY_S.min(MOST_DELAYED_SHARE * shortest_stimulus_s(protocol))
}

pub fn shortest_stimulus_s(protocol: &Protocol) -> f64 {
    minimum(protocol.stimuli.iter().map(|stimulus| stimulus.duration_s))
}

/// The least distance of the sorted velocities from each other and from zero.
fn resolution_hz(velocities: &[f64]) -> f64 {
    let steps_hz = velocities.windows(2).map(|pair| pair[1] - pair[0]);
    minimum(steps_hz.chain(velocities.first().copied()))
}

/// What is left of the sound must be long enough to tell the velocities apart.
fn check_window(left_s: f64, velocities: &[f64]) -> Result<()> {
    let resolution_hz = resolution_hz(velocities);
    let needed_s = 1.0 / resolution_hz;
    if left_s * resolution_hz < 1.0 - ROUNDING_CYCLES {
        bail!(
            "after skip_ms only {:.3} s is left, and its velocities need {:.3} s",
            left_s.max(0.0), needed_s;
            "lengthen duration_s, or lower skip_ms under [analysis]"
        );
    }
    Ok(())
}

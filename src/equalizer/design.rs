//! The FIR filter that inverts a calibration's response, in magnitude and in phase.
//!
//! ```text
//! needed(f) = reference − level(f)                                              in dB
//! T(f)      = minimum_phase(min(needed, max_boost))(f) · exp(−j·excess_phase(f))
//! taps      = IFFT(T), tapered to the shortest reach whose response E is exact enough
//! error     = max |E(f)/T(f) − 1|                   over the band, where the boost suffices
//! ```
//!
//! Inverting the phase too is what keeps a ripple's depth and timing where the response is steep:
//! the two sidebands of a tone reach the ear exactly as they were made, one fixed delay later.

use super::calibration::Calibration;
use super::spectra::{Grid, centred_spectrum, windowed};
use super::tables::Band;
use crate::base::math::{Complex, interpolate, real_signal};
use crate::base::units::{frames_in, gain_to_db};

/// The filter's possible reach before and after its main tap. The shortest that is exact enough
/// is used.
const BEFORE_S: [f64; 6] = [0.0, 0.001, 0.004, 0.012, 0.04, MOST_BEFORE_S];
const AFTER_S: [f64; 5] = [0.005, 0.02, 0.06, 0.2, MOST_AFTER_S];
const MOST_BEFORE_S: f64 = 0.12;
const MOST_AFTER_S: f64 = 0.6;
/// 0.017 dB, or 0.1°.
const EXACT_ENOUGH: f64 = 0.002;
/// Where even the longest filter is not exact enough, a shorter one may have this times its error.
const NEARLY_AS_EXACT: f64 = 1.05;
/// The error counts only where the boost that is needed stays this far under its limit.
const UNDER_BOOST_LIMIT_DB: f64 = 1.0;
/// Where more error than this remains, the response has a notch that cannot be filled.
const NOTCH_DB: f64 = 0.25;

pub struct Equalizer {
    pub taps: Vec<f64>,
    pub delay_frames: usize,
    pub notches: Vec<Band>,
    /// (Hz, dB): what is left of the response in the band, relative to the reference.
    pub remaining_db: Vec<(f64, f64)>,
}

impl Equalizer {
    /// Outside the measured band, the gain stays that of the band's edge.
    pub fn design(calibration: &Calibration) -> Self {
        let ideal = IdealFilter::new(calibration);
        let cut = ideal.shortest_cut();
        let remaining_db = ideal.remaining_db(&cut);
        Self {
            taps: cut.taps,
            delay_frames: cut.delay_frames,
            notches: notches(&remaining_db),
            remaining_db,
        }
    }
}

/// The inverse of the response, as long as the grid allows.
struct IdealFilter {
    rate_hz: u32,
    max_boost_db: f64,
    response: Vec<Complex>,
    /// Circular, with the main tap at index 0.
    taps: Vec<f64>,
    band: Vec<BandBin>,
}

/// A bin of the grid that lies in the measured band.
struct BandBin {
    index: usize,
    frequency_hz: f64,
    needed_db: f64,
}

/// The ideal filter, tapered to a finite length.
struct Cut {
    taps: Vec<f64>,
    delay_frames: usize,
    /// Without the delay that makes it causal.
    response: Vec<Complex>,
}

impl IdealFilter {
    fn new(calibration: &Calibration) -> Self {
        let grid = Grid::new(calibration.sample_rate_hz);
        let levels = calibration.tables.response_levels();
        let needed_db = |hz: f64| calibration.reference_db_spl.0 - interpolate(&levels, hz);
        let excess_deg = excess_phases(calibration);

        let mut response = grid.minimum_phase(|hz| needed_db(hz).min(calibration.max_boost_db));
        let mut band = Vec::new();
        for (index, frequency_hz) in grid.frequencies_hz().enumerate() {
            response[index] *= Complex::cis(-interpolate(&excess_deg, frequency_hz).to_radians());
            if (calibration.low_hz..=calibration.high_hz).contains(&frequency_hz) {
                band.push(BandBin {
                    index,
                    frequency_hz,
                    needed_db: needed_db(frequency_hz),
                });
            }
        }
        Self {
            rate_hz: calibration.sample_rate_hz,
            max_boost_db: calibration.max_boost_db,
            taps: real_signal(grid.size, |bin| response[bin]),
            response,
            band,
        }
    }

    fn shortest_cut(&self) -> Cut {
        let least_error = self.error(MOST_BEFORE_S, MOST_AFTER_S);
        let allowed = EXACT_ENOUGH.max(NEARLY_AS_EXACT * least_error);
        let after_s = AFTER_S
            .into_iter()
            .find(|&after_s| self.error(MOST_BEFORE_S, after_s) <= allowed)
            .unwrap_or(MOST_AFTER_S);
        let before_s = BEFORE_S
            .into_iter()
            .find(|&before_s| self.error(before_s, after_s) <= allowed)
            .unwrap_or(MOST_BEFORE_S);
        self.cut(before_s, after_s)
    }

    fn cut(&self, before_s: f64, after_s: f64) -> Cut {
        let before = frames_in(before_s, self.rate_hz);
        let after = frames_in(after_s, self.rate_hz);
        let taps = windowed(&self.taps, 0, before, after);
        Cut {
            response: centred_spectrum(&taps, before, self.taps.len()),
            delay_frames: before,
            taps,
        }
    }

    /// The largest relative error of a cut with this reach.
    fn error(&self, before_s: f64, after_s: f64) -> f64 {
        let cut = self.cut(before_s, after_s);
        let mut largest = f64::NEG_INFINITY;
        for bin in &self.band {
            if bin.needed_db < self.max_boost_db - UNDER_BOOST_LIMIT_DB {
                let ratio = cut.response[bin.index] / self.response[bin.index];
                largest = largest.max((ratio - 1.0).norm());
            }
        }
        largest
    }

    fn remaining_db(&self, cut: &Cut) -> Vec<(f64, f64)> {
        let mut points = Vec::new();
        for bin in &self.band {
            let gain_db = gain_to_db(cut.response[bin.index].norm());
            points.push((bin.frequency_hz, gain_db - bin.needed_db));
        }
        points
    }
}

/// (Hz, degrees) from 0 Hz to Nyquist, at both of which a real filter has a multiple of 180°.
fn excess_phases(calibration: &Calibration) -> Vec<(f64, f64)> {
    let rows = &calibration.tables.response;
    let half_turns = |degrees: f64| 180.0 * (degrees / 180.0).round();
    let nyquist_hz = f64::from(calibration.sample_rate_hz) / 2.0;
    let mut points = vec![(0.0, half_turns(rows[0].excess_phase_deg))];
    points.extend(
        rows.iter()
            .map(|row| (row.frequency_hz, row.excess_phase_deg)),
    );
    points.push((
        nyquist_hz,
        half_turns(rows[rows.len() - 1].excess_phase_deg),
    ));
    points
}

/// The stretches where too much error remains, widened to whole hertz.
fn notches(remaining_db: &[(f64, f64)]) -> Vec<Band> {
    let mut notches: Vec<Band> = Vec::new();
    let mut was_in_notch = false;
    for &(frequency_hz, error_db) in remaining_db {
        let is_in_notch = error_db.abs() > NOTCH_DB;
        if is_in_notch {
            let high_hz = frequency_hz.ceil();
            match notches.last_mut() {
                Some(notch) if was_in_notch => notch.high_hz = high_hz,
                _ => notches.push(Band {
                    low_hz: frequency_hz.floor(),
                    high_hz,
                }),
            }
        }
        was_in_notch = is_in_notch;
    }
    notches
}

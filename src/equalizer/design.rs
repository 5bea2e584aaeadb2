//! The FIR filter that inverts a calibration's response, in magnitude and in phase.
//!
//! Inverting the phase too is what keeps a ripple's depth and timing where the response is steep:
//! the two sidebands of a tone reach the ear exactly as they were made, one fixed delay later.

use super::calibration::Calibration;
use crate::base::math::{Complex, interpolate, maximum, raised_cosine, real_signal, spectrum};
use crate::base::units::{db_to_gain, frames_in, gain_to_db};

/// The filter's possible reach before and after its main tap. The shortest that is exact enough is used.
const BEFORE_S: [f64; 6] = [0.0, 0.001, 0.004, 0.012, 0.04, 0.12];
const AFTER_S: [f64; 5] = [0.005, 0.02, 0.06, 0.2, 0.6];
/// 0.017 dB, or 0.1°.
const EXACT_ENOUGH: f64 = 0.002;
/// Where more error than this remains, the response has a notch that cannot be filled.
const NOTCH_DB: f64 = 0.25;

/// The frequencies at which responses are handled: those of an FFT of over a second.
#[derive(Clone, Copy)]
pub struct Grid {
    pub size: usize,
    pub bin_hz: f64,
}

impl Grid {
    pub fn new(rate_hz: u32) -> Self {
        let size = frames_in(1.3, rate_hz).next_power_of_two();
        Self {
            size,
            bin_hz: f64::from(rate_hz) / size as f64,
        }
    }

    /// From 0 to Nyquist.
    pub fn frequencies_hz(self) -> impl Iterator<Item = f64> {
        (0..=self.size / 2).map(move |bin| bin as f64 * self.bin_hz)
    }

    /// The minimum-phase response with this gain, through the cepstrum.
    pub fn minimum_phase(self, gain_db: impl Fn(f64) -> f64) -> Vec<Complex> {
        let cepstrum = real_signal(self.size, |bin| {
            db_to_gain(gain_db(bin as f64 * self.bin_hz)).ln().into()
        });
        let fold = |(n, value): (usize, &f64)| {
            if n.is_multiple_of(self.size / 2) {
                *value
            } else {
                2.0 * value
            }
        };
        let logarithms = spectrum(
            cepstrum[..=self.size / 2].iter().enumerate().map(fold),
            self.size,
        );
        logarithms[..=self.size / 2]
            .iter()
            .map(|logarithm| logarithm.exp())
            .collect()
    }
}

pub struct Equalizer {
    pub taps: Vec<f64>,
    pub delay_frames: usize,
    pub notches_hz: Vec<[f64; 2]>,
    /// (Hz, dB): what is left of the response in the band, relative to the reference.
    pub remaining_db: Vec<(f64, f64)>,
}

impl Equalizer {
    /// Outside the measured band, the gain stays that of the band's edge.
    pub fn design(calibration: &Calibration) -> Self {
        let (rate_hz, grid) = (
            calibration.sample_rate_hz,
            Grid::new(calibration.sample_rate_hz),
        );
        let column = |index: usize| {
            calibration
                .tables
                .response
                .iter()
                .map(|row| (row[0], row[index]))
                .collect::<Vec<_>>()
        };
        let (levels, mut excess) = (column(1), column(2));
        // A real filter's phase is a multiple of 180° at 0 Hz and at Nyquist.
        let half_turns = |degrees: f64| 180.0 * (degrees / 180.0).round();
        excess.insert(0, (0.0, half_turns(excess[0].1)));
        excess.push((
            f64::from(rate_hz) / 2.0,
            half_turns(excess[excess.len() - 1].1),
        ));
        let needed_db = |hz: f64| calibration.reference_db_spl.0 - interpolate(&levels, hz);
        let mut target = grid.minimum_phase(|hz| needed_db(hz).min(calibration.max_boost_db));
        target
            .iter_mut()
            .zip(grid.frequencies_hz())
            .for_each(|(gain, hz)| *gain *= Complex::cis(-interpolate(&excess, hz).to_radians()));
        let ideal = real_signal(grid.size, |bin| target[bin]);

        let in_band = |hz: &f64| (calibration.low_hz..=calibration.high_hz).contains(hz);
        let cut = |before_s: f64, after_s: f64| {
            Cut::new(
                &ideal,
                frames_in(before_s, rate_hz),
                frames_in(after_s, rate_hz),
            )
        };
        let error = |cut: &Cut| {
            let fillable = grid
                .frequencies_hz()
                .enumerate()
                .filter(|(_, hz)| in_band(hz) && needed_db(*hz) < calibration.max_boost_db - 1.0);
            maximum(fillable.map(|(bin, _)| (cut.response[bin] / target[bin] - 1.0).norm()))
        };
        let (most_before_s, most_after_s) =
            (BEFORE_S[BEFORE_S.len() - 1], AFTER_S[AFTER_S.len() - 1]);
        let allowed = EXACT_ENOUGH.max(1.05 * error(&cut(most_before_s, most_after_s)));
        let after_s = AFTER_S
            .into_iter()
            .find(|&after_s| error(&cut(most_before_s, after_s)) <= allowed)
            .unwrap_or(most_after_s);
        let before_s = BEFORE_S
            .into_iter()
            .find(|&before_s| error(&cut(before_s, after_s)) <= allowed)
            .unwrap_or(most_before_s);
        let chosen = cut(before_s, after_s);

        let remaining = grid
            .frequencies_hz()
            .zip(&chosen.response)
            .filter(|(hz, _)| in_band(hz));
        let remaining_db: Vec<(f64, f64)> = remaining
            .map(|(hz, gain)| (hz, gain_to_db(gain.norm()) - needed_db(hz)))
            .collect();
        let runs = remaining_db.chunk_by(|a, b| (a.1.abs() > NOTCH_DB) == (b.1.abs() > NOTCH_DB));
        let notches_hz = runs
            .filter(|run| run[0].1.abs() > NOTCH_DB)
            .map(|run| [run[0].0.floor(), run[run.len() - 1].0.ceil()])
            .collect();
        Self {
            taps: chosen.taps,
            delay_frames: frames_in(before_s, rate_hz),
            notches_hz,
            remaining_db,
        }
    }
}

/// The ideal filter, tapered to a finite length.
struct Cut {
    taps: Vec<f64>,
    /// Without the delay that makes it causal.
    response: Vec<Complex>,
}

impl Cut {
    fn new(ideal: &[f64], before: usize, after: usize) -> Self {
        let taps = windowed(ideal, 0, before, after);
        Self {
            response: centred_spectrum(&taps, before, ideal.len()),
            taps,
        }
    }
}

/// The samples of a circular signal around `centre`, tapered over the outer third of each side.
pub fn windowed(signal: &[f64], centre: i64, before: usize, after: usize) -> Vec<f64> {
    let sample = |offset: i64| {
        let side = if offset < 0 { before } else { after } as f64 + 1.0;
        signal[(centre + offset).rem_euclid(signal.len() as i64) as usize]
            * raised_cosine(3.0 * (1.0 - offset.abs() as f64 / side))
    };
    (-(before as i64)..=after as i64).map(sample).collect()
}

/// The spectrum of `samples`, with time 0 at the index `origin`.
pub fn centred_spectrum(samples: &[f64], origin: usize, size: usize) -> Vec<Complex> {
    let mut padded = samples.to_vec();
    padded.resize(size, 0.0);
    padded.rotate_left(origin);
    spectrum(padded, size)
}

//! A sound as the STRF sees it: amplitude over octave and time, where 1 is the flat carrier at
//! the protocol's level and 0 is silence.

use crate::analysis::estimate::design::Design;
use crate::analysis::estimate::plane::steps;
use crate::base::math::{Complex, mean, spectrum};
use crate::base::units::{DbSpl, db_to_gain};
use crate::input::wav::Clip;
use crate::stimulus::{Sound, Stimulus, clips};
use ndarray::Array2;
use rustfft::FftPlanner;
use std::f64::consts::{LN_2, PI};

/// Time steps in one bin of a response.
pub const STEPS_PER_BIN: usize = 4;
/// Silence after the sound, so that the filters' ringing does not wrap round to its start.
const PADDING_S: f64 = 0.25;

pub struct Spectrogram {
    /// The middle of each band.
    pub octaves: Vec<f64>,
    pub step_s: f64,
    /// [band, step].
    pub amplitudes: Array2<f64>,
}

impl Spectrogram {
    fn silent(design: &Design, duration_s: f64) -> Self {
        let span = design.protocol.carrier.octaves;
        let bands = (span * (6.0 * design.measured.top_density()).max(8.0)).ceil() as usize;
        Self {
            octaves: steps(span / bands as f64 / 2.0, span, bands),
            step_s: design.response_bin_s() / STEPS_PER_BIN as f64,
            amplitudes: Array2::zeros((bands, design.response_bins(duration_s) * STEPS_PER_BIN)),
        }
    }

    /// `None` if the session has lost its copy of the sound.
    pub fn of_stimulus(design: &Design, stimulus: &Stimulus) -> Option<Self> {
        let protocol = &design.protocol;
        let analyse = |clip: &Clip| Self::of_clip(design, clip, stimulus.level_db_spl);
        let rate_above = |highest_hz: f64| (2.5 * highest_hz.max(protocol.carrier.top_hz())) as u32;
        match &stimulus.sound {
            Sound::File { clip, .. } => (!clip.samples.is_empty()).then(|| analyse(clip)),
            &Sound::Noise {
                low_hz,
                high_hz,
                token,
            } => {
                let rate_hz = rate_above(high_hz);
                let samples = clips::frozen_noise(
                    (low_hz, high_hz),
                    stimulus.duration_s,
                    protocol.seed,
                    token,
                    rate_hz,
                );
                Some(analyse(&Clip { rate_hz, samples }))
            }
            &Sound::Tone { frequency_hz } => {
                let rate_hz = rate_above(frequency_hz);
                let sample = |frame: usize| {
                    crate::base::math::turn(frequency_hz * frame as f64 / f64::from(rate_hz)).im
                        as f32
                };
                Some(analyse(&Clip {
                    rate_hz,
                    samples: (0..crate::base::units::frames_in(stimulus.duration_s, rate_hz))
                        .map(sample)
                        .collect(),
                }))
            }
            Sound::Ripples(sum) => {
                let gain = db_to_gain(stimulus.level_db_spl.0 - protocol.level_db_spl.0);
                let Self {
                    octaves,
                    step_s,
                    mut amplitudes,
                } = Self::silent(design, stimulus.duration_s);
                for ((band, step), amplitude) in amplitudes.indexed_iter_mut() {
                    let time_s = (step as f64 + 0.5) * step_s - protocol.envelope_onset_s;
                    *amplitude = gain
                        * if time_s < 0.0 {
                            1.0
                        } else {
                            sum.envelope(time_s, octaves[band])
                        };
                }
                Some(Self {
                    octaves,
                    step_s,
                    amplitudes,
                })
            }
        }
    }

    /// Through Gaussian filters without delay, each wide enough to pass the fastest ripple.
    pub fn of_clip(design: &Design, clip: &Clip, level: DbSpl) -> Self {
        let (carrier, rate_hz) = (&design.protocol.carrier, f64::from(clip.rate_hz));
        let Self {
            octaves,
            step_s,
            mut amplitudes,
        } = Self::silent(design, clip.duration_s());
        let size = (clip.samples.len() + (PADDING_S * rate_hz) as usize).next_power_of_two();
        let bins = spectrum(clip.samples.iter().copied().map(f64::from), size);
        let (bin_hz, power) = (
            rate_hz / size as f64,
            mean(clip.samples.iter().map(|&sample| f64::from(sample).powi(2))),
        );
        let gain = db_to_gain(level.0 - design.protocol.level_db_spl.0);
        let mut planner = FftPlanner::new();
        for (&octave, mut band) in octaves.iter().zip(amplitudes.rows_mut()) {
            let centre_hz = carrier.frequency_hz(octave);
            let width_hz = (centre_hz * LN_2 * carrier.octaves / octaves.len() as f64)
                .max(0.5 / design.response_bin_s());
            let count =
                (((8.0 * width_hz).max(2.0 / step_s) / bin_hz) as usize).next_power_of_two();
            let first = (centre_hz / bin_hz) as i64 - count as i64 / 2;
            let passed = |k: i64| match (0..size as i64 / 2).contains(&k) {
                true => {
                    bins[k as usize]
                        * (-0.5 * ((k as f64 * bin_hz - centre_hz) / width_hz).powi(2)).exp()
                }
                false => Complex::ZERO,
            };
            let mut analytic: Vec<Complex> = (first..first + count as i64).map(passed).collect();
            planner.plan_fft_inverse(count).process(&mut analytic);
            // What a flat carrier of the clip's power would put through this filter.
            let flat = power * (size as f64).powi(2) / 2.0 * width_hz * PI.sqrt()
                / (centre_hz * LN_2 * carrier.octaves);
            let at = |step: usize| (step as f64 * step_s * bin_hz * count as f64).ceil() as usize;
            for (step, amplitude) in band.iter_mut().enumerate() {
                *amplitude = gain
                    * (mean(
                        analytic[at(step)..at(step + 1)]
                            .iter()
                            .map(Complex::norm_sqr),
                    ) / flat)
                        .sqrt();
            }
        }
        Self {
            octaves,
            step_s,
            amplitudes,
        }
    }
}

//! The proof of a calibration: the real carrier is played through it, and each tone is measured.

use super::sensitivity::Sensitivity;
use crate::base::error::{Result, bail};
use crate::base::math::{Complex, half_spectrum, hann_windowed, index_of_maximum, round_to};
use crate::base::units::{DbFs, DbSpl, frames_in};
use crate::engine::voice::{Source, Voice, ramp};
use crate::equalizer::chain::SpeakerChain;
use crate::equalizer::tables::ToneError;
use crate::rig::microphone::{MicrophoneRig, ROUND_TRIP_S, Recording};
use crate::stimulus::synth::{Synth, ToneBank};
use crate::stimulus::{Carrier, Tone};
use std::sync::Arc;

const MEASURED_S: f64 = 2.0;
/// Time for the equalizer and the room to settle.
const SETTLE_S: f64 = 0.5;
/// Keeps the closing ramp out of what is measured.
const SPARE_S: f64 = 0.05;
const RAMP_S: f64 = 0.02;
const PHASE_SEED: u64 = 1;
const HIGHEST_PEAK_DBFS: f64 = -3.0;
const MOST_DRIFT_PPM: i32 = 2_000;
/// Zero-padding by this factor puts a bin on the peak of every tone.
const PADDING: usize = 16;

/// Returns the error of each tone that the calibration claims to cover.
pub fn tone_errors(
    microphone_rig: &mut MicrophoneRig,
    chain: &SpeakerChain,
    carrier: &Carrier,
    level: DbSpl,
    microphone: &Sensitivity,
) -> Result<Vec<ToneError>> {
    let mut tones = carrier.tones(PHASE_SEED);
    tones.retain(|tone| chain.gap_at(tone.frequency_hz, 0.0).is_none());
    if tones.is_empty() {
        bail!("no tone of the carrier lies in the calibrated band";
            "move [carrier] in the profile into it");
    }
    let bank = ToneBank::new(tones.clone(), chain.rate_hz);
    let loudest_db = HIGHEST_PEAK_DBFS - carrier_voice(&bank, chain, DbFs(0.0)).peak().0;
    let played = DbFs(level.relative_to(chain.full_scale).0.min(loudest_db));
    let recording = microphone_rig.play(carrier_voice(&bank, chain, played))?;

    let heard = HeardSpectrum::new(&recording);
    let drift_ppm = heard.drift_ppm(&tones);
    let mut errors = Vec::new();
    for tone in &tones {
        let wanted_db = chain.full_scale.0 + played.0 + DbFs::of_amplitude(tone.amplitude).0;
        let recorded = DbFs::of_amplitude(heard.amplitude(tone, drift_ppm));
        let found = microphone.level(recorded, tone.frequency_hz);
        errors.push(ToneError {
            frequency_hz: round_to(tone.frequency_hz, 1),
            error_db: round_to(found.0 - wanted_db, 3),
        });
    }
    Ok(errors)
}

fn carrier_voice(bank: &Arc<ToneBank>, chain: &SpeakerChain, level: DbFs) -> Voice {
    Voice::new(
        Source::Tones(Box::new(Synth::new(bank.clone(), None, 0.0))),
        level.amplitude(),
        frames_in(
            ROUND_TRIP_S + SETTLE_S + MEASURED_S + SPARE_S,
            chain.rate_hz,
        ),
        ramp(RAMP_S, chain.rate_hz),
        chain.filter.clone(),
    )
}

/// The spectrum of the settled part of a recording.
struct HeardSpectrum {
    bins: Vec<Complex>,
    frames: usize,
    padded_frames: usize,
    rate_hz: f64,
}

impl HeardSpectrum {
    fn new(recording: &Recording) -> Self {
        let first = frames_in(ROUND_TRIP_S + SETTLE_S, recording.rate_hz);
        let frames = frames_in(MEASURED_S, recording.rate_hz);
        let padded_frames = PADDING * frames.next_power_of_two();
        let settled = &recording.microphone[first..first + frames];
        Self {
            bins: half_spectrum(hann_windowed(settled), padded_frames),
            frames,
            padded_frames,
            rate_hz: f64::from(recording.rate_hz),
        }
    }

    fn amplitude(&self, tone: &Tone, drift_ppm: i32) -> f64 {
        let heard_hz = tone.frequency_hz * (1.0 + f64::from(drift_ppm) * 1e-6);
        let bin = (heard_hz / self.rate_hz * self.padded_frames as f64).round() as usize;
        if bin >= self.padded_frames {
            return 0.0;
        }
        // Above Nyquist, the spectrum is the mirror image of that below.
        let value = self.bins[bin.min(self.padded_frames - bin)];
        // The window halves a sine's peak, and so does leaving out its negative frequency.
        4.0 * value.norm() / self.frames as f64
    }

    /// The microphone's clock shifts every tone by one ratio: that at which they are strongest.
    fn drift_ppm(&self, tones: &[Tone]) -> i32 {
        let totals = (-MOST_DRIFT_PPM..=MOST_DRIFT_PPM).map(|ppm| self.total_amplitude(tones, ppm));
        index_of_maximum(totals) as i32 - MOST_DRIFT_PPM
    }

    fn total_amplitude(&self, tones: &[Tone], drift_ppm: i32) -> f64 {
        tones
            .iter()
            .map(|tone| self.amplitude(tone, drift_ppm))
            .sum()
    }
}

//! The proof of a calibration: the real carrier is played through it, and each tone is measured.

use super::sensitivity::Sensitivity;
use crate::base::error::{Result, bail};
use crate::base::math::{hann_windowed, index_of_maximum, round_to, spectrum};
use crate::base::units::{DbFs, DbSpl, frames_in};
use crate::engine::voice::{Source, Voice, ramp};
use crate::equalizer::chain::SpeakerChain;
use crate::rig::microphone::{MicrophoneRig, ROUND_TRIP_S};
use crate::stimulus::synth::{Synth, ToneBank};
use crate::stimulus::{Carrier, Tone};

const MEASURED_S: f64 = 2.0;
/// Time for the equalizer and the room to settle.
const SETTLE_S: f64 = 0.5;
const MOST_DRIFT_PPM: i32 = 2_000;

/// Returns (Hz, error in dB) for each tone that the calibration claims to cover.
pub fn tone_errors(
    station: &mut MicrophoneRig,
    chain: &SpeakerChain,
    carrier: &Carrier,
    level: DbSpl,
    microphone: &Sensitivity,
) -> Result<Vec<[f64; 2]>> {
    let mut tones = carrier.tones(1);
    tones.retain(|tone| chain.gap_at(tone.frequency_hz, 0.0).is_none());
    if tones.is_empty() {
        bail!("no tone of the carrier lies in the calibrated band"; "move [carrier] in the profile into it");
    }
    let (bank, rate_hz) = (ToneBank::new(tones.clone(), chain.rate_hz), chain.rate_hz);
    let voice = |level: DbFs| {
        let source = Source::Tones(Box::new(Synth::new(bank.clone(), None, 0.0)));
        let frames = frames_in(ROUND_TRIP_S + SETTLE_S + MEASURED_S + 0.05, rate_hz);
        Voice::new(
            source,
            level.amplitude(),
            frames,
            ramp(0.02, rate_hz),
            chain.filter.clone(),
        )
    };
    let played = DbFs(
        level
            .relative_to(chain.full_scale)
            .0
            .min(-3.0 - voice(DbFs(0.0)).peak().0),
    );
    let recording = station.play(voice(played))?;

    let (first, count) = (
        frames_in(ROUND_TRIP_S + SETTLE_S, recording.rate_hz),
        frames_in(MEASURED_S, recording.rate_hz),
    );
    let size = 16 * count.next_power_of_two();
    let bins = spectrum(
        hann_windowed(&recording.microphone[first..first + count]),
        size,
    );
    let heard = |tone: &Tone, ppm: i32| {
        let bin = tone.frequency_hz * (1.0 + f64::from(ppm) * 1e-6) / f64::from(recording.rate_hz)
            * size as f64;
        bins.get(bin.round() as usize)
            .map_or(0.0, |value| 4.0 * value.norm() / count as f64)
    };
    // The microphone's clock shifts every tone by one ratio.
    let total = |ppm: i32| tones.iter().map(|tone| heard(tone, ppm)).sum();
    let ppm =
        index_of_maximum((-MOST_DRIFT_PPM..=MOST_DRIFT_PPM).map(total)) as i32 - MOST_DRIFT_PPM;
    let error = |tone: &Tone| {
        let wanted = chain.full_scale.0 + played.0 + DbFs::of_amplitude(tone.amplitude).0;
        let found = microphone
            .level(DbFs::of_amplitude(heard(tone, ppm)), tone.frequency_hz)
            .0;
        [round_to(tone.frequency_hz, 1), round_to(found - wanted, 3)]
    };
    Ok(tones.iter().map(error).collect())
}

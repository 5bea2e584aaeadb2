//! From the microphone's samples to sound pressure: its stated sensitivity, or an acoustic calibrator.

use super::bins_in;
use crate::base::error::{Result, bail};
use crate::base::math::{hann_windowed, mean, spectrum};
use crate::base::units::{DbFs, DbSpl, frames_in};
use crate::config::profile::Microphone;
use crate::input::response_file::ResponseFile;
use crate::rig::microphone::{MicrophoneRig, Recording};
use std::io::IsTerminal;

const BLOCK_S: f64 = 0.5;
const WAIT_FOR_TONE_S: f64 = 20.0;
const WAIT_FOR_REMOVAL_S: f64 = 120.0;
/// Without a terminal, the time between the calibrator coming off and the measurement.
const TIME_TO_PLACE_S: f64 = 10.0;
const STEADY_DB: f64 = 0.05;

pub struct Sensitivity {
    /// At 1 kHz.
    pub full_scale: DbSpl,
    response: Option<ResponseFile>,
}

impl Sensitivity {
    /// The microphone's own gain, relative to 1 kHz.
    pub fn colour_db(&self, frequency_hz: f64) -> f64 {
        self.response.as_ref().map_or(0.0, |response| {
            response.gain_db(frequency_hz) - response.gain_db(1_000.0)
        })
    }

    pub fn level(&self, recorded: DbFs, frequency_hz: f64) -> DbSpl {
        DbSpl(self.full_scale.0 + recorded.0 - self.colour_db(frequency_hz))
    }

    /// `known` is a sensitivity from an earlier use of the calibrator, which then need not be repeated.
    pub fn find(
        station: &mut MicrophoneRig,
        microphone: &Microphone,
        response: Option<ResponseFile>,
        known: Option<DbSpl>,
    ) -> Result<Self> {
        let stated = microphone.full_scale_db_spl.or(known);
        let mut sensitivity = Self {
            full_scale: stated.unwrap_or(DbSpl(0.0)),
            response,
        };
        if let (None, Some(level)) = (stated, microphone.calibrator_db_spl) {
            let frequency_hz = microphone.calibrator_hz();
            let recorded = hear_calibrator(station, level, frequency_hz)?;
            sensitivity.full_scale =
                DbSpl(level.0 - recorded.0 + sensitivity.colour_db(frequency_hz));
            say!(
                "microphone: full_scale_db_spl = {:.2}",
                sensitivity.full_scale.0
            );
            wait_for_removal(station, frequency_hz)?;
        }
        Ok(sensitivity)
    }
}

fn hear_calibrator(station: &mut MicrophoneRig, level: DbSpl, frequency_hz: f64) -> Result<DbFs> {
    say!(
        "Put the calibrator ({} dB at {frequency_hz} Hz) on the microphone and switch it on.",
        level.0
    );
    wait_for_enter(station);
    let mut steady: Vec<f64> = Vec::new();
    for _ in 0..(WAIT_FOR_TONE_S / BLOCK_S) as usize {
        // Fitting the calibrator thumps, so clipping is only an error once the tone is steady.
        let recording = station.gather(BLOCK_S)?;
        let heard = tone_level(&recording, frequency_hz);
        steady.retain(|earlier| heard.is_some_and(|heard| (heard.0 - earlier).abs() < STEADY_DB));
        steady.extend(heard.map(|heard| heard.0));
        if steady.len() == 3 {
            if recording
                .microphone
                .iter()
                .any(|sample| sample.abs() > 0.99)
            {
                bail!("the microphone input clipped on the calibrator's tone"; "turn the input gain down");
            }
            return Ok(DbFs(mean(steady)));
        }
    }
    bail!("the microphone heard no steady {frequency_hz} Hz tone from the calibrator in {WAIT_FOR_TONE_S} s";
        "check that the calibrator is on and sealed, calibrator_hz, and the microphone's cable, power and channel")
}

fn wait_for_removal(station: &mut MicrophoneRig, frequency_hz: f64) -> Result<()> {
    say!("Take the calibrator off and put the microphone at the ear.");
    let confirmed = wait_for_enter(station);
    for _ in 0..(WAIT_FOR_REMOVAL_S / BLOCK_S) as usize {
        if tone_level(&station.gather(BLOCK_S)?, frequency_hz).is_none() {
            return station
                .gather(if confirmed { BLOCK_S } else { TIME_TO_PLACE_S })
                .map(drop);
        }
    }
    bail!("the calibrator is still sounding"; "take it off, or put the sensitivity above in the profile and calibrate again")
}

/// Returns at once, with false, when no terminal is attached.
fn wait_for_enter(station: &mut MicrophoneRig) -> bool {
    if cfg!(test) || !std::io::stdin().is_terminal() || !std::io::stderr().is_terminal() {
        return false;
    }
    say!("Then press Enter.");
    let pressed = std::io::stdin().read_line(&mut String::new()).is_ok();
    station.discard_backlog();
    pressed
}

/// The level of a tone near `frequency_hz`, if it holds most of the last block's power.
fn tone_level(recording: &Recording, frequency_hz: f64) -> Option<DbFs> {
    let count = frames_in(BLOCK_S, recording.rate_hz);
    let powers = power_spectrum(&recording.microphone[recording.microphone.len() - count..]);
    let power = |band_hz| bins_in(&powers, 1.0 / BLOCK_S, band_hz).iter().sum::<f64>();
    let tone = power(0.96 * frequency_hz..1.04 * frequency_hz);
    (tone > 0.8 * power(20.0..f64::from(recording.rate_hz)))
        .then(|| DbFs::of_amplitude(tone.sqrt()))
}

/// Up to Nyquist, scaled so that the bins of a sine sum to its squared amplitude.
pub fn power_spectrum(samples: &[f64]) -> Vec<f64> {
    let (bins, count) = (
        spectrum(hann_windowed(samples), samples.len()),
        samples.len() as f64,
    );
    bins[..samples.len() / 2]
        .iter()
        .map(|bin| bin.norm_sqr() * 4.0 / (0.375 * count * count))
        .collect()
}

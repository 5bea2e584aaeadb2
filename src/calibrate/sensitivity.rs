//! From the microphone's samples to sound pressure: its stated sensitivity, or an acoustic
//! calibrator.
//!
//! ```text
//! dB SPL = full_scale + dBFS − colour(f)        colour(f) = gain(f) − gain(1 kHz)
//! ```

use super::bands::{bins_in, power_spectrum};
use crate::base::error::{Result, bail};
use crate::base::math::{half_spectrum, mean, real_signal};
use crate::base::units::{DbFs, DbSpl, db_to_gain, frames_in};
use crate::config::profile::Microphone;
use crate::equalizer::tables::Band;
use crate::input::response_file::ResponseFile;
use crate::rig::microphone::{MicrophoneRig, Recording};
use std::io::{IsTerminal, stderr, stdin};

/// Where the levels of microphones and speakers are stated.
pub const REFERENCE_HZ: f64 = 1_000.0;
const BLOCK_S: f64 = 0.5;
const WAIT_FOR_TONE_S: f64 = 20.0;
const WAIT_FOR_REMOVAL_S: f64 = 120.0;
/// Without a terminal, the time between the calibrator coming off and the measurement.
const TIME_TO_PLACE_S: f64 = 10.0;
/// A tone is steady when this many blocks agree this closely.
const STEADY_BLOCKS: usize = 3;
const STEADY_DB: f64 = 0.05;
const CLIPPED: f64 = 0.99;
/// The calibrator's tone lies within this share of its stated frequency.
const FREQUENCY_TOLERANCE: f64 = 0.04;
/// The tone must hold this share of the power above the rumble.
const TONE_SHARE: f64 = 0.8;
const RUMBLE_HZ: f64 = 20.0;
/// Where the microphone is weaker than this, there is more of its own noise than of sound.
const MOST_BOOST_DB: f64 = 10.0;

pub struct Sensitivity {
    /// At 1 kHz.
    pub full_scale: DbSpl,
    response: Option<ResponseFile>,
}

impl Sensitivity {
    /// The microphone's own gain, relative to 1 kHz.
    pub fn colour_db(&self, frequency_hz: f64) -> f64 {
        match &self.response {
            Some(response) => response.gain_db(frequency_hz) - response.gain_db(REFERENCE_HZ),
            None => 0.0,
        }
    }

    pub fn level(&self, recorded: DbFs, frequency_hz: f64) -> DbSpl {
        DbSpl(self.full_scale.0 + recorded.0 - self.colour_db(frequency_hz))
    }

    /// What a flat microphone would have recorded, but for phase.
    pub fn without_colour(&self, samples: Vec<f64>, rate_hz: u32) -> Vec<f64> {
        if self.response.is_none() {
            return samples;
        }
        let size = samples.len();
        let bin_hz = f64::from(rate_hz) / size as f64;
        let bins = half_spectrum(samples, size);
        real_signal(size, |bin| {
            let boost_db = -self.colour_db(bin as f64 * bin_hz);
            bins[bin] * db_to_gain(boost_db.min(MOST_BOOST_DB))
        })
    }

    /// `known` is a sensitivity from an earlier use of the calibrator, which then need not be
    /// repeated.
    pub fn find(
        microphone_rig: &mut MicrophoneRig,
        microphone: &Microphone,
        response: Option<ResponseFile>,
        known: Option<DbSpl>,
    ) -> Result<Self> {
        let stated = microphone.full_scale_db_spl.or(known);
        let mut sensitivity = Self {
            full_scale: stated.unwrap_or(DbSpl(0.0)),
            response,
        };
        if stated.is_none()
            && let Some(level) = microphone.calibrator_db_spl
        {
            let frequency_hz = microphone.calibrator_hz();
            let recorded = hear_calibrator(microphone_rig, level, frequency_hz)?;
            let full_scale_db = level.0 - recorded.0 + sensitivity.colour_db(frequency_hz);
            sensitivity.full_scale = DbSpl(full_scale_db);
            say!("microphone: full_scale_db_spl = {full_scale_db:.2}");
            wait_for_removal(microphone_rig, frequency_hz)?;
        }
        Ok(sensitivity)
    }
}

fn hear_calibrator(
    microphone_rig: &mut MicrophoneRig,
    level: DbSpl,
    frequency_hz: f64,
) -> Result<DbFs> {
    say!(
        "Put the calibrator ({} dB at {frequency_hz} Hz) on the microphone and switch it on.",
        level.0
    );
    wait_for_enter(microphone_rig);
    let mut steady_db: Vec<f64> = Vec::new();
    for _ in 0..(WAIT_FOR_TONE_S / BLOCK_S) as usize {
        // Fitting the calibrator thumps, so clipping is only an error once the tone is steady.
        let recording = microphone_rig.gather(BLOCK_S)?;
        let Some(DbFs(heard_db)) = tone_level(&recording, frequency_hz) else {
            steady_db.clear();
            continue;
        };
        steady_db.retain(|earlier_db| (heard_db - earlier_db).abs() < STEADY_DB);
        steady_db.push(heard_db);
        if steady_db.len() == STEADY_BLOCKS {
            if recording
                .microphone
                .iter()
                .any(|sample| sample.abs() > CLIPPED)
            {
                bail!("the microphone input clipped on the calibrator's tone";
                    "turn the input gain down");
            }
            return Ok(DbFs(mean(steady_db)));
        }
    }
    bail!("the microphone heard no steady {frequency_hz} Hz tone from the calibrator \
        in {WAIT_FOR_TONE_S} s";
        "check that the calibrator is on and sealed, calibrator_hz, \
        and the microphone's cable, power and channel")
}

fn wait_for_removal(microphone_rig: &mut MicrophoneRig, frequency_hz: f64) -> Result<()> {
    say!("Take the calibrator off and put the microphone at the ear.");
    let confirmed = wait_for_enter(microphone_rig);
    let pause_s = if confirmed { BLOCK_S } else { TIME_TO_PLACE_S };
    for _ in 0..(WAIT_FOR_REMOVAL_S / BLOCK_S) as usize {
        let recording = microphone_rig.gather(BLOCK_S)?;
        if tone_level(&recording, frequency_hz).is_none() {
            microphone_rig.gather(pause_s)?;
            return Ok(());
        }
    }
    bail!("the calibrator is still sounding";
        "take it off, or put the sensitivity above in the profile and calibrate again")
}

/// Returns at once, with false, when no terminal is attached.
fn wait_for_enter(microphone_rig: &mut MicrophoneRig) -> bool {
    if cfg!(test) || !stdin().is_terminal() || !stderr().is_terminal() {
        return false;
    }
    say!("Then press Enter.");
    let pressed = stdin().read_line(&mut String::new()).is_ok();
    microphone_rig.discard_backlog();
    pressed
}

/// The level of a tone near `frequency_hz`, if it holds most of the last block's power.
fn tone_level(recording: &Recording, frequency_hz: f64) -> Option<DbFs> {
    let block_start = recording.microphone.len() - frames_in(BLOCK_S, recording.rate_hz);
    let powers = power_spectrum(&recording.microphone[block_start..]);
    let power_in = |band: Band| bins_in(&powers, 1.0 / BLOCK_S, band).iter().sum::<f64>();
    let tone_power = power_in(Band {
        low_hz: (1.0 - FREQUENCY_TOLERANCE) * frequency_hz,
        high_hz: (1.0 + FREQUENCY_TOLERANCE) * frequency_hz,
    });
    let whole_power = power_in(Band {
        low_hz: RUMBLE_HZ,
        high_hz: f64::from(recording.rate_hz),
    });
    (tone_power > TONE_SHARE * whole_power).then(|| DbFs::of_amplitude(tone_power.sqrt()))
}

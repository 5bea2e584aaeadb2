//! The quality of a measurement in each third of an octave: noise floor, level and distortion.

use super::bands::{ThirdOctave, bins_in, mean_power, power_spectrum, third_octaves};
use super::distortion::Harmonics;
use super::impulse::Measurement;
use super::sensitivity::Sensitivity;
use super::sweep::Sweep;
use crate::base::error::{Result, bail};
use crate::base::math::{finite, maximum, mean, round_to};
use crate::base::units::{DbFs, db_to_gain, gain_to_db};
use crate::equalizer::calibration::Calibration;
use crate::equalizer::tables::BandFigures;
use crate::rig::microphone::Recording;

const LEAST_SNR_DB: f64 = 20.0;

/// Enters the table of bands and its summary, or refuses a measurement that is too noisy.
pub fn enter(
    calibration: &mut Calibration,
    sweep: &Sweep,
    measurement: &Measurement,
    silence: &Recording,
    microphone: &Sensitivity,
) -> Result<()> {
    let silence_powers = power_spectrum(&silence.microphone);
    let silence_bin_hz = f64::from(silence.rate_hz) / silence.microphone.len() as f64;
    let harmonics = Harmonics {
        measurement,
        sweep,
        microphone,
    };
    let bin_hz = measurement.grid.bin_hz;
    // What is too weak to equalize is refused anyway, so its noise does not matter.
    let weakest_db = calibration.reference_db_spl.0 - calibration.max_boost_db;

    let mut lowest_snr_db = f64::INFINITY;
    let mut noisiest_hz = 0.0;
    let mut floor_power = 0.0;
    for ThirdOctave { centre_hz, band } in third_octaves(sweep.band) {
        let level_db = |power: f64| {
            microphone
                .level(DbFs::of_amplitude(power.sqrt()), centre_hz)
                .0
        };
        let signal_db = level_db(mean_power(&measurement.response, bin_hz, band));
        let noise_db = level_db(mean(
            bins_in(&measurement.noise, bin_hz, band).iter().copied(),
        ));
        let snr_db = signal_db - noise_db;
        if snr_db < lowest_snr_db && signal_db > weakest_db {
            lowest_snr_db = snr_db;
            noisiest_hz = centre_hz;
        }
        let floor_db = level_db(bins_in(&silence_powers, silence_bin_hz, band).iter().sum());
        floor_power += db_to_gain(floor_db).powi(2);
        calibration.tables.bands.push(BandFigures {
            centre_hz: round_to(centre_hz, 2),
            noise_floor_db_spl: round_to(floor_db, 2),
            sweep_db_spl: round_to(signal_db + sweep.level_db(centre_hz), 2),
            distortion_percent: round_to(100.0 * harmonics.distortion(band), 2),
        });
    }
    if lowest_snr_db < LEAST_SNR_DB {
        bail!("there is too little signal over noise: \
            {lowest_snr_db:.0} dB at {noisiest_hz:.0} Hz, where {LEAST_SNR_DB} dB is needed";
            "make the room quiet or turn the amplifier up; \
            or under [measure] raise level_db_spl or sweeps, or narrow the band");
    }
    let distortions = calibration
        .tables
        .bands
        .iter()
        .map(|row| row.distortion_percent);
    let figures = &mut calibration.figures;
    figures.lowest_snr_db = finite(round_to(lowest_snr_db, 1));
    figures.noise_floor_db_spl = Some(round_to(gain_to_db(floor_power.sqrt()), 1));
    figures.worst_distortion_percent = finite(maximum(distortions));
    Ok(())
}

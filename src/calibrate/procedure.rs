//! The steps of `calibrate`: noise floor, level, sweeps, equalizer, and the check with the real carrier.

use super::impulse::Measurement;
use super::sensitivity::{Sensitivity, power_spectrum};
use super::sweep::Sweep;
use super::{bins_in, carrier_check, stored_response, third_octaves};
use crate::base::error::{Error, Locate, Result, bail, within};
use crate::base::math::{
    Complex, finite, index_of_maximum, maximum, mean, minimum, round_to, variance,
};
use crate::base::units::{DbFs, DbSpl, db_to_gain, gain_to_db};
use crate::config::profile::{Microphone, Profile};
use crate::config::rig::RigSettings;
use crate::engine::voice::Voice;
use crate::equalizer::calibration::Calibration;
use crate::equalizer::chain::SpeakerChain;
use crate::equalizer::design::{Equalizer, Grid};
use crate::rig::microphone::{MicrophoneRig, Recording};
use crate::stimulus::Carrier;

const FIRST_PROBE_DBFS: f64 = -70.0;
const PROBE_STEP_DB: f64 = 15.0;
const PROBE_S: f64 = 0.6;
const LOUDEST_DBFS: f64 = -6.0;
/// The sweep is raised by at most this where the speaker is weak.
const SWEEP_BOOST_DB: f64 = 20.0;
const UNDER_CEILING_DB: f64 = 6.0;
const UNDER_CLIPPING_DB: f64 = 15.0;
const LEAST_SNR_DB: f64 = 20.0;

/// Measures, or converts a response that was measured elsewhere, as the profile says.
pub fn calibrate(profile: &Profile, rig: &RigSettings) -> Result<Calibration> {
    let Some((speaker, response)) = profile.speaker.as_ref().zip(profile.speaker_response()?)
    else {
        return Procedure::open(profile, rig, None)?.measure();
    };
    check_band(profile, f64::from(rig.audio.sample_rate_hz) / 2.0)?;
    let rows =
        stored_response::from_file(&profile.measure, speaker, &response).in_file(&profile.path)?;
    let mut calibration = Calibration {
        source: response.path.display().to_string(),
        ..Calibration::new(&profile.measure, &rig.audio, rows)
    };
    calibration.equalize().in_file(&profile.path)?;
    Ok(calibration)
}

fn check_band(profile: &Profile, nyquist_hz: f64) -> Result<()> {
    let highest_hz = (0.94 * nyquist_hz).floor();
    within("high_hz", profile.measure.high_hz, 0.0..=highest_hz)
        .at("[measure], at this sample rate")
        .in_file(&profile.path)
        .map(drop)
}

/// A station with a microphone of known sensitivity.
pub struct Procedure<'a> {
    station: MicrophoneRig,
    profile: &'a Profile,
    rig: &'a RigSettings,
    microphone: Sensitivity,
    /// What the sweep should reach at the ear.
    target: DbSpl,
    nyquist_hz: f64,
    grid: Grid,
}

impl<'a> Procedure<'a> {
    /// `known` is a sensitivity that an earlier calibration found with the calibrator.
    pub fn open(profile: &'a Profile, rig: &'a RigSettings, known: Option<DbSpl>) -> Result<Self> {
        let missing = || {
            Error::new(
                "it has no [microphone] to listen with",
                "use a profile that measures",
            )
            .in_file(&profile.path)
        };
        let microphone = profile.microphone.as_ref().ok_or_else(missing)?;
        Self::new(
            MicrophoneRig::open(rig, microphone).in_file(&profile.path)?,
            profile,
            microphone,
            rig,
            known,
        )
    }

    pub fn new(
        mut station: MicrophoneRig,
        profile: &'a Profile,
        microphone: &Microphone,
        rig: &'a RigSettings,
        known: Option<DbSpl>,
    ) -> Result<Self> {
        let nyquist_hz = f64::from(station.input_rate_hz().min(station.output_rate_hz)) / 2.0;
        check_band(profile, nyquist_hz)?;
        let response = profile.microphone_response()?;
        if let Some(response) = &response {
            response.check_covers(
                profile.measure.low_hz.min(1_000.0),
                profile.measure.high_hz.max(1_000.0),
            )?;
        }
        let microphone = Sensitivity::find(&mut station, microphone, response, known)?;
        let limits = [
            profile.measure.level_db_spl.0,
            rig.ceiling().0 - UNDER_CEILING_DB,
            microphone.full_scale.0 - UNDER_CLIPPING_DB,
        ];
        let (target, grid) = (DbSpl(minimum(limits)), Grid::new(station.output_rate_hz));
        Ok(Self {
            station,
            profile,
            rig,
            microphone,
            target,
            nyquist_hz,
            grid,
        })
    }

    pub fn measure(&mut self) -> Result<Calibration> {
        let measure = &self.profile.measure;
        say!("measuring the noise floor");
        let silence = self.station.record(None, 1.0)?;
        let levels = self.find_levels()?;
        say!(
            "measuring the response: {} sweeps at up to {:.0} dB SPL",
            measure.sweeps,
            self.target.0
        );
        let sweep = self.sweep(measure.sweep_s, measure.sweeps, levels);
        let recording = self.play(&sweep)?;
        let Some(responses) = sweep.responses(&recording)? else {
            return self.not_heard(&recording);
        };
        let measurement = Measurement::new(&sweep, &responses, self.grid);
        let (rows, delay_frames) = stored_response::from_measurement(
            measure,
            self.grid,
            &measurement.response,
            &self.microphone,
        );

        let output = self.station.output.description();
        let mut calibration = Calibration {
            device: output.id.clone(),
            device_name: Some(output.name.clone()),
            microphone_full_scale_db_spl: Some(DbSpl(round_to(self.microphone.full_scale.0, 3))),
            ..Calibration::new(measure, &self.rig.audio, rows)
        };
        calibration.figures.microphone_clock_ppm = Some(round_to(
            (responses.rate_hz / f64::from(recording.rate_hz) - 1.0) * 1e6,
            1,
        ));
        self.add_bands(&mut calibration, &sweep, &measurement, &silence)?;
        if measurement.sweeps_disagree {
            bail!("the sweeps differ from one another: an xrun lost samples, or something moved or made a noise";
                "keep the microphone still and the room quiet, raise buffer_frames in the rig, and calibrate again");
        }
        if self.station.has_loopback {
            let arrival_s =
                responses.arrival_s + delay_frames / f64::from(self.station.output_rate_hz);
            calibration.ear_delay_ms = round_to(
                (arrival_s - recording.sync_arrival_s(responses.rate_hz)?) * 1e3,
                3,
            );
            calibration.ear_delay_source = "loopback".to_owned();
        }
        let chain = calibration.equalize().at("the measurement")?;
        say!("checking the equalizer with the carrier");
        calibration.tables.tone_errors =
            self.check_carrier(&calibration, &chain, self.target.0 - 5.0)?;
        let [frequency_hz, error_db] = worst(&calibration.tables.tone_errors);
        if error_db.abs() > measure.tolerance_db {
            bail!("after equalizing, the tone at {frequency_hz} Hz is still {error_db:+.2} dB off, more than tolerance_db = {}", measure.tolerance_db;
                "look for too little signal over noise, a microphone that moved, or processing in the sound system, and calibrate again");
        }
        calibration.figures.worst_tone_error_db = Some(error_db.abs());
        Ok(calibration)
    }

    /// Returns each tone's error. It is quiet, in case the amplifier has been turned up since.
    pub fn verify(&mut self, calibration: &Calibration) -> Result<Vec<[f64; 2]>> {
        calibration.check_fits(&self.rig.audio, Some(&self.station.output.description().id))?;
        let chain = SpeakerChain::equalized(calibration, &Equalizer::design(calibration));
        self.check_carrier(calibration, &chain, self.target.0 - 12.0)
    }

    fn check_carrier(
        &mut self,
        calibration: &Calibration,
        chain: &SpeakerChain,
        level_db_spl: f64,
    ) -> Result<Vec<[f64; 2]>> {
        let (usual, [low_hz, high_hz]) = (
            Carrier::default(),
            [calibration.low_hz, calibration.high_hz],
        );
        let carrier = match &self.profile.carrier {
            Some(table) => table.resolve()?,
            None if low_hz <= usual.base_hz && usual.top_hz() <= high_hz => usual,
            None => Carrier {
                base_hz: low_hz,
                octaves: (high_hz / low_hz).log2(),
                ..usual
            },
        };
        carrier_check::tone_errors(
            &mut self.station,
            chain,
            &carrier,
            DbSpl(level_db_spl),
            &self.microphone,
        )
    }

    fn sweep(&self, duration_s: f64, repeats: usize, levels: Vec<(f64, f64)>) -> Sweep {
        Sweep::new(
            [self.profile.measure.low_hz, self.profile.measure.high_hz],
            self.nyquist_hz,
            duration_s,
            repeats,
            levels,
        )
    }

    fn play(&mut self, sweep: &Sweep) -> Result<Recording> {
        self.station.play(Voice::raw(
            sweep.samples(self.station.output_rate_hz).into(),
        ))
    }

    /// Raises short sweeps from near silence. Returns the (Hz, dBFS) that give the target at each frequency.
    fn find_levels(&mut self) -> Result<Vec<(f64, f64)>> {
        let limit_db = self.profile.measure.search_limit_dbfs.0;
        let mut probe_db = FIRST_PROBE_DBFS;
        loop {
            say!("finding the level: a sweep at {probe_db:.0} dBFS");
            let sweep = self.sweep(PROBE_S, 1, vec![(0.0, probe_db)]);
            let recording = self.play(&sweep)?;
            let Some(responses) = sweep.responses(&recording)? else {
                // Going on unheard could make the ear very loud.
                if probe_db >= limit_db {
                    return self.not_heard(&recording);
                }
                probe_db = (probe_db + PROBE_STEP_DB).min(limit_db);
                continue;
            };
            let levels = self.levels_for_target(&Measurement::new(&sweep, &responses, self.grid));
            let safe_db = minimum(levels.iter().map(|level| level.1));
            if safe_db < probe_db + 6.0 {
                return Ok(levels);
            }
            probe_db = safe_db.min(probe_db + 2.0 * PROBE_STEP_DB);
        }
    }

    /// Follows the response's upper envelope, so that no resonance exceeds the target.
    fn levels_for_target(&self, measurement: &Measurement) -> Vec<(f64, f64)> {
        let measure = &self.profile.measure;
        let level = |(centre_hz, _): (f64, _)| {
            let around_hz =
                (centre_hz / 1.28).max(measure.low_hz)..(centre_hz * 1.28).min(measure.high_hz);
            let gain = maximum(
                bins_in(&measurement.response, self.grid.bin_hz, around_hz)
                    .iter()
                    .map(|value| value.norm()),
            );
            (
                centre_hz,
                self.target.0 - self.microphone.level(DbFs::of_amplitude(gain), centre_hz).0,
            )
        };
        let levels: Vec<(f64, f64)> = third_octaves(measure.low_hz, measure.high_hz)
            .map(level)
            .collect();
        let quietest_db = minimum(levels.iter().map(|level| level.1));
        let capped = levels
            .into_iter()
            .map(|(hz, db)| (hz, db.min(quietest_db + SWEEP_BOOST_DB).min(LOUDEST_DBFS)));
        // Outside the band nothing is known, so there the sweep returns to its quietest.
        let outside = |hz: f64| [(hz, quietest_db.min(LOUDEST_DBFS))];
        outside(0.3 * measure.low_hz)
            .into_iter()
            .chain(capped)
            .chain(outside(1.5 * measure.high_hz))
            .collect()
    }

    fn not_heard<T>(&self, recording: &Recording) -> Result<T> {
        let noise = DbFs::of_amplitude((2.0 * variance(&recording.microphone)).sqrt());
        if noise.0 < -130.0 {
            bail!("the microphone is silent"; "plug it in, switch on its power, and check device and channel under [microphone]");
        }
        bail!("the microphone hears no sweep, only noise at {:.0} dB SPL: it or the speaker is silent or unplugged, \
            or there is too little signal over noise", self.microphone.level(noise, 1_000.0).0;
            "check both cables, the amplifier and the microphone's power and channel; \
            for a very quiet speaker, raise search_limit_dbfs under [measure]")
    }

    fn add_bands(
        &self,
        calibration: &mut Calibration,
        sweep: &Sweep,
        measurement: &Measurement,
        silence: &Recording,
    ) -> Result<()> {
        let (noise, noise_bin_hz) = (
            power_spectrum(&silence.microphone),
            f64::from(silence.rate_hz) / silence.microphone.len() as f64,
        );
        let (mut lowest, mut noise_power) = ((f64::INFINITY, 0.0), 0.0);
        for (centre_hz, band_hz) in third_octaves(sweep.low_hz, sweep.high_hz) {
            let level = |power: f64| {
                self.microphone
                    .level(DbFs::of_amplitude(power.sqrt()), centre_hz)
                    .0
            };
            let signal_db = level(mean(
                bins_in(&measurement.response, self.grid.bin_hz, band_hz.clone())
                    .iter()
                    .map(Complex::norm_sqr),
            ));
            let snr_db = signal_db
                - level(mean(
                    bins_in(&measurement.noise, self.grid.bin_hz, band_hz.clone())
                        .iter()
                        .copied(),
                ));
            // What is too weak to equalize is refused anyway, so its noise does not matter.
            if snr_db < lowest.0
                && signal_db > calibration.reference_db_spl.0 - calibration.max_boost_db
            {
                lowest = (snr_db, centre_hz);
            }
            let floor_db = level(bins_in(&noise, noise_bin_hz, band_hz.clone()).iter().sum());
            noise_power += db_to_gain(floor_db).powi(2);
            let distortion =
                100.0 * measurement.distortion(sweep, band_hz, |hz| self.microphone.colour_db(hz));
            let row = [
                centre_hz,
                floor_db,
                signal_db + sweep.level_db(centre_hz),
                distortion,
            ];
            calibration
                .tables
                .bands
                .push(row.map(|value| round_to(value, 2)));
        }
        if lowest.0 < LEAST_SNR_DB {
            bail!("there is too little signal over noise: {:.0} dB at {:.0} Hz, where {LEAST_SNR_DB} dB is needed", lowest.0, lowest.1;
                "make the room quiet or turn the amplifier up; or under [measure] raise level_db_spl or sweeps, or narrow the band");
        }
        let figures = &mut calibration.figures;
        figures.lowest_snr_db = finite(round_to(lowest.0, 1));
        figures.noise_floor_db_spl = Some(round_to(gain_to_db(noise_power.sqrt()), 1));
        figures.worst_distortion_percent =
            finite(maximum(calibration.tables.bands.iter().map(|row| row[3])));
        Ok(())
    }
}

/// The (Hz, dB) row with the largest error.
pub fn worst(errors: &[[f64; 2]]) -> [f64; 2] {
    errors[index_of_maximum(errors.iter().map(|row| row[1].abs()))]
}

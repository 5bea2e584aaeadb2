//! The steps of `calibrate`: noise floor, level, sync pulses at the ear, sweeps, equalizer, and the
//! check with the real carrier.

use super::gains::{Gains, Linearity};
use super::impulse::Measurement;
use super::sensitivity::{REFERENCE_HZ, Sensitivity};
use super::speaker::{Expectation, SpeakerUnderTest};
use super::sweep::{Responses, Sweep};
use super::sync_check::{StimulusPath, SyncCheck};
use super::{band_figures, carrier_check, stored_response};
use crate::base::error::{Error, Locate, Result, bail, within};
use crate::base::math::{index_of_maximum, median, minimum, round_to, variance};
use crate::base::units::{DbFs, DbSpl};
use crate::config::profile::{Microphone, Profile};
use crate::engine::devices::ALLOW_INPUT;
use crate::engine::voice::Voice;
use crate::equalizer::calibration::{BY_LOOPBACK, Calibration};
use crate::equalizer::chain::SpeakerChain;
use crate::equalizer::design::Equalizer;
use crate::equalizer::spectra::Grid;
use crate::equalizer::tables::{Band, ResponseRow, ToneError};
use crate::rig::microphone::{MicrophoneRig, Recording, Routing};
use crate::stimulus::Carrier;

const SILENCE_S: f64 = 1.0;
pub(super) const UNDER_CEILING_DB: f64 = 6.0;
const UNDER_CLIPPING_DB: f64 = 15.0;
/// How far under the sweep's level the carrier is played, after measuring and when verifying.
const CHECK_UNDER_TARGET_DB: f64 = 5.0;
const VERIFY_UNDER_TARGET_DB: f64 = 12.0;
/// The sweep needs room to fade above the band.
const HIGHEST_SHARE_OF_NYQUIST: f64 = 0.94;
/// A carrier that is this far under its level was not heard.
const UNHEARD_DB: f64 = -20.0;
/// No working input has less noise than this.
const SILENT_DBFS: f64 = -130.0;

/// Measures, or converts a response that was measured elsewhere, as the profile says.
pub fn calibrate(profile: &Profile, measured: &SpeakerUnderTest) -> Result<Calibration> {
    let rig = &measured.rig;
    let Some((speaker, response)) = profile.speaker.as_ref().zip(profile.speaker_response()?)
    else {
        return Procedure::open(profile, measured, None)?.measure();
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
    let highest_hz = (HIGHEST_SHARE_OF_NYQUIST * nyquist_hz).floor();
    within("high_hz", profile.measure.high_hz, 0.0..=highest_hz)
        .at("[measure], at this sample rate")
        .in_file(&profile.path)?;
    Ok(())
}

/// An open rig with a microphone of known sensitivity.
pub struct Procedure<'a> {
    pub(super) microphone_rig: MicrophoneRig,
    pub(super) profile: &'a Profile,
    pub(super) speaker: &'a SpeakerUnderTest,
    pub(super) expected: Option<Expectation>,
    pub(super) microphone: Sensitivity,
    pub(super) linearity: Linearity,
    /// If the sync output may drive the other ear unheard: what keeps that ear under the ceiling.
    pub(super) safe_sync_sweep: Option<DbFs>,
    /// What the sweep should reach at the ear.
    pub(super) target: DbSpl,
    nyquist_hz: f64,
    pub(super) grid: Grid,
}

impl<'a> Procedure<'a> {
    /// `known` is a sensitivity that an earlier calibration found with the calibrator.
    pub fn open(
        profile: &'a Profile,
        speaker: &'a SpeakerUnderTest,
        known: Option<DbSpl>,
    ) -> Result<Self> {
        let Some(microphone) = &profile.microphone else {
            let cause = "it has no [microphone] to listen with";
            return Err(Error::new(cause, "use a profile that measures").in_file(&profile.path));
        };
        let microphone_rig =
            MicrophoneRig::open(&speaker.rig, speaker.other_ear.as_ref(), microphone)
                .in_file(&profile.path)?;
        Self::new(microphone_rig, profile, microphone, speaker, known)
    }

    pub fn new(
        mut microphone_rig: MicrophoneRig,
        profile: &'a Profile,
        microphone: &Microphone,
        speaker: &'a SpeakerUnderTest,
        known: Option<DbSpl>,
    ) -> Result<Self> {
        let output_rate_hz = microphone_rig.output_rate_hz;
        let nyquist_hz = f64::from(microphone_rig.input_rate_hz().min(output_rate_hz)) / 2.0;
        check_band(profile, nyquist_hz)?;
        let response = profile.microphone_response()?;
        if let Some(response) = &response {
            response.check_covers(
                profile.measure.low_hz.min(REFERENCE_HZ),
                profile.measure.high_hz.max(REFERENCE_HZ),
            )?;
        }
        let microphone = Sensitivity::find(&mut microphone_rig, microphone, response, known)?;
        let target = DbSpl(minimum([
            profile.measure.level_db_spl.0,
            speaker.rig.ceiling().0 - UNDER_CEILING_DB,
            microphone.full_scale.0 - UNDER_CLIPPING_DB,
        ]));
        Ok(Self {
            microphone_rig,
            profile,
            speaker,
            expected: speaker.expectation(&profile.measure),
            microphone,
            linearity: Linearity::default(),
            safe_sync_sweep: None,
            target,
            nyquist_hz,
            grid: Grid::new(output_rate_hz),
        })
    }

    pub fn measure(&mut self) -> Result<Calibration> {
        say!("measuring the noise floor");
        let silence = self.microphone_rig.record(None, SILENCE_S)?;
        let levels = self.find_levels()?;
        self.target = self.safe_target(levels.full_scale);
        let sync_peak_db_spl = self.check_sync(StimulusPath::Heard(levels.full_scale))?;
        self.return_to_stimulus()?;
        let mut calibration = self.measure_response(levels.points, &silence)?;
        calibration.figures.sync_peak_db_spl = sync_peak_db_spl;
        let chain = calibration.equalize().at("the measurement")?;
        if let Some(expected) = &self.expected {
            expected.mention_loss(calibration.reference_db_spl);
        }

        say!("checking the equalizer with the carrier");
        let errors = self.check_carrier(&calibration, &chain, CHECK_UNDER_TARGET_DB)?;
        let ToneError {
            frequency_hz,
            error_db,
        } = worst(&errors);
        let tolerance_db = self.profile.measure.tolerance_db;
        if error_db.abs() > tolerance_db {
            bail!("after equalizing, the tone at {frequency_hz} Hz is still {error_db:+.2} dB off, \
                more than tolerance_db = {tolerance_db}";
                "look for too little signal over noise, a microphone that moved, \
                or automatic gain or other processing in the sound system, and calibrate again");
        }
        calibration.tables.tone_errors = errors;
        calibration.figures.worst_tone_error_db = Some(error_db.abs());
        Ok(calibration)
    }

    /// Returns each tone's error. It is quiet, in case the amplifier has been turned up since.
    pub fn verify(&mut self, calibration: &Calibration) -> Result<Vec<ToneError>> {
        let output = self.microphone_rig.output.description();
        calibration.check_fits(&self.speaker.rig.audio, Some(&output.id))?;
        self.check_microphone_rate(calibration)?;
        let chain = SpeakerChain::equalized(calibration, &Equalizer::design(calibration));
        self.verify_ears(self.target.relative_to(chain.full_scale).0 - VERIFY_UNDER_TARGET_DB)?;
        let errors = self.check_carrier(calibration, &chain, VERIFY_UNDER_TARGET_DB)?;
        let usual_error_db = median(errors.iter().map(|tone| tone.error_db));
        self.check_sync(if usual_error_db > UNHEARD_DB {
            StimulusPath::Heard(DbSpl(chain.full_scale.0 + usual_error_db))
        } else {
            StimulusPath::Unheard(DbFs(self.speaker.search_limit_dbfs(&self.profile.measure)))
        })?;
        Ok(errors)
    }

    fn check_microphone_rate(&self, calibration: &Calibration) -> Result<()> {
        let rate_hz = self.microphone_rig.input_rate_hz();
        let needed_hz = (2.0 * calibration.high_hz / HIGHEST_SHARE_OF_NYQUIST).ceil();
        if rate_hz < calibration.sample_rate_hz && f64::from(rate_hz) < needed_hz {
            bail!("it reaches {} Hz, which a microphone at a sample rate of {rate_hz} Hz cannot \
                hear",
                calibration.high_hz;
                "set sample_rate_hz under [microphone] to {needed_hz} or more");
        }
        Ok(())
    }

    pub(super) fn check_sync(&mut self, stimulus: StimulusPath) -> Result<Option<f64>> {
        let mut check = SyncCheck {
            microphone_rig: &mut self.microphone_rig,
            microphone: &self.microphone,
            audio: &self.speaker.rig.audio,
            safe_sweep: self.safe_sync_sweep,
        };
        check.run(stimulus)
    }

    /// Sync pulses are sent only if a loopback listens to them.
    fn return_to_stimulus(&mut self) -> Result<()> {
        if self.microphone_rig.has_loopback {
            self.microphone_rig.route(Routing::StimulusWithPulses)
        } else if self.speaker.rig.audio.sync_channel.is_some() {
            self.microphone_rig.route(Routing::Stimulus)
        } else {
            Ok(())
        }
    }

    /// Plays the sweeps at these (Hz, dBFS). The calibration has no equalizer's figures yet.
    fn measure_response(
        &mut self,
        levels: Vec<(f64, f64)>,
        silence: &Recording,
    ) -> Result<Calibration> {
        let measure = &self.profile.measure;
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
        // Samples that were lost blur the mean, and are named below.
        if !measurement.sweeps_disagree {
            self.linearity.check(Gains::of(&responses, sweep.band))?;
        }
        let stored = stored_response::from_measurement(sweep.band, &measurement, &self.microphone);

        let mut calibration = self.calibration_of(stored.rows);
        calibration.inverted = Some(stored.is_inverted);
        let drift = responses.rate_hz / f64::from(recording.rate_hz) - 1.0;
        calibration.figures.microphone_clock_ppm = Some(round_to(drift * 1e6, 1));
        band_figures::enter(
            &mut calibration,
            &sweep,
            &measurement,
            silence,
            &self.microphone,
        )?;
        if measurement.sweeps_disagree {
            bail!("the sweeps differ from one another: \
                an xrun lost samples, something moved or made a noise, or the input has automatic gain";
                "keep the microphone still and the room quiet, raise buffer_frames in the rig, \
                 turn off automatic gain, and calibrate again");
        }
        if self.microphone_rig.has_loopback {
            let delay_s = self.ear_delay_s(&recording, &responses, stored.delay_frames)?;
            calibration.ear_delay_ms = round_to(delay_s * 1e3, 3);
            calibration.ear_delay_source = BY_LOOPBACK.to_owned();
        }
        Ok(calibration)
    }

    fn calibration_of(&self, rows: Vec<ResponseRow>) -> Calibration {
        let output = self.microphone_rig.output.description();
        Calibration {
            device: output.id.clone(),
            device_name: Some(output.name.clone()),
            microphone_full_scale_db_spl: Some(DbSpl(round_to(self.microphone.full_scale.0, 3))),
            ..Calibration::new(&self.profile.measure, &self.speaker.rig.audio, rows)
        }
    }

    /// How much later than by the loopback cable the sound arrives. `delay_frames` is what the
    /// stored response leaves out of its phase.
    fn ear_delay_s(
        &self,
        recording: &Recording,
        responses: &Responses,
        delay_frames: f64,
    ) -> Result<f64> {
        let output_rate_hz = f64::from(self.microphone_rig.output_rate_hz);
        let arrival_s = responses.arrival_s + delay_frames / output_rate_hz;
        Ok(arrival_s - recording.sync_arrival_s(responses.rate_hz)?)
    }

    fn check_carrier(
        &mut self,
        calibration: &Calibration,
        chain: &SpeakerChain,
        under_target_db: f64,
    ) -> Result<Vec<ToneError>> {
        let carrier = match &self.profile.carrier {
            Some(table) => table.resolve()?,
            None => carrier_within(calibration.band()),
        };
        let level = DbSpl(self.target.0 - under_target_db);
        carrier_check::tone_errors(
            &mut self.microphone_rig,
            chain,
            &carrier,
            level,
            &self.microphone,
        )
    }

    pub(super) fn sweep(&self, duration_s: f64, repeats: usize, levels: Vec<(f64, f64)>) -> Sweep {
        let band = Band {
            low_hz: self.profile.measure.low_hz,
            high_hz: self.profile.measure.high_hz,
        };
        Sweep::new(band, self.nyquist_hz, duration_s, repeats, levels)
    }

    pub(super) fn play(&mut self, sweep: &Sweep) -> Result<Recording> {
        let samples = sweep.samples(self.microphone_rig.output_rate_hz);
        self.microphone_rig.play(Voice::raw(samples.into()))
    }

    pub(super) fn not_heard<T>(&self, recording: &Recording) -> Result<T> {
        let noise = DbFs::of_amplitude((2.0 * variance(&recording.microphone)).sqrt());
        if noise.0 < SILENT_DBFS {
            bail!("the microphone is silent";
                "plug it in, switch on its power, check device and channel under [microphone], \
                and {ALLOW_INPUT}");
        }
        let noise_db_spl = self.microphone.level(noise, REFERENCE_HZ).0;
        bail!("the microphone hears no sweep, only noise at {noise_db_spl:.0} dB SPL: \
            it or the speaker is silent or unplugged, or there is too little signal over noise";
            "check both cables, the amplifier and the microphone's power and channel; \
            for a very quiet speaker, raise search_limit_dbfs under [measure]")
    }
}

/// The usual carrier if the band holds it, or else one that spans the band.
fn carrier_within(band: Band) -> Carrier {
    let usual = Carrier::default();
    if band.low_hz <= usual.base_hz && usual.top_hz() <= band.high_hz {
        return usual;
    }
    Carrier {
        base_hz: band.low_hz,
        octaves: (band.high_hz / band.low_hz).log2(),
        ..usual
    }
}

/// The tone with the largest error.
pub fn worst(errors: &[ToneError]) -> ToneError {
    errors[index_of_maximum(errors.iter().map(|tone| tone.error_db.abs()))]
}

//! Whether sync pulses reach the ear. Test pulses rise from near silence until they are heard, so
//! the level of the real ones is known without playing them into an ear.
//!
//! Levels are peak-equivalent: those of a sine with the same peak.

use super::clicks;
use super::sensitivity::{REFERENCE_HZ, Sensitivity};
use crate::base::error::{Result, bail};
use crate::base::math::round_to;
use crate::base::units::{DbFs, DbSpl};
use crate::config::rig::Audio;
use crate::engine::voice::Voice;
use crate::rig::microphone::{MicrophoneRig, Routing};

const FIRST_DBFS: f64 = -60.0;
const STEP_DB: f64 = 20.0;
/// Clicks that were heard are played again, louder by up to this, to stand clear of the noise.
const CLEARER_DB: f64 = 10.0;
const CLEAR: DbSpl = DbSpl(65.0);
/// A train has this much less power than a sweep of its height.
const UNDER_SWEEP_DB: f64 = 10.0;
/// Clicks from this level up are refused, and from the other a warning is given.
const TOO_LOUD: DbSpl = DbSpl(50.0);
const AUDIBLE: DbSpl = DbSpl(30.0);
/// At full scale.
const WEAKEST_SPEAKER: DbSpl = DbSpl(70.0);
/// Outputs that reach the ear within this of one another are mixed.
const MIXED_WITHIN_DB: f64 = 10.0;

/// What is known of the stimulus output.
#[derive(Clone, Copy)]
pub enum StimulusPath {
    /// At about this level for full scale.
    Heard(DbSpl),
    /// Sweeps up to this level are safe. The microphone may be dead, so louder ones may not be.
    Unheard(DbFs),
}

pub struct SyncCheck<'a> {
    pub microphone_rig: &'a mut MicrophoneRig,
    pub microphone: &'a Sensitivity,
    pub audio: &'a Audio,
    /// No train has more power than a sweep of this height.
    pub safe_sweep: Option<DbFs>,
}

impl SyncCheck<'_> {
    /// Returns the level of real pulses that are heard, but faint enough to go on with.
    /// Afterwards, voices go to the sync output.
    pub fn run(&mut self, stimulus: StimulusPath) -> Result<Option<f64>> {
        let Some(channel) = self.audio.sync_channel else {
            return Ok(None);
        };
        say!("listening for sync pulses at the ear");
        self.microphone_rig.route(Routing::Channel(channel))?;
        let real_db = real_height_db(self.audio);
        let top_db = match stimulus {
            StimulusPath::Heard(_) => self
                .safe_sweep
                .map_or(real_db, |safe| real_db.min(safe.0 + UNDER_SWEEP_DB)),
            StimulusPath::Unheard(safe) => (safe.0 + UNDER_SWEEP_DB).min(0.0),
        };
        let Some(full_scale) = self.find_full_scale(top_db)? else {
            if let StimulusPath::Heard(_) = stimulus {
                say!("the microphone hears no sync pulses");
            }
            return Ok(None);
        };
        let level = DbSpl(full_scale.0 + real_db);
        judge(level, full_scale, stimulus)?;
        Ok(Some(round_to(level.0, 1)))
    }

    /// The level at the ear of a full-scale pulse, if pulses up to `top_db` are heard twice.
    fn find_full_scale(&mut self, top_db: f64) -> Result<Option<DbSpl>> {
        let mut height_db = FIRST_DBFS.min(top_db);
        loop {
            if let Some(level) = self.listen(height_db)? {
                let again_db = (height_db + (CLEAR.0 - level.0).clamp(0.0, CLEARER_DB)).min(top_db);
                if let Some(level) = self.listen(again_db)? {
                    return Ok(Some(DbSpl(level.0 - again_db)));
                }
            }
            if height_db >= top_db {
                return Ok(None);
            }
            height_db = (height_db + STEP_DB).min(top_db);
        }
    }

    fn listen(&mut self, height_db: f64) -> Result<Option<DbSpl>> {
        let audio = self.audio;
        let height = DbFs(height_db).amplitude().copysign(audio.sync_height());
        let train = clicks::train(height, audio.sync_pulse_s(), audio.sample_rate_hz);
        let recording = self.microphone_rig.play(Voice::raw(train.into()))?;
        let rate_hz = recording.rate_hz;
        let sound = self
            .microphone
            .without_colour(recording.microphone, rate_hz);
        // Filtered alike, its leak keeps its shape.
        let loopback = recording.loopback.into_iter().map(f64::from).collect();
        let loopback = self.microphone.without_colour(loopback, rate_hz);
        let peak = clicks::heard_peak(&sound, &loopback, rate_hz);
        Ok(peak.map(|peak| {
            self.microphone
                .level(DbFs::of_amplitude(peak), REFERENCE_HZ)
        }))
    }
}

fn real_height_db(audio: &Audio) -> f64 {
    DbFs::of_amplitude(audio.sync_height().abs()).0
}

/// For two ears. `full_scale` is that of the sync output at the microphone, by a sweep.
pub fn judge_before_pulses(audio: &Audio, full_scale: DbSpl, stimulus: DbSpl) -> Result<()> {
    let level = DbSpl(full_scale.0 + real_height_db(audio));
    if level < TOO_LOUD {
        return Ok(());
    }
    if stimulus.0 - full_scale.0 >= MIXED_WITHIN_DB {
        bail!("the sync pulses reach the ear, where they would be clicks of {:.0} dB SPL: the sync \
               output is swapped with the other ear's, which would get far louder ones, or it has \
               crosstalk", level.0;
            "check each cable against the channels in the rig, and keep the sync cable apart; if \
             it is wired to an input, name that as loopback_channel");
    }
    judge(level, full_scale, StimulusPath::Heard(stimulus))
}

/// `level` is that of the real pulses, and `full_scale` that of the sync output.
fn judge(level: DbSpl, full_scale: DbSpl, stimulus: StimulusPath) -> Result<()> {
    let heard = format!(
        "the sync pulses reach the ear, where they would be clicks of {:.0} dB SPL (peak)",
        level.0
    );
    let under_stimulus_db = match stimulus {
        StimulusPath::Heard(stimulus_full_scale) => stimulus_full_scale.0 - full_scale.0,
        // So faint a trace is a leak into a microphone that hears nothing.
        StimulusPath::Unheard(_) if full_scale < WEAKEST_SPEAKER => return Ok(()),
        StimulusPath::Unheard(_) => f64::NEG_INFINITY,
    };
    if under_stimulus_db < -MIXED_WITHIN_DB {
        bail!("{heard}, and the stimulus does not: the outputs are swapped";
            "exchange the two output cables, or stimulus_channel and sync_channel in the rig");
    }
    if under_stimulus_db < MIXED_WITHIN_DB {
        bail!("{heard}, about as well as the stimulus does: \
            the outputs are mixed to mono, or have heavy crosstalk";
            "turn off the system's mono audio (under Accessibility), on Linux use a `hw:` device, \
            and look for a mono plug or an amplifier that takes both channels");
    }
    let cause = format!("{heard}: crosstalk, {under_stimulus_db:.0} dB under the stimulus output");
    let fix = "keep the sync cable and its ground apart from the speaker's and the microphone's, \
        lower sync_level_dbfs, or turn the amplifier down";
    if level >= TOO_LOUD {
        bail!("{cause}";
            "{fix}; if the sync output is wired to an input, \
            name that as loopback_channel, so that its electrical leak is not taken for sound");
    }
    if level >= AUDIBLE {
        say!("warning: {cause}; {fix}");
    } else {
        say!("sync pulses peak at only {:.0} dB SPL at the ear", level.0);
    }
    Ok(())
}

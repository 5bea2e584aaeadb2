//! The speaker to be measured, and what is known of its strength beforehand.
//!
//! A microphone that has slipped out or lost gain looks just like a weak speaker. Believing it
//! would make the sweeps, and every later sound, too loud by the difference. Only what was known
//! before can tell the two apart.

use crate::base::error::{Result, bail};
use crate::base::math::{interpolate, median};
use crate::base::units::DbSpl;
use crate::config::profile::Measure;
use crate::config::rig::RigSettings;
use crate::equalizer::calibration::Calibration;

/// What `init` writes in the place of a measurement.
const PLACEHOLDER: DbSpl = DbSpl(100.0);
/// A speaker with less at full scale cannot play a TORC at 65 dB SPL.
const WEAKEST_PLAUSIBLE_DB_SPL: f64 = 80.0;
/// How far a speaker may fall short of its own calibration, and of a looser figure.
const MOST_LOSS_DB: f64 = 12.0;
const MOST_SHORTFALL_DB: f64 = 20.0;
const LOSS_MENTIONED_DB: f64 = 6.0;
const COMPARED_FREQUENCIES: u32 = 50;
const USUAL_SEARCH_LIMIT_DBFS: f64 = -40.0;
/// Unheard sweeps stay under the ceiling on a speaker that gives this much at full scale.
const STRONGEST_DB_SPL: f64 = 120.0;
pub const FIRST_PROBE_DBFS: f64 = -70.0;

pub struct SpeakerUnderTest {
    /// The rig as this speaker sees it.
    pub rig: RigSettings,
    pub other_ear: Option<RigSettings>,
    /// The user vouches for the microphone, however weak the speaker seems.
    pub may_be_weak: bool,
}

/// A level at full scale that the speaker should come near.
pub struct Expectation {
    level: DbSpl,
    most_loss_db: f64,
    /// Whether it is of this very speaker.
    is_own: bool,
    source: &'static str,
}

impl SpeakerUnderTest {
    pub fn alone(rig: RigSettings) -> Self {
        Self {
            rig,
            other_ear: None,
            may_be_weak: false,
        }
    }

    /// To open a message with.
    pub fn name(&self) -> String {
        match self.rig.side {
            Some(side) => format!("the {} ear's speaker", side.name()),
            None => "the speaker".to_owned(),
        }
    }

    pub fn expectation(&self, measure: &Measure) -> Option<Expectation> {
        if self.may_be_weak {
            return None;
        }
        let stated = self
            .rig
            .level
            .full_scale_db_spl
            .filter(|&it| it != PLACEHOLDER);
        let of_other = self
            .other_ear
            .as_ref()
            .and_then(|rig| calibrated_level(rig, measure));
        let candidates = [
            (
                calibrated_level(&self.rig, measure),
                MOST_LOSS_DB,
                true,
                "its calibration",
            ),
            (
                stated,
                MOST_SHORTFALL_DB,
                true,
                "the rig's full_scale_db_spl",
            ),
            (
                of_other,
                MOST_SHORTFALL_DB,
                false,
                "the other ear's calibration",
            ),
        ];
        candidates
            .into_iter()
            .find_map(|(level, most_loss_db, is_own, source)| {
                Some(Expectation {
                    level: level?,
                    most_loss_db,
                    is_own,
                    source,
                })
            })
    }

    /// The loudest sweep that may be played to either ear before the microphone has heard it.
    pub fn search_limit_dbfs(&self, measure: &Measure) -> f64 {
        let of_other = self
            .other_ear
            .as_ref()
            .map_or(f64::INFINITY, |rig| rig.ceiling().0);
        let safe_db = self.rig.ceiling().0.min(of_other) - STRONGEST_DB_SPL;
        let usual_db = safe_db.clamp(FIRST_PROBE_DBFS, USUAL_SEARCH_LIMIT_DBFS);
        measure.search_limit_dbfs.map_or(usual_db, |limit| limit.0)
    }

    /// Refuses a level at full scale that a fault of the microphone explains best.
    pub fn check_strength(
        &self,
        found: DbSpl,
        expected: Option<&Expectation>,
        measure: &Measure,
    ) -> Result<()> {
        // Raising the search's limit is how a profile says that its speaker is very quiet.
        let allowance_db = (self.search_limit_dbfs(measure) - USUAL_SEARCH_LIMIT_DBFS).max(0.0);
        let comparison = match expected {
            Some(it) if it.loss_db(found) > it.most_loss_db => {
                format!(", {:.0} dB under {}", it.loss_db(found), it.source)
            }
            Some(it) if it.is_own => return Ok(()),
            _ if self.may_be_weak || found.0 >= WEAKEST_PLAUSIBLE_DB_SPL - allowance_db => {
                return Ok(());
            }
            _ => String::new(),
        };
        bail!("{} seems to give only {:.0} dB SPL at full scale{comparison}: if the microphone is \
               not at that ear or has lost gain, every sound would be that much too loud",
            self.name(), found.0;
            "check the microphone's place, its gain or pad, and full_scale_db_spl under \
             [microphone]; if the speaker really is this weak, add --weak-speaker")
    }
}

impl Expectation {
    /// By how much sounds would be too loud, if this figure is right and `found` is not.
    pub fn loss_db(&self, found: DbSpl) -> f64 {
        (self.level.0 - found.0).max(0.0)
    }

    pub fn mention_loss(&self, found: DbSpl) {
        let loss_db = self.loss_db(found);
        if self.is_own && loss_db > LOSS_MENTIONED_DB {
            say!(
                "warning: full scale is {loss_db:.0} dB under {}; unless the amplifier or the \
                 speaker was changed, check the microphone's place and gain, since every sound \
                 would be that much too loud",
                self.source
            );
        }
    }
}

/// The median over the part of its band that is to be measured again.
fn calibrated_level(rig: &RigSettings, measure: &Measure) -> Option<DbSpl> {
    let (calibration, _) = Calibration::load(&rig.calibration_path()?).ok()?;
    calibration.check_fits(&rig.audio, None).ok()?;
    let low_hz = calibration.low_hz.max(measure.low_hz);
    let ratio = calibration.high_hz.min(measure.high_hz) / low_hz;
    let levels = calibration.tables.response_levels();
    let at = |step| low_hz * ratio.powf(f64::from(step) / f64::from(COMPARED_FREQUENCIES));
    let levels_db = (0..=COMPARED_FREQUENCIES).map(|step| interpolate(&levels, at(step)));
    (ratio > 1.0).then(|| DbSpl(median(levels_db)))
}

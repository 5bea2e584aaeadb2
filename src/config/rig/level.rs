//! The `[level]` table of a rig file.

use crate::base::error::{Result, bail, within, within_if_given};
use crate::base::units::DbSpl;
use serde::{Deserialize, Serialize};
use std::path::PathBuf;

pub const DEFAULT_CEILING: DbSpl = DbSpl(90.0);

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Level {
    pub calibration: Option<PathBuf>,
    pub full_scale_db_spl: Option<DbSpl>,
    pub max_db_spl: Option<DbSpl>,
    pub distance_m: Option<f64>,
    #[serde(default)]
    pub allow_uncalibrated: bool,
}

impl Level {
    pub(super) fn check(&self) -> Result<()> {
        if self.calibration.is_some()
            && (self.full_scale_db_spl.is_some() || self.distance_m.is_some())
        {
            bail!("a calibration is given together with full_scale_db_spl or distance_m";
                "remove them: the calibration holds the level and the delay");
        }
        if let Some(DbSpl(level)) = self.full_scale_db_spl {
            within("full_scale_db_spl", level, 20.0..=180.0)?;
        }
        if let Some(DbSpl(level)) = self.max_db_spl {
            within("max_db_spl", level, 20.0..=140.0)?;
        }
        within_if_given("distance_m", self.distance_m, 0.0..=30.0)
    }
}

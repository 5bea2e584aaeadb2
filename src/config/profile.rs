//! The calibration profile: which microphone listens, and what to measure.

use super::protocol_file::CarrierTable;
use super::rig::{CHANNELS, RATES_HZ};
use crate::base::error::{Locate, Result, bail, within, within_if_given};
use crate::base::limits;
use crate::base::units::{DbFs, DbSpl};
use crate::input::response_file::{self, ResponseFile};
use crate::input::{beside, text, toml_file};
use serde::Deserialize;
use std::path::{Path, PathBuf};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Profile {
    #[serde(rename = "format")]
    _format: Option<u32>,
    pub microphone: Option<Microphone>,
    pub speaker: Option<Speaker>,
    #[serde(default)]
    pub measure: Measure,
    pub carrier: Option<CarrierTable>,
    #[serde(skip)]
    pub path: PathBuf,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Microphone {
    pub device: String,
    pub channel: usize,
    pub sample_rate_hz: Option<u32>,
    pub loopback_channel: Option<usize>,
    pub full_scale_db_spl: Option<DbSpl>,
    pub calibrator_db_spl: Option<DbSpl>,
    calibrator_hz: Option<f64>,
    response_file: Option<PathBuf>,
}

/// A response that was measured elsewhere.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Speaker {
    response_file: PathBuf,
    pub full_scale_db_spl: Option<DbSpl>,
    pub measured_at_dbfs: Option<DbFs>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Measure {
    pub low_hz: f64,
    pub high_hz: f64,
    pub level_db_spl: DbSpl,
    pub sweep_s: f64,
    pub sweeps: usize,
    pub max_boost_db: f64,
    pub tolerance_db: f64,
    pub distance_m: Option<f64>,
    pub search_limit_dbfs: Option<DbFs>,
}

impl Default for Measure {
    fn default() -> Self {
        Self {
            low_hz: 200.0,
            high_hz: 20_000.0,
            level_db_spl: DbSpl(80.0),
            sweep_s: 2.0,
            sweeps: 4,
            max_boost_db: 20.0,
            tolerance_db: 1.0,
            distance_m: None,
            search_limit_dbfs: None,
        }
    }
}

impl Profile {
    pub fn load(path: &Path) -> Result<Self> {
        let text = text::read(path, limits::SMALL_FILE_BYTES)?;
        Self::parse(&text, path)
    }

    pub fn parse(text: &str, path: &Path) -> Result<Self> {
        let profile = Self {
            path: path.to_owned(),
            ..toml_file::parse(text).in_file(path)?
        };
        profile.check().in_file(path)?;
        Ok(profile)
    }

    fn check(&self) -> Result<()> {
        match (&self.microphone, &self.speaker) {
            (Some(microphone), None) => microphone.check().at("[microphone]")?,
            (None, Some(speaker)) => speaker.check().at("[speaker]")?,
            _ => bail!("it needs exactly one of [microphone] and [speaker]";
                "keep [microphone] to measure, or [speaker] to use a response measured elsewhere"),
        }
        if let Some(carrier) = &self.carrier {
            carrier.resolve().at("[carrier]")?;
        }
        self.measure.check().at("[measure]")
    }

    pub fn microphone_response(&self) -> Result<Option<ResponseFile>> {
        if let Some(microphone) = &self.microphone
            && let Some(written) = &microphone.response_file
        {
            return self.read_response(written).map(Some);
        }
        Ok(None)
    }

    pub fn speaker_response(&self) -> Result<Option<ResponseFile>> {
        match &self.speaker {
            Some(speaker) => self.read_response(&speaker.response_file).map(Some),
            None => Ok(None),
        }
    }

    fn read_response(&self, written: &Path) -> Result<ResponseFile> {
        response_file::read(&beside(&self.path, written))
    }
}

impl Microphone {
    /// Pistonphones give 124 dB at 250 Hz; other calibrators give their level at 1 kHz.
    pub fn calibrator_hz(&self) -> f64 {
        let pistonphone = self.calibrator_db_spl.is_some_and(|level| level.0 > 120.0);
        self.calibrator_hz
            .unwrap_or(if pistonphone { 250.0 } else { 1_000.0 })
    }

    fn check(&self) -> Result<()> {
        within("channel", self.channel, CHANNELS)?;
        within_if_given("loopback_channel", self.loopback_channel, CHANNELS)?;
        within_if_given("sample_rate_hz", self.sample_rate_hz, RATES_HZ)?;
        within_if_given("calibrator_hz", self.calibrator_hz, 100.0..=2_000.0)?;
        if self.loopback_channel == Some(self.channel) {
            bail!("loopback_channel is the microphone's channel";
                "wire the sync output to another input");
        }
        match (self.full_scale_db_spl, self.calibrator_db_spl) {
            (Some(level), None) => within("full_scale_db_spl", level.0, 40.0..=200.0)?,
            (None, Some(level)) => within("calibrator_db_spl", level.0, 70.0..=140.0)?,
            _ => bail!("it needs exactly one of full_scale_db_spl and calibrator_db_spl";
                "state the microphone's sensitivity, or the level of your acoustic calibrator"),
        };
        Ok(())
    }
}

impl Speaker {
    fn check(&self) -> Result<()> {
        match (self.full_scale_db_spl, self.measured_at_dbfs) {
            (Some(level), None) => within("full_scale_db_spl", level.0, 20.0..=180.0)?,
            (None, Some(level)) => within("measured_at_dbfs", level.0, -100.0..=60.0)?,
            _ => bail!("it needs exactly one of full_scale_db_spl and measured_at_dbfs";
                "state the level of a full-scale 1 kHz sine, or the digital level at which the \
                file's dB SPL were measured"),
        };
        Ok(())
    }
}

impl Measure {
    fn check(&self) -> Result<()> {
        within("low_hz", self.low_hz, 20.0..=50_000.0)?;
        within("high_hz", self.high_hz, self.low_hz * 2.0..=150_000.0)?;
        within("level_db_spl", self.level_db_spl.0, 30.0..=130.0)?;
        within("sweep_s", self.sweep_s, 1.0..=30.0)?;
        within("sweeps", self.sweeps, 3..=64)?;
        within("max_boost_db", self.max_boost_db, 0.0..=40.0)?;
        within("tolerance_db", self.tolerance_db, 0.01..=20.0)?;
        within_if_given(
            "search_limit_dbfs",
            self.search_limit_dbfs.map(|it| it.0),
            -70.0..=-6.0,
        )?;
        within_if_given("distance_m", self.distance_m, 0.0..=30.0)
    }
}

//! The calibration file: figures for people first, then the response that the equalizer is made from.

use super::SPEED_OF_SOUND_M_PER_S;
use super::chain::SpeakerChain;
use super::design::Equalizer;
use crate::base::error::{Locate, OnFile, Result, bail, within};
use crate::base::files;
use crate::base::math::{interpolate, median, round_to};
use crate::base::units::DbSpl;
use crate::config::profile::Measure;
use crate::config::rig::could_mean;
use crate::config::rig::{Audio, RATES_HZ};
use crate::input::toml_file;
use serde::{Deserialize, Serialize};
use std::fmt::Write;
use std::path::{Path, PathBuf};

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Calibration {
    pub format: u32,
    pub date: String,
    pub program: String,
    /// `measured`, or the response file that it was made from.
    pub source: String,
    pub device: String,
    pub device_name: Option<String>,
    pub sample_rate_hz: u32,
    pub stimulus_channel: usize,
    pub low_hz: f64,
    pub high_hz: f64,
    /// The level of a full-scale sine where the equalizer has no gain: the median over the band.
    pub reference_db_spl: DbSpl,
    pub max_boost_db: f64,
    /// From the sync output to the ear, without the equalizer.
    pub ear_delay_ms: f64,
    pub ear_delay_source: String,
    pub microphone_full_scale_db_spl: Option<DbSpl>,
    #[serde(default)]
    pub figures: Figures,
    pub tables: Tables,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Figures {
    pub worst_tone_error_db: Option<f64>,
    pub noise_floor_db_spl: Option<f64>,
    pub lowest_snr_db: Option<f64>,
    pub worst_distortion_percent: Option<f64>,
    pub microphone_clock_ppm: Option<f64>,
    pub equalizer_delay_ms: f64,
    pub notches_hz: Vec<[f64; 2]>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Tables {
    pub tone_errors: Vec<[f64; 2]>,
    pub bands: Vec<[f64; 4]>,
    pub response: Vec<[f64; 3]>,
}

impl Calibration {
    pub fn new(measure: &Measure, audio: &Audio, response: Vec<[f64; 3]>) -> Self {
        let levels: Vec<(f64, f64)> = response.iter().map(|row| (row[0], row[1])).collect();
        let log_spaced = (0..=400).map(|step| {
            measure.low_hz * (measure.high_hz / measure.low_hz).powf(f64::from(step) / 400.0)
        });
        Self {
            format: toml_file::FORMAT,
            date: format!("{:.0}", jiff::Timestamp::now()),
            program: crate::base::PROGRAM.to_owned(),
            source: "measured".to_owned(),
            device: audio.device.clone(),
            device_name: None,
            sample_rate_hz: audio.sample_rate_hz,
            stimulus_channel: audio.stimulus_channel,
            low_hz: measure.low_hz,
            high_hz: measure.high_hz,
            reference_db_spl: DbSpl(round_to(
                median(log_spaced.map(|hz| interpolate(&levels, hz))),
                2,
            )),
            max_boost_db: measure.max_boost_db,
            ear_delay_ms: round_to(
                measure.distance_m.unwrap_or(0.0) / SPEED_OF_SOUND_M_PER_S * 1e3,
                3,
            ),
            ear_delay_source: if measure.distance_m.is_some() {
                "distance"
            } else {
                "not stated"
            }
            .to_owned(),
            microphone_full_scale_db_spl: None,
            figures: Figures::default(),
            tables: Tables {
                response,
                ..Tables::default()
            },
        }
    }

    /// Designs the equalizer, and enters its figures.
    pub fn equalize(&mut self) -> Result<SpeakerChain> {
        self.check()?;
        let equalizer = Equalizer::design(self);
        let chain = SpeakerChain::equalized(self, &equalizer);
        self.figures.equalizer_delay_ms = round_to(chain.equalizer_delay_s * 1e3, 3);
        self.figures.notches_hz = equalizer.notches_hz;
        Ok(chain)
    }

    /// Returns the calibration and the file's text.
    pub fn load(path: &Path) -> Result<(Self, String)> {
        if !path.exists() {
            bail!("the calibration {} does not exist", path.display(); "make it with `ripplerig calibrate`, or correct the path");
        }
        let (calibration, text) = toml_file::read::<Self>(path)?;
        calibration
            .check()
            .in_file(path)
            .map(|()| (calibration, text))
    }

    pub fn check(&self) -> Result<()> {
        let nyquist_hz = f64::from(within("sample_rate_hz", self.sample_rate_hz, RATES_HZ)?) / 2.0;
        within(
            "high_hz",
            self.high_hz,
            within("low_hz", self.low_hz, 10.0..=nyquist_hz)? * 1.5..=nyquist_hz,
        )?;
        within("reference_db_spl", self.reference_db_spl.0, 0.0..=220.0)?;
        within("max_boost_db", self.max_boost_db, 0.0..=40.0)?;
        within("ear_delay_ms", self.ear_delay_ms, -100.0..=1_000.0)?;
        let rows = &self.tables.response;
        let covers = rows
            .first()
            .zip(rows.last())
            .is_some_and(|(first, last)| first[0] <= self.low_hz && last[0] >= self.high_hz);
        let sane = |row: &[f64; 3]| {
            row[0] > 0.0 && row[0] < nyquist_hz && row[1].abs() < 600.0 && row[2].abs() < 1e7
        };
        if !covers || !rows.is_sorted_by(|a, b| a[0] < b[0]) || !rows.iter().all(sane) {
            bail!("its response is out of order, not finite, or does not cover low_hz to high_hz"; "restore the file, or calibrate again");
        }
        Ok(())
    }

    /// `opened` is the card's id once it is known; before that, the rig's own words are compared.
    pub fn check_fits(&self, audio: &Audio, opened: Option<&str>) -> Result<()> {
        let same_device = match (opened, &self.device_name) {
            (Some(id), Some(_)) => id == self.device,
            (None, Some(name)) => could_mean(&audio.device, &self.device, name),
            (_, None) => audio.device == self.device || opened == Some(&self.device),
        };
        if !same_device
            || self.sample_rate_hz != audio.sample_rate_hz
            || self.stimulus_channel != audio.stimulus_channel
        {
            bail!("this calibration is for the device {}, channel {}, at a sample rate of {} Hz, but the rig has {}, channel {}, at {} Hz",
                self.device, self.stimulus_channel, self.sample_rate_hz, opened.unwrap_or(&audio.device), audio.stimulus_channel, audio.sample_rate_hz;
                "calibrate this rig, or point it at its own calibration");
        }
        Ok(())
    }

    /// Returns where an earlier file at `path` is now kept.
    pub fn save(&self, path: &Path, plots: &[(&str, Vec<u8>)]) -> Result<Option<PathBuf>> {
        let text = self.to_toml().writing(path)?;
        let kept = path
            .exists()
            .then(|| keep_earlier(path, plots))
            .transpose()?;
        files::write(path, text)?;
        plots
            .iter()
            .try_for_each(|(extension, bytes)| files::write(&plot_path(path, extension), bytes))?;
        Ok(kept)
    }

    fn to_toml(&self) -> std::result::Result<String, Box<dyn std::error::Error>> {
        let head = toml::to_string(self)?;
        let mut text = format!(
            "# Written by `ripplerig calibrate`.\n{}[tables]\n",
            head.split("[tables]\n").next().unwrap_or(&head)
        );
        let mut table = |name: &str, columns: &str, rows: Vec<&[f64]>| {
            writeln!(text, "# {columns}\n{name} = [")?;
            rows.iter().try_for_each(|row| {
                writeln!(text, "  {},", format!("{row:?}").replace("NaN", "nan"))
            })?;
            writeln!(text, "]")
        };
        let tables = &self.tables;
        table(
            "tone_errors",
            "Hz, remaining error in dB",
            tables.tone_errors.iter().map(|row| &row[..]).collect(),
        )?;
        table(
            "bands",
            "Hz, noise floor in dB SPL, sweep level in dB SPL, distortion in %",
            tables.bands.iter().map(|row| &row[..]).collect(),
        )?;
        let columns =
            "Hz, dB SPL of a full-scale sine, phase in degrees beyond minimum phase and delay";
        table(
            "response",
            columns,
            tables.response.iter().map(|row| &row[..]).collect(),
        )?;
        Ok(text)
    }
}

pub fn plot_path(calibration: &Path, extension: &str) -> PathBuf {
    calibration.with_extension(format!("plot.{extension}"))
}

/// Copies rather than moves, so that `path` holds a calibration at every moment.
fn keep_earlier(path: &Path, plots: &[(&str, Vec<u8>)]) -> Result<PathBuf> {
    let numbered = |number: u32| path.with_extension(format!("previous-{number}.toml"));
    let kept = (1..)
        .map(numbered)
        .find(|candidate| !candidate.exists())
        .unwrap_or_default();
    files::write(&kept, std::fs::read(path).reading(path)?)?;
    for (extension, _) in plots
        .iter()
        .filter(|(extension, _)| plot_path(path, extension).exists())
    {
        std::fs::rename(plot_path(path, extension), plot_path(&kept, extension)).writing(&kept)?;
    }
    Ok(kept)
}

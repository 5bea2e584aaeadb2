//! The rig file: which devices are wired to what, and how loud the speaker is.

use super::simulation::SimulationSettings;
use crate::base::error::{Locate, Result, bail, within, within_if_given};
use crate::base::units::DbSpl;
use crate::clock::Counter;
use crate::input;
use crate::input::toml_file;
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};

pub const RATES_HZ: std::ops::RangeInclusive<u32> = 8_000..=384_000;
pub const CHANNELS: std::ops::RangeInclusive<usize> = 1..=64;
pub const DEFAULT_CEILING: DbSpl = DbSpl(90.0);

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RigSettings {
    pub format: Option<u32>,
    pub audio: Audio,
    #[serde(default)]
    pub level: Level,
    pub spikes: Option<Spikes>,
    pub simulation: Option<SimulationSettings>,
    #[serde(skip)]
    pub path: PathBuf,
    #[serde(skip)]
    pub text: String,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Audio {
    pub device: String,
    pub sample_rate_hz: u32,
    pub buffer_frames: Option<u32>,
    pub sample_format: Option<SampleFormat>,
    pub stimulus_channel: usize,
    pub sync_channel: Option<usize>,
    pub sync_pulse_ms: Option<f64>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SampleFormat {
    F32,
    I32,
    I24,
    I16,
}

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

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    Serial,
    LineIn,
    Electrode,
    OpenEphys,
    Simulated,
    None,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Polarity {
    #[default]
    Auto,
    Positive,
    Negative,
}

/// One table for every source, so that errors keep their line numbers.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Spikes {
    pub source: Source,
    pub patience_s: Option<f64>,
    pub sync_tolerance_us: Option<f64>,
    pub port: Option<String>,
    pub baud: Option<u32>,
    pub tick_hz: Option<f64>,
    pub tick_bits: Option<u32>,
    pub device: Option<String>,
    pub channel: Option<usize>,
    pub sync_channel: Option<usize>,
    pub sync_threshold: Option<f64>,
    pub polarity: Option<Polarity>,
    pub threshold: Option<f64>,
    pub threshold_sd: Option<f64>,
    pub upper_threshold: Option<f64>,
    pub low_hz: Option<f64>,
    pub high_hz: Option<f64>,
    pub dead_time_ms: Option<f64>,
    pub address: Option<String>,
    pub stream: Option<String>,
    pub sync_line: Option<u32>,
}

impl RigSettings {
    pub fn load(path: &Path) -> Result<Self> {
        Self::parse(
            &input::text::read(path, crate::base::limits::SMALL_FILE_BYTES)?,
            path,
        )
    }

    pub fn parse(text: &str, path: &Path) -> Result<Self> {
        let rig = Self {
            path: path.to_owned(),
            text: text.to_owned(),
            ..toml_file::parse(text).in_file(path)?
        };
        rig.check().in_file(path)?;
        Ok(rig)
    }

    fn check(&self) -> Result<()> {
        self.audio.check().at("[audio]")?;
        self.level.check().at("[level]")?;
        self.simulation
            .as_ref()
            .map_or(Ok(()), SimulationSettings::check)
            .at("[simulation]")?;
        let Some(spikes) = &self.spikes else {
            return Ok(());
        };
        if (spikes.source == Source::Simulated) != self.is_simulated()
            && spikes.source != Source::None
        {
            bail!("only one of the sound card and the spike source is simulated";
                "set both [audio] device and [spikes] source to \"simulated\", or neither");
        }
        spikes.check(&self.audio).at("[spikes]")
    }

    pub fn is_simulated(&self) -> bool {
        self.audio.device == crate::config::simulation::SIMULATED_DEVICE
    }

    pub fn ceiling(&self) -> DbSpl {
        self.level.max_db_spl.unwrap_or(DEFAULT_CEILING)
    }

    pub fn calibration_path(&self) -> Option<PathBuf> {
        self.level
            .calibration
            .as_ref()
            .map(|written| input::beside(&self.path, written))
    }

    pub fn required_spikes(&self) -> Result<&Spikes> {
        let fix = "add one, such as [spikes] source = \"serial\", port = \"/dev/ttyACM0\"";
        self.spikes.as_ref().ok_or_else(|| {
            crate::base::error::Error::new("it has no [spikes] table", fix).in_file(&self.path)
        })
    }
}

impl Audio {
    pub fn sync_pulse_s(&self) -> f64 {
        self.sync_pulse_ms.unwrap_or(5.0) / 1e3
    }

    fn check(&self) -> Result<()> {
        within("sample_rate_hz", self.sample_rate_hz, RATES_HZ)?;
        within_if_given("buffer_frames", self.buffer_frames, 16..=65_536)?;
        within_if_given("sync_pulse_ms", self.sync_pulse_ms, 0.5..=15.0)?;
        within("stimulus_channel", self.stimulus_channel, CHANNELS)?;
        within_if_given("sync_channel", self.sync_channel, CHANNELS)?;
        if self.sync_channel == Some(self.stimulus_channel) {
            bail!("sync_channel is the stimulus channel, so the pulses would be heard"; "use another channel");
        }
        Ok(())
    }
}

impl Level {
    fn check(&self) -> Result<()> {
        if self.calibration.is_some()
            && (self.full_scale_db_spl.is_some() || self.distance_m.is_some())
        {
            bail!("a calibration is given together with full_scale_db_spl or distance_m";
                "remove them: the calibration holds the level and the delay");
        }
        within_if_given(
            "full_scale_db_spl",
            self.full_scale_db_spl.map(|level| level.0),
            20.0..=180.0,
        )?;
        within_if_given(
            "max_db_spl",
            self.max_db_spl.map(|level| level.0),
            20.0..=140.0,
        )?;
        within_if_given("distance_m", self.distance_m, 0.0..=30.0)
    }
}

impl Spikes {
    /// How long a run goes on without a usable trial before it gives up.
    pub fn patience_s(&self) -> f64 {
        self.patience_s.unwrap_or(60.0)
    }

    fn check(&self, audio: &Audio) -> Result<()> {
        const CARD: [&str; 6] = [
            "device",
            "channel",
            "sync_channel",
            "sync_threshold",
            "polarity",
            "threshold",
        ];
        const ELECTRODE: [&str; 5] = [
            "threshold_sd",
            "upper_threshold",
            "low_hz",
            "high_hz",
            "dead_time_ms",
        ];
        let synced = audio.sync_channel.is_some();
        let card_needs: &[&str] = if synced {
            &["channel", "sync_channel"]
        } else {
            &["channel"]
        };
        let (allowed, required): (Vec<&str>, &[&str]) = match self.source {
            Source::Serial => (vec!["port", "baud", "tick_hz", "tick_bits"], &["port"]),
            Source::LineIn => (CARD.to_vec(), card_needs),
            Source::Electrode => ([&CARD[..], &ELECTRODE].concat(), card_needs),
            Source::OpenEphys => (
                vec!["address", "stream", "sync_line"],
                if synced { &["sync_line"] } else { &[] },
            ),
            Source::Simulated | Source::None => (vec![], &[]),
        };
        let given = toml::Table::try_from(self).unwrap_or_default();
        let belongs = |key: &str| {
            allowed.contains(&key) || ["source", "patience_s", "sync_tolerance_us"].contains(&key)
        };
        if let Some(key) = given.keys().find(|key| !belongs(key)) {
            bail!("`{key}` does not apply to source = {}", given["source"]; "remove it");
        }
        if let Some(key) = required.iter().find(|&&key| !given.contains_key(key)) {
            bail!("source = {} needs `{key}`", given["source"]; "add it; `ripplerig devices` lists ports and cards");
        }
        if self.channel.is_some() && self.channel == self.sync_channel {
            bail!("channel and sync_channel are the same input"; "wire them to two inputs");
        }
        if self.threshold.is_some() && self.threshold_sd.is_some() {
            bail!("threshold and threshold_sd both set the threshold"; "remove one");
        }
        self.check_ranges(f64::from(audio.sample_rate_hz) / 2.0)
    }

    fn check_ranges(&self, nyquist_hz: f64) -> Result<()> {
        within_if_given("patience_s", self.patience_s, 2.0..=86_400.0)?;
        within_if_given("sync_tolerance_us", self.sync_tolerance_us, 20.0..=3_000.0)?;
        within_if_given("baud", self.baud, 1_200..=20_000_000)?;
        within_if_given("tick_hz", self.tick_hz, 1_000.0..=1e9)?;
        within_if_given("tick_bits", self.tick_bits, 16..=64)?;
        let counter = self.serial_counter();
        if f64::from(counter.bits).exp2() / counter.tick_hz < 10.0 {
            bail!("the counter wraps in under 10 s, too fast to follow"; "make the device send more bits");
        }
        within_if_given("channel", self.channel, CHANNELS)?;
        within_if_given("sync_channel", self.sync_channel, CHANNELS)?;
        within_if_given("threshold", self.threshold, 1e-6..=1.0)?;
        within_if_given("sync_threshold", self.sync_threshold, 1e-4..=1.0)?;
        within_if_given("threshold_sd", self.threshold_sd, 1.0..=100.0)?;
        let lower = self.threshold.unwrap_or(self.threshold_sd());
        within_if_given("upper_threshold", self.upper_threshold, lower..=1_000.0)?;
        within_if_given("dead_time_ms", self.dead_time_ms, 0.2..=100.0)?;
        if self.source == Source::Electrode {
            let (low_hz, high_hz) = self.band_hz();
            within(
                "high_hz",
                high_hz,
                within("low_hz", low_hz, 10.0..=nyquist_hz)? * 1.5..=nyquist_hz * 0.9,
            )?;
        }
        Ok(())
    }

    pub fn serial_counter(&self) -> Counter {
        Counter {
            tick_hz: self.tick_hz.unwrap_or(1e6),
            bits: self.tick_bits.unwrap_or(32),
        }
    }

    pub fn band_hz(&self) -> (f64, f64) {
        (
            self.low_hz.unwrap_or(300.0),
            self.high_hz.unwrap_or(6_000.0),
        )
    }

    pub fn threshold_sd(&self) -> f64 {
        self.threshold_sd.unwrap_or(5.0)
    }
}

/// Whether `wanted`, as a rig file writes it, can mean the card with this id and name.
pub fn could_mean(wanted: &str, id: &str, name: &str) -> bool {
    let wanted = wanted.to_lowercase();
    [id, name]
        .iter()
        .any(|text| text.to_lowercase().contains(&wanted))
}

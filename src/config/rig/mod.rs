//! The rig file: which devices are wired to what, and how loud the speaker is.

mod audio;
mod controller;
mod ears;
mod level;
mod spikes;

pub use audio::{Audio, CHANNELS, RATES_HZ, SampleFormat, could_mean};
pub use controller::Controller;
pub use level::{DEFAULT_CEILING, Level};
pub use spikes::{Polarity, Source, Spikes};

use super::simulation::{SIMULATED_DEVICE, SimulationSettings};
use crate::base::error::{Error, Locate, OnFile, Result, bail};
use crate::base::limits;
use crate::base::units::DbSpl;
use crate::input::{beside, text, toml_file};
use crate::stimulus::ears::Side;
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RigSettings {
    pub format: Option<u32>,
    pub audio: Audio,
    #[serde(default)]
    pub level: Level,
    #[serde(skip_serializing_if = "Option::is_none")]
    ears: Option<ears::Ears>,
    /// Of one ear's view of a rig with two.
    #[serde(skip)]
    pub side: Option<Side>,
    pub spikes: Option<Spikes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub controller: Option<Controller>,
    pub simulation: Option<SimulationSettings>,
    #[serde(skip)]
    pub path: PathBuf,
    #[serde(skip)]
    pub text: String,
}

impl RigSettings {
    pub fn load(path: &Path) -> Result<Self> {
        let text = text::read(path, limits::SMALL_FILE_BYTES)?;
        Self::parse(&text, path)
    }

    pub fn parse(text: &str, path: &Path) -> Result<Self> {
        let mut rig = Self {
            path: path.to_owned(),
            text: text.to_owned(),
            ..toml_file::parse(text).in_file(path)?
        };
        rig.wire_ears().in_file(path)?;
        rig.check().in_file(path)?;
        Ok(rig)
    }

    fn check(&self) -> Result<()> {
        self.audio.check().at("[audio]")?;
        self.level.check().at("[level]")?;
        if let Some(simulation) = &self.simulation {
            simulation.check().at("[simulation]")?;
        }
        self.check_controller().at("[controller]")?;
        let Some(spikes) = &self.spikes else {
            return Ok(());
        };
        let source_is_simulated = spikes.source == Source::Simulated;
        if spikes.source != Source::None && source_is_simulated != self.is_simulated() {
            bail!("only one of the sound card and the spike source is simulated";
                "set both [audio] device and [spikes] source to \"simulated\", or neither");
        }
        spikes.check(&self.audio).at("[spikes]")
    }

    fn check_controller(&self) -> Result<()> {
        let Some(controller) = &self.controller else {
            return Ok(());
        };
        if self.is_simulated() {
            bail!("a simulated rig keeps its own time, so it cannot time a real controller";
                "remove the table, and send triggers through the API");
        }
        let spike_port = self.spikes.as_ref().and_then(|spikes| spikes.port.as_ref());
        if spike_port == Some(&controller.port) {
            bail!("its port is the timestamper's";
                "remove the table: a timestamper can send T, A and M lines among its spikes");
        }
        controller.check()
    }

    /// Whether both send each ear's sound to the same output, at the same rate.
    pub fn has_outputs_of(&self, other: &Self) -> bool {
        fn of(audio: &Audio) -> (&str, u32, usize, Option<usize>) {
            (
                &audio.device,
                audio.sample_rate_hz,
                audio.stimulus_channel,
                audio.right_channel,
            )
        }
        of(&self.audio) == of(&other.audio)
    }

    /// With the other's calibrations and ceilings, in its text too.
    pub fn with_levels_of(&self, other: &Self) -> Result<Self> {
        let parse = |rig: &Self| {
            rig.text
                .parse::<toml_edit::DocumentMut>()
                .reading(&rig.path)
        };
        let (mut document, newer) = (parse(self)?, parse(other)?);
        for table in ["level", "ears"] {
            match newer.get(table) {
                Some(item) => document.insert(table, item.clone()),
                None => document.remove(table),
            };
        }
        Self::parse(&document.to_string(), &self.path)
    }

    pub fn is_simulated(&self) -> bool {
        self.audio.device == SIMULATED_DEVICE
    }

    pub fn ceiling(&self) -> DbSpl {
        self.level.max_db_spl.unwrap_or(DEFAULT_CEILING)
    }

    pub fn calibration_path(&self) -> Option<PathBuf> {
        let written = self.level.calibration.as_ref()?;
        Some(beside(&self.path, written))
    }

    pub fn required_spikes(&self) -> Result<&Spikes> {
        let fix = "add one, such as [spikes] source = \"serial\", port = \"/dev/ttyACM0\"";
        match &self.spikes {
            Some(spikes) => Ok(spikes),
            None => Err(Error::new("it has no [spikes] table", fix).in_file(&self.path)),
        }
    }
}

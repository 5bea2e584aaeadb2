//! The protocol file, and how it resolves to a [`Protocol`].

use super::families;
use super::families::Expansion;
use super::protocol::{AnalysisSettings, Protocol, StopRule};
use crate::base::error::{Locate, OnFile, Result, bail, within};
use crate::base::limits;
use crate::base::units::DbSpl;
use crate::input;
use crate::input::text;
use crate::input::toml_file;
use crate::input::toml_file::Tables;
use crate::stimulus::Carrier;
use serde::Deserialize;
use std::path::{Path, PathBuf};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ProtocolFile {
    #[serde(rename = "format")]
    _format: Option<u32>,
    seed: u64,
    repetitions: usize,
    level_db_spl: f64,
    duration_s: f64,
    gap_s: Option<f64>,
    ramp_ms: Option<f64>,
    #[serde(default)]
    lead_in_ms: f64,
    #[serde(default)]
    envelope_lead_ms: f64,
    #[serde(default)]
    carrier: Option<CarrierTable>,
    #[serde(default)]
    analysis: AnalysisSettings,
    tuning: Option<Tuning>,
    stop: Option<StopRule>,
    #[serde(default)]
    stimulus: Tables<families::Explicit>,
    #[serde(default)]
    ripple_grid: Tables<families::Grid>,
    #[serde(default)]
    cross_sections: Tables<families::CrossSections>,
    #[serde(default)]
    torcs: Tables<families::Torcs>,
    #[serde(default)]
    phase_averaged: Tables<families::PhaseAveraged>,
    #[serde(default)]
    tones: Tables<families::Tones>,
    #[serde(default)]
    noise: Tables<families::Noise>,
    #[serde(default)]
    wav: Tables<families::Wav>,
    baphy: Option<families::Baphy>,
}

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields)]
pub struct CarrierTable {
    base_hz: Option<f64>,
    center_hz: Option<f64>,
    octaves: Option<f64>,
    tones: Option<usize>,
    spacing_hz: Option<f64>,
}

/// Where an earlier tone session found the best frequency.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Tuning {
    results: PathBuf,
    unit: Option<String>,
    #[serde(default)]
    center_carrier: bool,
}

/// Returns the protocol and the file's text.
pub fn load(path: &Path) -> Result<(Protocol, String)> {
    let text = text::read(path, limits::SMALL_FILE_BYTES)?;
    Ok((parse(&text, path)?, text))
}

/// `path` names the file in errors and anchors the paths inside it.
pub fn parse(text: &str, path: &Path) -> Result<Protocol> {
    toml_file::parse::<ProtocolFile>(text)
        .and_then(|file| file.resolve(path))
        .in_file(path)
}

impl ProtocolFile {
    fn resolve(mut self, path: &Path) -> Result<Protocol> {
        if let Some(tuning) = &self.tuning {
            let best_hz = tuning.best_frequency_hz(path).at("[tuning]")?;
            self.analysis.best_frequency_hint_hz.get_or_insert(best_hz);
            if tuning.center_carrier
                && self
                    .carrier
                    .get_or_insert_default()
                    .center_hz
                    .replace(best_hz)
                    .is_some()
            {
                bail!("center_hz and center_carrier both place the carrier"; "remove one");
            }
        }
        let baphy = self
            .baphy
            .as_ref()
            .map(|table| table.read(path))
            .transpose()
            .at("[baphy]")?;
        let carrier = match (&self.carrier, &baphy) {
            (Some(table), _) => table.resolve().at("[carrier]")?,
            (None, Some(set)) => set.carrier.clone(),
            (None, None) => Carrier::default(),
        };
        if self.lead_in_ms != 0.0 && self.envelope_lead_ms != 0.0 {
            bail!("lead_in_ms starts the envelope after the sound, and envelope_lead_ms before it"; "remove one");
        }
        let envelope_onset_ms = within("lead_in_ms", self.lead_in_ms, 0.0..=60_000.0)?
            - within("envelope_lead_ms", self.envelope_lead_ms, 0.0..=60_000.0)?;
        let mut protocol = Protocol {
            seed: self.seed,
            repetitions: within("repetitions", self.repetitions, 1..=limits::REPETITIONS)?,
            level_db_spl: DbSpl(within(
                "level_db_spl",
                self.level_db_spl,
                families::LEVELS_DB_SPL,
            )?),
            gap_s: within("gap_s", self.gap_s.unwrap_or(1.0), 0.0..=limits::DURATION_S)?,
            ramp_s: within("ramp_ms", self.ramp_ms.unwrap_or(8.0), 0.0..=10_000.0)? / 1e3,
            envelope_onset_s: envelope_onset_ms / 1e3,
            carrier,
            analysis: self.analysis.checked().at("[analysis]")?,
            stop: self.stop.map(StopRule::checked).transpose().at("[stop]")?,
            stimuli: Vec::new(),
        };
        let mut expansion = Expansion::new(&mut protocol, self.duration_s, path)?;
        expansion.add("stimulus", &self.stimulus.0)?;
        expansion.add("ripple_grid", &self.ripple_grid.0)?;
        expansion.add("cross_sections", &self.cross_sections.0)?;
        expansion.add("torcs", &self.torcs.0)?;
        expansion.add("phase_averaged", &self.phase_averaged.0)?;
        expansion.add("baphy", baphy.as_slice())?;
        expansion.add("tones", &self.tones.0)?;
        expansion.add("noise", &self.noise.0)?;
        expansion.add("wav", &self.wav.0)?;
        if protocol.stimuli.is_empty() {
            bail!("it holds no stimulus"; "add [[stimulus]], or a family such as [torcs] or [ripple_grid]");
        }
        Ok(protocol)
    }
}

impl CarrierTable {
    pub fn resolve(&self) -> Result<Carrier> {
        let default = Carrier::default();
        let octaves = within(
            "octaves",
            self.octaves.unwrap_or(default.octaves),
            0.01..=14.0,
        )?;
        let base_hz = match (self.base_hz, self.center_hz) {
            (Some(_), Some(_)) => {
                bail!("base_hz is given for a carrier that is centred"; "remove base_hz")
            }
            (None, Some(center_hz)) => center_hz / (octaves / 2.0).exp2(),
            (base_hz, None) => base_hz.unwrap_or(default.base_hz),
        };
        within("base_hz", base_hz, 10.0..=100_000.0)?;
        let tones = match (self.tones, self.spacing_hz) {
            (Some(_), Some(_)) => bail!("tones and spacing_hz both set the spacing"; "remove one"),
            (None, Some(spacing_hz)) => {
                let span_hz = base_hz * (octaves.exp2() - 1.0);
                (span_hz / within("spacing_hz", spacing_hz, 0.01..=10_000.0)? + 1e-9) as usize + 1
            }
            (tones, None) => tones.unwrap_or(default.tones),
        };
        Ok(Carrier {
            base_hz,
            octaves,
            tones: within("tones", tones, 2..=limits::TONES)?,
            spacing_hz: self.spacing_hz,
        })
    }
}

impl Tuning {
    fn best_frequency_hz(&self, protocol: &Path) -> Result<f64> {
        let path = input::beside(protocol, &self.results);
        let results: serde_json::Value =
            serde_json::from_str(&text::read(&path, limits::LARGE_FILE_BYTES)?).reading(&path)?;
        let wanted = |unit: &&serde_json::Value| {
            self.unit.as_ref().is_none_or(|name| unit["unit"] == **name)
        };
        let units: Vec<_> = results["units"]
            .as_array()
            .into_iter()
            .flatten()
            .filter(wanted)
            .collect();
        let [unit] = units[..] else {
            bail!("{} units of {} match", units.len(), path.display(); "name one of its units with unit = \"…\"");
        };
        match unit["tones"]["best_frequency_hz"].as_f64() {
            Some(best_hz) => Ok(best_hz),
            None => bail!("{} holds no best frequency from tones", path.display();
                "point `results` at the results.json of a [tones] session in which the unit responded"),
        }
    }
}

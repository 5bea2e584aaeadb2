//! The protocol file, and how it resolves to a [`Protocol`].

use super::families::{self, BaphySet, DeliveryKeys, EarList, Expansion};
use super::protocol::{AnalysisSettings, Protocol, StopRule};
use super::values::Values;
use crate::base::error::{Locate, OnFile, Result, bail, within};
use crate::base::limits;
use crate::base::math::same;
use crate::input::toml_file::{self, Tables};
use crate::input::{beside, text};
use crate::stimulus::{Carrier, Stimulus};
use serde::Deserialize;
use serde_json::Value;
use std::path::{Path, PathBuf};

const DEFAULT_GAP_S: f64 = 1.0;
const DEFAULT_RAMP_MS: f64 = 8.0;
/// Of a stimulus in continuous play. A response would outlast several shorter ones.
const SHORTEST_CONTINUOUS_S: f64 = 0.05;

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
    ear: Option<EarList>,
    ild_db: Option<Values>,
    itd_us: Option<Values>,
    #[serde(default)]
    continuous: bool,
    #[serde(default)]
    wait_for_trigger: bool,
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
    #[serde(default)]
    dmr: Tables<families::Dmr>,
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
    let protocol = parse(&text, path)?;
    Ok((protocol, text))
}

/// What each `[wav]` table of a protocol gives as `files`.
pub fn sound_patterns(text: &str) -> Vec<String> {
    #[derive(Deserialize)]
    struct OnlyWav {
        wav: toml::Value,
    }
    let Ok(OnlyWav { wav }) = toml::from_str(text) else {
        return Vec::new();
    };
    let tables = wav
        .as_array()
        .map_or(std::slice::from_ref(&wav), Vec::as_slice);
    let patterns = tables
        .iter()
        .filter_map(|table| table.get("files")?.as_str());
    patterns.map(str::to_owned).collect()
}

/// `path` names the file in errors and anchors the paths inside it.
pub fn parse(text: &str, path: &Path) -> Result<Protocol> {
    let file: ProtocolFile = toml_file::parse(text).in_file(path)?;
    file.resolve(path).in_file(path)
}

impl ProtocolFile {
    fn resolve(mut self, path: &Path) -> Result<Protocol> {
        self.apply_tuning(path)?;
        let baphy = match &self.baphy {
            Some(table) => Some(table.read(path).at("[baphy]")?),
            None => None,
        };
        let carrier = match (&self.carrier, &baphy) {
            (Some(table), _) => table.resolve().at("[carrier]")?,
            (None, Some(set)) => set.carrier.clone(),
            (None, None) => Carrier::default(),
        };
        let mut protocol = self.without_stimuli(carrier)?;
        let keys = DeliveryKeys {
            level_db_spl: None,
            ear: self.ear.as_ref(),
            ild_db: self.ild_db.as_ref(),
            itd_us: self.itd_us.as_ref(),
        };
        let mut expansion = Expansion::new(&mut protocol, self.duration_s, keys, path)?;
        self.add_stimuli(&mut expansion, baphy)?;
        if protocol
            .stimuli
            .iter()
            .any(|stimulus| stimulus.binaural.is_some())
        {
            for stimulus in &mut protocol.stimuli {
                stimulus.binaural.get_or_insert_default();
            }
        }
        if protocol.stimuli.is_empty() {
            bail!("it holds no stimulus";
                "add [[stimulus]], or a family such as [torcs] or [ripple_grid]");
        }
        if protocol.continuous {
            check_continuous_keys(&protocol)?;
            for stimulus in &protocol.stimuli {
                check_continuous_stimulus(stimulus, &protocol.stimuli[0])
                    .at(format!("stimulus `{}`", stimulus.name))?;
            }
        }
        Ok(protocol)
    }

    fn apply_tuning(&mut self, path: &Path) -> Result<()> {
        let Some(tuning) = &self.tuning else {
            return Ok(());
        };
        let best_hz = tuning.best_frequency_hz(path).at("[tuning]")?;
        self.analysis.best_frequency_hint_hz.get_or_insert(best_hz);
        if tuning.center_carrier {
            let carrier = self.carrier.get_or_insert_default();
            if carrier.center_hz.is_some() {
                bail!("center_hz and center_carrier both place the carrier"; "remove one");
            }
            carrier.center_hz = Some(best_hz);
        }
        Ok(())
    }

    fn without_stimuli(&self, carrier: Carrier) -> Result<Protocol> {
        let envelope_onset_s = self.envelope_onset_s()?;
        let repetitions = within("repetitions", self.repetitions, 1..=limits::REPETITIONS)?;
        let level_db_spl = families::checked_level(self.level_db_spl)?;
        let default_gap_s = if self.continuous { 0.0 } else { DEFAULT_GAP_S };
        let gap_s = self.gap_s.unwrap_or(default_gap_s);
        within("gap_s", gap_s, 0.0..=limits::DURATION_S)?;
        let ramp_ms = self.ramp_ms.unwrap_or(DEFAULT_RAMP_MS);
        within("ramp_ms", ramp_ms, 0.0..=10_000.0)?;
        let analysis = self.analysis.clone().checked().at("[analysis]")?;
        let stop = match self.stop.clone() {
            Some(rule) => Some(rule.checked().at("[stop]")?),
            None => None,
        };
        Ok(Protocol {
            seed: self.seed,
            repetitions,
            level_db_spl,
            gap_s,
            ramp_s: ramp_ms / 1e3,
            envelope_onset_s,
            continuous: self.continuous,
            wait_for_trigger: self.wait_for_trigger,
            carrier,
            analysis,
            stop,
            stimuli: Vec::new(),
        })
    }

    fn envelope_onset_s(&self) -> Result<f64> {
        if self.lead_in_ms != 0.0 && self.envelope_lead_ms != 0.0 {
            bail!("lead_in_ms starts the envelope after the sound, and envelope_lead_ms before it";
                "remove one");
        }
        within("lead_in_ms", self.lead_in_ms, 0.0..=60_000.0)?;
        within("envelope_lead_ms", self.envelope_lead_ms, 0.0..=60_000.0)?;
        Ok((self.lead_in_ms - self.envelope_lead_ms) / 1e3)
    }

    /// A stimulus's place in the protocol seeds its random draws, so this order must not change.
    fn add_stimuli(&self, expansion: &mut Expansion, baphy: Option<BaphySet>) -> Result<()> {
        expansion.add("stimulus", self.stimulus.as_slice())?;
        expansion.add("ripple_grid", self.ripple_grid.as_slice())?;
        expansion.add("cross_sections", self.cross_sections.as_slice())?;
        expansion.add("torcs", self.torcs.as_slice())?;
        expansion.add("phase_averaged", self.phase_averaged.as_slice())?;
        expansion.add("baphy", baphy.as_slice())?;
        expansion.add("tones", self.tones.as_slice())?;
        expansion.add("noise", self.noise.as_slice())?;
        expansion.add("wav", self.wav.as_slice())?;
        expansion.add("dmr", self.dmr.as_slice())
    }
}

fn check_continuous_keys(protocol: &Protocol) -> Result<()> {
    if protocol.gap_s > 0.0 {
        bail!("gap_s = {} asks for silence, and continuous = true for none", protocol.gap_s;
            "remove gap_s, or remove continuous");
    }
    if protocol.envelope_onset_s > 0.0 {
        bail!("with continuous = true each envelope follows the last at once, with no lead-in";
            "remove lead_in_ms, or remove continuous");
    }
    if protocol.envelope_onset_s < 0.0 {
        bail!("with continuous = true each envelope starts at its own onset";
            "remove envelope_lead_ms, or remove continuous");
    }
    if protocol.wait_for_trigger {
        bail!("with continuous = true the sound cannot wait between trials";
            "remove wait_for_trigger, or remove continuous");
    }
    Ok(())
}

fn check_continuous_stimulus(stimulus: &Stimulus, first: &Stimulus) -> Result<()> {
    if stimulus.depth().is_none() {
        bail!("continuous = true plays ripples on one carrier, and this is another sound";
            "move tones, noise and sound files to a protocol of their own, or remove continuous");
    }
    if !same(stimulus.level_db_spl.0, first.level_db_spl.0) {
        bail!("continuous = true keeps the carrier at one level, and `{}` has another", first.name;
            "give each level_db_spl a protocol of its own, or remove continuous");
    }
    if stimulus.binaural != first.binaural {
        bail!("continuous = true keeps the carrier in the same ears, and `{}` has others", first.name;
            "give each ear and difference a protocol of its own, or remove continuous");
    }
    if stimulus.duration_s < SHORTEST_CONTINUOUS_S {
        bail!("with continuous = true it must last {SHORTEST_CONTINUOUS_S} s or more";
            "lengthen duration_s to several periods");
    }
    Ok(())
}

impl CarrierTable {
    pub fn resolve(&self) -> Result<Carrier> {
        let default = Carrier::default();
        let octaves = self.octaves.unwrap_or(default.octaves);
        within("octaves", octaves, 0.01..=14.0)?;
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
                within("spacing_hz", spacing_hz, 0.01..=10_000.0)?;
                let span_hz = base_hz * (octaves.exp2() - 1.0);
                // Rounding must not cost the tone at the very top.
                (span_hz / spacing_hz + 1e-9) as usize + 1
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
        let path = beside(protocol, &self.results);
        let text = text::read(&path, limits::LARGE_FILE_BYTES)?;
        let results: Value = serde_json::from_str(&text).reading(&path)?;
        let all_units = results["units"].as_array().into_iter().flatten();
        let units: Vec<&Value> = all_units.filter(|unit| self.is_about(unit)).collect();
        let [unit] = units[..] else {
            bail!("{} units of {} match", units.len(), path.display();
                "name one of its units with unit = \"…\"");
        };
        let tones = &unit["tones"];
        if tones["tuned"] == false {
            let reason = tones["unsupported"]["best_frequency_hz"].as_str();
            bail!("{} holds no best frequency to rely on ({})", path.display(),
                reason.unwrap_or("not tuned");
                "record more repetitions or louder tones, or remove [tuning] and set \
                best_frequency_hint_hz under [analysis]");
        }
        match tones["best_frequency_hz"].as_f64() {
            Some(best_hz) => Ok(best_hz),
            None => bail!("{} holds no best frequency from tones", path.display();
                "point `results` at the results.json of a [tones] session in which the unit \
                responded"),
        }
    }

    fn is_about(&self, unit: &Value) -> bool {
        self.unit.as_ref().is_none_or(|name| unit["unit"] == **name)
    }
}

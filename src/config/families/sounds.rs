//! Tones, noise, and families that come from users' files.

use super::{Expansion, Family, checked_duration, name_or};
use crate::base::error::{Locate, OnFile, Result, bail, within};
use crate::base::limits;
use crate::base::math::round_to;
use crate::config::baphy;
use crate::config::values::Values;
use crate::input;
use crate::input::wav;
use crate::stimulus::{Carrier, Depth, Sound};
use serde::Deserialize;
use std::path::{Path, PathBuf};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tones {
    low_hz: f64,
    high_hz: f64,
    per_octave: f64,
    level_db_spl: Option<Values>,
    duration_s: Option<f64>,
}

impl Family for Tones {
    fn expand(&self, into: &mut Expansion) -> Result<()> {
        let low_hz = within("low_hz", self.low_hz, 10.0..=100_000.0)?;
        let octaves = (within("high_hz", self.high_hz, low_hz..=100_000.0)? / low_hz).log2();
        let steps = (octaves * within("per_octave", self.per_octave, 0.1..=100.0)? + 1e-6) as usize;
        let duration_s = checked_duration(self.duration_s.unwrap_or(into.duration_s))?;
        let protocol_level = Values::One(into.protocol.level_db_spl.0);
        let levels = self
            .level_db_spl
            .as_ref()
            .unwrap_or(&protocol_level)
            .axis("level_db_spl", 140.0)?;
        for step in 0..=steps {
            let frequency_hz = round_to(low_hz * (step as f64 / self.per_octave).exp2(), 2);
            for &level in &levels {
                into.push(
                    format!("tone_{frequency_hz}hz_{level}db"),
                    Some(level),
                    duration_s,
                    Sound::Tone { frequency_hz },
                )?;
            }
        }
        Ok(())
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Noise {
    name: Option<String>,
    stimuli: Option<usize>,
    low_hz: Option<f64>,
    high_hz: Option<f64>,
    level_db_spl: Option<f64>,
    duration_s: Option<f64>,
}

impl Family for Noise {
    fn expand(&self, into: &mut Expansion) -> Result<()> {
        let duration_s = checked_duration(self.duration_s.unwrap_or(into.duration_s))?;
        let carrier = &into.protocol.carrier;
        let low_hz = within(
            "low_hz",
            self.low_hz.unwrap_or(carrier.base_hz),
            10.0..=100_000.0,
        )?;
        let narrowest = low_hz + 2.0 / duration_s;
        let high_hz = within(
            "high_hz",
            self.high_hz.unwrap_or(carrier.top_hz()),
            narrowest..=200_000.0,
        )?;
        for number in 1..=within("stimuli", self.stimuli.unwrap_or(1), 1..=limits::STIMULI)? {
            let sound = Sound::Noise {
                low_hz,
                high_hz,
                token: into.protocol.stimuli.len(),
            };
            let suffix = self
                .stimuli
                .map_or(String::new(), |_| format!("{number:02}"));
            into.push(
                name_or(&self.name, "noise").to_owned() + &suffix,
                self.level_db_spl,
                duration_s,
                sound,
            )?;
        }
        Ok(())
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Wav {
    files: String,
    channel: Option<usize>,
    level_db_spl: Option<Values>,
}

impl Family for Wav {
    fn expand(&self, into: &mut Expansion) -> Result<()> {
        let protocol_level = Values::One(into.protocol.level_db_spl.0);
        let levels = self
            .level_db_spl
            .as_ref()
            .unwrap_or(&protocol_level)
            .axis("level_db_spl", 140.0)?;
        for path in matching_files(into.file, &self.files)? {
            let clip = wav::read(&path, self.channel)?;
            let sound = Sound::File {
                checksum: clip.checksum(),
                clip: clip.clone(),
            };
            for &level in &levels {
                let name = if levels.len() > 1 {
                    format!("{}_{level}db", stem(&path))
                } else {
                    stem(&path)
                };
                into.push(name, Some(level), clip.duration_s(), sound.clone())?;
            }
        }
        Ok(())
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Baphy {
    files: String,
}

pub struct BaphySet {
    pub carrier: Carrier,
    torcs: Vec<(String, baphy::Torc)>,
}

impl Baphy {
    pub fn read(&self, protocol: &Path) -> Result<BaphySet> {
        let read = |path: &PathBuf| Ok((stem(path), baphy::read(path)?));
        let torcs: Vec<_> = matching_files(protocol, &self.files)?
            .iter()
            .map(read)
            .collect::<Result<_>>()?;
        let (first_name, first) = &torcs[0];
        if let Some((name, _)) = torcs.iter().find(|(_, torc)| torc.carrier != first.carrier) {
            bail!("{name} and {first_name} have different carriers"; "narrow `files` to one set of TORCs");
        }
        Ok(BaphySet {
            carrier: first.carrier.clone(),
            torcs,
        })
    }
}

impl Family for BaphySet {
    fn expand(&self, into: &mut Expansion) -> Result<()> {
        self.torcs.iter().try_for_each(|(name, torc)| {
            into.push_ripples(
                name.clone(),
                torc.ripples.clone(),
                Depth::Linear(torc.depth),
            )
            .at(name)
        })
    }
}

/// The files that a name or a pattern with `*` matches, sorted; at least one.
fn matching_files(protocol: &Path, pattern: &str) -> Result<Vec<PathBuf>> {
    let literal = input::beside(protocol, pattern);
    if literal.is_file() {
        return Ok(vec![literal]);
    }
    let folder = glob::Pattern::escape(&input::beside(protocol, "").to_string_lossy());
    let matches =
        glob::glob(&Path::new(&folder).join(pattern).to_string_lossy()).reading(&literal)?;
    let files: Vec<PathBuf> = matches
        .take(limits::STIMULI + 1)
        .collect::<std::result::Result<_, _>>()
        .reading(&literal)?;
    if files.is_empty() {
        bail!("no file matches {}", literal.display(); "correct `files`; it is relative to the protocol file");
    }
    Ok(files)
}

fn stem(path: &Path) -> String {
    path.file_stem()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned()
}

//! Stimulus families: the few lines of TOML that expand to a protocol's stimuli.

use super::baphy;
use super::values::Values;
use crate::error::{Locate, OnFile, Result, bail, within};
use crate::input::{self, wav};
use crate::limits::{self, DENSITY_CYC_PER_OCT, VELOCITY_HZ};
use crate::math::{round_to, same};
use crate::random::{Purpose, Random};
use crate::stimulus::{Carrier, Depth, Protocol, Ripple, RippleSum, Sound, Stimulus, phases};
use crate::units::DbSpl;
use serde::Deserialize;
use std::collections::HashSet;
use std::path::{Path, PathBuf};

pub const LEVELS_DB_SPL: std::ops::RangeInclusive<f64> = -20.0..=140.0;
const FAMILY_DEPTH: Option<f64> = Some(0.9);

pub trait Family {
    fn expand(&self, into: &mut Expansion) -> Result<()>;
}

/// A protocol while its stimuli are being added.
pub struct Expansion<'a> {
    protocol: &'a mut Protocol,
    duration_s: f64,
    file: &'a Path,
    names: HashSet<String>,
}

impl<'a> Expansion<'a> {
    pub fn new(protocol: &'a mut Protocol, duration_s: f64, file: &'a Path) -> Result<Self> {
        Ok(Self { protocol, duration_s: checked_duration(duration_s)?, file, names: HashSet::new() })
    }

    pub fn add(&mut self, key: &str, tables: &[impl Family]) -> Result<()> {
        for (index, table) in tables.iter().enumerate() {
            let place =
                if tables.len() > 1 { format!("[[{key}]] number {}", index + 1) } else { format!("[{key}]") };
            table.expand(self).at(place)?;
        }
        Ok(())
    }

    fn push(&mut self, name: String, level: Option<f64>, duration_s: f64, sound: Sound) -> Result<()> {
        within("the number of stimuli", self.protocol.stimuli.len() + 1, 1..=limits::STIMULI)?;
        within("the length of the name", name.len(), 1..=limits::NAME_BYTES)?;
        if name.trim() != name || name.contains(char::is_control) {
            bail!("the name {name:?} holds a control character, or a space at an end"; "remove it");
        }
        // Rendered files must differ on file systems that ignore case.
        if !self.names.insert(name.to_lowercase()) {
            bail!("two stimuli are named `{name}`"; "give each stimulus or family its own `name`");
        }
        if 2.0 * self.protocol.ramp_s > duration_s {
            bail!("the two ramps are longer than `{name}`, which lasts {duration_s} s"; "lower ramp_ms");
        }
        let level_db_spl =
            DbSpl(within("level_db_spl", level.unwrap_or(self.protocol.level_db_spl.0), LEVELS_DB_SPL)?);
        self.protocol.stimuli.push(Stimulus { name, level_db_spl, duration_s, sound });
        Ok(())
    }

    fn ripple_sum(&self, ripples: Vec<Ripple>, depth: Depth, modulated_s: f64) -> Result<RippleSum> {
        let envelope_end_s = modulated_s - self.protocol.envelope_onset_s.min(0.0);
        RippleSum::new(ripples, depth, &self.protocol.carrier, envelope_end_s)
    }

    fn push_ripples(&mut self, name: String, ripples: Vec<Ripple>, depth: Depth) -> Result<()> {
        let sum = self.ripple_sum(ripples, depth, self.duration_s)?;
        self.push(name, None, self.protocol.lead_in_s() + self.duration_s, Sound::Ripples(sum))
    }

    fn random(&self) -> Random {
        Random::new(self.protocol.seed, Purpose::RipplePhases, self.protocol.stimuli.len())
    }
}

fn checked_duration(duration_s: f64) -> Result<f64> {
    within("duration_s", duration_s, 0.001..=limits::DURATION_S)
}

fn depth_of(depth: Option<f64>, depth_db: Option<f64>, default: Option<f64>) -> Result<Depth> {
    match (depth, depth_db, depth.or(default)) {
        (None, Some(db), _) => Ok(Depth::Decibels(within("depth_db", db, 0.0..=60.0)?)),
        (_, None, Some(depth)) => Ok(Depth::Linear(within("depth", depth, 0.0..=1.0)?)),
        _ => {
            bail!("it needs exactly one of depth and depth_db"; "write depth = 0.9 for 90% linear modulation")
        }
    }
}

fn name_or<'a>(name: &'a Option<String>, default: &'a str) -> &'a str {
    name.as_deref().unwrap_or(default)
}

/// The sorted axes of a family of moving ripples.
fn axes(velocity_hz: &Values, density: &Values) -> Result<(Vec<f64>, Vec<f64>)> {
    let velocities = velocity_hz.axis("velocity_hz", VELOCITY_HZ)?;
    let densities = density.axis("density_cyc_per_oct", DENSITY_CYC_PER_OCT)?;
    if velocities[0] < 0.0 {
        bail!("velocity_hz holds {}", velocities[0]; "keep velocities positive; a negative density moves upward");
    }
    within("the number of ripples", velocities.len() * densities.len(), 1..=limits::RIPPLE_POINTS)?;
    Ok((velocities, densities))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Explicit {
    name: String,
    depth: Option<f64>,
    depth_db: Option<f64>,
    velocity_hz: Option<Values>,
    density_cyc_per_oct: Option<Values>,
    phase_deg: Option<Values>,
    amplitude: Option<Values>,
    level_db_spl: Option<f64>,
    duration_s: Option<f64>,
    #[serde(default)]
    held_out: bool,
}

impl Explicit {
    fn sum(&self, into: &Expansion, modulated_s: f64) -> Result<RippleSum> {
        let depth = depth_of(self.depth, self.depth_db, None)?;
        let velocities =
            self.velocity_hz.as_ref().map_or(Ok(vec![]), |w| w.list("velocity_hz", VELOCITY_HZ))?;
        let count = velocities.len();
        if count > 0 && self.density_cyc_per_oct.is_none() {
            bail!("density_cyc_per_oct is missing"; "give a density for each ripple");
        }
        let column = |values: &Option<Values>, key: &str, limit: f64, default: f64| {
            values.as_ref().unwrap_or(&Values::One(default)).for_each_of(count, key, limit)
        };
        let densities = column(&self.density_cyc_per_oct, "density_cyc_per_oct", DENSITY_CYC_PER_OCT, 0.0)?;
        let phases = column(&self.phase_deg, "phase_deg", 1e6, 0.0)?;
        let amplitudes = column(&self.amplitude, "amplitude", 1e6, 1.0)?;
        let ripple = |i: usize| Ripple {
            amplitude: amplitudes[i],
            ..Ripple::new(velocities[i], densities[i], phases[i])
        };
        let sum = into.ripple_sum((0..count).map(ripple).collect(), depth, modulated_s)?;
        Ok(RippleSum { held_out: self.held_out, ..sum })
    }
}

impl Family for Explicit {
    fn expand(&self, into: &mut Expansion) -> Result<()> {
        let modulated_s = checked_duration(self.duration_s.unwrap_or(into.duration_s))?;
        let sum = self.sum(into, modulated_s).at(format!("`{}`", input::text::excerpt(&self.name)))?;
        into.push(
            self.name.clone(),
            self.level_db_spl,
            into.protocol.lead_in_s() + modulated_s,
            Sound::Ripples(sum),
        )
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Grid {
    name: Option<String>,
    depth: Option<f64>,
    depth_db: Option<f64>,
    velocity_hz: Values,
    density_cyc_per_oct: Values,
    #[serde(default)]
    phase_deg: f64,
}

impl Family for Grid {
    fn expand(&self, into: &mut Expansion) -> Result<()> {
        let depth = depth_of(self.depth, self.depth_db, FAMILY_DEPTH)?;
        let (velocities, densities) = axes(&self.velocity_hz, &self.density_cyc_per_oct)?;
        let phase_deg = within("phase_deg", self.phase_deg, -360.0..=360.0)?;
        for &velocity in &velocities {
            for &density in &densities {
                let name = format!("{}_{velocity}hz_{density}cpo", name_or(&self.name, "ripple"));
                into.push_ripples(name, vec![Ripple::new(velocity, density, phase_deg)], depth)?;
            }
        }
        Ok(())
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CrossSections {
    depth: Option<f64>,
    depth_db: Option<f64>,
    velocity_hz: Values,
    density_cyc_per_oct: Values,
    crossover_velocity_hz: f64,
    crossover_density_cyc_per_oct: f64,
}

impl Family for CrossSections {
    fn expand(&self, into: &mut Expansion) -> Result<()> {
        let depth = depth_of(self.depth, self.depth_db, FAMILY_DEPTH)?;
        let (velocities, densities) = axes(&self.velocity_hz, &self.density_cyc_per_oct)?;
        let (velocity, density) = (self.crossover_velocity_hz, self.crossover_density_cyc_per_oct);
        let on = |axis: &[f64], value: f64| axis.iter().any(|&other| same(other, value));
        if !(velocity > 0.0
            && density > 0.0
            && on(&velocities, velocity)
            && on(&densities, density)
            && on(&densities, -density))
        {
            bail!("the sections do not cross at {velocity} Hz and ±{density} cyc/oct";
                "choose a positive crossover velocity and density from the lists, and list both signs of that density");
        }
        let spectral = densities.iter().map(|&other| ("spectral", velocity, other));
        let temporal =
            velocities.iter().flat_map(|&other| [density, -density].map(|side| ("temporal", other, side)));
        for (section, velocity, density) in spectral.chain(temporal) {
            let name = format!("{section}_{velocity}hz_{density}cpo");
            into.push_ripples(name, vec![Ripple::new(velocity, density, 0.0)], depth)?;
        }
        Ok(())
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Torcs {
    name: Option<String>,
    method: Option<u8>,
    depth: Option<f64>,
    depth_db: Option<f64>,
    velocity_hz: Values,
    density_cyc_per_oct: Values,
    inverse_repeat: Option<bool>,
}

impl Family for Torcs {
    fn expand(&self, into: &mut Expansion) -> Result<()> {
        let depth = depth_of(self.depth, self.depth_db, FAMILY_DEPTH)?;
        let (velocities, densities) = axes(&self.velocity_hz, &self.density_cyc_per_oct)?;
        let row = |density: f64, shift_hz: f64| {
            velocities
                .iter()
                .map(move |velocity| Ripple::new(round_to(velocity - shift_hz, 12), density, 0.0))
        };
        let sets: Vec<Vec<Ripple>> = if within("method", self.method.unwrap_or(1), 1..=2)? == 1 {
            densities.iter().map(|&density| row(density, 0.0).collect()).collect()
        } else {
            let step = velocities[0];
            if !velocities
                .iter()
                .enumerate()
                .all(|(index, &velocity)| same(velocity, step * (index + 1) as f64))
            {
                bail!("method 2 needs velocities that are 1, 2, 3… times the first";
                    "write them like {{ from = 4, to = 24, step = 4 }}");
            }
            // Opposite densities get shifts that sum to one step. The sampled lattice is then
            // evenly spaced across w = 0, which makes the inverse transform exact.
            let slots = (densities.len() + 1) as f64;
            let shifted = |(index, &density): (usize, &f64)| row(density, step * (index + 1) as f64 / slots);
            vec![densities.iter().enumerate().flat_map(shifted).collect()]
        };
        for (index, mut ripples) in sets.into_iter().enumerate() {
            let name = format!("{}{:02}", name_or(&self.name, "torc"), index + 1);
            phases::lower_peak(&mut ripples, into.protocol.carrier.octaves, &mut into.random())?;
            let inverse = ripples
                .iter()
                .map(|ripple| Ripple { phase_deg: ripple.phase_deg + 180.0, ..*ripple })
                .collect();
            into.push_ripples(name.clone(), ripples, depth)?;
            if self.inverse_repeat.unwrap_or(true) {
                into.push_ripples(name + "_inverse", inverse, depth)?;
            }
        }
        Ok(())
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PhaseAveraged {
    name: Option<String>,
    depth: Option<f64>,
    depth_db: Option<f64>,
    velocity_hz: Values,
    density_cyc_per_oct: Values,
    stimuli: usize,
}

impl Family for PhaseAveraged {
    fn expand(&self, into: &mut Expansion) -> Result<()> {
        let depth = depth_of(self.depth, self.depth_db, FAMILY_DEPTH)?;
        let (velocities, densities) = axes(&self.velocity_hz, &self.density_cyc_per_oct)?;
        for number in 1..=within("stimuli", self.stimuli, 1..=limits::STIMULI)? {
            let mut random = into.random();
            let points = velocities
                .iter()
                .flat_map(|&velocity| densities.iter().map(move |&density| (velocity, density)));
            let ripples =
                points.map(|(velocity, density)| Ripple::new(velocity, density, random.below(360) as f64));
            into.push_ripples(
                format!("{}{number:02}", name_or(&self.name, "sum")),
                ripples.collect(),
                depth,
            )?;
        }
        Ok(())
    }
}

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
        let levels = self.level_db_spl.as_ref().unwrap_or(&protocol_level).axis("level_db_spl", 140.0)?;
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
        let low_hz = within("low_hz", self.low_hz.unwrap_or(carrier.base_hz), 10.0..=100_000.0)?;
        let narrowest = low_hz + 2.0 / duration_s;
        let high_hz = within("high_hz", self.high_hz.unwrap_or(carrier.top_hz()), narrowest..=200_000.0)?;
        for number in 1..=within("stimuli", self.stimuli.unwrap_or(1), 1..=limits::STIMULI)? {
            let sound = Sound::Noise { low_hz, high_hz, token: into.protocol.stimuli.len() };
            let suffix = self.stimuli.map_or(String::new(), |_| format!("{number:02}"));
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
        let levels = self.level_db_spl.as_ref().unwrap_or(&protocol_level).axis("level_db_spl", 140.0)?;
        for path in matching_files(into.file, &self.files)? {
            let clip = wav::read(&path, self.channel)?;
            let sound = Sound::File { checksum: clip.checksum(), clip: clip.clone() };
            for &level in &levels {
                let name = if levels.len() > 1 { format!("{}_{level}db", stem(&path)) } else { stem(&path) };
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
        let torcs: Vec<_> = matching_files(protocol, &self.files)?.iter().map(read).collect::<Result<_>>()?;
        let (first_name, first) = &torcs[0];
        if let Some((name, _)) = torcs.iter().find(|(_, torc)| torc.carrier != first.carrier) {
            bail!("{name} and {first_name} have different carriers"; "narrow `files` to one set of TORCs");
        }
        Ok(BaphySet { carrier: first.carrier.clone(), torcs })
    }
}

impl Family for BaphySet {
    fn expand(&self, into: &mut Expansion) -> Result<()> {
        self.torcs.iter().try_for_each(|(name, torc)| {
            into.push_ripples(name.clone(), torc.ripples.clone(), Depth::Linear(torc.depth)).at(name)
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
    let matches = glob::glob(&Path::new(&folder).join(pattern).to_string_lossy()).reading(&literal)?;
    let files: Vec<PathBuf> =
        matches.take(limits::STIMULI + 1).collect::<std::result::Result<_, _>>().reading(&literal)?;
    if files.is_empty() {
        bail!("no file matches {}", literal.display(); "correct `files`; it is relative to the protocol file");
    }
    Ok(files)
}

fn stem(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}

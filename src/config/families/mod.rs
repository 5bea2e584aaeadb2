//! Stimulus families: the few lines of TOML that expand to a protocol's stimuli.

mod ripples;
mod sounds;

pub use ripples::{CrossSections, Explicit, Grid, PhaseAveraged, Torcs};
pub use sounds::{Baphy, BaphySet, Noise, Tones, Wav};

use super::protocol::Protocol;
use super::values::Values;
use crate::base::error::{Locate, Result, bail, within};
use crate::base::limits;
use crate::base::random::{Purpose, Random};
use crate::base::units::DbSpl;
use crate::stimulus::{Depth, Ripple, RippleSum, Sound, Stimulus};
use std::collections::HashSet;
use std::path::Path;

const QUIETEST_DB_SPL: f64 = -20.0;
const LOUDEST_DB_SPL: f64 = 140.0;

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
        Ok(Self {
            protocol,
            duration_s: checked_duration(duration_s)?,
            file,
            names: HashSet::new(),
        })
    }

    pub fn add(&mut self, key: &str, tables: &[impl Family]) -> Result<()> {
        for (index, table) in tables.iter().enumerate() {
            let place = if tables.len() > 1 {
                format!("[[{key}]] number {}", index + 1)
            } else {
                format!("[{key}]")
            };
            table.expand(self).at(place)?;
        }
        Ok(())
    }

    /// The levels that a family states, or else the protocol's one.
    fn levels(&self, stated: &Option<Values>) -> Result<Vec<f64>> {
        let protocol_level = Values::One(self.protocol.level_db_spl.0);
        let levels = stated.as_ref().unwrap_or(&protocol_level);
        levels.axis("level_db_spl", LOUDEST_DB_SPL)
    }

    /// The duration that a family states, or else the protocol's.
    fn duration_s(&self, stated_s: Option<f64>) -> Result<f64> {
        checked_duration(stated_s.unwrap_or(self.duration_s))
    }

    fn push(
        &mut self,
        name: String,
        level: Option<f64>,
        duration_s: f64,
        sound: Sound,
    ) -> Result<()> {
        within(
            "the number of stimuli",
            self.protocol.stimuli.len() + 1,
            1..=limits::STIMULI,
        )?;
        within("the length of the name", name.len(), 1..=limits::NAME_BYTES)?;
        if name.trim() != name || name.contains(char::is_control) {
            bail!("the name {name:?} holds a control character, or a space at an end";
                "remove it");
        }
        // Rendered files must differ on file systems that ignore case.
        if !self.names.insert(name.to_lowercase()) {
            bail!("two stimuli are named `{name}`";
                "give each stimulus or family its own `name`");
        }
        if 2.0 * self.protocol.ramp_s > duration_s {
            bail!("the two ramps are longer than `{name}`, which lasts {duration_s} s";
                "lower ramp_ms");
        }
        let level_db_spl = checked_level(level.unwrap_or(self.protocol.level_db_spl.0))?;
        self.protocol.stimuli.push(Stimulus {
            name,
            level_db_spl,
            duration_s,
            sound,
        });
        Ok(())
    }

    fn ripple_sum(
        &self,
        ripples: Vec<Ripple>,
        depth: Depth,
        modulated_s: f64,
    ) -> Result<RippleSum> {
        let envelope_end_s = modulated_s - self.protocol.envelope_onset_s.min(0.0);
        RippleSum::new(ripples, depth, &self.protocol.carrier, envelope_end_s)
    }

    fn push_ripples(&mut self, name: String, ripples: Vec<Ripple>, depth: Depth) -> Result<()> {
        let sum = self.ripple_sum(ripples, depth, self.duration_s)?;
        let duration_s = self.protocol.lead_in_s() + self.duration_s;
        self.push(name, None, duration_s, Sound::Ripples(sum))
    }

    /// The stream of the stimulus that is added next.
    fn random(&self) -> Random {
        Random::new(
            self.protocol.seed,
            Purpose::RipplePhases,
            self.protocol.stimuli.len(),
        )
    }
}

pub fn checked_level(level_db_spl: f64) -> Result<DbSpl> {
    within(
        "level_db_spl",
        level_db_spl,
        QUIETEST_DB_SPL..=LOUDEST_DB_SPL,
    )
    .map(DbSpl)
}

fn checked_duration(duration_s: f64) -> Result<f64> {
    within("duration_s", duration_s, 0.001..=limits::DURATION_S)
}

fn name_or<'a>(name: &'a Option<String>, default: &'a str) -> &'a str {
    name.as_deref().unwrap_or(default)
}

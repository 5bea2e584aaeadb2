//! Families of ripples.

use super::{Expansion, Family, checked_duration, name_or};
use crate::base::error::{Locate, Result, bail, within};
use crate::base::limits;
use crate::base::limits::{DENSITY_CYC_PER_OCT, VELOCITY_HZ};
use crate::base::math::{round_to, same};
use crate::config::values::Values;
use crate::input;
use crate::stimulus::{Depth, Ripple, RippleSum, Sound, phases};
use serde::Deserialize;

const FAMILY_DEPTH: Option<f64> = Some(0.9);

fn depth_of(depth: Option<f64>, depth_db: Option<f64>, default: Option<f64>) -> Result<Depth> {
    match (depth, depth_db, depth.or(default)) {
        (None, Some(db), _) => Ok(Depth::Decibels(within("depth_db", db, 0.0..=60.0)?)),
        (_, None, Some(depth)) => Ok(Depth::Linear(within("depth", depth, 0.0..=1.0)?)),
        _ => {
            bail!("it needs exactly one of depth and depth_db"; "write depth = 0.9 for 90% linear modulation")
        }
    }
}

/// The sorted axes of a family of moving ripples.
fn axes(velocity_hz: &Values, density: &Values) -> Result<(Vec<f64>, Vec<f64>)> {
    let velocities = velocity_hz.axis("velocity_hz", VELOCITY_HZ)?;
    let densities = density.axis("density_cyc_per_oct", DENSITY_CYC_PER_OCT)?;
    if velocities[0] < 0.0 {
        bail!("velocity_hz holds {}", velocities[0]; "keep velocities positive; a negative density moves upward");
    }
    within(
        "the number of ripples",
        velocities.len() * densities.len(),
        1..=limits::RIPPLE_POINTS,
    )?;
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
        let velocities = self
            .velocity_hz
            .as_ref()
            .map_or(Ok(vec![]), |w| w.list("velocity_hz", VELOCITY_HZ))?;
        let count = velocities.len();
        if count > 0 && self.density_cyc_per_oct.is_none() {
            bail!("density_cyc_per_oct is missing"; "give a density for each ripple");
        }
        let column = |values: &Option<Values>, key: &str, limit: f64, default: f64| {
            values
                .as_ref()
                .unwrap_or(&Values::One(default))
                .for_each_of(count, key, limit)
        };
        let densities = column(
            &self.density_cyc_per_oct,
            "density_cyc_per_oct",
            DENSITY_CYC_PER_OCT,
            0.0,
        )?;
        let phases = column(&self.phase_deg, "phase_deg", 1e6, 0.0)?;
        let amplitudes = column(&self.amplitude, "amplitude", 1e6, 1.0)?;
        let ripple = |i: usize| Ripple {
            amplitude: amplitudes[i],
            ..Ripple::new(velocities[i], densities[i], phases[i])
        };
        let sum = into.ripple_sum((0..count).map(ripple).collect(), depth, modulated_s)?;
        Ok(RippleSum {
            held_out: self.held_out,
            ..sum
        })
    }
}

impl Family for Explicit {
    fn expand(&self, into: &mut Expansion) -> Result<()> {
        let modulated_s = checked_duration(self.duration_s.unwrap_or(into.duration_s))?;
        let sum = self
            .sum(into, modulated_s)
            .at(format!("`{}`", input::text::excerpt(&self.name)))?;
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
                let name = format!(
                    "{}_{velocity}hz_{density}cpo",
                    name_or(&self.name, "ripple")
                );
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
        let (velocity, density) = (
            self.crossover_velocity_hz,
            self.crossover_density_cyc_per_oct,
        );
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
        let temporal = velocities
            .iter()
            .flat_map(|&other| [density, -density].map(|side| ("temporal", other, side)));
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
            densities
                .iter()
                .map(|&density| row(density, 0.0).collect())
                .collect()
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
            let shifted =
                |(index, &density): (usize, &f64)| row(density, step * (index + 1) as f64 / slots);
            vec![densities.iter().enumerate().flat_map(shifted).collect()]
        };
        for (index, mut ripples) in sets.into_iter().enumerate() {
            let name = format!("{}{:02}", name_or(&self.name, "torc"), index + 1);
            phases::lower_peak(
                &mut ripples,
                into.protocol.carrier.octaves,
                &mut into.random(),
            )?;
            let inverse = ripples
                .iter()
                .map(|ripple| Ripple {
                    phase_deg: ripple.phase_deg + 180.0,
                    ..*ripple
                })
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
            let ripples = points.map(|(velocity, density)| {
                Ripple::new(velocity, density, random.below(360) as f64)
            });
            into.push_ripples(
                format!("{}{number:02}", name_or(&self.name, "sum")),
                ripples.collect(),
                depth,
            )?;
        }
        Ok(())
    }
}

//! What a protocol measures: each stimulus's role, and the points of the ripple plane.
//!
//! Trials that are interchangeable form a *stratum*; errors come from the scatter within strata.
//! A *cell* is a point's estimate before cross-sections are joined: one a point, and a second
//! for each crossover point that both sections measure.

use super::plane::{Plane, Point};
use super::probe::Probe;
use super::sections::Sections;
use crate::analysis::measures::tones;
use crate::analysis::prediction::spectrogram::Spectrogram;
use crate::base::error::{Locate, Result, within};
use crate::base::limits;
use crate::base::math::Complex;
use crate::config::protocol::Protocol;
use crate::stimulus::Sound;
use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

pub enum Role {
    Ripples(Probe),
    Tone,
    /// Not fitted on: its response is compared with the prediction.
    Test(OnceLock<Option<Spectrogram>>),
    Unused,
}

pub struct Stratum {
    /// The first of its stimuli.
    pub stimulus: usize,
    pub width: usize,
    /// One for each ripple of the stimulus.
    pub cells: Vec<usize>,
}

pub struct Design {
    pub protocol: Arc<Protocol>,
    pub roles: Vec<Role>,
    pub stratum_of: Vec<usize>,
    pub strata: Vec<Stratum>,
    pub measured: Plane,
    pub point_of_cell: Vec<usize>,
    pub sections: Option<Sections>,
}

impl Design {
    pub fn new(protocol: Arc<Protocol>) -> Result<Arc<Self>> {
        let role = |stimulus: &crate::stimulus::Stimulus| match &stimulus.sound {
            Sound::Ripples(sum) if !sum.held_out => {
                let probe = Probe::new(&protocol, stimulus, sum)
                    .at(format!("stimulus `{}`", stimulus.name))?;
                Ok(probe.map_or(Role::Unused, Role::Ripples))
            }
            Sound::Tone { .. } => Ok(Role::Tone),
            _ => Ok(Role::Test(OnceLock::new())),
        };
        let roles: Vec<Role> = protocol.stimuli.iter().map(role).collect::<Result<_>>()?;
        let points = roles
            .iter()
            .filter_map(Role::probe)
            .flat_map(|probe| probe.terms.iter().map(|term| term.point));
        let measured = Plane::new(points.collect(), protocol.carrier.octaves);
        within(
            "the number of distinct ripples",
            measured.points.len(),
            0..=limits::RIPPLE_POINTS,
        )?;
        let mut design = Self {
            sections: Sections::detect(&measured),
            point_of_cell: (0..measured.points.len()).collect(),
            protocol,
            roles,
            measured,
            stratum_of: Vec::new(),
            strata: Vec::new(),
        };
        design.form_strata();
        Ok(Arc::new(design))
    }

    fn form_strata(&mut self) {
        let mut phase_averaged: HashMap<Vec<usize>, usize> = HashMap::new();
        let mut seen = vec![false; self.measured.points.len()];
        for (stimulus, role) in self.roles.iter().enumerate() {
            let terms = role.probe().into_iter().flat_map(|probe| &probe.terms);
            let mut cells: Vec<usize> = terms
                .filter_map(|term| self.measured.index_of(term.point))
                .collect();
            // Cross terms differ from one set of phases to the next, so they count as error.
            let own = self.strata.len();
            let has_cross_terms = role.probe().is_some_and(Probe::has_cross_terms);
            let stratum = if has_cross_terms {
                *phase_averaged.entry(cells.clone()).or_insert(own)
            } else {
                own
            };
            self.stratum_of.push(stratum);
            if stratum != own {
                continue;
            }
            for cell in &mut cells {
                if std::mem::replace(&mut seen[*cell], true)
                    && let Some(second) = self
                        .sections
                        .as_mut()
                        .and_then(|sections| sections.second_cell(*cell, self.point_of_cell.len()))
                {
                    self.point_of_cell
                        .resize(self.point_of_cell.len().max(second + 1), *cell);
                    *cell = second;
                }
            }
            let width = match role {
                Role::Ripples(probe) => probe.row_width(),
                Role::Tone => tones::ROW_WIDTH,
                Role::Test(_) => self.response_bins(self.protocol.stimuli[stimulus].duration_s),
                Role::Unused => 0,
            };
            self.strata.push(Stratum {
                stimulus,
                width,
                cells,
            });
        }
    }

    /// The points that the STRF is built on: the measured ones, or all that cross-sections span.
    pub fn field_plane(&self) -> &Plane {
        self.sections
            .as_ref()
            .map_or(&self.measured, |sections| &sections.plane)
    }

    pub fn field(&self, cells: &[Complex]) -> Vec<Complex> {
        self.sections
            .as_ref()
            .map_or_else(|| cells.to_vec(), |sections| sections.join(cells))
    }

    /// The field from one value for each measured point.
    pub fn field_of_points(&self, values: &[Complex]) -> Vec<Complex> {
        self.field(
            &self
                .point_of_cell
                .iter()
                .map(|&point| values[point])
                .collect::<Vec<_>>(),
        )
    }

    /// Responses are binned as finely as the STRF resolves time.
    pub fn response_bin_s(&self) -> f64 {
        self.measured
            .velocities
            .last()
            .map_or(0.01, |fastest| (0.5 / fastest).clamp(0.001, 0.025))
    }

    pub fn response_bins(&self, duration_s: f64) -> usize {
        (duration_s / self.response_bin_s() + 1e-9) as usize
    }

    /// The response histogram of a test stimulus, in spikes/s.
    pub fn response_row(&self, duration_s: f64, times_s: &[f64]) -> Vec<f64> {
        let (bin_s, mut row) = (
            self.response_bin_s(),
            vec![0.0; self.response_bins(duration_s)],
        );
        for time_s in times_s.iter().filter(|&&time_s| time_s >= 0.0) {
            if let Some(rate) = row.get_mut((time_s / bin_s) as usize) {
                *rate += 1.0 / bin_s;
            }
        }
        row
    }

    /// Each stratum of ripples with its index and its probe.
    pub fn ripple_strata(&self) -> impl Iterator<Item = (usize, &Stratum, &Probe)> {
        self.strata
            .iter()
            .enumerate()
            .filter_map(|(index, stratum)| {
                Some((index, stratum, self.roles[stratum.stimulus].probe()?))
            })
    }

    pub fn point_of(&self, cell: usize) -> Point {
        self.measured.points[self.point_of_cell[cell]]
    }
}

impl Role {
    pub fn probe(&self) -> Option<&Probe> {
        match self {
            Self::Ripples(probe) => Some(probe),
            _ => None,
        }
    }
}

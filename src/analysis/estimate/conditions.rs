//! Ripples at different levels measure different transfer functions, so each level gets a design
//! of its own.

use super::design::{Design, Role};
use crate::base::error::Result;
use crate::base::math::{distinct, same};
use crate::base::units::DbSpl;
use crate::config::protocol::Protocol;
use std::sync::Arc;

pub struct Condition {
    pub design: Arc<Design>,
    /// For each stimulus of the whole protocol, its index in this design.
    pub stimuli: Vec<Option<usize>>,
}

/// Of the ripples that are fitted, in rising order.
pub fn levels_db_spl(design: &Design) -> Vec<f64> {
    let stimuli = &design.protocol.stimuli;
    let fitted = (0..stimuli.len()).filter(|&index| design.roles[index].probe().is_some());
    distinct(fitted.map(|index| stimuli[index].level_db_spl.0))
}

/// One for each level; none if there is only one, for which the whole design serves.
pub fn split(whole: &Design) -> Result<Vec<Condition>> {
    let levels = levels_db_spl(whole);
    if levels.len() < 2 {
        return Ok(Vec::new());
    }
    levels.iter().map(|&level| at_level(whole, level)).collect()
}

/// Every condition has the tones, since they place its STRF.
fn at_level(whole: &Design, level_db_spl: f64) -> Result<Condition> {
    let mut protocol = Protocol {
        level_db_spl: DbSpl(level_db_spl),
        stimuli: Vec::new(),
        ..Protocol::clone(&whole.protocol)
    };
    let mut stimuli = Vec::new();
    for (stimulus, role) in whole.protocol.stimuli.iter().zip(&whole.roles) {
        let belongs = matches!(role, Role::Tone) || same(stimulus.level_db_spl.0, level_db_spl);
        stimuli.push(belongs.then_some(protocol.stimuli.len()));
        if belongs {
            protocol.stimuli.push(stimulus.clone());
        }
    }
    Ok(Condition {
        design: Design::new(Arc::new(protocol))?,
        stimuli,
    })
}

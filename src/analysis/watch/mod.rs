//! What is followed while the trials come in: how a unit's estimate converges, whether the unit has
//! changed, whether its spikes can be trusted, and whether to stop.

pub mod accuracy;
pub mod agreement;
pub mod alarms;
pub mod history;
pub mod leak;
pub mod silence;
pub mod stability;
pub mod stamps;
pub mod stopping;

//! What is followed while the trials come in: how a unit's estimate converges, whether the unit has
//! changed, and whether to stop.

pub mod history;
pub mod stability;
pub mod stopping;

//! What is decided while the trials come in: whether a unit has changed, and whether to stop.

pub mod stability;
pub mod stopping;

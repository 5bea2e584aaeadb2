//! From spike times to sums of a fixed size, and from those to the transfer function.

pub mod averages;
pub mod design;
pub mod plane;
pub mod probe;
pub mod regularized;
pub mod sections;
pub mod sums;

//! Every scalar measure of a unit, in one list, so that each is resampled and reported alike.

pub mod bootstrap;
pub mod histograms;
mod list;
pub mod locking;
pub mod peak;
pub mod phase_plane;
pub mod quality;
pub mod separability;
pub mod support;
pub mod tones;

pub use list::Context;

#[derive(Clone, Copy, PartialEq)]
pub enum Group {
    Field,
    Tones,
    /// Of the stimulus with this index.
    Prediction(usize),
}

/// How resampled values become an interval.
#[derive(Clone, Copy)]
pub enum Spread {
    /// A position that repeats with this period.
    Circular(f64),
    /// A frequency that repeats after this many octaves.
    Octaves(f64),
    Percentile,
    /// A value that lies within these bounds.
    Bounded {
        low: f64,
        high: f64,
    },
    /// Already corrected for noise, so the resampled values are shifted back onto it.
    Centred,
}

impl Spread {
    /// Whether the measure says where a peak lies.
    fn is_position(self) -> bool {
        matches!(self, Self::Circular(_) | Self::Octaves(_))
    }
}

#[derive(Clone, Copy)]
pub struct Measure {
    pub group: Group,
    /// Its name in results.json.
    pub key: &'static str,
    pub label: &'static str,
    /// NaN if the data cannot give it.
    pub value: f64,
    pub spread: Spread,
    /// Why the data do not support it, if so.
    pub unsupported: Option<&'static str>,
}

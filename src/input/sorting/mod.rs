//! A sorter's output, and the recording that was sorted.
//!
//! A recording has one or more *streams*, each with a clock of its own. The spikes belong to one of
//! them, and the sync pulses may be on a *line* of any. Times are seconds on their stream's clock.

mod choice;
mod clusters;
mod edge_table;
mod numbering;
mod open_ephys;
pub mod phy;
mod spikeglx;
mod spikeglx_bin;
mod stream;
mod templates;

pub use clusters::Cluster;
#[cfg(any(test, fuzzing))]
pub use phy::sample_rate_hz;
pub use stream::{Clues, EdgeFile, Line, Stream};

use crate::base::error::Result;
use crate::base::units::DeviceSeconds;
use numbering::Numbering;
use phy::Phy;
use std::ops::Range;
use std::path::Path;

/// What the user says of the recording.
pub struct Request<'a> {
    pub source: Source<'a>,
    pub line: Option<i64>,
    /// The sorted stream's folder, or one of its files.
    pub continuous: Option<&'a Path>,
    pub first_sample: Option<i64>,
}

#[derive(Clone, Copy)]
pub enum Source<'a> {
    /// A folder of Open Ephys, SpikeGLX or CatGT.
    Recording(&'a Path),
    Ttl(&'a Path),
    Table(&'a Path),
}

pub struct Recording {
    pub streams: Vec<Stream>,
    /// The index of the stream that was sorted.
    pub sorted: usize,
    /// Where the user says that the pulses are.
    pub stated: Option<StatedEdges>,
    /// What limits the trust in the spikes' times.
    pub warnings: Vec<String>,
    /// The sorted stream's rate.
    pub rate_hz: f64,
    numbering: Numbering,
    /// Of the sorted file, where that is known.
    samples: Option<i64>,
    /// Where the recorder missed samples, and wrote zeros in their place.
    pub zero_filled: Vec<Range<DeviceSeconds>>,
}

pub struct StatedEdges {
    /// The index of the stream on whose clock they are.
    pub stream: usize,
    pub file: EdgeFile,
}

pub fn read_recording(request: &Request, phy: &Phy) -> Result<Recording> {
    match request.source {
        Source::Ttl(ttl) => open_ephys::around_ttl(ttl, request, phy),
        Source::Table(table) => spikeglx::around_table(table, request, phy),
        Source::Recording(folder) => match open_ephys::in_folder(folder, request, phy)? {
            Some(recording) => Ok(recording),
            None => spikeglx::in_folder(folder, request, phy),
        },
    }
}

impl Recording {
    /// Of a sample of the sorted file; `None` if its place in time is not known.
    pub fn time_of(&self, index: i64) -> Option<DeviceSeconds> {
        let is_in_file = self.samples.is_none_or(|samples| index < samples);
        let number = self.numbering.number_of(index).filter(|_| is_in_file)?;
        Some(DeviceSeconds(number as f64 / self.rate_hz))
    }

    /// The stretches of which the sorted file has no samples.
    pub fn gaps(&self) -> Vec<Range<DeviceSeconds>> {
        let time = |number: f64| DeviceSeconds(number / self.rate_hz);
        let gaps = self.numbering.gaps().into_iter();
        gaps.map(|gap| time(gap.start)..time(gap.end)).collect()
    }

    /// A stream that states no rate is taken to have the sorted one's. If it does not, no pulses
    /// are found on it.
    pub fn rate_of(&self, stream: usize) -> f64 {
        match self.streams[stream].rate_hz {
            Some(rate_hz) if stream != self.sorted => rate_hz,
            _ => self.rate_hz,
        }
    }
}

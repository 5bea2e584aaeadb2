//! How loud to play the sweep at each frequency, given a first measurement of the speaker.

use super::bands::{ThirdOctave, bins_in, third_octaves};
use super::impulse::Measurement;
use super::sensitivity::Sensitivity;
use crate::base::math::{maximum, median, minimum};
use crate::base::units::{DbFs, DbSpl};
use crate::equalizer::tables::Band;

const LOUDEST_DBFS: f64 = -6.0;
/// The sweep is raised by at most this where the speaker is weak.
const MOST_BOOST_DB: f64 = 20.0;
/// Each level answers for the response within this ratio: a little past the next band's centre.
const NEIGHBOURHOOD: f64 = 1.28;
/// Outside the band nothing is known, so at these multiples of its edges the sweep is back at its
/// quietest.
const BELOW_BAND: f64 = 0.3;
const ABOVE_BAND: f64 = 1.5;

pub struct SweepLevels {
    /// The (Hz, dBFS) that give the target at the ear. They follow the response's upper envelope,
    /// so that no resonance exceeds it.
    pub points: Vec<(f64, f64)>,
    /// Roughly, the level of a full-scale sine.
    pub full_scale: DbSpl,
}

pub fn for_target(
    target: DbSpl,
    band: Band,
    measurement: &Measurement,
    microphone: &Sensitivity,
) -> SweepLevels {
    let mut needed = Vec::new();
    for ThirdOctave { centre_hz, .. } in third_octaves(band) {
        let around = Band {
            low_hz: (centre_hz / NEIGHBOURHOOD).max(band.low_hz),
            high_hz: (centre_hz * NEIGHBOURHOOD).min(band.high_hz),
        };
        let bins = bins_in(&measurement.response, measurement.grid.bin_hz, around);
        let gain = maximum(bins.iter().map(|bin| bin.norm()));
        let full_scale = microphone.level(DbFs::of_amplitude(gain), centre_hz);
        needed.push((centre_hz, target.relative_to(full_scale).0));
    }
    let usual_db = median(needed.iter().map(|&(_, level_db)| level_db));
    let quietest_db = quietest_db(&needed);
    let outside_db = quietest_db.min(LOUDEST_DBFS);
    let loudest_db = (quietest_db + MOST_BOOST_DB).min(LOUDEST_DBFS);

    let mut levels = vec![(BELOW_BAND * band.low_hz, outside_db)];
    for (centre_hz, level_db) in needed {
        levels.push((centre_hz, level_db.min(loudest_db)));
    }
    levels.push((ABOVE_BAND * band.high_hz, outside_db));
    SweepLevels {
        points: levels,
        full_scale: DbSpl(target.0 - usual_db),
    }
}

pub fn quietest_db(levels: &[(f64, f64)]) -> f64 {
    minimum(levels.iter().map(|&(_, level_db)| level_db))
}

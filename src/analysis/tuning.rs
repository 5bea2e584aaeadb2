//! A unit's best frequency and latency alone, quickly enough to follow every trial.

use super::estimate::averages::Averages;
use super::estimate::design::Design;
use super::measures::peak::peak;
use super::measures::tones::ResponseArea;
use super::unit::Placement;

/// NaN until they are known.
pub struct Tuning {
    pub best_frequency_hz: f64,
    pub latency_ms: f64,
}

impl Tuning {
    /// From the STRF, or from tones if the protocol has no ripples.
    pub fn of(design: &Design, averages: &Averages) -> Self {
        if design.measured.points.is_empty()
            && let Some(area) = ResponseArea::new(design, averages, &averages.means)
        {
            return Self {
                best_frequency_hz: area.best_frequency_hz(),
                latency_ms: area.onset_latency_ms(),
            };
        }
        let hint = Placement::new(design, averages).hint;
        let peak = peak(design.field_plane(), &averages.field(design), hint);
        Self {
            best_frequency_hz: design.protocol.carrier.frequency_hz(peak.octave),
            latency_ms: peak.lag_s * 1e3,
        }
    }
}

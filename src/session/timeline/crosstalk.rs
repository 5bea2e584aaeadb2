//! Notices sync pulses that leak into the spike line.
//!
//! A leak makes a spike at a fixed time from a pulse's start or end, pulse after pulse. By chance,
//! a unit with a local rate r has a spike in a window w with probability q = 1 − exp(−r·w). Of the
//! latest n pulses, k or more then have one with the binomial tail probability P(k; n, q).

use super::run::DeviceSpike;
use crate::base::math::mean;
use crate::clock::pulses::ReturnedPulse;
use statrs::distribution::{Binomial, DiscreteCDF};
use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

/// The local rate is taken this far on both sides of a pulse.
pub const SURROUNDINGS_S: f64 = 0.1;
/// From an edge to the spike that it makes. Filters delay it, and a comparator may be late too.
const DELAYS_S: Range<f64> = -0.001..0.003;
const WINDOW_S: f64 = 0.000_4;
const PULSES_KEPT: usize = 40;
const LEAST_HITS: usize = 5;
/// For one look at one unit. There are twenty windows, and a look at every pulse.
const CHANCE_ALLOWED: f64 = 2e-7;

struct Hit {
    pulse: usize,
    is_at_end: bool,
    delay_s: f64,
    local_rate_hz: f64,
}

#[derive(Default)]
pub struct SyncCrosstalk {
    pub pulses_examined: usize,
    hits: BTreeMap<u32, Vec<Hit>>,
}

impl SyncCrosstalk {
    /// Takes the next pulse, once the spikes around it are in. Returns the units that it leaks
    /// into.
    pub fn examine(
        &mut self,
        pulse: &ReturnedPulse,
        spikes: &VecDeque<DeviceSpike>,
        units: usize,
    ) -> Vec<u32> {
        let mut offsets_by_unit: BTreeMap<u32, Vec<f64>> = BTreeMap::new();
        for spike in spikes {
            let offset_s = spike.time - pulse.start;
            if offset_s.abs() < SURROUNDINGS_S {
                offsets_by_unit
                    .entry(spike.unit)
                    .or_default()
                    .push(offset_s);
            }
        }
        self.pulses_examined += 1;
        let mut leaking = Vec::new();
        for (unit, offsets_s) in offsets_by_unit {
            if self.add_hits(unit, &offsets_s, pulse)
                && self.chance(unit) * (units as f64) < CHANCE_ALLOWED
            {
                leaking.push(unit);
            }
        }
        leaking
    }

    /// Returns whether there were any.
    fn add_hits(&mut self, unit: u32, offsets_s: &[f64], pulse: &ReturnedPulse) -> bool {
        let hits = self.hits.entry(unit).or_default();
        hits.retain(|hit| hit.pulse + PULSES_KEPT > self.pulses_examined);
        let earlier = hits.len();
        for offset_s in offsets_s {
            for (is_at_end, delay_s) in [(false, *offset_s), (true, offset_s - pulse.width_s)] {
                if DELAYS_S.contains(&delay_s) {
                    let local_rate_hz = offsets_s.len() as f64 / (2.0 * SURROUNDINGS_S);
                    hits.push(Hit {
                        pulse: self.pulses_examined,
                        is_at_end,
                        delay_s,
                        local_rate_hz,
                    });
                }
            }
        }
        hits.len() > earlier
    }

    /// Of the unit's fullest window.
    fn chance(&self, unit: u32) -> f64 {
        let hits = &self.hits[&unit];
        let windows = hits.iter().map(|first| hits_in_window(hits, first));
        let fullest = windows.max_by_key(Vec::len).unwrap_or_default();
        if fullest.len() < LEAST_HITS {
            return 1.0;
        }
        let rate_hz = mean(fullest.iter().map(|hit| hit.local_rate_hz));
        let pulses = self.pulses_examined.min(PULSES_KEPT);
        let by_chance = Binomial::new(1.0 - (-rate_hz * WINDOW_S).exp(), pulses as u64);
        by_chance.map_or(1.0, |by_chance| by_chance.sf(fullest.len() as u64 - 1))
    }
}

/// One for each pulse that has any in the window that opens with `first`.
fn hits_in_window<'a>(hits: &'a [Hit], first: &Hit) -> Vec<&'a Hit> {
    let window_s = first.delay_s..first.delay_s + WINDOW_S;
    let mut inside: Vec<&Hit> = hits
        .iter()
        .filter(|hit| hit.is_at_end == first.is_at_end && window_s.contains(&hit.delay_s))
        .collect();
    inside.dedup_by_key(|hit| hit.pulse);
    inside
}

//! The stretches of a session that the sorter did not cover.
//!
//! Sorters do not say which part of a file they were given. It shows as a silence of all clusters
//! at once, far longer than the sorting's ordinary silences. For n Poisson spikes at the rate r,
//! the k-th longest interval is about ln(n/k)/r. One that is m times as long has the chance
//! (k/n)^m, so among all n there is one with the chance n·(k/n)^m.

use crate::base::units::DeviceSeconds;
use std::ops::Range;

/// k: this many silences may be holes without passing for ordinary.
const LONGEST_SET_ASIDE: usize = 10;
/// With few spikes, only one interval in so many is set aside.
const INTERVALS_PER_ONE_SET_ASIDE: usize = 20;
/// m.
const TIMES_ORDINARY: f64 = 4.0;
const SHORTEST_HOLE_S: f64 = 0.25;
/// With fewer spikes, holes are sought only before the first and after the last.
const SPIKES_FOR_INNER_HOLES: usize = 1_000;

/// `spikes` are of all clusters, in rising order. Only silence during `trials` counts, since a
/// neuron may well be silent between them.
pub fn unsorted(
    spikes: &[DeviceSeconds],
    trials: &[Range<DeviceSeconds>],
) -> Vec<Range<DeviceSeconds>> {
    let [first, .., last] = *spikes else {
        return Vec::new();
    };
    let least_s = (TIMES_ORDINARY * ordinary_silence_s(spikes)).max(SHORTEST_HOLE_S);
    let mut silences = vec![DeviceSeconds::EARLIEST..first];
    if spikes.len() >= SPIKES_FOR_INNER_HOLES {
        let long = spikes.windows(2).filter(|two| two[1] - two[0] > least_s);
        silences.extend(long.map(|two| two[0]..two[1]));
    }
    silences.push(last..DeviceSeconds::LATEST);
    silences.retain(|silence| {
        let overlap_s = |trial: &Range<DeviceSeconds>| {
            (trial.end.min(silence.end) - trial.start.max(silence.start)).max(0.0)
        };
        trials.iter().map(overlap_s).sum::<f64>() > least_s
    });
    silences
}

fn ordinary_silence_s(spikes: &[DeviceSeconds]) -> f64 {
    let mut intervals_s: Vec<f64> = spikes.windows(2).map(|two| two[1] - two[0]).collect();
    let rank = LONGEST_SET_ASIDE.min(intervals_s.len() / INTERVALS_PER_ONE_SET_ASIDE);
    let (_, ordinary_s, _) = intervals_s.select_nth_unstable_by(rank, |a, b| b.total_cmp(a));
    *ordinary_s
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::{Purpose, Random};

    const SESSION_S: f64 = 450.0;

    /// Bursts of three spikes, at random times.
    fn bursts(seed: u64, rate_hz: f64) -> Vec<DeviceSeconds> {
        let mut random = Random::new(seed, Purpose::Noise, 0);
        let mut spikes = Vec::new();
        for _ in 0..(rate_hz * SESSION_S / 3.0) as usize {
            let time = DeviceSeconds(random.between(0.0, SESSION_S));
            spikes.extend([time, time + 0.004, time + 0.008]);
        }
        spikes.sort_by(|a, b| a.0.total_cmp(&b.0));
        spikes
    }

    #[test]
    fn a_lone_bursting_unit_is_seldom_taken_for_a_partial_sorting() {
        let trials = [DeviceSeconds(0.0)..DeviceSeconds(SESSION_S)];
        let mut alarms = 0;
        for rate_hz in [0.1, 0.5, 3.0, 10.0] {
            for seed in 0..250 {
                alarms += usize::from(!unsorted(&bursts(seed, rate_hz), &trials).is_empty());
            }
        }
        eprintln!("{alarms} false alarms in 1,000 sortings");
        assert!(alarms <= 10);
    }

    #[test]
    fn a_missing_start_middle_and_end_are_found() {
        let mut spikes = bursts(1, 30.0);
        spikes.retain(|time| (20.0..200.0).contains(&time.0) || (210.0..400.0).contains(&time.0));
        let holes = unsorted(&spikes, &[DeviceSeconds(0.0)..DeviceSeconds(SESSION_S)]);
        let ends_s: Vec<f64> = holes.iter().map(|hole| hole.end.0.round()).collect();
        assert_eq!(ends_s, [20.0, 210.0, f64::INFINITY]);
    }
}

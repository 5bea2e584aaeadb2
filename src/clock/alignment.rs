//! Finds a session's sync pulses in another recording, which may start at any time.

use super::Knot;
use crate::base::units::{AudioSeconds, DeviceSeconds};

/// Pulses in a row whose intervals identify the first of them.
const PATTERN_PULSES: usize = 5;
const MAX_DRIFT: f64 = 1e-3;
const SAME_OFFSET_S: f64 = 0.05;

/// A knot for every sent pulse whose next few intervals recur in exactly one place among the
/// pulses seen. Both lists are in rising order.
pub fn find_pulses(sent: &[AudioSeconds], seen: &[DeviceSeconds], tolerance_s: f64) -> Vec<Knot> {
    let knots: Vec<Knot> = sent
        .windows(PATTERN_PULSES)
        .filter_map(|pattern| locate(pattern, seen, tolerance_s))
        .collect();
    // A chance agreement stands alone; a true one has a neighbour with the same offset.
    let confirmed = knots
        .windows(2)
        .filter(|pair| have_one_offset(pair[0], pair[1]));
    confirmed.flatten().copied().collect()
}

fn locate(pattern: &[AudioSeconds], seen: &[DeviceSeconds], tolerance_s: f64) -> Option<Knot> {
    let mut places = seen
        .windows(PATTERN_PULSES)
        .filter(|place| intervals_agree(pattern, place, tolerance_s));
    let place = places.next()?;
    places.next().is_none().then(|| Knot {
        device: place[0],
        audio: pattern[0],
    })
}

fn intervals_agree(sent: &[AudioSeconds], seen: &[DeviceSeconds], tolerance_s: f64) -> bool {
    (1..PATTERN_PULSES).all(|index| {
        let sent_s = sent[index] - sent[index - 1];
        let seen_s = seen[index] - seen[index - 1];
        (seen_s - sent_s).abs() < tolerance_s + MAX_DRIFT * sent_s
    })
}

fn have_one_offset(first: Knot, second: Knot) -> bool {
    ((second.audio - first.audio) - (second.device - first.device)).abs() < SAME_OFFSET_S
}

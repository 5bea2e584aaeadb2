//! Finds a session's sync pulses in another recording, which may start at any time.

use super::Knot;

const INTERVALS: usize = 4;
const MAX_DRIFT: f64 = 1e-3;

/// A knot for every sent pulse whose next few intervals recur in exactly one place among the
/// pulses seen. Both lists are in rising order.
pub fn find_pulses(sent_s: &[f64], seen_s: &[f64], tolerance_s: f64) -> Vec<Knot> {
    let agree = |sent: &[f64], seen: &[f64]| {
        sent.windows(2).zip(seen.windows(2)).all(|(a, b)| {
            let interval_s = a[1] - a[0];
            (b[1] - b[0] - interval_s).abs() < tolerance_s + MAX_DRIFT * interval_s
        })
    };
    let locate = |sent: &[f64]| {
        let mut places = seen_s.windows(INTERVALS + 1).filter(|seen| agree(sent, seen));
        let place = places.next().filter(|_| places.next().is_none())?;
        Some(Knot { device_s: place[0], audio_s: sent[0] })
    };
    let knots: Vec<Knot> = sent_s.windows(INTERVALS + 1).filter_map(locate).collect();
    // A chance agreement stands alone; a true one has a neighbour with the same offset.
    let offset_s = |knot: &Knot| knot.audio_s - knot.device_s;
    let confirmed = |pair: &&[Knot]| (offset_s(&pair[0]) - offset_s(&pair[1])).abs() < 0.05;
    knots.windows(2).filter(confirmed).flatten().copied().collect()
}

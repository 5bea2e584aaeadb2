//! Why the clock does not lock, and which cable to look at.

use crate::base::error::Error;
use crate::session::ledger::{Health, Ledger};
use crate::spikes::Wiring;

const SWAPPED: &str = "the left and right outputs may be swapped";
const UNSWAP: &str = "if the speaker clicked, exchange the two output cables, or stimulus_channel \
    and sync_channel";

const INVERTS: &str = "a card that inverts needs sync_inverted = true under [audio]";

pub fn why_no_sync(ledger: &Ledger, wiring: &Wiring) -> Error {
    if let Some(fault) = &ledger.bench_fault {
        return fault.clone();
    }
    let health = &ledger.health;
    let sent = health.pulses_sent;
    let seen = health.pulses_seen;
    if health.timed_lines == 0 {
        let has_noise = health.lost_lines + health.ignored_lines > 0;
        let heard = if has_noise {
            "only unreadable lines"
        } else {
            "nothing"
        };
        Error::new(
            format!(
                "no sync: {heard} came from the spike source, though {sent} pulses were sent; \
                 {SWAPPED}"
            ),
            format!(
                "{UNSWAP}; otherwise check {}; then {}; {INVERTS}",
                wiring.link, wiring.sync
            ),
        )
    } else if seen == 0 {
        Error::new(
            format!("no sync: 0 of the {sent} pulses came back; {SWAPPED}"),
            format!("{UNSWAP}; otherwise check {}; {INVERTS}", wiring.sync),
        )
    } else if some_are_lost(health) {
        Error::new(
            format!(
                "no sync: {seen} of the {sent} pulses came back, so the line \
                 may be dead at times"
            ),
            format!(
                "check {}; behind a card that inverts, only the longer pulses may \
                 trigger a comparator",
                wiring.sync
            ),
        )
    } else {
        let matched = health.pulses_matched;
        Error::new(
            format!(
                "no sync: {seen} pulses came back for {sent} sent, but only {matched} at the right \
                 times"
            ),
            format!(
                "check for noise or swapped inputs on {}, for swapped outputs, and for a sound \
                 card that slips; then tick_hz and sync_tolerance_us",
                wiring.sync
            ),
        )
    }
}

/// Rather than mistimed: those that come back fit the clock, or they are too few to tell.
fn some_are_lost(health: &Health) -> bool {
    let seen = health.pulses_seen;
    let most_fit = health.pulses_matched * 10 >= seen * 9;
    (seen < health.pulses_sent && most_fit) || seen * 2 < health.pulses_sent
}

//! Why the clock does not lock, and which cable to look at.

use crate::base::error::Error;
use crate::session::ledger::Health;
use crate::spikes::Wiring;

pub fn why_no_sync(health: &Health, wiring: &Wiring) -> Error {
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
            format!("no sync: {heard} came from the spike source, though {sent} pulses were sent"),
            format!("check {}; then {}", wiring.link, wiring.sync),
        )
    } else if seen * 10 < sent * 9 {
        Error::new(
            format!("no sync: {seen} of the {sent} pulses came back"),
            format!("check {}", wiring.sync),
        )
    } else {
        let matched = health.pulses_matched;
        Error::new(
            format!(
                "no sync: {seen} pulses came back for {sent} sent, but only {matched} at the right times"
            ),
            format!(
                "check for noise or swapped inputs on {}; then tick_hz and sync_tolerance_us",
                wiring.sync
            ),
        )
    }
}

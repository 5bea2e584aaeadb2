//! Ctrl-C and termination signals.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// The one at which the program ends at once.
const LAST_INTERRUPT: u32 = 3;
const INTERRUPTED_EXIT_STATUS: i32 = 130;

static INTERRUPTS: AtomicU32 = AtomicU32::new(0);

/// From now on the first one asks for a clean stop.
pub fn catch() {
    // A second call finds the handler in place.
    let _ = ctrlc::set_handler(|| {
        if INTERRUPTS.fetch_add(1, Relaxed) + 1 == LAST_INTERRUPT {
            std::process::exit(INTERRUPTED_EXIT_STATUS);
        }
    });
}

pub fn has_come() -> bool {
    INTERRUPTS.load(Relaxed) > 0
}

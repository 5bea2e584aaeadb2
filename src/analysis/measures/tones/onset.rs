//! When a response starts, from its counts in bins of 1 ms.
//!
//! A stretch that holds n spikes, where the spontaneous rate would give e, has the log likelihood
//! ratio
//!
//! ```text
//! L = (n·ln(n/e) − (n − e)) / Fano factor
//! ```
//!
//! The response starts with the likeliest stretch, or with any clear one before that.

const CLEAR_RATIO: f64 = 8.0;

/// NaN if no stretch is clearly raised. `expected` is the spontaneous count in a bin.
pub fn onset_ms(counts: &[f64], expected: f64, fano: f64) -> f64 {
    let mut onset_ms = f64::NAN;
    let mut earlier = counts;
    while let Some(start) = start_of_likeliest(earlier, expected, fano) {
        onset_ms = start as f64;
        earlier = &counts[..start];
    }
    onset_ms
}

fn start_of_likeliest(counts: &[f64], expected: f64, fano: f64) -> Option<usize> {
    let mut best_ratio = CLEAR_RATIO;
    let mut best_start = None;
    for start in 0..counts.len() {
        let mut spikes = 0.0;
        let mut due = 0.0;
        for count in &counts[start..] {
            spikes += count;
            due += expected;
            if spikes <= due {
                continue;
            }
            let ratio = (spikes * (spikes / due).ln() - (spikes - due)) / fano;
            if ratio > best_ratio {
                best_ratio = ratio;
                best_start = Some(start);
            }
        }
    }
    best_start
}

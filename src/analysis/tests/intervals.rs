//! The 95% intervals against the truth, over many sessions.

use crate::base::math::mean;
use crate::benchmarks::coverage::{Coverage, coverages};

const SESSIONS: usize = 200;
/// The 22 continuous measures of the STRF, and T itself.
const MEASURES: usize = 23;
const STANDARD_ERRORS_ALLOWED: f64 = 3.0;
/// Those that most conclusions rest on, which must reach 90% whatever the binomial error allows.
const MAIN_MEASURES: [&str; 7] = [
    "best_frequency_hz",
    "latency_ms",
    "snr",
    "epsilon",
    "alpha_svd",
    "alpha_d",
    "transfer",
];

/// As in docs/figures.md for 5 passes: the low end of the target, unless it names the measure.
fn stated_share(key: &str) -> f64 {
    match key {
        "delay_down_ms" => 0.911,
        "alpha_t" => 0.984,
        "rho_up" => 0.988,
        _ => 0.92,
    }
}

fn least_share(coverage: &Coverage) -> f64 {
    let stated = stated_share(coverage.key);
    let standard_error = (stated * (1.0 - stated) / coverage.intervals as f64).sqrt();
    let least = stated - STANDARD_ERRORS_ALLOWED * standard_error;
    if MAIN_MEASURES.contains(&coverage.key) {
        least.max(0.9)
    } else {
        least
    }
}

#[test]
fn the_interval_of_every_continuous_measure_covers_the_truth() {
    let coverages = coverages(SESSIONS, 5);
    for coverage in &coverages {
        println!("{coverage:.3?} needs {:.3}", least_share(coverage));
    }
    assert_eq!(coverages.len(), MEASURES);
    for key in MAIN_MEASURES {
        assert!(
            coverages.iter().any(|coverage| coverage.key == key),
            "{key}"
        );
    }
    for coverage in &coverages {
        let least = least_share(coverage);
        assert!(coverage.share >= least, "{coverage:?}");
        assert!(
            coverage.share_if_halved < least,
            "the bound would pass intervals half as wide: {coverage:?}"
        );
    }
    let overall = mean(coverages.iter().map(|coverage| coverage.share));
    assert!((0.92..=0.98).contains(&overall), "{overall}");
}

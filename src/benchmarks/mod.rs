//! The measurements behind docs/figures.md: `scripts/bench.sh [NAME]`. Those of statistics need no
//! release build: `cargo test --lib benchmarks::tests::NAME -- --ignored`.
//!
//! Each prints its figures with the target beside them, and panics if the work that it measures
//! fails. A missed target is only marked.

pub mod alarms;
mod analysis;
mod any_sound;
mod calibrations;
#[cfg(target_os = "linux")]
mod console;
pub mod coverage;
pub mod efficiency;
pub mod estimators;
#[cfg(target_os = "linux")]
mod live;
mod measuring;
#[cfg(target_os = "linux")]
mod probe;
pub mod recording;
mod scale;
pub mod stopping;
mod synthesis;
#[cfg(test)]
mod tests;

use crate::base::text::number;
use rayon::prelude::*;
use std::fmt::Debug;
use std::ops::RangeBounds;

struct Benchmark {
    name: &'static str,
    run: fn(),
}

const fn benchmark(name: &'static str, run: fn()) -> Benchmark {
    Benchmark { name, run }
}

const ALL: &[Benchmark] = &[
    benchmark("synthesis", synthesis::run),
    benchmark("scale", scale::run),
    #[cfg(target_os = "linux")]
    benchmark("live", live::run),
    #[cfg(target_os = "linux")]
    benchmark("console", console::run),
    benchmark("analysis", analysis::run),
    #[cfg(target_os = "linux")]
    benchmark("probe", probe::against_release),
    #[cfg(target_os = "linux")]
    benchmark("probe-growth", probe::growth),
    benchmark("efficiency", efficiency::run),
    benchmark("wall-clock", efficiency::wall_clock::run),
    benchmark("stopping", stopping::run),
    benchmark("accuracy", stopping::calibration::run),
    benchmark("false-stops", stopping::while_playing::run),
    benchmark("dynamic", any_sound::dynamic),
    benchmark("fitting", any_sound::fitting),
    benchmark("coverage", coverage::run),
    benchmark("alarms", alarms::run),
    benchmark("calibrations", calibrations::run),
];

/// Runs those that the command line names, or else all.
pub fn run_benchmarks() {
    // `cargo test --all-targets` runs this too, without the flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return;
    }
    let wanted: Vec<String> = std::env::args()
        .skip(1)
        .filter(|argument| !argument.starts_with('-'))
        .collect();
    let names: Vec<&str> = ALL.iter().map(|benchmark| benchmark.name).collect();
    for name in &wanted {
        assert!(
            names.contains(&name.as_str()),
            "`{name}` is none of {names:?}"
        );
    }
    for benchmark in ALL {
        if wanted.is_empty() || wanted.iter().any(|name| name == benchmark.name) {
            tell!("\n== {}", benchmark.name);
            (benchmark.run)();
        }
    }
}

fn report(what: &str, value: f64, target: impl RangeBounds<f64> + Debug) {
    let missed = if target.contains(&value) {
        ""
    } else {
        ", MISSED"
    };
    tell!("{what}: {} (target {target:?}{missed})", number(value));
}

/// `work` for each number below `count`, on all cores.
pub fn in_parallel<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    (0..count).into_par_iter().map(&work).collect()
}

//! The measurements behind docs/figures.md: `cargo bench`, or `cargo bench -- NAME`.
//!
//! Each prints its figures with the target beside them.

pub mod efficiency;
mod speed;
pub mod statistics;

const ALL: [(&str, fn()); 6] = [
    ("synthesis", speed::synthesis),
    ("scale", speed::many_units),
    ("analysis", speed::analysis),
    ("efficiency", efficiency::regularized),
    ("stopping", statistics::stopping),
    ("coverage", statistics::coverage),
];

fn report(what: &str, value: f64, target: impl std::ops::RangeBounds<f64> + std::fmt::Debug) {
    tell!(
        "{what}: {} (target {target:?}{})",
        crate::base::text::number(value),
        if target.contains(&value) {
            ""
        } else {
            ", MISSED"
        }
    );
}

pub fn run_benchmarks() {
    // `cargo test --all-targets` runs this too, without the flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return;
    }
    let wanted: Vec<String> = std::env::args()
        .skip(1)
        .filter(|argument| !argument.starts_with('-'))
        .collect();
    for (name, benchmark) in ALL
        .into_iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|it| it == name))
    {
        tell!("\n== {name}");
        benchmark();
    }
}

/// `work` for each number below `count`, on all cores.
pub fn in_parallel<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    use rayon::prelude::*;
    (0..count).into_par_iter().map(&work).collect()
}

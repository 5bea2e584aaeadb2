//! The measurements behind docs/figures.md: `cargo bench`, or `cargo bench -- NAME`.
//!
//! Each prints its figures with the target beside them. A missed target fails the command.

pub mod efficiency;
mod speed;
pub mod statistics;

use std::process::ExitCode;

const ALL: [(&str, fn(&mut Targets)); 7] = [
    ("synthesis", speed::synthesis),
    ("scale", speed::many_units),
    ("analysis", speed::analysis),
    ("efficiency", efficiency::regularized),
    ("adaptive", efficiency::adaptive),
    ("stopping", statistics::stopping),
    ("coverage", statistics::coverage),
];

#[derive(Default)]
struct Targets {
    missed: usize,
}

impl Targets {
    fn report(&mut self, what: &str, value: f64, target: impl std::ops::RangeBounds<f64> + std::fmt::Debug) {
        let met = target.contains(&value);
        self.missed += usize::from(!met);
        tell!(
            "{what}: {} (target {target:?}{})",
            crate::report::number(value),
            if met { "" } else { ", MISSED" }
        );
    }
}

pub fn run_benchmarks() -> ExitCode {
    // `cargo test --all-targets` runs this too, without the flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return ExitCode::SUCCESS;
    }
    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let mut targets = Targets::default();
    for (name, benchmark) in
        ALL.into_iter().filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|it| it == name))
    {
        tell!("\n== {name}");
        benchmark(&mut targets);
    }
    ExitCode::from(u8::from(targets.missed > 0))
}

/// `work` for each number below `count`, on all cores.
pub fn in_parallel<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    crate::parallel::map(&(0..count).collect::<Vec<_>>(), |&number| work(number))
}

//! Known truths for the tests and the benchmarks. Nothing here is part of the product, and nothing
//! here uses the estimators that it is there to check.

pub mod events;
pub mod neurons;
#[cfg(test)]
pub mod properties;

use crate::config::protocol::Protocol;
use std::path::{Path, PathBuf};

pub const TORCS: &str = "[torcs]
velocity_hz = { from = 4, to = 48, step = 4 }
density_cyc_per_oct = { from = -1.4, to = 1.4, step = 0.2 }";

/// A protocol of 2 s stimuli with `rest` appended, which may start with top-level keys.
pub fn protocol(rest: &str) -> Protocol {
    let defaults = [
        "seed = 1",
        "repetitions = 5",
        "level_db_spl = 65",
        "duration_s = 2",
    ];
    let is_replaced = |line: &&str| {
        rest.lines()
            .take_while(|it| !it.starts_with('['))
            .any(|it| it.split(' ').next() == line.split(' ').next())
    };
    let head: Vec<&str> = defaults
        .into_iter()
        .filter(|line| !is_replaced(line))
        .collect();
    crate::config::protocol_file::parse(
        &format!("{}\n{rest}", head.join("\n")),
        Path::new("model.toml"),
    )
    .expect("a valid protocol")
}

/// The reference data, which are not ours to ship. Under CI they must be there.
pub fn shared(relative: &str) -> Option<PathBuf> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../shared")
        .join(relative);
    if !path.exists() {
        assert!(
            std::env::var_os("CI").is_none(),
            "{} is missing, and CI skips nothing",
            path.display()
        );
        say!(
            "SKIPPED {}: it needs ../shared/{relative}",
            std::thread::current().name().unwrap_or("a test")
        );
    }
    path.exists().then_some(path)
}

//! ripplerig is a program, not a library: its commands and files are its interface.
//! The two functions here exist for `main.rs` and the benchmarks, and may change in any release.

/// A message or progress, on standard error. A closed stream is no reason to stop a recording.
macro_rules! say {
    ($($argument:tt)*) => {{
        use std::io::Write;
        let _ = writeln!(std::io::stderr(), "{}", $crate::printable(&format!($($argument)*)));
    }};
}

/// A result, on standard output.
macro_rules! tell {
    ($($argument:tt)*) => {{
        use std::io::Write;
        let _ = writeln!(std::io::stdout(), "{}", $crate::printable(&format!($($argument)*)));
    }};
}

mod analysis;
mod benchmarks;
mod calibration;
mod cli;
mod clock;
mod config;
mod engine;
mod error;
mod export;
mod files;
#[cfg(fuzzing)]
pub mod fuzzing;
mod input;
mod limits;
mod math;
mod models;
mod monitor;
mod parallel;
mod random;
mod report;
mod run;
mod session;
mod simulation;
mod spikes;
mod stimulus;
mod units;

#[doc(hidden)]
pub use benchmarks::run_benchmarks;
#[doc(hidden)]
pub use cli::run_command_line;

const PROGRAM: &str = concat!("ripplerig ", env!("CARGO_PKG_VERSION"));

/// Keeps names and device output from steering the terminal.
fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && !matches!(c, '\n' | '\t'), " ")
}

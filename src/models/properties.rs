//! Seeded property testing, and inputs that are nearly valid.

use crate::base::error::{Error, Result};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};

/// The same cases on every run.
pub fn check<S: Strategy>(cases: u32, strategy: S, property: impl Fn(S::Value)) {
    let config = Config {
        cases,
        failure_persistence: None,
        ..Config::default()
    };
    let mut runner =
        TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha));
    let outcome = runner.run(&strategy, |value| {
        property(value);
        Ok(())
    });
    if let Err(failure) = outcome {
        panic!("{failure}");
    }
}

/// `valid` with a few stretches replaced by awkward text.
pub fn mangled(valid: &str) -> impl Strategy<Value = String> {
    const AWKWARD: [&str; 20] = [
        "",
        "-",
        "0",
        "nan",
        "inf",
        "1e308",
        "1e-308",
        "99999999999999999999",
        ",",
        ";",
        "\t",
        "\n",
        "\"",
        "[",
        "]",
        "=",
        ".",
        "é",
        " ",
        "#",
    ];
    let characters: Vec<char> = valid.chars().collect();
    let starts = 0..characters.len();
    let lengths = 0..4usize;
    let replacements = prop::sample::select(&AWKWARD[..]);
    prop::collection::vec((starts, lengths, replacements), 1..4).prop_map(move |edits| {
        let mut text = characters.clone();
        for (start, length, replacement) in edits {
            let replaced = start.min(text.len())..(start + length).min(text.len());
            text.splice(replaced, replacement.chars());
        }
        text.into_iter().collect()
    })
}

/// A refusal must say what to do.
pub fn assert_advises(error: &Error) {
    let message = error.to_string();
    let (cause, fix) = message.split_once("\n  fix: ").unwrap_or_default();
    assert!(!cause.is_empty() && !fix.is_empty(), "{message}");
}

#[track_caller]
pub fn assert_refused<T>(result: Result<T>, words: &[&str]) {
    let message = result.err().expect("a refusal").to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message}");
}

#[track_caller]
pub fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!(
        (value - expected).abs() <= tolerance,
        "{value} is not within {tolerance} of {expected}"
    );
}

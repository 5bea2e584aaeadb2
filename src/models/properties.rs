//! Seeded property testing, and inputs that are nearly valid.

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
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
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
    let edit = (
        0..characters.len(),
        0..4usize,
        prop::sample::select(&AWKWARD[..]),
    );
    prop::collection::vec(edit, 1..4).prop_map(move |edits| {
        let mut text = characters.clone();
        for (start, length, replacement) in edits {
            text.splice(
                start.min(text.len())..(start + length).min(text.len()),
                replacement.chars(),
            );
        }
        text.into_iter().collect()
    })
}

/// A refusal must say what to do.
pub fn assert_advises(error: &crate::base::error::Error) {
    assert!(
        error
            .to_string()
            .split_once("\n  fix: ")
            .is_some_and(|(cause, fix)| !cause.is_empty() && !fix.is_empty()),
        "{error}"
    );
}

#[track_caller]
pub fn assert_refused<T>(result: crate::base::error::Result<T>, words: &[&str]) {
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

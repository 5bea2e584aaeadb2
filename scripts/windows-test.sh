#!/usr/bin/env bash
# Runs tests of tests/card against the Windows binary, under Wine. Arguments name other tests.
# Run scripts/test.sh first: it installs what the tests need.
#
# RIPPLERIG_EXE and CARD_TESTS name a binary and a test program that are built already.
set -euo pipefail
cd "$(dirname "$0")/.."
tests=(
    routes::serial_then_the_same_session_sorted_afterwards
    routes::ttl_pulses_on_the_line_input
    calibration::with_echoes_and_a_microphone_clock_100_ppm_off_within_half_a_decibel
    faults::killed_at_any_moment_it_loses_under_a_second_and_resumes
    sources::a_quiet_bridge_is_kept_and_its_spikes_pass_the_checks_of_an_import
    windows::
)
(($# == 0)) || tests=("$@")

RIPPLERIG_EXE=${RIPPLERIG_EXE:-$(scripts/windows-build.sh)}
export RIPPLERIG_EXE
CARD_TESTS=${CARD_TESTS:-$(cargo test --locked --test card --no-run --color never 2>&1 |
    tee /dev/stderr | sed -n 's/^ *Executable tests.card.main.rs (\(.*\))$/\1/p')}
# One at a time, since they share COM5. Wine gives its audio threads no priority, so all get some.
exec nice -n -10 scripts/windows-wine.sh "$CARD_TESTS" --include-ignored --test-threads 1 "${tests[@]}"

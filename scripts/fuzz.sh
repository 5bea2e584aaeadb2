#!/usr/bin/env bash
# Fuzzes every parser for SECONDS (default 300), starting from the shipped files. Needs cargo-fuzz.
set -euo pipefail
cd "$(dirname "$0")/.."
# The manifest is not kept in the repository: `cargo install --git` would see two programs there.
cat >fuzz/Cargo.toml <<'MANIFEST'
[package]
name = "ripplerig-fuzz"
edition = "2024"
publish = false
metadata.cargo-fuzz = true

[dependencies]
libfuzzer-sys = "0.4"
ripplerig = { path = ".." }

[[bin]]
name = "parsers"
path = "parsers.rs"

[workspace]
MANIFEST
corpus=fuzz/corpus/parsers
mkdir -p "$corpus"
# The first byte picks the parser: see src/fuzzing.rs.
seed() {
    { printf '%b' "\\x0$1" && head -c 3000; } >"$(mktemp "$corpus/seed-XXXXXX")"
}
for file in config/{ripple-grid,depireux-2001-linearity,tones,versnel-2009,klein-2000-torc-1}.toml; do seed 0 <"$file"; done
for file in config/rigs/*.toml calibration/*.toml; do seed 1 <"$file"; done
printf 'title\ntime_s;unit\n0,5;1\n"2";a\n' | seed 2
printf '* Sens = 1\nfreq,SPL\n20.5,1\n2000,-2\n' | seed 3
seed 4 <config/baphy/TORC_example_1.txt
seed 5 <config/sounds/example-call.wav
echo '{"event_type":"ttl","stream":"a","sample_rate":30000,"sample_number":5,"line":0,"state":true}' | seed 6
tail -n 5 tests/fixtures/format-1/session/events.log | seed 7
sed '/^tone_errors/,/^]/d; /^bands/,/^]/d' tests/fixtures/format-1/speaker.toml >"$corpus/calibration"
sed -i '1s/^/\x08/' "$corpus/calibration"
printf 'Y,0,%011d\nS,1,%011d\n' {1000000..9000000..500000} | seed 9
exec cargo fuzz run --sanitizer none parsers -- -max_total_time="${1:-300}" -max_len=3000 -timeout=30

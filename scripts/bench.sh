#!/usr/bin/env bash
# Runs the benchmarks behind docs/figures.md: all of them, or those named.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh
install_build_packages
exec cargo bench --locked --features benchmarks --bench figures -- "$@"

#!/usr/bin/env bash
# Installs what the build needs, builds, and runs the demo. Arguments go to `ripplerig demo`.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh
install_build_packages
# The development profile is optimized too, and the tests share its build.
exec cargo run --locked -- demo "$@"

#!/usr/bin/env bash
# Installs what the tests need, and runs them. Arguments go to `cargo test`.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh
install_build_packages
install_card_packages
install_desktop_packages
install_packages chromium gcc-avr avr-libc arduino-core-avr libsimavr-dev libelf-dev e2fsprogs ngspice
install_python_packages
exec cargo test --locked --no-fail-fast "$@"

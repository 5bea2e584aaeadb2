#!/usr/bin/env bash
# A long, equalized run on the virtual card with the monitor open in Chromium: soak.sh [MINUTES [FRAMES]].
# FRAMES is the card's period and the rig's buffer_frames: 2048 unless given; try 256 too.
# The looped-back sound stands in for an electrode. RIPPLERIG names a binary to use instead of building one.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh
install_build_packages
install_card_packages
install_packages chromium
install_python_packages
[[ -n ${RIPPLERIG:-} ]] || cargo build --release --locked
export VC_PERIOD=${2:-2048}
exec scripts/virtual-card.sh target/python/bin/python tests/helpers/soak.py \
    "${RIPPLERIG:-$PWD/target/release/ripplerig}" "${1:-20}" "$VC_PERIOD"

#!/usr/bin/env bash
# Runs one command against a private, real-time virtual sound card (JACK's dummy driver).
#
#   [VC_RATE=48000] [VC_CHANNELS=2] [VC_PERIOD=2048] [VC_WIRING=loop|split] virtual-card.sh COMMAND [ARG...]
#
# The command sees the ALSA device "default" (cpal id "alsa:default"), which takes floats, and
# "integer", which converts from any format.
#   loop : what is played comes back on the input.
#   split: a test sits between speaker-system:sound_N and mic-system:air_N.
# VC_SERVER_PID is the server, for tests that stall or kill it.
set -euo pipefail
rate=${VC_RATE:-48000} channels=${VC_CHANNELS:-2} period=${VC_PERIOD:-2048} wiring=${VC_WIRING:-loop}

# JACK2 has /dev/shm compiled in, so it gets a /dev/shm of its own.
if [[ -z ${VC_INSIDE:-} ]]; then
    as_root=()
    ((EUID == 0)) || as_root=(--user --map-root-user)
    VC_INSIDE=1 exec unshare "${as_root[@]}" --mount --ipc bash "$0" "$@"
fi
unset VC_INSIDE

VC_DIR=$(mktemp -d "${TMPDIR:-/tmp}/vcard.XXXXXX")
VC_SERVER_PID='' sockets_pid=''
finish() {
    for pid in $VC_SERVER_PID $sockets_pid; do
        kill -KILL "$pid" 2>/dev/null || true
        wait "$pid" 2>/dev/null || true
    done
    umount --lazy /dev/shm || true
    rm -rf "$VC_DIR"
}
trap finish EXIT
trap 'exit 143' TERM INT
export VC_DIR VC_SERVER_PID ALSA_CONFIG_PATH=$VC_DIR/asound.conf
export DBUS_SESSION_BUS_ADDRESS=unix:path=$VC_DIR/no-bus DBUS_SYSTEM_BUS_ADDRESS=unix:path=$VC_DIR/no-bus
export JACK_DEFAULT_SERVER=vcard JACK_NO_START_SERVER=1 JACK_NO_AUDIO_RESERVATION=1

wait_for() {
    for _ in $(seq 200); do
        "$@" >/dev/null 2>&1 && return
        sleep 0.05
    done
    echo "the virtual card did not start:" >&2
    cat "$VC_DIR/server.log" >&2
    exit 1
}
ports() {
    for ((c = 0; c < channels; c++)); do printf '%d "%s_%d" ' "$c" "$1" $((c + 1)); done
}

mount -t tmpfs tmpfs /dev/shm
cc -O2 -o "$VC_DIR/sockets" "$(dirname "$0")/virtual-card-sockets.c" -ljack
# --sync: a late client holds the graph up instead of losing a period.
jackd --name vcard --realtime --sync --timeout 2000 \
    -d dummy --rate "$rate" --period "$period" --capture 0 --playback 0 >"$VC_DIR/server.log" 2>&1 &
VC_SERVER_PID=$!
wait_for jack_lsp
"$VC_DIR/sockets" "$channels" "$wiring" "$VC_DIR/ready" >>"$VC_DIR/server.log" 2>&1 &
sockets_pid=$!
wait_for test -e "$VC_DIR/ready"
cat >"$ALSA_CONFIG_PATH" <<CONF
pcm.default {
    type jack
    playback_ports { $(ports speaker-system:playback) }
    capture_ports { $(ports mic-system:capture) }
    hint { show on description "Virtual card" }
}
pcm.integer { type lfloat slave { pcm "default" format FLOAT_LE } hint { show on description "Integer card" } }
CONF

"$@"

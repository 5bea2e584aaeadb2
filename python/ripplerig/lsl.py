"""Bridges a Lab Streaming Layer stream to a rig whose spike source is `tcp`.

The stream is irregular, and carries both spikes and sync edges, so that no edge can overtake a spike. Its first
channel is the unit's number, or the sync code. Its second, if it has one, counts the samples.
"""

import argparse
import math
import select
import socket
import sys
import time
from collections.abc import Sequence
from typing import Any

from ._program import Error

# It is run as `python -m ripplerig.lsl`, and offers no names.
__all__: list[str] = []

# The defaults of a rig file: microseconds in 32 bits.
TICK_HZ = 1_000_000
WRAP = 2**32
HEARTBEAT_S = 0.1
# Sync edges come every second, so a stream that was silent for this long is not vouched for.
LONGEST_SILENCE_S = 5.0
# Without a counter, a sample this late may have come after others that LSL's buffers dropped.
LONGEST_DELAY_S = 1.0
# The most that the stream's clock may drift against this computer's.
DRIFT = 0.01
# ripplerig counts a skip in 16 bits.
LARGEST_SKIP = 2**16 - 1
# Past this, float32 no longer holds every whole number.
LARGEST_FLOAT32_COUNT = 2**24
RETRY_S = 0.1
RESOLVE_S = 1.0
TIMEOUT_S = 5.0


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def whole_number(value: float | str) -> int | None:
    try:
        number = float(value)
    except ValueError:
        return None
    return int(number) if number.is_integer() else None


class Translator:
    """Turns one connection's samples into serial lines.

    A heartbeat is written only once a later sample has shown that the stream was whole up to it. So a gap gets no
    heartbeats, and the skip in sequence numbers that follows it makes ripplerig doubt all of it.
    """

    def __init__(self, sync_code: int, is_float32: bool = False) -> None:
        self.is_float32 = is_float32
        self.sync_code = sync_code
        self.sequence = 0
        self.lost = 0
        self.has_outgrown_float32 = False
        self.last_count: int | None = None
        self.newest_s: float | None = None
        self.least_lag_s = math.inf
        self.last_arrival_s = 0.0

    def lines(self, sample: Sequence[float | str], stamp_s: float, arrival_s: float) -> list[str]:
        if len(sample) > 1 and self.can_count(sample[1]):
            self.check_count(whole_number(sample[1]))
        elif math.isfinite(stamp_s):
            self.check_delay(stamp_s, arrival_s)
        code = whole_number(sample[0])
        if code is None or (code < 0 and code != self.sync_code) or not math.isfinite(stamp_s):
            self.lose(1, f"the sample {list(sample)} at {stamp_s} is neither a spike nor a sync edge")
            return []
        lines = [] if self.lost else self.heartbeats(stamp_s)
        self.sequence += min(self.lost, LARGEST_SKIP)
        self.lost = 0
        self.newest_s = stamp_s if self.newest_s is None else max(self.newest_s, stamp_s)
        lines.append(self.line("Y", 0, stamp_s) if code == self.sync_code else self.line("S", code, stamp_s))
        return lines

    def can_count(self, count: float | str) -> bool:
        if not (self.is_float32 and abs(float(count)) >= LARGEST_FLOAT32_COUNT):
            return True
        if not self.has_outgrown_float32:
            say(
                "warning: the counter has reached 2^24, past which float32 cannot count, so a short loss in LSL may "
                "now go unnoticed; make the stream int32 or double64"
            )
        self.has_outgrown_float32 = True
        self.last_count = None
        return False

    def check_count(self, count: int | None) -> None:
        if count is None:
            self.lose(1, "the second channel, which must count the samples, is not a whole number")
        elif self.last_count is not None and count != self.last_count + 1:
            self.lose(max(count - self.last_count - 1, 1), f"the counter went from {self.last_count} to {count}")
        self.last_count = count

    def check_delay(self, stamp_s: float, arrival_s: float) -> None:
        lag_s = arrival_s - stamp_s
        self.least_lag_s = min(lag_s, self.least_lag_s + DRIFT * abs(arrival_s - self.last_arrival_s))
        self.last_arrival_s = arrival_s
        if lag_s - self.least_lag_s > LONGEST_DELAY_S:
            self.lose(1, f"a sample came {lag_s - self.least_lag_s:.1f} s late, and the stream has no counter")

    def lose(self, samples: int, reason: str) -> None:
        say(f"warning: {reason}; ripplerig excludes the trials that this touches")
        self.lost += samples

    def heartbeats(self, until_s: float) -> list[str]:
        if self.newest_s is None or until_s - self.newest_s > LONGEST_SILENCE_S:
            return []
        beats = range(math.floor(self.newest_s / HEARTBEAT_S) + 1, math.floor(until_s / HEARTBEAT_S) + 1)
        return [self.line("H", 0, beat * HEARTBEAT_S) for beat in beats]

    def line(self, kind: str, value: int, time_s: float) -> str:
        text = f"{kind},{value},{round(time_s * TICK_HZ) % WRAP},{self.sequence % WRAP}\n"
        self.sequence += 1
        return text


def find_stream(pylsl: Any, name: str) -> Any:
    told = None
    while True:
        streams = pylsl.resolve_streams(RESOLVE_S)
        matches = [stream for stream in streams if stream.name() == name]
        if matches:
            break
        others = sorted(stream.name() for stream in streams)
        if others != told:
            say(f"waiting for the stream `{name}`; those in sight are {others}")
        told = others
    stream = matches[0]
    if len(matches) > 1:
        raise Error(f"{len(matches)} streams are named `{name}`: rename or stop the others")
    if stream.nominal_srate() != pylsl.IRREGULAR_RATE or stream.channel_count() > 2:
        raise Error(
            f"`{name}` has {stream.channel_count()} channels at {stream.nominal_srate()} Hz: "
            "give an irregular stream with one sample for each spike and each sync edge, in one or two channels"
        )
    if stream.channel_count() == 1:
        say(f"warning: `{name}` has no second channel to count its samples, so a short loss in LSL may go unnoticed")
    return stream


def connect(address: tuple[str, int]) -> socket.socket:
    told = False
    while True:
        try:
            rig = socket.create_connection(address, TIMEOUT_S)
        except socket.gaierror as cause:
            raise Error(f"cannot find the computer `{address[0]}` ({cause}): correct --to") from cause
        except OSError as cause:
            if not told:
                say(f"waiting for ripplerig at {address[0]}:{address[1]} ({cause})")
            told = True
            time.sleep(RETRY_S)
        else:
            rig.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return rig


def relay(pylsl: Any, stream: Any, rig: socket.socket, sync_code: int) -> None:
    """Until ripplerig hangs up. Timestamps are passed on as they are: the sync edges tie their clock to the sound."""
    # An inlet that recovers by itself says nothing of what it missed.
    inlet = pylsl.StreamInlet(stream, recover=False)
    inlet.open_stream(TIMEOUT_S)
    say(f"bridging `{stream.name()}` from {stream.hostname()}")
    translator = Translator(sync_code, stream.channel_format() == pylsl.cf_float32)
    last_sign_of_life_s = time.monotonic()
    # ripplerig sends nothing, so its socket turns readable only when it is closed.
    while not select.select([rig], [], [], 0)[0]:
        sample, stamp_s = inlet.pull_sample(RETRY_S)
        if sample is not None:
            rig.sendall("".join(translator.lines(sample, stamp_s, time.monotonic())).encode())
            last_sign_of_life_s = time.monotonic()
        elif time.monotonic() - last_sign_of_life_s > LONGEST_SILENCE_S:
            # Without recovery, liblsl has no watchdog either, and a dead outlet would look like a quiet one.
            if not any(found.uid() == stream.uid() for found in pylsl.resolve_streams(RESOLVE_S)):
                raise pylsl.util.LostError("its outlet no longer answers")
            last_sign_of_life_s = time.monotonic()


def bridge(name: str, address: tuple[str, int], sync_code: int) -> None:
    try:
        import pylsl
        import pylsl.util
    except (ImportError, RuntimeError) as cause:
        raise Error(f"cannot load Lab Streaming Layer ({cause}): run `pip install pylsl`") from cause
    stream = None
    while True:
        if stream is None:
            stream = find_stream(pylsl, name)
        # Hanging up is how ripplerig learns that the stream is gone.
        with connect(address) as rig:
            try:
                relay(pylsl, stream, rig, sync_code)
                say("ripplerig hung up")
            except (pylsl.util.LostError, pylsl.util.TimeoutError):
                say(f"warning: the stream `{name}` was lost: its outlet has died, or cannot be reached")
                stream = None
            except OSError as cause:
                say(f"warning: the connection to ripplerig was lost ({cause})")
        time.sleep(RETRY_S)


def host_and_port(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 2**16:
        raise argparse.ArgumentTypeError("write the rig's `address`, as in 127.0.0.1:5560")
    return host.strip("[]"), int(port)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m ripplerig.lsl", description=__doc__)
    parser.add_argument("stream", help="the name of the LSL stream")
    parser.add_argument(
        "--to",
        type=host_and_port,
        default="127.0.0.1:5560",
        metavar="HOST:PORT",
        help="the `address` in the rig file (default: %(default)s)",
    )
    parser.add_argument(
        "--sync-code", type=int, default=0, metavar="N", help="the value that marks a sync edge (default: %(default)s)"
    )
    arguments = parser.parse_args()
    try:
        bridge(arguments.stream, arguments.to, arguments.sync_code)
    except Error as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        say("stopped")


if __name__ == "__main__":
    main()

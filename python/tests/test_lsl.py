"""The bridge: its lines, and then the real liblsl and the real program on the virtual card."""

import os
import queue
import signal
import socket
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from numpy.typing import NDArray
from support import COMMAND, one_ripple, running, wait_until

import ripplerig
from ripplerig.lsl import Translator

RATE_HZ = 48_000
UNIT = 3
DELAYS_S = 0.0101 + 0.0237 * np.arange(20)
# The recorder's crystal is off, and its microseconds wrap during the run.
CLOCK_RATE = 1 + 80e-6
CLOCK_START_S = 2**32 / 1e6 - 6
LOSES_A_SPIKE_IN_TRIAL = 2
RESTARTS_IN_TRIAL = 4


def translate(*samples: tuple[list[float | str], float, float]) -> list[str]:
    translator = Translator(sync_code=0)
    return "".join(line for sample in samples for line in translator.lines(*sample)).split()


def test_a_whole_stream_gets_heartbeats_and_unbroken_numbers() -> None:
    lines = translate(([0, 7], 1.05, 50), ([2.0, 8], 1.25, 50), (["4", "9"], 1.26, 50))
    assert lines == ["Y,0,1050000,0", "H,0,1100000,1", "H,0,1200000,2", "S,2,1250000,3", "S,4,1260000,4"]


def test_a_gap_gets_no_heartbeats_and_skips_numbers() -> None:
    assert translate(([1, 7], 1.05, 50), ([1, 10], 1.55, 50)) == ["S,1,1050000,0", "S,1,1550000,3"]
    assert translate(([1, 7], 1.05, 50), ([1, 0], 1.55, 50)) == ["S,1,1050000,0", "S,1,1550000,2"]


@pytest.mark.parametrize("value", ["spike", 1.5, -2, float("nan")])
def test_a_sample_that_cannot_be_read_is_a_gap(value: float | str) -> None:
    lines = translate(([1], 1.05, 50), ([value], 1.25, 50.2), ([1], 1.55, 50.5))
    assert lines == ["S,1,1050000,0", "S,1,1550000,2"]


def test_without_a_counter_a_backlog_is_a_gap() -> None:
    assert translate(([1], 1.05, 50), ([1], 1.06, 52)) == ["S,1,1050000,0", "S,1,1060000,2"]


def test_a_float32_counter_that_can_no_longer_count_is_named_once(capsys: pytest.CaptureFixture[str]) -> None:
    translator = Translator(sync_code=0, is_float32=True)
    counts = np.arange(2**24 - 2, 2**24 + 4).astype(np.float32)
    lines = [translator.lines([1.0, float(count)], 1.01 + index / 1000, 50) for index, count in enumerate(counts)]
    assert [int(line.split(",")[-1]) for (line,) in lines] == list(range(6))
    assert capsys.readouterr().err.count("float32 cannot count") == 1


def test_an_outlet_that_dies_without_hanging_up_is_named(tmp_path: Path) -> None:
    outlet = "import pylsl, time; it = pylsl.StreamOutlet(pylsl.StreamInfo('frozen', 'Spikes', 1, 0, 'int32'))"
    said = tmp_path / "bridge.txt"
    with socket.create_server(("127.0.0.1", 0)) as rig:
        bridge = [sys.executable, "-m", "ripplerig.lsl", "frozen", f"--to=127.0.0.1:{rig.getsockname()[1]}"]
        recorder = [sys.executable, "-c", f"{outlet}; time.sleep(600)"]
        with running(recorder, tmp_path / "outlet.txt") as process, running(bridge, said):
            wait_until(lambda: "bridging" in said.read_text())
            process.send_signal(signal.SIGSTOP)
            try:
                wait_until(lambda: "its outlet has died" in said.read_text())
            finally:
                process.send_signal(signal.SIGCONT)


class Recorder:
    """Hears the card's two outputs, and streams sync edges and a neuron that fires at fixed delays after each onset."""

    def __init__(self) -> None:
        self.frame = 0
        self.last_sound = -RATE_HZ
        self.was_high = False
        self.trial = 0
        self.count = 0
        self.due: list[tuple[float, int]] = []
        self.outlet = self.open_outlet()

    @staticmethod
    def open_outlet() -> Any:
        import pylsl

        return pylsl.StreamOutlet(pylsl.StreamInfo("spikes", "Spikes", 2, pylsl.IRREGULAR_RATE, "int32", "recorder"))

    def hear(self, sound: NDArray[np.float32], sync: NDArray[np.float32]) -> None:
        is_high = sync > 0.4
        edges = np.flatnonzero(is_high & ~np.append(self.was_high, is_high[:-1]))
        self.due += [((self.frame + edge) / RATE_HZ, 0) for edge in edges.tolist()]
        self.was_high = bool(is_high[-1])
        sounding = (self.frame + np.flatnonzero(sound)).tolist()
        if sounding:
            if sounding[0] - self.last_sound > RATE_HZ // 10:
                self.trial += 1
                self.due += [(sounding[0] / RATE_HZ + delay_s, UNIT) for delay_s in DELAYS_S.tolist()]
            self.last_sound = sounding[-1]
        self.frame += len(sound)
        self.due.sort()
        while self.due and self.due[0][0] < self.frame / RATE_HZ:
            self.push(*self.due.pop(0))

    def push(self, time_s: float, code: int) -> None:
        self.count += 1
        is_mid_trial = code == UNIT and sum(later == UNIT for _, later in self.due) == len(DELAYS_S) // 2
        if is_mid_trial and self.trial == LOSES_A_SPIKE_IN_TRIAL:
            return
        if is_mid_trial and self.trial == RESTARTS_IN_TRIAL:
            del self.outlet
            self.outlet = self.open_outlet()
        self.outlet.push_sample([code, self.count], CLOCK_START_S + time_s * CLOCK_RATE)


def record_through_the_bridge(lab: Path) -> None:
    import jack

    blocks: queue.SimpleQueue[list[NDArray[np.float32]]] = queue.SimpleQueue()
    client = jack.Client("recorder", no_start_server=True)
    ports = [client.inports.register(name) for name in ("sound", "sync")]
    client.set_process_callback(lambda _: blocks.put([port.get_array().copy() for port in ports]))
    recorder = Recorder()
    bridge = [sys.executable, "-m", "ripplerig.lsl", "spikes"]
    record = [*COMMAND, "run", str(one_ripple(lab)), f"--rig={lab}/rigs/tcp.toml", f"--out={lab}/s", "--no-monitor"]
    with client, running(bridge, lab / "bridge.txt"):
        for channel, port in enumerate(ports, start=1):
            client.connect(f"speaker-system:sound_{channel}", port)
        wait_until(lambda: "waiting for ripplerig" in (lab / "bridge.txt").read_text())
        with running(record, lab / "run.txt") as run:

            def has_ended() -> bool:
                while not blocks.empty():
                    recorder.hear(*blocks.get())
                return run.poll() is not None

            wait_until(has_ended)
            assert run.returncode == 0


@pytest.mark.skipif("VC_DIR" not in os.environ, reason="needs scripts/virtual-card.sh")
@pytest.mark.filterwarnings("ignore::ripplerig.DataWarning")
def test_every_used_trial_has_all_its_spikes_in_place_despite_a_loss_and_a_restart(lab: Path) -> None:
    record_through_the_bridge(lab)
    session = ripplerig.load(lab / "s")
    reasons = dict(zip(session.excluded["trial"], session.excluded["reason"], strict=True))
    assert LOSES_A_SPIKE_IN_TRIAL in reasons
    assert RESTARTS_IN_TRIAL in reasons
    assert session.results["health"]["lost_lines"] == 1
    assert len(session.trials) == 6
    times_s = session.unit(UNIT).spike_times_s
    errors_s = []
    for onset_s in session.trials["onset_s"]:
        delays_s = times_s[(times_s > onset_s) & (times_s < onset_s + 0.5)] - onset_s
        assert len(delays_s) == len(DELAYS_S)
        errors_s.append(np.abs(delays_s - DELAYS_S).max())
    print(f"the largest error is {max(errors_s) * 1e6:.1f} µs; excluded: {reasons}")
    assert max(errors_s) < 50e-6

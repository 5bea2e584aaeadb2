"""write_recordings.py KIND [SHARED]: the spikes and pulses of ./session, as recorders and sorters would store them."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np

RATE_HZ = 30000
# As measured on a public recording with a probe and an NI card.
PROBE_FIRST = 1_863_198
NI_FIRST = 1_867_001
NI_LATE_S = 0.0075
NI_RATE_HZ = RATE_HZ * (1 + 116e-6)
CALIBRATED_HZ = 30000.149579831934
PROBE = "Neuropix-PXI-100.ProbeA"
NI = "NI-DAQmx-103.PXIe-6341"


def read_session():
    """Spikes, and the pulses' starts and ends, in seconds of a recording that began 12 s earlier."""
    events = [json.loads(line.split(" ", 3)[3]) for line in Path("session/events.log").read_text().splitlines()]
    marks = [mark for event in events for mark in event.get("marks", {}).get("marks", [])]
    spikes = np.array([mark["S"][1] for mark in marks if "S" in mark])
    starts = np.array([mark["Y"] for mark in marks if "Y" in mark])
    frames = [[event[key] for event in events if key in event][: len(starts)] for key in ("pulse", "pulse_end")]
    zero = min(spikes[0], starts[0])
    spikes, starts = (((ticks - zero) % 2**32) / 1e6 + 12 for ticks in (spikes, starts))
    return np.sort(spikes), starts, starts + (np.array(frames[1]) - frames[0]) / 48000


SPIKES, STARTS, ENDS = read_session()
LENGTH_S = SPIKES[-1] + 3
WAVE = np.arange(0.62, LENGTH_S - 1)


def write(path, content):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        Path(path).write_text(content)
    else:
        np.save(path, content)


def samples(seconds, rate_hz=RATE_HZ):
    return np.round(seconds * rate_hz).astype("<i8")


def phy(folder, indices, params="", clusters=1):
    write(f"{folder}/spike_times.npy", indices)
    write(f"{folder}/spike_clusters.npy", (np.arange(len(indices)) % clusters).astype("<i4"))
    write(f"{folder}/params.py", f"sample_rate = 30000.\n{params}\n")


def ttl(folder, lines, names=("sample_numbers", "states")):
    """`lines` gives the sample numbers of each state."""
    numbers = np.concatenate(list(lines.values()))
    states = np.concatenate([np.full(len(edges), state, "<i2") for state, edges in lines.items()])
    order = np.argsort(numbers, kind="stable")
    write(f"{folder}/{names[0]}.npy", numbers[order])
    write(f"{folder}/{names[1]}.npy", states[order])


def stream(recording, name, lines, first=PROBE_FIRST, late_s=0.0, rate_hz=RATE_HZ, numbers=None):
    edges = {state: first + samples(times[times > late_s] - late_s, rate_hz) for state, times in lines.items()}
    ttl(f"{recording}/events/{name}/TTL", edges)
    numbers = first + np.arange(10) if numbers is None else numbers
    write(f"{recording}/continuous/{name}/sample_numbers.npy", numbers)


def two_cards(recording, on_probe, on_card, first=NI_FIRST, late_s=NI_LATE_S):
    stream(recording, PROBE, on_probe)
    stream(recording, NI, on_card, first, late_s, NI_RATE_HZ)


def clocks():
    pulses = {2: STARTS, -2: ENDS}
    wave = {1: WAVE, -1: WAVE + 0.5}
    phy("ks", samples(SPIKES))
    stream("both", "Probe", pulses)
    stream("both", "NI", pulses, NI_FIRST, NI_LATE_S, NI_RATE_HZ)
    two_cards("wave", wave, wave | pulses)
    two_cards("unbridged", {1: np.array([])}, wave | pulses)
    random = {1: np.cumsum(np.random.default_rng(1).uniform(0.2, 2, int(LENGTH_S)))}
    two_cards("random", random, random | pulses, first=77, late_s=3.4)
    # The card's file starts late, and its counter shows it.
    two_cards("late", wave, wave | pulses, NI_FIRST + 15_000, NI_LATE_S + 0.5)
    # By the files' starts the wave pairs up in one way, and by the counters in another.
    two_cards("ambiguous", wave, wave | pulses, NI_FIRST + 30_000)
    # Each of two record nodes has one stream; and another day's probe has the same names.
    stream("nodes/Record Node 101/experiment1/recording1", PROBE, wave)
    stream("nodes/Record Node 102/experiment1/recording1", NI, wave | pulses, NI_FIRST, NI_LATE_S, NI_RATE_HZ)
    stream("days/monday/experiment1/recording1", PROBE, wave)
    stream("days/friday/experiment1/recording1", NI, wave | pulses, NI_FIRST, NI_LATE_S, NI_RATE_HZ)


def real(shared):
    """Adds the session to a real recording, placed by Open Ephys's own synchronized timestamps."""
    recording = Path("day/Record Node 101/experiment1/recording1")
    shutil.copytree(Path(shared, "open-ephys-two-clocks"), recording, copy_function=shutil.copyfile)
    for folder in [recording, *recording.rglob("*/")]:
        folder.chmod(0o755)

    def numbers_at(name, seconds):
        known = [np.load(recording / f"events/{name}/TTL/{file}.npy") for file in ("timestamps", "sample_numbers")]
        return np.round(np.interp(seconds + 700, *known)).astype("<i8")

    folder = recording / f"events/{NI}/TTL"
    numbers, states = (np.load(folder / f"{file}.npy") for file in ("sample_numbers", "states"))
    lines = {state: numbers[states == state] for state in set(states)}
    ttl(folder, lines | {3: numbers_at(NI, STARTS), -3: numbers_at(NI, ENDS)})
    (folder / "timestamps.npy").unlink()
    probe = "Neuropix-PXI-100.ProbeC"
    indices = numbers_at(probe, SPIKES) - 1_863_781
    path = rf"D:\day\Record Node 101\experiment1\recording1\continuous\{probe}\continuous.dat"
    phy("ks", indices, f"n_channels_dat = 384\ndat_path = r'{path}'")
    phy("nameless", indices, "n_channels_dat = 384\ndat_path = 'temp_wh.dat'")
    phy("other", indices, f"dat_path = r'{path.replace('recording1', 'recording2')}'")


def without_gap(indices, cut):
    kept = indices[(indices < cut) | (indices >= cut + 300)]
    return kept - 300 * (kept >= cut)


def flaws():
    pulses = {2: STARTS, -2: ENDS}
    indices = samples(SPIKES)
    phy("ks", indices)
    whole = PROBE_FIRST + np.arange(samples(LENGTH_S))
    # 10 ms go missing in the middle of a trial.
    cut = samples(float(Path("gap_s.txt").read_text()) + SPIKES[0])
    stream("gap", PROBE, pulses, numbers=np.delete(whole, slice(cut, cut + 300)))
    phy("ks_gap", without_gap(indices, cut))
    for name, stale in [("stale", 5_000), ("stale_high", 90_000_000)]:
        stream(name, PROBE, pulses, numbers=np.concatenate([stale + np.arange(1024), whole[1024:]]))
    stream("short", PROBE, pulses, numbers=whole)
    phy("ks_joined", indices + len(whole))
    phy("ks_part", indices[SPIKES < SPIKES[0] + float(Path("gap_s.txt").read_text())])

    edges = {state: PROBE_FIRST + samples(times) for state, times in pulses.items()}
    ttl("v05/events/Rhythm_FPGA-100.0/TTL_1", edges, ("timestamps", "channel_states"))
    write("v05/continuous/Rhythm_FPGA-100.0/timestamps.npy", whole[:10])
    stream("crashed", PROBE, pulses)
    for name, lost_bytes in [("sample_numbers", 3), ("states", 0)]:
        path = Path(f"crashed/events/{PROBE}/TTL/{name}.npy")
        shape = b"(%d,)" % (2 * len(STARTS))
        content = path.read_bytes().replace(shape, b"(0,)".ljust(len(shape)), 1)
        path.write_bytes(content[: len(content) - lost_bytes])
    ttl(f"deleted/events/{PROBE}/TTL", edges)
    write(f"deleted/continuous/{PROBE}/timestamps.npy", whole[:10] / RATE_HZ)
    write("deleted/sync_messages.txt", f"Start Time for Neuropix-PXI (100) - ProbeA @ 30000 Hz: {PROBE_FIRST}\n")
    stream("inverted", PROBE, {-2: STARTS, 2: ENDS})
    write("ends.csv", "time_s\n" + listed(ENDS))


def listed(seconds):
    return "".join(f"{time:.6f}\n" for time in seconds)


def level(rising_s, falling_s, rate_hz):
    steps = np.zeros(samples(LENGTH_S, rate_hz), "<i2")
    steps[samples(rising_s, rate_hz)] += 1
    steps[samples(falling_s, rate_hz)] -= 1
    return np.cumsum(steps, dtype="<i2")


def meta(original, **changes):
    keys = dict(line.split("=", 1) for line in original.splitlines())
    return "".join(f"{key}={value}\n" for key, value in (keys | changes).items())


def spikeglx_run(run, probe_meta, analog):
    """A probe with two of its channels saved, and an NI card that has the pulses."""
    ni_hz = 25000.127
    late_s = 0.0004
    probe = np.zeros((samples(LENGTH_S, CALIBRATED_HZ), 3), "<i2")
    probe[:, 2] = level(WAVE, WAVE + 0.5, CALIBRATED_HZ) << 6
    stem = Path(f"{run}_g0/{run}_g0_imec0/{run}_g0_t0.imec0.ap.bin")
    channels = {"~snsChanMap": "(384,384,1)(AP0;0:0)(AP1;1:1)(SY0;768:768)", "snsSaveChanSubset": "0:1,768"}
    sizes = {"nSavedChans": 3, "snsApLfSy": "2,0,1", "fileSizeBytes": probe.nbytes, "fileName": stem}
    write(stem.with_suffix(".meta"), meta(probe_meta, **channels, **sizes))
    probe.tofile(stem)

    pulses = level(STARTS - late_s, ENDS - late_s, ni_hz)
    card = np.random.default_rng(1).integers(-200, 200, (len(pulses), 2), "<i2")
    card[:, 0] += 9000 * pulses * analog
    card[:, 1] = level(WAVE - late_s, WAVE + 0.5 - late_s, ni_hz) << 3 | (pulses << 5) * (not analog)
    stem = Path(f"{run}_g0/{run}_g0_t0.nidq.bin")
    keys = "typeThis=nidq\nnSavedChans=2\nsnsMnMaXaDw=0,0,1,1\nsnsSaveChanSubset=all\nniAiRangeMax=5\nniMNGain=200"
    keys += "\nniMAGain=1\nniXDChans1=0:7\n~snsChanMap=(0,0,1,1,1)(XA0;0:0)(XD0;1:1)\nappVersion=20230120"
    first = samples(48994605 / CALIBRATED_HZ + late_s, ni_hz)
    sizes = {"niSampRate": ni_hz, "firstSample": first, "fileSizeBytes": card.nbytes, "fileName": stem}
    write(stem.with_suffix(".meta"), meta(keys, **sizes))
    card.tofile(stem)


def check_with_neo(run):
    """The files are what an independent reader takes them for."""
    from neo.rawio import SpikeGLXRawIO

    reader = SpikeGLXRawIO(run)
    reader.parse_header()
    names = list(reader.header["signal_streams"]["name"])
    assert reader.get_signal_sampling_rate(names.index("imec0.ap")) == CALIBRATED_HZ
    card = names.index("nidq")
    word = reader.get_analogsignal_chunk(stream_index=card)[:, -1]
    rising_s = (np.flatnonzero(np.diff(word >> 5 & 1) == 1) + 1) / reader.get_signal_sampling_rate(card)
    np.testing.assert_allclose(rising_s, STARTS - 0.0004, atol=3e-5)


def spikeglx(shared):
    probe_meta = Path(shared, "spikeglx/catgt.meta").read_text()
    phy("ks", samples(SPIKES, CALIBRATED_HZ))
    spikeglx_run("digital", probe_meta, analog=False)
    spikeglx_run("analog", probe_meta, analog=True)
    check_with_neo("digital_g0")
    # The probe loses 10 ms, which SpikeGLX does not mark.
    spikeglx_run("slipped", probe_meta, analog=False)
    (path,) = Path("slipped_g0").rglob("*.ap.bin")
    cut = samples(float(Path("gap_s.txt").read_text()) + SPIKES[0], CALIBRATED_HZ)
    np.delete(np.fromfile(path, "<i2"), slice(3 * cut, 3 * (cut + 300))).tofile(path)
    phy("ks_slipped", without_gap(samples(SPIKES, CALIBRATED_HZ), cut))

    # The session starts an hour into the file.
    hour = samples(SPIKES + 3600, CALIBRATED_HZ)
    for folder in ["bare", "hour"]:
        phy(f"{folder}/ks", hour)
        write(f"{folder}/edges.txt", listed(STARTS + 3600))
    write("hour/catgt.meta", probe_meta)
    wave = np.arange(0.62, 3600 + LENGTH_S)
    stem = "catgt_run_g0/run_g0_imec0/run_g0_tcat.imec0.ap"
    phy("catgt_run_g0/run_g0_imec0/ks", hour)
    write(f"{stem}.meta", probe_meta)
    write(f"{stem}.xd_384_6_500.txt", listed(wave))
    # The card was not calibrated.
    for name, seconds in [("xd_1_3_500", wave), ("xd_1_5_0", STARTS + 3600)]:
        write(f"catgt_run_g0/run_g0_tcat.nidq.{name}.txt", listed((seconds - 0.001) * (1 + 116e-6)))
    write("lone/run_g0_tcat.nidq.xd_1_5_0.txt", listed(STARTS))
    for name in ["NP2_4_shanks.imec0.ap", "phase3a.imec.ap"]:
        phy(f"{name}/ks", samples(SPIKES))
        write(f"{name}/{name}.meta", Path(shared, f"spikeglx/{name}.meta").read_text())
        write(f"{name}/edges.txt", listed(STARTS))


def labels():
    write("sync.csv", "time_s\n" + listed(samples(STARTS) / RATE_HZ))
    for name in ["old_phy", "part_curated", "exported", "curated", "kilosort"]:
        # The sorter was stopped before the session's last trials.
        phy(name, samples(SPIKES[SPIKES < SPIKES[-1] - 12]), clusters=3)
    write("old_phy/cluster_groups.csv", "cluster_id\tgroup\n0\tgood\n1\tnoise\n2\tnoise\n")
    for name in ["part_curated", "kilosort"]:
        write(f"{name}/cluster_KSLabel.tsv", "cluster_id\tKSLabel\n0\tmua\n1\tgood\n2\tgood\n")
    write("part_curated/cluster_group.tsv", "cluster_id\tgroup\n0\tgood\n")
    write("exported/cluster_group.tsv", "cluster_id\tgroup\n0\tunsorted\n1\tunsorted\n2\tunsorted\n")
    write("curated/cluster_group.tsv", "cluster_id\tgroup\n0\tgood\n2\tmua\n")
    rows = ["0\tmua\t17\t180.0\tgood", "1\tgood\t3\t40.0\t", "2\t\t9\t100\tmua"]
    write("curated/cluster_info.tsv", "\n".join(["cluster_id\tKSLabel\tch\tdepth\tgroup", *rows]))

    # Template k peaks on column 3 - k, but without the whitening the last peaks on column 0.
    templates = np.zeros((3, 5, 4), "<f4")
    templates[:, 2, 0] = -0.6
    templates[[0, 1, 2], 2, [3, 2, 1]] = -1
    write("kilosort/templates.npy", np.asfortranarray(templates))
    write("kilosort/whitening_mat_inv.npy", np.diag([1, 0.5, 1, 1]))
    write("kilosort/spike_templates.npy", np.load("kilosort/spike_clusters.npy").astype("<u4")[:, None])
    write("kilosort/channel_map.npy", np.array([[10, 11, 13, 14]], "<i4"))
    write("kilosort/channel_positions.npy", np.asfortranarray([[0, 20.0], [32, 40], [0, 60], [32, 80]]))


def sorters():
    indices = samples(SPIKES)
    write("sync.csv", "time_s\n" + listed(samples(STARTS) / RATE_HZ))
    phy("stale", indices)
    write("stale/cluster_KSLabel.tsv", "cluster_id\tKSLabel\n0\tgood\n")
    write("stale/cluster_info.tsv", "cluster_id\tgroup\tn_spikes\n0\tnoise\t17\n1\tgood\t950\n")
    random = np.random.default_rng(1)
    repeated = indices[random.random(len(indices)) < 0.9]
    phy("doubled", np.sort(np.concatenate([indices, repeated + random.integers(0, 6, len(repeated))])))

    for name in ["shanks_in_phy", "shanks_in_kilosort"]:
        phy(name, indices, clusters=4)
    rows = [f"{shank}\t{shank}\t300\t{shank}" for shank in range(4)]
    write("shanks_in_phy/cluster_info.tsv", "\n".join(["cluster_id\tch\tdepth\tsh", *rows]))
    templates = np.zeros((4, 5, 4), "<f4")
    templates[range(4), 2, range(4)] = -1
    write("shanks_in_kilosort/templates.npy", templates)
    write("shanks_in_kilosort/spike_templates.npy", np.load("shanks_in_kilosort/spike_clusters.npy"))
    write("shanks_in_kilosort/channel_positions.npy", np.array([[250.0 * shank, 300] for shank in range(4)]))
    write("shanks_in_kilosort/channel_shanks.npy", np.arange(4, dtype="<f4"))


def open_ephys_habits():
    pulses = {2: STARTS, -2: ENDS}
    length = samples(LENGTH_S)
    stream("whole", PROBE, pulses, numbers=PROBE_FIRST + np.arange(length))
    phy("padded", np.append(samples(SPIKES), length + 64_912))
    phy("ks", samples(SPIKES))
    # An Event Translator moves what comes late to the start of the probe's block.
    random = np.random.default_rng(1)
    late_s = random.uniform(0, 0.015, len(STARTS)) * (random.random(len(STARTS)) < 0.3)
    wave = {1: WAVE, -1: WAVE + 0.5}
    two_cards("translated", wave | {2: STARTS + late_s, -2: ENDS + late_s}, wave | pulses)


def spikeglx_habits(shared):
    probe_meta = Path(shared, "spikeglx/catgt.meta").read_text()
    indices = samples(SPIKES, CALIBRATED_HZ)
    phy("ks", indices)
    spikeglx_run("holed", probe_meta, analog=False)
    (path,) = Path("holed_g0").rglob("*.ap.bin")
    probe = np.fromfile(path, "<i2").reshape(-1, 3)
    # Trials come every 2.2 s, so these holes are in the middle of every second one from the eleventh.
    for start_s in float(Path("gap_s.txt").read_text()) + SPIKES[0] + 4.4 * np.arange(3):
        probe[samples(start_s, CALIBRATED_HZ) : samples(start_s + 0.2, CALIBRATED_HZ)] = [0, 0, 1 << 11]
    probe.tofile(path)
    phy("ks_holed", indices[probe[indices, 2] != 1 << 11])

    phy("flagged/ks", indices)
    write("flagged/edges.txt", listed(STARTS))
    write("flagged/catgt.meta", meta(probe_meta, imErrFlags0_IS_CT_SR_LK_PP_SY="1 40 0 0 0 0"))
    spikeglx_run("packed", probe_meta, analog=False)
    (path,) = Path("packed_g0").rglob("*.ap.bin")
    path.rename(path.with_suffix(".cbin"))


kinds = [clocks, real, flaws, spikeglx, labels, sorters, open_ephys_habits, spikeglx_habits]
{kind.__name__: kind for kind in kinds}[sys.argv[1]](*sys.argv[2:])

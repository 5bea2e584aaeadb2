"""Writes the edges in edges.txt as Open Ephys, Kilosort and phy would have stored them."""

from pathlib import Path

import numpy as np

RATE_HZ = 30000
FIRST_SAMPLE = 9_876_543
edges = [line.split() for line in Path("edges.txt").read_text().splitlines()]
# The recording began 12 s before the session.
spikes, syncs = (np.round((np.array([float(s) for k, s in edges if k == kind]) + 12) * RATE_HZ) for kind in "SY")


def save(path, values):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    np.save(path, values)


other_line = np.arange(0, syncs[-1], 21_000)
samples = np.concatenate([syncs, syncs + 150, other_line]) + FIRST_SAMPLE
states = np.repeat([3, -3, 1], [len(syncs), len(syncs), len(other_line)])
order = np.argsort(samples)
save("recording/events/stream/TTL/sample_numbers.npy", samples[order].astype("<i8"))
save("recording/events/stream/TTL/states.npy", states[order].astype("<i2"))
save("recording/continuous/stream/sample_numbers.npy", FIRST_SAMPLE + np.arange(1000, dtype="<i8"))
np.savetxt("sync.csv", syncs / RATE_HZ, header="time_s")

times = np.concatenate([spikes, other_line])
clusters = np.repeat([7, 12], [len(spikes), len(other_line)])
order = np.argsort(times)
save("phy/spike_times.npy", times[order].astype("<u8").reshape(-1, 1))
save("phy/spike_clusters.npy", clusters[order].astype("<i4"))
save("phy/spike_templates.npy", np.zeros(len(times), "<u4"))
Path("phy/cluster_group.tsv").write_text("cluster_id\tgroup\n7\tgood\n12\tnoise\n")
save("kilosort/spike_times.npy", times[order].astype(">i8"))
save("kilosort/spike_templates.npy", clusters[order].astype("<u4").reshape(-1, 1))
Path("kilosort/cluster_group.tsv").write_text("cluster_id\tKSLabel\r\n7\tgood\r\n12\tmua\r\n")
for folder in ["phy", "kilosort"]:
    Path(folder, "params.py").write_text("dat_path = 'continuous.dat'\nn_channels_dat = 32\nsample_rate = 30000.\n")

"""Validates an exported file and compares it with the tables that were imported: check_nwb.py full|bare."""

import csv
import json
import sys
from pathlib import Path

import numpy as np
from nwbinspector import Importance, inspect_nwbfile
from pynwb import NWBHDF5IO, validate

errors = validate(path="session.nwb")
assert not errors, errors
spikes, trials = (list(csv.DictReader(Path(f"data/{name}.csv").open())) for name in ["spikes", "trials"])
results = json.loads(Path("analysis/results.json").read_text())["units"]

with NWBHDF5IO("session.nwb") as io:
    nwb = io.read()
    units, table, strfs = nwb.units.to_dataframe(), nwb.trials.to_dataframe(), nwb.processing["ecephys"]["strfs"]
    assert list(units.unit_name) == [unit["unit"] for unit in results]
    for row, (name, times) in enumerate(zip(units.unit_name, units.spike_times, strict=True)):
        np.testing.assert_allclose(times, sorted(float(it["time_s"]) for it in spikes if it["unit"] == name), atol=1e-8)
        np.testing.assert_allclose(strfs["strf"][row], results[row]["strf"]["values"], atol=1e-3)
        np.testing.assert_allclose(strfs["frequency_hz"][row], results[row]["strf"]["frequency_hz"])
    assert list(table.stimulus) == [it["stimulus"] for it in trials]
    np.testing.assert_allclose(table.start_time, [float(it["onset_s"]) for it in trials], atol=1e-8)
    assert list(table.velocity_hz.iloc[0]) == [8, 16] and list(table.phase_deg.iloc[0]) == [10, 20]
    if sys.argv[1] == "bare":
        assert nwb.subject is None and nwb.lab is None and "imported" in nwb.notes
        sys.exit()
    assert (nwb.subject.species, nwb.subject.subject_id, nwb.lab) == ("Mustela furo", "F2", "Hörlabor")
    assert nwb.session_start_time.isoformat() == "2025-03-01T14:30:00+00:00"

findings = list(inspect_nwbfile(nwbfile_path="session.nwb"))
serious = [it for it in findings if it.importance.value >= Importance.CRITICAL.value]
assert not serious, serious

"""Checks exported files with the tools that users read them with: check_nwb.py imported|dandi|sounds|ears|task."""

import csv
import json
import runpy
import sys
from pathlib import Path
from urllib.parse import unquote

import numpy as np
from pynwb import NWBHDF5IO, validate


def read(path):
    errors = validate(path=path)
    assert not errors, errors
    return NWBHDF5IO(path).read()


def rows(path):
    return list(csv.DictReader(Path(path).open()))


def times_of(spikes, unit):
    return sorted(float(spike["time_s"]) for spike in spikes if spike["unit"] == unit)


def inspect(path):
    """Nothing may be critical for DANDI, or break a best practice of the units or the intervals."""
    from nwbinspector import Importance, inspect_all, load_config

    for finding in inspect_all(path=path, config=load_config("dandi"), progress_bar=False):
        assert finding.importance.value < Importance.CRITICAL.value, finding
        is_violation = finding.importance == Importance.BEST_PRACTICE_VIOLATION
        assert not (is_violation and finding.object_type in ("Units", "TimeIntervals")), finding


def imported():
    spikes, trials = rows("data/spikes.csv"), rows("data/trials.csv")
    results = json.loads(Path("analysis/results.json").read_text())["units"]
    nwb = read("session.nwb")
    units, table, strfs = nwb.units.to_dataframe(), nwb.trials.to_dataframe(), nwb.processing["ecephys"]["strfs"]
    assert list(units.unit_name) == list(strfs["unit_name"][:]) == [unit["unit"] for unit in results]
    for row, (name, times) in enumerate(zip(units.unit_name, units.spike_times, strict=True)):
        np.testing.assert_allclose(times, times_of(spikes, name), atol=1e-8)
        np.testing.assert_allclose(strfs["strf"][row], results[row]["strf"]["values"], atol=1e-3)
        np.testing.assert_allclose(strfs["frequency_hz"][row], results[row]["strf"]["frequency_hz"])
        regularized = (results[row].get("strf_regularized") or {"values": 0})["values"]
        np.testing.assert_allclose(strfs["strf_regularized"][row], regularized, atol=1e-3)
    assert nwb.units.resolution == 1e-4
    assert list(table.stimulus) == [it["stimulus"] for it in trials]
    np.testing.assert_allclose(table.start_time, [float(it["onset_s"]) for it in trials], atol=1e-8)
    assert list(table.velocity_hz.iloc[0]) == [8, 16] and list(table.phase_deg.iloc[0]) == [10, 20]
    assert (nwb.subject.sex, nwb.subject.subject_id, nwb.lab) == ("F", "F2", "Hörlabor")
    assert nwb.session_start_time.isoformat() == "2025-03-01T09:30:00-05:00"

    bare = read("bare.nwb")
    assert bare.subject is None and bare.lab is None and "imported" in bare.notes
    assert bare.identifier != nwb.identifier and bare.session_id == nwb.session_id
    inspect("session.nwb")
    runpy.run_path("example.py")


def dandi():
    from spikeinterface.extractors import read_nwb_sorting

    inspect("dandi")
    live, nwb = read("dandi/live.nwb"), read("dandi/sorted.nwb")
    assert set(nwb.devices) == {"sound_card", "speaker", "spike_source"}
    assert json.loads(nwb.data_collection)["full_scale_db_spl"] == 100
    assert live.invalid_times is None and len(live.units["obs_intervals"][0]) == 1

    # The sorter stopped early.
    excluded = nwb.invalid_times.to_dataframe()
    assert sorted([*nwb.trials.id[:], *excluded.index]) == list(live.trials.id[:])
    assert len(excluded) >= 4 and all("outside the sorted span" in reason for reason in excluded.reason)
    np.testing.assert_allclose(excluded.stop_time, live.trials["stop_time"][-len(excluded) :])
    ((start, stop),) = nwb.units["obs_intervals"][2]
    assert start < nwb.trials["start_time"][0] and nwb.trials["stop_time"][-1] < stop < excluded.start_time.iloc[1]

    spikes = rows("tables/spikes.csv")
    sorting = read_nwb_sorting("dandi/sorted.nwb")
    assert round(sorting.sampling_frequency) == 30000 and list(sorting.unit_ids) == ["0", "1", "2"]
    for unit in sorting.unit_ids:
        np.testing.assert_allclose(sorting.get_unit_spike_train(unit) / 30000, times_of(spikes, unit), atol=4e-5)
    assert list(sorting.get_property("label")) == ["good", "unsorted", "mua"]
    assert list(sorting.get_property("channel")) == [17, 3, 9]
    assert list(sorting.get_property("depth_um")) == [180, 40, 100]
    assert len(read_nwb_sorting("dandi/live.nwb").get_unit_spike_train("1")) == len(live.units["spike_times"][0])


def modulation(nwb, sound, u, octave):
    if "dynamic" in sound.kind:
        courses = [nwb.stimulus_template[f"{sound.waveform}_{part}"] for part in ["density", "phase"]]
        density, phase = (np.interp(u * it.rate, np.arange(len(it.data)), it.data[:]) for it in courses)
        return np.sin(2 * np.pi * (density * (octave - max(nwb.stimulus["carrier"]["octave"]) / 2) + phase))
    ripples = [sound.amplitude, sound.velocity_hz, sound.density_cyc_per_oct, sound.phase_deg]
    return sum(a * np.sin(2 * np.pi * (w * u + d * octave + p / 360)) for a, w, d, p in np.transpose(ripples))


def rebuild(nwb, sound, rate_hz):
    """In pascals, by the description of the table of stimuli."""
    t = np.arange(round(sound.duration_s * rate_hz)) / rate_hz
    if sound.kind == "tone":
        y = np.sin(2 * np.pi * sound.tone_frequency_hz * t)
    elif sound.waveform and "dynamic" not in sound.kind:
        series = nwb.stimulus_template[sound.waveform]
        assert series.rate == rate_hz
        y = series.data[:]
    else:
        u = t - sound.envelope_onset_s
        y = 0
        for tone in nwb.stimulus["carrier"].to_dataframe().itertuples():
            b = sound.modulation_scale * modulation(nwb, sound, u, tone.octave) * (np.round(u * rate_hz) >= 0)
            envelope = np.exp(b) if "logarithmic" in sound.kind else 1 + b
            y = y + tone.amplitude * envelope * np.sin(2 * np.pi * tone.frequency_hz * t + tone.phase_rad)
    ramp = 0.5 - 0.5 * np.cos(np.pi * np.minimum(np.minimum(t, t[-1] - t) / sound.ramp_s, 1))
    return np.sqrt(2) * 20e-6 * 10 ** (sound.level_db_spl / 20) * ramp * y


def sounds():
    import soundfile

    nwb = read("session.nwb")
    full_scale_pa = np.sqrt(2) * 20e-6 * 10 ** (json.loads(nwb.data_collection)["full_scale_db_spl"] / 20)
    rendered = {unquote(path.stem): path for path in Path("rendered").glob("*.wav")}
    table = nwb.stimulus["stimuli"].to_dataframe()
    assert set(table.stimulus) == set(rendered) and len(nwb.stimulus_template) == 5
    for sound in table.itertuples():
        samples, rate_hz = soundfile.read(rendered[sound.stimulus])
        error = rebuild(nwb, sound, rate_hz) / full_scale_pa - samples
        error_db = 20 * np.log10(np.abs(error).max() / samples.std())
        print(f"{sound.stimulus}: {error_db:.0f} dB")
        assert error_db < -80
    print(f"{len(table)} sounds of {table.kind.nunique()} kinds")

    calibration = json.loads(Path("calibrated/session.json").read_text())["setup"]["calibration"]
    calibrated = read("calibrated.nwb")
    assert json.loads(calibrated.data_collection)["calibration"] == calibration
    assert calibration["date"] in calibrated.devices["speaker"].description


def ears():
    nwb = read("session.nwb")
    trials = nwb.trials.to_dataframe().set_index("stimulus")
    assert set(trials.ear) == {"left", "right", "both"} and trials.ild_db["noise-ild_ild-20db"].mean() == -20
    for condition in json.loads(Path("analysis/results.json").read_text())["units"][0]["conditions"]:
        table = nwb.processing["ecephys"][f"strfs_65db-{condition['ear']}"]
        np.testing.assert_allclose(table["strf"][0], condition["strf"]["values"], atol=1e-3)


def task():
    events = json.loads(Path("analysis/results.json").read_text())["task_events"]
    table = read("session.nwb").intervals["task_events"].to_dataframe()
    for column, key in [("start_time", "time_s"), ("kind", "kind"), ("source", "source"), ("label", "label")]:
        assert list(table[column]) == [event[key] for event in events], column


{"imported": imported, "dandi": dandi, "sounds": sounds, "ears": ears, "task": task}[sys.argv[1]]()

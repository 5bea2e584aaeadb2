"""The measurements of scripts/soak.sh: soak.py BINARY MINUTES FRAMES."""

import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from browser import open_page

TRIAL_S, PASS_S, RATE_HZ = 2, 90, 48000
DENSITIES = 15
WATCH = """() => {
  window.shown = [];
  new MutationObserver(() => {
    const trials = Number(document.querySelector("#unit section")?.dataset.trials ?? 0);
    requestAnimationFrame(() => { while (window.shown.length < trials) window.shown.push(Date.now() / 1000); });
  }).observe(document.getElementById("unit"), { childList: true });
}"""
binary = sys.argv[1]
minutes = float(sys.argv[2])
buffer_frames = int(sys.argv[3])

with tempfile.TemporaryDirectory() as name:
    lab = Path(name)

    def edit(file, old, new):
        (lab / file).write_text((lab / file).read_text().replace(old, new))

    subprocess.run([binary, "init", "."], cwd=lab, check=True, capture_output=True)
    calibrate = "calibrate profiles/simulated.toml --rig rigs/simulated.toml --out speaker.toml"
    subprocess.run([binary, *calibrate.split()], cwd=lab, check=True, capture_output=True)
    edit("speaker.toml", 'device = "simulated"', 'device = "alsa:default"')
    edit("rigs/electrode.toml", "full_scale_db_spl = 100", 'calibration = "../speaker.toml"')
    edit("rigs/electrode.toml", "threshold_sd = 5", "threshold = 0.03")
    edit("rigs/electrode.toml", "buffer_frames = 2048", f"buffer_frames = {buffer_frames}")
    edit("protocol.toml", "repetitions = 5", f"repetitions = {int(np.ceil(minutes * 60 / PASS_S))}")
    if minutes * 60 < PASS_S:
        # Less than a pass: fewer densities, each a pair of trials.
        densities = max(1, int(DENSITIES * minutes * 60 / PASS_S))
        edit("protocol.toml", "to = 1.4", f"to = {-1.4 + 0.2 * (densities - 1):.1f}")
    with (lab / "messages").open("w") as messages:
        run = [binary, "run", "protocol.toml", "--rig", "rigs/electrode.toml", "--out", "session"]
        run = subprocess.Popen(run, cwd=lab, stderr=messages)
    while "\n" not in (lab / "messages").read_text():
        time.sleep(0.05)

    onsets, frames, seen = [], [], []
    with open_page((lab / "messages").read_text().split()[1]) as page, (lab / "session/events.log").open() as log:
        page.evaluate(WATCH)
        line = ""
        while run.poll() is None:
            line += log.readline()
            if not line.endswith("\n"):
                time.sleep(0.005)
                continue
            event, line = json.loads(line.split(" ", 3)[3]), ""
            if "trial" in event:
                onsets.append(event["trial"]["onset"])
            if "clock" in event:
                frames.append(event["clock"]["frame"])
                seen.append(time.time() + event["clock"]["leaves"] - event["clock"]["host"])
        shown = page.evaluate("window.shown")

    assert run.returncode == 0, (lab / "messages").read_text()
    results = json.loads((lab / "session/results.json").read_text())
    excluded = {it["trial"] for it in results["trials"]["exclusions"]}
    used = np.array([onset for number, onset in enumerate(onsets, 1) if number not in excluded])
    ends = np.interp(used + (TRIAL_S + results["timing"]["delay_corrected_ms"] / 1e3) * RATE_HZ, frames, seen)
    waits = np.array(shown) - ends[: len(shown)]
    health, load = results["health"], results["health"]["callback_load"]
    print(f"{frames[-1] / RATE_HZ / 60:.1f} minutes: {len(used)} trials used, {len(excluded)} excluded")
    for reason, count in Counter(it["reason"] for it in results["trials"]["exclusions"]).items():
        print(f"  {count}: {reason}")
    priority = "granted" if load["realtime_priority"] else "refused"
    print(f"buffers of {buffer_frames} frames; real-time priority {priority}")
    print(f"xruns: {health['xruns']}")
    print(f"callback, share of its buffer: 99.9th percentile {load['percentile_99_9']:.2%}, worst {load['worst']:.2%}")
    median, most, worst = np.percentile(waits, [50, 99, 100]) * 1e3
    print(f"from a trial's end to the page, ms: median {median:.0f}, 99th percentile {most:.0f}, worst {worst:.0f}")

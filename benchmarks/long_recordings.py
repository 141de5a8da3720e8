"""`hushsense detect` on long recordings, beside a script with SciPy's Kruskal-Wallis test.

Run `python benchmarks/long_recordings.py [speed|scaling]`; both take about 3 minutes. Each figure
is a whole process, with its imports, reading and printing: the least CPU time of three runs, and
the peak memory. Needs pandas and SciPy.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

DAY, SENSORS, WINDOW = 86_400, 8, 20

KRUSKAL_WALLIS = f"""
import sys
import pandas as pd
from scipy import stats

frame = pd.read_csv(sys.argv[1], index_col=0)
values = frame.to_numpy()
for start in range(0, len(values) - {WINDOW} + 1, {WINDOW}):
    result = stats.kruskal(*values[start : start + {WINDOW}].T)
    print(frame.index[start], result.statistic, result.pvalue, result.pvalue <= 0.01)
"""
# A child's peak memory starts from its parent's, so a small process stands between.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e6)
"""


def stamps(rows, separator):
    times = np.datetime64("2025-03-01T00:00:00") + np.arange(rows)
    return [stamp.replace("T", separator) for stamp in times.astype(str).tolist()]


def write_table(path, rows=DAY, sensors=SENSORS, *, quiet=False, empty=0.0):
    """One reading a second. Unless `quiet`, one sensor sees an event for a tenth of the time."""
    rng = np.random.default_rng(quiet)
    values = rng.normal(-90, 2, (rows, sensors))
    values[rows // 2 : rows * 6 // 10, 0] += 0 if quiet else 4
    values[rng.random(values.shape) < empty] = np.nan
    template = "%s" + ",%.2f" * sensors + "\n"
    with path.open("w") as file:
        file.write("time," + ",".join(f"s{k}" for k in range(sensors)) + "\n")
        for stamp, row in zip(stamps(rows, " "), values, strict=True):
            file.write((template % (stamp, *row.tolist())).replace("nan", ""))
    return path


def write_sweeps(folder, channels, rows=DAY // 10, sensors=4):
    """Arguments for an rtl_power file from each sensor, with a bin for each channel."""
    rng, band = np.random.default_rng(0), f"100000000, {(100 + channels) * 10**6}, 1000000, 8"
    template = f"%s, {band}" + ", %.2f" * channels + "\n"
    paths = [folder / f"sweeps-{channels}-{sensor}.csv" for sensor in range(sensors)]
    for path in paths:
        lines = zip(stamps(rows, ", "), rng.normal(-90, 2, (rows, channels)).tolist(), strict=True)
        path.write_text("".join(template % (stamp, *row) for stamp, row in lines))
    return [*paths, "--channel-width", "1M"]


def detect(*arguments):
    return ["-m", "hushsense", "detect", "--window", WINDOW, *arguments]


def measure(commands):
    """They take turns, so that a busy spell on the machine slows them all alike."""
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    runs = {name: [] for name in commands}
    for _ in range(3):
        for name, command in commands.items():
            line = [sys.executable, "-c", MEASURE, sys.executable, *map(str, command)]
            runs[name].append([*map(float, subprocess.check_output(line, env=environment).split())])
    return {name: np.min(figures, axis=0) for name, figures in runs.items()}


def speed(folder):
    print(f"A day of {SENSORS} sensors at 1 Hz, in windows of {WINDOW}. Target: at most 0.5.")
    day, quiet = write_table(folder / "day.csv"), write_table(folder / "quiet.csv", quiet=True)
    results = measure(
        {
            "Kruskal-Wallis script": ["-c", KRUSKAL_WALLIS, day],
            "fitted bins": detect(day),
            "fitted bins, --json": detect(day, "--json"),
            "--range -100 -80": detect(day, "--range", -100, -80),
            "a day of baseline": detect(day, "--baseline", quiet),
            "baseline and --range": detect(day, "--baseline", quiet, "--range", -10, 10),
            "5% of cells empty": detect(write_table(folder / "holes.csv", empty=0.05)),
        }
    )
    reference = results["Kruskal-Wallis script"][0]
    for name, (seconds, megabytes) in results.items():
        print(f"{name:24} {seconds:5.2f} s  {seconds / reference:4.2f}  {megabytes:4.0f} MB")


def scaling(folder):
    print("Ten times as much. Target: at most about ten times the time; for rows, the same memory.")
    day, tenfold = write_table(folder / "day.csv"), write_table(folder / "ten.csv", 10 * DAY)
    baseline = ("--baseline", write_table(folder / "quiet.csv", DAY // 10, quiet=True))
    pairs = {
        "1 to 10 days": ([day], [tenfold]),
        "the same with a baseline": ([day, *baseline], [tenfold, *baseline]),
        "8 to 80 sensors": ([day], [write_table(folder / "wide.csv", sensors=80)]),
        "10 to 100 channels": (write_sweeps(folder, 10), write_sweeps(folder, 100)),
    }
    for name, (small, large) in pairs.items():
        (before, held), (after, peak) = measure({0: detect(*small), 1: detect(*large)}).values()
        times = f"{before:5.2f} to {after:5.2f} s ({after / before:4.1f} times)"
        print(f"{name:24} {times}  {held:4.0f} to {peak:4.0f} MB", flush=True)


if __name__ == "__main__":
    parts = {"speed": speed, "scaling": scaling}
    with tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[1:] or parts:
            parts[part](Path(scratch))

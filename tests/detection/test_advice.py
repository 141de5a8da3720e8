import re
import subprocess
import sys
import warnings

import numpy as np
import pytest

from hushsense import detect_windows
from tests.detection.test_command import write

NAMES = ["north", "roof", "yard"]


def sweeps(folder, stem, power):
    """An rtl_power file for each sensor in `power[sensor, sweep, bin]`."""
    band = f"100000000, {(100 + power.shape[2]) * 10**6}, 1000000, 8"
    paths = [folder / f"{name}-{stem}.csv" for name in NAMES]
    for path, rows in zip(paths, power, strict=True):
        stamps = (f"2025-03-01, 12:{at // 60:02}:{at % 60:02}" for at in range(len(rows)))
        levels = (", ".join(f"{level:.2f}" for level in row) for row in rows)
        path.write_text("".join(f"{a}, {band}, {b}\n" for a, b in zip(stamps, levels, strict=True)))
    return paths


@pytest.mark.parametrize("choices", [{}, {"range": (-30, 30), "bins": 12}], ids=["scaled", "range"])
def test_each_sensors_printed_smallest_change_is_about_what_is_heard(run, tmp_path, choices):
    rng = np.random.default_rng(0)
    spreads = 5 if choices else np.array([[0.1], [1], [50]])
    quiet, readings = (rng.normal(size=(3, rows)) * spreads for rows in (6000, 2000))
    flags = ["--range", -30, 30, "--bins", 12] if choices else []
    files = [write(tmp_path / f"{n}.csv", x, NAMES) for n, x in (("a", readings), ("b", quiet))]
    said = run("detect", files[0], "--baseline", files[1], "--window", 20, *flags).err
    for sensor, name in enumerate(NAMES):
        rise = float(re.search(rf"change at {name} .*? rise of about ([\d.]*\d)", said)[1])
        for factor, least, most in ((0.4, 0, 0.5), (1.3, 0.7, 1)):
            shifted = readings + factor * rise * (np.arange(3) == sensor)[:, None]
            with warnings.catch_warnings(action="ignore"):
                verdicts = detect_windows(shifted, 20, baseline=quiet, scheme="clear", **choices)
            assert least <= np.mean([verdict.event for verdict in verdicts]) <= most


def test_a_gain_step_is_traced_to_its_sensor_and_stays_an_event(run, tmp_path):
    rng = np.random.default_rng(0)
    quiet, readings = rng.normal(size=(2, 3, 3000))
    readings[1, 500:] += 4
    files = [write(tmp_path / f"{n}.csv", x, NAMES) for n, x in (("a", readings), ("b", quiet))]
    outcome = run("detect", files[0], "--baseline", files[1], "--window", 10, "--json")
    assert all(record["event"] for record in outcome.records[50:])
    ((name, distance),) = re.findall(r"(\w+) has moved.* ([\d.]+) above", outcome.err)
    assert (name, float(distance)) == ("roof", pytest.approx(4, abs=0.3))
    assert "may be stale" in outcome.err


def test_many_sensors_and_channels_take_few_lines(run, tmp_path):
    rng = np.random.default_rng(0)
    quiet, readings = rng.normal(size=(2, 40, 600))
    files = [write(tmp_path / f"{n}.csv", x) for n, x in (("a", readings + 9), ("b", quiet))]
    said = run("detect", files[0], "--baseline", files[1], "--window", 5, "--scheme", "clear").err
    assert len(said.splitlines()) < 25
    assert "and 27 more" in said

    quiet, readings = rng.normal(-60, 1, (2, 3, 100, 30))
    flags = [flag for path in sweeps(tmp_path, "quiet", quiet) for flag in ("--baseline", path)]
    flags += ["--channel-width", "1M", "--window", 5, "--scheme", "clear"]
    said = run("detect", *sweeps(tmp_path, "day", readings), *flags).err
    assert said.count("too short") == 1
    assert said.count("The smallest change") == 3
    assert len(said.splitlines()) < 25


def test_a_pipe_is_warned_while_it_runs():
    command = [sys.executable, "-m", "hushsense", "detect", "-", "--window", "20"]
    rows = np.random.default_rng(0).normal(size=(600, 3)) + np.array([0, 5, 10])
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen([*command, "--range", "-5", "15"], text=True, **pipes) as child:
        child.stdin.write("a,b,c\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows.tolist()))
        child.stdin.flush()
        assert any("--baseline" in line for line in child.stderr)
        child.stdin.close()
        assert "--baseline" not in child.stderr.read()


def test_a_range_too_wide_to_hear_anything_is_warned_of():
    readings = np.random.default_rng(0).normal(-97, 0.2, (4, 400))
    readings[0, 200:] += 1
    with pytest.warns(UserWarning, match="sit in one bin"):
        verdicts = detect_windows(readings, 20, range=(-110, -40))
    assert not any(verdict.event for verdict in verdicts)
    with warnings.catch_warnings(action="error"):
        assert all(verdict.event for verdict in detect_windows(readings, 20, range=(-98, -95))[10:])


@pytest.mark.parametrize("flags", [[], ["--window", 20]])
def test_different_quantities_are_named_before_a_baseline_is_advised(run, tmp_path, flags):
    readings = np.random.default_rng(0).normal([21, 45, 1013], [0.2, 2, 1], (200, 3)).T
    path = write(tmp_path / "a.csv", readings, ["temperature", "humidity", "pressure"])
    first, second = (
        line for line in run("detect", path, *flags).err.splitlines() if "Warn" in line
    )
    assert "humidity" in first
    assert "--columns" in first
    assert "--baseline" in second


def test_a_threshold_that_one_sensor_cannot_reach_is_warned_of():
    with pytest.warns(UserWarning, match="no single sensor could reach"):
        (verdict,) = detect_windows([[0, 0], [0, 0], [9, 9]], 2, range=(0, 9), threshold=4.5)
    assert (verdict.statistic, verdict.event) == (4, False)

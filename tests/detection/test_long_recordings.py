"""Bulk gives the results of one window at a time, and empty cells hide no event."""

import json
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from hushsense import detect, detect_windows
from hushsense.detection import run as run_module
from hushsense.protocol import LocalNetwork
from tests.detection.test_command import write

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUIET = np.random.default_rng(9).normal(size=(4, 12_000))
WAYS = {
    "fitted": {},
    "range": {"range": (-4, 8)},
    "range and baseline": {"range": (-4, 8), "baseline": QUIET},
    "scaled": {"baseline": QUIET},
}


def patchy(windows, window=20, empty=0.03):
    """An event in the last quarter, empty cells, and a sensor that dies halfway."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(4, windows * window))
    values[0, -windows // 4 * window :] += 5
    values[rng.random(values.shape) < empty] = np.nan
    values[3, windows // 2 * window :] = np.nan
    return values


@pytest.fixture
def rounds(monkeypatch):
    """The sensors of each masked round."""
    seen, real = [], LocalNetwork.sum

    def spy(network, vectors):
        seen.append(sorted(vectors))
        return real(network, vectors)

    monkeypatch.setattr(LocalNetwork, "sum", spy)
    return seen


def test_many_windows_share_a_round_unless_a_scheme_is_named(rounds):
    bulk = detect_windows(patchy(12), 20)
    assert rounds == [[0, 1, 2, 3]]
    rounds.clear()
    assert detect_windows(patchy(12), 20, scheme="zms") == bulk
    assert rounds == [[0, 1, 2, 3]] * 6 + [[0, 1, 2]] * 6


@pytest.mark.parametrize("way", WAYS)
def test_neither_masks_nor_the_size_of_a_batch_change_a_verdict(monkeypatch, way):
    expected = detect_windows(patchy(60), 20, **WAYS[way])
    monkeypatch.setattr(run_module, "_MOST_READINGS", 7 * 80)
    monkeypatch.setattr(run_module, "_KEPT_READINGS", 0)
    assert detect_windows(patchy(60), 20, scheme="clear", **WAYS[way]) == expected


@pytest.mark.parametrize("way", ["range", "range and baseline", "scaled"])
def test_no_verdict_depends_on_later_readings(way):
    whole = detect_windows(patchy(80), 20, scheme="clear", **WAYS[way])
    assert detect_windows(patchy(80)[:, :1300], 20, scheme="clear", **WAYS[way]) == whole[:65]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("window", "empty"), [(10, 0.05), (20, 0.002), (20, 0.05), (60, 0.05)])
def test_empty_cells_hide_no_event_and_raise_no_alarm(way, window, empty):
    verdicts = detect_windows(
        patchy(1200, window, empty), window, alpha=0.05, scheme="clear", **WAYS[way]
    )
    events = np.array([verdict.event is True for verdict in verdicts])
    assert len(events) == 1200
    assert events[900:].mean() >= 0.99
    assert events[:900].mean() < 0.08


def test_the_threshold_allows_for_sensors_with_fewer_readings():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(12, 1000, 50))
    values[:, :, 40:] = np.nan
    verdicts = detect_windows(values.reshape(12, -1), 50, range=(-3, 3), scheme="clear")
    assert 0.03 < np.mean([verdict.p_value <= 0.05 for verdict in verdicts]) < 0.07


@pytest.mark.parametrize("way", ["fitted", "scaled"])
def test_one_window_with_empty_cells_keeps_the_sensor_that_sees_the_event(way):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(4, 10))
    values[0] += 8
    values[0, :3] = np.nan
    result = detect(values, **WAYS[way])
    assert (result.event, result.sensors) == (True, 4)


def test_a_pipe_answers_a_window_with_an_empty_cell_before_the_next_arrives():
    command = [sys.executable, "-m", "hushsense", "detect", "-", "--window", "300", "--json"]
    rows = [f"{a:.3f},{b:.3f},{c:.3f}\n" for a, b, c in QUIET[:3, :900].T]
    rows[400] = "0.5,,0.25\n"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*command, "--range", "-4", "4"], text=True, **pipes) as child:
        child.stdin.write("a,b,c\n")
        for window in range(3):
            child.stdin.write("".join(rows[300 * window : 300 * (window + 1)]))
            child.stdin.flush()
            verdict = json.loads(child.stdout.readline())
            assert (verdict["window"], verdict["sensors"]) == (window, 3)


def test_memory_does_not_grow_with_the_rows(run, tmp_path):
    peaks = []
    for rows in (1000, 400_000, 2_000_000):  # The first run only loads the modules.
        np.save(tmp_path / "a.npy", np.random.default_rng(0).normal(size=(rows, 3)))
        tracemalloc.start()
        assert run("detect", tmp_path / "a.npy", "--window", 1000, "--threshold", 1).status == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize("flags", [[], ["--disagreement-only"]])
def test_the_command_and_the_library_agree(run, tmp_path, flags):
    values = patchy(40)
    values[:, 100:200] += 3  # A change that all sensors share.
    path, quiet = write(tmp_path / "a.csv", values), write(tmp_path / "b.csv", QUIET)
    records = run("detect", path, "--window", 20, "--baseline", quiet, "--json", *flags).records
    verdicts = detect_windows(values, 20, baseline=QUIET, disagreement_only=bool(flags))
    assert [(r["statistic"], r["p_value"]) for r in records] == [
        (verdict.statistic, verdict.p_value) for verdict in verdicts
    ]
    assert sum(verdict.event for verdict in verdicts[5:10]) in ((0, 1) if flags else (5,))

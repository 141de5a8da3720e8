"""The scaled defaults on real recordings. benchmarks/recordings.py gives the full figures."""

import json

import numpy as np

from tests.stats.groups import PlainGroup


def load(folder):
    """The calibrated group, the later windows by sensor, and each window's labels."""
    window = json.loads((folder / "about.json").read_text())["window"]
    baseline, readings, labels = (
        np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1).T
        for name in ("baseline", "readings", "labels")
    )
    windows = readings.reshape(len(readings), -1, window)
    return PlainGroup(baseline, window), windows, labels.reshape(-1, window)


def test_drifting_links_hear_rain_with_few_false_alarms(shared_data):
    false, found = [], []
    for folder in (shared_data / "field").glob("rain-*"):
        group, windows, labels = load(folder)
        events = group.decide(windows).event
        false.extend(events[(labels == 0).all(axis=1)])
        found.extend(events[(labels == 1).mean(axis=1) >= 0.5])
    assert np.mean(false) < 0.05
    assert np.mean(found) > 0.85


def test_one_decibel_is_heard_on_any_real_receiver(shared_data):
    group, windows, labels = load(shared_data / "field" / "rtlsdr")
    quiet = windows[:, (labels == 0).all(axis=1)]
    for rise in np.eye(len(quiet)):
        assert group.share(quiet + rise[:, None, None]) >= 0.95

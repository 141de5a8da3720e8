import subprocess
import sys

import msgspec
import numpy as np
import pandas as pd
import pytest

from hushsense import InputError, detect, detect_windows

NAMES = ["north", "roof", "yard"]
TIMES = pd.date_range("2025-03-01 12:00", periods=210, freq="s")


@pytest.fixture
def frame():
    values = np.random.default_rng(0).normal(size=(210, 3)).round(2)
    values[100:150, 2] += 3
    values[[7, 120], [0, 2]] = np.nan
    return pd.DataFrame(values, index=TIMES.rename("time"), columns=NAMES)


FORMS = {
    "index": lambda frame: frame,
    "column": lambda frame: frame.reset_index(names="when"),
    "text column": lambda frame: frame.reset_index().astype({"time": str}),
    "text index": lambda frame: frame.set_axis(frame.index.astype(str)),
    "nullable": lambda frame: frame.astype("Float64"),
    "zoned": lambda frame: frame.tz_localize("Europe/Berlin"),
    "slower sensor": lambda frame: frame.assign(roof=frame.roof[::2]),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_data_frame_gives_the_verdicts_of_its_file(run, tmp_path, frame, form):
    given = FORMS[form](frame)
    given.to_csv(tmp_path / "a.csv", index=not isinstance(given.index, pd.RangeIndex))
    expected = run("detect", tmp_path / "a.csv", "--window", 50, "--json").records
    assert any(record["event"] and record["start"] for record in expected)
    assert msgspec.json.decode(msgspec.json.encode(detect_windows(given, 50))) == expected


def test_arrays_mappings_and_frames_are_alike(frame):
    rows = frame.to_numpy().T
    forms = [rows, list(rows), dict(zip(NAMES, rows, strict=True)), frame.reset_index(drop=True)]
    assert all(detect_windows(form, 50) == detect_windows(rows, 50) for form in forms)
    assert all(detect(form) == detect(rows) for form in forms)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_baseline_is_matched_by_name(frame):
    quiet = pd.DataFrame(np.random.default_rng(1).normal(size=(3000, 3)), columns=NAMES)
    gains = [0, 10, 20]
    shuffled = (quiet + gains).assign(spare=1.0).iloc[:, ::-1]
    verdicts = detect_windows(frame + gains, 50, baseline=shuffled, alpha=0.001)
    assert [verdict.event for verdict in verdicts] == [False, False, True, False]
    with pytest.raises(InputError, match="no readings for roof"):
        detect_windows(frame, 50, baseline=quiet.drop(columns="roof"))


def test_a_sensor_that_ends_early_sits_out_by_name(frame):
    readings = {name: frame[name][: 50 if name == "roof" else None] for name in NAMES}
    with pytest.warns(UserWarning, match="roof in 2"):
        verdicts = detect_windows(readings, 50, alpha=0.001)
    assert [verdict.absent for verdict in verdicts] == [(), ("roof",), ("roof",), ("roof",)]


@pytest.mark.parametrize(
    ("spoil", "window", "cause"),
    [
        (lambda f: f.assign(label="x"), 50, r"samples\['label'\] is not an array of real"),
        (lambda f: f.assign(time=range(210)), 50, "times or row numbers in time"),
        (lambda f: f.assign(time="soon"), 50, "cannot be read"),
        (lambda f: f[::-1], 50, "earlier time in row 1"),
        (
            lambda f: f.set_axis(TIMES.where(TIMES.second != 3)),
            50,
            "missing or earlier time in row 3",
        ),
        (lambda f: f.set_axis(["a", "b", "a"], axis=1), 50, "repeats the name a"),
        (lambda f: f.to_numpy(), 50, "samples.T"),
        (lambda f: f[["north"]], 50, "1 sensor"),
        (lambda f: f[:0], 50, "0 readings"),
        (lambda f: f * np.nan, 50, "no window"),
        (lambda f: f, 1, "2 or more"),
        (lambda f: f, 2.5, "whole number"),
        (lambda f: "readings.csv", 50, "one array"),
    ],
)
def test_bad_input_names_its_cause(frame, spoil, window, cause):
    with pytest.raises(InputError, match=cause):
        detect_windows(spoil(frame), window)


def test_pandas_is_not_imported():
    script = (
        "import sys, hushsense\n"
        "hushsense.detect_windows([[1, 2, 3, 4], [2, 1, 4, 3]], 2)\n"
        "assert not {'pandas', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)

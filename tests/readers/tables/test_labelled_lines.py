"""Lines of name:value, and other lines that programs print without a header."""

import json

import numpy as np
import pytest

from hushsense.errors import InputError
from hushsense.readers.live import open_live
from hushsense.readers.options import ReadOptions
from tests.readers.helpers import NAMES, TIMES, VALUES, opened, said, table, write
from tests.readers.sources.test_pipes import Trickle, lines, one_by_one


def printed(pair="{}:{}", between=",", prefix=""):
    return "".join(
        prefix.format(time) + between.join(map(pair.format, NAMES, row)) + "\n"
        for time, row in zip(TIMES, VALUES, strict=True)
    )


@pytest.mark.parametrize(
    "prefix", ["", "{:%T}.250 -> ", "{},123 - lab - INFO - ", "INFO:root:", "{},"]
)
@pytest.mark.parametrize(
    ("pair", "between"),
    [
        ("{}:{}", ","),
        ("{}:{}", "\t"),
        ("{}={}", " "),
        ("{}: {} dBm", ", "),
        ("{} = {}", "; "),
        ("{}: {}%", "  "),
    ],
)
def test_each_name_is_a_sensor(tmp_path, pair, between, prefix):
    recording = opened(write(tmp_path, printed(pair, between, prefix)))
    assert recording.sensors == NAMES
    assert np.array_equal(table(recording), VALUES)


def test_a_line_for_each_sensor_in_turn(tmp_path):
    recording = opened(write(tmp_path, printed(between="\n")))
    assert recording.sensors == NAMES
    assert np.array_equal(table(recording), VALUES)


@pytest.mark.parametrize("stray", ["of:-90.1,yard:-91", "north:-9north:-90,roof:-1", "len:1184"])
def test_a_torn_line_or_a_message_names_no_sensor(tmp_path, stray):
    rows = printed().splitlines()
    recording = opened(write(tmp_path, "\n".join(["Ready.", *rows[:9], stray, *rows[9:], ""])))
    assert np.array_equal(table(recording), VALUES)
    assert "skipped 2 lines" in said(recording)


def test_a_live_sensor_reads_its_name_after_a_greeting(monkeypatch):
    Trickle(monkeypatch, lines("baud:9600\n" + printed()))
    live = open_live("-", ReadOptions(columns=("roof",)))
    assert [values[0] for _, values in one_by_one(live)] == VALUES[:, 1].tolist()


def test_changed_letters_give_readings_or_a_refusal(tmp_path):
    random, read = np.random.default_rng(0), 0
    for _ in range(40):
        letters = np.array(list(printed(prefix="{:%T}.250 -> ")))
        letters[random.integers(len(letters), size=2)] = random.choice(list(':=, \n"x{'), 2)
        try:
            recording = opened(write(tmp_path, "".join(letters)))
            (window,) = recording.windows(None)
            read += np.isin(VALUES[:, 0], window.readings[0][0]).sum() >= len(VALUES) - 4
        except InputError as error:
            assert "readings.csv" in str(error)  # noqa: PT017
    assert read > 20


def test_the_default_format_of_logging(tmp_path):
    text = "".join(f"INFO:root:{a},{b},{c}\n" for a, b, c in VALUES)
    assert np.array_equal(table(opened(write(tmp_path, text))), VALUES)


def test_seconds_into_a_recording_as_rtl_433_writes_them(tmp_path):
    rows = [
        {"time": f"@{86_000 + 40 * at + 0.25 * sensor:.6f}s", "id": sensor, "temperature_C": value}
        for (at, sensor), value in np.ndenumerate(VALUES)
    ]
    recording = opened(write(tmp_path, "".join(json.dumps(row) + "\n" for row in rows)))
    assert np.array_equal(table(recording), VALUES)
    assert recording.parts[0].extent.step == 40 * 10**9

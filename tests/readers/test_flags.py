import pytest

from tests.readers.helpers import VALUES, wide, write
from tests.readers.radio.test_radio import SPECTRA, sweeps

CLEAR = ("--scheme", "clear", "--json")


def test_table_flags_reach_the_reader(run, tmp_path):
    expected = run(
        "detect", write(tmp_path, wide()), "--columns", "north,roof", "--window", 1, *CLEAR
    )
    text = wide(stamp=lambda time: f"{time:%y/%m/%d %X}").replace(str(VALUES[0, 1]), "-101", 1)
    flags = [
        "--format",
        "CSV",
        "--columns",
        "North, roof",
        "--missing",
        "-101",
        "--date-order",
        "ymd",
    ]
    outcome = run("detect", write(tmp_path, text), *flags, "--window", 1, *CLEAR)
    assert [record["sensors"] for record in outcome.records] == [1] + [2] * 23
    assert [r["start"] for r in outcome.records] == [r["start"] for r in expected.records]


def test_radio_flags_give_a_verdict_for_each_channel(run, tmp_path):
    paths = [write(tmp_path, sweeps("hackrf", SPECTRA + at / 10), f"{at}.csv") for at in range(3)]
    outcome = run(
        "detect", *paths, "--freq", "3555M:3.565G", "--channel-width", "5M", "--per-bin", *CLEAR
    )
    assert [(record["channel"], record["samples"]) for record in outcome.records] == [
        ([3555e6, 3560e6], 30),
        ([3560e6, 3565e6], 30),
    ]


@pytest.mark.parametrize(
    "flags",
    [
        ("--freq", "5M"),
        ("--freq", "2M:1M"),
        ("--channel-width", "nan"),
        ("--columns", ","),
        ("--freq", "1M:2M"),
    ],
)
def test_bad_flags_are_refused(run, tmp_path, flags):
    outcome = run("detect", write(tmp_path, wide()), *flags)
    assert outcome.status == 2
    assert flags[0] in outcome.err

import pytest

from tests.readers.helpers import VALUES, wide, write
from tests.readers.radio.test_radio import SPECTRA, sweeps

CLEAR = ("--scheme", "clear", "--json")


def test_table_flags_reach_the_reader(run, tmp_path):
    common = "--columns", "North, roof", "--window", 8, *CLEAR
    gap = str(VALUES[0, 1])
    expected = run("detect", write(tmp_path, wide().replace(gap, "", 1)), *common)
    text = wide(stamp=lambda time: f"{time:%y/%m/%d %X}").replace(gap, "-101", 1)
    flags = "--format", "CSV", "--missing", "-101", "--date-order", "ymd"
    outcome = run("detect", write(tmp_path, text), *flags, *common)
    assert [record["sensors"] for record in outcome.records] == [2, 2, 2]
    assert outcome.records == expected.records


def test_strict_refuses_what_is_otherwise_skipped(run, tmp_path):
    paths = [write(tmp_path, sweeps("osmocom") + "Ready.\n", f"{at}.csv") for at in range(3)]
    lenient, strict = run("detect", *paths, *CLEAR), run("detect", *paths, "--strict", *CLEAR)
    assert (lenient.status, strict.status) == (0, 2)
    assert "0.csv: skipped 1 line" in lenient.err
    assert "0.csv, line 25" in strict.err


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

"""Sweeps on a live sensor's pipe."""

import re

import numpy as np
import pytest

from hushsense.errors import InputError
from hushsense.readers.alignment.baselines import load_baseline
from hushsense.readers.live import baseline_options, open_live
from hushsense.readers.options import ReadOptions
from hushsense.readers.stream import Notes
from tests.readers.helpers import write
from tests.readers.radio.test_radio import mean_power
from tests.readers.radio.tools import GREETING, LOW, PLL, START, TOOLS, hops, log, noise
from tests.readers.sources.test_pipes import Trickle, lines, one_by_one

SPECTRA = noise(12)
MEANS = mean_power(SPECTRA)


def piped(monkeypatch, text, **options):
    pipe = Trickle(monkeypatch, lines(text))
    return pipe, open_live("-", ReadOptions(**options))


def levels(live):
    return [values[0] for _, values in one_by_one(live)]


@pytest.mark.parametrize("tool", TOOLS)
@pytest.mark.parametrize("opening", ["", PLL, 2 * GREETING, "9.67, -59.67, -58.12\n"])
def test_stray_lines_never_stop_a_sensor(monkeypatch, tool, opening):
    text = opening + (PLL + "\x01garbage\n" * 8).join(hops(tool, SPECTRA))
    _, live = piped(monkeypatch, text)
    assert np.allclose(levels(live), MEANS)
    counts = [int(note.split()[3]) for note in live.notes if "skipped" in note]
    assert counts == [1, 10, 100, 47 * 9 + len([line for line in opening.split("\n") if line])]


@pytest.mark.parametrize("lost", range(8))
def test_a_row_lost_at_the_start_is_not_lost_for_good(monkeypatch, lost):
    rows = hops("hackrf", SPECTRA)
    del rows[lost]
    _, live = piped(monkeypatch, "".join(rows))
    assert np.allclose(levels(live), np.delete(MEANS, lost // 4))


@pytest.mark.parametrize("tool", ["keenerd", "epoch", "hackrf", "fftw"])
def test_a_wrong_clock_delays_and_drops_nothing(monkeypatch, tool):
    seconds = [0, 1, 2, 86403, 86404, 5, 5, 5, -3592, -3591, -(10**8), 11]
    text = log(tool, SPECTRA, seconds)
    pipe, live = piped(monkeypatch, text, timezone="UTC")
    seen = [(pipe.given, time, values[0]) for time, values in one_by_one(live)]
    given, times, values = zip(*seen, strict=True)
    assert np.allclose(values, MEANS)
    assert [time - START.timestamp() for time in times] == seconds
    assert given[2:] == tuple(text.count("\n") // 12 * sweep for sweep in range(3, 13))


@pytest.mark.parametrize("per_bin", [False, True])
def test_rows_without_a_finite_level_are_counted(monkeypatch, per_bin):
    spectra = SPECTRA.copy()
    spectra[:3] = spectra[7:] = -np.inf
    _, live = piped(monkeypatch, log("osmocom", spectra), per_bin=per_bin)
    assert [live.blank_rows for _ in live.timed_blocks()] == [0] * 4
    assert live.blank_rows == 5 * (16 if per_bin else 1)


@pytest.mark.parametrize("row", ["{}", "2025-03-14 10:00:00,{}", '{{"level": {}}}'])
@pytest.mark.parametrize("place", [0, 1, 6])
def test_a_stray_line_among_plain_readings_is_skipped_too(monkeypatch, row, place):
    rows = [row.format(level) + "\n" for level in SPECTRA[:, 0]]
    rows.insert(place, PLL)
    _, live = piped(monkeypatch, "".join(rows))
    assert levels(live) == SPECTRA[:, 0].tolist()
    assert "skipped 1 line" in "".join(live.notes)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "-inf\n"),
        ("level\n", "-inf\n"),
        ("", "2025-03-14 10:00:00,-inf\n"),
        ("time;dB\n", "2025-03-14 10:00:00;-inf\n"),
        ("", '{"level": -Infinity}\n'),
    ],
)
def test_plain_readings_that_are_all_infinite_are_counted(monkeypatch, header, row):
    pipe, live = piped(monkeypatch, header + row * 40)
    assert pipe.given <= 3
    assert (levels(live), live.blank_rows) == ([], 40)
    _, live = piped(monkeypatch, header + row * 40 + re.sub("-inf|-Infinity", "-60.5", row))
    assert (levels(live), live.blank_rows) == ([-60.5], 0)


@pytest.mark.parametrize("window", [24, 50, 330])
def test_the_newest_window_holds_its_share_of_a_signal_at_the_bottom(monkeypatch, window):
    spectra = noise(12, 200)
    spectra[:, :50] += 30
    _, live = piped(monkeypatch, log("osmocom", spectra), per_bin=True)
    heard = []
    for _, values in live.timed_blocks():
        heard.extend(values[:, 0])
        assert abs(np.mean(np.array(heard[-window:]) > -45) - 0.25) <= 3 / window


def part(hops_kept, spectra=SPECTRA):
    return "".join(row for at, row in enumerate(hops("keenerd", spectra)) if at % 4 in hops_kept)


def read_baseline(folder, live, text, **options):
    path, notes = str(write(folder, text, "quiet.csv")), Notes()
    fitted = baseline_options(path, live.radio, ReadOptions(**options), notes)
    return load_baseline([path], live.channels, fitted), notes


@pytest.mark.parametrize("band", [None, (LOW, LOW + 8e6)])
def test_a_baseline_is_read_over_the_band_of_its_source(monkeypatch, tmp_path, band):
    _, live = piped(monkeypatch, part((1, 2)), band=band)
    for kept in (1, 2), (0, 1, 2, 3):
        (quiet,), notes = read_baseline(tmp_path, live, part(kept), band=band)
        assert np.allclose(quiet, mean_power(SPECTRA[:, 4:12]))
        assert not notes
    for kept in (0,), (1,), (2, 3):
        with pytest.raises(InputError, match=r"quiet.csv: .* source covers 2402 to 2406 MHz"):
            read_baseline(tmp_path, live, part(kept), band=band)


def test_other_bins_get_a_warning_and_a_table_passes(monkeypatch, tmp_path):
    _, live = piped(monkeypatch, log("keenerd", SPECTRA))
    _, notes = read_baseline(tmp_path, live, log("keenerd", noise(12, 32)))
    assert "250,000 Hz wide and the source's 500,000 Hz" in notes[0]
    assert read_baseline(tmp_path, live, "-60.5\n-61.5\n")[0][0].tolist() == [-60.5, -61.5]


def test_samples_of_another_tuning_are_no_baseline(tmp_path):
    here, there = (write(tmp_path, bytes(range(256)), f"a_{at}M_250k.cu8") for at in (433, 868))
    options, radio = ReadOptions(), open_live(str(here)).radio
    assert baseline_options(str(here), radio, options, Notes()) is options
    with pytest.raises(InputError, match=r"covers 867.875 to 868.125 MHz"):
        baseline_options(str(there), radio, options, Notes())


def test_a_radio_on_the_wrong_band_is_to_be_retuned(monkeypatch):
    with pytest.raises(InputError, match="Tune the radio to that band"):
        piped(monkeypatch, log("osmocom", SPECTRA), band=(2 * LOW, 3 * LOW))


@pytest.mark.parametrize("label", ["roof, east", "1,2", "a,b,c,00000001"])
def test_a_label_may_hold_commas(monkeypatch, label):
    _, live = piped(monkeypatch, log("epoch", SPECTRA).replace("DEFAULT", label))
    assert np.allclose(levels(live), MEANS)


def test_blocks_of_bins_are_recognised_without_their_comments(tmp_path):
    text = re.sub(r"(?m)^#.*\n", "", log("fftw", SPECTRA))
    text = re.sub(r"(?m)^\S+", lambda hertz: f"{float(hertz[0]):.6e}", text)
    assert np.allclose(levels(open_live(str(write(tmp_path, text)))), MEANS)

"""Sweeps as the tools write them, and as crashes and drivers damage them."""

import gzip
import random
import zlib

import numpy as np
import pytest

from hushsense.errors import InputError
from hushsense.readers import limits
from tests.readers.helpers import opened, plain, said, table, write
from tests.readers.radio.test_radio import each_bin, mean_power
from tests.readers.radio.tools import GOODBYE, GREETING, LOW, PLL, TOOLS, hops, log, noise

SPECTRA = noise()
MEANS = mean_power(SPECTRA)


def readings(folder, content, name="north.csv", **options):
    recording = opened(write(folder, content, name), **options)
    return table(recording)[:, 0], said(recording)


def same(got, expected):
    return got.shape == expected.shape and np.allclose(got, expected)


@pytest.mark.parametrize("tool", TOOLS)
def test_every_tool_gives_its_readings_and_times(tmp_path, tool):
    path = write(tmp_path, log(tool, SPECTRA))
    recording = opened(path, strict=True)
    assert same(table(recording)[:, 0], MEANS)
    zone = "+00:00" * (tool in ("epoch", "soapy", "fftw"))
    assert plain(recording, 10)[1][:2] == (
        f"2025-03-14T10:00:10{zone}",
        f"2025-03-14T10:00:19{zone}",
    )
    assert np.array_equal(each_bin(path, 16), np.sort(SPECTRA))
    facts = recording.inputs[0].source.radio
    names = {"hackrf": "hackrf_sweep", "soapy": "soapy_power", "fftw": "rtl_power_fftw"}
    assert (facts.format, facts.bins) == (names.get(tool, "rtl_power"), 16)
    assert facts.band == (LOW, LOW + (20e6 if tool == "hackrf" else 8e6))


def spectrum_of_tone(offset, length, rate):
    """In dB, from the lowest frequency up."""
    tone = np.exp(2j * np.pi * offset / rate * np.arange(length))
    return 10 * np.log10(np.abs(np.fft.fftshift(np.fft.fft(tone))) ** 2 + 1e-6)


def row(low, high, step, levels):
    fields = ["2025-03-14, 10:00:00", low, high, f"{step:.2f}", 1, *(f"{x:.2f}" for x in levels)]
    return ", ".join(map(str, fields)) + "\n"


def hears_tone(folder, text, tone, step):
    """Whether the one bin within a quarter of a step of the tone is the one that holds it."""
    got, _ = readings(folder, text, band=(tone - step / 4, tone + step / 4))
    return got[0] > 20


@pytest.mark.parametrize("crop", [0, 0.2, 0.3, 0.5])
@pytest.mark.parametrize("repeats", [0, 1])
def test_a_tone_is_found_where_the_fft_of_rtl_power_puts_it(tmp_path, crop, repeats):
    center, rate, length = 434 * 10**6, 2_048_000, 32
    step, cropped = rate / length, int(length * crop / 2)
    half = rate * int(length * (1 - crop)) // (2 * length)
    for steps in -7, 0, 6:
        levels = list(spectrum_of_tone(steps * step, length, rate)[cropped : length - cropped])
        levels[-1] += 1  # Or the floor would look like a repeated bin.
        text = row(center - half, center + half, step, levels + levels[-1:] * repeats)
        assert hears_tone(tmp_path, text, center + steps * step, step)
        assert same(readings(tmp_path, text)[0], mean_power([np.round(levels, 2)]))


@pytest.mark.parametrize("megahertz", [0.5, 2.5, 4.5])
def test_a_tone_is_found_where_the_fft_of_hackrf_sweep_puts_it(tmp_path, megahertz):
    # It tunes 7.5 MHz above the row, and writes bins 13 to 17 of 20.
    levels = np.fft.ifftshift(spectrum_of_tone((megahertz - 7.5) * 1e6, 20, 20e6))[13:18]
    assert hears_tone(tmp_path, row(LOW, LOW + 5 * 10**6, 1e6, levels), LOW + megahertz * 1e6, 1e6)


@pytest.mark.parametrize("tool", ["keenerd", "soapy", "fftw"])
def test_a_bin_centered_on_an_edge_belongs_to_the_channel_above(tmp_path, tool):
    spectra = noise(4, 48)  # A step of 166,666.67 Hz, which no text gives exactly.
    recording = opened(write(tmp_path, log(tool, spectra)), channel_width=5e5)
    for channel in range(16):
        expected = mean_power(spectra[:, 3 * channel : 3 * channel + 3])
        assert same(table(recording, channel)[:, 0], expected)


@pytest.mark.parametrize("tool", ["osmocom", "hackrf", "fftw"])
def test_any_rows_lost_from_the_first_sweeps_cost_only_those_sweeps(tmp_path, tool):
    for lost in [0], [1], [2], [3], [0, 1], [2, 3], [0, 4], [1, 5, 9], [3, 7, 11], [0, 1, 2]:
        text = "".join(hop for at, hop in enumerate(hops(tool, SPECTRA)) if at not in lost)
        got, notes = readings(tmp_path, text)
        assert same(got, np.delete(MEANS, [at // 4 for at in lost])), lost
        assert "lacked rows" in notes


def test_hackrf_ranges_come_in_the_order_given(tmp_path):
    high, low = hops("hackrf", SPECTRA), hops("hackrf", SPECTRA + 1)
    low = [text.replace(", 24", ", 9") for text in low]
    text = "".join("".join(high[at : at + 4] + low[at : at + 4]) for at in range(0, len(low), 4))
    assert same(readings(tmp_path, text)[0], mean_power(np.hstack([SPECTRA, SPECTRA + 1])))


def test_a_later_run_with_other_settings_is_left_out(tmp_path):
    other = log("keenerd", SPECTRA).replace(", 240", ", 250")
    got, notes = readings(tmp_path, log("keenerd", SPECTRA[:6]) + other)
    assert same(got, MEANS[:6])
    assert "120 lines that could not be read: the first, line 25, has other frequencies" in notes


@pytest.mark.parametrize("tool", TOOLS)
def test_messages_anywhere_are_counted_in_one_warning(tmp_path, tool):
    rows = hops(tool, SPECTRA)
    rows[1::7] = [PLL + text for text in rows[1::7]]
    text = GREETING + "".join(rows[:60]) + GOODBYE + GREETING + "".join(rows[60:]) + GOODBYE
    got, notes = readings(tmp_path, text)
    assert same(got, MEANS)
    assert notes.count("skipped") == 1
    assert f"skipped {2 * 17 + 2 * 2 + 17} lines" in notes
    assert "the first, line 1, is a tool's message" in notes
    with pytest.raises(InputError, match=r"north.csv, line 1: .*--strict"):
        readings(tmp_path, text, strict=True)


@pytest.mark.parametrize("tool", ["osmocom", "keenerd", "epoch", "hackrf"])
@pytest.mark.parametrize("glue", ["", "\n", "\0\0\0", PLL])
def test_a_row_torn_anywhere_never_changes_a_reading(tmp_path, tool, glue):
    rows = hops(tool, SPECTRA[:14])
    last = len(rows[49]) - 2
    for cut in {*range(1 + len(glue), last, 11), *range(last - 5, last + 1)}:
        got, notes = readings(tmp_path, "".join([*rows[:49], rows[49][:cut], glue, *rows[50:]]))
        assert same(got, np.delete(MEANS[:14], 12)), cut
        assert "skipped 1 line that could not be read: line 50 " in notes


@pytest.mark.parametrize("tool", ["osmocom", "epoch", "hackrf", "fftw"])
def test_a_file_may_begin_and_end_within_a_row(tmp_path, tool):
    rows = hops(tool, SPECTRA[:8])
    for cut in range(2, len(rows[0]) - 1, 5):
        got, _ = readings(tmp_path, "".join(rows)[cut : -cut - 1])
        assert same(got, MEANS[1:7]) or (tool == "fftw" and same(got, MEANS[:7])), cut


@pytest.mark.parametrize("stray", ["nonsense\n", "2025-03-14, 10:00:00, 24\n", PLL])
def test_much_damage_is_refused(tmp_path, stray):
    with pytest.raises(InputError, match=r"north.csv, line \d+: .* too many to skip"):
        readings(tmp_path, stray.join(hops("keenerd", SPECTRA)))


def test_a_sweep_with_an_impossible_time_is_skipped(tmp_path):
    got, notes = readings(tmp_path, log("keenerd", SPECTRA).replace("10:00:07", "10:71:07"))
    assert same(got, np.delete(MEANS, 7))
    assert "line 29 has a time that cannot be read" in notes


def test_a_gzip_stream_cut_anywhere_gives_the_sweeps_that_it_holds(tmp_path):
    packed = gzip.compress(log("keenerd", SPECTRA).encode())
    for cut in [*range(400, len(packed), 53), len(packed) - 8, len(packed) - 1]:
        whole = zlib.decompressobj(31).decompress(packed[:cut]).count(b"\n") // 4
        got, notes = readings(tmp_path, packed[:cut], "north.csv.gz")
        assert same(got, MEANS[:whole])
        assert "the gzip stream has no end" in notes
    with pytest.raises(InputError, match=r"no end.*--strict"):
        readings(tmp_path, packed[:-8], "north.csv.gz", strict=True)


@pytest.mark.parametrize(
    ("sharing", "step", "lag"), [(8, 0.02, 0.0031), (4, 0.02, 0.009), (5, 1, 0)]
)
def test_sweeps_that_share_a_time_are_paired_one_to_one(tmp_path, sharing, step, lag):
    spectra = [noise(40, seed=seed) for seed in range(3)]
    seconds = np.arange(40) // sharing * step + 0.015
    paths = [
        write(tmp_path, log("hackrf", spectra[k], seconds + k * lag), f"r{k}") for k in range(3)
    ]
    windows = plain(opened(*paths), 10)
    for k in range(3):
        got = np.concatenate([readings[f"r{k}"] for _, _, readings in windows])
        assert same(got, mean_power(spectra[k]))


@pytest.mark.parametrize("tool", ["keenerd", "fftw"])
def test_linear_power_is_read_as_decibels(tmp_path, tool):
    text = log(tool, SPECTRA[:5])
    for level in set(SPECTRA[:5].flat):
        text = text.replace(f" {level:.2f}", f" {10 ** (level / 10):.6g}")
    got, notes = readings(tmp_path, text)
    assert same(got, MEANS[:5])
    assert "linear power" in notes


def test_fftw_blocks_without_comments_have_no_times(tmp_path):
    lines = log("fftw", SPECTRA).splitlines(keepends=True)
    path = write(tmp_path, "".join(line for line in lines if "#" not in line))
    (window,) = plain(opened(path, format="rtl_power_fftw"), None)
    assert window[0] is None
    assert np.allclose(window[2]["readings"], MEANS)


def test_a_table_that_begins_with_unix_times_is_no_sweep(tmp_path):
    lines = [
        f"{1741946400 + at},7,{101300 + at % 3},{101325 + at % 4},20.5,45.5,3.3\n"
        for at in range(9)
    ]
    assert opened(write(tmp_path, "".join(lines))).inputs[0].source.radio is None


@pytest.mark.parametrize("limit", ["BINS_IN_SWEEP", "HOPS_IN_SWEEP"])
def test_a_sweep_past_a_limit_is_refused(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(InputError, match=r"the limits. Record a narrower band"):
        readings(tmp_path, log("fftw", SPECTRA))


def test_rows_lost_at_random_leave_the_other_sweeps(tmp_path):
    for seed in range(20):
        chance = random.Random(seed)
        rows = hops(chance.choice(TOOLS), SPECTRA)
        # No two in neighbouring sweeps, whose remains could pass for one sweep.
        lost = [8 * pair + chance.randrange(4) for pair in chance.sample(range(15), 6)]
        text = "".join(row for at, row in enumerate(rows) if at not in lost)
        assert same(readings(tmp_path, text)[0], np.delete(MEANS, [at // 4 for at in lost]))


@pytest.mark.parametrize("sweeps", [2, 3, 20])
@pytest.mark.parametrize("line", [5, 6, 8])
def test_a_torn_line_of_fftw_costs_its_sweep(tmp_path, sweeps, line):
    lines = log("fftw", SPECTRA[:sweeps]).splitlines(keepends=True)
    lines[10 + line] = "2.40\n"
    got, notes = readings(tmp_path, "".join(lines))
    assert same(got, MEANS[1:sweeps])
    assert f"skipped 1 line that could not be read: line {11 + line} " in notes


@pytest.mark.parametrize("spell", ['"{:,}"'.format, "{:.9E}".format, "{}.000".format])
def test_unix_times_that_a_spreadsheet_has_saved(tmp_path, spell):
    rows = [row.split(", ", 1) for row in hops("epoch", SPECTRA)]
    text = "".join(f"{spell(int(time))},{rest}" for time, rest in rows)
    assert plain(opened(write(tmp_path, text)), 5) == plain(
        opened(write(tmp_path, log("epoch", SPECTRA))), 5
    )

import math
import random
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from hushsense.errors import InputError
from hushsense.readers.cells.numbers import as_texts
from hushsense.readers.sources import source
from hushsense.readers.sources.text import Lines
from hushsense.readers.tables.short_cells import parse_short_cells
from tests.readers.helpers import opened, plain, table, write


def parsed(cells, kind="number", mark="."):
    block = Lines(1, "\n".join(f"{cell};1" for cell in cells), len(cells))
    columns = parse_short_cells(block, ";", mark, 2, {0: kind, 1: "number"})
    return columns and columns[0]


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("longest", [1, 3, 7, 8, 9, 14, 15, 17, 19, 22])
def test_numbers_are_those_of_float_to_the_last_bit(mark, longest):
    chance = random.Random(longest)
    cells = []
    for _ in range(15_000):
        digits = "".join(chance.choices("0123456789", k=chance.randint(1, longest)))
        at = chance.randint(0, len(digits))
        cells.append(
            chance.choice(["", "-"]) + digits[:at] + chance.choice(["", "."]) + digits[at:]
        )
    found = parsed([cell.replace(".", mark) for cell in cells], mark=mark)
    assert found.tobytes() == np.array([float(cell) for cell in cells]).tobytes()


def test_long_numbers_are_rounded_as_float_does_even_near_ties():
    generator = np.random.default_rng(0)
    values = generator.normal(size=20_000) * 10.0 ** generator.integers(-4, 16, 20_000)
    cells = [*map(repr, values.tolist()), *(f"{2**52 + at}.5" for at in range(99))]
    for value in values.tolist():
        tie = (Decimal(value) + Decimal(math.nextafter(value, 0))) / 2
        cells.append(f"{tie:.18g}")
    assert parsed(cells).tolist() == [float(cell) for cell in cells]


@pytest.mark.parametrize("end", ["\r\n", "\r"])
@pytest.mark.parametrize("chunk", [5000, 5001, 5002, 5003, 5004, 5005, 5006])
def test_line_ends_across_large_chunks(tmp_path, monkeypatch, chunk, end):
    monkeypatch.setattr(source, "CHUNK", chunk)
    values = np.random.default_rng(0).integers(-99, -90, 4000) - 0.5
    path = write(tmp_path, "".join(f"{value}{end}" for value in values))
    assert np.array_equal(table(opened(path))[:, 0], values)


def test_any_cell_is_read_rightly_or_left_to_another_parser():
    chance, read = random.Random(0), 0
    for _ in range(5000):
        cell = "".join(chance.choices("0123456789" * 4 + "..--+e,/: é", k=chance.randint(0, 26)))
        if (found := parsed([cell] + ["1.5"] * chance.choice([0, 1, 7]))) is not None:
            expected = math.nan if cell in ("", "-") else float(cell)
            assert np.array_equal(found[0], expected, equal_nan=True), cell
            read += 1
    assert 1000 < read < 4000


def test_names_keep_their_spelling_and_first_order():
    chance = random.Random(1)
    names = ["".join(chance.choices("abé ", k=chance.randint(0, 25))) for _ in range(5000)]
    cells = chance.choices(names, k=20_000)
    coded = parsed(cells, "text")
    assert (as_texts(coded), coded.labels) == (cells, list(dict.fromkeys(cells)))


def test_quotes_around_plain_cells_only():
    assert as_texts(parsed(['"north"', "roof", '""'], "text")) == ["north", "roof", ""]
    assert parsed(['"-1.5"', "2"]).tolist() == [-1.5, 2]
    for cell in '"a""b"', 'a"b"', '"', '"a" ':
        assert parsed([cell, cell], "text") is None


def test_rows_of_the_wrong_width_do_not_make_up_for_each_other():
    assert parse_short_cells(Lines(1, "1,2,3\n4", 2), ",", ".", 2, {0: "number"}) is None


@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Berlin"])
@pytest.mark.parametrize("step", ["7s", "1250ms", "333333us", "1h"])
def test_times_agree_with_pandas(tmp_path, step, zone):
    times = pd.date_range("2024-03-31 01:58:00", periods=400, freq=step, tz=zone)
    frame = pd.DataFrame({"time": times, "a": np.arange(400) * 7 % 11 - 90})
    windows = plain(opened(write(tmp_path, frame.to_csv(index=False))), 1)
    assert [pd.Timestamp(start) for start, _, _ in windows] == list(times)


@pytest.mark.parametrize("damage", ["12:02:3x", "12:02:75", "12:0x:30"])
def test_a_damaged_time_among_clean_ones_is_refused(tmp_path, damage):
    frame = pd.DataFrame({"time": pd.date_range("2024-01-01 12:00", periods=300, freq="s")})
    text = frame.assign(a=-90.5).to_csv(index=False).replace("12:02:30", damage)
    with pytest.raises(InputError, match="line 152"):
        opened(write(tmp_path, text))


def test_grouped_thousands_are_not_taken_for_decimal_commas(tmp_path):
    values = np.random.default_rng(0).integers(900, 1100, (50, 2))
    path = write(tmp_path, "a\tb\n" + "".join(f"{a:,}\t{b:,}\n" for a, b in values))
    assert np.array_equal(table(opened(path, decimal="point")), values)
    with pytest.raises(InputError, match="--decimal"):
        opened(path)

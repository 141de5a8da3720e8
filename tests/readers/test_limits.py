"""Input past a limit, and damaged input of every format."""

import gzip
import io
import os
import random
import zipfile

import numpy as np
import pytest

from hushsense.errors import InputError
from hushsense.readers import limits
from hushsense.readers.cells.dates import midnight, split_stamp
from hushsense.readers.cells.numbers import NumberReader
from hushsense.readers.options import ReadOptions
from tests.readers.helpers import VALUES, opened, write
from tests.readers.radio.test_radio import RAW, sigmf_pair, sweeps
from tests.readers.tables.test_programs import EXPORTS
from tests.readers.tables.test_tables import FRAME, SPELLINGS


def saved(save):
    save(buffer := io.BytesIO())
    return buffer.getvalue()


def zip_of_zeros(buffer):
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2**21))


PAST_A_LIMIT = {
    "longer than": lambda: b"1" * (limits.LINE_LENGTH + 1),
    "over 20,000 columns": lambda: b"1.5," * 30_000 + b"\n",
    "over 200 times": lambda: gzip.compress(b"1.5\n" * 2**19),
    "Save it as CSV": lambda: saved(zip_of_zeros),
    "over 20,000 sensors": lambda: "sensor,value\n" + "".join(f"s{n},1\n" for n in range(20_001)),
}


@pytest.mark.parametrize("message", PAST_A_LIMIT)
def test_input_past_a_limit_is_refused(tmp_path, monkeypatch, message):
    monkeypatch.setattr(limits, "UNPACKED_ALLOWANCE", 2**20)
    with pytest.raises(InputError, match=message):
        opened(write(tmp_path, PAST_A_LIMIT[message]()))


@pytest.mark.parametrize(
    "options",
    [
        {"band": (5, 5)},
        {"channel_width": 0},
        {"sample_rate": float("nan")},
        {"average": 0},
        {"timezone": "../x"},
        {"encoding": "hex"},
    ],
)
def test_senseless_options_are_refused(options):
    with pytest.raises(InputError, match="--"):
        ReadOptions(**options)


SEEDS = {
    **{name: SPELLINGS[name] for name in ("clean", "decimal commas", "spaces", "utf-16", "gzip")},
    **{name: SPELLINGS[name] for name in ("month first", "calendar", "serial", "long by time")},
    **{name: SPELLINGS[name] for name in ("json lines", "date and time", "parquet")},
    **{name: EXPORTS[name] for name in ("influx, a new tag", "home assistant", "TOA5", "grafana")},
    **{name: EXPORTS[name] for name in ("logging, a level", "serial monitor", "pandas, split")},
    **{name: EXPORTS[name] for name in ("JSON array, indented", "JSON rows", "JSON by sensor")},
    "restarts": FRAME.assign(time=np.arange(24) % 9).melt("time", var_name="node").to_csv(),
    "osmocom": sweeps("osmocom"),
    "hackrf": sweeps("hackrf"),
    "npy": saved(lambda file: np.save(file, VALUES[:4])),
    "records": saved(lambda file: np.save(file, FRAME[:4].to_records())),
    "xlsx": saved(FRAME[:4].to_excel),
    "sigmf": None,
}
TOKENS = [
    *(bytes([byte]) for byte in b'",;\t\n\r\0-.:#[{ 09eZ\xff'),
    b"nan",
    b"1e999",
    b"9" * 25,
    "−²".encode(),
]
ROUNDS = int(os.environ.get("HUSHSENSE_FUZZ_ROUNDS", "40"))


def damaged(data, chance):
    data = bytearray(data)
    for _ in range(chance.choice([1, 1, 2, 5])):
        at = chance.randrange(min(len(data), chance.choice([150, len(data)])) + 1)
        piece = chance.choice(
            [b"", chance.choice(TOKENS), chance.choice(TOKENS), data[at // 2 :][:60]]
        )
        data[at : at + chance.choice([0, 1, 1, len(piece), 20, 10**6])] = piece
    return bytes(data)


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize("name", SEEDS)
def test_damaged_input_is_read_or_refused_but_never_crashes(tmp_path, name):
    chance, seed, file = random.Random(name), SEEDS[name], "readings.csv"
    if seed is None:
        captures = [{"core:sample_start": 0, "core:datetime": "2024-05-06T12:00:00Z"}]
        path = sigmf_pair(tmp_path, "cu8", RAW["cu8"][:800], captures)
        seed, file = path.read_bytes(), path.name
    for _ in range(ROUNDS):
        path = write(
            tmp_path, damaged(seed.encode() if isinstance(seed, str) else seed, chance), file
        )
        try:
            with opened(path) as recording:
                arrays = [own for window in recording.windows(3) for own in window.readings[0]]
        except InputError:
            continue
        assert all(own.dtype == np.float64 and len(own) <= 3 for own in arrays)
        assert np.isfinite(np.concatenate(arrays)).all()


def test_numbers_survive_every_locale():
    for value in np.random.default_rng(5).normal(0, 1, 300) * 10.0 ** np.tile(range(10), 30):
        for decimal, marks in (
            ("point", ",."),
            ("point", "'."),
            ("comma", ".,"),
            ("comma", "\u202f,"),
        ):
            text = f"{value:,.3f}".translate(str.maketrans(",.", marks))
            assert NumberReader(ReadOptions(decimal=decimal)).number(text) == float(f"{value:.3f}")


def test_dates_survive_every_spelling():
    patterns = {
        "%d/%m/%Y %X": "dmy",
        "%m-%d-%y %I:%M:%S%p": "mdy",
        "%y.%m.%d %X": "ymd",
        "%B %d, %Y %X": None,
    }
    for second in np.random.default_rng(6).integers(0, 3 * 10**9, 300).tolist():
        for pattern, order in patterns.items():
            stamp = split_stamp(np.datetime64(second, "s").item().strftime(pattern))
            assert midnight(stamp.day, order) + stamp.clock == second * 10**9

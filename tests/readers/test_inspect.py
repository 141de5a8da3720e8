"""`hushsense inspect`."""

import numpy as np
import pandas as pd
import pytest

from tests.readers.helpers import NAMES, wide, write

TIMES = pd.date_range("2025-03-14", periods=1200, freq="2s")
FRAME = pd.DataFrame(np.random.default_rng(0).normal(20, 1, (1200, 3)).round(2), columns=NAMES)
FRAME = FRAME.assign(time=TIMES, seq=range(1200))


def test_it_reports_roles_counts_spans_rates_and_gaps(run, tmp_path):
    frame = FRAME.assign(
        roof=FRAME.roof.mask(FRAME.index.isin([*range(100, 130), *range(500, 505)]))
    )
    frame = frame.assign(yard=frame.yard[::2])
    outcome = run("inspect", write(tmp_path, frame.to_csv(index=False)), "--json")
    (record,) = outcome.records
    (file,) = record["files"]
    assert (outcome.status, file["format"], file["shape"]) == (0, "csv", "wide")
    roles = [(column["name"], column["role"]) for column in file["columns"]]
    assert roles == [*((name, "readings") for name in NAMES), ("time", "time"), ("seq", "skipped")]
    keys = "name", "readings", "missing", "span", "interval", "rate", "gaps", "longest_gap"
    assert [[sensor[key] for key in keys] for sensor in record["sensors"]] == [
        ["north", 1200, 0, 2398, 2, 0.5, 0, None],
        ["roof", 1165, 35, 2398, 2, 0.5, 2, 62],
        ["yard", 600, 600, 2396, 4, 0.25, 0, None],
    ]
    assert record["sensors"][0]["end"] == TIMES[-1].isoformat()
    assert record["suggested_window"] == 20


def test_it_takes_the_reading_flags_and_prints_names_as_text(run, tmp_path):
    long = FRAME.rename(columns={"roof": "ro\x1b[2Jof"}).melt(["time", "seq"], var_name="who")
    outcome = run("inspect", write(tmp_path, long.to_csv(index=False)), "--sensor-column", "who")
    for part in "long form", "ro\\x1b[2Jof", "1,200", "2 s", "--window 50":
        assert part in outcome.out
    assert "\x1b" not in outcome.out + outcome.err


@pytest.mark.parametrize("format", ["npy", "parquet", "xlsx", "jsonl", "rtl_power", "cu8"])
def test_it_reads_every_kind_of_format(run, tmp_path, format):
    path, frame = tmp_path / f"a_868M_1024k.{format}", FRAME[:40]
    sweep = "2025-03-14, 10:00:{:02}, 433000000, 434000000, 500000, 9, -20.5, -21.5\n"
    {
        "npy": lambda: np.save(path, frame[list(NAMES)].to_numpy()),
        "parquet": lambda: frame.to_parquet(path),
        "xlsx": lambda: frame.to_excel(path),
        "jsonl": lambda: frame.to_json(path, orient="records", lines=True, date_format="iso"),
        "rtl_power": lambda: path.write_text("".join(map(sweep.format, range(40)))),
        "cu8": lambda: path.write_bytes(np.random.default_rng(0).bytes(40 * 32)),
    }[format]()
    (record,) = run("inspect", path, "--json").records
    assert (record["files"][0]["format"], record["sensors"][0]["readings"]) == (format, 40)
    assert format in run("inspect", path).out


def test_files_that_cannot_be_compared_are_shown_and_then_refused(run, tmp_path):
    texts = {
        "a.csv": wide(),
        "b.csv": FRAME[["time", "north"]].set_axis(["t", "x"], axis=1).to_csv(),
    }
    outcome = run("inspect", *(write(tmp_path, text, name) for name, text in texts.items()))
    assert (outcome.status, "2025-03-14" in outcome.out) == (2, True)
    assert "do not overlap" in outcome.err

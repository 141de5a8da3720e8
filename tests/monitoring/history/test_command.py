import csv
import io
import shutil
from pathlib import Path

import msgspec
import pytest

from tests.monitoring.history.rounds import fill, verdict


@pytest.fixture
def sample(db):
    return shutil.copy(Path(__file__).parents[2] / "samples" / "history-v1.db", db)


def test_json_is_what_the_running_center_announced(run, db, open_history):
    history = open_history(db)
    announced = [verdict(n, "eqv"[n % 3], group=("roof", "yard")[n % 2]) for n in range(6)]
    for now, each in enumerate(announced):
        history.record(each.group, [each], now)
    expected = [msgspec.json.encode(each).decode() for each in announced]
    assert run("history", "--db", db, "--json").out.splitlines() == expected
    assert (
        run("history", "--db", db, "--json", "--group", "yard").out.splitlines() == expected[1::2]
    )


def test_a_stream_runs_over_many_pages_and_ends_though_the_center_goes_on(open_history):
    history = open_history()
    fill(history, "q" * 1100)
    stream = history.reader.stream(["roof"])
    assert next(stream).window == 0
    fill(history, "e")
    assert [stored.window for stored in stream] == list(range(1, 1100))


def test_table(run, sample):
    lines = run("history", "--db", sample, "--group", "roof").out.splitlines()
    assert [line.split()[-1] for line in lines] == ["verdict", "quiet", "EVENT", "sensors", "EVENT"]
    assert "3560-3570 MHz" in run("history", "--db", sample).out


def test_csv(run, sample):
    rows = list(csv.DictReader(io.StringIO(run("history", "--db", sample, "--csv").out)))
    assert [row["event"] for row in rows] == ["false", "true", "false", "true", "", "true"]
    assert rows[3]["time"] == "2026-01-01T00:00:01.500Z"
    assert (rows[3]["group"], float(rows[3]["channel_low"])) == ("band", 3560e6)
    assert [rows[4][key] for key in ("statistic", "reason", "absent")] == [
        "",
        "too few sensors",
        "mast",
    ]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("-north", "'-north"),
        ("a;+1", "a;'+1"),
        ("\t=1\r\n\x1b[2J", "\\t=1\\r\\n\\x1b[2J"),
        ('nörth, "2"', 'nörth, "2"'),
    ],
)
def test_names_stay_text(run, db, open_history, name, cell):
    open_history(db).record(name, [verdict(0, statistic=-0.5, absent=(name,))])
    (row,) = csv.DictReader(io.StringIO(run("history", "--db", db, "--csv").out))
    assert (row["group"], row["absent"], row["statistic"]) == (cell, cell, "-0.5")
    assert all(line.isprintable() for line in run("history", "--db", db).out.split("\n"))


def test_a_missing_file_is_not_created(run, db):
    outcome = run("history", "--db", db)
    assert (outcome.status, outcome.out) == (2, "")
    assert "no such file" in outcome.err
    assert list(db.parent.iterdir()) == []


def test_no_verdicts_is_said(run, db, open_history):
    db.touch()
    assert "is empty" in run("history", "--db", db).err
    open_history(db)
    outcome = run("history", "--db", db, "--json")
    assert (outcome.status, outcome.out, "no verdicts" in outcome.err) == (0, "", True)


def test_bad_flags(run, sample):
    assert run("history", "--db", sample, "--json", "--csv").status == 2
    outcome = run("history", "--db", sample, "--group", "yard")
    assert (outcome.status, "'roof', 'band'" in outcome.err) == (2, True)

from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from hushsense.errors import InputError
from tests.readers.helpers import START, TIMES, VALUES, opened, plain, said, table, wide, write


def stamp(second):
    return (START + timedelta(seconds=float(second))).isoformat()


def files(folder, **sensors):
    """A file for each sensor, whose readings are their own times in seconds, plus a half."""
    return [
        write(
            folder,
            "time,value\n" + "".join(f"{stamp(t)},{t + 0.5}\n" for t in times),
            f"{name}.csv",
        )
        for name, times in sensors.items()
    ]


def lengths(recording, size):
    return [[len(own) for own in window.readings[0]] for window in recording.windows(size)]


@pytest.mark.parametrize(
    ("name", "size", "count", "short"),
    [
        ("room/room-sound-occupied", 20, 95, 0),
        ("room/room-sound-empty", 20, 267, 0),
        ("powder/powder-april-on", 11, 73, 1),
    ],
)
def test_real_recordings_are_cut_in_rows(shared_data, name, size, count, short):
    counts = np.array(lengths(opened(shared_data / f"{name}.csv"), size))
    assert (len(counts), np.sum(counts < size)) == (count, short)


@pytest.mark.parametrize("seed", range(25))
def test_wide_long_and_separate_files_give_the_same_windows(tmp_path, seed):
    generator = np.random.default_rng(seed)
    times = np.cumsum(generator.choice([1, 1, 1, 1, 2, 500], 300))
    rows = np.arange(len(times))
    outage = max(1, generator.integers(0, 250))
    present = {
        "a": rows >= 0,
        "b": rows % generator.integers(1, 4) == 0,
        "c": (generator.random(len(rows)) > generator.choice([0, 0.01, 0.3])) | (rows == 0),
        "d": (rows < outage) | (rows > outage + generator.integers(1, 150)),
    }
    cells = [
        [f"{t + 0.5}" if own[row] else "" for own in present.values()]
        for row, t in enumerate(times)
    ]
    as_wide = [",".join([stamp(t), *row]) for t, row in zip(times, cells, strict=True)]
    as_long = [f"{stamp(t)},{name},{t + 0.5}" for name, own in present.items() for t in times[own]]
    size = int(generator.integers(3, 30))
    expected = plain(opened(write(tmp_path, "\n".join(["time,a,b,c,d", *as_wide]))), size)
    generator.shuffle(as_long)
    assert (
        plain(opened(write(tmp_path, "\n".join(["time,sensor,value", *as_long]))), size) == expected
    )
    apart = files(tmp_path, **{name: times[own] for name, own in present.items()})
    assert plain(opened(*apart), size) == expected
    for (start, end, readings), following in zip(expected, [*expected[1:], ["9"]], strict=True):
        assert start <= end < following[0]
        for name, own in present.items():
            inside = [t + 0.5 for t in times[own] if start <= stamp(t) <= end]
            assert len(readings[name]) == min(size, len(inside))
            assert sorted(set(readings[name]) & set(inside)) == readings[name]


@pytest.mark.parametrize("period", [1.03, 1.5, 2, 10, 60])
def test_a_faster_sensor_is_thinned_over_the_span_of_the_slowest(tmp_path, period):
    span = 100 * period
    paths = files(tmp_path, a=np.arange(0, span), b=np.arange(0.3, span), c=np.arange(100) * period)
    windows = list(opened(*paths).windows(20))
    assert len(windows) == 5
    for window in windows:
        assert [len(own) for own in window.readings[0]] == [20] * 3 or window.index == 0
        assert np.ptp([own.mean() for own in window.readings[0]]) < period + 1


def test_regularly_empty_cells_are_a_slower_sensor(tmp_path):
    rows = (f"{at % 5}.5,{at % 7}.5,{'' if at % 4 == 3 else 1.5}\n" for at in range(400))
    assert lengths(opened(write(tmp_path, "a,b,c\n" + "".join(rows))), 30) == [[30] * 3] * 10


@pytest.mark.parametrize("phase", [0, 0.1])
def test_late_and_dead_sensors_do_not_stop_the_others(tmp_path, phase):
    times = np.arange(200)
    paths = files(
        tmp_path,
        a=times,
        b=times + phase,
        late=times[70:] + 2 * phase,
        dead=times[:130] + 3 * phase,
    )
    counts = np.array(lengths(opened(*paths), 20))
    assert counts[:, :2].tolist() == [[20, 20]] * 10
    assert counts[:, 2].tolist() == [0, 0, 0, 10] + [20] * 6
    assert counts[:, 3].tolist() == [20] * 6 + [10, 0, 0, 0]


def test_sensors_that_report_at_random_moments_are_seldom_short(tmp_path):
    times = np.random.default_rng(0).exponential(1, (3, 1500)).cumsum(axis=1).round(3)
    counts = np.array(lengths(opened(*files(tmp_path, a=times[0], b=times[1], c=times[2])), 30))
    assert len(counts) > 35
    assert np.mean(counts < 30) < 0.05


def test_repeated_stamps_keep_their_order(tmp_path):
    recording = opened(write(tmp_path, wide(stamp=lambda time: f"{time:%Y-%m-%d %H:%M}")))
    windows = [np.column_stack(window.readings[0]) for window in recording.windows(3)]
    assert np.array_equal(np.concatenate(windows), VALUES)
    assert "repeated" in said(recording)


@pytest.mark.parametrize("order", ["reversed", "shuffled"])
def test_a_large_file_is_sorted_across_its_blocks(tmp_path, order):
    seconds = np.arange(60_000)[::-1]
    if order == "shuffled":
        np.random.default_rng(0).shuffle(seconds)
    rows = "".join(f"{1_700_000_000 + second},{second**2}\n" for second in seconds.tolist())
    recording = opened(write(tmp_path, "time,a\n" + rows))
    assert np.array_equal(table(recording)[:, 0], np.arange(60_000) ** 2)
    assert "sorted" in said(recording)


def test_recordings_that_do_not_overlap_show_their_spans(tmp_path):
    with pytest.raises(InputError, match="do not overlap") as refusal:
        opened(*files(tmp_path, a=range(10), b=range(20, 30)))
    assert f"a: {stamp(0)} to {stamp(9)}" in str(refusal.value)
    assert f"b: {stamp(20)} to {stamp(29)}" in str(refusal.value)


def test_one_file_may_stand_for_several_sensors(tmp_path):
    recording = opened(*files(tmp_path, a=range(10)) * 2)
    assert recording.sensors == ("a (1)", "a (2)")
    assert "given 2 times" in said(recording)
    with pytest.raises(InputError, match="twice"):
        opened("-", "-")


def test_part_windows_and_second_passes(tmp_path):
    recording = opened(write(tmp_path, wide()))
    assert plain(recording, 10) == plain(recording, 10) != []
    assert "last 4 readings" in said(recording)
    assert recording.fraction_read == 1
    with pytest.raises(InputError, match="longer than the data, 24 readings"):
        plain(recording, 25)


ZONED = {
    "z": lambda time: f"{time.isoformat()}Z",
    "offset": lambda time: (
        time.replace(tzinfo=UTC).astimezone(timezone(-timedelta(hours=3.5))).isoformat()
    ),
    "changing offset": lambda t: str(
        t.replace(tzinfo=UTC).astimezone(timezone(timedelta(hours=t.second % 3)))
    ),
    "abbreviation": lambda time: f"{time + timedelta(hours=1):%a %b %d %X} CET 2024",
    "mail": lambda time: f'"{time:%a, %d %b %Y %H:%M:%S} GMT"',
    **{
        f"unix {scale}": lambda time, scale=scale: str(
            int(time.replace(tzinfo=UTC).timestamp()) * scale
        )
        for scale in (1, 10**3, 10**6, 10**9)
    },
}


@pytest.mark.parametrize("spelling", ZONED)
def test_zoned_times_are_given_in_utc(tmp_path, spelling):
    windows = plain(opened(write(tmp_path, wide(stamp=ZONED[spelling]))), 1)
    assert [start for start, _, _ in windows] == [f"{time.isoformat()}+00:00" for time in TIMES]


def test_local_and_zoned_files_need_a_zone(tmp_path):
    zoned = write(tmp_path, wide(stamp=ZONED["z"]), "a.csv")
    local = write(tmp_path, wide(stamp=lambda time: str(time + timedelta(hours=1))), "b.csv")
    with pytest.raises(InputError, match="--timezone"):
        opened(zoned, local)
    for window in opened(zoned, local, timezone="Europe/Berlin").windows(8):
        assert np.array_equal(window.readings[0][:3], window.readings[0][3:])


def test_the_hour_that_autumn_repeats(tmp_path):
    moments = [
        datetime(2024, 10, 26, 23, tzinfo=UTC) + timedelta(minutes=7 * at) for at in range(40)
    ]
    rows = [f"{moment.astimezone(ZoneInfo('Europe/Berlin')):%F %T},1.5" for moment in moments]
    recording = opened(write(tmp_path, "\n".join(["time,a", *rows])), timezone="Europe/Berlin")
    assert [window.start for window in recording.windows(1)] == [m.isoformat() for m in moments]


def test_ambiguous_dates_are_settled_by_a_later_row_or_by_the_user(tmp_path):
    text = "time,a\n" + "01/02/2024 10:00:00,1.5\n" * 1500
    with pytest.raises(InputError, match=r"line 2.*01/02/2024.*--date-order"):
        opened(write(tmp_path, text))
    for order, day in ("dmy", "2024-02-01"), ("mdy", "2024-01-02"):
        assert plain(opened(write(tmp_path, text), date_order=order), None)[0][0].startswith(day)
    settled = write(tmp_path, text + "01/13/2024 10:00:00,1.5\n")
    assert plain(opened(settled), None)[0][0] == "2024-01-02T10:00:00"


def test_times_of_day_run_on_past_midnight(tmp_path):
    recording = opened(write(tmp_path, wide(stamp=lambda time: f"{time:%X}")))
    assert np.array_equal(table(recording), VALUES)
    assert plain(recording, 8)[0][:2] == (None, None)


def test_elapsed_times_in_different_units_are_aligned(tmp_path):
    a = write(tmp_path, "t,x\n" + "".join(f"{t},{t**2}\n" for t in range(20)), "a.csv")
    b = write(
        tmp_path, "time_ms,x\n" + "".join(f"{t * 1000},{t**2}\n" for t in range(10, 20)), "b.csv"
    )
    assert plain(opened(a, b), 10)[0][2] == {name: [t**2 for t in range(10, 20)] for name in "ab"}

import numpy as np
import pytest

from hushsense.errors import InputError
from tests.readers.alignment.test_time import files, lengths, stamp
from tests.readers.helpers import opened, plain, said


def readings(first, stop, step=1):
    return [t + 0.5 for t in range(first, stop, step)]


def test_one_window_covers_the_span_that_all_share(tmp_path):
    recording = opened(*files(tmp_path, a=range(60), b=range(10, 70), c=range(20, 50)))
    assert plain(recording, None) == [
        (stamp(20), stamp(49), dict.fromkeys("abc", readings(20, 50)))
    ]
    assert f"{stamp(20)} to {stamp(49)}" in said(recording)


@pytest.mark.parametrize("brief", [range(5), range(40, 45), range(98, 200)])
def test_a_brief_sensor_sits_out_rather_than_shorten_the_window(tmp_path, brief):
    recording = opened(*files(tmp_path, a=range(100), b=range(100), c=brief))
    assert plain(recording, None)[0][2] == {"a": readings(0, 100), "b": readings(0, 100), "c": []}
    assert "Left out c" in said(recording)


@pytest.mark.parametrize("size", [None, 10])
def test_sensors_that_sample_in_turn_lose_nothing(tmp_path, size):
    recording = opened(
        *files(tmp_path, **{n: np.arange(30) + at / 4 for at, n in enumerate("abc")})
    )
    assert np.sum(lengths(recording, size), axis=0).tolist() == [30, 30, 30]


def test_one_window_is_thinned_to_a_slow_sensor_but_not_to_an_outage(tmp_path):
    paused = [*range(8), *range(92, 100)]
    paths = files(tmp_path, a=range(100), b=range(100), slow=range(0, 100, 5), paused=paused)
    ((_, _, found),) = plain(opened(*paths), None)
    assert [len(own) for own in found.values()] == [20, 20, 20, 16]
    assert found["a"] == readings(2, 100, 5)


def test_files_started_moments_apart_share_their_first_and_last_windows(tmp_path):
    recording = opened(*files(tmp_path, a=range(42), b=range(1, 43), c=range(2, 80)))
    assert [window[2] for window in plain(recording, 20)] == [
        dict.fromkeys("abc", readings(first, first + 20)) for first in (2, 22)
    ]
    assert f"start at {stamp(2)}" in said(recording)
    assert f"only one sensor goes on after {stamp(42)}" in said(recording)


def test_a_file_that_starts_much_later_is_not_waited_for(tmp_path):
    recording = opened(*files(tmp_path, a=range(60), b=range(60), c=range(40, 60)))
    assert lengths(recording, 20) == [[20, 20, 0], [20, 20, 0], [20, 20, 20]]


def test_a_window_longer_than_the_overlap_is_refused(tmp_path):
    with pytest.raises(InputError, match="longer than the span that they share"):
        plain(opened(*files(tmp_path, a=range(50), b=range(45, 99))), 20)


@pytest.mark.parametrize("seed", range(60))
def test_any_spans_give_windows_that_hold_only_their_own_readings(tmp_path, seed):
    generator = np.random.default_rng(seed)
    times = {
        name: generator.integers(30)
        + np.cumsum(generator.choice([0, 1, 1, pace, pace], generator.integers(1, 80)))
        for name, pace in zip("abcd", generator.integers(1, 6, 2 + seed % 3), strict=False)
    }
    for size in None, 5:
        try:
            windows = plain(opened(*files(tmp_path, **times), columns=("value",)), size)
        except InputError as error:
            windows, refusal = [], str(error)
        assert windows or "overlap" in refusal or "longer than" in refusal
        for start, end, found in windows:
            assert all(
                start <= stamp(value - 0.5) <= end for own in found.values() for value in own
            )
            assert size or sum(map(bool, found.values())) >= 2

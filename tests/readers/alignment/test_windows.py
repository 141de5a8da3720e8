import numpy as np
import pytest

from tests.readers.alignment.test_time import files, lengths, stamp
from tests.readers.helpers import opened, write


@pytest.mark.parametrize("size", [10, 20, 100])
@pytest.mark.parametrize("form", ["wide", "long"])
def test_scattered_empty_cells_leave_the_windows_in_place(tmp_path, size, form):
    rng = np.random.default_rng(size)
    cells = rng.normal(size=(2000, 4)).round(3)
    cells[1:][rng.random((1999, 4)) < 0.05] = np.nan
    rows = [
        [stamp(t), *("" if np.isnan(x) else str(x) for x in row)] for t, row in enumerate(cells)
    ]
    if form == "wide":
        lines = ["time,a,b,c,d", *map(",".join, rows)]
    else:
        lines = ["time,sensor,value"]
        lines += [f"{t},{k},{x}" for t, *row in rows for k, x in zip("abcd", row, strict=True) if x]
    batches = list(opened(write(tmp_path, "\n".join(lines))).batches(size))
    assert len(batches) < 2000 / size / 2
    assert [start for batch in batches for start in batch.starts] == [r[0] for r in rows[::size]]
    windows = np.concatenate([batch.values[:, 0] for batch in batches])
    for got, expected in zip(windows, cells.reshape(-1, size, 4).swapaxes(1, 2), strict=True):
        assert np.array_equal(got[~np.isnan(got)], expected[~np.isnan(expected)])


def test_rows_out_of_step_cost_the_other_sensors_no_readings(tmp_path):
    times = np.arange(400)
    jittery = times + 0.2 * (times % 9 == 4)
    assert lengths(opened(*files(tmp_path, a=times, b=times, c=jittery)), 20) == [[20] * 3] * 20

from datetime import datetime, timedelta

import numpy as np

from hushsense.readers.alignment.recording import open_recording
from hushsense.readers.options import ReadOptions

NAMES = ("north", "roof", "yard")
VALUES = np.random.default_rng(1).normal(-90, 3, (24, 3)).round(2)
START = datetime(2024, 3, 13, 23, 55)
TIMES = [START + timedelta(seconds=31 * row) for row in range(len(VALUES))]


def wide(separator=",", stamp=str, number=str, header=("time", *NAMES)):
    rows = [[stamp(time), *map(number, row)] for time, row in zip(TIMES, VALUES, strict=True)]
    return "".join(separator.join(row) + "\n" for row in [header, *rows] if row)


def write(folder, content, name="readings.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def opened(*paths, **options):
    return open_recording([str(path) for path in paths], ReadOptions(**options))


def table(recording, channel=0):
    """All the readings, a column for each sensor."""
    (window,) = recording.windows(None)
    return np.column_stack(window.readings[channel])


def plain(recording, size):
    """Windows as lists, with each sensor's readings under its name."""
    return [
        (w.start, w.end, dict(zip(recording.sensors, map(list, w.readings[0]), strict=True)))
        for w in recording.windows(size)
    ]


def said(recording):
    return "\n".join(recording.notes)


def saved(folder, frame, **options):
    """A data frame, saved as CSV and opened."""
    return opened(write(folder, frame.to_csv(index=False)), **options)

"""A recording's windows, from the choice of bins to the verdicts."""

import itertools
import time
from collections.abc import Callable, Iterable, Iterator, Sequence

from hushsense.detection.in_process import InProcessNetwork
from hushsense.detection.options import DetectOptions, as_one_window
from hushsense.errors import InputError
from hushsense.readers.alignment.recording import Recording, Window
from hushsense.stats import Baseline
from hushsense.stats.counts import Floats
from hushsense.verdict import Verdict

# A pipe can be read once, so its range comes from what it delivers within these limits.
_PIPE_READINGS = 4_000_000
_PIPE_SECONDS = 3.0


class RecordingRun:
    """Making one surveys the range and calibrates; `verdicts` then goes through the windows."""

    def __init__(
        self,
        recording: Recording,
        window: int | None,
        options: DetectOptions,
        quiet_readings: Sequence[Sequence[Floats]] | None = None,
        surveying: Callable[[], None] = lambda: None,
    ) -> None:
        self._recording = recording
        names = recording.sensors
        baselines = None
        if quiet_readings is not None:
            baselines = [
                [Baseline(own, f"{name}'s baseline") for name, own in zip(names, row, strict=True)]
                for row in quiet_readings
            ]
        self._windows: Iterable[Window] = recording.windows(window)
        surveyed: Iterable[Window] = ()
        self.range_is_provisional = False
        if window is None:
            (whole,) = self._windows
            window, readings = as_one_window(whole.readings)
            if window < 2:
                raise InputError(
                    f"{recording.inputs[0].source.name}: the sensors share only 1 reading, and a "
                    "window needs at least 2. Record for longer; for one sweep, give --per-bin."
                )
            surveyed = self._windows = [whole._replace(readings=[list(row) for row in readings])]
        elif options.needs_survey and not recording.rereadable:
            surveyed, self.range_is_provisional = _opening_windows(self._windows)
            self._windows = itertools.chain(surveyed, self._windows)
        else:
            # A window longer than the data must fail here, before any baseline is cut to it.
            first = list(itertools.islice(self._windows, 1))
            self._windows = itertools.chain(first, self._windows)
            if options.needs_survey:
                self._windows, surveyed = recording.windows(window), self._windows

        def readings_surveyed() -> Iterator[Sequence[Sequence[Floats]]]:
            for one in surveyed:
                surveying()
                yield one.readings

        settings = options.settings(
            len(names),
            window,
            len(recording.channels),
            readings_surveyed(),
            baselines,
            self.range_is_provisional,
        )
        self.parties = InProcessNetwork(len(names), options, settings, baselines)

    def verdicts(self) -> Iterator[Verdict]:
        names = self._recording.sensors
        for window in self._windows:
            judgements = self.parties.judge(window.readings)
            for channel, judgement in zip(self._recording.channels, judgements, strict=True):
                present = set(judgement.present)
                yield judgement.verdict(
                    window.index,
                    self.parties.window,
                    start=window.start,
                    end=window.end,
                    absent=tuple(name for k, name in enumerate(names) if k not in present),
                    channel=channel,
                )


def _opening_windows(windows: Iterable[Window]) -> tuple[list[Window], bool]:
    """A pipe's first windows, and whether more may follow."""
    opening: list[Window] = []
    held, stop_at = 0, time.monotonic() + _PIPE_SECONDS
    for window in windows:
        readings = [[own.copy() for own in channel] for channel in window.readings]
        opening.append(window._replace(readings=readings))
        held += sum(len(own) + 16 for channel in readings for own in channel)
        if held > _PIPE_READINGS or time.monotonic() > stop_at:
            return opening, True
    return opening, False

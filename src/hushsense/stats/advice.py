"""Every warning about the statistics, for `detect`, the library, sensors and the fusion center.

Each is a sentence that starts in lower case, to follow "Warning: ". None means nothing to say.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from hushsense.stats.baseline import ENOUGH_WINDOWS
from hushsense.stats.calibration import Calibration
from hushsense.stats.reporter import AudibleChange, Movement, Reporter
from hushsense.stats.settings import Settings
from hushsense.stats.softbins import LARGEST_SCORE, RADIANS_PER_SCORE

# A fitted range may leave out a fifth at each end on purpose.
_MANY_OUTSIDE_GIVEN, _MANY_OUTSIDE_FITTED = 0.05, 0.4
_ENOUGH_READINGS = 100
_NEARLY_ALL = 0.9
LONG_ALARM = 100  # Windows.
_FAR_MOVED = 4  # Standard deviations of the baseline's windows.

UNCALIBRATED = (
    "there is no calibration, so the threshold assumes steady, independent sensors, and false "
    "alarms may be far more frequent than asked. Record a new baseline on every sensor."
)


def short_baseline_advice(whole_windows: int, window: int, alpha: float) -> str | None:
    """If a baseline of `whole_windows` cannot show the asked rate."""
    wanted = math.ceil(min(1 / alpha, 1e15))
    if whole_windows >= wanted:
        return None
    method = "resampled" if whole_windows < ENOUGH_WINDOWS else "extrapolated"
    return (
        f"the baseline is too short to confirm a false-alarm rate of {alpha:g}: it fills "
        f"{whole_windows} of the {wanted} windows needed, so the threshold is {method}. "
        f"For a firmer one, record {wanted * window} quiet readings a sensor."
    )


def calibration_advice(calibration: Calibration, settings: Settings) -> list[str]:
    """All that one channel's calibration gives cause for. It uses nothing but its numbers."""
    sentences = [short_baseline_advice(calibration.whole_windows, settings.window, settings.alpha)]
    farthest = 1 - math.cos(LARGEST_SCORE * RADIANS_PER_SCORE) if settings.scaled else 1
    if calibration.needed_distance(settings) > farthest:
        sentences.append(
            "no single sensor could reach the threshold, so only a change at several sensors "
            "will be heard. Record a steadier baseline, or raise --alpha."
        )
    return [sentence for sentence in sentences if sentence]


def baseline_advice(reporter: Reporter) -> list[str]:
    """What one sensor can see in its own baseline. For its owner alone."""
    return []


def range_advice(reporters: Iterable[Reporter], fitted: bool = False) -> str | None:
    """If many of the readings that these reporters have seen lay outside the range."""
    tallies = [(reporter.outside, reporter.readings) for reporter in reporters]
    outside, readings = (sum(tally[i] for tally in tallies) for i in (0, 1))
    most = _MANY_OUTSIDE_FITTED if fitted else _MANY_OUTSIDE_GIVEN
    if outside <= most * max(readings, _ENOUGH_READINGS):
        return None
    return (
        f"{outside / readings:.0%} of the readings lie outside the range and went to the end "
        "bins, where they cannot be told apart. Give a range that covers them."
    )


def audible_note(change: AudibleChange, where: str = "this sensor") -> str:
    """A whole sentence, and no warning: the smallest change that would be heard."""
    ways = {"a rise": change.rise, "a fall": change.fall}
    heard = [f"{way} of about {_rough(size)}" for way, size in ways.items() if size < math.inf]
    if not heard:
        return f"No change at {where} alone would be heard."
    unheard = "" if len(heard) == 2 else ", and none the other way"
    return (
        f"The smallest change at {where} that would be heard is {' or '.join(heard)}, "
        f"in the readings' units{unheard}."
    )


def audible_notes(changes: Mapping[str, AudibleChange]) -> list[str]:
    """The same for many sensors or channels, by name: all of a few, or the best and the worst."""
    names: Sequence[str] = list(changes)
    if len(names) <= 12:
        return [audible_note(changes[name], name) for name in names]
    names = sorted(names, key=lambda name: min(changes[name]))
    notes = [audible_note(changes[name], name) for name in (names[0], names[-1])]
    return [*notes, f"The other {len(names) - 2} lie between these two."]


def movement_advice(movement: Movement | None, who: str = "this sensor") -> str | None:
    """If a sensor has moved far from its baseline. For its owner alone."""
    if movement is None or movement.deviations < _FAR_MOVED:
        return None
    way = "above" if movement.change > 0 else "below"
    return (
        f"{who} has moved from its baseline: it reads {_rough(abs(movement.change))} {way} it. "
        "If no event explains that, its gain or surroundings have changed: record a new baseline."
    )


class MovementWatch:
    """Tells a running sensor's owner when it has moved from its baseline, without repeating."""

    def __init__(self) -> None:
        self._told: Movement | None = None

    def check(self, movement: Movement | None, who: str = "this sensor") -> str | None:
        """Speaks when the sensor moves away, when that distance doubles, and when it is back."""
        if movement is None:
            return None
        if self._told and movement.deviations < _FAR_MOVED / 2:
            self._told = None
            return f"{who} is back at its baseline."
        if self._told and 0 < movement.change / self._told.change < 2:
            return None
        advice = movement_advice(movement, who)
        self._told = movement if advice else self._told
        return advice


class AlarmTally:
    """Counts one channel's verdicts, to notice alarms that say more about the set-up."""

    def __init__(self, has_baseline: bool) -> None:
        self._has_baseline = has_baseline
        self.judged = self.events = 0
        self.unbroken = 0  # Event windows since the last quiet one.
        self.longest = 0

    def add(self, events: ArrayLike) -> None:
        """Take one verdict, or many in time order. Leave out windows without one."""
        flags = np.asarray(events, dtype=bool).ravel()
        self.judged += flags.size
        self.events += int(flags.sum())
        quiet = np.concatenate([[-1 - self.unbroken], np.flatnonzero(~flags), [flags.size]])
        runs = np.diff(quiet) - 1
        self.unbroken, self.longest = int(runs[-1]), max(self.longest, int(runs.max()))

    def standing_advice(self) -> str | None:
        """For a running center: what holds at this moment. It stays the same while it holds."""
        if self._has_baseline:
            return _STALE if self.unbroken >= LONG_ALARM else None
        return self.final_advice() if self.judged >= ENOUGH_WINDOWS else None

    def final_advice(self) -> str | None:
        """For a whole recording."""
        if self._has_baseline:
            return _STALE if self.longest >= LONG_ALARM else None
        return _GIVE_BASELINE if self.events >= _NEARLY_ALL * self.judged > 0 else None


_GIVE_BASELINE = (
    "nearly every window is an event. If these sensors differ even when nothing happens, "
    "as real ones do, give a quiet recording of them with --baseline FILE."
)
_STALE = (
    f"an alarm has lasted {LONG_ALARM} windows or more without a break. If nothing explains it, "
    "a baseline may be stale: find the sensor that says it has moved, and record a new baseline."
)


def _rough(value: float) -> str:
    return f"{float(f'{value:.1e}'):g}"

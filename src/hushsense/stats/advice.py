"""Every warning about the statistics, for `detect`, the library, sensors and the fusion center.

Each is a sentence that starts in lower case, to follow "Warning: ". None means nothing to say.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from hushsense.stats.baseline import ENOUGH_WINDOWS
from hushsense.stats.calibration import Calibration
from hushsense.stats.counts import Floats
from hushsense.stats.reporter import AudibleChange, Movement, Reporter
from hushsense.stats.revealed import noise_deviations
from hushsense.stats.series import trend
from hushsense.stats.settings import Settings
from hushsense.stats.softbins import RADIANS_PER_SCORE

# A fitted range may leave out a fifth at each end on purpose.
_MANY_OUTSIDE_GIVEN, _MANY_OUTSIDE_FITTED = 0.05, 0.4
_ENOUGH_READINGS = 100
_NEARLY_ALL = 0.9
LONG_ALARM = 100  # Windows.
# In `Movement.deviations`. Under 1% of a drifting sensor's quiet windows lie so far out.
_FAR_MOVED = 2.6
# Steady baselines showed this much memory beyond chance in about 1 of 1,000 simulated groups.
_MUCH_MEMORY = 0.3
_STRONG_TREND = 0.6  # A trend then makes up over a third of the variance.
_EVENT_OFFSETS = 9  # Median offsets from the median. For normal windows, that is 6 deviations.
# Scores grow as a logarithm, and this one takes a change of over 1,000 quiet deviations.
_LOUDEST_SCORE = 53

_FAR_OUT = (
    "some windows lie far from all the rest, which may raise the threshold. "
    "Cut that part out, or record again."
)
_OUT_OF_REACH = "no single sensor could reach the threshold, so a change at only one goes unheard."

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
    model, sensors = calibration.model(settings), calibration.sensors
    whole_windows = calibration.whole_windows
    short = short_baseline_advice(whole_windows, settings.window, settings.alpha)
    sentences = [short] if short else []
    if model.memory >= _MUCH_MEMORY:
        sentences.append(
            f"the baseline trends or drifts: its {whole_windows} windows count as about "
            f"{model.effective_windows:.0f} independent ones. The threshold allows for that, but "
            "p-values are rough. Record for longer, over a whole daily cycle if there is one."
        )
    usual, upper = np.quantile(model.statistics, [0.5, 0.75]).tolist()
    # Heavy-tailed readings throw up lone windows, so an event must last for two.
    most = float(np.minimum(model.statistics[1:], model.statistics[:-1]).max(initial=0))
    # The largest of 5,000 draws from χ²(K − 1) stays within so many of these quartile distances.
    quartiles = 10 + 15 / (sensors - 1)
    far_out = most - usual > quartiles * max(upper - usual, model.least_scale)
    if far_out and whole_windows >= ENOUGH_WINDOWS:
        sentences.append(f"the baseline seems to hold an event: {_FAR_OUT}")
    if not settings.scaled and _in_one_bin(model.statistics, settings, sensors):
        sentences.append(f"the baseline sits in one bin, {_too_wide(settings)}")
    farthest = 1 - math.cos(_LOUDEST_SCORE * RADIANS_PER_SCORE) if settings.scaled else 1
    if calibration.needed_distance(settings) > farthest:
        sentences.append(f"{_OUT_OF_REACH} Record a longer or steadier baseline, or raise --alpha.")
    return sentences


def threshold_advice(settings: Settings, sensors: int) -> str | None:
    """If a fixed threshold lies above the 2(K − 1) that one sensor can add to the diameter."""
    most = 2 * (sensors - 1)
    if settings.threshold is None or settings.threshold <= most:
        return None
    return f"{_OUT_OF_REACH} One of {sensors} sensors adds at most {most}: lower the threshold."


def baseline_advice(reporter: Reporter) -> list[str]:
    """What one sensor can see in its own baseline. For its owner alone."""
    if reporter.baseline is None:
        return []
    step, levels = reporter.baseline.step, reporter.quiet_levels
    if step is None:
        moved = "the baseline never moves, so any lasting change counts as an event."
        return [f"{moved} Check that the sensor works."] if reporter.settings.scaled else []
    sentences = []
    correlation = trend(levels)
    if abs(correlation) > max(_STRONG_TREND, 3.3 / math.sqrt(levels.size - 1)):  # p < 0.001.
        sentences.append(
            f"the baseline trends {'upwards' if correlation > 0 else 'downwards'}, so later "
            "readings may leave it behind. Let the sensor settle, and record for longer."
        )
    offsets = abs(levels - np.median(levels))
    usual = max(float(np.median(offsets)), step)
    # Skewed readings throw up lone windows, so those must lie three times as far out.
    offsets = np.maximum(offsets / 3, np.append(np.minimum(offsets[:-1], offsets[1:]), 0))
    # A short baseline's median offset may be too small by chance.
    if not reporter.resampled and offsets.max() > _EVENT_OFFSETS * usual * (1 + 10 / levels.size):
        sentences.append(
            f"the baseline seems to hold an event, at its window {offsets.argmax()}: {_FAR_OUT}"
        )
    return sentences


def range_advice(reporters: Iterable[Reporter], fitted: bool = False) -> str | None:
    """If the readings that these reporters have noted do not suit the range."""
    reporters = list(reporters)
    readings, outside = sum(r.readings for r in reporters), sum(r.outside for r in reporters)
    most = _MANY_OUTSIDE_FITTED if fitted else _MANY_OUTSIDE_GIVEN
    if outside > most * max(readings, _ENOUGH_READINGS):
        return (
            f"{outside / readings:.0%} of the readings lie outside the range and went to the end "
            "bins, where they cannot be told apart. Give a range that covers them."
        )
    # With a baseline, the calibration tells this at once.
    plain = [r for r in reporters if r.baseline is None and not fitted]
    windows, in_one_bin = sum(r.windows for r in plain), sum(r.in_one_bin for r in plain)
    if windows >= ENOUGH_WINDOWS and readings >= _ENOUGH_READINGS and in_one_bin == windows:
        return f"each window's readings sit in one bin, {_too_wide(plain[0].settings)}"
    return None


def audible_note(change: AudibleChange, where: str = "this sensor") -> str:
    """A whole sentence, and no warning: the smallest change that would be heard."""
    if not any(change):
        return f"The smallest change at {where} that would be heard is any change that lasts."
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


def _in_one_bin(diameters: Floats, settings: Settings, sensors: int) -> bool:
    """Whether four in five are 0, but for noise. One stray reading gives about K/t."""
    noise = noise_deviations(settings, sensors).squares * settings.fixed_point.step**2
    least = max(0.1 * sensors / settings.window, 3 * noise * math.sqrt(sensors))
    return bool(np.mean(diameters < least) >= 0.8)


def _too_wide(settings: Settings) -> str:
    return (
        f"so a change of less than a bin's width, {_rough(settings.binning.width)}, may go "
        "unheard. Give a baseline and no range, or a narrower range or more bins."
    )


def _rough(value: float) -> str:
    return f"{float(f'{value:.1e}'):g}"

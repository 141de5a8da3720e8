"""What the center can learn of one group, as figures and in plain words."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np

from hushsense.audit import inference, leaks
from hushsense.audit.scoring import interval
from hushsense.errors import InputError
from hushsense.network.group_settings import settings_of
from hushsense.protocol import GroupFile
from hushsense.simulation.scenario import PAPER_RANGE_DBM
from hushsense.stats import Binning, FixedPoint, choose_settings
from hushsense.stats.counts import Floats

SIGNALS_DB = (3, 20)
GAIN_DB = 6
_MOST_SIMULATED = {"window": 2000, "bins": 256}  # Where each reading is drawn, to stay quick.


@dataclass(frozen=True, kw_only=True)
class Leak:
    """Has the keys of a game's result. `chance` is the figure without the sum, if there is one."""

    game: str
    attacker: str
    control: Literal[False] = False
    trials: int
    win_rate: float
    chance: float | None
    interval: tuple[float, float]
    passed: None = None  # The sum is meant to be seen, so there is nothing to fail.
    sensors: int
    honest: int
    signal_db: float | None = None
    rounds: int | None = None
    summary: str


# Given a group, a round's sensors, how many of them are honest, and a seed.
Attack = Callable[[GroupFile, int, int, int], Iterator[Leak]]


def smallest_sum(group: GroupFile) -> int:
    """No sensor joins a roster of fewer."""
    if not group.masking.survives_dropouts:
        return group.min_sensors
    return max(group.min_sensors, group.guarantee.threshold_for(group.min_sensors))


def caveats(group: GroupFile, colluders: int) -> list[str]:
    """What the figures assume, and where the masks themselves promise nothing."""
    noise, (low, high) = leaks.SCENARIO.noise_dbm, _range(group)
    lines = [
        f"The readings are simulated receiver noise at {noise:g} dBm"
        + ("." if low < noise < high else ", with the bins over -130 to -60 dBm.")
        + " Yours will differ, and a cleverer attack may learn more."
    ]
    if group.hides_sum():
        lines.append(
            "Any colluder can show the center the sum."
            if colluders
            else "The center sees only the statistic. With --colluders 1 it sees the sum."
        )
    if _is_simulated_by_reading(group, colluders) and _shrunk(group):
        lines.append(
            "At most {window:,} readings a window and {bins} bins are simulated.".format(
                **_MOST_SIMULATED
            )
        )
    if group.masking.survives_dropouts and colluders > group.guarantee.colluders:
        lines.append(
            f"This group's secagg withstands at most {group.guarantee.colluders} of its sensors "
            f"colluding. With {colluders}, the masks themselves may fail: raise `colluding`."
        )
    if group.masking.is_sparse:
        lines.append(
            "The neighbour graph is sparse, so a center that lies about who left may get a sum of "
            f"as few as {group.guarantee.least_sum}, and of fewer with colluders."
        )
    return lines


def measure(group: GroupFile, colluders: int, seed: int) -> Iterator[Leak]:
    """For a round of the whole group, then for the smallest round that holds the colluders."""
    everyone = len(group.sensors)
    if not 0 <= colluders < everyone:
        raise InputError(
            f"colluders is {colluders}, and the group has {everyone} sensors. "
            f"Give from 0 to {everyone - 1}."
        )
    fewest = max(smallest_sum(group), colluders + 1)
    attack = (
        _inferences
        if _is_simulated_by_reading(group, colluders)
        else _attacks_on_the_sum(group, seed)
    )
    for sensors in dict.fromkeys((everyone, fewest)):
        if sensors - colluders == 1:
            yield _exposed(group, colluders)
        else:
            yield from attack(group, sensors, sensors - colluders, seed)


def _is_simulated_by_reading(group: GroupFile, colluders: int) -> bool:
    return group.scaled or (group.hides_sum() and not colluders)


def _shrunk(group: GroupFile) -> dict[str, int]:
    return {name: most for name, most in _MOST_SIMULATED.items() if getattr(group, name) > most}


def _attacks_on_the_sum(group: GroupFile, seed: int) -> Attack:
    point = FixedPoint(group.span, group.bits, cast(Literal["nearest", "norm"], group.rounding))
    field = leaks.SimulatedField(Binning(group.bins, *_range(group)), point, group.window, seed)

    def attack(group: GroupFile, sensors: int, honest: int, seed: int) -> Iterator[Leak]:
        yield _counts(field, sensors, honest, _at_default_precision(group, point, honest, seed))
        for signal in SIGNALS_DB:
            found = leaks.lone_sensor(field, honest, signal)
            yield _lone("QuietSubtraction", "one sum gives", sensors, honest, signal, *found)
        if len(group.sensors) > smallest_sum(group):
            yield _churn(sensors, honest, *leaks.coming_and_going(field, honest, GAIN_DB))

    return attack


def _inferences(group: GroupFile, sensors: int, honest: int, seed: int) -> Iterator[Leak]:
    changes: dict[str, Any] = dict(_shrunk(group))
    low, high = _range(group)
    if not low < leaks.SCENARIO.noise_dbm < high:
        changes["low"], changes["high"] = PAPER_RANGE_DBM
    sees_sum = honest < sensors or not group.hides_sum()
    # Whoever has the sum has the numbers too, and may do better with either.
    settings, views = settings_of(group.replace(**changes)), dict.fromkeys((sees_sum, False))
    observers = [inference.Observer(settings, honest, view, seed) for view in views]
    observer, seen = observers[0], "one sum gives" if sees_sum else "one round's numbers give"
    for signal in SIGNALS_DB:
        found = [inference.lone_sensor(one, signal) for one in observers]
        best = max(found, key=lambda shares: float(shares[0].mean()))
        source = f"to an attacker that knows the kind of signal, {seen}"
        yield _lone("NearestCase", source, sensors, honest, signal, *best)
    if sensors > smallest_sum(group):
        yield _churn(
            sensors, honest, inference.ROUNDS, *inference.coming_and_going(observer, GAIN_DB)
        )
        yield _naming(observer, sensors)
        if group.calibration_windows and not sees_sum:
            yield _recalibration(observer, sensors)


def _range(group: GroupFile) -> tuple[float, float]:
    return PAPER_RANGE_DBM if group.low is None or group.high is None else (group.low, group.high)


def _exposed(group: GroupFile, colluders: int) -> Leak:
    remedy = f"Raise min_sensors to at least {colluders + 2}."
    if colluders + 2 > len(group.sensors):
        remedy = "Only more honest sensors can help."
    return Leak(
        game="lone-honest",
        attacker="Subtraction",
        trials=0,
        win_rate=1.0,
        chance=None,
        interval=(1.0, 1.0),
        sensors=max(smallest_sum(group), colluders + 1),
        honest=1,
        summary="There is no privacy: the sum, less the colluders' own part, is the honest "
        f"sensor's histogram. {remedy}",
    )


def _at_default_precision(
    group: GroupFile, point: FixedPoint, honest: int, seed: int
) -> float | None:
    """The share of fixed bins at the default precision, if the group has another."""
    limits = _range(group)
    usual = choose_settings(len(group.sensors), max(group.window, 2), bins=group.bins, range=limits)
    if (usual.fixed_point.step, usual.fixed_point.rounding) == (point.step, point.rounding):
        return None
    field = leaks.SimulatedField(usual.binning, usual.fixed_point, group.window, seed)
    fixed, tried = leaks.fixed_counts(field, min(honest, leaks.MOST_SEARCHED))
    return fixed / tried


def _counts(
    field: leaks.SimulatedField, sensors: int, honest: int, by_default: float | None
) -> Leak:
    searched = min(honest, leaks.MOST_SEARCHED)
    fixed, tried = leaks.fixed_counts(field, searched)
    summary = (
        f"Precision: in {fixed / tried:.0%} of occupied bins the sum fixes the count of every "
        "honest sensor, though not whose is which."
    )
    if searched < honest:
        summary += f" That is for {searched} honest sensors, the most that the search takes."
    low, high = interval(fixed, tried, 0.05)
    if by_default is not None and by_default < low:
        summary += f" The default --bits is enough for detection, and makes it {by_default:.0%}."
    return Leak(
        game="fixed-counts",
        attacker="CountSearch",
        trials=tried,
        win_rate=fixed / tried,
        chance=None,
        interval=(low, high),
        sensors=sensors,
        honest=honest,
        summary=summary,
    )


def _lone(
    attacker: str,
    source: str,
    sensors: int,
    honest: int,
    signal_db: float,
    shares: Floats,
    blind: Floats,
) -> Leak:
    return Leak(
        game="lone-sensor",
        attacker=attacker,
        trials=shares.size,
        win_rate=float(shares.mean()),
        chance=float(blind.mean()),
        interval=_around_mean(shares),
        sensors=sensors,
        honest=honest,
        signal_db=signal_db,
        summary=f"A lone sensor that hears a source {signal_db} dB above the noise: {source} "
        f"{shares.mean():.0%} of its histogram, but not its name. Guessing noise gives "
        f"{blind.mean():.0%}.",
    )


def _churn(sensors: int, honest: int, rounds: int, shares: Floats, blind: float) -> Leak:
    return Leak(
        game="coming-and-going",
        attacker="RosterDifference",
        trials=shares.size,
        win_rate=float(shares.mean()),
        chance=blind,
        interval=_around_mean(shares),
        sensors=sensors,
        honest=honest,
        rounds=rounds,
        summary=f"A sensor that comes and goes, and reads {GAIN_DB} dB above the rest: {rounds} "
        f"round{'s' * (rounds > 1)} with it and {rounds} without give {shares.mean():.0%} of its "
        f"distribution, by name. Guessing that it is like the rest gives {blind:.0%}.",
    )


def _naming(observer: inference.Observer, sensors: int) -> Leak:
    named, signal_db = inference.naming(observer, SIGNALS_DB[0]), SIGNALS_DB[0]
    return Leak(
        game="naming",
        attacker="LeaveOneOut",
        trials=named.size,
        win_rate=float(named.mean()),
        chance=1 / observer.honest,
        interval=interval(int(named.sum()), named.size, 0.05),
        sensors=sensors,
        honest=observer.honest,
        signal_db=signal_db,
        rounds=observer.honest,
        summary=f"A sensor that keeps hearing a source {signal_db} dB above the noise: one round "
        f"without each sensor names it {named.mean():.0%} of the time.",
    )


def _recalibration(observer: inference.Observer, sensors: int) -> Leak:
    once, shares = (inference.recalibration(observer, again) for again in (False, True))
    return Leak(
        game="recalibration",
        attacker="RosterDifference",
        trials=shares.size,
        win_rate=float(shares.mean()),
        chance=float(once.mean()),
        interval=_around_mean(shares),
        sensors=sensors,
        honest=observer.honest,
        rounds=2,
        summary="How far each baseline window of a named sensor lies from its usual one: one "
        f"calibration explains {once.mean():.0%} of that. Sensors refuse a second one without it, "
        f"unless all have lost their state files; that would explain {shares.mean():.0%}.",
    )


def _around_mean(shares: Floats) -> tuple[float, float]:
    mean, margin = float(shares.mean()), 1.96 * float(shares.std() / np.sqrt(shares.size))
    return max(mean - margin, 0.0), min(mean + margin, 1.0)

"""What the sum shows of one group, as figures and in plain words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, cast

import numpy as np

from hushsense.audit import leaks
from hushsense.audit.scoring import interval
from hushsense.errors import InputError
from hushsense.protocol import GroupFile
from hushsense.simulation.scenario import PAPER_RANGE_DBM
from hushsense.stats import Binning, FixedPoint, choose_settings
from hushsense.stats.counts import Floats

SIGNALS_DB = (3, 20)
GAIN_DB = 6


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


def smallest_sum(group: GroupFile) -> int:
    """No sensor joins a roster of fewer."""
    if group.scheme == "zms":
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
    if group.scheme == "secagg" and colluders > group.guarantee.colluders:
        lines.append(
            f"This group's secagg is sized for {group.guarantee.colluders} colluding sensors. "
            f"With {colluders}, the masks themselves are not guaranteed: raise `colluding`."
        )
    if group.scheme == "secagg" and (least := group.guarantee.least_sum):
        lines.append(
            "The neighbour graph is sparse, so a center that lies about who left may get a sum of "
            f"as few as {least}, and of fewer with colluders."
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
    point = FixedPoint(group.span, group.bits, cast(Literal["nearest", "norm"], group.rounding))
    binning = Binning(group.bins, *_range(group))
    field = leaks.SimulatedField(binning, point, group.window, seed)
    fewest = max(smallest_sum(group), colluders + 1)
    for sensors in dict.fromkeys((everyone, fewest)):
        honest = sensors - colluders
        if honest == 1:
            yield _bare(group, colluders)
            continue
        yield _counts(field, sensors, honest, _at_default_precision(group, point, honest, seed))
        yield from (_lone(field, sensors, honest, signal) for signal in SIGNALS_DB)
        if everyone > smallest_sum(group):
            yield _churn(field, sensors, honest)


def _range(group: GroupFile) -> tuple[float, float]:
    return PAPER_RANGE_DBM if group.low is None or group.high is None else (group.low, group.high)


def _bare(group: GroupFile, colluders: int) -> Leak:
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


def _lone(field: leaks.SimulatedField, sensors: int, honest: int, signal_db: float) -> Leak:
    shares, blind = leaks.lone_sensor(field, honest, signal_db)
    return Leak(
        game="lone-sensor",
        attacker="QuietSubtraction",
        trials=shares.size,
        win_rate=float(shares.mean()),
        chance=float(blind.mean()),
        interval=_around_mean(shares),
        sensors=sensors,
        honest=honest,
        signal_db=signal_db,
        summary=f"A lone sensor that hears a source {signal_db} dB above the noise: one sum gives "
        f"{shares.mean():.0%} of its histogram, but not its name. Guessing noise gives "
        f"{blind.mean():.0%}.",
    )


def _churn(field: leaks.SimulatedField, sensors: int, honest: int) -> Leak:
    rounds, shares, blind = leaks.coming_and_going(field, honest, GAIN_DB)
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
        f"distribution, and its name. Guessing that it is like the rest gives {blind:.0%}.",
    )


def _around_mean(shares: Floats) -> tuple[float, float]:
    mean, margin = float(shares.mean()), 1.96 * float(shares.std() / np.sqrt(shares.size))
    return max(mean - margin, 0.0), min(mean + margin, 1.0)

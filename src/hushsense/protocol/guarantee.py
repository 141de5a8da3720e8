"""How many neighbours and how high a recovery threshold `secagg` needs, and what they give.

The bounds follow Bell et al. (CCS 2020, section 3), with exact tails in place of Hoeffding's.
Colluders are a fixed share of the group, chosen without sight of the graph. Each sensor
vanishes, or sits out, independently.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

from hushsense.errors import InputError

EXPOSURE_TARGET = 2.0**-40  # The usual statistical security level.
VOID_TARGET = 1e-4  # A tenth of the one void round in 1,000 that the docs allow.
LEAST_SUM_TARGET = 3  # The default min_sensors.
MAX_NEIGHBOURS = 512  # It bounds a sensor's work in a round.


@dataclass(frozen=True)
class Guarantee:
    """The graph and threshold that a `secagg` group runs with, and the bounds that they give."""

    sensors: int
    neighbours: int
    threshold: int  # Shares that rebuild a secret, when the whole group is on the roster.
    colluders: int
    vanishing: float
    exposure: float  # Bounds the chance that colluders learn more than the others' sum.
    void: float  # Bounds the chance that a round is void.

    @property
    def complete(self) -> bool:
        return self.neighbours == self.sensors - 1

    @property
    def least_sum(self) -> int | None:
        """On a sparse graph, the fewest sensors that a lying center alone can get a sum of."""
        return None if self.complete else _least_sum(self.neighbours, self.threshold)

    def threshold_for(self, roster: int) -> int:
        return _quorum(roster, self.colluders) if self.complete else self.threshold

    def __str__(self) -> str:
        others = f"up to {self.colluders} colluding sensor{'s' * (self.colluders != 1)}"
        privacy = f"A curious center with {others if self.colluders else 'no colluding sensor'}"
        if self.exposure >= 1:
            privacy += " may learn more than the sum: there is NO guarantee."
        else:
            chance = f", except with chance {_above(self.exposure)}" if self.exposure else ""
            privacy += f" learns only the sum of the rest{chance}."
        if not self.complete:
            privacy += (
                " That holds only if the colluders were chosen without sight of the graph, which "
                f"anyone can work out from the group file: {self.threshold} chosen neighbours of "
                "a sensor suffice to expose it."
            )
        if self.least_sum == 1:
            privacy += " A center that lies about who left could read single sensors."
        elif self.least_sum:
            privacy += (
                f" A center that lies about who left gets no sum of under {self.least_sum} "
                f"sensors on its own, but with {self.least_sum - 1} chosen colluders it can "
                "expose one."
            )
        voids = "any round may be void"
        if self.void < 1:
            voids = f"the chance of a void round is at most {_above(self.void)}"
        weak = not self.complete and (
            self.exposure > EXPOSURE_TARGET or self.void > 1e-3 or self.least_sum == 1
        )
        advice = " That is weaker than the default: allow more neighbours." if weak else ""
        return (
            f"secagg: each of {self.sensors} sensors has {self.neighbours} neighbours, and "
            f"{self.threshold} shares recover a mask. {privacy} "
            f"With {100 * self.vanishing:g}% of sensors vanishing independently, {voids}.{advice}"
        )


@lru_cache(maxsize=64)
def derive(
    sensors: int,
    colluding: float,
    vanishing: float,
    min_sensors: int,
    neighbours: int | None,
    protocol: int = 1,
) -> Guarantee:
    """The fewest neighbours that meet the targets, unless `neighbours` says how many."""
    colluders = min(math.floor(colluding * sensors + 1e-9), sensors - 2)
    if neighbours is None:
        degree = _fewest_neighbours(sensors, colluders, vanishing)
    else:
        degree = neighbours + neighbours % 2  # As many on each side.
    if min(degree, sensors - 1) > MAX_NEIGHBOURS:
        raise InputError(
            f"secagg would need over {MAX_NEIGHBOURS} neighbours for each sensor. "
            "State smaller colluding or vanishing shares, or fewer neighbours."
        )
    if degree >= sensors - 1:
        if protocol > 1:  # As in zms, a sum holds two honest sensors beside min_sensors - 2 others.
            colluders = max(colluders, min_sensors - 2)
        threshold = _quorum(sensors, colluders)
        void = _binomial_tail(sensors, vanishing, sensors - max(threshold, min_sensors) + 1)
        return Guarantee(sensors, sensors - 1, threshold, colluders, vanishing, 0.0, void)
    threshold, exposure, void = _sparse(sensors, colluders, vanishing, degree)
    void += _binomial_tail(sensors, vanishing, sensors - min_sensors + 1)
    return Guarantee(
        sensors, degree, threshold, colluders, vanishing, min(exposure, 1), min(void, 1)
    )


def _quorum(roster: int, colluders: int) -> int:
    """Any two quorums share an honest sensor, and each holds at least two honest ones."""
    return max((roster + colluders) // 2 + 1, colluders + 2)


def _least_sum(degree: int, threshold: int) -> int:
    """A sensor masks with threshold - 1 neighbours, and as many must reveal its self seed.

    Those in both sets have a majority's word that they survived, so their masks stay on.
    """
    return 2 * (threshold - 1) - degree + 1


def _fewest_neighbours(sensors: int, colluders: int, vanishing: float) -> int:
    """A sparse graph must at least halve the work: the complete one survives more absences."""
    for degree in range(2, min((sensors + 1) // 2, MAX_NEIGHBOURS + 1), 2):
        threshold, exposure, void = _sparse(sensors, colluders, vanishing, degree)
        private = exposure <= EXPOSURE_TARGET and _least_sum(degree, threshold) >= LEAST_SUM_TARGET
        if private and void <= VOID_TARGET:
            return degree
    return sensors - 1


def _sparse(
    sensors: int, colluders: int, vanishing: float, degree: int
) -> tuple[int, float, float]:
    """Threshold, exposure and void chance. A secret has degree + 1 holders, its owner too."""

    def void(threshold: int) -> float:
        return sensors * _binomial_tail(degree + 1, vanishing, degree + 2 - threshold)

    def captured(threshold: int) -> float:
        return sensors * _hypergeometric_tail(sensors - 1, colluders, degree, threshold)

    # Rise from a majority until colluders and a lying center are kept out, or rounds would fail.
    threshold = degree // 2 + 1
    while (
        threshold < degree
        and void(threshold + 1) <= VOID_TARGET
        and (
            captured(threshold) > EXPOSURE_TARGET / 2
            or _least_sum(degree, threshold) < LEAST_SUM_TARGET
        )
    ):
        threshold += 1
    # The honest survivors fall apart only if two runs of degree / 2 places hold none of them.
    lost = 1 - (1 - colluders / sensors) * (1 - vanishing)
    split = math.comb(sensors, 2) * lost**degree
    return threshold, captured(threshold) + split, void(threshold)


def _log_comb(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


def _binomial_tail(trials: int, chance: float, least: int) -> float:
    if chance == 0:
        return float(least <= 0)
    hit, miss = math.log(chance), math.log1p(-chance)
    return math.fsum(
        math.exp(_log_comb(trials, k) + k * hit + (trials - k) * miss)
        for k in range(max(least, 0), trials + 1)
    )


def _hypergeometric_tail(population: int, marked: int, draws: int, least: int) -> float:
    rest, ways = population - marked, _log_comb(population, draws)
    return math.fsum(
        math.exp(_log_comb(marked, k) + _log_comb(rest, draws - k) - ways)
        for k in range(max(least, draws - rest), min(draws, marked) + 1)
    )


def _above(chance: float) -> str:
    """Two digits, rounded up so that the printed bound still holds."""
    if chance < 1e-99:
        return "1e-99" if chance else "0"
    unit = 10.0 ** (math.floor(math.log10(chance)) - 1)
    return f"{math.ceil(chance / unit - 1e-9) * unit:.2g}"

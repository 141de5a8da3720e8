"""Δ0 and Δ1, the divergences from a distribution to the two hypotheses, and Hoeffding's test."""

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from hushsense.stats import max_diameter
from hushsense.theory import searches
from hushsense.theory.checks import check_size, checked_level, checked_table, checked_type
from hushsense.theory.starts import NEAR_D_MAX


def delta0(distribution: ArrayLike, d0: float, *, independent: bool = False) -> float:
    """Δ0(p): the least divergence D(p ‖ q) over all q with a diameter of at most `d0`.

    The problem is convex, so the value is exact to the solver's tolerance of about 1e-6.

    Parameters
    ----------
    distribution : array
        A joint distribution with one axis for each sensor or, if `independent`, the marginals in
        an array of shape (sensors, alphabet).
    d0 : float
        The largest Hellinger diameter with no event.
    independent : bool
        Whether p and q are both products of their marginals.

    Returns
    -------
    The divergence in bits.

    Examples
    --------
    Two sensors that always disagree are 2 bits from agreeing if they must be independent,
    and 1 bit if they may take turns:

    >>> round(delta0([[1, 0], [0, 1]], 0, independent=True), 4)
    2.0
    >>> round(delta0([[0, 1], [0, 0]], 0), 4)
    1.0
    """
    space, table = checked_table(distribution, independent)
    d0 = checked_level("d0", d0)
    check_size(space, d0)
    if space.diameter(table) <= d0 + searches.ROUNDING:
        return 0.0
    return searches.distance_to_narrow(space, table, d0)


def delta1(distribution: ArrayLike, d1: float, *, independent: bool = False) -> float:
    """Δ1(p): the least divergence D(p ‖ q) over all q with a diameter of at least `d1`.

    The problem is not convex, so the value is an upper bound: the best of many local searches.

    Parameters
    ----------
    distribution : array
        As for `delta0`.
    d1 : float
        The smallest Hellinger diameter with an event.
    independent : bool
        Whether p and q are both products of their marginals.

    Returns
    -------
    The divergence in bits. It is infinite if `d1` is at least d_max and p's diameter is below it.

    Examples
    --------
    >>> round(delta1([[0.5, 0.5], [0.5, 0.5]], 1, independent=True), 4)
    2.0
    """
    space, table = checked_table(distribution, independent)
    d1 = checked_level("d1", d1)
    check_size(space)
    if space.diameter(table) >= d1 * (1 - 1e-14):
        return 0.0
    if d1 > max_diameter(space.sensors, space.alphabet) - NEAR_D_MAX:
        return math.inf
    return searches.distance_to_wide(space, table, d1)


@dataclass(frozen=True)
class HoeffdingResult:
    """The outcome of `hoeffding_test`, whose docstring explains each field."""

    statistic: float
    pvalue: float
    threshold: float
    event: bool


def hoeffding_test(
    samples: ArrayLike,
    exponent: float,
    *,
    d0: float = 0.0,
    alphabet: int | None = None,
    independent: bool = False,
) -> HoeffdingResult:
    """Hoeffding's test: an event if Δ0 of the samples' type is at least `exponent`.

    It reaches the best pair of error exponents, (α, β^*(α)), and serves only for comparison:
    it needs every sensor's data in one place, so it has no privacy.

    Parameters
    ----------
    samples : array of shape (sensors, readings)
        Symbols from 0 to ``alphabet - 1``. A column holds the readings taken at one time.
    exponent : float
        The false-alarm exponent α in bits per reading, which is also the threshold.
    d0 : float
        The largest Hellinger diameter with no event.
    alphabet : int, optional
        How many symbols there are. By default, one more than the largest seen, and at least 2.
    independent : bool
        Whether the sensors are known to be independent. If so, only the marginal types count.

    Returns
    -------
    A result with `statistic` (Δ0 in bits), `threshold`, `event` and `pvalue`. The last is Sanov's
    upper bound, the number of types times 2^(−readings · statistic). It holds at any length for
    readings that are independent in time, and is very conservative.

    Examples
    --------
    >>> result = hoeffding_test([[0] * 40 + [1] * 10, [0] * 10 + [1] * 40], 0.1, independent=True)
    >>> round(result.statistic, 4), result.event, result.pvalue < 1e-4
    (0.5561, True, True)
    """
    exponent = checked_level("exponent", exponent)
    observed, window = checked_type(samples, alphabet, independent, checked_level("d0", d0))
    statistic = delta0(observed, d0, independent=independent)
    rows = len(observed) if independent else 1
    cells = observed.size // rows
    log_types = rows * (math.lgamma(window + cells) - math.lgamma(window + 1) - math.lgamma(cells))
    pvalue = math.exp(min(0.0, log_types - window * statistic * math.log(2)))
    return HoeffdingResult(statistic, pvalue, exponent, statistic >= exponent)

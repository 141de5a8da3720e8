"""The error exponents of Theorem 1: the cases with an exact answer, and a search for the rest."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, lru_cache

from hushsense.stats import max_diameter
from hushsense.theory import searches
from hushsense.theory.checks import check_diameters, checked_level, checked_space
from hushsense.theory.space import DistributionSpace
from hushsense.theory.starts import NEAR_D_MAX, SMALLEST, corners

# An exponent within this share of α_max counts as α_max, since α_max itself is no more exact.
_TOLERANCE = 1e-7

# β_* needs both of these, and so do most of its callers.
_widest_within = lru_cache(searches.widest_within)
_within_to_wide = lru_cache(searches.within_to_wide)


@dataclass(frozen=True)
class ErrorExponents:
    """How fast the worst-case error rates can fall, in bits per reading.

    With t readings per sensor, false alarms fall as 2^(−αt) and misses as 2^(−βt). This is
    Theorem 1 of Wang and Wong, "Privacy Preserving Event Detection", for the Hellinger diameter.

    Most values are the best of many local searches: upper bounds on α_*, β_* and β^*, and a lower
    bound on γ_*. The same arguments give the same values.

    Parameters
    ----------
    sensors, alphabet : int
        The paper's K, and how many symbols a reading can take. ``alphabet**sensors`` is at
        most 81 or, if `independent`, ``sensors * alphabet`` is at most 36.
    d0, d1 : float
        The largest diameter with no event and the smallest with one: 0 ≤ d0 < d1 ≤ d_max.
    independent : bool
        Whether to range over independent sensors only, as the paper's binary example does.
        By default all joint distributions count, as in its theorem.

    Examples
    --------
    >>> pair = ErrorExponents(sensors=2, alphabet=2, d0=0, d1=0.5, independent=True)
    >>> round(pair.alpha_max, 4), round(pair.gamma(0.2), 4)
    (0.5271, 0.1958)
    >>> round(pair.beta_diameter(0.2), 4), round(pair.beta_optimal(0.2), 4)
    (0.1175, 0.1856)
    """

    sensors: int
    alphabet: int
    d0: float
    d1: float
    _: KW_ONLY
    independent: bool = False

    def __post_init__(self) -> None:
        check_diameters(self._space, self.d0, self.d1)

    @cached_property
    def _space(self) -> DistributionSpace:
        return checked_space(self.sensors, self.alphabet, self.independent)

    @property
    def d_max(self) -> float:
        """The largest diameter these sensors can have."""
        return float(max_diameter(self.sensors, self.alphabet))

    @cached_property
    def alpha_max(self) -> float:
        """α_*(d1): the best false-alarm exponent of any test whose misses also vanish."""
        return self.alpha(self.d1)

    @cached_property
    def _alpha_at_d_max(self) -> float:
        """α_*(d_max). Merging a sensor's symbols cannot raise Δ0, so a corner attains it."""
        corner = self._space.product(corners(self._space)[0])
        return searches.distance_to_narrow(self._space, corner, self.d0)

    def alpha(self, gamma: float) -> float:
        """α_*(γ): the false-alarm exponent of the diameter test with threshold `gamma`.

        Examples
        --------
        >>> round(ErrorExponents(3, 3, 0, 6).alpha(6), 4)  # log2(3)
        1.585
        """
        gamma = checked_level("gamma", gamma)
        if gamma <= self.d0:
            return 0.0
        if gamma > self.d_max:
            return math.inf
        if gamma > self.d_max - NEAR_D_MAX:
            return self._alpha_at_d_max
        return min(searches.wide_to_narrow(self._space, gamma, self.d0), self._alpha_at_d_max)

    def gamma(self, alpha: float) -> float:
        """γ_*(α): the least threshold that gives the diameter test the exponent `alpha`.

        Above α_*(d_max) it is d_max, and the threshold must lie beyond that: never an alarm.

        Examples
        --------
        >>> round(ErrorExponents(2, 2, 0, 1, independent=True).gamma(0.9), 4)
        0.8294
        """
        alpha = checked_level("alpha", alpha)
        if alpha == 0:
            return 0.0
        if alpha >= self._alpha_at_d_max * (1 - _TOLERANCE):
            return self.d_max
        if alpha < SMALLEST:
            return float(self.d0)
        return _widest_within(self._space, self.d0, alpha)

    def beta_diameter(self, alpha: float) -> float:
        """β_*(α): the miss exponent of the diameter test, whose false-alarm exponent is `alpha`.

        Examples
        --------
        >>> pair = ErrorExponents(2, 2, 0, 1)
        >>> pair.beta_diameter(0), pair.beta_diameter(pair.alpha_max)
        (inf, 0.0)
        """
        if (exact := self._exact_beta(alpha)) is not None:
            return exact
        gamma, optimal = self.gamma(alpha), self.beta_optimal(alpha)
        beta = searches.narrow_to_wide(self._space, gamma, self.d1) if gamma < self.d1 else 0.0
        # The two can be equal, and then the solver's last digits must not swap their order.
        return optimal if 0 < beta - optimal < 1e-6 else beta

    def beta_optimal(self, alpha: float) -> float:
        """β^*(α): the best miss exponent of any test with false-alarm exponent `alpha`.

        `hoeffding_test` reaches it, without privacy.

        Examples
        --------
        >>> round(ErrorExponents(2, 2, 0, 0.5).beta_optimal(0.1), 4)
        0.0928
        """
        if (exact := self._exact_beta(alpha)) is not None:
            return exact
        if alpha < SMALLEST:
            return searches.narrow_to_wide(self._space, self.d0, self.d1)
        return _within_to_wide(self._space, self.d0, alpha, self.d1)

    def _exact_beta(self, alpha: float) -> float | None:
        """The value that both miss exponents take at an edge, or None away from the edges."""
        if checked_level("alpha", alpha) == 0:
            return math.inf
        if self.d1 > self.d_max - NEAR_D_MAX:
            # Every type that such an event can produce has diameter d_max, so none is missed.
            return math.inf if alpha <= self.alpha_max * (1 + _TOLERANCE) else 0.0
        return 0.0 if alpha >= self.alpha_max * (1 - _TOLERANCE) else None

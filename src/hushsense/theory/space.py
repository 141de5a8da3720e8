"""The distributions a search ranges over, and the two functions that measure them.

A distribution is a flat table. For independent sensors it is their marginals end to end;
otherwise it has ``alphabet**sensors`` cells. The divergence is the same sum over cells in both
cases, and only the marginals are found differently.
"""

import math
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class DistributionSpace:
    """All joint distributions of so many sensors and symbols, or only the independent ones."""

    sensors: int
    alphabet: int
    independent: bool

    @cached_property
    def marginal_map(self) -> Array:
        """The matrix that takes a table to its marginals, end to end."""
        if self.independent:
            return np.eye(self.sensors * self.alphabet)
        symbols = np.indices((self.alphabet,) * self.sensors).reshape(self.sensors, 1, -1)
        seen = symbols == np.arange(self.alphabet)[:, None]
        return np.array(seen.reshape(self.sensors * self.alphabet, -1), dtype=np.float64)

    def conserved(self, *, alike: bool) -> Array:
        """Independent rows whose product with a table a search must not change.

        They keep it a distribution and, if `alike`, keep every sensor's marginal the same.
        """
        rows = self.marginal_map.reshape(self.sensors, self.alphabet, -1)
        totals: Array = rows.sum(axis=1)[: self.sensors if self.independent else 1]
        if not alike:
            return totals
        return np.vstack([totals, *np.diff(rows[:, 1:], axis=0)])

    def marginals(self, table: Array) -> Array:
        flat = table if self.independent else self.marginal_map @ table
        return flat.reshape(self.sensors, self.alphabet)

    def product(self, marginals: Array) -> Array:
        """The table of independent sensors with these marginals."""
        return np.ravel(marginals if self.independent else reduce(np.multiply.outer, marginals))

    def pooled(self, table: Array) -> Array:
        """The table of independent sensors that all have this table's mean marginal."""
        return self.product(np.tile(self.marginals(table).mean(axis=0), (self.sensors, 1)))

    def diameter(self, table: Array) -> float:
        return root_diameter(np.sqrt(self.marginals(table)))


def root_diameter(roots: Array) -> float:
    """The Hellinger diameter as a sum of squares, which keeps its digits near 0."""
    centred = roots - roots.sum(axis=0) / len(roots)
    return len(roots) * float(np.vdot(centred, centred))


def divergence(first: Array, second: Array) -> float:
    """Kullback–Leibler divergence in bits. `second` must be positive wherever `first` is."""
    seen = first > 1e-200  # A smaller cell adds nothing, and could overflow the ratio.
    ratio = second[seen] / first[seen]
    # No term of this form is negative, so nothing cancels between near-equal tables.
    return float(first[seen] @ (ratio - 1 - np.log(ratio)) + second[~seen].sum()) / math.log(2)

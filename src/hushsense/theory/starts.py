"""Where the non-convex searches begin. The starts are fixed, so a result can be repeated.

A corner is a distribution in which every sensor always reads one symbol. The numbers in the
patterns below only spread the starts out. Any start that meets the constraints gives a valid bound.
"""

from collections.abc import Callable, Iterator

import numpy as np

from hushsense.theory.space import Array, DistributionSpace, root_diameter

NEAR_D_MAX = 1e-9  # A diameter this near d_max leaves a search no room.
SMALLEST = 1e-12  # A limit below this is taken as 0, and each bound remains a bound.
_RANDOM_STARTS = 24  # More starts cost time, and can only tighten a bound.


def corners(space: DistributionSpace) -> list[Array]:
    """Every corner, up to renaming, as marginals. The one with the largest diameter is first."""
    found = [
        np.eye(space.alphabet)[np.repeat(np.arange(len(sizes)), sizes)]
        for sizes in _partitions(space.sensors, space.alphabet, space.sensors)
        if len(sizes) > 1
    ]
    return sorted(found, key=root_diameter, reverse=True)


def _partitions(total: int, parts: int, largest: int) -> Iterator[tuple[int, ...]]:
    if total == 0:
        yield ()
    elif parts > 0:
        for first in range(1, min(total, largest) + 1):
            for rest in _partitions(total - first, parts - 1, first):
                yield first, *rest


def _paths(space: DistributionSpace) -> Iterator[tuple[Array, Array]]:
    """Pairs of marginals: a point to start from, and a corner to widen it towards."""
    random = np.random.default_rng(0)
    sensors, alphabet, ends = space.sensors, space.alphabet, corners(space)

    def blurred(marginals: Array) -> Array:
        # Noise breaks the symmetries, on which Newton's method would stay.
        return 0.999 * marginals + 0.001 * random.dirichlet(np.full(alphabet, 4.0), sensors)

    for corner in ends:
        yield blurred(corner.mean(axis=0)), corner
        # All sensors share one symbol: one for each size of group, and one that no group has.
        for symbol in np.unique(corner.sum(axis=0), return_index=True)[1]:
            yield blurred(np.eye(alphabet)[symbol]), corner
    for pattern, corner in (*_rotated_starts(space), *_missing_symbol_starts(space)):
        yield blurred(pattern), corner
    # Local optima differ mostly in which symbols each sensor never sees, so vary that.
    for number in range(min(_RANDOM_STARTS, sensors * alphabet**2)):
        corner = ends[random.integers(len(ends)) if number % 2 else 0]
        seen = (random.random(corner.shape) < random.uniform(0.2, 1)) | (corner > 0)
        weights = seen * random.dirichlet(np.ones(alphabet)) * random.uniform(0.5, 1, corner.shape)
        yield blurred(weights / weights.sum(axis=1, keepdims=True)), corner


def _rotated_starts(space: DistributionSpace) -> Iterator[tuple[Array, Array]]:
    """Marginals that are rotations of each other: often the best, and rarely found by chance."""
    for symbols in range(3, space.alphabet + 1):
        offsets = (np.arange(symbols) - np.arange(space.sensors)[:, None]) % symbols
        padding = ((0, 0), (0, space.alphabet - symbols))
        corner = np.pad(offsets == 0, padding).astype(np.float64)
        for width in sorted({2, symbols - 1, symbols}):
            for decay in (0.95, 0.4):
                pattern = np.pad(decay**offsets * (offsets < width), padding)
                yield pattern / pattern.sum(axis=1, keepdims=True), corner


def _missing_symbol_starts(space: DistributionSpace) -> Iterator[tuple[Array, Array]]:
    """Marginals in which some sensors each lack a different rare symbol."""
    corner = np.eye(space.alphabet)[(np.arange(space.sensors) + 1) % space.alphabet]
    for lacking in range(2, min(space.sensors + 1, space.alphabet)):
        pattern = np.ones_like(corner)
        pattern[:, :lacking] = 0.2 * (1 - np.eye(space.sensors, lacking))
        yield pattern / pattern.sum(axis=1, keepdims=True), corner


def wide_tables(space: DistributionSpace, diameter: float) -> list[Array]:
    """Tables with no empty cell whose diameter is over `diameter`, itself below d_max."""
    tables = []
    for origin, corner in _paths(space):
        room = root_diameter(corner) - diameter
        if room > NEAR_D_MAX / 2:
            target = diameter + min(diameter, room) / 10
            tables.append(space.product(_widen(origin, corner, target)))
    return tables


def _widen(origin: Array, corner: Array, diameter: float) -> Array:
    return _approach(corner, origin, lambda marginals: root_diameter(np.sqrt(marginals)) > diameter)


def narrowed(space: DistributionSpace, table: Array, diameter: float) -> Array:
    """A table on the way from this one to identical sensors, well within `diameter`."""
    pooled = space.pooled(table)
    if diameter < SMALLEST:
        return pooled
    return _approach(pooled, table, lambda mixed: space.diameter(mixed) < 0.8 * diameter)


def _approach(safe: Array, goal: Array, holds: Callable[[Array], bool]) -> Array:
    """The mixture nearest `goal` for which a condition that is true of `safe` still holds."""
    low, high = -100.0, 0.0  # The log of the goal's share, which may have to be minute.
    for _ in range(12):
        middle = (low + high) / 2
        if holds(safe + 2**middle * (goal - safe)):
            low = middle
        else:
            high = middle
    mixed: Array = safe + 2**low * (goal - safe)
    return mixed

"""The game `published`: does a verdict, as it leaves the center, give away its window's sum?

Three sensors have windows of 20 readings, which fall in three bins. So every set of histograms
can be listed, and put through the code that decides and publishes.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray

from hushsense.stats import choose_settings, decide_many, publishing

MOST_GIVEN_AWAY = 0.05  # The share of windows that the privacy page allows.
_SENSORS, _WINDOW = 3, 20
_SETTINGS = choose_settings(_SENSORS, _WINDOW, range=(-110, -40))
_QUIET, _RAISED = (0.25, 0.6, 0.15), (0.03, 0.37, 0.6)  # The chances of the three bins.
_NEIGHBOURS = 64  # Sums on each side of the true one, by their statistic, that may be its rivals.
Numbers = tuple[float | None, ...]
Integers = NDArray[np.int64]


def verdicts(exact: bool) -> Iterator[bool]:
    """The reader wins unless another sum is found that would be published alike.

    Rivals are sought only among sums with a close statistic, which can only flatter the reader.
    In every other window one sensor stands out.
    """
    rng, (norms, sums) = np.random.default_rng(), _all_sums()
    while True:
        chances = [_QUIET, _QUIET, (_QUIET, _RAISED)[rng.integers(2)]]
        true = _roots(rng.multinomial(_WINDOW, chances)).sum(axis=0)
        start, stop = np.searchsorted(norms, [true @ true, true @ true + 1])
        near = sums[max(start - _NEIGHBOURS, 0) : stop + _NEIGHBOURS].astype(np.int64)
        near = near[(np.sort(near) != np.sort(true)).any(axis=1)]
        if exact:  # A different norm is a different statistic.
            near = near[(near * near).sum(axis=1) == true @ true]
        shown, near = _published(true[None], exact)[0], rng.permutation(near)
        batches = (near[place : place + 4] for place in range(0, len(near), 4))
        yield not any(shown in _published(batch, exact) for batch in batches)


def _published(sums: Integers, exact: bool) -> list[Numbers]:
    totals = np.zeros((len(sums), _SETTINGS.bins), np.uint64)
    totals[:, :3] = sums
    found: list[Numbers] = []
    for decision in decide_many(_SETTINGS, totals, _SENSORS):
        verdict = decision.verdict(window=0, sensors=_SENSORS, samples=_WINDOW)
        verdict = verdict if exact else publishing.coarse(verdict, _SETTINGS.alpha)
        found.append((verdict.statistic, verdict.threshold, verdict.p_value, verdict.event))
    return found


def _roots(counts: Integers) -> Integers:
    return _SETTINGS.fixed_point.encode(counts).astype(np.int64)


@cache
def _all_sums() -> tuple[Integers, NDArray[np.int16]]:
    """The sum of every three histograms, in order of its squared norm, and those norms."""
    counts = [(a, b, _WINDOW - a - b) for a in range(_WINDOW + 1) for b in range(_WINDOW + 1 - a)]
    roots = _roots(np.array(counts)).astype(np.int16)
    first, second = np.triu_indices(len(roots))
    pairs = roots[first] + roots[second]
    sums = np.concatenate([pairs[second <= third] + root for third, root in enumerate(roots)])
    norms = np.einsum("ij,ij->i", sums, sums, dtype=np.int64)
    order = np.argsort(norms)
    return norms[order], sums[order]

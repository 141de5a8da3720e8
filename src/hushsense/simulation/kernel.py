"""The compiled trial kernel: draw every sensor's histogram and compute the paper's statistic.

A multinomial is drawn in two steps. Each bin gets an independent Poisson count, with a total
mean a little under the window; the draw is repeated if the total overshoots. Given their total,
such counts are multinomial, so adding the few missing readings one by one gives exactly the law
wanted. Every draw is one look-up in an alias table, whose chances are rounded to 32 bits.

Indices are unsigned throughout, which spares Numba's check for negative ones.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from hushsense.simulation.pathloss import Floats

Words = NDArray[np.uint64]
Integers = NDArray[np.int64]
_Function = TypeVar("_Function", bound=Callable[..., Any])

_NEGLIGIBLE = 1e-13  # A chance below the alias tables' resolution.
# The Poisson total's mean lies this many deviations under the window, so about one draw in ten is
# repeated. More would mean adding more single readings. It affects only the speed.
_HEADROOM = 1.3
_BATCH = 32  # Trials drawn for one sensor at a time, while its tables are in the CPU's cache.
u64 = np.uint64


def compiled(function: _Function) -> _Function:
    """Compile on first use, without the interpreter lock, and keep the result if possible."""
    try:
        return cast(
            _Function,
            numba.njit(nogil=True, cache=True, forceinline=True, error_model="numpy")(function),
        )
    except RuntimeError:  # No folder can hold the cache.
        return cast(_Function, numba.njit(nogil=True, error_model="numpy")(function))


@compiled
def next_word(state: Any) -> Any:
    """One step of NumPy's SFC64 generator, on a tuple so that the state stays in registers."""
    a, b, c, counter = state
    word = a + b + counter
    rotated = (c << u64(24)) | (c >> u64(40))
    return word, (b ^ (b >> u64(11)), c + (c << u64(3)), rotated + word, counter + u64(1))


@compiled
def _look_up(cells: Words, start: Any, end: Any, word: Any) -> Any:
    cell = cells[start + (((word >> u64(32)) * (end - start)) >> u64(32))]
    shift = u64(16) * u64((word & u64(0xFFFFFFFF)) < (cell >> u64(32)))
    return (cell >> shift) & u64(0xFFFF)


@compiled
def _fill_alias(cells: Words, start: int, chances: Floats, first: int, work: Integers) -> int:
    """Write Vose's alias table for the values from `first` on. It overwrites `chances`.

    A cell packs a 32-bit cut, the value for words under the cut, and the value for the rest.
    """
    size = len(chances)
    total = 0.0
    for index in range(size):
        total += chances[index]
    small, large = 0, size  # `work` holds two stacks, one growing from each end.
    for index in range(size):
        chances[index] *= size / total
        cells[start + index] = (first + index) * 0x10001
        if chances[index] < 1:
            work[small] = index
            small += 1
        else:
            large -= 1
            work[large] = index
    while small > 0 and large < size:
        taker, giver = work[small - 1], work[large]
        values = (first + taker) << 16 | (first + giver)
        cells[start + taker] = u64(chances[taker] * 2.0**32) << u64(32) | u64(values)
        chances[giver] = (chances[giver] + chances[taker]) - 1
        if chances[giver] < 1:
            work[small - 1] = giver
            large += 1
        else:
            small -= 1
    return start + size


@compiled
def _poisson_chances(mean: float, chances: Floats) -> tuple[int, int]:
    """Fill in the counts that matter, relative to the likeliest, and return their range."""
    low = high = int(mean)
    chances[low] = 1.0
    while low > 0 and chances[low] > _NEGLIGIBLE:
        chances[low - 1] = chances[low] * low / mean
        low -= 1
    while high + 1 < len(chances) and chances[high] > _NEGLIGIBLE:
        chances[high + 1] = chances[high] * mean / (high + 1)
        high += 1
    return low, high + 1


@compiled
def build_tables(distributions: Floats, window: int) -> tuple[Words, Words, Words]:
    """Alias cells; where each sensor's table for each bin starts; each sensor's support.

    A support is the range of bins that a reading can fall in. After its last bin's table comes
    the table that draws the bin of a single reading.
    """
    sensors, bins = distributions.shape
    mean = max(window - _HEADROOM * math.sqrt(window), 0.0)
    # A Poisson table of mean m spans about 15.5√m counts above _NEGLIGIBLE, and under 32 more for
    # its skew. Over the bins, Σ√m is at most √(window × bins).
    room = 32 * bins + int(18 * math.sqrt(window * bins))
    cells = np.empty(sensors * room, np.uint64)
    starts = np.empty((sensors, bins + 2), np.uint64)
    supports = np.empty((sensors, 2), np.uint64)
    chances = np.empty(max(window + 1, bins))
    work = np.empty(len(chances), np.int64)
    used = 0
    for sensor in range(sensors):
        first, last = 0, bins
        while distributions[sensor, first] < _NEGLIGIBLE:
            first += 1
        while distributions[sensor, last - 1] < _NEGLIGIBLE:
            last -= 1
        supports[sensor, 0], supports[sensor, 1] = first, last
        for level in range(first, last):
            starts[sensor, level] = used
            low, high = _poisson_chances(mean * distributions[sensor, level], chances[: window + 1])
            used = _fill_alias(cells, used, chances[low:high], low, work)
        starts[sensor, last] = used
        for level in range(first, last):
            chances[level] = distributions[sensor, level]
        used = _fill_alias(cells, used, chances[first:last], first, work)
        starts[sensor, last + 1] = used
    return cells, starts, supports


@compiled
def draw_histogram(
    cells: Words, starts: Words, first: Any, last: Any, window: Any, counts: Words, state: Any
) -> Any:
    """Draw one sensor's counts over its support, and return the generator's new state."""
    total = window + u64(1)
    while total > window:
        total = u64(0)
        for level in range(first, last):
            word, state = next_word(state)
            count = _look_up(cells, starts[level], starts[level + u64(1)], word)
            counts[level] = count
            total += count
    start, end = starts[last], starts[last + u64(1)]
    for _ in range(window - total):
        word, state = next_word(state)
        counts[_look_up(cells, start, end, word)] += u64(1)
    return state


@compiled
def run_trials(
    cells: Words, starts: Words, supports: Words, roots: Floats, seed: Words, statistics: Floats
) -> None:
    """Fill `statistics` with independent trials. `roots` maps a count to its rounded root."""
    sensors, bins = starts.shape[0], starts.shape[1] - 2
    window = u64(len(roots) - 1)
    state = (seed[0], seed[1], seed[2], seed[3])
    counts = np.empty(bins, np.uint64)
    sums = np.zeros((_BATCH, bins))
    for done in range(0, len(statistics), _BATCH):
        batch = min(_BATCH, len(statistics) - done)
        for sensor in range(sensors):
            first, last, places = supports[sensor, 0], supports[sensor, 1], starts[sensor]
            for trial in range(u64(batch)):
                state = draw_histogram(cells, places, first, last, window, counts, state)
                for level in range(first, last):
                    sums[trial, level] += roots[counts[level]]
        for trial in range(u64(batch)):
            statistic = float(sensors * sensors)
            for level in range(u64(bins)):
                statistic -= sums[trial, level] ** 2
                sums[trial, level] = 0.0
            statistics[u64(done) + trial] = statistic

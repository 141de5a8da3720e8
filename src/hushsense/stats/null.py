"""The statistic's distribution when nothing happens, estimated from the sum alone.

In units of counts the statistic is W = d·t/K = Σₓ Σₖ (√nₖₓ − mean root)². The sum gives each bin's
mean root, hence its rate, hence the W to expect: the centre. What is left splits, as Pearson's
chi-square does, into (K − 1)(bins − 1) nearly independent parts, each a two-by-two table of one
sensor against the others and one bin against the fuller bins. A part's law is hypergeometric,
which stays right in sparse bins where the chi-square law fails. An FFT adds the parts up.

Sums with equally many occupied bins are worked on together, one a row. A row's result does not
depend on the other rows, to the last bit.

The constants marked "fitted" are not derived. Their check is the false-alarm rate that
`benchmarks/verdicts.py false-alarms` measures, which must stay under twice the asked rate.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from hushsense.stats.counts import CountLaws, Floats, mean_root_at, rate_at
from hushsense.stats.fixedpoint import FixedPoint
from hushsense.stats.tail import Tail

_GRID = 1024  # Points on which W is resolved: a fiftieth of its deviation apart in a large group.
_BLUR = 0.1  # In units of W. Smooths the lattice that small counts lie on.
_SMALLEST_RESOLVED = 1e-11  # Below this chance, the FFT's round-off shows.

# Fitted. The parts are least independent far out and in a small group, where the plain result is
# too small. Each factor of e below 1e-3 therefore counts for 0.04 + 0.2/K less.
_FAR_TAIL = math.log(1e-3)
_MARGIN, _MARGIN_PER_SENSOR = 0.04, 0.2

# Fitted. Past the resolved chances, the log of the chance falls by this much for each deviation of
# W. It is near the slope of a normal tail at 1e-11, which is 6.7.
_FINAL_SLOPE = 6.5

_BINS_AT_ONCE = 160  # Over all rows. The arrays then stay in the processor's cache.
_REMEMBERED_SUMS = 256  # About 10 kB each.


def quiet_test(
    totals: NDArray[np.uint64],
    statistics: Floats,
    sensors: int,
    window: int,
    fixed_point: FixedPoint,
    alpha: float,
) -> tuple[Floats, Floats]:
    """Each sum's threshold and p-value, for identical, independent sensors. No sum may be 0."""
    thresholds, pvalues = np.empty((2, len(totals)))
    for rows, tail in _quiet_tails(totals, sensors, window, fixed_point):
        # The order of the bins changes neither the tail nor the statistic.
        threshold, pvalue = tail.threshold(alpha), tail.pvalue(statistics[rows[0]])
        for row in rows:
            thresholds[row], pvalues[row] = threshold, pvalue
    return thresholds, pvalues


def _quiet_tails(
    totals: NDArray[np.uint64], sensors: int, window: int, point: FixedPoint
) -> Iterator[tuple[list[int], Tail]]:
    """One tail for each set of rows that are the same but for the order of their bins."""
    ordered, occupied = np.sort(totals), np.count_nonzero(totals, axis=1).tolist()
    by_size: dict[int, dict[bytes, list[int]]] = {}
    for row, size in enumerate(occupied):
        by_size.setdefault(size, {}).setdefault(ordered[row, -size:].tobytes(), []).append(row)
    for size, rows_of in by_size.items():
        sums, at_once = list(rows_of), max(1, _BINS_AT_ONCE // size)
        for start in range(0, len(sums), at_once):
            some = sums[start : start + at_once]
            if len(some) == 1:
                tails = [_remembered_tail(some[0], sensors, window, point)]
            else:
                stacked = np.frombuffer(b"".join(some), np.uint64).reshape(-1, size)
                tails = _tails(stacked, sensors, window, point)
            yield from zip((rows_of[total] for total in some), tails, strict=True)


@lru_cache(_REMEMBERED_SUMS)
def _remembered_tail(total: bytes, sensors: int, window: int, point: FixedPoint) -> Tail:
    """A center judges one sum at a time, and steady sensors often give the same one again."""
    return _tails(np.frombuffer(total, np.uint64)[None], sensors, window, point)[0]


def _tails(totals: NDArray[np.uint64], sensors: int, window: int, point: FixedPoint) -> list[Tail]:
    """Each row of `totals` holds a sum's occupied bins, rising."""
    step = point.step * math.sqrt(window)  # Of a rounded √n.
    mean_roots = totals.astype(np.float64) * (step / sensors)
    rates = rate_at(mean_roots)
    # Rounding hides small changes in a root near 1; the other bins tell its rate better.
    by_the_others = window - np.minimum(np.maximum(rates[:, :-1].sum(axis=1), 1e-6), 0.1 * window)
    rates[:, -1] = np.where(rates[:, -1] > 0.9 * window, by_the_others, rates[:, -1])
    centres, rounding_variances = _centres(mean_roots, rates, sensors, window, step, point)
    if rates.shape[1] == 1:
        rates = np.tile([1e-6, window], (len(rates), 1))
    excess = point.diameters(totals, sensors) * window / sensors - centres
    laws, parts = _parts(_with_missing_readings(rates, excess, sensors), sensors)
    blur_variances = _BLUR**2 + rounding_variances
    deviations = np.sqrt((sensors - 1) * laws.row_means(parts**2) + blur_variances)
    offsets, chances = _sum_of_parts(laws, parts, sensors - 1, deviations, blur_variances)

    resolved = chances > _SMALLEST_RESOLVED
    resolved[:, 1:] &= chances[:, 1:] < chances[:, :-1]
    # Each row keeps its resolved points, and its spare one goes a unit of W past them to set the
    # final slope. A sensor that leaves a bin empty makes the tail fall no faster than e^−W.
    resolved[:, -1] = chances[:, -1] = 1
    ends = resolved.sum(axis=1).cumsum()
    offsets, log_chances = offsets[resolved], np.log(chances[resolved])
    offsets[ends - 1] = offsets[ends - 2] + 1
    log_chances[ends - 1] = log_chances[ends - 2] - np.minimum(1.0, _FINAL_SLOPE / deviations)
    log_chances += (_MARGIN + _MARGIN_PER_SENSOR / sensors) * np.maximum(_FAR_TAIL - log_chances, 0)
    return [
        Tail((centre + offsets[start:stop]) * (sensors / window), log_chances[start:stop])
        for centre, (start, stop) in zip(centres, pairwise([0, *ends.tolist()]), strict=True)
    ]


def _centres(
    mean_roots: Floats, rates: Floats, sensors: int, window: int, step: float, point: FixedPoint
) -> tuple[Floats, Floats]:
    """The W that the mean roots predict, and the variance that rounding adds to it."""
    laws = CountLaws.binomial(rates, window)
    count, root = laws.centred(laws.counts), laws.centred(laws.roots)
    variance, covariance = laws.mean(count**2), laws.mean(count * root)
    slope = variance / covariance  # Of the rate, as a function of the mean root.
    curvature = (laws.mean(count**3) - slope * laws.mean(count**2 * root)) / covariance**2
    if point.rounding == "nearest":
        rounded = np.rint(laws.roots / step) * step
        errors = laws.mean(laws.centred(rounded - laws.roots) ** 2)
        rounding_variances = np.vecdot(slope**2, errors)
    else:
        # Only the error of the smallest root is left, and a root of 1 is exact.
        rounded = laws.roots
        rounding_variances = rates[:, 0] * step**2 / 3 * (rates.shape[1] > 1)
    predicted_counts = rates + slope * (mean_roots - laws.mean(rounded))
    # The rate is convex in the mean root, so noise in the latter inflates the prediction.
    inflation = 0.5 * curvature * laws.mean(root**2)
    centres = sensors * (predicted_counts - mean_roots**2) - inflation
    return centres.sum(axis=1), sensors * rounding_variances


def _with_missing_readings(rates: Floats, excess: Floats, sensors: int) -> Floats:
    """Sensors that differ by chance lower the mean roots. Give the lost readings back."""
    shares = np.minimum(rates, 1) ** 2
    shares[:, -1] *= 1 - rates[:, -1] / rates.sum(axis=1)
    total = shares.sum(axis=1)
    # A real event's excess says nothing about chance, so only a plausible one counts. W's quiet
    # deviation is about a third of the root below. The 10 is fitted, for small groups.
    plausible = 10 + 2 * np.sqrt(sensors * total)
    missing = np.minimum(np.maximum(excess, 0), plausible) / sensors
    return np.asarray(rates + missing[:, None] * shares / total[:, None], dtype=np.float64)


def _parts(rates: Floats, sensors: int) -> tuple[CountLaws, Floats]:
    """For each bin but the fullest, the law of one sensor's count and what each adds to W."""
    rate, fuller = rates[:, :-1], np.cumsum(rates[:, ::-1], axis=1)[:, -2::-1]
    laws = CountLaws.dealt(rate, fuller, sensors)
    rate, fuller = rate.take(laws.bin_of), fuller.take(laws.bin_of)
    rest = np.maximum(rate + fuller - laws.counts, 0)
    parts = _unexplained(laws.counts, rate, sensors) + _unexplained(rest, fuller, sensors)
    # Any of the K sensors can all but miss a bin, though only K − 1 parts are counted.
    laws = laws.reweighted(np.where(laws.counts < rate / 2 - 1, sensors / (sensors - 1), 1))
    return laws, laws.centred(parts)


def _unexplained(counts: Floats, rates: Floats, sensors: int) -> Floats:
    """How many of a bin's readings its mean root would miss, were one sensor to hold `counts`."""
    others = np.maximum(sensors * rates - counts, 0) / (sensors - 1)
    mean_root = (np.sqrt(counts) + (sensors - 1) * mean_root_at(others)) / sensors
    return counts + (sensors - 1) * others - sensors * rate_at(mean_root)


def _sum_of_parts(
    laws: CountLaws, parts: Floats, copies: int, deviations: Floats, blur_variances: Floats
) -> tuple[Floats, Floats]:
    """For each row, rising offsets of W from its centre, and the chance of exceeding each.

    The last of each row is spare.
    """
    # The FFT wraps around, so the grid reaches past all but 1e-13 of the chance: 8 deviations on
    # the short side, and on the long side 12 and another 30 for a tail that falls as e^−W.
    below, above = 8 * deviations, 12 * deviations + 30
    cell = (below + above) / _GRID
    row_of = laws.bin_of // laws.shape[1]
    spectra = np.fft.rfft(_on_grid(np.minimum(parts, (above - below)[row_of]) / cell[row_of], laws))

    frequencies = np.arange(_GRID // 2 + 1) * (2 * np.pi / (_GRID * cell))[:, None]
    # A blur of 2.5 cells leaves e^−31 at the highest frequency, so the grid itself does not show.
    blur = np.exp(-0.5 * np.maximum(blur_variances, (2.5 * cell) ** 2)[:, None] * frequencies**2)
    masses = np.fft.irfft(spectra.prod(axis=1) ** copies * blur)

    shifts = np.rint(below / cell).astype(np.intp)
    rolled = np.zeros((len(masses), _GRID + 1))
    for row, shift in enumerate(shifts.tolist()):
        rolled[row, :shift], rolled[row, shift:-1] = masses[row, -shift:], masses[row, :-shift]
    chances = np.minimum(rolled[:, ::-1].cumsum(axis=1)[:, ::-1], 1.0)
    offsets = (np.arange(-0.5, _GRID) - shifts[:, None]) * cell[:, None]
    return offsets, np.minimum.accumulate(chances, axis=1)


def _on_grid(cells: Floats, laws: CountLaws) -> Floats:
    """Share each weight among four grid points so that its first three moments are kept."""
    whole = np.floor(cells)
    x = cells - whole
    shares = np.array(
        [
            -x * (x - 1) * (x - 2) / 6,
            (x + 1) * (x - 1) * (x - 2) / 2,
            -(x + 1) * x * (x - 2) / 2,
            (x + 1) * x * (x - 1) / 6,
        ]
    )
    points = (
        (whole.astype(np.intp) + np.arange(-1, 3)[:, None]) & (_GRID - 1)
    ) + laws.bin_of * _GRID
    size = math.prod(laws.shape) * _GRID
    masses = np.bincount(points.ravel(), (shares * laws.weights).ravel(), size)
    return np.asarray(masses, dtype=np.float64).reshape(*laws.shape, _GRID)

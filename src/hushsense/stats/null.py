"""The statistic's distribution when nothing happens, estimated from the sum alone.

In units of counts the statistic is W = d·t/K = Σₓ Σₖ (√nₖₓ − mean root)². The sum gives each bin's
mean root, hence its rate, hence the W to expect: the centre. What is left splits, as Pearson's
chi-square does, into (K − 1)(bins − 1) nearly independent parts, each a two-by-two table of one
sensor against the others and one bin against the fuller bins. A part's law is hypergeometric,
which stays right in sparse bins where the chi-square law fails. An FFT adds the parts up.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hushsense.stats.counts import CountLaws, Floats, mean_root_at, rate_at
from hushsense.stats.fixedpoint import FixedPoint
from hushsense.stats.tail import Tail

_GRID = 1024
_BLUR = 0.1  # In units of W. Smooths the lattice that small counts lie on.
_FAR_TAIL = math.log(1e-3)
_SMALLEST_RESOLVED = 1e-11  # Below this, the FFT's round-off shows.


def quiet_tail(
    total: NDArray[np.uint64], sensors: int, window: int, fixed_point: FixedPoint
) -> Tail:
    """The tail of the statistic for identical, independent sensors that gave this sum."""
    step = fixed_point.step * math.sqrt(window)  # Of a rounded √n.
    mean_roots = np.sort(total[total > 0]).astype(np.float64) * (step / sensors)
    rates = rate_at(mean_roots)
    if rates[-1] > 0.9 * window:
        # Rounding hides small changes in a root near 1; the other bins tell its rate better.
        rates[-1] = window - min(max(rates[:-1].sum(), 1e-6), 0.1 * window)
    centre, rounding_variance = _centre(mean_roots, rates, sensors, window, step, fixed_point)
    if rates.size == 1:
        rates = np.array([1e-6, window])
    excess = fixed_point.diameter(total, sensors) * window / sensors - centre
    rates = _with_missing_readings(rates, excess, sensors)
    laws, parts = _parts(rates, sensors)
    offsets, log_chances = _sum_of_parts(laws, parts, sensors - 1, _BLUR**2 + rounding_variance)
    # A margin for the far tail, where the parts' independence is least true in a small group.
    log_chances += (0.04 + 0.2 / sensors) * np.maximum(_FAR_TAIL - log_chances, 0)
    return Tail((centre + offsets) * (sensors / window), log_chances)


def _centre(
    mean_roots: Floats, rates: Floats, sensors: int, window: int, step: float, point: FixedPoint
) -> tuple[float, float]:
    """The W that the mean roots predict, and the variance that rounding adds to it."""
    laws = CountLaws.binomial(rates, window)
    count, root = laws.centred(laws.counts), laws.centred(laws.roots)
    variance, covariance = laws.mean(count**2), laws.mean(count * root)
    slope = variance / covariance  # Of the rate, as a function of the mean root.
    curvature = (laws.mean(count**3) - slope * laws.mean(count**2 * root)) / covariance**2
    if point.rounding == "nearest":
        rounded = np.rint(laws.roots / step) * step
        rounding_variance = float(slope**2 @ laws.mean(laws.centred(rounded - laws.roots) ** 2))
    else:
        # Only the error of the smallest root is left, and a root of 1 is exact.
        rounded = laws.roots
        rounding_variance = float(rates[0]) * step**2 / 3 if rates.size > 1 else 0.0
    predicted_counts = rates + slope * (mean_roots - laws.mean(rounded))
    # The rate is convex in the mean root, so noise in the latter inflates the prediction.
    inflation = 0.5 * curvature * laws.mean(root**2)
    centre = sensors * (predicted_counts - mean_roots**2) - inflation
    return float(centre.sum()), sensors * rounding_variance


def _with_missing_readings(rates: Floats, excess: float, sensors: int) -> Floats:
    """Sensors that differ by chance lower the mean roots. Give the lost readings back."""
    shares = np.minimum(rates, 1) ** 2
    shares[-1] *= 1 - rates[-1] / rates.sum()
    # A real event's excess says nothing about chance, so only a plausible one counts.
    plausible = 10 + 2 * math.sqrt(sensors * shares.sum())
    missing = min(max(excess, 0), plausible) / sensors
    return np.asarray(rates + missing * shares / shares.sum(), dtype=np.float64)


def _parts(rates: Floats, sensors: int) -> tuple[CountLaws, Floats]:
    """For each bin but the fullest, the law of one sensor's count and what each adds to W."""
    own, fuller = rates[:-1], np.cumsum(rates[::-1])[::-1][1:]
    laws = CountLaws.dealt(own, fuller, sensors)
    own, fuller = own[laws.bin_of], fuller[laws.bin_of]
    rest = np.maximum(own + fuller - laws.counts, 0)
    parts = _unexplained(laws.counts, own, sensors) + _unexplained(rest, fuller, sensors)
    # Any of the K sensors can all but miss a bin, though only K − 1 parts are counted.
    weights = laws.weights * np.where(laws.counts < own / 2 - 1, sensors / (sensors - 1), 1)
    laws = CountLaws(
        laws.counts, weights / np.bincount(laws.bin_of, weights)[laws.bin_of], laws.bin_of
    )
    return laws, laws.centred(parts)


def _unexplained(counts: Floats, rates: Floats, sensors: int) -> Floats:
    """How many of a bin's readings its mean root would miss, were one sensor to hold `counts`."""
    others = np.maximum(sensors * rates - counts, 0) / (sensors - 1)
    mean_root = (np.sqrt(counts) + (sensors - 1) * mean_root_at(others)) / sensors
    return counts + (sensors - 1) * others - sensors * rate_at(mean_root)


def _sum_of_parts(
    laws: CountLaws, parts: Floats, copies: int, blur_variance: float
) -> tuple[Floats, Floats]:
    """Rising offsets of W from its centre, and the log of the chance of exceeding each."""
    deviation = math.sqrt(copies * float(laws.weights @ parts**2) + blur_variance)
    below, above = 8 * deviation, 12 * deviation + 30
    cell = (below + above) / _GRID

    spectra = np.fft.rfft(_on_grid(np.minimum(parts, above - below) / cell, laws), axis=1)
    frequencies = np.arange(_GRID // 2 + 1) * (2 * np.pi / (_GRID * cell))
    blur = np.exp(-0.5 * max(blur_variance, (2.5 * cell) ** 2) * frequencies**2)
    shift = round(below / cell)
    masses = np.roll(np.fft.irfft(spectra.prod(axis=0) ** copies * blur), shift)

    chances = np.minimum.accumulate(np.minimum(np.cumsum(masses[::-1])[::-1], 1.0))
    offsets = (np.arange(_GRID) - shift - 0.5) * cell
    falling = np.append(True, np.diff(chances) < 0) & (chances > _SMALLEST_RESOLVED)
    offsets, log_chances = offsets[falling], np.log(chances[falling])
    # Further out, a sensor that leaves a bin empty makes the tail fall as slowly as this.
    fall = min(1.0, 6.5 / deviation)
    return np.append(offsets, offsets[-1] + 1), np.append(log_chances, log_chances[-1] - fall)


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
    points = (whole.astype(np.intp) + np.arange(-1, 3)[:, None]) % _GRID + laws.bin_of * _GRID
    size = (int(laws.bin_of[-1]) + 1) * _GRID
    masses = np.bincount(points.ravel(), (shares * laws.weights).ravel(), size)
    return np.asarray(masses, dtype=np.float64).reshape(-1, _GRID)

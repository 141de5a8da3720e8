"""The four soft bins of a scaled group, and how a window's scores become their root histogram.

A quiet window fills the four bins equally. Its level score tilts the histogram towards the upper
or the lower bins, and its spread score towards the outer or the inner ones. The root histogram
turns away from the quiet one by an angle in proportion to the scores, so the Hellinger distance
between two sensors measures how far their scores lie apart.
"""

import math

import numpy as np

from hushsense.stats.binning import Binning
from hushsense.stats.counts import Floats

RADIANS_PER_SCORE = 1 / 128
# At this angle, about 35 degrees, a root can reach 0, so no score turns the histogram further.
LARGEST_SCORE = math.floor(math.atan(math.sqrt(0.5)) / RADIANS_PER_SCORE)
SOFT_BINS = Binning(4, -float(LARGEST_SCORE), float(LARGEST_SCORE))
# Rounding then moves each sensor's share of the statistic by about 0.005 squared scores.
FRACTION_BITS = 21

_QUIET = np.full(4, 0.5)
_HIGHER = np.array([-1.0, -1.0, 1.0, 1.0]) / 2
_WIDER = np.array([1.0, -1.0, -1.0, 1.0]) / 2


def soft_roots(level: Floats, spread: Floats) -> Floats:
    """A root histogram of length 1 for each pair of scores."""
    size = np.hypot(level, spread)
    angle = np.minimum(size, LARGEST_SCORE) * RADIANS_PER_SCORE
    # Past that limit the histogram circles the quiet one instead, by up to a quarter turn, so that
    # sensors which all see a huge change still differ.
    circling = np.clip(size / LARGEST_SCORE - 1, 0, math.pi / 2)
    direction = np.arctan2(spread, level) + circling
    tilt = np.cos(direction)[:, None] * _HIGHER + np.sin(direction)[:, None] * _WIDER
    roots = np.cos(angle)[:, None] * _QUIET + np.sin(angle)[:, None] * tilt
    return np.asarray(roots, dtype=np.float64)

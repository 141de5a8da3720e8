"""The noise that a sensor adds to the numbers a center learns, so that they cannot be searched."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from hushsense.stats import Settings, noise_deviations


def draw_noise(settings: Settings, sensors: int, rows: int, seed: bytes) -> NDArray[np.int64]:
    """Normal noise for each row's one or two numbers. No row depends on how many follow."""
    words = np.frombuffer(hashlib.shake_256(b"hushsense 2 noise" + seed).digest(16 * rows), "<u8")
    radius, angle = (((words >> np.uint64(11)) + 1) / 2.0**53).reshape(rows, 2).T
    # Box and Muller's method gives two independent normal numbers from two uniform ones.
    normal = np.sqrt(-2 * np.log(radius)) * np.exp(2j * np.pi * angle)
    deviations = noise_deviations(settings, sensors)
    columns = [normal.real * deviations.squares]
    if settings.product_weights:
        columns.append(normal.imag * deviations.product)
    return np.array([[round(value) for value in row] for row in zip(*columns, strict=True)], object)

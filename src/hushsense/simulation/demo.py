"""The demo's radios: the paper's scenario, with a source that comes and goes."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hushsense.simulation.scenario import PAPER_RANGE_DBM, Scenario

DEMO_WINDOW = 500
DEMO_RANGE = PAPER_RANGE_DBM
# The source stays among the sensors. The paper's lies up to 2 km out, and often goes unheard.
DEMO_SOURCE_RADIUS_KM = 0.7


def demo_windows(
    sensors: int, seed: int, noise: str = "additive"
) -> Iterator[tuple[bool, NDArray[np.float64]]]:
    """Endless windows: whether the source is on, and readings of shape (sensors, DEMO_WINDOW)."""
    generator = np.random.default_rng(seed)
    scenario = Scenario(noise=noise, source_radius_km=DEMO_SOURCE_RADIUS_KM)
    layout = scenario.draw_layouts(generator, 1, sensors)[0]
    for period in itertools.count():
        on = period % 2 == 1
        received = scenario.received_dbm(generator, layout, scenario.draw_sources(generator, 1)[0])
        # Short periods first, so that a brief demo shows both states.
        for _ in range(
            2 if period < 2 else generator.integers(2, 5) if on else generator.integers(3, 9)
        ):
            yield on, scenario.draw_readings(generator, received, DEMO_WINDOW, on=on)

"""The paper's grid of placements, and the exact distribution of each sensor's binned reading."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chndtr, ndtr

from hushsense.simulation.pathloss import Floats
from hushsense.simulation.scenario import SILENT, Scenario
from hushsense.stats import Binning
from hushsense.stats.settings import PAPER_BINNING


@dataclass(frozen=True)
class Placements:
    """Every layout with every source. Placement p is layout p // sources, source p % sources."""

    scenario: Scenario
    layouts: Floats  # (layouts, sensors, 2), in km
    sources: Floats  # (sources, 2), in km
    received_dbm: Floats  # (layouts, sources, sensors)
    gains_db: Floats  # (layouts, sensors)

    @classmethod
    def draw(
        cls, scenario: Scenario, sensors: int, layouts: int, sources: int, seed: int
    ) -> "Placements":
        """Each sensor has its own stream, so a smaller network is a larger one's first sensors."""
        where = scenario.draw_sources(np.random.default_rng([seed, 0]), sources)
        positions, received, gains = [], [], []
        for sensor in range(sensors):
            rng = np.random.default_rng([seed, 1 + sensor])
            positions.append(scenario.draw_layouts(rng, layouts, 1))
            received.append(scenario.received_dbm(rng, positions[-1][:, None], where))
            gains.append(scenario.draw_gains(rng, layouts))
        return cls(
            scenario,
            np.concatenate(positions, axis=1),
            where,
            np.concatenate(received, axis=2),
            np.stack(gains, axis=1),
        )

    def event_distributions(self) -> Floats:
        """Shaped (placements, sensors, bins)."""
        layouts = zip(self.received_dbm, self.gains_db, strict=True)
        return np.concatenate([bin_chances(self.scenario, *layout) for layout in layouts])

    def quiet_distributions(self) -> Floats:
        """One for all placements, or with gain errors one for each layout."""
        gains = self.gains_db if self.scenario.gain_error_db else self.gains_db[:1]
        return bin_chances(self.scenario, np.full(gains.shape, SILENT), gains)


def bin_chances(
    scenario: Scenario, received_dbm: Floats, gains_db: Floats, binning: Binning = PAPER_BINNING
) -> Floats:
    """The chance of each bin. Readings outside the range go to the end bins."""
    edges_dbm = np.linspace(binning.low, binning.high, binning.bins + 1)[1:-1]
    edges, signal = np.broadcast_arrays(
        10 ** ((edges_dbm - gains_db[..., None] - scenario.noise_dbm) / 10),
        10 ** ((received_dbm[..., None] - scenario.noise_dbm) / 10),
    )
    if scenario.noise == "additive":
        below = -np.expm1(-np.maximum(edges - signal, 0))
    else:
        below = _rician_cdf(edges, signal)
    return np.diff(np.maximum.accumulate(below, axis=-1), prepend=0.0, append=1.0)


def _rician_cdf(power: Floats, signal: Floats) -> Floats:
    """P(|signal + noise|² ≤ power), in units of the noise's mean power."""
    # The exact series is slow far from the signal, where it gives 0 or 1, and for huge signals,
    # where the amplitude is normal.
    gap = np.sqrt(power) - np.sqrt(signal + 0.5)
    below: Floats = ndtr(gap * np.sqrt(2))
    exact = (np.abs(gap) < 7) & (signal < 1e6)
    below[exact] = chndtr(2 * power[exact], 2, 2 * signal[exact])
    return below

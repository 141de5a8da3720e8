"""Whole sweeps become readings: each channel's mean power, or its bins."""

import numpy as np
from numpy.typing import NDArray

from hushsense.readers.cells.numbers import NumberReader
from hushsense.readers.options import Band, ReadOptions
from hushsense.readers.radio.channels import ChannelPlan
from hushsense.readers.radio.hops import Hop
from hushsense.readers.radio.sweep_layout import SweepLayout
from hushsense.readers.sources.source import Source
from hushsense.readers.stream import Floats, Integers

Sweep = dict[Band, Hop]
_SANE_LEVEL = 1000  # dB. Beyond it, linear power would overflow.
_GOLDEN = (5**0.5 - 1) / 2
_GOLDEN_64 = np.uint64(0x9E3779B97F4A7C15)  # The same times 2⁶⁴, so that products wrap exactly.
_SHUFFLED_RUN = 8  # Judgement: longer runs are less even, and shorter ones thin badly.


class SpectrumMeter:
    """Takes the readings of each channel from sweeps of one layout."""

    def __init__(self, source: Source, layout: SweepLayout, options: ReadOptions) -> None:
        self._numbers = NumberReader(options)
        self._linear = layout.linear
        self.plan = plan = ChannelPlan(source, layout.covered, options)
        self.hops: dict[Band, int] = {}  # Those that reach into the band, and their bins.
        channels = [np.empty(0, np.int64)]
        for hop in layout.lengths:
            assigned = plan.assign(layout.centers(hop))
            if np.any(assigned < plan.count):
                self.hops[hop] = len(assigned)
                channels.append(assigned)
        self._order, self._sizes = plan.group(np.concatenate(channels))
        self._starts = np.cumsum(self._sizes) - self._sizes
        self.bins = int(self._sizes.sum())
        # Channels must keep step, so each gives as many bins as the narrowest has.
        self._bin_order = spread_order(int(self._sizes.min())) if options.per_bin else None

    def readings(self, sweeps: list[Sweep], done: int) -> tuple[Floats, NDArray[np.bool_]]:
        """`[sweep, reading, channel]`, and where `[sweep, channel]` lacks a row.

        A part of a channel would be another quantity, so there a lost row leaves no reading.
        `done` is the number of sweeps before these.
        """
        levels: list[float] = []
        lost = np.zeros((len(sweeps), len(self.hops)), bool)
        for row, sweep in enumerate(sweeps):
            for at, (band, bins) in enumerate(self.hops.items()):
                if hop := sweep.get(band):
                    levels += hop.levels[:bins]
                else:
                    lost[row, at] = True
                    levels += [np.nan] * bins
        flat = self._numbers.blanked(np.array(levels))
        if self._linear:
            flat = 10 * np.log10(np.where(flat > 0, flat, np.nan))
        flat[np.abs(flat) > _SANE_LEVEL] = np.nan
        spectra = flat.reshape(len(sweeps), -1)[:, self._order]
        gaps = lost.repeat(list(self.hops.values()), axis=1)[:, self._order]
        void = np.logical_or.reduceat(gaps, self._starts, axis=1)
        if self._bin_order is None:
            values = self._mean_power(spectra)[:, None, :]
        else:
            values = self._each_bin(spectra, self._bin_order, done)
        return np.where(void[:, None, :], np.nan, values), void

    def _mean_power(self, spectra: Floats) -> Floats:
        measured = ~np.isnan(spectra)
        power = np.add.reduceat(np.where(measured, 10 ** (spectra / 10), 0), self._starts, axis=1)
        counts = np.add.reduceat(measured.astype(np.int64), self._starts, axis=1)
        with np.errstate(invalid="ignore"):
            mean: Floats = 10 * np.log10(power / counts)
        return mean

    def _each_bin(self, spectra: Floats, order: Integers, done: int) -> Floats:
        each, sweeps = len(order), np.arange(len(spectra))
        # Each sweep turns the order by a share of the band that never falls into a cycle. A sensor
        # that keeps the same part of every sweep, or of every n-th, so comes to every bin.
        squares = np.square((done + sweeps).astype(np.uint64))
        turns = (squares * _GOLDEN_64 / 2.0**64 * each).astype(np.int64)
        places = (order + turns[:, None]) % each
        picks = self._starts + (2 * places[:, :, None] + 1) * self._sizes // (2 * each)
        values: Floats = spectra[sweeps[:, None, None], picks]
        return values


def spread_order(count: int) -> Integers:
    """An order of `count` bins in which any run of neighbours covers the band evenly.

    Steps of the golden ratio do that best. But every 34th or 55th of them, as thinning may pick,
    falls in nearly the same place, so each short run is shuffled as well.
    """
    steps = np.arange(count)
    ranks = np.argsort(np.argsort(steps * _GOLDEN % 1))
    runs = (count - 1 - steps) // _SHUFFLED_RUN  # From the end, which a live sensor keeps.
    order: Integers = ranks[np.lexsort((np.random.PCG64(0).random_raw(count), -runs))]
    return order

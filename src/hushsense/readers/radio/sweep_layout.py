"""Which hops make up a sweep, and where their bins lie.

No tool marks the end of a sweep, and any row may be lost or torn. So the layout is that on which
the first several sweeps agree.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from hushsense.readers import limits
from hushsense.readers.options import SWEEP_FORMATS, Band
from hushsense.readers.radio.hops import Hop
from hushsense.readers.sources.source import Source
from hushsense.readers.stream import Floats

_SWEEPS_TO_JUDGE = 16  # Judgement: no likely run of losses hides a hop for so long.
_BINS_TO_JUDGE = 2**19  # Past this many, two sweeps that agree are enough, as on a live pipe.
_HACKRF_HOP = 5e6  # Hertz: a quarter of its fixed sample rate.


@dataclass
class _Sightings:
    """The rows seen so far at one range of frequencies."""

    first: int  # Lines.
    last: int
    step: float
    stamps: list[str] = field(default_factory=list)
    lengths: Counter[int] = field(default_factory=Counter)
    doubled: int = 0  # How many end in a repeated level.

    @property
    def count(self) -> int:
        return len(self.stamps)


class SweepLayout:
    """The hops of a whole sweep. Every sweep is read on these, so all readings are alike."""

    def __init__(self, source: Source, hops: Iterable[Hop], format: str | None) -> None:
        self._source = source
        self._spellings: Counter[str] = Counter()
        self._floats = False
        self.linear = True  # The levels are powers, as with -l or -L, and not decibels.
        seen = _recurring(self._watch(hops))
        if not seen:
            raise source.error("holds no whole row of a sweep. Let the tool run for longer.")
        self._steps = {band: rows.step for band, rows in seen.items()}
        # A torn row is shorter than a whole one, so a tie goes to the longer.
        self.lengths = {
            band: max((times, length) for length, times in seen[band].lengths.items())[1]
            for band in sorted(seen)
        }
        self.spelling = self._spellings.most_common(1)[0][0]
        first = next(iter(seen.values()))
        self.first_line = first.first
        self.stamps = first.stamps  # One for each sweep.
        self.covered = min(low for low, _ in seen), max(high for _, high in seen)
        # The Osmocom rtl_power writes its last level twice. A torn row does not show that.
        doubled = sum(rows.doubled for rows in seen.values())
        self._doubles_last = doubled > sum(rows.count for rows in seen.values()) / 2
        self.tool = format if format in SWEEP_FORMATS else self._guess_tool()
        self.opening = self._opening(seen)

    def _watch(self, hops: Iterable[Hop]) -> dict[Band, _Sightings]:
        seen: dict[Band, _Sightings] = {}
        distinct_bins = all_bins = single = 0
        for hop in hops:
            if hop.band not in seen:
                seen[hop.band] = _Sightings(hop.line, hop.line, hop.step)
                distinct_bins += len(hop.levels)
                if distinct_bins > limits.BINS_IN_SWEEP or len(seen) > limits.HOPS_IN_SWEEP:
                    raise self._source.error(
                        f"a sweep has over {limits.BINS_IN_SWEEP:,} bins or "
                        f"{limits.HOPS_IN_SWEEP:,} rows, the limits. "
                        "Record a narrower band, or wider bins."
                    )
            rows = seen[hop.band]
            rows.last = hop.line
            rows.stamps.append(hop.stamp)
            rows.lengths[len(hop.levels)] += 1
            rows.doubled += _doubles_last_level(hop)
            self._spellings[hop.spelling] += 1
            self._floats = hop.floats
            self.linear = self.linear and _may_be_linear(hop.levels)
            single += (rows.count == 1) - (rows.count == 2)
            all_bins += len(hop.levels)
            hurried = self._source.is_ongoing or all_bins > _BINS_TO_JUDGE
            # Rows that only one sweep has may be lost from the other, so look a little further.
            if rows.count > (_SWEEPS_TO_JUDGE if not hurried else 4 if single else 2):
                break
        return seen

    def _guess_tool(self) -> str:
        if self._floats:
            return "soapy_power"
        hackrf = all(high - low == _HACKRF_HOP for low, high in self.lengths)
        return "hackrf_sweep" if hackrf and not self._doubles_last else "rtl_power"

    def _opening(self, seen: dict[Band, _Sightings]) -> Band:
        """The hop with which a sweep begins: the lowest, unless the file shows otherwise."""
        first = next(iter(seen))
        reach = (first[1] - first[0]) / 2
        # hackrf_sweep takes several ranges in the order given.
        starts_range = not any(low < first[0] < high + reach for low, high in seen)
        # All rows of an rtl_power sweep share a time, however a spreadsheet has sorted them.
        one_time = len({rows.stamps[0] for rows in seen.values()}) == 1
        distinct = len(set(self.stamps)) == len(self.stamps)
        if self.tool == "hackrf_sweep":
            return first if starts_range else min(seen)
        return first if self.tool == "rtl_power" and one_time and distinct else min(seen)

    def bins(self, hop: Band) -> int:
        return self.lengths[hop] - (self._doubles_last and self.lengths[hop] > 1)

    def bin_width(self, hop: Band) -> float:
        """The stated step is rounded, so the range is trusted unless cropping has cut it."""
        # Cropping rounds the range down and the count up, by two bins at most.
        span, bins, step = hop[1] - hop[0], self.bins(hop), self._steps[hop]
        return step if 0.5 < abs(bins - span / step) < 2.5 and bins > 1 else span / bins

    def centers(self, hop: Band) -> Floats:
        """The frequency in the middle of each bin.

        An FFT of an even length has a bin at the tuned frequency, so its first is centered on the
        row's low edge. Cropping takes as many bins from each end. hackrf_sweep picks bins that lie
        half a step higher, and a row of one level is the power of its whole range.
        """
        bins, width = self.bins(hop), self.bin_width(hop)
        offset = 0.5 if self.tool == "hackrf_sweep" or bins == 1 else 0.0
        # A center often falls on a channel's edge, and rounding must not put it below.
        steps = np.arange(bins) - bins / 2 + offset + 0.01
        centers: Floats = (hop[0] + hop[1]) / 2 + steps * width
        return centers.clip(self.covered[0], self.covered[1] - width / 2)


def _doubles_last_level(hop: Hop) -> bool:
    if len(hop.levels) in (1, round((hop.band[1] - hop.band[0]) / max(hop.step, 1e-9))):
        return False
    return str(hop.levels[-1]) == str(hop.levels[-2])  # As text, since NaN differs from itself.


def _may_be_linear(levels: list[float]) -> bool:
    """No spectrum in decibels has every level above 0, and half of them below 0.1."""
    small = sum(0 < level < 0.1 for level in levels)
    return 2 * small >= len(levels) > 1 and not any(level < 0 for level in levels)


def _recurring(seen: dict[Band, _Sightings]) -> dict[Band, _Sightings]:
    """Without the ranges of torn rows, and those of a later run with other settings."""
    if max((rows.count for rows in seen.values()), default=0) < 3:
        return _without_fragments(seen)
    # The first hop to come three times is of the run that counts. Another belongs to that run if
    # it comes between the anchor's rows, and at least a quarter as often.
    anchor = next(rows for rows in seen.values() if rows.count >= 3)
    return {
        band: rows
        for band, rows in seen.items()
        if rows.count >= max(2, anchor.count // 4)
        and rows.first <= anchor.last
        and rows.last >= anchor.first
    }


def _without_fragments(seen: dict[Band, _Sightings]) -> dict[Band, _Sightings]:
    """Of two hops in the same place, the longer. A torn rtl_power_fftw block has a new range."""
    kept: list[Band] = []
    for band in sorted(seen):
        last = kept[-1] if kept else (0, 0)
        overlap = min(last[1], band[1]) - band[0]
        apart = overlap <= 0.9 * min(last[1] - last[0], band[1] - band[0])
        if apart or max(seen[band].lengths) == max(seen[last].lengths):  # Whole hops may overlap.
            kept.append(band)
        elif max(seen[band].lengths) > max(seen[last].lengths):
            kept[-1] = band
    return {band: seen[band] for band in sorted(kept, key=lambda band: seen[band].first)}

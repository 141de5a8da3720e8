"""The part of a radio band that is read, and its division into channels."""

import itertools

import numpy as np

from hushsense.errors import counted
from hushsense.readers import limits
from hushsense.readers.options import Band, ReadOptions, describe_band
from hushsense.readers.sources.source import Source
from hushsense.readers.stream import Channels, Floats, Integers


def _whole_channels(band: Band, width: float) -> int:
    return int((band[1] - band[0]) / width + 1e-6)


def channel_edges(band: Band, width: float) -> list[float]:
    """The edges of the whole channels in a band, counted from its low end."""
    return [band[0] + width * at for at in range(_whole_channels(band, width) + 1)]


class ChannelPlan:
    """The channels that the flags ask for, within the frequencies that a source covers."""

    def __init__(self, source: Source, covered: Band, options: ReadOptions) -> None:
        self._source, self._covered = source, covered
        low, high = options.band or covered
        if high <= covered[0] or low >= covered[1]:
            remedy = "Correct --freq; it takes hertz, or k, M or G."
            if source.live:
                remedy = "Tune the radio to that band, which the group file (or else --freq) sets."
            raise source.error(
                f"covers {describe_band(covered)}, not {describe_band((low, high))}. {remedy}"
            )
        width = options.channel_width or high - low
        count = _whole_channels((low, high), width)
        if not 1 <= count <= limits.CHANNELS:
            raise source.error(
                f"{describe_band((low, high))} holds {count:,} channels of that width, and there "
                f"must be 1 to {limits.CHANNELS:,}. Change --channel-width or --freq."
            )
        edges = channel_edges((low, high), width)
        self.edges = np.array(edges)
        self.count = count
        self.channels: Channels = (None,)
        self.band = max(low, covered[0]), min(high, covered[1])
        self.description = describe_band((self.band[0], min(edges[-1], covered[1])))
        if options.channel_width:
            self.channels = tuple(itertools.pairwise(edges))
            self.description += f" in {counted(count, 'channel')}"
        if high - edges[-1] > 1e-6 * width:
            source.note(f"left out {describe_band((edges[-1], high))}: not a whole channel.")

    def assign(self, centers: Floats) -> Integers:
        """The channel of each bin, by its center. Bins outside the band get `count`."""
        channels = self.edges.searchsorted(centers, "right") - 1
        return np.where(channels < 0, self.count, channels)

    def group(self, assigned: Integers) -> tuple[Integers, Integers]:
        """The order that sorts bins by their `assigned` channel, and how many each channel has."""
        bins = np.bincount(assigned, minlength=self.count)[: self.count]
        if not bins.all():
            at = int(bins.argmin())
            raise self._source.error(
                f"has no frequency bin in {describe_band((self.edges[at], self.edges[at + 1]))}; "
                f"it covers {describe_band(self._covered)}. "
                "Change --freq or --channel-width, or record with finer bins."
            )
        return np.argsort(assigned, kind="stable")[: bins.sum()], bins

"""What a group file means for the statistics and the readers."""

import itertools
from typing import cast

from hushsense.errors import InputError
from hushsense.protocol import GroupFile
from hushsense.readers import limits
from hushsense.readers.options import Band, describe_band
from hushsense.readers.radio.channels import channel_edges
from hushsense.stats import Binning, FixedPoint, Settings, calibration_windows
from hushsense.stats.fixedpoint import Rounding

Channels = tuple[Band | None, ...]


def settings_of(group: GroupFile) -> Settings:
    """Raises InputError for a group, edited by hand, that could give no verdict."""
    point = FixedPoint(group.span, group.bits, cast(Rounding, group.rounding))
    binning = Binning(group.bins, group.low, group.high)
    settings = Settings(group.window, binning, point, group.alpha, group.threshold)
    if settings.precision_fault:
        raise InputError(f"{settings.precision_fault}.")
    if group.window * group.channels > limits.READINGS_IN_WINDOW:
        raise InputError(
            f"a window would hold over {limits.READINGS_IN_WINDOW:,} readings, the limit. "
            "Give a smaller --window."
        )
    for field, allowed in (
        ("calibration_windows", (calibration_windows(group.alpha), 0)),
        ("channels", (len(channels_of(group)),)),
    ):
        if getattr(group, field) not in allowed:
            raise InputError(
                f"{field} is {getattr(group, field)} in the group {group.name}, but its other "
                f"settings make it {allowed[0]}. Correct the file, or create it again."
            )
    return settings


def channels_of(group: GroupFile) -> Channels:
    return split_band(group.band, group.channel_width)


def split_band(band: Band | None, width: float | None) -> Channels:
    if width is None:
        return (None,)
    if width <= 0:
        raise InputError("--channel-width must be a frequency above 0, such as 10M.")
    if band is None:
        raise InputError("--channel-width needs --freq, so that all sensors split the same band.")
    edges = channel_edges(band, width) if (band[1] - band[0]) / width <= 2 * limits.CHANNELS else []
    if not 1 <= len(edges) - 1 <= limits.CHANNELS:
        raise InputError(
            f"{describe_band(band)} must hold 1 to {limits.CHANNELS:,} channels of that width. "
            "Change --channel-width or --freq."
        )
    return tuple(itertools.pairwise(edges))

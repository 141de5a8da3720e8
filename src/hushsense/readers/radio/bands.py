"""Sweeps are compared only over frequencies that all of them cover."""

from hushsense.errors import InputError
from hushsense.readers.options import Band, ReadOptions, describe_band

_SLACK = 0.01  # Of a channel. The tools round a band's edges to their own bins.


def _same_band(one: Band, other: Band, options: ReadOptions) -> bool:
    width = options.channel_width or one[1] - one[0]
    return all(abs(a - b) <= _SLACK * width for a, b in zip(one, other, strict=True))


def narrowed_band(
    swept: list[tuple[str, Band]], options: ReadOptions, required: Band | None = None
) -> Band | None:
    """The band that these named files share, or None if they have the same.

    A baseline must cover the `required` band of its readings.
    """
    swept = [("the readings", required), *swept] if required else swept
    common = max(low for _, (low, _) in swept), min(high for _, (_, high) in swept)
    if all(_same_band(band, common, options) for _, band in swept):
        return None
    moves_channels = options.band and options.channel_width
    lacking = required and not _same_band(required, common, options)
    if common[0] >= common[1] or moves_channels or lacking:
        lines = [f"  {name}: {describe_band(band)}" for name, band in swept[:20]]
        advice = "Record the same band with every sensor, or give --freq a band that all cover."
        raise InputError("\n".join(["The sweeps cover different bands:", *lines, advice]))
    return common

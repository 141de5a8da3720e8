"""Sweeps are compared only over frequencies that all of them cover."""

import math

from hushsense.errors import InputError
from hushsense.readers.options import Band, ReadOptions, describe_band
from hushsense.readers.sources.radio_facts import RadioFacts
from hushsense.readers.stream import Notes

_SLACK = 0.01  # Of a channel. The tools round a band's edges to their own bins.


def same_band(one: Band, other: Band, options: ReadOptions) -> bool:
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
    if all(same_band(band, common, options) for _, band in swept):
        return None
    moves_channels = options.band and options.channel_width
    lacking = required and not same_band(required, common, options)
    if common[0] >= common[1] or moves_channels or lacking:
        lines = [f"  {name}: {describe_band(band)}" for name, band in swept[:20]]
        advice = "Record the same band with every sensor, or give --freq a band that all cover."
        raise InputError("\n".join(["The sweeps cover different bands:", *lines, advice]))
    return common


def band_for_baseline(
    path: str, baseline: RadioFacts, source: RadioFacts, options: ReadOptions, notes: Notes
) -> Band | None:
    """The band to which a whole baseline must be narrowed to match a source, if any."""
    if not baseline.band or not source.band:
        return None
    common = max(baseline.band[0], source.band[0]), min(baseline.band[1], source.band[1])
    low, high = options.band or baseline.band
    same = same_band(
        (max(low, baseline.band[0]), min(high, baseline.band[1])), source.band, options
    )
    # Narrowing would move the channels, or make another kind of reading from samples.
    fixed = options.channel_width or source.bins is None or baseline.bins is None
    if not same_band(common, source.band, options) or (fixed and not same):
        raise InputError(
            f"{path}: the baseline covers {describe_band(baseline.band)}, but the source covers "
            f"{describe_band(source.band)}. Record the baseline again with the source's settings, "
            "or give --freq a band that both cover."
        )
    widths = baseline.bin_width, source.bin_width
    if widths[0] and widths[1] and not math.isclose(widths[0], widths[1], rel_tol=_SLACK):
        notes.add(
            f"{path}: the baseline's bins are {widths[0]:,.0f} Hz wide and the source's "
            f"{widths[1]:,.0f} Hz, so their levels may differ. Record both with the same settings."
        )
    return None if same else source.band

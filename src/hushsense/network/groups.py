"""Making a group, and changing who is in it."""

import math
from collections.abc import Sequence
from typing import Any

from hushsense.errors import InputError
from hushsense.network.group_settings import settings_of, split_band
from hushsense.protocol import GroupFile, Member, default_scheme
from hushsense.readers.options import Band, ReadOptions
from hushsense.stats import FixedPoint, Settings, calibration_windows, choose_settings


def default_deadline(sensors: int) -> float:
    return float(max(5, math.ceil(sensors / 25)))


def make_group(
    name: str,
    fusion: bytes,
    members: Sequence[Member],
    settings: Settings,
    *,
    scheme: str | None = None,
    cipher: str = "x25519",
    deadline: float | None = None,
    band: Band | None = None,
    channel_width: float | None = None,
    **others: Any,
) -> GroupFile:
    ReadOptions(band=band, channel_width=channel_width)  # Refuses what no sensor could read.
    group = GroupFile(
        name=name,
        scheme=scheme or default_scheme(len(members), cipher),
        cipher=cipher,
        window=settings.window,
        bins=settings.binning.bins,
        low=settings.binning.low,
        high=settings.binning.high,
        alpha=settings.alpha,
        threshold=settings.threshold,
        span=settings.fixed_point.span,
        bits=settings.fixed_point.bits,
        rounding=settings.fixed_point.rounding,
        deadline=default_deadline(len(members)) if deadline is None else deadline,
        band=band,
        channel_width=channel_width,
        channels=len(split_band(band, channel_width)),
        fusion=fusion,
        sensors=tuple(members),
        **others,
    )
    return _with_calibration(group)


def with_members(group: GroupFile, members: Sequence[Member]) -> GroupFile:
    """The default precision follows the group's size. One that was chosen stays while it can."""
    point = settings_of(group).fixed_point
    if point == _default_point(group, len(group.sensors)):
        point = _default_point(group, max(len(members), 1))
    while not point.holds(len(members)):
        point = FixedPoint(2 * point.span, point.bits + 1, point.rounding)
    changed = group.replace(
        sensors=tuple(members), span=point.span, bits=point.bits, calibration_windows=0
    )
    return _with_calibration(changed)


def _default_point(group: GroupFile, sensors: int) -> FixedPoint:
    return choose_settings(sensors, group.window, range=(group.low, group.high)).fixed_point


def _with_calibration(group: GroupFile) -> GroupFile:
    """Leave room for baselines, unless a calibration would not fit in a message."""
    settings_of(group)
    if group.threshold is not None:
        return group
    try:
        return group.replace(calibration_windows=calibration_windows(group.alpha))
    except InputError:
        return group

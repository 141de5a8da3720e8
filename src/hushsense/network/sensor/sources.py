"""Opening a sensor's readings and baseline as its group file prescribes."""

import dataclasses
import os
from collections.abc import Callable, Sequence

from hushsense.errors import InputError, listing
from hushsense.network.group_settings import channels_of
from hushsense.network.sensor.feed import Feed
from hushsense.network.sensor.live import Blocks, LiveFeed
from hushsense.network.sensor.replay import ReplayFeed
from hushsense.network.sensor.state import State
from hushsense.protocol import GroupFile
from hushsense.readers.alignment.baselines import load_baseline
from hushsense.readers.alignment.recording import Recording, open_recording
from hushsense.readers.live import open_live
from hushsense.readers.options import ReadOptions
from hushsense.readers.sources.source import is_regular_file
from hushsense.readers.stream import Notes, fold
from hushsense.stats.counts import Floats

_FLAGS = {"band": "--freq", "channel_width": "--channel-width", "per_bin": "--per-bin"}


def options_for(group: GroupFile, options: ReadOptions) -> ReadOptions:
    """The group's radio settings hold. Where it names no band, a sensor may choose its own."""
    band = group.band or options.band
    agreed = {"band": band, "channel_width": group.channel_width, "per_bin": group.per_bin}
    for field, flag in _FLAGS.items():
        if getattr(options, field) and getattr(options, field) != agreed[field]:
            raise InputError(
                f"{flag} differs from the group {group.name}, whose sensors must all measure "
                f"alike. Leave it out here, or create the group with the same {flag}."
            )
    return dataclasses.replace(
        options, band=band, channel_width=group.channel_width, per_bin=group.per_bin
    )


def open_feed(
    source: str, options: ReadOptions, group: GroupFile, sensor: str, state: State
) -> Feed:
    # What is no pipe at all goes to the reader now, which says what is wrong with it.
    if is_regular_file(source) or (source != "-" and not _is_stream(source)):
        return ReplayFeed(_open_own(source, options, sensor), source, group.window, state)
    feed = LiveFeed("standard input" if source == "-" else source, group, state)

    def open_blocks() -> Blocks:
        live = open_live(source, options)
        feed.notes = live.notes
        return live.timed_blocks()

    feed.start(open_blocks)
    return feed


def read_baseline(
    path: str, options: ReadOptions, group: GroupFile, sensor: str, log: Callable[[str], None]
) -> Sequence[Floats]:
    if group.threshold is None and not group.calibration_windows:
        raise InputError(
            f"the group {group.name} has too many bins and channels to calibrate. "
            "Leave out --baseline, or create the group with fewer, or with --threshold."
        )
    if not options.columns and is_regular_file(path):
        with _open_own(path, options, sensor) as recording:
            if fold(recording.sensors[0]) == fold(sensor):
                options = dataclasses.replace(options, columns=(sensor,))
    notes = Notes()
    readings = load_baseline([path], channels_of(group), options, notes)
    for note in notes:
        log(note)
    return readings


def _is_stream(path: str) -> bool:
    return os.path.exists(path) and not os.path.isdir(path)


def _open_own(path: str, options: ReadOptions, sensor: str) -> Recording:
    """Of a table with several sensors, the one that bears this sensor's name."""
    recording = open_recording([path], options)
    if len(recording.sensors) == 1:
        return recording
    recording.close()
    if options.columns or fold(sensor) not in map(fold, recording.sensors):
        raise InputError(
            f"{path}: holds several sensors: {listing(recording.sensors)}. "
            "Name this one with --columns."
        )
    return _open_own(path, dataclasses.replace(options, columns=(sensor,)), sensor)

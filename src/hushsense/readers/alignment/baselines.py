"""Quiet recordings, matched to the sensors they belong to."""

import contextlib
import dataclasses
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hushsense.errors import InputError, counted, listing
from hushsense.readers import limits
from hushsense.readers.alignment.inputs import Part
from hushsense.readers.alignment.opening import (
    check_units,
    sensor_columns,
    shown_date_order,
    skipped_among,
)
from hushsense.readers.alignment.recording import Recording, open_unaligned
from hushsense.readers.options import Band, ReadOptions
from hushsense.readers.sources.source import is_regular_file
from hushsense.readers.stream import Channels, Floats, Notes, fold
from hushsense.readers.tables.rows import DateOrderUnknown
from hushsense.readers.tables.shape import ColumnsNotFound


def load_baselines(
    sources: Sequence[str], recording: Recording, options: ReadOptions | None = None
) -> list[list[Floats]]:
    """Quiet readings as `[channel][sensor]`, in the order of the recording's sensors."""
    if "-" in sources and any(one.source.path == "-" for one in recording.inputs):
        raise InputError(
            "Standard input cannot hold both baseline and readings. Save one to a file."
        )
    options = dataclasses.replace(
        options or ReadOptions(), known_sensors=sensor_columns(recording.files)
    )
    context = recording.channels, recording.notes, len(recording.sensors), recording.band
    try:
        quiet = _open(sources, options, *context)
    except DateOrderUnknown:
        if not (shown := shown_date_order(recording.files)) or not all(
            map(is_regular_file, sources)
        ):
            raise
        quiet = _open(sources, dataclasses.replace(options, date_order=shown), *context)
    with quiet:
        check_units(recording.files + quiet.files)
        _check_none_dropped(recording, quiet, options)
        order = _match(recording, quiet)
        loaded = _load(quiet, order)
    return [list(channel) for channel in zip(*loaded, strict=True)]


def load_baseline(
    sources: Sequence[str], channels: Channels, options: ReadOptions, notes: Notes | None = None
) -> list[Floats]:
    """One sensor's quiet readings, an array for each channel."""
    with _open(sources, options, channels, Notes() if notes is None else notes, 1) as quiet:
        if len(quiet.sensors) > 1:
            raise InputError(
                f"The baseline holds several sensors: {listing(quiet.sensors)}. "
                "Name this one with --columns."
            )
        return _load(quiet, [0])[0]


def _open(
    sources: Sequence[str],
    options: ReadOptions,
    channels: Channels,
    notes: Notes,
    sensors: int,
    swept: Band | None = None,
) -> Recording:
    if channels[0] and channels[-1] and not options.band:
        options = dataclasses.replace(options, band=(channels[0][0], channels[-1][1]))
        swept = None
    try:
        quiet = open_unaligned(sources, options, notes, swept=swept, expected=sensors)
    except ColumnsNotFound:
        if not all(is_regular_file(path) for path in sources):
            raise
        quiet = _open_without_names(sources, options, notes, sensors)
        several_named = len(quiet.inputs) == 1 and len(quiet.sensors) > 1 and quiet.named
        if several_named and not options.sensor_columns:
            raise
    if quiet.channels != channels:
        raise InputError(
            f"{listing(sources, 4)}: the baseline does not have the readings' channels. "
            "Record both over the same band, or give --freq."
        )
    return quiet


def _open_without_names(
    sources: Sequence[str], options: ReadOptions, notes: Notes, sensors: int
) -> Recording:
    """A baseline may be wide where the readings are long, or hold only the chosen sensors."""
    wide = dataclasses.replace(options, sensor_columns=())
    for tried in (dataclasses.replace(options, columns=()), wide)[not options.columns :]:
        with contextlib.suppress(ColumnsNotFound):
            return open_unaligned(sources, tried, notes, expected=sensors)
    return open_unaligned(sources, dataclasses.replace(wide, columns=()), notes, expected=sensors)


def _check_none_dropped(recording: Recording, quiet: Recording, options: ReadOptions) -> None:
    """A light sensor that went dark reads like a label, and may be the one that sees the event."""
    sensors = sensor_columns(quiet.files)
    for file in () if options.columns else recording.files:
        if dropped := skipped_among(file, sensors):
            raise file.source.error(
                f"{listing(dropped)} looks like a label or counter here, and like a sensor in "
                "the baseline. Name the sensors with --columns."
            )


def _namings(recording: Recording) -> list[list[str]]:
    """The ways to name the sensors, best first."""
    namings = [list(recording.sensors)] if recording.named else []
    if recording.file_a_sensor:
        paths = [Path(one.source.path) for one in recording.inputs]
        stems = [one.stem for one in recording.inputs]
        namings += [stems, _distinctive(stems), [path.parent.name for path in paths]]
    folded = [[fold(name) for name in names] for names in namings]
    return [names for names in folded if len(set(names)) == len(names)]


def _distinctive(stems: list[str]) -> list[str]:
    """Each name without the words that all share: north-quiet and roof-quiet lose quiet."""
    words = [re.findall(r"[^\W_]+", stem.casefold()) for stem in stems]
    shared = Counter(words[0])
    for others in words[1:]:
        shared &= Counter(others)
    return ["-".join((Counter(name) - shared).elements()) for name in words]


def _by_words(ours: Sequence[str], theirs: Sequence[str]) -> list[int] | None:
    """Match each name by a word that no other has, as north_120501 to basenorth, or by a number."""
    for pattern in r"[^\W\d_]+", r"[^\W_]+", r"\d+":
        sides = [
            [set(re.findall(pattern, name.casefold())) for name in side] for side in (ours, theirs)
        ]
        our_words, other = map(_unique, sides)
        found: list[set[int]] = [set() for _ in ours]
        for word, at in our_words.items():
            found[at] |= {other[word]} if word in other else _containing(word, other)
        order = [min(places) for places in found if len(places) == 1]
        if len(set(order)) == len(ours):
            return order
    return None


def _unique(names: list[set[str]]) -> dict[str, int]:
    counts = Counter(word for words in names for word in words)
    return {word: at for at, words in enumerate(names) for word in words if counts[word] == 1}


def _containing(word: str, others: dict[str, int]) -> set[int]:
    if len(word) < 4 or not word.isalpha():
        return set()
    return {at for other, at in others.items() if other.endswith(word) or other.startswith(word)}


def _match(recording: Recording, quiet: Recording) -> list[int]:
    """For each sensor of the recording, its place in the baseline."""
    pairs = [(ours, theirs) for ours in _namings(recording) for theirs in _namings(quiet)]
    for ours, theirs in pairs:
        places = {name: at for at, name in enumerate(theirs)}
        if all(name in places for name in ours):
            return [places[name] for name in ours]
    files = recording.file_a_sensor or quiet.file_a_sensor
    if files and pairs and (order := _by_words(recording.sensors, quiet.sensors)):
        matches = [
            f"{quiet.sensors[at]} for {name}"
            for at, name in zip(order, recording.sensors, strict=True)
        ]
        recording.notes.add(f"Baselines are matched by parts of their names: {listing(matches)}.")
        return order
    ours, theirs = max(pairs, key=lambda pair: len({*pair[0]} & {*pair[1]}), default=([], []))
    # File names may differ freely, but a name that both have must not land on another sensor.
    crossed = any(name in theirs and theirs.index(name) != at for at, name in enumerate(ours))
    if pairs and (crossed or not files or len(ours) != len(theirs)):
        lacking = [s for s, name in zip(recording.sensors, ours, strict=True) if name not in theirs]
        raise InputError(
            f"The baseline has no readings for {listing(lacking)}; it has "
            f"{listing(quiet.sensors)}. Give every sensor a baseline under its own name, "
            "or leave some out with --columns."
        )
    if len(quiet.sensors) != len(recording.sensors):
        raise InputError(
            f"The baseline has {counted(len(quiet.sensors), 'sensor')} and the readings have "
            f"{len(recording.sensors)}, with no names to match them by. "
            "Give one baseline for each sensor, in the same order."
        )
    matches = [f"{a} for {b}" for a, b in zip(quiet.sensors, recording.sensors, strict=True)]
    recording.notes.add(f"Baselines are matched by position: {listing(matches)}.")
    return list(range(len(matches)))


def _load(quiet: Recording, order: list[int]) -> list[list[Floats]]:
    """`[sensor][channel]` for the sensors in `order`."""
    arrays = len(quiet.sensors) * len(quiet.channels)
    most = min(limits.BASELINE_READINGS, max(1000, limits.BASELINE_TOTAL // arrays))
    sensors = [sensor for part in quiet.parts for sensor in _first_rows(part, most, quiet)]
    for at in order:
        if not all(map(len, sensors[at])):
            raise InputError(
                f"The baseline has no readings for {quiet.sensors[at]}"
                f"{' in some channel' * (len(quiet.channels) > 1)}. Record it again."
            )
    return [sensors[at] for at in order]


def _first_rows(part: Part, most: int, quiet: Recording) -> list[list[Floats]]:
    held, rows = [np.empty((0, len(part.sensors), len(quiet.channels)))], 0
    for block in part.blocks():
        held.append(block.values[: most - rows])
        rows += len(block.values)
        if rows > most:
            quiet.notes.add(f"Only the first {most:,} readings of each baseline are used.")
            break
    values = np.concatenate(held).transpose(1, 2, 0)
    return [[channel[~np.isnan(channel)] for channel in sensor] for sensor in values]

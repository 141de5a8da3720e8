"""Opens the sources of one recording, and names their sensors."""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hushsense.errors import InputError, listing
from hushsense.readers.alignment.inputs import Part, parts_of
from hushsense.readers.alignment.spool import Spool
from hushsense.readers.formats import open_stream
from hushsense.readers.options import Band, ReadOptions, describe_band
from hushsense.readers.radio.bands import narrowed_band
from hushsense.readers.sources.source import Source, is_regular_file
from hushsense.readers.stream import Notes, Stream, fold
from hushsense.readers.tables.layout import ColumnsNotFound


@dataclass
class Input:
    source: Source
    stream: Stream
    parts: list[Part]

    @property
    def sensors(self) -> list[str]:
        return [name for part in self.parts for name in part.sensors]


def open_inputs(
    sources: Sequence[str],
    options: ReadOptions,
    notes: Notes,
    spool: Spool,
    progress: Callable[[float], None] | None,
    fast: bool,
    swept: Band | None,
) -> list[Input]:
    if not sources:
        raise InputError("No readings were given. Name a file, or - for standard input.")
    for path, count in Counter(sources).items():
        if count > 1 and not is_regular_file(path):
            raise InputError(f"{path} is given twice, and is not a file that can be read twice.")
        if count > 1:
            notes.add(f"{path} is given {count} times, and each counts as other sensors.")
    parsed = itertools.count()
    inputs: list[Input] = []

    def parse(one: Input) -> None:
        done = next(parsed)
        if progress:
            one.source.progress = lambda part: progress((done + part) / len(sources))
        one.parts = parts_of(one.source, one.stream, spool)
        one.source.progress = lambda part: None

    for path in sources:
        source = Source(path, notes, options, fast=fast)
        inputs.append(Input(source, open_stream(source, options), []))
        if not inputs[-1].stream.band:  # Sweeps wait until all their bands are known.
            parse(inputs[-1])
    for one in _on_one_band(inputs, options, notes, swept):
        parse(one)
    found = {
        name
        for one in inputs
        for name in one.stream.chosen
        | {fold(own) for own in one.stream.sensors if one.stream.long_form}
    }
    if unknown := [name for name in options.columns if fold(name) not in found]:
        files = listing([one.source.name for one in inputs], 4)
        raise ColumnsNotFound(
            f"{files}: no column or sensor is named {listing(unknown)}. "
            "Run without --columns to see the names."
        )
    _note_doubts(inputs, notes)
    return inputs


def _note_doubts(inputs: list[Input], notes: Notes) -> None:
    """Say where the files may not hold like with like."""
    if len(tunings := {one.stream.tuning for one in inputs} - {None}) > 1:
        notes.add(
            f"The samples cover {len(tunings)} different bands. Give --freq one that all cover."
        )
    names = {tuple(map(fold, one.sensors)) for one in inputs}
    if len(inputs) > 1 and len(names) == 1 and len(inputs[0].sensors) > 1:
        notes.add("Each column of each file is a sensor. To compare one of them, give --columns.")


def _on_one_band(
    inputs: list[Input], options: ReadOptions, notes: Notes, required: Band | None
) -> list[Input]:
    """The inputs that are sweeps, narrowed to the band that they share."""
    swept = [(one.source.name, one.stream.band) for one in inputs if one.stream.band]
    if swept and (band := narrowed_band(swept, options, required)):
        notes.add(f"The sweeps cover different bands, so only {describe_band(band)} is compared.")
        for one in inputs:
            if one.stream.narrowed:
                one.stream = one.stream.narrowed(band)
    return [one for one in inputs if one.stream.band]


def sensor_names(inputs: list[Input]) -> tuple[str, ...]:
    """The files' own names for their sensors if those tell them apart; else the files' names."""
    own = [name for one in inputs for name in one.sensors]
    repeated = Counter(map(fold, own))
    if len(inputs) == 1 or (len(repeated) == len(own) and all(one.stream.named for one in inputs)):
        return tuple(own)
    stems = [one.source.stem for one in inputs]
    if len(set(map(fold, stems))) < len(stems):
        stems = [one.source.name for one in inputs]
    if len(set(map(fold, stems))) < len(stems):
        stems = [f"{one.source.stem} ({number})" for number, one in enumerate(inputs, 1)]
    return tuple(
        stem
        if len(one.sensors) == 1
        else name
        if one.stream.named and repeated[fold(name)] == 1
        else f"{stem}:{name}"
        for one, stem in zip(inputs, stems, strict=True)
        for name in one.sensors
    )

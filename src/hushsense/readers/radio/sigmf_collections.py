"""Several SigMF recordings as one source, in which each is a sensor."""

from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from hushsense.readers.options import ReadOptions
from hushsense.readers.radio.iq import open_signal
from hushsense.readers.radio.samples import Signal
from hushsense.readers.sources.source import Source
from hushsense.readers.stream import Block, Clock, Stream, fold

_MOST_RECORDINGS = 1000


def stream_names(metadata: Any) -> list[str]:
    """The recordings of a collection. Early versions of SigMF list each as a name and a hash."""
    streams = metadata["collection"]["core:streams"]
    entries = (entry["name"] if isinstance(entry, dict) else entry[0] for entry in streams)
    names = [name.removesuffix(".sigmf-meta") for name in entries]
    if not 1 <= len(names) <= _MOST_RECORDINGS:
        raise ValueError(f"core:streams must name 1 to {_MOST_RECORDINGS:,}")
    if len(set(names)) < len(names):
        raise ValueError("core:streams names a recording twice")
    if any(name.startswith("/") or ".." in PurePosixPath(name).parts for name in names):
        raise ValueError("core:streams names a recording outside the collection's folder")
    return names


def open_collection(source: Source, signals: dict[str, Signal], options: ReadOptions) -> Stream:
    """The recordings come one after another, in long form, since each has times of its own."""
    choice = set(map(fold, options.columns))
    signals = {name: signal for name, signal in signals.items() if fold(name) in choice} or signals
    streams = {name: open_signal(source, signal, options) for name, signal in signals.items()}
    first = next(iter(streams.values()))
    if any(stream.channels != first.channels for stream in streams.values()):
        raise source.error("its recordings cover different bands. Give --freq one that all cover.")
    if len(tunings := {stream.tuning for stream in streams.values()} - {None}) > 1:
        source.note(f"covers {len(tunings)} different bands. Give --freq one that all cover.")
    clock = first.clock
    if any(stream.clock is not clock for stream in streams.values()):
        source.note("some recordings have no time, so all are taken to start together.")
        clock = Clock.NONE
    sensors = [
        f"{name}:{channel}" if signals[name].receivers > 1 else name
        for name, stream in streams.items()
        for channel in stream.sensors
    ]

    def blocks() -> Iterator[Block]:
        before = 0
        for stream in streams.values():
            for block in stream.blocks():
                times = None if clock is Clock.NONE else block.times
                for at in range(len(stream.sensors)):
                    owners = np.full(len(block.values), before + at)
                    yield Block(times, block.values[:, at : at + 1], owners)
            before += len(stream.sensors)

    return Stream(
        sensors=sensors,
        named=True,
        clock=clock,
        blocks=blocks,
        channels=first.channels,
        long_form=True,
        chosen=frozenset(choice & set(map(fold, signals))),
    )

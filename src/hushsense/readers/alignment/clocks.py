"""Whether the inputs of a recording can be put on one clock."""

from collections.abc import Sequence

from hushsense.errors import InputError, listing
from hushsense.readers.alignment.inputs import Input
from hushsense.readers.cells.times import describe_time
from hushsense.readers.stream import Clock, Notes


def common_clock(inputs: list[Input], sensors: Sequence[str], notes: Notes) -> Clock:
    """The clock that all share, or NONE if they must be aligned by row."""
    names = {one.stream.clock: one.source.name for one in inputs}
    if Clock.LOCAL in names and Clock.UTC in names:
        raise InputError(
            f"The times in {names[Clock.UTC]} have a known zone, and those in "
            f"{names[Clock.LOCAL]} do not. Pass --timezone for the times that have no zone."
        )
    zones = {one.stream.table.unknown_zone for one in inputs if one.stream.table}
    if len(named := sorted(filter(None, zones))) > 1:
        raise InputError(
            f"The time columns name different zones, {listing(named)}, and such abbreviations "
            "have several meanings. Write each in its header as an offset, such as UTC-06:00."
        )
    if len(names) > 1:
        undated = names.get(Clock.NONE) or names[Clock.ELAPSED]
        notes.add(f"{undated} has no dates, so all files are aligned by row, not by time.")
        return Clock.NONE
    (clock,) = names
    if clock is not Clock.NONE:
        _check_overlap(inputs, sensors, clock)
    if len({max((len(part.shifts) for part in one.parts), default=0) for one in inputs}) > 1:
        notes.add(
            "Only some files' clocks start again. How long those stood still is not known, so "
            "their later readings may be compared with the others' earlier ones."
        )
    return clock


def _check_overlap(inputs: list[Input], sensors: Sequence[str], clock: Clock) -> None:
    names, parts = iter(sensors), [part for one in inputs for part in one.parts]
    labels = [listing([next(names) for _ in part.sensors], 3) for part in parts]
    spans = sorted(
        (part.extent.first, part.extent.last, label)
        for part, label in zip(parts, labels, strict=True)
        if part.extent
    )
    if len(spans) < max(2, len(parts)):
        return
    apart, reached = [], spans[0][0] - 1
    for (first, last, label), following in zip(spans, [*spans[1:], None], strict=True):
        if first > reached and (following is None or following[0] > last):
            apart.append((first, last, label))
        reached = max(reached, last)
    # In one file, a sensor that was heard only before or after the rest just sits out.
    if len(apart) == len(spans) or (apart and len(inputs) > 1):
        shown = (apart + [span for span in spans if span not in apart])[:20]
        lines = [
            f"  {label}: " + " to ".join(describe_time(time, clock) for time in span)
            for *span, label in sorted(shown)
        ]
        advice = (
            "Check the sensors' clocks and zones, and give recordings of the same period. "
            "One sensor's files are joined if their names differ only by a date."
        )
        raise InputError("\n".join(["The recordings do not overlap in time:", *lines, advice]))

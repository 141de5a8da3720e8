"""Verdicts as a table for people, printed as they come so that a long run shows at once."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import click
import msgspec

from hushsense.errors import printable
from hushsense.verdict import Verdict, channel_name

if TYPE_CHECKING:
    from hushsense.detection.summary import Summary

_MOST_NAMES = 4


class VerdictPrinter:
    """Prints each verdict as a row, or as one line of JSON."""

    def __init__(self, as_json: bool, *, groups: bool = False) -> None:
        self._as_json = as_json
        self._groups = groups
        self._header: list[str] = []

    def print(self, verdict: Verdict, truth: bool | None = None) -> None:
        """`truth`, in a demo, is whether the source was on."""
        self.print_all([verdict], truth)

    def print_all(self, verdicts: Sequence[Verdict], truth: bool | None = None) -> None:
        """Print them in one write, which is far cheaper than one for each."""
        if not self._as_json:
            lines = [line for verdict in verdicts for line in self._lines(verdict, truth)]
            click.echo("\n".join(lines))
            return
        records: Sequence[object] = verdicts
        if truth is not None:
            records = [msgspec.structs.asdict(verdict) | {"truth": truth} for verdict in verdicts]
        click.echo(msgspec.json.Encoder().encode_lines(records).decode(), nl=False)

    def _lines(self, verdict: Verdict, truth: bool | None) -> Iterator[str]:
        """Its row, below a header if the columns have changed."""
        cells = self._cells(verdict, truth)
        if list(cells) != self._header:
            self._header = list(cells)
            header = "  ".join(format(name, layout) for name, (_, layout) in cells.items())
            yield click.style(f"{header}  verdict", bold=True)
        row = printable("  ".join([format(text, layout) for text, layout in cells.values()]))
        outcome = printable(_outcome(verdict))
        yield f"{row}  {click.style(outcome, fg='red') if verdict.event else outcome}"

    def _cells(self, verdict: Verdict, truth: bool | None) -> dict[str, tuple[str, str]]:
        cells = {"group": (verdict.group or "", "<14")} if self._groups else {}
        cells["window"] = (str(verdict.window), ">6")
        if verdict.start is not None or "start" in self._header:
            cells["start"] = (clock_time(verdict.start), "<19")
        if verdict.channel is not None:
            cells["channel"] = (channel_name(verdict.channel), "<17")
        cells["sensors"] = (str(verdict.sensors), ">7")
        cells["statistic"] = (_number(verdict.statistic, ".4g"), ">10")
        cells["threshold"] = (_number(verdict.threshold, ".4g"), ">10")
        cells["p-value"] = (_number(verdict.p_value, ".2g"), ">8")
        if truth is not None:
            cells["source"] = ("on" if truth else "off", "<6")
        return cells


def print_summary(summary: "Summary") -> None:
    line = f"Events: {summary.events}, in {summary.event_windows} of {summary.judged} verdicts."
    click.echo(
        f"\n{line} Windows without a verdict: {summary.void}." if summary.void else f"\n{line}"
    )
    for event in summary.listed:
        first, last = event.first, event.last
        place = f"{channel_name(first.channel)}, " if first.channel else ""
        windows = f"windows {first.window} to {last.window}"
        if first.window == last.window:
            windows = f"window {first.window}"
        times = f", {clock_time(first.start)} to {clock_time(last.end)}" if first.start else ""
        click.echo(f"  {place}{windows}{times}")
    if summary.events > len(summary.listed):
        click.echo(f"  and {summary.events - len(summary.listed)} more")


def clock_time(stamp: str | None) -> str:
    """An ISO 8601 time, to the second."""
    return stamp[:19].replace("T", " ") if stamp else "-"


def _number(value: float | None, layout: str) -> str:
    return "-" if value is None else format(value, layout)


def _outcome(verdict: Verdict) -> str:
    if verdict.event is None:
        return f"none: {verdict.reason}"
    outcome = "EVENT" if verdict.event else "quiet"
    if not verdict.absent:
        return outcome
    many = len(verdict.absent) > _MOST_NAMES
    who = f"{len(verdict.absent)} sensors" if many else ", ".join(verdict.absent)
    caveat = "" if verdict.event else ", but an event there would be missed"
    return f"{outcome} ({who} sat out){caveat}"

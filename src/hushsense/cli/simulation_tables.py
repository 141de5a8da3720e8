"""The tables that `simulate` and `plan` print."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from hushsense.cli.output import print_table

if TYPE_CHECKING:
    from hushsense.simulation.experiments import ExponentPoint, RocPoint
    from hushsense.simulation.planning import Plan
    from hushsense.simulation.power import PowerPoint

_LAST_COLUMNS = ("layout/source", "depth (trials)")


def rate_text(value: float | None, interval: tuple[float, float]) -> str:
    """A rate with its interval, or its bound. One near 1 is written by its distance from 1."""
    low, high = interval
    if value is None:
        return f"< {high:.2g}"
    if value == 1:
        return f"> 1 - {1 - low:.2g}" if low > 0.999 else f"> {low:.3f}"
    if value > 0.99:
        return f"1 - {1 - value:.2g} ({1 - high:.2g} to {1 - low:.2g})"
    return f"{value:.3g} ({low:.3g} to {high:.3g})"


def print_exponents(points: Sequence["ExponentPoint"]) -> None:
    header = (
        "t",
        "miss rate",
        "threshold (95%)",
        "false-alarm rate (95%)",
        "exponent (bits)",
        *_LAST_COLUMNS,
    )
    rows = (
        (
            str(point.samples),
            f"{point.miss_rate:g}",
            _threshold_text(point),
            rate_text(point.false_alarm_rate, point.false_alarm_interval),
            _exponent_text(point),
            *_last_cells(point),
        )
        for point in points
    )
    print_table(header, rows)


def print_roc(points: Sequence["RocPoint"]) -> None:
    rows = (
        (
            str(point.sensors),
            f"{point.false_alarm_rate:g}",
            _threshold_text(point),
            rate_text(point.miss_rate, point.miss_interval),
            *_last_cells(point),
        )
        for point in points
    )
    print_table(
        ("sensors", "false-alarm rate", "threshold (95%)", "miss rate (95%)", *_LAST_COLUMNS), rows
    )


def print_power(points: Sequence["PowerPoint"]) -> None:
    """A table of matched rates for each noise model, then the rates of hushsense's verdicts."""
    from hushsense.simulation.figures import condition_name

    matched: dict[str, dict[str, dict[str, str]]] = {}
    verdicts: dict[str, dict[str, dict[str, str]]] = {}
    for point in points:
        column = condition_name(point.drift_db, point.gain_error_db)
        rate, (low, high) = point.detection_rate, point.detection_interval
        detected = f"{rate:.3f} ({low:.3f} to {high:.3f})" if rate else f"< {high:.3f}"
        cells = [(matched, f"{point.noise} noise, matched", detected)]
        if (alarms := point.own_false_alarm_rate) is not None:
            alarms_text = f"{alarms:.4f}" if alarms else "none seen"
            cells += [
                (verdicts, f"false alarms, {point.alpha:g} asked", alarms_text),
                (verdicts, f"{point.noise} noise, verdicts", f"{point.own_detection_rate:.3f}"),
            ]
        for tables, title, text in cells:
            tables.setdefault(title, {}).setdefault(point.detector, {})[column] = text
    for number, (title, rows) in enumerate((matched | verdicts).items()):
        if number:
            click.echo()
        columns = list(next(iter(rows.values())))
        lines = ([name, *(row.get(column, "") for column in columns)] for name, row in rows.items())
        print_table((title, *columns), lines)


def print_plans(plans: Sequence["Plan"]) -> None:
    header = ("readings", "sensors", "detection rate", "false-alarm rate", "scheme")
    rows = (
        (
            str(plan.samples),
            str(plan.sensors),
            rate_text(plan.detection_rate, plan.detection_interval),
            rate_text(plan.false_alarm_rate, plan.false_alarm_interval),
            plan.scheme,
            f"{plan.round_bytes:,}",
            f"{plan.sensor_bytes:,}",
        )
        for plan in plans
    )
    print_table((*header, "bytes a round", "bytes a sensor"), rows)


def _threshold_text(point: "ExponentPoint | RocPoint") -> str:
    low, high = point.threshold_interval
    return f"{point.threshold:.3f} ({low:.3f} to {high:.3f})"


def _last_cells(point: "ExponentPoint | RocPoint") -> tuple[str, str]:
    return f"{point.layout}/{point.source}", f"{point.trials:.2g}"


def _exponent_text(point: "ExponentPoint") -> str:
    low, high = point.exponent_interval
    if high is None:
        return f"> {low:.3g}"
    if point.exponent is None:
        return f"< {high:.2g}"
    return f"{point.exponent:.3g} ({low:.3g} to {high:.3g})"

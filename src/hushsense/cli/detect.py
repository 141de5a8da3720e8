"""`hushsense detect`: a verdict for each window of a recording."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hushsense.cli.method_options import false_alarm_rate, method_options
from hushsense.cli.options import FILE
from hushsense.cli.output import note, progress, warn
from hushsense.cli.reading_options import reading_options
from hushsense.cli.verdicts import VerdictPrinter, print_summary
from hushsense.errors import InputError
from hushsense.plotting import check_plot_path

if TYPE_CHECKING:
    from hushsense.detection.in_process import InProcessNetwork
    from hushsense.detection.options import DetectOptions
    from hushsense.detection.run import RecordingRun
    from hushsense.readers.alignment.recording import Recording
    from hushsense.readers.options import ReadOptions


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "--window",
    type=click.IntRange(2),
    metavar="T",
    help="Readings a sensor in each window. [default: the whole input is one window]",
)
@click.option(
    "--baseline",
    "baselines",
    metavar="FILE",
    multiple=True,
    help="A quiet recording of the same sensors. Repeat it for a file a sensor.",
)
@click.option(
    "--scheme",
    type=click.Choice(["zms", "secagg", "clear"]),
    help="How the sum is masked; clear skips the masks. [default: zms, secagg above 32 sensors]",
)
@method_options
@reading_options
@click.option("--seed", type=int, default=0, metavar="S", help="Fixes resampling, never masks.")
@click.option(
    "--plot",
    type=FILE,
    help="Draw the statistic and threshold, or the channels' occupancy, over time.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a verdict.")
def command(
    files: tuple[str, ...],
    window: int | None,
    baselines: tuple[str, ...],
    read_options: "ReadOptions",
    plot: Path | None,
    as_json: bool,
    value_range: tuple[float, float] | None,
    alpha: float | None,
    **choices: Any,
) -> None:
    """Give a verdict for each window of a recording.

    Each column, or each FILE, is a sensor; - is standard input. The sensors run the protocol
    between them in this process, and the verdict comes from their masked sum alone. Without
    --range, the bins are fitted to the data.
    """
    from hushsense.detection.options import DetectOptions
    from hushsense.detection.run import RecordingRun
    from hushsense.readers.alignment.baselines import load_baselines
    from hushsense.readers.alignment.recording import open_recording

    options = DetectOptions(
        range=value_range, alpha=false_alarm_rate(alpha, choices["threshold"]), **choices
    )
    if plot:
        check_plot_path(plot)
    with progress("Reading") as report:
        recording = open_recording(files, read_options, lambda done: report(done, 1), fast=True)
    with recording:
        try:
            if len(recording.sensors) < 2:
                raise InputError(
                    f"{files[0]}: holds only 1 sensor, and detection compares at least 2. "
                    "Give a column, or a file, for each sensor."
                )
            with progress("Preparing") as report:
                quiet = load_baselines(baselines, recording, read_options) if baselines else None
                run = RecordingRun(
                    recording,
                    window,
                    options,
                    quiet,
                    lambda: report(recording.fraction_read or 0, 1),
                )
        finally:
            for sentence in recording.notes:
                note(sentence)
        _describe(run, options)
        _report(run, recording, options, as_json, plot, has_baseline=bool(baselines))


def _describe(run: "RecordingRun", options: "DetectOptions") -> None:
    from hushsense.detection.advice import baseline_advice

    parties = run.parties
    note(f"{_bins(parties)} {_masks(parties)}")
    if parties.network and parties.network.group.scheme == "secagg":
        note(str(parties.network.group.guarantee))
    if run.range_is_provisional:
        note("The range comes from the pipe's first windows. Give --range to fix it yourself.")
    channels = len(parties.settings)
    if channels > 1 and options.threshold is None:
        note(
            f"The false-alarm rate, {options.alpha:g}, is per channel and window. To hold it over "
            f"all {channels} channels together, give --alpha {options.alpha / channels:.2g}."
        )
    if advice := baseline_advice(parties, options):
        warn(advice)


def _bins(parties: "InProcessNetwork") -> str:
    if len({settings.binning for settings in parties.settings}) > 1:
        return "Each channel has bins of its own."
    binning = parties.settings[0].binning
    return f"Using --bins {binning.bins} --range {binning.low:.15g} {binning.high:.15g}."


def _masks(parties: "InProcessNetwork") -> str:
    if parties.network is None:
        return "No masks."
    group = parties.network.group
    return f"Masks: {group.scheme} with {group.cipher}, {group.bits} bits."


def _report(
    run: "RecordingRun",
    recording: "Recording",
    options: "DetectOptions",
    as_json: bool,
    plot: Path | None,
    has_baseline: bool,
) -> None:
    from hushsense.detection.advice import range_advice
    from hushsense.detection.plot import plot_verdicts
    from hushsense.detection.summary import Summary

    printer, summary, plotted = VerdictPrinter(as_json), Summary(), []
    noted = len(recording.notes)
    with progress("Detecting", beside_output=True) as report:
        for verdict in run.verdicts():
            printer.print(verdict)
            summary.add(verdict)
            if plot:
                plotted.append(verdict)
            done = recording.fraction_read
            report(done or 0, None if done is None else 1)
    for sentence in recording.notes[noted:]:
        note(sentence)
    if not as_json:
        print_summary(summary)
    if advice := range_advice(run.parties, options):
        warn(advice)
    if summary.nearly_all_events and not has_baseline:
        warn(
            "nearly every window is an event. If these sensors differ even when nothing happens, "
            "as real ones do, give a quiet recording of them with --baseline FILE."
        )
    if plot:
        plot_verdicts(plotted, plot)
        note(f"Wrote {plot}.")

"""The flags that choose the test and the masking, shared by `detect` and `group create`."""

import click

from hushsense.cli.options import together

method_options = together(
    click.option("--bins", type=int, metavar="N", help="Bins. [default: suited to the window]"),
    click.option(
        "--range",
        "value_range",
        type=(float, float),
        metavar="LO HI",
        help="What the bins cover. Readings outside go to the end bins.",
    ),
    click.option("--alpha", type=float, metavar="A", help="False-alarm rate. [default: 0.01]"),
    click.option(
        "--threshold", type=float, metavar="G", help="A fixed threshold, in place of --alpha."
    ),
    click.option(
        "--preset",
        type=click.Choice(["paper"]),
        help="The paper's 128 bins over -130 to -60, 13 bits and rounding.",
    ),
    click.option("--span", type=int, metavar="N", help="Fixed point: the paper's N."),
    click.option(
        "--bits", type=int, metavar="M", help="Fixed point: the paper's m. [default: the fewest]"
    ),
    click.option(
        "--cipher",
        type=click.Choice(["x25519", "mlkem768-x25519", "rsa-oaep"]),
        default="x25519",
        show_default=True,
        help="What encrypts the masks.",
    ),
    click.option(
        "--neighbours",
        type=int,
        metavar="N",
        help="Neighbours of a sensor in secagg. [default: enough for its guarantee]",
    ),
)


def false_alarm_rate(alpha: float | None, threshold: float | None) -> float:
    if alpha is not None and threshold is not None:
        raise click.UsageError("--alpha and --threshold both set the threshold. Give only one.")
    return 0.01 if alpha is None else alpha

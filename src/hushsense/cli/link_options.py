"""The flags that the fusion center and a sensor share."""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import click

from hushsense.cli.options import EXISTING_FILE, together
from hushsense.cli.verdicts import VerdictPrinter
from hushsense.errors import HushsenseError

if TYPE_CHECKING:
    from hushsense.verdict import Verdict

link_options = together(
    click.option(
        "--key", required=True, type=EXISTING_FILE, metavar="KEY", help="This party's NAME.key."
    ),
    click.option(
        "--ca",
        type=EXISTING_FILE,
        help="Trust this certificate authority when dialing, in place of the system's.",
    ),
    click.option(
        "--credentials",
        type=EXISTING_FILE,
        help="Holds USERNAME:PASSWORD for the broker. "
        "Or set HUSHSENSE_MQTT_USERNAME and HUSHSENSE_MQTT_PASSWORD.",
    ),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object a verdict."),
)


def require_posix() -> None:
    if os.name != "posix":
        raise HushsenseError(
            "the center and sensors need a POSIX system such as Linux. On Windows, use WSL."
        )


def announcer(as_json: bool, *, groups: bool = False) -> Callable[[Sequence["Verdict"]], None]:
    printer = VerdictPrinter(as_json, groups=groups)

    def announce(verdicts: Sequence["Verdict"]) -> None:
        try:
            for verdict in verdicts:
                printer.print(verdict)
        except OSError as error:  # A transport would take it for its own, and reconnect.
            raise HushsenseError(f"cannot print the verdict: {error.strerror}.") from None

    return announce

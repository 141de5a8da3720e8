"""`hushsense group`: create, show or change a group file."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hushsense.cli.method_options import false_alarm_rate, method_options
from hushsense.cli.options import FILE
from hushsense.cli.output import note, warn
from hushsense.errors import InputError, printable
from hushsense.readers.options import Band, describe_band, parse_band, parse_frequency

if TYPE_CHECKING:
    from hushsense.protocol import GroupFile, Member

_group_file = click.argument("path", metavar="GROUP.toml", type=FILE)
_sensor_files: Callable[[Any], Any] = click.argument(
    "sensors", metavar="SENSOR.pub...", nargs=-1, required=True, type=FILE
)


@click.group()
def command() -> None:
    """Create, show or change a group file.

    It holds the public keys and settings of one group. Every party needs the same copy.
    """


@command.command()
@_group_file
@_sensor_files
@click.option("--fusion", required=True, type=FILE, metavar="FUSION.pub", help="The center's key.")
@click.option("--window", required=True, type=int, metavar="T", help="Readings in a window.")
@method_options
@click.option(
    "--scheme", metavar="zms|secagg", help="The masks. [default: zms up to 32 sensors, then secagg]"
)
@click.option(
    "--min-sensors",
    type=click.IntRange(2),
    default=3,
    show_default=True,
    metavar="M",
    help="The fewest sensors in a sum.",
)
@click.option(
    "--period", default=1.0, show_default=True, metavar="SECONDS", help="From round to round."
)
@click.option(
    "--deadline",
    type=float,
    metavar="SECONDS",
    help="The longest that a round takes. [default: 5, more above 125 sensors]",
)
@click.option(
    "--colluding", default=0.1, metavar="SHARE", help="For secagg: may collude. [default: 0.1]"
)
@click.option(
    "--vanishing", default=0.1, metavar="SHARE", help="For secagg: may drop out. [default: 0.1]"
)
@click.option("--freq", "band", type=parse_band, metavar="LO:HI", help="The radio band to read.")
@click.option("--channel-width", type=parse_frequency, metavar="HZ", help="Split it into channels.")
@click.option("--per-bin", is_flag=True, help="Make each bin of a sweep a reading.")
@click.option("--name", help="The group's name. [default: the file's, without .toml]")
def create(
    path: Path,
    sensors: tuple[Path, ...],
    fusion: Path,
    window: int,
    bins: int | None,
    value_range: tuple[float, float] | None,
    alpha: float | None,
    threshold: float | None,
    preset: str | None,
    span: int | None,
    bits: int | None,
    cipher: str,
    scheme: str | None,
    name: str | None,
    band: Band | None,
    **others: Any,
) -> None:
    """Write a new group file. It needs --fusion, --window and --range."""
    from hushsense.network.files import load_public, write_atomically
    from hushsense.network.groups import make_group
    from hushsense.stats import choose_settings

    if scheme == "clear":
        raise InputError(
            "--scheme clear would show the center every sensor's histogram, so a network refuses "
            "it. Choose zms or secagg: they give the same numbers."
        )
    if path.suffix in (".pub", ".key"):
        raise InputError(f"{path} is a key. Name the new group file first, such as group.toml.")
    members = _members(sensors, cipher)
    settings = choose_settings(
        len(members),
        window,
        bins=bins,
        range=value_range,
        alpha=false_alarm_rate(alpha, threshold),
        threshold=threshold,
        preset=preset,
        span=span,
        bits=bits,
    )
    group = make_group(
        path.stem if name is None else name,
        load_public(fusion).key,
        members,
        settings,
        scheme=scheme,
        cipher=cipher,
        band=band,
        **others,
    )
    try:
        write_atomically(path, group.to_text(), replace=False)
    except FileExistsError:
        raise InputError(
            f"{path} exists. Change its sensors with `group add` or `group remove`, or delete it."
        ) from None
    _show(group)
    note(f"Wrote {path}. Give every party a copy, and compare fingerprints with `group show`.")


@command.command()
@_group_file
def show(path: Path) -> None:
    """Print a group's fingerprint, sensors and settings."""
    from hushsense.network.files import load_group
    from hushsense.network.group_settings import settings_of

    settings_of(group := load_group(path))
    _show(group)


@command.command()
@_group_file
@_sensor_files
def add(path: Path, sensors: tuple[Path, ...]) -> None:
    """Add sensors to a group."""
    from hushsense.network.files import load_group

    group = load_group(path)
    added = _members(sensors, group.cipher)
    for member in added:
        if member in group.sensors:
            raise InputError(f"{member.name} is in the group {group.name} already.")
    _rewrite(path, group, [*group.sensors, *added])


@command.command()
@_group_file
@click.argument("names", metavar="NAME...", nargs=-1, required=True)
def remove(path: Path, names: tuple[str, ...]) -> None:
    """Remove sensors from a group, by name or by .pub file."""
    from hushsense.errors import listing
    from hushsense.network.files import load_group, load_public

    group = load_group(path)
    keys = {member.name: member.key for member in group.sensors}
    leaving = set()
    for name in names:
        key = keys.get(name)
        if key is None and name.endswith(".pub") and os.path.isfile(name):
            key = load_public(Path(name)).key
        if key not in keys.values():
            raise InputError(f"{path} has no sensor {name}. It has {listing([*keys])}.")
        leaving.add(key)
    _rewrite(path, group, [member for member in group.sensors if member.key not in leaving])


def _members(files: Sequence[Path], cipher: str) -> list["Member"]:
    from hushsense.network.files import load_public

    return [load_public(file).member(cipher) for file in files]


def _rewrite(path: Path, group: "GroupFile", members: Sequence["Member"]) -> None:
    from hushsense.network.files import write_atomically
    from hushsense.network.groups import with_members

    changed = with_members(group, members)
    write_atomically(path.resolve(), changed.to_text(), mode=path.stat().st_mode & 0o777)
    _show(changed)
    note(f"Wrote {path}. Give every party the new copy, and start each again.")


def _show(group: "GroupFile") -> None:
    test = f"false-alarm rate {group.alpha:g}"
    if group.threshold is not None:
        test = f"threshold {group.threshold:g}"
    rows = {
        "Group": group.name,
        "Fingerprint": group.fingerprint,
        "Sensors": f"{len(group.sensors)}: {', '.join(member.name for member in group.sensors)}",
        "Least in a sum": str(group.min_sensors),
        "Window": f"{group.window} readings, {group.bins} bins, {group.low:g} to {group.high:g}",
        "Test": test,
        "Rounds": f"every {group.period:g} s, with a deadline of {group.deadline:g} s",
        "Masks": f"{group.scheme} with {group.cipher}, {group.bits} bits, span {group.span}",
    }
    if group.band:
        channels = f" in {group.channels} channels" if group.channel_width else ""
        rows["Band"] = describe_band(group.band) + channels
    if group.scheme == "secagg":
        rows["Guarantee"] = str(group.guarantee)
    else:
        rows["Guarantee"] = (
            "The center picks who is in each sum, so a histogram is safe from it and at most "
            f"{group.min_sensors - 2} of the other sensors. Raise --min-sensors for more; "
            "`hushsense audit --group GROUP.toml --colluders L` tests it."
        )
    for label, text in rows.items():
        click.echo(printable(f"{label + ':':<16}{text}"))
    if group.min_sensors == 2:
        warn("in a sum of 2, either sensor and the center together learn the other's histogram.")
    if group.threshold is None and not group.calibration_windows:
        warn("a calibration of so many bins and channels is too large, so --baseline is refused.")

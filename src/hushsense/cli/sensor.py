"""`hushsense sensor`: run one sensor."""

from pathlib import Path

import click

from hushsense.cli.link_options import announcer, link_options, require_posix
from hushsense.cli.options import EXISTING_FILE, FILE
from hushsense.cli.output import note
from hushsense.cli.reading_options import reading_options
from hushsense.errors import InputError
from hushsense.readers.options import ReadOptions


@click.command()
@click.argument("group_file", metavar="GROUP.toml", type=EXISTING_FILE)
@click.argument("source", metavar="SOURCE")
@click.option(
    "--connect",
    "urls",
    required=True,
    multiple=True,
    metavar="URL",
    help="The center (ws://, wss://) or broker (mqtt://, mqtts://). Repeat for a cluster's nodes.",
)
@click.option("--baseline", metavar="FILE", help="This sensor's recording of a quiet time.")
@click.option(
    "--state",
    "state_file",
    type=FILE,
    help="Remembers which readings were reported. [default: NAME.state, beside the key]",
)
@link_options
@reading_options
def command(
    group_file: Path,
    source: str,
    urls: tuple[str, ...],
    baseline: str | None,
    state_file: Path | None,
    key: Path,
    ca: Path | None,
    credentials: Path | None,
    as_json: bool,
    read_options: ReadOptions,
) -> None:
    """Run one sensor. Only masked histograms leave it.

    SOURCE is - or a pipe for live readings, of which each round takes the newest. A file is
    replayed, window n in round n.
    """
    require_posix()

    from hushsense.network.files import load_group, load_identity
    from hushsense.network.group_settings import settings_of
    from hushsense.network.lifetime import run_until_stopped
    from hushsense.network.log import RateLimitedLog
    from hushsense.network.sensor import sources
    from hushsense.network.sensor.baseline_guard import BaselineGuard
    from hushsense.network.sensor.participant import RoundParticipant
    from hushsense.network.sensor.service import run_sensor
    from hushsense.network.sensor.state import State
    from hushsense.network.transports.addresses import parse_remote
    from hushsense.protocol import Endpoint

    remote = parse_remote(urls, "--connect", ca=ca, credentials=credentials)
    group, identity = load_group(group_file), load_identity(key)
    if identity.key == group.fusion:
        raise InputError(f"{key} is the fusion center's key. Give --key this sensor's own.")
    if baseline == source == "-":
        raise InputError(
            "Standard input cannot hold both baseline and readings. Save one to a file."
        )
    endpoint, settings = Endpoint(group, identity), settings_of(group)
    name, options = endpoint.name(endpoint.index), sources.options_for(group, read_options)

    with State(state_file or key.with_suffix(".state"), identity, group.fusion) as state:
        quiet = None
        if baseline is not None:
            readings = sources.read_baseline(baseline, options, group, name, note)
            quiet = BaselineGuard(readings, group, settings, state)
        feed = sources.open_feed(source, options, group, name, state)
        log = RateLimitedLog(note)
        participant = RoundParticipant(endpoint, feed, state, quiet, log)

        async def take_part() -> None:
            note(f"Sensor {name} of the group {group.name}, fingerprint {group.fingerprint}.")
            await run_sensor(participant, remote, log, announcer(as_json))

        run_until_stopped(take_part(), note)

"""`hushsense fusion`: run the fusion center."""

from pathlib import Path

import click

from hushsense.cli.link_options import announcer, link_options, require_posix
from hushsense.cli.monitor_options import monitor_options, parse_address
from hushsense.cli.options import EXISTING_FILE, FILE
from hushsense.cli.output import note
from hushsense.monitoring.settings import MonitorSettings


@click.command()
@click.argument("group_files", metavar="GROUP.toml...", nargs=-1, required=True, type=EXISTING_FILE)
@click.option(
    "--listen",
    type=parse_address,
    metavar="HOST:PORT",
    help="Serve WebSockets and the page here. Port 0 takes a free one.",
)
@click.option(
    "--broker",
    "brokers",
    multiple=True,
    metavar="URL",
    help="Meet the sensors at this mqtt:// or mqtts:// broker. Repeat for a cluster's nodes.",
)
@click.option(
    "--db",
    type=FILE,
    help="Keep verdicts and calibration in this SQLite file, and resume from it.",
)
@click.option(
    "--rounds",
    type=click.IntRange(1, 2**62),
    metavar="N",
    help="Stop after N windows of each group.",
)
@click.option("--tls-cert", type=EXISTING_FILE, help="Serve TLS with this PEM certificate chain.")
@click.option("--tls-key", type=EXISTING_FILE, help="Its private key, if in a file of its own.")
@link_options
@monitor_options
def command(
    group_files: tuple[Path, ...],
    listen: tuple[str, int] | None,
    brokers: tuple[str, ...],
    db: Path | None,
    rounds: int | None,
    tls_cert: Path | None,
    tls_key: Path | None,
    key: Path,
    ca: Path | None,
    credentials: Path | None,
    as_json: bool,
    monitor_settings: MonitorSettings,
) -> None:
    """Run the fusion center of one or more groups.

    It learns each round's masked sum and who took part, and prints a verdict for each window.
    """
    require_posix()
    if (listen is None) == (not brokers):
        raise click.UsageError("Give either --listen HOST:PORT or --broker URL.")
    if listen and (ca or credentials):
        raise click.UsageError("--ca and --credentials are for --broker.")
    if tls_key and not tls_cert:
        raise click.UsageError("--tls-key needs --tls-cert.")
    if tls_cert and not (listen or monitor_settings.page):
        raise click.UsageError("--tls-cert is for --listen or --page. For a broker, use mqtts://.")

    from hushsense.network.center.group import check_center_key
    from hushsense.network.center.service import CenterOptions, open_center
    from hushsense.network.files import load_group, load_identity
    from hushsense.network.lifetime import run_until_stopped
    from hushsense.network.transports.addresses import parse_remote, server_tls

    groups, identity = [load_group(path) for path in group_files], load_identity(key)
    for group in groups:
        check_center_key(group, identity)
    options = CenterOptions(
        listen=listen,
        broker=parse_remote(brokers, "--broker", ca=ca, credentials=credentials)
        if brokers
        else None,
        tls=server_tls(tls_cert, tls_key) if tls_cert else None,
        db=db,
        monitor=monitor_settings,
    )

    async def serve() -> None:
        async with open_center(groups, identity, options, note) as center:
            if center.url:
                note(f"Listening on {center.url}")
            if center.page_url:
                note(f"Page: {center.page_url}")
            elif brokers and monitor_settings.page is None:
                note("For the live page, add --page 127.0.0.1:8080.")
            for group in groups:
                count = len(group.sensors)
                note(f"Group {group.name}: {count} sensors, fingerprint {group.fingerprint}.")
                if group.scheme == "secagg":
                    note(str(group.guarantee))
            if db is None:
                note("Without --db, verdicts and calibration last only until the center stops.")
            await center.run(announcer(as_json, groups=len(groups) > 1), rounds)

    run_until_stopped(serve(), note)

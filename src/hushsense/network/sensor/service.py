"""A whole sensor: its session on whichever transport the URL names."""

from collections.abc import Callable, Sequence

from hushsense.network.lifetime import race
from hushsense.network.logbook import Logbook
from hushsense.network.sensor.member import Member
from hushsense.network.sensor.session import SensorSession
from hushsense.network.transports.addresses import Remote
from hushsense.verdict import Verdict


async def run_sensor(
    member: Member, remote: Remote, log: Logbook, announce: Callable[[Sequence[Verdict]], None]
) -> None:
    """Returns when the readings have ended. Until then it outlasts any fault of the network."""
    if remote.is_broker:
        from hushsense.network.transports.mqtt_sensor import dial
    else:
        from hushsense.network.transports.websocket_client import dial

    session = SensorSession(member, log, announce)
    await race(session.until_finished(), dial(session, remote))

"""A whole sensor: its session on whichever transport the URL names."""

from collections.abc import Callable, Sequence

from hushsense.network.lifetime import race
from hushsense.network.log import RateLimitedLog
from hushsense.network.sensor.participant import RoundParticipant
from hushsense.network.sensor.session import SensorSession
from hushsense.network.transports.addresses import Remote
from hushsense.verdict import Verdict


async def run_sensor(
    participant: RoundParticipant,
    remote: Remote,
    log: RateLimitedLog,
    announce: Callable[[Sequence[Verdict]], None],
) -> None:
    """Returns when the readings have ended. Until then it outlasts any fault of the network."""
    if remote.is_broker:
        from hushsense.network.transports.mqtt_sensor import dial
    else:
        from hushsense.network.transports.websocket_client import dial

    session = SensorSession(participant, log, announce)
    await race(session.until_finished(), dial(session, remote))

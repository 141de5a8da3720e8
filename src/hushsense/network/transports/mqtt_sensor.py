"""A sensor on a broker."""

from hushsense.network.lifetime import race
from hushsense.network.sensor.session import SensorSession
from hushsense.network.transports import mqtt
from hushsense.network.transports.addresses import Address, Remote
from hushsense.network.transports.dialing import Outbox, keep_dialing


async def dial(session: SensorSession, remote: Remote) -> None:
    group, level = session.group, mqtt.escape(session.group.name)
    inbox = mqtt.sensor_topic(level, group.fusion, session.key)
    center = mqtt.center_topic(level, group.fusion)

    async def attempt(address: Address) -> None:
        outbox: Outbox[bytes] = Outbox(64)
        async with mqtt.connect(remote, address, [inbox], backlog=256) as client:

            async def read() -> None:
                async for _, data in mqtt.frames(client):
                    session.receive(data)

            try:
                await race(
                    session.converse(outbox.put, shared=True),
                    read(),
                    outbox.pump(lambda data: client.publish(center, data)),
                )
            finally:
                # The center has no connection whose end it would notice.
                if farewell := session.farewell():
                    await client.publish(center, farewell, timeout=1)

    await keep_dialing(remote, attempt, session.log)

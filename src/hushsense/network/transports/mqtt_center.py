"""The center on a broker: one connection for all its groups, and verdicts as plain JSON."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass

import aiomqtt
import msgspec

from hushsense.network.center.hub import Hub
from hushsense.network.lifetime import race
from hushsense.network.transports import mqtt
from hushsense.network.transports.addresses import Address, Remote
from hushsense.network.transports.dialing import Outbox, keep_dialing
from hushsense.protocol import Kind, Refused, peek
from hushsense.verdict import Verdict

_VERDICTS_HELD = 10_000  # While the broker is away.


@dataclass(frozen=True)
class _TopicLink:
    topic: str
    outbox: Outbox[tuple[str, bytes]]
    lossy = True

    def send(self, data: bytes) -> None:
        self.outbox.put((self.topic, data))

    def close(self) -> None:
        """There is no connection to close."""


class CenterBridge:
    def __init__(self, hub: Hub, remote: Remote) -> None:
        self._hub, self._remote = hub, remote
        groups = [center.group for center in hub.centers]
        self._key = groups[0].fusion
        self._levels = {mqtt.escape(group.name) for group in groups}
        self._backlog = 1000 + 8 * sum(len(group.sensors) for group in groups)
        self._outbox: Outbox[tuple[str, bytes]] = Outbox(self._backlog)
        self._verdicts: Outbox[tuple[str, bytes]] = Outbox(_VERDICTS_HELD)

    def publish(self, verdicts: Sequence[Verdict]) -> None:
        for verdict in verdicts:
            topic = mqtt.verdict_topic(verdict.group or "")
            self._verdicts.put((topic, msgspec.json.encode(verdict)))

    async def flush(self) -> None:
        await self._verdicts.flush(5)

    async def run(self) -> None:
        await keep_dialing(self._remote, self._attempt, self._hub.log)

    async def _attempt(self, address: Address) -> None:
        topics = [mqtt.center_topic("+", self._key)]
        async with mqtt.connect(self._remote, address, topics, self._backlog) as client:
            self._hub.log.limited("broker", f"Connected to the broker at {address}.", lines=5)
            await race(
                self._read(client),
                self._outbox.pump(lambda item: client.publish(*item)),
                self._verdicts.pump(lambda item: client.publish(*item, qos=1)),
            )

    async def _read(self, client: aiomqtt.Client) -> None:
        async for topic, data in mqtt.frames(client):
            try:
                header = peek(data)
            except Refused as refusal:
                self._hub.refuse(refusal)
                continue
            level = [*topic.split("/"), ""][1]
            # Under another name, only a member's hello concerns us: its group file differs.
            if level in self._levels or (
                header.kind == Kind.HELLO and self._hub.center_of(header.key)
            ):
                reply_to = mqtt.sensor_topic(level, self._key, header.key)
                self._hub.receive(_TopicLink(reply_to, self._outbox), data)
            await asyncio.sleep(0)  # A flood must not stall the round's clock.

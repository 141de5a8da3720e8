"""One connection to a broker, for a center or a sensor.

Messages between the parties go at QoS 0. A broker may drop them at any QoS, so the parties retry
end to end. Sessions are clean, so nothing depends on what the broker remembers.
"""

import asyncio
import itertools
import secrets
import socket
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress

from hushsense.network.lifetime import race
from hushsense.network.transports import mqtt_packets as packets
from hushsense.network.transports.addresses import (
    PASSWORD_VARIABLE,
    USERNAME_VARIABLE,
    Address,
    Remote,
    describe_failure,
)
from hushsense.network.transports.dialing import Disconnected
from hushsense.network.transports.mqtt_packets import Packet, Publication

_KEEPALIVE = 10  # Seconds. The broker sends the last will after one and a half times this.
_TIMEOUT = 10.0  # Seconds for any answer of the broker's.
_NOT_AUTHORIZED = (b"\x04", b"\x05")  # Return codes of CONNACK.
_CHUNK = 1 << 15  # Bytes handled at a time, so that a flood cannot stall a round's clock.
# A burst waits here. Left with the broker, all but its first 1,000 messages could be dropped.
_READ_AHEAD = 1 << 23
_MOST_UNSENT = 1 << 26  # Bytes. Beyond this the link is too slow, and messages are dropped.


class BrokerConnection:
    """Made by `connect`. `listen` must run for as long as the connection is in use."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer
        self._splitter = packets.PacketSplitter()
        self._received: deque[Packet] = deque()
        self._unsent: list[bytes] = []
        self._numbers = itertools.cycle(range(1, 1 << 16))
        self._unacknowledged: dict[int, asyncio.Future[None]] = {}
        self._heard = self._spoke = time.monotonic()

    def send(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Publish at QoS 0. It neither waits nor fails."""
        self._write(packets.publish(topic, payload, retain))

    async def deliver(self, messages: Sequence[Publication]) -> None:
        """Publish at QoS 1, and return when the broker has taken them all."""
        receipts = []
        for message, number in zip(messages, self._numbers, strict=False):
            receipts.append(asyncio.get_running_loop().create_future())
            self._unacknowledged[number] = receipts[-1]
            self._write(packets.publish(*message, number))
        async with asyncio.timeout(_TIMEOUT):
            for receipt in receipts:
                await receipt

    async def listen(self, receive: Callable[[Publication], None]) -> None:
        """Pass on each message, until the connection fails."""
        await race(self._dispatch(receive), self._keep_alive())

    async def log_in(self, remote: Remote, will: Publication | None) -> None:
        client = f"hushsense{secrets.token_hex(7)}"
        self._write(packets.connect(client, _KEEPALIVE, remote.username, remote.password, will))
        while not self._received:
            await self._read()
        kind, _, body = self._received.popleft()
        if kind != packets.CONNACK or len(body) != 2:
            raise Disconnected(packets.NOT_MQTT)
        if body[1:] in _NOT_AUTHORIZED:
            raise Disconnected(
                "the broker refuses the login; check --credentials, or "
                f"{USERNAME_VARIABLE} and {PASSWORD_VARIABLE}"
            )
        if body[1]:
            raise Disconnected("the broker turned the connection down")

    async def subscribe(self, topic: str) -> bool:
        """Call it before `listen`. Returns whether the broker allows it."""
        self._write(packets.subscribe(next(self._numbers), topic))
        async with asyncio.timeout(_TIMEOUT):
            while not (answers := [p for p in self._received if p.kind == packets.SUBACK]):
                await self._read()
        self._received.remove(answers[0])
        return answers[0].body[2:] < b"\x80"

    async def hang_up(self) -> None:
        """Wait for the broker to close first. A reset could make it lose our last messages."""
        self._write(packets.DISCONNECT)
        with suppress(OSError):
            async with asyncio.timeout(1):
                while await self._reader.read(_READ_AHEAD):
                    pass

    def _write(self, packet: bytes) -> None:
        """What is written in one turn of the event loop leaves in one system call."""
        if not self._unsent:
            asyncio.get_running_loop().call_soon(self._flush)
        self._unsent.append(packet)

    def _flush(self) -> None:
        data, transport = b"".join(self._unsent), self._writer.transport
        self._unsent.clear()
        if data and not transport.is_closing() and transport.get_write_buffer_size() < _MOST_UNSENT:
            transport.write(data)
            self._spoke = time.monotonic()

    async def _read(self) -> None:
        if not (data := await self._reader.read(_CHUNK)):
            raise Disconnected("the connection closed")
        self._heard = time.monotonic()
        self._received += self._splitter.feed(data)
        # By default Mosquitto holds further small packets back until TCP acknowledges this one.
        if hasattr(socket, "TCP_QUICKACK") and (raw := self._writer.get_extra_info("socket")):
            with suppress(OSError):
                raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)

    async def _dispatch(self, receive: Callable[[Publication], None]) -> None:
        while True:
            while self._received:
                packet = self._received.popleft()
                if packet.kind == packets.PUBLISH:
                    receive(packets.read_publication(packet))
                elif packet.kind == packets.PUBACK:
                    receipt = self._unacknowledged.pop(int.from_bytes(packet.body[:2]), None)
                    if receipt is not None and not receipt.done():
                        receipt.set_result(None)
            self._flush()
            await asyncio.sleep(0)
            await self._read()

    async def _keep_alive(self) -> None:
        while True:
            await asyncio.sleep(_KEEPALIVE / 4)
            asked = time.monotonic()
            if asked - min(self._heard, self._spoke) >= _KEEPALIVE * 3 / 4:
                self._write(packets.PINGREQ)
                while self._heard < asked:
                    if time.monotonic() - asked > _TIMEOUT:
                        raise TimeoutError
                    await asyncio.sleep(1)


@asynccontextmanager
async def connect(
    remote: Remote, address: Address, topic: str, will: Publication | None = None
) -> AsyncIterator[BrokerConnection]:
    """Log in and subscribe to `topic`. Every failure, then or later, becomes `Disconnected`."""
    try:
        async with asyncio.timeout(_TIMEOUT):
            reader, writer = await asyncio.open_connection(
                address.host, address.port, ssl=remote.tls, limit=_READ_AHEAD
            )
        try:
            connection = BrokerConnection(reader, writer)
            async with asyncio.timeout(_TIMEOUT):
                await connection.log_in(remote, will)
            if not await connection.subscribe(topic):
                raise Disconnected(f"the broker forbids subscribing to {topic}")
            try:
                yield connection
            finally:
                await connection.hang_up()
        finally:
            writer.transport.abort()
    except OSError as error:
        raise Disconnected(describe_failure(error)) from None

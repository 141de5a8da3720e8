"""What the center and a sensor share on a broker: the topics, and one connection.

Messages go at QoS 0. A broker may drop them at any QoS, so the parties retry end to end.
"""

import logging
import re
import secrets
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from hushsense.network.lifetime import stop_if_cancelled
from hushsense.network.transports.addresses import (
    PASSWORD_VARIABLE,
    USERNAME_VARIABLE,
    Address,
    Remote,
    describe_failure,
)
from hushsense.network.transports.dialing import Disconnected

_KEEPALIVE, _TIMEOUT = 10, 5  # Seconds.
_NOT_AUTHORIZED = (4, 5, 134, 135)
_SILENT = logging.Logger("hushsense.mqtt", logging.CRITICAL)


def escape(name: str) -> str:
    """A name as one topic level, free of every broker's wildcards and separators."""
    return re.sub(r"[^A-Za-z0-9_-]", lambda c: "".join(f"%{b:02X}" for b in c[0].encode()), name)


def verdict_topic(group: str) -> str:
    return f"hushsense/{escape(group)}/verdict"


def center_topic(level: str, center: bytes) -> str:
    """`level` is an escaped group name, or a wildcard."""
    return f"hushsense/{level}/{center[:8].hex()}/center"


def sensor_topic(level: str, center: bytes, sensor: bytes) -> str:
    return f"hushsense/{level}/{center[:8].hex()}/{sensor[:8].hex()}"


@asynccontextmanager
async def connect(
    remote: Remote, address: Address, topics: Sequence[str], backlog: int
) -> AsyncIterator[aiomqtt.Client]:
    """A clean session, subscribed afresh, so nothing depends on what the broker remembers."""
    client = aiomqtt.Client(
        address.host,
        address.port,
        username=remote.username,
        password=remote.password,
        identifier=f"hushsense{secrets.token_hex(7)}",
        clean_session=True,
        keepalive=_KEEPALIVE,
        timeout=_TIMEOUT,
        tls_context=remote.tls,
        logger=_SILENT,
        max_queued_incoming_messages=backlog,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    try:
        async with client:
            for topic in topics:
                codes = await client.subscribe(topic)
                if any(getattr(code, "value", code) >= 128 for code in codes):
                    raise Disconnected(f"the broker forbids subscribing to {topic}")
            stop_if_cancelled()
            yield client
    except MqttConnectError as error:
        if getattr(error.rc, "value", error.rc) in _NOT_AUTHORIZED:
            raise Disconnected(
                "the broker refuses the login; check --credentials, or "
                f"{USERNAME_VARIABLE} and {PASSWORD_VARIABLE}"
            ) from None
        raise Disconnected("the broker turned the connection down") from None
    except (aiomqtt.MqttError, OSError) as error:
        raise Disconnected(describe_failure(error)) from None


async def frames(client: aiomqtt.Client) -> AsyncIterator[tuple[str, bytes]]:
    """Topics and payloads. No party sets the retain flag, so a retained message is junk."""
    async for message in client.messages:
        if not message.retain:
            yield message.topic.value, bytes(message.payload)

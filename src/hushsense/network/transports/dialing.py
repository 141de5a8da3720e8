"""What every party that dials out shares: an outbox, and trying again for ever."""

import asyncio
import itertools
import time
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Generic, TypeVar

from hushsense.network.lifetime import stop_if_cancelled
from hushsense.network.log import RateLimitedLog
from hushsense.network.transports.addresses import Address, Backoff, Remote

T = TypeVar("T")


class Disconnected(Exception):
    """A connection ended or could not be made. The text says why, and is safe to log."""


class Outbox(Generic[T]):
    """Takes items at once and sends them in order. When full it drops the oldest."""

    def __init__(self, size: int | None) -> None:
        self._items: deque[T] = deque(maxlen=size)
        self._filled, self._emptied = asyncio.Event(), asyncio.Event()
        self._emptied.set()

    def __contains__(self, item: T) -> bool:
        return item in self._items

    def put(self, item: T) -> None:
        self._items.append(item)
        self._filled.set()
        self._emptied.clear()

    async def pump(self, send: Callable[[T], Awaitable[object]]) -> None:
        """Send one item at a time. One whose sending fails stays for the next pump."""
        await self.pump_batches(lambda items: send(items[0]), 1)

    async def pump_batches(self, send: Callable[[list[T]], Awaitable[object]], most: int) -> None:
        while True:
            await self._filled.wait()
            while batch := list(itertools.islice(self._items, most)):
                await send(batch)
                for item in batch:
                    if self._items and self._items[0] is item:  # Unless it was dropped meanwhile.
                        self._items.popleft()
                stop_if_cancelled()
            self._filled.clear()
            self._emptied.set()

    async def flush(self, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._emptied.wait()


async def keep_dialing(
    remote: Remote, attempt: Callable[[Address], Awaitable[None]], log: RateLimitedLog
) -> None:
    """Call `attempt` on each address in turn, until cancelled."""
    backoff = Backoff()
    for address in itertools.cycle(remote.addresses):
        began = time.monotonic()
        try:
            await attempt(address)
        except Disconnected as failure:
            stop_if_cancelled()  # It may have failed while hanging up.
            # A new cause is said at once, and the same one once a minute.
            text = f"No connection to {address}: {failure}. Trying again."
            log.limited(text, text)
        await asyncio.sleep(backoff.after(time.monotonic() - began))

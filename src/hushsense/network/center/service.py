"""A whole fusion center: its history, its page, a transport and its groups."""

import ssl
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path

from hushsense.monitoring.monitor import Monitor
from hushsense.monitoring.page import serve_page
from hushsense.monitoring.settings import MonitorSettings
from hushsense.network.center.group import Announce, GroupCenter
from hushsense.network.center.hub import Hub
from hushsense.network.center.quorum import GRACE
from hushsense.network.lifetime import allow_many_sockets, race, together
from hushsense.network.log import RateLimitedLog
from hushsense.network.transports.addresses import Remote
from hushsense.network.transports.websocket_server import listen
from hushsense.protocol import GroupFile, Identity
from hushsense.verdict import Verdict


@dataclass(frozen=True, kw_only=True)
class CenterOptions:
    listen: tuple[str, int] | None = None
    broker: Remote | None = None
    tls: ssl.SSLContext | None = None  # For `listen` and the page.
    db: Path | None = None
    monitor: MonitorSettings = field(default_factory=MonitorSettings)
    grace: float = GRACE


class Center:
    """`url` is where sensors connect, if it listens; `page_url` is None if it serves no page."""

    def __init__(self, hub: Hub, broker: Remote | None) -> None:
        self.hub, self._broker = hub, broker
        self.url: str | None = None
        self.page_url: str | None = None

    async def run(self, announce: Announce, rounds: int | None = None) -> None:
        """Judge this many windows of each group. Verdicts are stored before they are announced."""
        if self._broker is None:
            await together(*(center.run(announce, rounds) for center in self.hub.centers))
            return
        from hushsense.network.transports.mqtt_center import CenterBridge

        bridge = CenterBridge(self.hub, self._broker)

        def announce_and_publish(verdicts: Sequence[Verdict]) -> None:
            bridge.publish(verdicts)
            announce(verdicts)

        async def run_groups() -> None:
            await together(*(one.run(announce_and_publish, rounds) for one in self.hub.centers))
            await bridge.flush()

        await race(run_groups(), bridge.run())


@asynccontextmanager
async def open_center(
    groups: Sequence[GroupFile],
    identity: Identity,
    options: CenterOptions,
    log: Callable[[str], None],
) -> AsyncIterator[Center]:
    allow_many_sockets()
    limited_log = RateLimitedLog(log)
    async with AsyncExitStack() as stack:
        monitor = await stack.enter_async_context(Monitor(options.db, options.monitor, log=log))
        centers = [
            GroupCenter(
                group,
                identity,
                monitor,
                limited_log.prefixed(f"{group.name}: ") if len(groups) > 1 else limited_log,
                options.grace,
            )
            for group in groups
        ]
        center = Center(Hub(centers, monitor, limited_log), options.broker)
        center.page_url = await stack.enter_async_context(serve_page(monitor, options.tls))
        if options.listen is not None:
            server = listen(center.hub, monitor, *options.listen, options.tls)
            center.url, has_page = await stack.enter_async_context(server)
            if has_page:
                center.page_url = f"http{center.url.removeprefix('ws')}/"
        yield center

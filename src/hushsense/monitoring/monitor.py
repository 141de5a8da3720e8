"""The one object that a fusion loop tells what happens.

It stores the history, and feeds the page, the metrics and the webhook. Call it from the event
loop; whatever waits for the disk is a coroutine.
"""

import asyncio
import time
from collections.abc import Callable, Coroutine, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

from hushsense.errors import HushsenseError, InputError
from hushsense.monitoring.history import History
from hushsense.monitoring.history.records import Channel, ChannelSummary, moment
from hushsense.monitoring.metrics import Metrics
from hushsense.monitoring.settings import MonitorSettings
from hushsense.monitoring.status import (
    CalibrationState,
    CalibrationStatus,
    GroupStatus,
    Presence,
    Waiting,
    state_of,
)
from hushsense.monitoring.webhook import Webhook
from hushsense.verdict import Verdict

T = TypeVar("T")

RETENTION_INTERVAL = 60.0  # Seconds.
STALE_GRACE = 2.0  # Seconds, beyond three periods and a deadline.


class Monitor:
    """Use as `async with Monitor(db, settings, log=...)`. Without `db`, nothing is written."""

    def __init__(
        self, db: Path | None, settings: MonitorSettings, *, log: Callable[[str], None]
    ) -> None:
        self.settings = settings
        self.log = log
        self.history = History(db, confirm=settings.confirm, outbox=settings.webhook is not None)
        self.groups: dict[str, GroupMonitor] = {}
        self.metrics = Metrics(lambda: map(GroupMonitor.status, list(self.groups.values())))
        self.healthy = True  # False while the history cannot be written.
        # Starts from the clock, so that a page left open notices a restart.
        self.revision = time.time_ns() // 1000
        self._changed = asyncio.Event()
        # Its own thread, so that a round never queues behind readers or name look-ups.
        self._writer = ThreadPoolExecutor(1, "history")
        self._tasks: list[asyncio.Task[None]] = []
        self._webhook = None
        if settings.webhook is not None:
            self._webhook = Webhook(settings.webhook, self.history, self.metrics.webhooks, log)

    async def __aenter__(self) -> Self:
        if self._webhook is not None:
            self._tasks.append(asyncio.create_task(self._keep_running(self._webhook.run)))
        if self.settings.keep_days is not None:
            self._tasks.append(asyncio.create_task(self._keep_running(self._forget_old_rounds)))
        return self

    async def __aexit__(self, *_: object) -> None:
        try:
            if self._webhook is not None:
                await self._webhook.finish()
        finally:
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)
            self._writer.shutdown()
            self.history.close()

    def register(
        self,
        name: str,
        *,
        fingerprint: str,
        sensors: Iterable[str],
        period: float,
        alpha: float | None,
        channels: Sequence[Channel] = (),
        deadline: float = 0.0,
    ) -> "GroupMonitor":
        """Add a group. It takes up the history stored under its name, whoever its members were."""
        if name in self.groups:
            raise InputError(f"Two group files have the name {name!r}. Give each its own name.")
        group = GroupMonitor(self, name, fingerprint, sensors, period, alpha, channels, deadline)
        self.groups[name] = group
        self.metrics.add_group(name)
        self.touch()
        return group

    def count_refused(self, reason: str, group: str | None = None) -> None:
        """Count a refused message under one of a few fixed words, such as "replay"."""
        self.metrics.count_refused(group if group and group in self.groups else "", reason)

    def touch(self) -> None:
        """Wake the pages that are waiting for news."""
        self.revision += 1
        self._changed.set()
        self._changed.clear()

    async def wait_for_change(self, revision: int, seconds: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                if revision == self.revision:
                    await self._changed.wait()

    async def write(self, function: Callable[..., T], *arguments: object) -> T:
        loop = asyncio.get_running_loop()
        try:
            result = await loop.run_in_executor(self._writer, function, *arguments)
        except HushsenseError:
            self.healthy = False
            raise
        self.healthy = True
        return result

    def wake_webhook(self) -> None:
        if self._webhook is not None:
            self._webhook.wake()

    async def _keep_running(self, job: Callable[[], Coroutine[None, None, None]]) -> None:
        """A side job outlasts a disk fault. If the fault stays, the next round stops the center."""
        while True:
            try:
                await job()
            except HushsenseError as error:
                self.log(str(error))
                await asyncio.sleep(RETENTION_INTERVAL)

    async def _forget_old_rounds(self) -> None:
        assert self.settings.keep_days is not None
        while True:
            cutoff = time.time() - self.settings.keep_days * 86400
            while await self.write(self.history.forget_some, cutoff):
                for group in list(self.groups.values()):
                    group.latest = await self.write(self.history.reader.latest, group.name)
                self.touch()
            await asyncio.sleep(RETENTION_INTERVAL)


class GroupMonitor:
    """One group's side of the monitor; `Monitor.register` makes it."""

    def __init__(
        self,
        monitor: Monitor,
        name: str,
        fingerprint: str,
        sensors: Iterable[str],
        period: float,
        alpha: float | None,
        channels: Sequence[Channel],
        deadline: float,
    ) -> None:
        self.name = name
        self.next_window = monitor.history.next_window(name)
        self.latest = monitor.history.reader.latest(name)
        self._monitor = monitor
        self._history = monitor.history
        self._fingerprint = fingerprint
        self._period = period
        self._alpha = alpha
        self._stale_after = 3 * period + deadline + STALE_GRACE
        self._blank_channels = tuple(ChannelSummary(c, None, "", 0, 0, 0) for c in channels)
        self._sensors = {sensor: Presence(sensor, False, None) for sensor in sensors}
        self._waiting: Waiting | None = None
        self._calibration = CalibrationStatus("none")

    async def reserve_round(self, at_least: int = 0) -> int:
        """A round number that this history will never give again, even after a crash."""
        return await self._monitor.write(self._history.reserve_round, self.name, at_least)

    async def record(self, verdicts: Sequence[Verdict], duration: float | None = None) -> None:
        """Store a round's verdicts, one a channel. Announce them only when this has returned."""
        self.latest, notices = await self._monitor.write(self._history.record, self.name, verdicts)
        self.next_window = verdicts[0].window + 1
        self._waiting = None
        events = {verdict.event for verdict in verdicts}
        outcome = "event" if True in events else "quiet" if False in events else "void"
        metrics = self._monitor.metrics
        metrics.rounds.labels(self.name, outcome).inc()
        metrics.events.labels(self.name).inc(sum(n.type == "event_start" for n in notices))
        if duration is not None:
            metrics.duration.labels(self.name).observe(duration)
        if notices:
            self._monitor.wake_webhook()
        self._monitor.touch()

    def stored_calibration(self, digest: str) -> Any:
        """The calibration as plain JSON values, or None if none fits these settings."""
        return self._history.calibration(self.name, digest)

    async def store_calibration(self, digest: str, value: object) -> None:
        await self._monitor.write(self._history.store_calibration, self.name, digest, value)

    def set_calibration(self, state: CalibrationState, detail: str | None = None) -> None:
        self._calibration = CalibrationStatus(state, detail)
        self._monitor.touch()

    def set_present(self, sensor: str, present: bool) -> None:
        if self._sensors[sensor].present != present:
            self._sensors[sensor] = Presence(sensor, present, moment(time.time()))
            self._monitor.touch()

    def set_waiting(self, sensors: Iterable[str], reason: str | None = None) -> None:
        """Say why no round can start. No sensors and no reason, or a recorded round, ends it."""
        names = tuple(sensors)
        waiting = Waiting(names, reason) if names or reason else None
        if waiting != self._waiting:
            self._waiting = waiting
            self._monitor.touch()

    def status(self) -> GroupStatus:
        verdicts = self.latest.verdicts
        age = round(max(time.time() - verdicts[0].time.timestamp(), 0), 3) if verdicts else None
        return GroupStatus(
            name=self.name,
            state=state_of(self.latest),
            age=age,
            stale=age is not None and age > self._stale_after,
            waiting=self._waiting,
            fingerprint=self._fingerprint,
            period=self._period,
            alpha=self._alpha,
            confirm=self._monitor.settings.confirm,
            calibration=self._calibration,
            sensors=tuple(self._sensors.values()),
            verdicts=verdicts,
            channels=self.latest.channels or self._blank_channels,
        )

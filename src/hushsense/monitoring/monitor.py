"""The one object that a fusion loop tells what happens.

It stores the history, and feeds the page, the metrics and the webhook. Call it from the event
loop; whatever waits for the disk is a coroutine.
"""

import asyncio
import time
from collections.abc import Callable, Coroutine, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

from msgspec.structs import replace

from hushsense.errors import HushsenseError, InputError
from hushsense.monitoring.attendance import Attendance
from hushsense.monitoring.history import History
from hushsense.monitoring.history.records import Channel, ChannelSummary, Notice
from hushsense.monitoring.metrics import Metrics
from hushsense.monitoring.settings import MonitorSettings
from hushsense.monitoring.status import (
    CalibrationState,
    CalibrationStatus,
    GroupStatus,
    Waiting,
    state_of,
)
from hushsense.monitoring.webhook import Webhook
from hushsense.stats.publishing import coarse, coarse_p_value, coarse_statistic
from hushsense.verdict import Verdict

T = TypeVar("T")

RETENTION_INTERVAL = 60.0  # Seconds.
STALE_GRACE = 2.0  # Seconds, beyond three periods and a deadline.


@dataclass(frozen=True, kw_only=True)
class Registration:
    """What the monitor needs of a group file."""

    fingerprint: str
    sensors: Sequence[str]
    period: float
    alpha: float | None  # None with a fixed threshold.
    channels: Sequence[Channel] = ()
    deadline: float = 0.0
    publish_exact: bool = False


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

    def register(self, name: str, **registration: Any) -> "GroupMonitor":
        """Add a group, with the fields of `Registration`.

        It takes up the history stored under its name, whoever its members were.
        """
        self.check_name(name)
        group = self.groups[name] = GroupMonitor(self, name, Registration(**registration))
        self.metrics.add_group(name)
        self.touch()
        return group

    def check_name(self, name: str) -> None:
        if name in self.groups:
            raise InputError(f"Two group files have the name {name!r}. Give each its own name.")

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

    def __init__(self, monitor: Monitor, name: str, registration: Registration) -> None:
        self.name = name
        self.next_window = monitor.history.next_window(name)
        self.latest = monitor.history.reader.latest(name)
        self._monitor = monitor
        self._history = monitor.history
        self._registration = registration
        self._attendance = Attendance(registration.sensors)
        self._pace = 0.0
        self._warnings: tuple[str, ...] = ()
        self._waiting: Waiting | None = None
        self._calibration = CalibrationStatus("none")

    async def replace(self, name: str, **registration: Any) -> None:
        """Take up a changed group file, given as to `Monitor.register`. The history follows."""
        changed = Registration(**registration)
        if name != self.name:
            self._monitor.check_name(name)
            await self._monitor.write(self._history.rename, self.name, name)
            self._monitor.groups = {
                name if group is self else key: group for key, group in self._monitor.groups.items()
            }
            self._monitor.metrics.add_group(name)
            self.name, self.latest = name, self._history.reader.latest(name)
        self._registration = changed
        self._attendance.set_members(changed.sensors)
        self._monitor.touch()

    async def reserve_round(self, at_least: int = 0) -> int:
        """A round number that this history will never give again, even after a crash."""
        return await self._monitor.write(self._history.reserve_round, self.name, at_least)

    async def record(
        self,
        verdicts: Sequence[Verdict],
        duration: float | None = None,
        *,
        sat_out: Mapping[str, str] | None = None,
    ) -> None:
        """Store a round's verdicts, one a channel. Announce them only when this has returned.

        `sat_out` says why some of the absent sensors were absent.
        """
        self.latest, notices = await self._monitor.write(
            self._history.record, self.name, verdicts, None, self._published_notice
        )
        self.next_window = verdicts[0].window + 1
        self._waiting = None
        self._attendance.note_round(verdicts[0].absent, sat_out or {})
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

    def published(self, verdict: Verdict) -> Verdict:
        """The verdict as it may leave the center."""
        if self._registration.publish_exact:
            return verdict
        calibrated = self._calibration.state == "done"
        return coarse(verdict, self._registration.alpha, calibrated=calibrated)

    def _published_notice(self, notice: Notice) -> Notice:
        if self._registration.publish_exact:
            return notice
        statistic, p_value = notice.event.max_statistic, notice.event.min_p_value
        alpha = self._registration.alpha
        event = replace(
            notice.event,
            max_statistic=None if statistic is None else coarse_statistic(statistic),
            min_p_value=None
            if p_value is None or alpha is None
            else coarse_p_value(p_value, alpha, True),
        )
        return replace(notice, event=event)

    def stored_calibration(self, digest: str) -> Any:
        """The calibration as plain JSON values, or None if none fits these settings."""
        return self._history.calibration(self.name, digest)

    async def store_calibration(self, digest: str, value: object) -> None:
        await self._monitor.write(self._history.store_calibration, self.name, digest, value)

    def stored_text(self, key: str) -> str | None:
        return self._history.texts(key).get(self.name)

    async def store_text(self, key: str, text: str | None) -> None:
        """Keep a text in the history, across restarts. None deletes it."""
        await self._monitor.write(self._history.store_text, self.name, key, text)

    def set_calibration(self, state: CalibrationState, detail: str | None = None) -> None:
        self._calibration = CalibrationStatus(state, detail)
        self._monitor.touch()

    def set_present(self, sensor: str, present: bool) -> None:
        self._touch_if(self._attendance.set_present(sensor, present))

    def set_activity(self, sensor: str, reason: str | None) -> None:
        """Say why a sensor is not reporting, until None, or until a round counts it."""
        self._touch_if(self._attendance.set_activity(sensor, reason))

    def set_learning(self, sensor: str, done: int, total: int) -> None:
        """Say how many windows of its baseline a sensor has recorded. All of them ends it."""
        self._touch_if(self._attendance.set_learning(sensor, done, total))

    def set_warnings(self, warnings: Iterable[str]) -> None:
        """Replace the standing warnings, which are whole sentences."""
        earlier, self._warnings = self._warnings, tuple(warnings)
        self._touch_if(earlier != self._warnings)

    def set_pace(self, seconds: float) -> None:
        """Say how long a window takes to fill. It counts only if longer than the period."""
        self._pace = seconds

    def set_waiting(self, sensors: Iterable[str], reason: str | None = None) -> None:
        """Say why no round can start. No sensors and no reason, or a recorded round, ends it."""
        names = tuple(sensors)
        earlier, self._waiting = self._waiting, Waiting(names, reason) if names or reason else None
        self._touch_if(earlier != self._waiting)

    def _touch_if(self, changed: bool) -> None:
        if changed:
            self._monitor.touch()

    def status(self) -> GroupStatus:
        verdicts, registration = self.latest.verdicts, self._registration
        age = round(max(time.time() - verdicts[0].time.timestamp(), 0), 3) if verdicts else None
        pace = max(registration.period, self._pace)
        stale = age is not None and age > 3 * pace + registration.deadline + STALE_GRACE
        blank = (ChannelSummary(channel, None, "", 0, 0, 0) for channel in registration.channels)
        return GroupStatus(
            name=self.name,
            state=state_of(self.latest),
            age=age,
            stale=stale,
            waiting=self._waiting,
            fingerprint=registration.fingerprint,
            period=registration.period,
            alpha=registration.alpha,
            confirm=self._monitor.settings.confirm,
            calibration=self._calibration,
            sensors=self._attendance.presences(rounds_stopped=stale),
            verdicts=verdicts,
            channels=self.latest.channels or tuple(blank),
            pace=pace,
            warnings=self._warnings,
        )

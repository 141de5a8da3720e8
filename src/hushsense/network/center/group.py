"""One group's rounds at the center, whatever carries the messages."""

import asyncio
import itertools
import time
from collections.abc import Callable, Collection, Iterable, Sequence

from hushsense.errors import InputError, listing
from hushsense.monitoring.monitor import Monitor
from hushsense.network import link_messages
from hushsense.network.center.calibrator import CalibrationPlan, Calibrator, Obstacle
from hushsense.network.center.driver import Driver
from hushsense.network.center.quorum import GRACE, EligibleSensors, QuorumWaiter
from hushsense.network.center.sessions import Link, Sessions
from hushsense.network.center.suspension import SuspensionPolicy
from hushsense.network.center.verdicts import Judge, explain, read_answers
from hushsense.network.group_settings import channels_of, settings_of
from hushsense.network.lifetime import race
from hushsense.network.log import RateLimitedLog
from hushsense.protocol import (
    Endpoint,
    FusionMachine,
    GroupFile,
    Identity,
    Message,
    Purpose,
    refusals,
)
from hushsense.stats.calibration import ImpossibleSum
from hushsense.verdict import Verdict

Announce = Callable[[Sequence[Verdict]], None]

CALIBRATION_DEADLINES = 4  # Its vectors are hundreds of times longer than a window's.
_ROUNDS_RESERVED = 100  # Numbers taken from the history at once, to spare each round a sync.
_PAUSE_AFTER_VOID = 0.2  # Seconds, so that a period of 0 cannot spin.
_LONGEST_CALIBRATION_PAUSE = 60.0


def check_center_key(group: GroupFile, identity: Identity) -> None:
    if identity.key != group.fusion:
        raise InputError(
            f"the key of {identity.name} is not the fusion center's in the group {group.name}. "
            "Give --key the .key file that belongs to the group's --fusion."
        )


class GroupCenter:
    def __init__(
        self,
        group: GroupFile,
        identity: Identity,
        monitor: Monitor,
        log: RateLimitedLog,
        grace: float = GRACE,
    ) -> None:
        check_center_key(group, identity)
        settings = settings_of(group)
        self.group, self.endpoint, self.log = group, Endpoint(group, identity), log
        self._monitor = group_monitor = monitor.register(
            group.name,
            fingerprint=group.fingerprint,
            sensors=[member.name for member in group.sensors],
            period=group.period,
            alpha=group.alpha if group.threshold is None else None,
            channels=[channel for channel in channels_of(group) if channel],
            deadline=group.deadline,
        )
        self.sessions = Sessions(
            self.endpoint, group_monitor, log, advise=self._advice, on_lost=self._lost
        )
        self._quorum = QuorumWaiter(group, self.sessions, group_monitor, log, grace)
        self._suspensions = SuspensionPolicy(group)
        self._calibrator = Calibrator(group, settings, group_monitor)
        self._judge = Judge(group, settings)
        self._driver: Driver | None = None
        self._reserved = -1
        self._calibration_pause, self._calibrate_after = 1.0, 0.0
        self._renewed: list[int] = []

    def receive(self, link: Link, message: Message) -> None:
        if not message.kind.in_round:
            self.sessions.receive(link, message)
            return
        self.sessions.check_link(link, message)
        if self._driver is None:
            raise refusals.WrongRound("a reply came before the first round")
        self._driver.receive(message)

    async def run(self, announce: Announce, rounds: int | None = None) -> None:
        """Judge this many windows, or go on for ever."""
        if window := self._monitor.next_window:
            self.log.write(
                f"Resuming at window {window}, as do sensors that replay a file. "
                "To start at 0, give --db a new file."
            )
        if self._calibrator.result:
            self._note_calibrated("From the history: ")
        await race(self._run_windows(announce, rounds), self._keep_house())

    async def _run_windows(self, announce: Announce, rounds: int | None) -> None:
        due = 0.0
        for done in itertools.islice(itertools.count(), rounds):
            await asyncio.sleep(max(due - time.monotonic(), 0))
            eligible = await self._prepare(first=not done)
            began = time.monotonic()
            summed = await self._run_window(eligible, announce)
            # Counting from when it was due keeps the rounds from drifting.
            due = (due if began - due < self.group.period / 2 else began) + self.group.period
            if not summed:
                due = max(due, time.monotonic() + _PAUSE_AFTER_VOID)
        for _ in range(8):
            if any(session.unacknowledged for session in self.sessions.open.values()):
                await asyncio.sleep(0.25)

    async def _keep_house(self) -> None:
        while True:
            await asyncio.sleep(0.5)
            self.sessions.drop_silent()
            self.sessions.repeat_verdicts()

    async def _prepare(self, first: bool) -> EligibleSensors:
        """Wait until a window can be judged, calibrating if that is due."""
        eligible = await self._quorum.gather(first=first)
        while eligible.baselines and self._calibrator.is_due(eligible.statuses):
            resting = time.monotonic() < self._calibrate_after
            if not resting and not first:
                # A sensor that misses the calibration cannot be added to it later.
                eligible, first = await self._quorum.gather(first=True), True
                continue
            obstacle = Obstacle([], "Calibration failed, and will be tried again shortly.")
            if not resting:
                plan = self._calibrator.plan(eligible.statuses)
                if isinstance(plan, Obstacle):
                    obstacle = plan
                elif await self._calibrate(plan, eligible):
                    return await self._quorum.gather()
            if self._calibrator.result:
                text = f"{obstacle.reason} The stored calibration stays in use."
                self.log.limited("recalibration", text)
                break
            self._monitor.set_calibration("pending", obstacle.reason)
            await self._quorum.wait(*obstacle)
            eligible = await self._quorum.gather()
        self._note_renewed(eligible)
        return eligible

    async def _run_window(self, eligible: EligibleSensors, announce: Announce) -> bool:
        began, clock, window = time.monotonic(), time.time(), self._monitor.next_window
        invite = link_messages.Invite(self.sessions.run, window, eligible.baselines)
        fusion = await self._run_round(
            invite, self._suspensions.choose(eligible.statuses), eligible
        )
        summed = fusion.outcome is not None and fusion.outcome.total is not None
        # Today's date would be false for a recording, and its own times are its owner's.
        replay = all(status.replay for status in eligible.statuses.values())
        result = self._calibrator.result if eligible.baselines else None
        announcement = self._judge.announcement(
            window,
            fusion,
            result.channels if result else None,
            (None, None) if replay else self._judge.times(summed, clock),
        )
        verdicts = announcement.unpacked(self.group)
        await self._monitor.record(verdicts, time.monotonic() - began)
        self.sessions.announce(fusion.round, link_messages.encode(announcement))
        announce(verdicts)
        return summed

    async def _calibrate(self, plan: CalibrationPlan, eligible: EligibleSensors) -> bool:
        roster = plan.roster if plan.repeat else self._suspensions.choose(plan.roster)
        self._monitor.set_calibration("running")
        self.log.write(f"Calibrating on the baselines of {listing(self.group.names(roster), 8)}.")

        def select(accepted: dict[int, bytes]) -> Iterable[int]:
            return accepted if not plan.repeat or len(accepted) == len(roster) else ()

        invite = link_messages.Invite(
            self.sessions.run, baselines=True, calibration=plan.calibration
        )
        fusion = await self._run_round(invite, roster, eligible, select)
        outcome, answers = fusion.outcome, read_answers(fusion)
        assert outcome is not None
        if outcome.total is None:
            reason = explain(self.group, outcome, answers)
        else:
            whole_windows = min(answers[sensor].whole_windows for sensor in outcome.counted)
            try:
                await self._calibrator.finish(outcome, eligible.statuses, whole_windows)
            except ImpossibleSum as error:
                reason = str(error)
            else:
                self._calibration_pause = 1.0
                self._note_calibrated()
                return True
        self.log.write(
            f"Calibration failed: {reason}. If this goes on, record a new baseline on every sensor."
        )
        self._monitor.set_calibration("done" if self._calibrator.result else "pending", reason)
        self._calibrate_after = time.monotonic() + self._calibration_pause
        self._calibration_pause = min(2 * self._calibration_pause, _LONGEST_CALIBRATION_PAUSE)
        return False

    async def _run_round(
        self,
        invite: link_messages.Invite,
        invited: Collection[int],
        eligible: EligibleSensors,
        select: Callable[[dict[int, bytes]], Iterable[int]] = dict.keys,
    ) -> FusionMachine:
        self._quorum.end_waiting()
        self.sessions.round = await self._number_round(eligible)
        purpose = Purpose.CALIBRATION if invite.calibration else Purpose.WINDOW
        invited = [sensor for sensor in invited if sensor in self.sessions.open]
        note = link_messages.encode(invite)
        sessions = dict(self.sessions.open)  # What one said does not hold for its successor.
        fusion = FusionMachine(
            self.endpoint, self.sessions.round, purpose, invited=invited, note=note, select=select
        )
        were_slow = self._driver.stragglers.slow if self._driver else set()
        self._driver = driver = Driver(fusion, self.sessions.send, were_slow)
        deadlines = CALIBRATION_DEADLINES if invite.calibration else 1
        outcome = await driver.run(deadlines * self.group.deadline)
        caused_abort = driver.caused_abort(outcome)
        for sensor in self._suspensions.judge(invited, outcome.counted, caused_abort, driver.late):
            text = f"{self.endpoint.name(sensor)} {self._suspended(sensor)}"
            self.log.limited("bench", text, lines=5)
        for sensor, answer in read_answers(fusion).items():
            if answer.last and sessions.get(sensor) is self.sessions.open.get(sensor):
                self.sessions.note_last(sensor)
        return fusion

    async def _number_round(self, eligible: EligibleSensors) -> int:
        """Above every number that the history has given or a sensor has seen."""
        # No honest count outruns the clock, so a member cannot use up the numbers.
        ceiling = time.time_ns() // 1000
        seen = [one.last_round for one in eligible.statuses.values() if one.last_round < ceiling]
        number = max([self._driver.fusion.round if self._driver else -1, *seen]) + 1
        if number > self._reserved:
            number = await self._monitor.reserve_round(number)
            self._reserved = await self._monitor.reserve_round(number + _ROUNDS_RESERVED)
        return number

    def _note_calibrated(self, source: str = "") -> None:
        self.log.write(source + self._calibrator.describe())
        self._monitor.set_calibration("done", self._calibrator.describe())

    def _note_renewed(self, eligible: EligibleSensors) -> None:
        if not (eligible.baselines and self._calibrator.result):
            return
        renewed = self._calibrator.renewed(eligible.statuses)
        if set(renewed) - set(self._renewed):
            text = (
                f"The calibration did not include the baseline now at "
                f"{listing(self.group.names(renewed), 8)}. It stays in use until every sensor "
                "present has a new baseline."
            )
            self.log.limited("renewed", text, lines=3)
        self._renewed = renewed

    def _suspended(self, sensor: int) -> str:
        left = self._suspensions.rounds_left(sensor)
        rounds = f"{left} round{'s' * (left != 1)}"
        return f"was late or left mid-round, and sits out {rounds} unless it is needed."

    def _advice(self, sensor: int) -> str:
        if self._suspensions.rounds_left(sensor):
            return self._quorum.advice(sensor) or f"This sensor {self._suspended(sensor)}"
        return self._quorum.advice(sensor)

    def _lost(self, sensor: int) -> None:
        if self._driver is not None:
            self._driver.give_up_on(sensor)

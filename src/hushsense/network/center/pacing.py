"""When the next window's round begins: each period, or later if live windows fill more slowly.

Sensors do not say how full they are. The center invites them, and if those it wants are still
filling, it ends the round before its roster, which spends nothing, and asks again a little later.
"""

from collections.abc import Collection

from hushsense.protocol import GroupFile

_PAUSE_AFTER_VOID = 0.2  # Seconds, so that a period of 0 cannot spin.
_SOONEST_RETRY = 0.05  # Seconds.
_RETRY_SHARE = 0.1  # Of the wait so far, so a verdict is at most that much later than it could be.
_LATEST_RETRY = 1.0  # Seconds, so that verdicts resume promptly after a long stall.
# Sensors that fill equally fast but out of step are all ready within twice a quorum's time.
_STRAGGLER_FACTOR = 2


class Pacer:
    """One group's schedule. All times are in seconds, on one monotonic clock."""

    def __init__(self, group: GroupFile) -> None:
        self.due = 0.0
        self.pace = self._period = group.period  # The time from one sum to the next.
        self._masking = group.masking
        self._regulars: Collection[int] = range(len(group.sensors))  # Those in the last sum.
        self._since: float | None = None  # When the last round with an outcome began.
        self._quorum_after: float | None = None
        self._postponed = False
        self._last_interval: float | None = None

    def waited(self, now: float) -> float:
        if self._since is None:
            self._since = now - self._period
        return now - self._since

    def should_wait(self, ready: set[int], filling: set[int], silent: set[int], now: float) -> bool:
        """`silent` sensors have no readings coming, so are awaited only to make a quorum."""
        if not self._masking.can_sum(ready):
            return self._masking.can_sum(ready | filling | silent)
        if self._quorum_after is None:
            self._quorum_after = self.waited(now)
        in_time = self.waited(now) < _STRAGGLER_FACTOR * self._quorum_after
        return in_time and not filling.isdisjoint(self._regulars)

    def postpone(self, now: float) -> None:
        self._postponed = True
        self.due = now + min(max(_SOONEST_RETRY, _RETRY_SHARE * self.waited(now)), _LATEST_RETRY)

    def note_round(self, began: float, now: float, counted: Collection[int]) -> None:
        """A round ended in a sum of `counted`, or is void if there are none."""
        if counted:
            interval = self.waited(began) if self._postponed else self._period
            # The shorter of two, so that one stall does not pass for the pace.
            self.pace = min(interval, self._last_interval or interval)
            self._regulars, self._last_interval = counted, interval
        # Counting from when it was due keeps the rounds from drifting.
        on_time = not self._postponed and began - self.due < self._period / 2
        self.due = (self.due if on_time else began) + self._period
        if not counted:
            self.due = max(self.due, now + _PAUSE_AFTER_VOID)
        self.restart(began)

    def restart(self, now: float) -> None:
        """Time before this, such as an outage, says nothing of how fast windows fill."""
        self._since, self._quorum_after, self._postponed = now, None, False

"""How long a silence makes a live source's readings too old to report."""

from collections import deque
from collections.abc import Sequence

from hushsense.protocol import GroupFile


class Staleness:
    """Three periods or the deadline; for a source that pauses by habit, three of its pauses."""

    def __init__(self, groups: Sequence[GroupFile], now: float) -> None:
        self.suit(groups)
        self.has_heard = False
        self._latest = self._latest_pause = now
        self._pauses: deque[float] = deque(maxlen=3)

    def suit(self, groups: Sequence[GroupFile]) -> None:
        self._least = max(max(3 * group.period, group.deadline) for group in groups)

    def silence(self, now: float) -> float:
        """Seconds since the latest reading, or since the start if there has been none."""
        return now - self._latest

    def is_stale(self, now: float) -> bool:
        # The second longest of three, so that one stall does not pass for a habit.
        habit = sorted(self._pauses)[-2] if len(self._pauses) > 1 else 0.0
        return self.silence(now) > max(self._least, 3 * habit)

    def note_arrival(self, now: float) -> None:
        if self.has_heard and self.silence(now) > self._least / 3:
            self._pauses.append(self.silence(now))
            self._latest_pause = now
        elif now - self._latest_pause > self._least:
            self._pauses.clear()
        self._latest, self.has_heard = now, True

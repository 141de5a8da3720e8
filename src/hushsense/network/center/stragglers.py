"""Tells when a phase of a large fleet is over, all but for sensors that have fallen silent.

In such a fleet some fall silent in every phase, and each phase would use all its time.

| State       | When                                                   | Move      | Next state  |
|-------------|--------------------------------------------------------|-----------|-------------|
| any         | a reply arrives                                        | WAIT      | hearing     |
| hearing     | enough have answered, then nobody for half the timeout | ASK_AGAIN | asked again |
| asked again | another half passes, and nobody awaited is known slow  | END       |             |
"""

from collections.abc import Collection
from enum import Enum, auto

_SHORTEST = 0.5  # The timeout, in seconds without a reply: above a round trip on a poor link.
_RELATIVE = 0.5  # Or this share of the time that the replies took, if that is longer.


class Move(Enum):
    """What the driver should do about the sensors that it still awaits."""

    WAIT = auto()
    ASK_AGAIN = auto()
    END = auto()


class StragglerTimeout:
    """One round. `slow` gathers those who answer after the rest, for the next round to wait for."""

    def __init__(self, needed: float, were_slow: Collection[int] = ()) -> None:
        """`needed` is how many must have answered, and be staying, for a phase to end early."""
        self.slow: set[int] = set()
        self._needed, self._were_slow = needed, set(were_slow)
        self._began = self._heard = 0.0
        self._asked_again: float | None = None
        self._straggling = False

    def begin_phase(self, now: float) -> None:
        self._began = self._heard = now
        self._asked_again, self._straggling = None, False

    def hear(self, sensor: int, now: float) -> None:
        self._heard, self._asked_again = now, None
        if self._straggling:
            self.slow.add(sensor)

    def is_flowing(self, now: float) -> bool:
        """Whether replies are still coming in, so that the rest may only be queued."""
        return self._heard > self._began and now - self._heard < _SHORTEST / 2

    def next_move(self, awaited: set[int], staying: int, now: float) -> Move:
        half = max(_SHORTEST, _RELATIVE * (self._heard - self._began)) / 2
        if staying < self._needed or now < self._heard + half:
            return Move.WAIT
        if self._asked_again is None:  # A broker may have dropped the request or its reply.
            self._asked_again, self._straggling = now, True
            return Move.ASK_AGAIN
        if now < self._asked_again + half or awaited & (self.slow | self._were_slow):
            return Move.WAIT
        return Move.END

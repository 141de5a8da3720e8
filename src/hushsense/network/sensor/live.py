"""A pipe as a sensor's source: the newest unused readings, in a buffer of one window."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from hushsense.network.sensor.feed import Batch, SitOut
from hushsense.network.sensor.state import HEAD, Span, State, Trace, is_distinctive
from hushsense.protocol import GroupFile
from hushsense.stats.counts import Floats

Blocks = Iterable[tuple[Floats | None, Floats]]  # POSIX times, and values[reading, channel].
_MOST_SPANS = 512


class _Staleness:
    """How long a silence makes readings stale. A source that is slow by habit gets longer."""

    def __init__(self, group: GroupFile) -> None:
        self._least = max(3 * group.period, group.deadline)
        self._pauses: deque[float] = deque(maxlen=3)
        self._latest: float | None = None
        self._latest_pause = 0.0

    def is_stale(self, now: float) -> bool:
        return self._latest is not None and now - self._latest > max(self._least, 3 * self._habit)

    def note_arrival(self, now: float) -> None:
        if self._latest is not None and now - self._latest > self._least / 3:
            self._pauses.append(now - self._latest)
            self._latest_pause = now
        elif now - self._latest_pause > self._least:
            self._pauses.clear()
        self._latest = now

    @property
    def _habit(self) -> float:
        return sorted(self._pauses)[-2] if len(self._pauses) > 1 else 0.0


class LiveFeed:
    """One thread adds readings and another takes them."""

    replay = False

    def __init__(
        self, name: str, group: GroupFile, state: State, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.name = name
        self.notes: Sequence[str] = ()
        self._state, self._clock, self._pace = state, clock, _Staleness(group)
        self._size = group.window
        self._lock = threading.Lock()
        self._rings = np.zeros((group.channels, group.window))  # A histogram needs no order.
        self._counts = np.zeros(group.channels, np.int64)  # Of all readings so far.
        self._marks = self._counts.copy()  # Those up to here are spent, stale or old.
        self._taken = self._counts.copy()
        self._head = np.empty(0)
        self._head_needed = state.head_needed
        self._skip = 0  # Readings that an earlier run of the same stream has spent.
        self._earlier = state.spans
        self._heard: Span | None = None  # The stamps of this run, since the last old one.
        self._spent: Span | None = None
        self._replaying = False
        self._ended = False
        self._failure: BaseException | None = None

    def start(self, open_blocks: Callable[[], Blocks]) -> None:
        def read() -> None:
            try:
                for times, values in open_blocks():
                    self.add(times, values)
            except BaseException as failure:
                self._failure = failure
            self._ended = True

        threading.Thread(target=read, name="readings", daemon=True).start()

    def add(self, times: Floats | None, values: Floats) -> None:
        with self._lock:
            now = self._clock()
            if self._pace.is_stale(now):
                self._marks = self._counts.copy()
            self._pace.note_arrival(now)
            if old := self._count_old(times):
                self._store(values[:old])
                self._marks, self._heard, self._replaying = self._counts.copy(), None, True
            self._store(values[old:])
            if times is not None and old < len(times):
                stamps = (float(times[old:].min()), float(times[old:].max()), *(self._heard or ()))
                self._heard = min(stamps), max(stamps)

    @property
    def ready(self) -> bool:
        with self._lock:
            return self._obstacle() is None

    @property
    def ended(self) -> bool:
        if self._failure is not None:
            raise self._failure
        return self._ended

    @property
    def exhausted(self) -> bool:
        return self.ended and not self.ready

    def take(self, window: int) -> Batch:
        with self._lock:
            if obstacle := self._obstacle():
                raise obstacle
            self._taken, self._replaying = self._counts.copy(), False
            head = self._head if self._is_recognisable() else None
            return Batch(list(self._rings.copy()), Trace(head, int(self._counts[0]), self._heard))

    def spend(self, batch: Batch) -> None:
        with self._lock:
            self._marks = np.maximum(self._marks, self._taken)
            if span := batch.trace.span:
                if self._spent and self._spent[0] != span[0]:
                    self._earlier = (*self._earlier, self._spent)[-_MOST_SPANS:]
                self._spent = span

    def _obstacle(self) -> SitOut | None:
        unused = int((self._counts - self._marks).min())
        repeated = self._skip > 0 and self._counts[0] - self._size < self._skip
        if repeated or (self._replaying and unused < self._size):
            return SitOut(
                "used",
                f"{self.name} is giving readings that were reported before. This sensor waits "
                f"for new ones; if they are new, check its clock. {self._state.how_to_forget}",
            )
        if self._pace.is_stale(self._clock()):
            return SitOut("stale", f"{self.name} has gone quiet, so its readings are stale.")
        if unused < self._size or len(self._head) < self._head_needed:
            return SitOut(
                "few",
                f"{self.name} has given {min(unused, self._size - 1)} of the {self._size} new "
                "readings that a window takes. If this goes on, the group needs a longer --period.",
            )
        return None

    def _count_old(self, times: Floats | None) -> int:
        """How many of these come no later than the last one whose time was reported before."""
        if times is None:
            return 0
        earliest, old = float(times.min()), np.zeros(len(times), bool)
        for first, last in self._earlier:
            if last >= earliest:
                old |= (first <= times) & (times <= last)
        if self._spent:  # The next readings may share a coarse stamp with the last one.
            old |= (self._spent[0] <= times) & (times < self._spent[1])
        return int(np.flatnonzero(old)[-1]) + 1 if old.any() else 0

    def _store(self, values: Floats) -> None:
        for channel, column in enumerate(values.T):
            own = column[np.isfinite(column)]
            newest = own[-self._size :]
            self._counts[channel] += len(own)
            places = np.arange(self._counts[channel] - len(newest), self._counts[channel])
            self._rings[channel, places % self._size] = newest
            if channel == 0 and len(self._head) < HEAD:
                self._head = np.concatenate([self._head, own[:HEAD]])[:HEAD]
                if self._head_needed and self._is_recognisable():
                    self._skip = self._state.used(self._head)
                    self._head_needed *= len(self._head) < self._head_needed

    def _is_recognisable(self) -> bool:
        """A flat start is no sign of a repeat, and mistaking one would silence the sensor."""
        return len(self._head) < HEAD or is_distinctive(self._head)

"""What a sensor asks of its source of readings."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from hushsense.network.sensor.state import Trace
from hushsense.stats.counts import Floats


class Batch(NamedTuple):
    readings: Sequence[Floats]  # One window for each channel.
    trace: Trace


class SitOut(Exception):
    """The text is for the sensor's owner. Only `excuse`, a key of EXCUSES, goes to the center."""

    def __init__(self, excuse: str, text: str) -> None:
        super().__init__(text)
        self.excuse = excuse


class Feed(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def replay(self) -> bool: ...

    @property
    def notes(self) -> Sequence[str]:
        """Remarks on the input, only ever added to."""

    @property
    def ready(self) -> bool: ...

    @property
    def ended(self) -> bool:
        """Whether nothing will follow the latest window taken. Raises if the input broke."""

    @property
    def exhausted(self) -> bool:
        """Whether there will never be another window to take."""

    def take(self, window: int) -> Batch:
        """Raises SitOut. Until they are spent, the readings may be taken again."""

    def spend(self, batch: Batch) -> None: ...

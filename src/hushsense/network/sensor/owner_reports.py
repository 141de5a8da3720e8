"""What a sensor tells its owner, and nobody else, about its own readings and baseline."""

from collections.abc import Sequence

from hushsense.network.group_settings import channels_of
from hushsense.network.log import RateLimitedLog
from hushsense.protocol import GroupFile
from hushsense.readers.options import describe_band
from hushsense.stats import Reporter, advice

_MOST_CHANNELS_TRIED = 16  # The smallest change takes some milliseconds a channel to find.


class OwnerReports:
    """Says each thing once, or when it changes, in the words that `detect` uses."""

    def __init__(
        self, group: GroupFile, reporters: Sequence[Reporter], log: RateLimitedLog
    ) -> None:
        self._reporters, self._log = reporters, log
        self._places = [
            f"this sensor ({describe_band(channel)})" if channel else "this sensor"
            for channel in channels_of(group)
        ]
        self._watches = [advice.MovementWatch() for _ in reporters]
        self._distances: Sequence[float] = ()
        self._said: set[str] = set()

    def warn_once(self, topic: str, sentence: str | None) -> None:
        if sentence and topic not in self._said:
            self._said.add(topic)
            self._log.write(f"Warning: {sentence}")

    def describe_baseline(self) -> None:
        for place, reporter in zip(self._places, self._reporters, strict=True):
            for sentence in advice.baseline_advice(reporter):
                self._log.limited("baseline advice", f"Warning: at {place}, {sentence}", lines=8)

    def note_window(self) -> None:
        self.warn_once("range", advice.range_advice(self._reporters))
        for place, reporter, watch in zip(
            self._places, self._reporters, self._watches, strict=True
        ):
            if sentence := watch.check(reporter.movement, place):
                self._log.limited("movement", f"Drift: {sentence}", lines=8)

    def note_calibration(self, distances: Sequence[float]) -> None:
        """Say what would be heard, given how far the center says that one sensor must move."""
        if distances == self._distances or len(distances) != len(self._reporters):
            return
        self._distances = distances
        # Of many channels, some from the least to the most demanding stand for all.
        ranked = sorted(range(len(distances)), key=distances.__getitem__)
        tried = {*ranked[:: -(-len(ranked) // _MOST_CHANNELS_TRIED)], ranked[-1]}
        changes = {
            self._places[channel]: self._reporters[channel].smallest_change(distances[channel])
            for channel in sorted(tried)
        }
        for sentence in advice.audible_notes(changes):
            self._log.write(sentence)

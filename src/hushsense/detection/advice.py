"""What the user should hear about a run, besides its verdicts.

The sentences about the statistics are those of `stats.advice`, which the network uses too. Here
they are gathered over all sensors and channels, so that each kind is said once.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from hushsense.detection.run import DetectionRun
from hushsense.errors import counted, listing
from hushsense.stats import advice
from hushsense.stats.reporter import AudibleChange
from hushsense.verdict import Verdict, channel_name

_MOST_NAMES = 4
_MOST_SEARCHES = 128  # For the smallest audible change. Each takes some milliseconds.


class Adviser:
    """Watches a run's verdicts, and gives each kind of warning once."""

    def __init__(self, run: DetectionRun) -> None:
        self._run, self._parties, self._names = run, run.parties, run.source.sensors
        channels = run.source.channels
        # A run's only channel needs no name.
        self._places = [channel_name(c) if c and len(channels) > 1 else "" for c in channels]
        self._tallies = [advice.AlarmTally(run.has_baseline) for _ in channels]
        self._quiet_with_absent = 0
        self._sat_out: Counter[str] = Counter()
        self._said: set[str] = set()
        self._moved: set[str] = set()

    def setup_warnings(self) -> list[str]:
        """About the baselines and the threshold, before any window is judged."""
        parties = self._parties
        fixed = advice.threshold_advice(parties.settings[0], len(self._names))
        of_channels = (
            (place, sentence)
            for place, settings, calibration in zip(
                self._places, parties.settings, parties.calibrations, strict=True
            )
            if calibration
            for sentence in advice.calibration_advice(calibration, settings)
        )
        of_sensors = (
            (_label(name, place), sentence)
            for place, reporters in zip(self._places, parties.reporters, strict=True)
            for name, reporter in zip(self._names, reporters, strict=True)
            for sentence in advice.baseline_advice(reporter)
        )
        return [*filter(None, [fixed]), *_gathered(of_channels), *_gathered(of_sensors)]

    def audible_notes(self) -> list[str]:
        """Each sensor's smallest audible change, in the channel where that is largest."""
        parties, count = self._parties, len(self._places)
        tried = min(count, max(2, _MOST_SEARCHES // len(self._names)))
        changes: list[list[tuple[AudibleChange, str]]] = []
        for channel in np.linspace(0, count - 1, tried).round().astype(int).tolist():
            if calibration := parties.calibrations[channel]:
                distance = calibration.needed_distance(parties.settings[channel])
                found = (one.smallest_change(distance) for one in parties.reporters[channel])
                changes.append([(change, self._places[channel]) for change in found])
        worst = (max(pairs, key=lambda pair: min(pair[0])) for pairs in zip(*changes, strict=True))
        notes = advice.audible_notes(
            {
                _label(name, place): change
                for name, (change, place) in zip(self._names, worst, strict=False)
            }
        )
        if notes and count > 1:
            among = f"the {count:,}" if tried == count else f"{tried} tried among the {count:,}"
            notes.append(f"These are each sensor's least sensitive of {among} channels.")
        return notes

    def add(self, verdicts: Sequence[Verdict]) -> None:
        """Take whole windows, as `DetectionRun.verdicts` gives them."""
        for at, tally in enumerate(self._tallies):
            events = (verdict.event for verdict in verdicts[at :: len(self._tallies)])
            tally.add([event for event in events if event is not None])
        for verdict in verdicts:
            if verdict.absent and verdict.event is False:
                self._quiet_with_absent += 1
                self._sat_out.update(verdict.absent)

    def warnings(self, *, finished: bool) -> list[str]:
        """Those not yet given. A pipe may never finish, so it asks as it goes."""
        reporters = [reporter for channel in self._parties.reporters for reporter in channel]
        alarms = _gathered(
            (place, sentence)
            for place, tally in zip(self._places, self._tallies, strict=True)
            if (sentence := tally.final_advice() if finished else tally.standing_advice())
        )
        by_topic = {
            "range": advice.range_advice(reporters, self._run.fitted),
            # A baseline would hide such a mistake, so it is named first.
            "doubt": self._run.source.doubt() if alarms and not self._run.has_baseline else None,
            "alarms": " ".join(alarms),
            "absences": self.absences() if finished else None,
        }
        new = {topic: text for topic, text in by_topic.items() if text and topic not in self._said}
        self._said.update(new)
        return [*new.values(), *self._movements()]

    def _movements(self) -> list[str]:
        """Sensors not yet named that have moved, each in the channel where it has moved most."""
        moved = []
        for sensor, name in enumerate(self._names):
            movements = (reporters[sensor].movement for reporters in self._parties.reporters)
            known = [(m, place) for m, place in zip(movements, self._places, strict=True) if m]
            if known and name not in self._moved:
                movement, place = max(known, key=lambda pair: pair[0].deviations)
                if sentence := advice.movement_advice(movement, _label(name, place)):
                    self._moved.add(name)
                    brief = f"{_label(name, place)} by {movement.change:+.3g}"
                    moved.append((-movement.deviations, sentence, brief))
        moved.sort()
        if len(moved) <= 2:
            return [sentence for _, sentence, _ in moved]
        return [moved[0][1], f"others have moved too: {listing([m[2] for m in moved[1:]])}."]

    def absences(self) -> str | None:
        """If a quiet verdict was reached without some of the sensors."""
        if not self._sat_out:
            return None
        sensors = [f"{name} in {count:,}" for name, count in self._sat_out.most_common()]
        return (
            f"sensors sat out of {counted(self._quiet_with_absent, 'quiet verdict')} for lack of "
            f"readings ({listing(sensors, _MOST_NAMES)}). "
            "An event that only they could see would have been missed."
        )


def _label(name: str, place: str) -> str:
    return f"{name} in {place}" if place else name


def _kind(sentence: str) -> str:
    """A sentence without its figures. A number that is part of a name stays."""
    return re.sub(r"(?<=[ (])[-+]?\d[\d.,e+-]*", "#", f" {sentence}")


def _gathered(findings: Iterable[tuple[str, str]]) -> list[str]:
    """From pairs of place and sentence, the first sentence of each kind with all its places."""
    kinds: dict[str, tuple[str, list[str]]] = {}
    for place, sentence in findings:
        kinds.setdefault(_kind(sentence), (sentence, []))[1].append(place)
    gathered = []
    for sentence, (first, *others) in kinds.values():
        likewise = f" Likewise {listing(others, _MOST_NAMES)}." if others else ""
        gathered.append(f"{first}: {sentence}{likewise}" if first else sentence)
    return gathered

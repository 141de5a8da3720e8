"""From a round's outcome to its verdicts, or to the reason why it has none."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

from hushsense.errors import listing
from hushsense.network import link_messages
from hushsense.network.group_settings import channels_of
from hushsense.protocol import FusionMachine, GroupFile, Outcome, Refused
from hushsense.stats import Calibration, Decision, Settings, decide

_MOST_NAMES = 4


def read_answers(fusion: FusionMachine) -> dict[int, link_messages.Answer]:
    """Each sensor's note. One that cannot be read says nothing."""
    answers = {}
    for sensor, note in (fusion.accepted | fusion.declined).items():
        try:
            answers[sensor] = link_messages.decode(note, link_messages.Answer)
        except Refused:
            answers[sensor] = link_messages.Answer()
    return answers


def explain(group: GroupFile, outcome: Outcome, answers: Mapping[int, link_messages.Answer]) -> str:
    """Why a round is void, with names."""
    causes: dict[str, list[int]] = defaultdict(list)
    causes["left"], causes["no answer"] = [*outcome.vanished], [*outcome.silent]
    for sensor in outcome.declined:
        causes[link_messages.EXCUSES.get(answers[sensor].excuse or "", "sat out")].append(sensor)
    details = "; ".join(
        f"{cause}: {listing(group.names(sensors), _MOST_NAMES)}"
        for cause, sensors in causes.items()
        if sensors
    )
    return f"{outcome.reason} ({details})" if details else str(outcome.reason)


class Judge:
    def __init__(self, group: GroupFile, settings: Settings) -> None:
        self._group, self._settings, self._channels = group, settings, channels_of(group)
        self._last_sum: float | None = None

    def times(self, summed: bool, end: float) -> tuple[str, str]:
        """A live window runs from the last sum to this round's start, by the center's clock.

        Sensors send no times: theirs would tell how fast each one measures.
        """
        start = end - self._group.period if self._last_sum is None else min(self._last_sum, end)
        if summed:
            self._last_sum = end
        return _stamp(start), _stamp(end)

    def announcement(
        self,
        window: int,
        fusion: FusionMachine,
        calibrations: Sequence[Calibration] | None,
        times: tuple[str, str] | tuple[None, None],
    ) -> link_messages.Announcement:
        group, outcome = self._group, fusion.outcome
        assert outcome is not None
        if outcome.total is None:
            present = fusion.accepted.keys() - set(outcome.vanished)
            decisions = [Decision()] * group.channels
            reason = explain(group, outcome, read_answers(fusion))
        else:
            present, reason = set(outcome.counted), None
            decisions = [
                decide(
                    self._settings, total, len(present), calibrations[c] if calibrations else None
                )
                for c, total in enumerate(outcome.total.reshape(group.channels, group.bins))
            ]
        verdicts = tuple(
            decision.verdict(
                window=window,
                start=times[0],
                end=times[1],
                sensors=len(present),
                samples=group.window,
                channel=channel,
            )
            for channel, decision in zip(self._channels, decisions, strict=True)
        )
        absent = tuple(sensor for sensor in range(len(group.sensors)) if sensor not in present)
        return link_messages.Announcement(verdicts, absent, reason)


def _stamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")

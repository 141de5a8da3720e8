"""A sensor's baseline, and the rule that it is summed with one set of sensors only.

Sums of one baseline over two sets would give away, by subtraction, the quiet histograms of the
sensors that differ. So before its report leaves, a sensor pledges its baseline to the roster and
to the calibration's name. It repeats that calibration, which under the same settings tells
the center nothing new, and refuses any other. It never brings a second baseline to the same name,
so a peer's new recording cannot be subtracted out either.
"""

from collections.abc import Sequence

import numpy as np

from hushsense.network import link_messages
from hushsense.network.sensor.feed import SitOut
from hushsense.network.sensor.state import HEAD, BaselineCommitment, State, is_distinctive
from hushsense.protocol import GroupFile, Refused
from hushsense.protocol.graph import sha256
from hushsense.stats import Baseline, Reporter, Settings
from hushsense.stats.counts import Floats


class OtherSensors(Refused):
    """The center asked for a baseline's sum over a second set of sensors."""


class BaselineGuard:
    def __init__(
        self, readings: Sequence[Floats], group: GroupFile, settings: Settings, state: State
    ) -> None:
        baselines = [Baseline(own) for own in readings]
        self.reporters = [Reporter(settings, baseline) for baseline in baselines]
        self.whole_windows = min(baseline.whole_windows(group.window) for baseline in baselines)
        self.label = state.digest(*readings)
        head = readings[0][:HEAD]
        self._head = state.digest(head) if is_distinctive(head) else None
        self._group, self._state = group, state
        # Made now, so that a round's deadline does not wait for it.
        reporters = self.reporters if group.threshold is None else []
        self.vector = np.array([reporter.quiet_reports() for reporter in reporters]).ravel()

    @property
    def pledged(self) -> link_messages.Committed | None:
        pledge = self._pledge()
        return link_messages.Committed(pledge.calibration, pledge.roster) if pledge else None

    def starts_like(self, head: Floats | None) -> bool:
        return head is not None and self._head == self._state.digest(head)

    def check_invitation(self, calibration: bytes) -> None:
        pledge, advice = self._pledge(), "Record a new baseline on every sensor."
        if pledge is None:
            if any(other.calibration == calibration for other in self._state.pledges):
                raise SitOut("baseline", f"this calibration began with an older baseline. {advice}")
        elif (pledge.baseline, pledge.calibration) != (self.label, calibration):
            raise SitOut(
                "baseline",
                "this baseline, or a part of it, has entered another calibration, and a second "
                f"sum could give it away. {advice} {self._state.how_to_forget}",
            )

    def check_members(self, members: Sequence[int], *, survivors: bool = False) -> None:
        pledge = self._pledge()
        if pledge is None or (survivors and not pledge.final):
            return
        if pledge.members != self._digest(members):
            raise OtherSensors(
                "the fusion center asked to sum this baseline with another set of sensors than "
                "before. Record a new baseline on every sensor"
            )

    def commit(self, round: int, calibration: bytes, members: Sequence[int], final: bool) -> None:
        """Durable on return."""
        earlier = self._pledge()
        pledge = BaselineCommitment(
            baseline=self.label,
            head=self._head,
            calibration=calibration,
            members=self._digest(members),
            roster=link_messages.key_prefixes(self._group, members),
            final=final or (earlier is not None and earlier.final),
        )
        self._state.pledge(round, pledge)

    def _pledge(self) -> BaselineCommitment | None:
        """A recording that was cut short or added to is still the same one."""
        for pledge in self._state.pledges:
            if pledge.baseline == self.label or (self._head and pledge.head == self._head):
                return pledge
        return None

    def _digest(self, members: Sequence[int]) -> bytes:
        return sha256(b"".join(sorted(self._group.sensors[member].key for member in members)))

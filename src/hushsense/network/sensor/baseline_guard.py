"""The rules on which calibrations a sensor's baseline may enter.

Calibrations of one baseline over two sets of sensors can be subtracted, which leaves what the
sensors that differ put in. So before its report leaves, a sensor stores the set that it is in.

    the center learns     the rule
    sums                  one set only: the difference would be a sensor's quiet histograms
    the statistic alone   a few sets: the difference is one or two noisy numbers a window
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import msgspec
import numpy as np

from hushsense.network import link_messages
from hushsense.network.group_settings import calibration_digest, settings_of
from hushsense.network.link_messages import MOST_ROSTERS
from hushsense.network.sensor.feed import SitOut
from hushsense.network.sensor.landmarks import Landmarks
from hushsense.network.sensor.state import HEAD, State, Trace, is_distinctive
from hushsense.network.sensor.state_format import BaselineCommitment, BaselineRosters
from hushsense.protocol import GroupFile, Purpose, Refused
from hushsense.protocol.graph import sha256
from hushsense.protocol.ring import Vector
from hushsense.stats import Baseline, Reporter
from hushsense.stats.baseline import ENOUGH_WINDOWS
from hushsense.stats.counts import Floats

_NEW_BASELINES = "Record a new baseline on every sensor"


class OtherSensors(Refused):
    """The center asked to calibrate a baseline with one set of sensors too many."""


def guard_baseline(readings: Sequence[Floats], group: GroupFile, state: State) -> "BaselineGuard":
    """`readings` has an array for each channel."""
    guard = FewRostersGuard if group.hides_sum(Purpose.CALIBRATION) else OneRosterGuard
    return guard(readings, group, state)


class BaselineGuard(ABC):
    """A sensor's baseline in one group: its reporters, and what it offers to a calibration."""

    def __init__(self, readings: Sequence[Floats], group: GroupFile, state: State) -> None:
        self._group, self._state, self._settings = group, state, settings_of(group)
        self.reporters = [Reporter(self._settings, Baseline(channel)) for channel in readings]
        self.whole_windows = min(reporter.whole_windows for reporter in self.reporters)
        finite = [channel[np.isfinite(channel)] for channel in readings]
        self.label, self._landmarks = state.digest(*finite), Landmarks(finite)
        head, self._length = finite[0][:HEAD], len(finite[0])
        self._head = state.digest(head) if is_distinctive(head) else None
        self._recognised: dict[bytes, bool] = {}
        # Made now, so that a round's deadline does not wait for them.
        self._reports = self._calibration_reports()

    @property
    def quiet_windows(self) -> int:
        """The most windows that it can bring to a calibration."""
        return len(self._reports[0])

    @property
    def committed(self) -> link_messages.Committed | None:
        """The one calibration that it can enter, if it is bound to one."""
        return None

    @property
    def rosters_left(self) -> int:
        return 0

    def is_repeated_in(self, trace: Trace) -> bool:
        """Whether the source starts with the baseline, and this window is part of that."""
        if trace.head is None or trace.used - self._group.window >= self._length:
            return False
        return self._head == self._state.digest(trace.head)

    def offer(self, calibration: bytes | None, windows: int) -> Vector:
        """Its vector for a calibration. Raises SitOut."""
        if calibration is None or windows > self.quiet_windows:
            raise SitOut("baseline", "the center asked for a calibration that cannot be made.")
        reports = self._reports[:, :windows]
        # By window first, a shorter calibration is the start of a longer one, noise and all.
        return (reports if self._group.protocol == 1 else reports.swapaxes(0, 1)).ravel()

    def noise_seed(self, members: Sequence[int]) -> bytes:
        """The same for the same sensors, so that repeats cannot average the noise away."""
        return self._state.digest(b"noise", self._first_label(), self._roster(members))

    def warnings(self) -> list[str]:
        """What its owner must hear before a calibration."""
        return []

    @abstractmethod
    def check_members(self, members: Sequence[int], *, survivors: bool = False) -> None:
        """Raises OtherSensors unless the baseline may be calibrated with these."""

    @abstractmethod
    def commit(self, calibration: bytes, members: Sequence[int], final: bool) -> None:
        """Durable on return. Unless `final`, some of them may yet drop out.

        It checks again, since a round under another group file may have come between.
        """

    def _calibration_reports(self) -> Vector:
        """By channel, window and bin."""
        group, reporters = self._group, self.reporters
        count = min(group.calibration_windows, *(one.calibration_count for one in reporters))
        if not count or not self._can_calibrate():
            return np.zeros((len(reporters), 0, group.bins), np.uint64)
        if group.protocol == 1:
            return np.array([reporter.quiet_reports() for reporter in reporters])
        return np.array([reporter.calibration_reports(count) for reporter in reporters])

    def _can_calibrate(self) -> bool:
        return True

    def _first_label(self) -> bytes:
        """The label that it had before any edit."""
        records = filter(self._is_this_baseline, self._state.rosters)
        return next((record.baseline for record in records), self.label)

    def _roster(self, members: Sequence[int]) -> bytes:
        """Other windows or bins give other numbers, so they count as another roster."""
        return sha256(self._keys(members) + calibration_digest(self._group))[:16]

    def _is_this_baseline(self, record: BaselineCommitment | BaselineRosters) -> bool:
        """A recording that was cut short, added to or corrected is still the same one."""
        if record.landmarks not in self._recognised:
            self._recognised[record.landmarks] = self._landmarks.include(record.landmarks)
        return record.baseline == self.label or self._recognised[record.landmarks]

    def _keys(self, members: Sequence[int]) -> bytes:
        return sha256(b"".join(sorted(self._group.sensors[member].key for member in members)))


class FewRostersGuard(BaselineGuard):
    """Lets a center that learns only the statistic calibrate again, with a few other sets."""

    @property
    def rosters_left(self) -> int:
        return max(MOST_ROSTERS - len(self._rosters()), 0)

    def check_members(self, members: Sequence[int], *, survivors: bool = False) -> None:
        if not self.rosters_left and self._roster(members) not in self._rosters():
            raise OtherSensors(
                f"this baseline has been calibrated with {MOST_ROSTERS} sets of sensors, and each "
                "tells the center a little about it. Record a new baseline on this sensor"
            )

    def commit(self, calibration: bytes, members: Sequence[int], final: bool) -> None:
        self.check_members(members)
        rosters = tuple(dict.fromkeys((*self._rosters(), self._roster(members))))
        self._state.keep_rosters(
            BaselineRosters(self._first_label(), self._landmarks.stored, rosters)
        )

    def _rosters(self) -> set[bytes]:
        records = filter(self._is_this_baseline, self._state.rosters)
        return {roster for record in records for roster in record.rosters}


class OneRosterGuard(BaselineGuard):
    """Commits the baseline to one calibration's name and sensors.

    It repeats that calibration, which under the same settings tells the center nothing new, and
    refuses any other. It never brings a second baseline to the same name, so a peer's new
    recording cannot be subtracted out either.
    """

    def __init__(self, readings: Sequence[Floats], group: GroupFile, state: State) -> None:
        super().__init__(readings, group, state)
        self._under_other_keys = list(filter(self._is_this_baseline, state.commitments_nearby()))
        for old in state.commitments:
            if old.baseline == self.label and old.landmarks != self._landmarks.stored:
                state.commit(msgspec.structs.replace(old, landmarks=self._landmarks.stored))

    @property
    def committed(self) -> link_messages.Committed | None:
        commitment = self._commitment()
        if commitment is None:
            return None
        return link_messages.Committed(commitment.calibration, commitment.roster)

    def offer(self, calibration: bytes | None, windows: int) -> Vector:
        if objection := self._objection(calibration):
            raise SitOut("baseline", f"{objection}. {_NEW_BASELINES}. {self._state.how_to_forget}")
        return super().offer(calibration, windows)

    def warnings(self) -> list[str]:
        group, found = self._group, []
        if group.protocol == 1 and self.whole_windows < self.quiet_windows:
            found.append(
                f"this baseline fills {self.whole_windows} windows, and protocol 1 calibrates on "
                f"{self.quiet_windows}, so they overlap. From that the center can work out this "
                "sensor's quiet histograms. Record a longer one, or run `hushsense group upgrade`."
            )
        if group.calibration_windows and not self._can_calibrate():
            found.append(
                f"this baseline fills under {ENOUGH_WINDOWS} windows. Calibrating on it would sum "
                "each reading many times, so it is left out of calibrations. Record a longer one."
            )
        if self.quiet_windows and self._commitment() is None:
            found.append(
                "calibration shows the center sums over this baseline. If it was ever calibrated "
                "under a state file that is not in this one's folder, record a new one: a second "
                "calibration can expose a sensor's quiet histograms."
            )
        return found

    def check_members(self, members: Sequence[int], *, survivors: bool = False) -> None:
        commitment = self._commitment()
        if commitment is None or (survivors and not commitment.final):
            return
        if commitment.members != self._keys(members):
            raise OtherSensors(
                "the fusion center asked to sum this baseline with another set of sensors than "
                f"before. {_NEW_BASELINES}"
            )

    def commit(self, calibration: bytes, members: Sequence[int], final: bool) -> None:
        self.check_members(members, survivors=final and self._group.masking.survives_dropouts)
        if objection := self._objection(calibration):
            raise OtherSensors(objection)
        earlier = self._commitment()
        self._state.commit(
            BaselineCommitment(
                baseline=self.label,
                head=self._head,
                calibration=calibration,
                members=self._keys(members),
                roster=link_messages.key_prefixes(self._group, members),
                final=final or (earlier is not None and earlier.final),
                landmarks=self._landmarks.stored,
            )
        )

    def _can_calibrate(self) -> bool:
        """Resampled windows overlap. Protocol 1 has no way to leave such a sensor out."""
        return self._group.protocol == 1 or not any(one.resampled for one in self.reporters)

    def _objection(self, calibration: bytes | None) -> str | None:
        commitment = self._commitment()
        if commitment is None:
            if any(other.calibration == calibration for other in self._state.commitments):
                return "this calibration began with an older baseline"
        elif (commitment.baseline, commitment.calibration) != (self.label, calibration):
            return (
                "this baseline, or a part of it, has entered another calibration, and a second "
                "sum could give it away"
            )
        return None

    def _commitment(self) -> BaselineCommitment | None:
        for one in self._state.commitments:
            if self._is_this_baseline(one) or (self._head and one.head == self._head):
                return one
        return next(iter(self._under_other_keys), None)

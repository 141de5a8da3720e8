"""The lines of a sensor's state file, in each released version.

A line holds counts, times and digests, and no reading. It is the whole state as JSON, and the
last complete one holds: adding a line syncs faster than replacing the file.
"""

from pathlib import Path

import msgspec

from hushsense.errors import InputError

FORMAT, VERSION = "hushsense-state", 2

Span = tuple[float, float]  # POSIX seconds.


class KnownSource(msgspec.Struct, frozen=True):
    """A file or pipe that has been reported from."""

    head: bytes  # A digest of its first `length` readings.
    length: int
    used: int  # No reading up to this count may be reported again.


class BaselineCommitment(msgspec.Struct, frozen=True):
    """A baseline that has been calibrated on, and the one set of sensors that it was with."""

    baseline: bytes
    head: bytes | None  # Version 1 knew a recording again by its first readings.
    calibration: bytes
    members: bytes  # A digest of their keys.
    roster: bytes  # The start of each key, for the center to find them by.
    final: bool  # Whether secagg may no longer leave some of them out.
    landmarks: bytes = b""
    terms: bytes = b""  # A digest of the settings that it was last cut and binned by.


class _Heading(msgspec.Struct):
    """What every version starts with."""

    format: str
    version: int


class StoredState(_Heading):
    """Everything that a sensor remembers."""

    key: bytes
    last_rounds: dict[bytes, int] = {}  # By the center's key, as each numbers its own rounds.
    sources: list[KnownSource] = []
    spans: list[Span] = []
    commitments: list[BaselineCommitment] = []
    group: bytes = b""  # The digest of the group file that rounds last ran under.


class _Version1(_Heading):
    """It remembered the last round of one center only."""

    key: bytes
    center: bytes = b""
    last_round: int = -1
    sources: list[KnownSource] = []
    spans: list[Span] = []
    pledges: list[BaselineCommitment] = []

    def migrated(self) -> StoredState:
        last_rounds = {self.center: self.last_round}
        return StoredState(
            FORMAT, VERSION, self.key, last_rounds, self.sources, self.spans, self.pledges
        )


def parse_state(text: str, path: Path) -> StoredState:
    # A line that a crash cut short covers no report: none leaves until its line is synced.
    line = (text.rpartition("\n")[0] or text).rstrip().rpartition("\n")[2]
    try:
        heading = msgspec.json.decode(line, type=_Heading)
        if heading.format != FORMAT:
            raise ValueError("another format")
        if heading.version <= 1:
            return msgspec.json.decode(line, type=_Version1).migrated()
        if heading.version == VERSION:
            return msgspec.json.decode(line, type=StoredState)
    except (ValueError, RecursionError):
        raise InputError(
            f"{path}: not a sensor's state, or damaged. Restore it, or give --state another "
            "file. Without it the sensor forgets which readings it has reported."
        ) from None
    raise InputError(
        f"{path}: written in format version {heading.version}, and this hushsense reads up "
        f"to version {VERSION}. Upgrade hushsense."
    )

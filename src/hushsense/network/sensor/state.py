"""What a sensor must remember across restarts, so that no reading enters a second sum.

The file holds counts, times and keyed digests, and no reading. Each line is the whole state as
JSON, and the last complete one holds: adding a line syncs faster than replacing the file.
"""

import fcntl
import hashlib
import hmac
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self

import msgspec
import numpy as np

from hushsense.errors import InputError
from hushsense.network.files import append_durably, read_text, write_atomically
from hushsense.protocol import Identity
from hushsense.stats.counts import Floats

FORMAT, VERSION = "hushsense-state", 1
HEAD = 24  # The first readings of a source, by which it is recognised.
_MOST_KEPT = 256  # Sources, spans of time and pledges.
_LONGEST_FILE = 2**16  # Bytes.

Span = tuple[float, float]  # POSIX seconds.


class KnownSource(msgspec.Struct, frozen=True):
    head: bytes  # A digest of its first `length` readings.
    length: int
    used: int  # No reading up to this count may be reported again.


class BaselineCommitment(msgspec.Struct, frozen=True):
    """A baseline, and the one set of sensors with which it may be summed."""

    baseline: bytes
    head: bytes | None
    calibration: bytes
    members: bytes  # A digest of their keys.
    roster: bytes  # The start of each key, for the center to find them by.
    final: bool  # Whether secagg may no longer leave some of them out.


class _Heading(msgspec.Struct):
    format: str
    version: int


class _Stored(_Heading):
    key: bytes
    center: bytes = b""
    last_round: int = -1
    sources: list[KnownSource] = []
    spans: list[Span] = []
    pledges: list[BaselineCommitment] = []


class Trace(NamedTuple):
    """How far into its source a report reaches."""

    head: Floats | None
    used: int
    span: Span | None


def is_distinctive(head: Floats) -> bool:
    """Whether another source is unlikely to start with the same readings by chance."""
    return len(set(head.tolist())) >= min(4, len(head))


class State:
    """Without a path nothing is written, which suits only simulated sensors."""

    def __init__(self, path: Path | None, identity: Identity, center: bytes) -> None:
        self.path = path
        self._secret = hashlib.sha256(b"hushsense 1 state" + identity.private_key).digest()
        self._stored = _Stored(FORMAT, VERSION, identity.key)
        self._lock: BinaryIO | None = None
        self._written = 0  # Bytes, since this process last began the file anew.
        if path is not None:
            try:
                self._open(path)
            except BaseException:
                self.close()
                raise
        if self._stored.center != center:  # Round numbers are each center's own.
            self._stored.center, self._stored.last_round = center, -1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._lock is not None:
            self._lock.close()

    @property
    def last_round(self) -> int:
        return self._stored.last_round

    @property
    def spans(self) -> tuple[Span, ...]:
        return tuple(self._stored.spans)

    @property
    def pledges(self) -> Sequence[BaselineCommitment]:
        return self._stored.pledges

    @property
    def head_needed(self) -> int:
        """How many readings it takes to tell whether a source is known."""
        return max((source.length for source in self._stored.sources), default=0)

    @property
    def how_to_forget(self) -> str:
        return f"If privacy does not matter here, as in a trial, stop it and delete {self.path}."

    def digest(self, *arrays: Floats) -> bytes:
        mac = hmac.new(self._secret, digestmod="sha256")
        for array in arrays:
            mac.update(len(array).to_bytes(8) + (np.asarray(array, "<f8") + 0.0).tobytes())
        return mac.digest()[:16]

    def used(self, head: Floats) -> int:
        """How many readings are spent of the source that starts so."""
        return max((source.used for source in self._matching(head)), default=0)

    def spend(self, round: int, trace: Trace) -> None:
        """Durable on return. Only then may the report leave."""
        stored = self._stored
        if trace.head is not None:
            known = self._matching(trace.head)
            used = max([trace.used, *(source.used for source in known)])
            source = KnownSource(self.digest(trace.head), len(trace.head), used)
            stored.sources = [*(one for one in stored.sources if one not in known), source]
            del stored.sources[:-_MOST_KEPT]
        if trace.span is not None:
            stored.spans = _merged([*stored.spans, trace.span])
        self._save(round)

    def pledge(self, round: int, pledge: BaselineCommitment) -> None:
        others = [one for one in self._stored.pledges if one.baseline != pledge.baseline]
        self._stored.pledges = [*others, pledge][-_MOST_KEPT:]
        self._save(round)

    def _matching(self, head: Floats) -> list[KnownSource]:
        sources = self._stored.sources
        digests = {length: self.digest(head[:length]) for length in {s.length for s in sources}}
        return [source for source in sources if source.head == digests[source.length]]

    def _save(self, round: int) -> None:
        self._stored.last_round = max(round, self._stored.last_round)
        if self.path is None:
            return
        line = msgspec.json.encode(self._stored).decode() + "\n"
        if 0 < self._written < _LONGEST_FILE:
            append_durably(self.path, line, mode=0o600)
        else:
            write_atomically(self.path, line, mode=0o600)
            self._written = 0
        self._written += len(line)

    def _open(self, path: Path) -> None:
        self.path = path = path.resolve() if path.is_symlink() else path
        try:
            self._lock = path.with_name(path.name + ".lock").open("ab")
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{path}: another sensor is running with this state. Stop it first. If this one "
                "has other readings, for another group, give it a --state of its own."
            ) from None
        except OSError as error:
            raise InputError(
                f"{path}: the sensor cannot keep its state here: {error.strerror}. "
                "Give --state a file in a folder that it may write."
            ) from None
        if path.exists():
            self._stored = _parse(read_text(path), path, self._stored.key)


def _parse(text: str, path: Path, key: bytes) -> _Stored:
    # A line that a crash cut short covers no report: none leaves until its line is synced.
    text = (text.rpartition("\n")[0] or text).rstrip().rpartition("\n")[2]
    try:
        heading = msgspec.json.decode(text, type=_Heading)
        if heading.format != FORMAT:
            raise ValueError("another format")
        stored = msgspec.json.decode(text, type=_Stored) if heading.version <= VERSION else None
    except (ValueError, RecursionError):
        raise InputError(
            f"{path}: not a sensor's state, or damaged. Restore it, or give --state another "
            "file. Without it the sensor forgets which readings it has reported."
        ) from None
    if stored is None:
        raise InputError(
            f"{path}: written in format version {heading.version}, and this hushsense reads up "
            f"to version {VERSION}. Upgrade hushsense."
        )
    if stored.key != key:
        raise InputError(f"{path}: this is the state of another key. Give --state another file.")
    return stored


def _merged(spans: list[Span]) -> list[Span]:
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(merged[-1][1], end))
        else:
            merged.append((start, end))
    if len(merged) > _MOST_KEPT:  # Joining the oldest may hold readings back, and repeats none.
        merged[:2] = [(merged[0][0], merged[1][1])]
    return merged

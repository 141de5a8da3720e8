"""GROUP.calibration: a copy of the calibration beside the history, which outlasts that.

A baseline is calibrated with one set of sensors only, so a lost calibration often cannot be made
again until every sensor has recorded a new baseline.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from hushsense.network.files import write_atomically
from hushsense.protocol import GroupFile

FORMAT, VERSION = "hushsense-calibration", 1


class _Copy(msgspec.Struct):
    """The file, as JSON. `digest` and `value` are as in the history."""

    format: str
    version: int
    center: bytes
    digest: str
    value: Any


def read_copy(folder: Path, group: GroupFile, digest: str) -> Any:
    """The calibration as plain JSON values, or None if there is none for these settings."""
    with suppress(OSError, ValueError, RecursionError):
        copy = msgspec.json.decode(_path(folder, group).read_bytes(), type=_Copy)
        if copy == _Copy(FORMAT, VERSION, group.fusion, digest, copy.value):
            return copy.value
    return None


def write_copy(folder: Path, group: GroupFile, digest: str, value: object) -> None:
    text = msgspec.json.encode(_Copy(FORMAT, VERSION, group.fusion, digest, value)).decode()
    write_atomically(_path(folder, group), text + "\n", mode=0o600)


def _path(folder: Path, group: GroupFile) -> Path:
    return folder / f"{group.name[:60]}.calibration"  # 60 characters fit any file name.

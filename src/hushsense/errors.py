"""The errors that carry advice for a person. The command line prints them without a traceback."""

import importlib
import os
from collections.abc import Sequence
from types import ModuleType


class HushsenseError(Exception):
    """Something failed that is not the input's fault, such as a full disk. Exit status 1."""


class InputError(HushsenseError, ValueError):
    """A file, array or setting cannot be used. The message gives place, cause and remedy."""


def printable(text: str) -> str:
    """Spell out control characters, so that a name in a file stays text wherever it is shown."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def listing(names: Sequence[str], most: int = 12) -> str:
    """Names for a message, cut short however many or long they are."""
    shown = ", ".join(name if len(name) <= 60 else name[:57] + "..." for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def require_posix() -> None:
    if os.name != "posix":
        raise HushsenseError(
            "the center and sensors need a POSIX system such as Linux. On Windows, use WSL."
        )


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise HushsenseError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. "
            f'In a checkout of hushsense, run: pip install ".[{extra}]"'
        ) from error

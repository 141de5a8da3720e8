"""The errors that carry advice for a person. The command line prints them without a traceback."""

import importlib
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


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise HushsenseError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. "
            f'In a checkout of hushsense, run: pip install ".[{extra}]"'
        ) from error

"""Calls an attacker, and checks what it returns: its faults are input errors, not verdicts."""

import traceback
from numbers import Integral
from typing import Any

import numpy as np

from hushsense.audit.attacker import Attacker
from hushsense.errors import InputError
from hushsense.protocol.ring import Vector


def overrides(attacker: Attacker, method: str) -> bool:
    return getattr(type(attacker), method) is not getattr(Attacker, method)


def move(attacker: Attacker, method: str, *arguments: object) -> Any:
    try:
        return getattr(attacker, method)(*arguments)
    except (Exception, SystemExit) as error:
        raise InputError(f"{type(attacker).__name__}.{method} {describe(error)}") from error


def describe(error: BaseException) -> str:
    """Names the last line that ran outside the installed packages, which is the attacker's."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    outside = [f for f in frames if "site-packages" not in f.filename and _HERE not in f.filename]
    place = f" at {outside[-1].filename}, line {outside[-1].lineno}" if outside else ""
    return f"raised {type(error).__name__}{place}: {error}"


def choice(attacker: Attacker, method: str, *arguments: object) -> int:
    guess = move(attacker, method, *arguments)
    if not isinstance(guess, Integral | np.bool_) or guess not in (0, 1):
        raise InputError(f"{type(attacker).__name__}.{method} must return 0 or 1, not {guess!r}.")
    return int(guess)


def integers(attacker: Attacker, method: str, values: Any, shape: tuple[int, ...]) -> Vector:
    """A copy, so that the attacker cannot change it later."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.empty(0)
    if array.shape != shape or array.dtype.kind not in "iu":
        raise InputError(
            f"{type(attacker).__name__}.{method} must return integers of shape {shape}, "
            f"not {array.dtype} of shape {array.shape}."
        )
    return array.astype(np.uint64)


_HERE = __file__.removesuffix("moves.py")

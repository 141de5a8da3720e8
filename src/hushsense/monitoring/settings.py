"""What an operator can set about events, the history and the page. Light enough for `--help`."""

from dataclasses import dataclass, field
from typing import NamedTuple

MAX_CONFIRM_WINDOWS = 100
TOKEN_VARIABLE = "HUSHSENSE_TOKEN"


class Confirm(NamedTuple):
    """An event is reported once `needed` of the last `of` windows show it."""

    needed: int
    of: int


EVERY_WINDOW = Confirm(1, 1)


@dataclass(frozen=True, kw_only=True)
class MonitorSettings:
    page: tuple[str, int] | None = None  # An address of its own for the page, API and metrics.
    token: str | None = field(default=None, repr=False)
    allowed_hosts: tuple[str, ...] = ()
    confirm: Confirm = EVERY_WINDOW
    webhook: str | None = field(default=None, repr=False)  # Such a URL often holds a secret.
    keep_days: float | None = None

"""What an operator can set about events, notices, history and page. Light enough for `--help`."""

from dataclasses import dataclass, field
from typing import Literal

TOKEN_VARIABLE = "HUSHSENSE_TOKEN"


@dataclass(frozen=True, kw_only=True)
class MonitorSettings:
    """The values of the flags in `cli.monitor_options`."""

    page: tuple[str, int] | None = None  # An address of its own for the page, API and metrics.
    token: str | None = field(default=None, repr=False)
    allowed_hosts: tuple[str, ...] = ()
    confirm: tuple[int, int] = (1, 1)  # An event needs so many of so many windows.
    webhook: str | None = field(default=None, repr=False)  # Such a URL often holds a secret.
    keep_days: float | None = None
    notify: Literal["events", "all"] = "events"  # With "all", the webhook hears of outages too.
    discovery: str | None = None  # Home Assistant's discovery prefix on the broker.

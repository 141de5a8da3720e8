"""What an operator can set about events, notices, history and page. Light enough for `--help`."""

import re
from dataclasses import dataclass, field
from typing import Literal

HOST_NAME = r"[A-Za-z0-9_-]{1,63}(?:\.[A-Za-z0-9_-]{1,63})*\.?"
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


def parse_address(text: str) -> tuple[str, int]:
    """HOST:PORT, [IPV6]:PORT, or a port alone, which means loopback."""
    match = re.fullmatch(rf"(?:(?:\[([0-9A-Fa-f:.]+)\]|({HOST_NAME}))?:)?([0-9]{{1,5}})", text)
    if match is None or int(match[3]) > 65535:
        raise ValueError("give HOST:PORT, such as 127.0.0.1:8080.")
    return match[1] or match[2] or "127.0.0.1", int(match[3])

"""One window's outcome, as `detect`, the fusion center and the history all report it."""

import msgspec


class Verdict(msgspec.Struct, frozen=True, kw_only=True):
    """The fields are the keys of `--json`. Without a verdict, `event` is None and `reason` set."""

    window: int
    start: str | None = None  # ISO 8601
    end: str | None = None
    sensors: int
    samples: int
    statistic: float | None = None
    threshold: float | None = None
    p_value: float | None = None
    event: bool | None = None
    reason: str | None = None
    absent: tuple[str, ...] = ()  # Sensors that did not take part.
    channel: tuple[float, float] | None = None  # Edges in Hz, where the band is split.
    group: str | None = None

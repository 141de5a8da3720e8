"""What is known of a radio source once it is open."""

from dataclasses import dataclass

from hushsense.readers.options import Band


@dataclass(frozen=True, kw_only=True)
class RadioFacts:
    """Describes sweeps or samples, for `inspect` and for comparing a baseline with its source."""

    format: str
    reading: str  # What one reading is, in words.
    band: Band | None  # The frequencies that are read, if they are known.
    sample_rate: float | None = None  # Of samples.
    bins: int | None = None  # Of sweeps: how many lie in the band,
    bin_width: float | None = None  # and how wide each is, in hertz.
    # Where several sweeps share each time: the first time, and the step to the next, in ns.
    shared_times: tuple[int, int] | None = None

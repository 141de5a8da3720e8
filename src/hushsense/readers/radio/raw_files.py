"""Files of bare IQ samples, and what their names say about the receiver's tuning."""

import re
from pathlib import Path

import numpy as np

from hushsense.errors import InputError
from hushsense.readers.options import parse_frequency
from hushsense.readers.radio.samples import Capture, Signal
from hushsense.readers.sources.source import Source

_COMPONENTS = {"cu8": "u1", "cs8": "i1", "cs16": "<i2", "cf32": "<f4"}
_NAMES = (
    # rtl_433: g001_868.3M_1024k.cu8
    re.compile(r"_(?P<center>\d{1,5}(\.\d+)?M)_(?P<rate>\d{1,6}(\.\d+)?k)(_|$)"),
    # Gqrx: gqrx_20240506_120000_868300000_1024000_fc.raw
    re.compile(r"_(?P<center>\d{1,11})_(?P<rate>\d{4,9})_fc(?![a-z])"),
    # SDR#, SDR++, HDSDR and hackrf_transfer: SDRSharp_20240506_120000Z_868300000Hz_IQ.wav
    re.compile(r"(^|_)(?P<center>\d{1,11}(\.\d{1,9})?[kMG]?Hz)(?![a-z])"),
)


def tuning_in_name(source: Source) -> tuple[float | None, float | None]:
    """The center frequency and the sample rate, as far as the file's name gives them."""
    for pattern in _NAMES:
        if match := pattern.search(Path(source.stem).name):
            try:
                rate = parse_frequency(match.groupdict().get("rate", "0"))
                return parse_frequency(match["center"]), rate or None
            except InputError:  # Too high to be a frequency.
                continue
    return None, None


def open_raw(source: Source, format: str) -> Signal:
    center, rate = tuning_in_name(source)
    size = source.size if source.rereadable and not source.packed else None
    return Signal(
        format=format,
        description=f"{format} samples",
        component=np.dtype(_COMPONENTS[format]),
        rate=rate,
        center=center,
        captures=[Capture(lambda: source.chunks, size)],
    )

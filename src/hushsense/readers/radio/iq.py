"""Raw samples become power readings, in decibels below full scale."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushsense.readers.options import ReadOptions, describe_band, parse_frequency
from hushsense.readers.radio.channels import ChannelPlan
from hushsense.readers.sources.source import Source, pieces
from hushsense.readers.stream import SECOND, Block, Clock, Extent, Floats, Stream, fold

COMPONENTS = {"cu8": "u1", "cs8": "i1", "cs16": "<i2", "cf32": "<f4"}
_STRETCH = 2**16  # Samples over which the offset at 0 Hz is measured.
_LONGEST_TRANSFORM = 2**20
_SILENCE = 1e-30  # Exact zeros read as -300 dB.
_LONGEST_RECORDING = 10**18  # Nanoseconds.

Samples = NDArray[np.float32]  # [receiver, sample, component]


@dataclass(frozen=True)
class Capture:
    """An unbroken run of samples."""

    chunks: Callable[[], Iterable[bytes]]
    size: int | None  # Bytes, if known.
    start: int = 0  # Nanoseconds.


@dataclass(frozen=True, kw_only=True)
class Signal:
    description: str
    component: np.dtype[Any]
    complex: bool = True
    receivers: int = 1
    rate: float | None
    center: float | None
    dated: bool = False
    captures: list[Capture]

    @property
    def sample_size(self) -> int:
        return self.component.itemsize * (1 + self.complex) * self.receivers


def open_raw(source: Source, format: str, options: ReadOptions) -> Stream:
    # rtl_433 and its kin name files like g001_868.3M_1024k.cu8.
    named = re.search(r"_(\d{1,5}(?:\.\d+)?M)_(\d{1,6}(?:\.\d+)?k)(?:_|$)", Path(source.stem).name)
    center, rate = map(parse_frequency, named.groups()) if named else (None, None)
    size = source.size if source.rereadable and not source.packed else None
    signal = Signal(
        description=f"{format} samples",
        component=np.dtype(COMPONENTS[format]),
        rate=rate or None,
        center=center,
        captures=[Capture(lambda: source.chunks, size)],
    )
    return open_signal(source, signal, options)


def open_signal(source: Source, signal: Signal, options: ReadOptions) -> Stream:
    if options.per_bin:
        raise source.error("holds samples, not sweeps. Leave out --per-bin.")
    rate = options.sample_rate or signal.rate
    center = options.center or signal.center
    meter = _Meter(options.average)
    if options.band or options.channel_width:
        meter = _ChannelMeter(source, signal, rate, options)
    names = [f"channel {at + 1}" for at in range(signal.receivers)]
    picked = _picked(names, options.columns) if signal.receivers > 1 else {}
    receivers = list(picked.values()) or list(range(signal.receivers))
    step = meter.length * SECOND / rate if rate else 0.0
    pace = f" at {rate:,.0f} a second" if rate else ""
    source.note(f"{signal.description}{pace}; a reading is {meter.description}.")

    def blocks() -> Iterator[Block]:
        for capture in signal.captures:
            done = 0
            for samples in _centered(signal, capture, meter.length, receivers):
                with np.errstate(all="ignore"):
                    levels = 10 * np.log10(np.maximum(meter.power(samples), _SILENCE))
                levels[np.isinf(levels)] = np.nan
                rows = np.arange(done, done := done + len(levels))
                if done * step > _LONGEST_RECORDING:
                    raise source.error("would last for decades. Correct its sample rate.")
                yield Block(
                    capture.start + (rows * step).astype(np.int64) if rate else None, levels
                )

    return Stream(
        sensors=[names[at] for at in receivers] if signal.receivers > 1 else [source.stem],
        named=False,
        clock=Clock.NONE if not rate else Clock.UTC if signal.dated else Clock.ELAPSED,
        blocks=blocks,
        channels=meter.channels,
        chosen=frozenset(picked),
        tuning=(center, rate) if center and rate and type(meter) is _Meter else None,
        extent=_extent(source, signal, meter.length, step),
    )


def _picked(names: list[str], choice: tuple[str, ...]) -> dict[str, int]:
    known = {key: at for at, name in enumerate(names) for key in (fold(name), str(at + 1))}
    return {fold(name): known[fold(name)] for name in choice if fold(name) in known}


def _extent(source: Source, signal: Signal, length: int, step: float) -> Extent | None:
    if any(capture.size is None for capture in signal.captures):
        return None
    rows = [(capture.size or 0) // signal.sample_size // length for capture in signal.captures]
    if not any(rows):
        raise source.error(f"holds no readings: each takes {length:,} samples. Record for longer.")
    last = signal.captures[-1].start + int((rows[-1] - 1) * step)
    return Extent(sum(rows), signal.captures[0].start, last, int(step))


def _centered(
    signal: Signal, capture: Capture, length: int, receivers: list[int]
) -> Iterator[Samples]:
    """Whole readings' worth of samples, at full scale 1 and without the receiver's offset."""
    reading = length * signal.sample_size
    count = max(1, min(_STRETCH // length, 2**22 // reading))
    integers = signal.component.kind in "iu"
    scale = np.float32(2.0 ** (1 - 8 * signal.component.itemsize) if integers else 1)
    joined = np.complex64 if signal.complex else np.float32
    offset = None
    for data in pieces(capture.chunks(), count * reading):
        whole = len(data) // reading * reading
        if not whole:
            return
        raw = np.frombuffer(data, signal.component, whole // signal.component.itemsize)
        shaped = raw.reshape(-1, signal.receivers, 1 + signal.complex).transpose(1, 0, 2)
        with np.errstate(all="ignore"):
            samples = (shaped[receivers] if signal.receivers > 1 else shaped).astype(
                np.float32, "C"
            )
            values = samples.view(joined)
            if (
                offset is None or len(data) == count * reading
            ):  # A short tail would measure it badly.
                offset = _offset(values)
            values -= offset  # Takes the 127.5 of unsigned samples with it.
            samples *= scale
        yield samples


def _offset(values: NDArray[Any]) -> NDArray[Any]:
    mean: NDArray[Any] = values.mean(axis=1, keepdims=True)
    if not np.isfinite(mean).all():
        mean = np.where(np.isfinite(values), values, 0).mean(axis=1, keepdims=True)
    return mean


class _Meter:
    """The mean power of each run of samples."""

    def __init__(self, length: int) -> None:
        self.length = length
        self.channels: tuple[tuple[float, float] | None, ...] = (None,)
        self.description = f"the mean power of {length:,} samples"

    def power(self, samples: Samples) -> Floats:
        """[reading, receiver, channel]"""
        runs = samples.reshape(len(samples), -1, self.length * samples.shape[2])
        energy: Samples = np.einsum("rnk,rnk->nr", runs, runs)
        return energy.astype(np.float64)[:, :, None] / self.length


class _ChannelMeter(_Meter):
    """The power within each channel, from a transform with `--average` bins or more in each."""

    def __init__(
        self, source: Source, signal: Signal, rate: float | None, options: ReadOptions
    ) -> None:
        center = options.center if options.center is not None else signal.center
        if not rate or (center is None and signal.complex):
            raise source.error(
                "a band needs the samples' rate and their one frequency. "
                "Give --sample-rate and --center-freq."
            )
        center = center or 0.0
        covered = max(0.0, center - rate / 2 * signal.complex), center + rate / 2
        plan = ChannelPlan(source, covered, options)
        width = min(plan.edges[1] - plan.edges[0], covered[1] - covered[0])
        length = 2 ** max(6, int(np.ceil(np.log2(options.average * rate / width))))
        if length > _LONGEST_TRANSFORM:
            raise source.error(
                f"{describe_band((plan.edges[0], plan.edges[1]))} is too narrow at this sample "
                "rate. Widen it, or lower --average."
            )
        super().__init__(length)
        self._complex = signal.complex
        frequencies = (np.fft.fftfreq if signal.complex else np.fft.rfftfreq)(length, 1 / rate)
        assigned = plan.assign(center + frequencies)
        sizes = np.bincount(assigned, minlength=plan.count)[: plan.count]
        plan.check_filled(sizes)
        self._order = np.argsort(assigned, kind="stable")[: sizes.sum()]
        self._starts = np.cumsum(sizes) - sizes
        taper = np.hanning(length + 1)[:-1]  # Keeps a strong signal out of other channels.
        gain = length * np.sum(taper**2) / (1 if signal.complex else 2)
        self._taper = (taper / np.sqrt(gain)).astype(np.float32)
        self.channels = plan.channels
        self.description = f"the power of {length:,} samples within {plan.description}"

    def power(self, samples: Samples) -> Floats:
        values = samples.view(np.complex64) if self._complex else samples
        runs = values.reshape(len(samples), -1, self.length) * self._taper
        spectra = (np.fft.fft if self._complex else np.fft.rfft)(runs)
        bins = (spectra.real**2 + spectra.imag**2)[:, :, self._order]
        return np.add.reduceat(bins, self._starts, axis=2).astype(np.float64).transpose(1, 0, 2)

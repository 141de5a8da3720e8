"""Raw samples become power readings, in decibels below full scale."""

from collections.abc import Iterator

import numpy as np

from hushsense.readers.cells.numbers import NumberReader
from hushsense.readers.options import Band, ReadOptions, describe_band
from hushsense.readers.radio.channels import ChannelPlan
from hushsense.readers.radio.samples import Capture, Samples, Signal, holds_levels
from hushsense.readers.sources.radio_facts import RadioFacts
from hushsense.readers.sources.source import Source
from hushsense.readers.stream import SECOND, Block, Channels, Clock, Extent, Floats, Stream, fold

_LONGEST_TRANSFORM = 2**20
_SILENCE = 1e-30  # Exact zeros read as -300 dB.
_LONGEST_RECORDING = 10**18  # Nanoseconds.


def open_signal(source: Source, signal: Signal, options: ReadOptions) -> Stream:
    if options.per_bin:
        raise source.error("holds samples, not sweeps. Leave out --per-bin.")
    rate = options.sample_rate or signal.rate
    center = options.center or signal.center
    meter = _meter(source, signal, rate, options)
    names = [f"channel {at + 1}" for at in range(signal.receivers)]
    picked = _picked(names, options.columns) if signal.receivers > 1 else {}
    receivers = list(picked.values()) or list(range(signal.receivers))
    step = meter.length * SECOND / rate if rate else 0.0
    pace = f" at {rate:,.0f} a second" if rate else ""
    source.note(f"{signal.description}{pace}; a reading is {meter.description}.")
    tuning = (center, rate) if center and rate and type(meter) is _Meter else None
    source.radio = RadioFacts(
        format=signal.format,
        reading=meter.description,
        band=_covered(signal, *tuning) if tuning else meter.band,
        sample_rate=rate,
    )

    def blocks() -> Iterator[Block]:
        for capture in signal.captures:
            done = 0
            for levels in meter.levels(signal, capture, receivers):
                rows = np.arange(done, done := done + len(levels))
                _check_length(source, done * step)
                times = capture.start + (rows * step).astype(np.int64) if rate else None
                yield Block(times, levels)

    return Stream(
        sensors=[names[at] for at in receivers] if signal.receivers > 1 else [source.stem],
        named=False,
        clock=Clock.NONE if not rate else Clock.UTC if signal.dated else Clock.ELAPSED,
        blocks=blocks,
        channels=meter.channels,
        chosen=frozenset(picked),
        tuning=tuning,
        extent=_extent(source, signal, meter.length, step),
    )


def _meter(source: Source, signal: Signal, rate: float | None, options: ReadOptions) -> "_Meter":
    in_band = options.band or options.channel_width
    if not holds_levels(source, signal, options):
        return _ChannelMeter(source, signal, rate, options) if in_band else _Meter(options.average)
    if in_band:
        raise source.error(
            "holds levels, which have no frequencies. Leave out --freq and --channel-width, "
            "or give --real-samples waveform."
        )
    return _LevelMeter(options)


def _covered(signal: Signal, center: float, rate: float) -> Band:
    return max(0.0, center - rate / 2 * signal.complex), center + rate / 2


def _check_length(source: Source, nanoseconds: float) -> None:
    if nanoseconds > _LONGEST_RECORDING:
        raise source.error("would last for decades. Correct its sample rate.")


def _picked(names: list[str], choice: tuple[str, ...]) -> dict[str, int]:
    known = {key: at for at, name in enumerate(names) for key in (fold(name), str(at + 1))}
    return {fold(name): known[fold(name)] for name in choice if fold(name) in known}


def _extent(source: Source, signal: Signal, length: int, step: float) -> Extent | None:
    if any(capture.size is None for capture in signal.captures):
        return None
    rows = [(capture.size or 0) // signal.sample_size // length for capture in signal.captures]
    if not any(rows):
        raise source.error(f"holds no readings: each takes {length:,} samples. Record for longer.")
    _check_length(source, max(rows) * step)
    last = signal.captures[-1].start + int((rows[-1] - 1) * step)
    return Extent(sum(rows), signal.captures[0].start, last, int(step))


class _Meter:
    """The mean power of each run of samples."""

    def __init__(self, length: int) -> None:
        self.length = length
        self.channels: Channels = (None,)
        self.band: Band | None = None
        self.description = f"the mean power of {length:,} samples"

    def levels(self, signal: Signal, capture: Capture, receivers: list[int]) -> Iterator[Floats]:
        """[reading, receiver, channel]"""
        for samples in signal.centered(capture, self.length, receivers):
            with np.errstate(all="ignore"):
                levels = 10 * np.log10(np.maximum(self.power(samples), _SILENCE))
            levels[np.isinf(levels)] = np.nan
            yield levels

    def power(self, samples: Samples) -> Floats:
        runs = samples.reshape(len(samples), -1, self.length * samples.shape[2])
        energy: Samples = np.einsum("rnk,rnk->nr", runs, runs)
        return energy.astype(np.float64)[:, :, None] / self.length


class _LevelMeter(_Meter):
    """Samples that are levels already."""

    def __init__(self, options: ReadOptions) -> None:
        super().__init__(1)
        self._numbers = NumberReader(options)
        self.description = "each sample, taken as a level"

    def levels(self, signal: Signal, capture: Capture, receivers: list[int]) -> Iterator[Floats]:
        for raw in signal.stored(capture, 1):
            stored = raw[receivers].transpose(1, 0, 2)
            levels = self._numbers.blanked(stored)
            yield _as_written(levels) if stored.dtype.str.endswith("f4") else levels


def _as_written(levels: Floats) -> Floats:
    """Undo the rounding to 32 bits, which makes -97.89 into -97.8899994 and hides the steps."""
    with np.errstate(all="ignore"):
        scale = 10 ** (5 - np.floor(np.log10(np.abs(levels))))  # Six digits always survive it.
        short = np.round(levels * scale) / scale
        return np.where(short.astype(np.float32) == levels, short, levels)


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
        covered = _covered(signal, center, rate)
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
        self._order, sizes = plan.group(plan.assign(center + frequencies))
        self._starts = np.cumsum(sizes) - sizes
        taper = np.hanning(length + 1)[:-1]  # Keeps a strong signal out of other channels.
        gain = length * np.sum(taper**2) / (1 if signal.complex else 2)
        self._taper = (taper / np.sqrt(gain)).astype(np.float32)
        self.channels, self.band = plan.channels, plan.band
        self.description = f"the power of {length:,} samples within {plan.description}"

    def power(self, samples: Samples) -> Floats:
        values = samples.view(np.complex64) if self._complex else samples
        runs = values.reshape(len(samples), -1, self.length) * self._taper
        spectra = (np.fft.fft if self._complex else np.fft.rfft)(runs)
        bins = (spectra.real**2 + spectra.imag**2)[:, :, self._order]
        return np.add.reduceat(bins, self._starts, axis=2).astype(np.float64).transpose(1, 0, 2)

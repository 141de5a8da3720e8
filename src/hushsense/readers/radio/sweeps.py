"""Rows of hops become sweeps, and each sweep a reading for each channel."""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from hushsense.errors import counted
from hushsense.readers import limits
from hushsense.readers.cells.numbers import BadCell, NumberReader
from hushsense.readers.cells.times import TimeReader
from hushsense.readers.options import SWEEP_FORMATS, Band, ReadOptions
from hushsense.readers.radio.channels import ChannelPlan
from hushsense.readers.radio.hops import Hop, guess_tool, read_hops
from hushsense.readers.sources.source import Replay, Source
from hushsense.readers.sources.text import Lines
from hushsense.readers.stream import Block, Clock, Floats, Integers, Stream

Sweep = dict[Band, Hop]
_SANE_LEVEL = 1000  # dB. Beyond it, linear power would overflow.


def open_sweeps(
    source: Source, text: Replay[Lines], first: tuple[int, str], options: ReadOptions
) -> Stream:
    """Open the output of a sweep tool, whose first row is the numbered line `first`."""
    tool = options.format if options.format in SWEEP_FORMATS else guess_tool(first[1])
    hops = itertools.chain.from_iterable(read_hops(source, text.peek(), first[0], options))
    sweep = _first_sweep(source, hops)
    reader = _SweepReader(source, sweep, options, tool)
    reading = "each bin" if options.per_bin else "the mean power of each sweep"
    source.note(f"{tool} output; {reader.plan.description}; a reading is {reading}.")

    def stream(reader: _SweepReader) -> Stream:
        return Stream(
            sensors=[source.stem],
            named=False,
            clock=reader.clock,
            channels=reader.plan.channels,
            repeats_times=True,
            blocks=lambda: reader.blocks(read_hops(source, text, first[0], options)),
            band=reader.plan.band,
            narrowed=narrowed,
        )

    def narrowed(band: Band) -> Stream:
        return stream(_SweepReader(source, sweep, dataclasses.replace(options, band=band), tool))

    return stream(reader)


def _first_sweep(source: Source, hops: Iterator[Hop]) -> Sweep:
    """The hops up to the first frequency that recurs; nothing else marks a sweep's end."""
    sweep: Sweep = {}
    bins = 0
    for hop in hops:
        if (hop.low, hop.high) in sweep:
            break
        sweep[hop.low, hop.high] = hop
        bins += len(hop.levels)
        if bins > limits.BINS_IN_SWEEP or len(sweep) > limits.HOPS_IN_SWEEP:
            raise source.error(
                f"a sweep has over {limits.BINS_IN_SWEEP:,} bins or {limits.HOPS_IN_SWEEP:,} rows, "
                "the limits. Record a narrower band, or wider bins."
            )
    if not sweep:
        raise source.error("holds no whole row of a sweep. Let the tool run for longer.")
    return sweep


def _repeats_last_bin(hop: Hop) -> bool:
    if len(hop.levels) in (1, round((hop.high - hop.low) / hop.step)):
        return False
    return str(hop.levels[-1]) == str(hop.levels[-2])  # As text, since NaN differs from itself.


class _SweepReader:
    """Every sweep is read on the hops of the first, so that all readings cover the same bins."""

    def __init__(self, source: Source, first: Sweep, options: ReadOptions, tool: str) -> None:
        self._source, self._per_bin = source, options.per_bin
        self._numbers = NumberReader(options)
        self._times = TimeReader(options, utc=tool == "soapy_power")
        # The rows of an rtl_power sweep share a time, so two times mean that the input starts late.
        starts_late = tool == "rtl_power" and len({hop.stamp for hop in first.values()}) > 1
        self._opening = min(first) if starts_late else next(iter(first))
        covered = min(low for low, _ in first), max(high for _, high in first)
        self.plan = ChannelPlan(source, covered, options)
        repeated = all(map(_repeats_last_bin, first.values()))
        self._known = set(first)
        self._damaged = 0
        self._bins: dict[Band, int] = {}  # Of the hops that reach into the band, by frequency.
        self._written = {key: len(hop.levels) for key, hop in first.items()}
        channels = []
        for low, high in sorted(first):
            bins = self._written[low, high] - repeated
            # After cropping, the stated step and range disagree; the range is what is trusted.
            own = self.plan.assign(low + (np.arange(bins) + 0.5) * (high - low) / bins)
            if np.any(own < self.plan.count):
                self._bins[low, high] = bins
                channels.append(own)
        assigned = np.concatenate([*channels, np.empty(0, np.int64)])
        self._sizes = np.bincount(assigned, minlength=self.plan.count)[: self.plan.count]
        self.plan.check_filled(self._sizes)
        self._order = np.argsort(assigned, kind="stable")[: self._sizes.sum()]
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._stamps([first])
        self.clock: Clock = self._times.clock

    def blocks(self, arrivals: Iterator[list[Hop]]) -> Iterator[Block]:
        self._times.rewind()
        sweep: Sweep = {}
        opened = False
        self._damaged = 0
        for hops in arrivals:
            done = []
            for hop in hops:
                key = hop.low, hop.high
                if not (opened := opened or key == self._opening):
                    self._source.note("left out the first sweep, which is not complete.")
                    continue
                if key not in self._known:
                    self._source.note("left out rows at frequencies that the first sweep lacks.")
                    continue
                if sweep and (key in sweep or key == self._opening):
                    done.append(sweep)
                    sweep = {}
                sweep[key] = hop
                if len(sweep) == len(self._known):
                    done.append(sweep)
                    sweep = {}
            if done:
                yield self._block(done)
        if self._bins.keys() <= sweep.keys():
            yield self._block([sweep])
        elif sweep:
            self._source.note("left out the last sweep, which is not complete.")
        if self._damaged:
            self._source.note(
                f"{counted(self._damaged, 'sweep')} lacked rows, and gave no reading there."
            )

    def _stamps(self, sweeps: list[Sweep]) -> Integers:
        firsts = [next(iter(sweep.values())) for sweep in sweeps]
        try:
            return self._times.from_stamps([hop.stamp or "?:" for hop in firsts])
        except BadCell as error:
            raise self._source.error(str(error), f"line {firsts[error.row].line}") from None

    def _block(self, sweeps: list[Sweep]) -> Block:
        levels: list[float] = []
        lost = []
        for row, sweep in enumerate(sweeps):
            for key, bins in self._bins.items():
                hop = sweep.get(key)
                if hop and len(hop.levels) == self._written[key]:
                    levels += hop.levels[:bins]
                else:
                    lost.append((row, len(levels), len(levels) + bins))
                    levels += [np.nan] * bins
        flat = self._numbers.blanked(np.array(levels))
        flat[np.abs(flat) > _SANE_LEVEL] = np.nan
        absent = np.zeros(len(flat), bool)
        for _, start, stop in lost:
            absent[start:stop] = True
        self._damaged += len({row for row, _, _ in lost})
        spectra, gaps = (a.reshape(len(sweeps), -1)[:, self._order] for a in (flat, absent))
        times = self._stamps(sweeps)
        if self._per_bin:
            # Channels must keep step, so each gives as many bins as the narrowest has.
            each = self._sizes.min()
            picks = self._starts + (2 * np.arange(each)[:, None] + 1) * self._sizes // (2 * each)
            return Block(times.repeat(each), spectra[:, picks].reshape(-1, 1, self.plan.count))
        # A mean over part of a channel would be another quantity, so a lost row voids it.
        void = np.logical_or.reduceat(gaps, self._starts, axis=1)
        return Block(times, np.where(void, np.nan, self._mean_power(spectra))[:, None, :])

    def _mean_power(self, spectra: Floats) -> Floats:
        measured = ~np.isnan(spectra)
        power = np.add.reduceat(np.where(measured, 10 ** (spectra / 10), 0), self._starts, axis=1)
        counts = np.add.reduceat(measured.astype(np.int64), self._starts, axis=1)
        with np.errstate(invalid="ignore"):
            mean: Floats = 10 * np.log10(power / counts)
        return mean

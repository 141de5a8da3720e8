"""The output of a sweep tool becomes a stream of readings.

lines -> hops (`hops`, `fftw`) -> sweeps, on a `sweep_layout` -> `spectra`, with `sweep_times`
"""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from hushsense.errors import counted
from hushsense.readers.cells.times import NO_TIME
from hushsense.readers.options import Band, ReadOptions
from hushsense.readers.radio.fftw import read_fftw_hops
from hushsense.readers.radio.hops import Hop, read_hops
from hushsense.readers.radio.spectra import SpectrumMeter, Sweep
from hushsense.readers.radio.sweep_layout import SweepLayout
from hushsense.readers.radio.sweep_times import SweepClock, Timed, spread_shared_times
from hushsense.readers.sources.damage import Damage
from hushsense.readers.sources.radio_facts import RadioFacts
from hushsense.readers.sources.source import Replay, Source
from hushsense.readers.sources.text import Lines
from hushsense.readers.stream import Block, Clock, Stream

_MOST_STRAY_LINES = 20_000  # While the layout is learned, a pipe's lines are kept in memory.


def open_sweeps(source: Source, text: Replay[Lines], options: ReadOptions, *, fftw: bool) -> Stream:
    read = read_fftw_hops if fftw else read_hops
    ahead = Damage(source, silent=True)
    lines = itertools.takewhile(lambda _: ahead.skipped < _MOST_STRAY_LINES, text.peek())
    hops = itertools.chain.from_iterable(read(lines, options, ahead))
    layout = SweepLayout(source, hops, "rtl_power_fftw" if fftw else options.format)
    clock = SweepClock(source, layout, options)
    shared_times = clock.shared_times(layout.stamps)
    reading = "each bin" if options.per_bin else "the mean power of each sweep"

    def stream(meter: SpectrumMeter) -> Stream:
        def blocks() -> Iterator[Block]:
            damage = Damage(source)
            reader = _SweepReader(source, layout, meter, clock, damage)
            return reader.blocks(read(text, options, damage))

        source.radio = RadioFacts(
            format=layout.tool,
            reading=reading,
            band=meter.plan.band,
            bins=meter.bins,
            bin_width=layout.bin_width(layout.opening),
            shared_times=shared_times,
        )
        return Stream(
            sensors=[source.stem],
            named=False,
            clock=clock.clock,
            channels=meter.plan.channels,
            repeats_times=True,
            blocks=blocks,
            band=meter.plan.band,
            narrowed=narrowed,
        )

    def narrowed(band: Band) -> Stream:
        return stream(SpectrumMeter(source, layout, dataclasses.replace(options, band=band)))

    meter = SpectrumMeter(source, layout, options)
    output = f"{layout.tool} output" + " in linear power, read as dB" * layout.linear
    source.note(f"{output}; {meter.plan.description}; a reading is {reading}.")
    return stream(meter)


@dataclasses.dataclass
class _SweepReader:
    """One pass over a source. Times play no part in it, so a wrong clock loses no sweep."""

    source: Source
    layout: SweepLayout
    meter: SpectrumMeter
    clock: SweepClock
    damage: Damage
    done: int = 0  # Sweeps.
    incomplete: int = 0
    reported: int = 0

    def blocks(self, arrivals: Iterator[list[Hop]]) -> Iterator[Block]:
        self.clock.rewind()
        timed = self.clock.clock is not Clock.NONE
        measured = map(self._measure, self._sweeps(arrivals))
        batches: Iterator[Timed] = (batch for batch in measured if len(batch[0]))
        if timed and not self.source.live:  # A live sensor pairs nothing, and must not wait.
            shared = bool(self.source.radio and self.source.radio.shared_times)
            batches = spread_shared_times(batches, expected=shared or self.source.rereadable)
        for times, values in batches:
            rows = values.reshape(-1, 1, values.shape[2])
            yield Block(times.repeat(values.shape[1]) if timed else None, rows)
        self.damage.close()
        if self.incomplete > self.reported:
            self._report_incomplete("")

    def _sweeps(self, arrivals: Iterator[list[Hop]]) -> Iterator[list[Sweep]]:
        """A sweep ends when it is whole, when a hop recurs, or when the next one opens."""
        sweep: Sweep = {}
        for hops in arrivals:
            ended = []
            for hop in filter(self._fits, hops):
                if sweep and (hop.band in sweep or hop.band == self.layout.opening):
                    ended.append(sweep)
                    sweep = {}
                sweep[hop.band] = hop
                if len(sweep) == len(self.layout.lengths):
                    ended.append(sweep)
                    sweep = {}
            if ended:
                yield ended
        if self.meter.hops.keys() <= sweep.keys():
            yield [sweep]
        elif sweep:
            self.source.note("left out the last sweep, which is not complete.")

    def _fits(self, hop: Hop) -> bool:
        length = self.layout.lengths.get(hop.band)
        if hop.spelling == self.layout.spelling and length == len(hop.levels):
            self.damage.keep(hop.lines)
            return True
        if hop.torn:
            return False
        if hop.spelling != self.layout.spelling:
            fault = "has a torn date"
        elif length is None:
            fault = "has other frequencies than the first sweeps"
        else:
            fault = "is cut short" if len(hop.levels) < length else "has too many levels"
        subject = "begins a hop that " * (hop.lines > 1)
        # A later run with other settings is left out, however long it is.
        self.damage.skip(hop.line, subject + fault, harmless=length is None)
        return False

    def _measure(self, sweeps: list[Sweep]) -> Timed:
        """The times and readings of those sweeps that have a time, and some channel's rows."""
        firsts = [next(iter(sweep.values())) for sweep in sweeps]
        times = self.clock.read([hop.stamp for hop in firsts])
        for row in np.flatnonzero(times == NO_TIME):
            self.damage.keep(-firsts[row].lines)
            self.damage.skip(firsts[row].line, "has a time that cannot be read")
        values, void = self.meter.readings(sweeps, self.done)
        self.done += len(sweeps)
        self.incomplete += int(void.any(axis=1).sum())
        if self.source.is_ongoing and self.incomplete >= max(1, 10 * self.reported):
            self._report_incomplete(" so far")
        kept = (times != NO_TIME) & ~void.all(axis=1)
        return times[kept], values[kept]

    def _report_incomplete(self, when: str) -> None:
        self.reported = self.incomplete
        self.source.note(
            f"{counted(self.incomplete, 'sweep')}{when} lacked rows, and gave no reading there."
        )

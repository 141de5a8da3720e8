"""The simulator's speed, and the evidence behind docs/reproduction.md.

python benchmarks/simulation.py            the kernel beside NumPy, and the quick run's time
python benchmarks/simulation.py full       the time of the paper's first experiment at full depth
python benchmarks/simulation.py checks     each shortcut beside brute force
python benchmarks/simulation.py readings   the worst case under other readings of the paper
python benchmarks/simulation.py powers     the worst case as the source's power rises
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace

import numpy as np

from hushsense.cli.output import print_table
from hushsense.simulation.pathloss import Channel
from hushsense.simulation.placements import Placements
from hushsense.simulation.rates import Estimate, EstimatedTail, Rate
from hushsense.simulation.scenario import Scenario
from hushsense.simulation.tails import PlacementTails, Precision
from hushsense.simulation.trials import PlainSampler, Workers, paper_roots
from hushsense.simulation.worstcase import TrialBudget, WorstCaseSearch
from hushsense.stats import hellinger_diameter

DEPTH = 7_200_000
SEEDS = range(10)


def paper_placements(seed=0, **settings):
    return Placements.draw(Scenario(**settings), 8, 30, 30, seed)


def numpy_trials(distributions, roots, trials):
    """The same statistic from `Generator.multinomial`, in batches that fit the cache."""
    rng, sensors = np.random.default_rng(0), len(distributions)
    for _ in range(trials // 100):
        counts = rng.multinomial(len(roots) - 1, distributions, size=(100, sensors))
        sums = roots[counts].sum(axis=1)
        sensors**2 - np.einsum("ij,ij->i", sums, sums)


def microseconds(trials, job, *arguments, clock=time.process_time):
    best = np.inf
    for _ in range(3):
        start = clock()
        job(*arguments)
        best = min(best, clock() - start)
    return best / trials * 1e6


def time_command(target, *flags):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "hushsense", "simulate", "exponent", "--json", *flags]
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        start, used = time.perf_counter(), os.times().children_user
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
    depth = min(json.loads(line)["trials"] for line in done.stdout.splitlines())
    print(
        f"simulate exponent {' '.join(flags)}: {time.perf_counter() - start:.0f} s "
        f"({os.times().children_user - used:.0f} s of CPU) with compilation, least depth "
        f"{depth:,} trials; target under {target} s"
    )


def speed():
    roots, rows = paper_roots(8, 500), []
    cases = {
        "quiet": paper_placements().quiet_distributions()[0],
        "25 dBm": paper_placements().event_distributions()[0],
        "35 dBm": paper_placements(power_dbm=35).event_distributions()[0],
        "25 dBm, physical noise": paper_placements(noise="physical").event_distributions()[0],
    }
    for name, distributions in cases.items():
        sampler = PlainSampler(distributions, roots)
        ours = microseconds(100_000, sampler.draw, 100_000, (0,))
        theirs = microseconds(5000, numpy_trials, distributions, roots, 5000)
        with Workers() as workers:
            job = (workers.draw, sampler, 2**18, (0,))
            threaded = microseconds(2**18, *job, clock=time.perf_counter)
        figures = (f"{theirs:.1f}", f"{ours:.2f}", f"{theirs / ours:.1f}", f"{threaded:.2f}")
        rows.append((name, *figures))
    print("µs a trial, 8 sensors of 500 readings; target: 10 times NumPy on one core")
    print_table(("case", "NumPy", "kernel", "times faster", "kernel, all cores"), rows)
    time_command(30, "--quick")


def full():
    time_command(600)
    time_command(600, "--power", "36")


def interval(rate):
    return f"{rate.value or 0:.2e} ({rate.low:.2e} to {rate.high:.2e})"


def check_tilting(workers):
    """Set a threshold by tilting, then count how often plain trials cross it."""
    roots, placements, rows = paper_roots(8, 500), paper_placements(power_dbm=36), []
    event, budget = placements.event_distributions(), TrialBudget.for_depth(DEPTH)
    worst = (
        WorstCaseSearch(event, roots, budget, workers, (1,), upper=False).threshold(5e-5).placement
    )
    for name, distributions, upper in (
        ("miss, 25 dBm", paper_placements().event_distributions()[895], False),
        ("miss, 36 dBm", event[worst], False),
        ("false alarm", placements.quiet_distributions()[0], True),
    ):
        plain = workers.draw(PlainSampler(distributions, roots), 2 * DEPTH, (2,))
        brute = EstimatedTail(plain.statistics, None, upper=upper)
        placement = PlacementTails(distributions, roots, workers, (3,))
        for rate in (5e-4, 5e-5, 5e-6):
            threshold = placement.threshold(rate, budget.final, upper=upper).threshold.value
            rows.append((name, f"{rate:.0e}", interval(brute.rate(threshold))))
    print_table(("error", "tilted", f"{2 * DEPTH:,} plain trials"), rows)


def check_coverage(workers):
    """Beyond brute force: do short runs' intervals cover the value that a long run finds?"""
    quiet, roots, rows = paper_placements().quiet_distributions()[0], paper_roots(8, 500), []
    for value in (2.7, 3.0, 3.3):
        threshold = Estimate(value, value, value)
        precisions = [Precision(DEPTH, 500_000, 500_000)] + [Precision(DEPTH, 20_000, 120_000)] * 20
        long, *short = (
            PlacementTails(quiet, roots, workers, (4, run)).rate(threshold, precision, upper=True)[
                0
            ]
            for run, precision in enumerate(precisions)
        )
        covered = sum(rate.low <= long.value <= rate.high for rate in short)
        rows.append((interval(long), f"{covered} of {len(short)}"))
    print_table(("false alarms, long run", "short runs that cover it"), rows)


def check_race(workers):
    """Run all 900 placements plainly, and count their misses at the search's threshold."""
    roots, trials, rate, rows = paper_roots(8, 500), 20_000, 0.01, []
    for environment, power in (("urban", 25), ("suburban", 25), ("suburban", 36)):
        event = paper_placements(environment=environment, power_dbm=power).event_distributions()
        found = WorstCaseSearch(
            event, roots, TrialBudget.for_depth(DEPTH), workers, (5,), upper=False
        ).threshold(rate)

        def misses(number, event=event, threshold=found.threshold.value):
            draws = PlainSampler(event[number], roots).draw(trials, (6, number))
            return int((draws.statistics < threshold).sum())

        counts = np.array(workers.map(misses, range(len(event))))
        least = int(hellinger_diameter(event).argmin())
        picks = (found.placement, int(counts.argmax()), least)
        cells = [f"#{n}: {interval(Rate.of_count(int(counts[n]), trials))}" for n in picks]
        rows.append((f"{environment}, {power} dBm", *cells))
    print(f"Miss rates in {trials:,} plain trials, at the race's threshold for {rate}")
    print_table(("scenario", "the race's worst", "brute force's worst", "least diameter"), rows)


def checks():
    with Workers() as workers:
        for check in (check_tilting, check_coverage, check_race):
            check(workers)


def as_drawn(placements):
    return placements.event_distributions(), placements.quiet_distributions()


def with_loss(loss_db):
    def read(placements):
        offsets = placements.layouts[:, None] - placements.sources[None, :, None]
        received = 25 - loss_db(np.linalg.norm(offsets, axis=-1))
        return as_drawn(replace(placements, received_dbm=received))

    return read


def hata_1980(distance):
    """Hata's own suburban formula, stretched past its 1500 MHz, and joined as CBRS joins it."""
    decades, channel = np.log10(3625), Channel()
    urban = 69.55 + 26.16 * decades - 13.82 * np.log10(20)
    shift = urban - 2 * np.log10(3625 / 28) ** 2 - 5.4 - channel.loss_db(1)
    return channel.loss_db(distance) + shift * np.clip(1 + np.log10(distance), 0, 1)


def noise_in_decibels(placements):
    """A reading is 10 log10(signal + noise floor), plus a chi-square number of dB."""

    def chances(received_dbm):
        level = 10 * np.log10(10 ** (received_dbm / 10) + 10**-10.3)
        edges = np.linspace(-130, -60, 129)[1:-1]
        below = -np.expm1(-np.maximum(edges - level.reshape(-1, 8, 1), 0) / 2)
        return np.diff(below, prepend=0.0, append=1.0)

    return chances(placements.received_dbm), chances(np.full(8, -np.inf))


def worst_false_alarms(name, settings, read=as_drawn, roots=None):
    """At the paper's longest window and middle miss rate, for each draw of the placements."""
    roots, rates = paper_roots(8, 600) if roots is None else roots, []
    with Workers() as workers:
        for seed in SEEDS:
            event, quiet = read(paper_placements(seed, **settings))
            shared = (roots, TrialBudget.for_depth(20_000), workers)
            threshold = (
                WorstCaseSearch(event, *shared, (seed, 1), upper=False).threshold(5e-5).threshold
            )
            rates.append(
                WorstCaseSearch(quiet, *shared, (seed, 0), upper=True).rate(threshold).rate
            )
    rates.sort(key=lambda rate: rate.value or rate.high)
    shown = [
        f"{rate.value:.2g}" if rate.value else f"< {rate.high:.0e}"
        for rate in (rates[0], rates[len(rates) // 2], rates[-1])
    ]
    held = sum(rate.high < 0.01 for rate in rates)
    print(f"{name:44} best, middle, worst: {', '.join(shown):28} under 1%: {held} of {len(rates)}")


def readings():
    diameters = hellinger_diameter(paper_placements().event_distributions())
    print(
        f"Least diameter of the true distributions, as the paper states them: {diameters.min():.3f}"
    )
    print("Worst-case false alarms at 600 readings and a miss rate of 5e-5")
    worst_false_alarms("suburban", {})
    worst_false_alarms("urban", {"environment": "urban"})
    worst_false_alarms("rural", {"environment": "rural"})
    worst_false_alarms("physical noise", {"noise": "physical"})
    worst_false_alarms("rural, physical noise", {"environment": "rural", "noise": "physical"})
    worst_false_alarms("chi-square not halved", {"noise_dbm": -100})
    worst_false_alarms("chi-square added in dB", {}, noise_in_decibels)
    worst_false_alarms("the same, urban", {"environment": "urban"}, noise_in_decibels)
    worst_false_alarms("radii as diameters", {"sensor_radius_km": 0.5, "source_radius_km": 1})
    worst_false_alarms("source at 30 m", {}, with_loss(Channel(source_height_m=30).loss_db))
    worst_false_alarms("Hata's own formula", {}, with_loss(hata_1980))
    for name, step in (("N = 9", 9 / 2**13), ("13 fractional bits", 1 / 2**13)):
        worst_false_alarms(name, {}, roots=np.rint(np.sqrt(np.arange(601) / 600) / step) * step)
    worst_false_alarms("25 dBm a MHz, over 10 MHz", {"power_dbm": 35})
    worst_false_alarms("25 dBW, urban", {"power_dbm": 55, "environment": "urban"})


def powers():
    print("Worst-case false alarms at 600 readings and a miss rate of 5e-5")
    for noise, levels in (("additive", range(33, 41)), ("physical", range(42, 56, 3))):
        for power in levels:
            worst_false_alarms(f"{power} dBm, {noise} noise", {"power_dbm": power, "noise": noise})


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, full, checks, readings, powers)}
    chosen = sys.argv[1:] or ["speed"]
    if not set(chosen) <= set(parts):
        sys.exit(__doc__)
    for part in chosen:
        parts[part]()

"""How good the verdicts are: false alarms, detection rates, rounding error and cost.

Run `python benchmarks/verdicts.py [false-alarms|detection|cost]`; all three take about 10 minutes.
"""

import math
import sys
import time

import numpy as np
from scipy import special, stats

import hushsense
from hushsense.simulation.scenario import PAPER_RANGE_DBM, Scenario
from hushsense.stats import choose_settings, decide, fit_binning

RATES = (0.05, 0.01, 0.001, 1e-5)
SHAPES = {
    "radio": lambda rng, size: -103 + 10 * np.log10(rng.exponential(size=size)),
    "skewed": lambda rng, size: rng.lognormal(size=size),
    "two-humped": lambda rng, size: rng.normal(size=size) + 6 * (rng.random(size) < 0.35),
    "discrete": lambda rng, size: rng.poisson(2, size).astype(float),
}


def false_alarm_ratios(settings, chances, sensors, trials, rng):
    """Measured over asked rate at each of RATES, and its standard error.

    Three quarters of the trials come from sensors made to differ, and are weighted back by the
    exact likelihood ratio. That reaches 1e-5 in thousands of trials instead of millions.
    """
    window, occupied = settings.window, chances > 0
    expected = chances[occupied] * window
    freedom = (sensors - 1) * max(np.minimum(expected, 1).sum() - 1, 1)
    inflations = np.array([2, 4.5, 8]) * math.sqrt(2 / freedom) * (1 if freedom < 100 else 0.7)
    pvalues, weights = np.empty(trials), np.empty(trials)
    counts = np.zeros((sensors, chances.size), int)
    for trial in range(trials):
        shares = chances[occupied]
        if trial % 4:
            shares = rng.dirichlet(expected / inflations[trial % 4 - 1], sensors)
        counts[:, occupied] = drawn = rng.multinomial(window, shares, sensors)
        logs = [(drawn * np.log(chances[occupied])).sum()] + [
            (special.gammaln(expected / f + drawn) - special.gammaln(expected / f)).sum()
            + sensors * (math.lgamma(window / f) - math.lgamma(window / f + window))
            for f in inflations
        ]
        weights[trial] = 4 * math.exp(logs[0] - np.logaddexp.reduce(logs))
        total = settings.fixed_point.encode(counts).sum(axis=0)
        pvalues[trial] = decide(settings, total, sensors).pvalue
    hits = weights * (pvalues <= np.array(RATES)[:, None]) / np.array(RATES)[:, None]
    return hits.mean(axis=1), hits.std(axis=1) / math.sqrt(trials)


def case(shape, sensors, window, rng, **choices):
    """Settings as `detect` would choose them, and the chance of each bin."""
    if not choices:
        binning = fit_binning([SHAPES[shape](rng, sensors * window)], window)
        choices = {"bins": binning.bins, "range": (binning.low, binning.high)}
    settings = choose_settings(sensors, window, **choices)
    counts = settings.binning.counts(SHAPES[shape](rng, 400_000))
    return settings, counts / counts.sum()


def false_alarms():
    rng = np.random.default_rng(1)
    print("False alarms over the asked rate, at", *RATES)
    print("Targets: 0.5 to 1.5 for default bins at the first three; at most 2 everywhere.")
    sizes = [(k, t) for k in (3, 8, 100) for t in (50, 500, 5000)]
    cases = [(shape, k, t, {}) for k, t in sizes for shape in SHAPES]
    cases += [("radio", k, t, {}) for k in (1000, 10_000) for t in (50, 500)]
    for choices in ({"range": PAPER_RANGE_DBM}, {"range": PAPER_RANGE_DBM, "bins": 128}):
        cases += [("radio", k, t, choices) for k, t in [*sizes, (1000, 500)]]
    cases += [("radio", k, t, {"preset": "paper"}) for k in (3, 8, 30) for t in (50, 500)]
    for shape, sensors, window, choices in cases:
        settings, chances = case(shape, sensors, window, rng, **choices)
        trials = 8000 if sensors < 100 else 2400 if sensors < 1000 else 1000
        ratios, errors = false_alarm_ratios(settings, chances, sensors, trials, rng)
        kind = "+".join(choices) or "default"
        figures = "  ".join(f"{r:4.2f} ±{e:4.2f}" for r, e in zip(ratios, errors, strict=True))
        print(f"{kind:10} {shape:10} K={sensors:<5} t={window:<4}  {figures}", flush=True)

    print("Plain trials of hushsense.detect, fitting the bins to each window:")
    for shape, draw in SHAPES.items():
        windows = (draw(rng, (3, 50)) for _ in range(40_000))
        pvalues = np.array([hushsense.detect(w, scheme="clear").pvalue for w in windows])
        figures = "  ".join(f"{np.mean(pvalues <= rate) / rate:4.2f}" for rate in RATES[:3])
        print(f"{shape:10} K=3 t=50  {figures}", flush=True)


def detection():
    print("Share detected at 1%, K = 8, t = 500, over five draws of 30 layouts x 30 sources.")
    print("Targets: 0.97 additive, 0.68 physical.")
    tests = {
        "default": lambda x: hushsense.detect(x, scheme="clear").event,
        "paper's range": lambda x: hushsense.detect(x, scheme="clear", range=PAPER_RANGE_DBM).event,
        "Kruskal-Wallis": lambda x: stats.kruskal(*x).pvalue <= 0.01,
    }
    for noise in ("additive", "physical"):
        scenario, found = Scenario(noise=noise), {name: [] for name in tests}
        for seed in range(5):
            rng = np.random.default_rng(seed)
            sources = scenario.draw_sources(rng, 30)
            for layout in scenario.draw_layouts(rng, 30, 8):
                for source in sources:
                    received = scenario.received_dbm(rng, layout, source)
                    readings = scenario.draw_readings(rng, received, 500, on=True)
                    for name, test in tests.items():
                        found[name].append(test(readings))
        for name, hits in found.items():
            shares = np.reshape(hits, (5, -1)).mean(axis=1)
            spread = f"{shares.min():.3f} to {shares.max():.3f}"
            print(f"{noise:9} {name:15} {shares.mean():.3f}  ({spread})")


def cost():
    readings = SHAPES["radio"](np.random.default_rng(0), (200, 8, 500))
    print("One call of hushsense.detect at K = 8, t = 500, keys included. Target: 20 ms.")
    for choices in ({"scheme": "clear"}, {}, {"preset": "paper"}):
        start = time.perf_counter()
        for window in readings:
            hushsense.detect(window, **choices)
        print(f"{choices or 'defaults'}: {(time.perf_counter() - start) * 5:.1f} ms")


if __name__ == "__main__":
    parts = {"false-alarms": false_alarms, "detection": detection, "cost": cost}
    for name in sys.argv[1:] or parts:
        parts[name]()

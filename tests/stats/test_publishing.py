import doctest
import functools
import itertools
import random
from collections import defaultdict

import msgspec
import numpy as np
import pytest

from hushsense.stats import choose_settings, decide, publishing
from hushsense.stats.publishing import coarse
from hushsense.verdict import Verdict

SETTINGS = choose_settings(3, 20, range=(-110, -40))
EDGES = np.linspace(-110, -40, SETTINGS.binning.bins + 1)
# Each sensor's mean, and the deviation, in dB. A bin is 8.75 dB wide, and -88 is in its middle.
SCENES = {
    "quiet": ((-90, -90, -90), 3),
    "one sensor 5 dB up": ((-90, -90, -85), 3),
    "one sensor 30 dB up": ((-90, -90, -60), 3),
    "nearly one bin": ((-88, -88, -88), 1.5),
    "one bin": ((-88, -88, -88), 0.2),
    "one bin each": ((-88, -88, -62), 0.2),
}


def histograms(rng, means, deviation):
    """A window's histograms, without the sensors' names or the order of the bins."""
    counts = np.array([np.histogram(rng.normal(m, deviation, 20), EDGES)[0] for m in means])
    return min(tuple(sorted(counts[list(p)].T.tolist())) for p in itertools.permutations(range(3)))


@functools.cache
def exact_verdict(columns):
    total = SETTINGS.fixed_point.encode(np.array(columns).T).sum(axis=0)
    return decide(SETTINGS, total, 3).verdict(window=0, sensors=3, samples=20)


def share_exposed(publish):
    """For each scene, an upper bound on the windows whose numbers fit no other histograms.

    Trying every histogram, in place of those that were drawn, could only find more that fit.
    """
    rng, fitting, drawn = np.random.default_rng(0), defaultdict(set), defaultdict(list)
    for scene, _ in itertools.product(SCENES, range(200)):
        columns = tuple(map(tuple, histograms(rng, *SCENES[scene])))
        drawn[scene].append(publish(exact_verdict(columns)))
        fitting[drawn[scene][-1]].add(columns)
    return [np.mean([len(fitting[seen]) == 1 for seen in drawn[scene]]) for scene in SCENES]


def test_coarse_verdicts_hide_the_histograms_that_exact_ones_give_away():
    assert min(share_exposed(lambda verdict: verdict)) > 0.8
    assert max(share_exposed(lambda verdict: coarse(verdict, 0.01))) < 0.05


@pytest.mark.parametrize("alpha", [0.9, 0.5, 0.1, 0.05, 0.01, 0.0123, 1e-9, None])
def test_the_event_follows_from_each_rounded_number_and_they_stay_near(alpha):
    rng = random.Random(1)
    for _ in range(1000):
        threshold = rng.choice([10 ** rng.uniform(-5, 4), 0.5])
        statistic = threshold * rng.choice([0, 1, 1 - 1e-12, 10 ** rng.uniform(-2, 2)])
        event, p_value = statistic >= threshold, None
        if alpha is not None:
            edge = rng.choice([0, 1, rng.random() ** 9])
            p_value = alpha * edge if event else alpha + (1 - alpha) * edge
        numbers = {"statistic": statistic, "threshold": threshold, "p_value": p_value}
        exact = Verdict(window=7, sensors=4, samples=50, event=event, absent=("a",), **numbers)
        seen = coarse(exact, alpha, calibrated=True)
        assert msgspec.structs.replace(seen, **numbers) == exact
        assert [type(getattr(seen, name)) for name in numbers] == list(map(type, numbers.values()))
        assert (seen.statistic >= seen.threshold) == event
        assert threshold / 2 < seen.threshold <= threshold
        assert statistic / 4 <= seen.statistic <= statistic or statistic < threshold / 2
        if alpha is None:
            assert seen.threshold == threshold
        else:
            assert (seen.p_value <= alpha) == (seen.p_value < alpha) == event
            assert 0.25 < seen.p_value / p_value < 4 if p_value > alpha / 1e4 else seen.p_value > 0
            assert seen.p_value <= 1


def test_a_void_verdict_and_a_threshold_of_zero():
    void = Verdict(window=0, sensors=0, samples=0, reason="too few sensors")
    assert coarse(void, 0.01) == void
    below = Verdict(window=0, sensors=3, samples=9, statistic=-0.02, threshold=0.0, event=False)
    assert coarse(below, None).statistic < coarse(below, None).threshold


def test_docstring_examples():
    assert doctest.testmod(publishing) == (0, 2)

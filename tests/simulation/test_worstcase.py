import numpy as np
import pytest
from scipy import stats

from hushsense.simulation.placements import Placements
from hushsense.simulation.rates import Estimate, EstimatedTail, Rate
from hushsense.simulation.scenario import Scenario
from hushsense.simulation.tails import PlacementTails, Precision
from hushsense.simulation.trials import PlainSampler, paper_roots
from hushsense.simulation.worstcase import TrialBudget, WorstCaseSearch
from tests.simulation.exact import exact_law, exact_rate

PRECISION = Precision(depth=100_000, least_tilted=5000, most_tilted=50_000)


def exactly(threshold):
    return Estimate(threshold, threshold, threshold)


@pytest.mark.parametrize(("hits", "trials"), [(0, 50), (3, 50), (50, 50)])
def test_counted_rates_have_scipys_interval(hits, trials):
    rate = Rate.of_count(hits, trials)
    assert (rate.low, rate.high) == pytest.approx(stats.binomtest(hits, trials).proportion_ci())
    assert rate.value == (hits / trials or None)


def test_a_statistic_at_the_threshold_is_an_alarm_and_no_miss():
    statistics = np.array([1.0, 2.0, 2.0, 3.0])
    assert EstimatedTail(statistics, None, upper=True).rate(2.0).value == 0.75
    misses = EstimatedTail(statistics, None, upper=False)
    assert misses.rate(2.0).value == 0.25
    assert misses.threshold(0.5).value == 2.0


@pytest.mark.parametrize(
    ("second", "threshold", "upper"),
    [
        ([0.5, 0.3, 0.2], 0.2, True),
        ([0.5, 0.3, 0.2], 0.9, True),
        ([0.05, 0.25, 0.7], 0.1, False),
        ([0.05, 0.25, 0.7], 0.01, False),
        ([0.05, 0.25, 0.7], 0.1, True),
    ],
)
def test_rare_rates_match_the_exact_law(workers, second, threshold, upper):
    distributions, roots = np.array([[0.5, 0.3, 0.2], second]), paper_roots(2, 40)
    truth = exact_rate(exact_law(distributions, roots), threshold, upper=upper)
    covered = 0
    for seed in range(10):
        placement = PlacementTails(distributions, roots, workers, (seed,))
        rate, depth = placement.rate(exactly(threshold), PRECISION, upper=upper)
        assert depth >= PRECISION.depth
        assert rate.high < max(2 * truth, 4 / PRECISION.depth)
        covered += rate.low <= truth <= rate.high
    assert covered >= 8


def test_tilting_agrees_with_brute_force_at_the_papers_size(workers):
    placements = Placements.draw(Scenario(power_dbm=30), 8, 1, 1, seed=3)
    roots = paper_roots(8, 500)
    for distributions, upper in (
        (placements.quiet_distributions()[0], True),
        (placements.event_distributions()[0], False),
    ):
        found = PlacementTails(distributions, roots, workers, (1,)).threshold(
            1e-3, PRECISION, upper=upper
        )
        plain = workers.draw(PlainSampler(distributions, roots), 300_000, (2,)).statistics
        assert ((plain >= found.threshold.value) == upper).mean() == pytest.approx(1e-3, rel=0.22)
        assert found.depth >= PRECISION.depth


@pytest.mark.parametrize("threshold", [6.0, 63.0])
def test_an_unresolved_rate_is_a_bound_and_not_zero(workers, threshold):
    quiet = Placements.draw(Scenario(), 8, 1, 1, seed=0).quiet_distributions()[0]
    placement = PlacementTails(quiet, paper_roots(8, 500), workers, (0,))
    rate, _ = placement.rate(exactly(threshold), Precision(1000, 2000, 8000), upper=True)
    assert rate.value is None
    assert 0 < rate.high < 1e-7


def test_the_search_finds_the_exact_worst_case(workers):
    rng, roots = np.random.default_rng(6), paper_roots(2, 25)
    placements = rng.dirichlet([8, 8, 8], size=(40, 2)) * [[1, 1, 0.05], [0.05, 1, 1]]
    placements /= placements.sum(axis=2, keepdims=True)
    laws = [exact_law(distributions, roots) for distributions in placements]
    for upper in (False, True):
        search = WorstCaseSearch(
            placements, roots, TrialBudget.for_depth(200_000), workers, (0,), upper=upper
        )
        found = search.threshold(2e-3)
        rates = [exact_rate(law, found.threshold.value, upper=upper) for law in laws]
        assert found.placement == np.argmax(rates)
        assert max(rates) == pytest.approx(2e-3, rel=0.15)
        assert search.rate(exactly(found.threshold.value)).rate.value == pytest.approx(
            max(rates), rel=0.15
        )


def test_the_worst_placement_need_not_have_the_least_diameter(workers):
    """Equal sensors over many bins give more sampling noise than unequal ones over two."""
    equal = np.full((4, 32), 1 / 32)
    unequal = np.zeros((4, 32))
    unequal[:, :2] = [[0.45, 0.55], [0.55, 0.45]] * 2
    budget, roots = TrialBudget.for_depth(20_000), paper_roots(4, 100)
    search = WorstCaseSearch(np.array([equal, unequal]), roots, budget, workers, (0,), upper=False)
    assert search.threshold(0.01).placement == 1

import math

import numpy as np
import pytest
from scipy import stats

from hushsense.errors import InputError
from hushsense.theory import delta0, delta1, hoeffding_test
from tests.theory import binary

SHARES = [(0.3, 0.6), (0, 0.4), (0.02, 0.9), (1, 1), (0.5, 0.5)]


@pytest.mark.parametrize(("first", "second"), SHARES)
def test_delta0_matches_the_papers_closed_form(first, second):
    expected = 2 * binary.entropy((first + second) / 2) - binary.entropy(first)
    found = delta0([[1 - first, first], [1 - second, second]], 0, independent=True)
    assert found == pytest.approx(expected - binary.entropy(second), abs=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_joint_delta0_is_mcnemars_likelihood_ratio(seed):
    p = np.random.default_rng(seed).dirichlet(np.full(4, 0.5))
    expected = (p[1] + p[2]) * (1 - binary.entropy(p[1] / (p[1] + p[2])))
    assert delta0(p.reshape(2, 2), 0) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("independent", [True, False])
@pytest.mark.parametrize(("first", "second"), SHARES)
def test_both_distances_match_a_grid_search(first, second, independent):
    marginals = np.array([[1 - first, first], [1 - second, second]])
    cells = np.outer(*marginals)
    given = marginals if independent else cells

    def nearest(d):
        grid = [np.linspace(0, 1, 401)] * (1 if independent else 2)
        tables = binary.table(d, *np.reshape(np.meshgrid(*grid), (len(grid), -1)))
        return min(binary.divergence(p.reshape(4, 1), tables).min() for p in (cells, cells.T))

    outside = binary.diameter(first, second) > 0.05
    assert delta0(given, 0.05, independent=independent) == pytest.approx(
        nearest(0.05) if outside else 0, abs=1e-4
    )
    assert delta1(given, 1.4, independent=independent) == pytest.approx(nearest(1.4), abs=1e-4)


def test_a_subnormal_cell_counts_as_empty():
    assert delta0([[1e-320, 0.5], [0, 0.5]], 0) == pytest.approx(0.5)


def test_delta1_at_the_largest_diameter_is_zero_or_infinite():
    assert delta1([[0.5, 0.5, 0], [0, 0, 1]], 2, independent=True) == 0
    assert delta1([[0.5, 0.4, 0.1], [0, 0, 1]], 2, independent=True) == math.inf
    assert delta1([[0, 1], [0, 0]], 2.5) == math.inf


def test_hoeffdings_statistic_for_independent_sensors_is_the_g_test():
    samples = np.random.default_rng(0).integers(0, 16, (8, 200))
    counts = [np.bincount(row) for row in samples]
    g = stats.chi2_contingency(counts, lambda_="log-likelihood").statistic
    result = hoeffding_test(samples, 0.9, independent=True)
    assert result.statistic == pytest.approx(g / (2 * 200 * math.log(2)))
    assert (result.event, result.threshold, result.pvalue) == (False, 0.9, 1)


def test_hoeffdings_test_uses_the_pairing_of_readings():
    first = [0] * 50 + [1] * 50
    second = [0] * 30 + [1] * 70
    paired = hoeffding_test([first, second], 0.1)
    opposed = hoeffding_test([first, second[::-1]], 0.1)
    assert paired.statistic == pytest.approx(0.2)
    assert opposed.statistic == pytest.approx(0.8 * (1 - binary.entropy(3 / 8)))
    assert (paired.event, opposed.event) == (True, False)
    assert not hoeffding_test([first, second], 0.1, d0=0.05).event


def test_hoeffdings_pvalue_is_above_the_exact_one():
    def result(first, second):
        samples = np.arange(20) < [[first], [second]]
        return hoeffding_test(samples, 1, independent=True)

    statistics = np.array([[result(a, b).statistic for a in range(21)] for b in range(21)])
    law = stats.binom.pmf(np.arange(21), 20, 0.5)
    seen = result(2, 17)
    assert law @ (statistics >= seen.statistic - 1e-12) @ law < seen.pvalue < 0.05


@pytest.mark.parametrize(
    ("distribution", "independent", "message"),
    [
        ([0.5, 0.5], True, "shape"),
        (np.full((2, 3), 1 / 6), False, "shape"),
        ([[0.5, 0.5], [0.5, 0.5]], False, "pass independent=True"),
        ([[1.5, -0.5], [0.5, 0.5]], True, "non-negative"),
        ([[math.nan, 1], [math.inf, 0]], True, "non-negative"),
        ([[1, 0], [1]], True, "array of numbers"),
        (np.full((10, 10), 0.01), False, "too many"),
    ],
)
@pytest.mark.parametrize("distance", [delta0, delta1])
def test_bad_distributions_are_refused(distance, distribution, independent, message):
    with pytest.raises(InputError, match=message):
        distance(distribution, 0.5, independent=independent)


@pytest.mark.parametrize(
    "samples",
    [[[0, 1]], [[0, 1], [0]], [[], []], [[0.5], [1]], [[-1], [1]], [[math.nan], [1]], [[0], [2]]],
)
def test_bad_samples_are_refused(samples):
    with pytest.raises(InputError, match="whole numbers from 0"):
        hoeffding_test(samples, 0.1, alphabet=2)

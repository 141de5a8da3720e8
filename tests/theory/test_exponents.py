import doctest
import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import optimize, special, stats

from hushsense.errors import InputError
from hushsense.theory import ErrorExponents, distances, exponents, starts
from tests.theory import binary


@pytest.mark.parametrize("gamma", [1e-4, 0.1, 0.5, 1, 1.5, 1.999, 2])
@pytest.mark.parametrize(
    ("independent", "formula"), [(True, binary.paper_alpha), (False, binary.joint_alpha)]
)
def test_two_binary_sensors_match_the_closed_form(gamma, independent, formula):
    found = ErrorExponents(2, 2, 0, gamma, independent=independent).alpha_max
    assert found == pytest.approx(formula(gamma), rel=1e-5)


@pytest.mark.parametrize("independent", [True, False])
@pytest.mark.parametrize(("d0", "d1", "share"), [(0, 0.5, 0.38), (0, 1.6, 0.1), (0.2, 1.2, 0.5)])
def test_two_binary_sensors_match_a_grid_search(independent, d0, d1, share):
    pair = ErrorExponents(2, 2, d0, d1, independent=independent)
    alpha = share * pair.alpha_max
    gamma = pair.gamma(alpha)
    found = [pair.alpha_max, alpha, pair.beta_diameter(alpha), pair.beta_optimal(alpha)]
    expected = [
        binary.least(binary.divergence, d1, d0, independent),
        binary.least(binary.divergence, gamma, d0, independent),
        binary.least(binary.divergence, gamma, d1, independent),
        binary.least(binary.best_miss_exponent(alpha), d0, d1, independent),
    ]
    assert found == pytest.approx(expected, abs=1e-4)


def test_the_diameter_test_is_strictly_worse_in_the_binary_example():
    pair = ErrorExponents(2, 2, 0, 1, independent=True)
    alphas = [share * pair.alpha_max for share in (0.02, 0.4, 0.9)]
    betas = [(pair.beta_diameter(alpha), pair.beta_optimal(alpha)) for alpha in alphas]
    assert all(0 < diameter < optimal - 1e-3 for diameter, optimal in betas)
    assert all(np.all(np.greater(*neighbours)) for neighbours in pairwise(betas))


def test_the_gap_closes_for_two_binary_sensors_that_may_be_dependent():
    pair = ErrorExponents(2, 2, 0, 1)
    assert pair.beta_diameter(0.2) == pytest.approx(pair.beta_optimal(0.2), abs=1e-6)
    assert pair.beta_diameter(0.2) <= pair.beta_optimal(0.2)


@pytest.mark.parametrize(("independent", "d0", "d1"), [(True, 0.4, 4), (False, 0, 2)])
def test_the_theorem_holds_for_three_sensors_with_three_symbols(independent, d0, d1, monkeypatch):
    monkeypatch.setattr(starts, "_RANDOM_STARTS", 2)  # The patterned starts are enough here.
    trio = ErrorExponents(3, 3, d0, d1, independent=independent)
    alpha = 0.9 * trio.alpha_max
    assert d0 < trio.gamma(alpha) < d1
    assert 0 < trio.beta_diameter(alpha) <= trio.beta_optimal(alpha)
    for beyond in (trio.alpha_max, 1.1 * trio.alpha_max, 1e300):
        assert trio.beta_diameter(beyond) == trio.beta_optimal(beyond) == 0


def test_the_search_finds_sensors_that_are_rotations_of_each_other():
    # The sensors read x, x + 1 and x + 2 modulo 3; a uniform x makes their marginals equal.
    x = np.array([0.491, 0.491, 0.018])
    d1 = 9 - 3 * np.sqrt(x).sum() ** 2
    expected = math.log2(3) - stats.entropy(x, base=2)
    assert ErrorExponents(3, 3, 0, d1).alpha_max == pytest.approx(expected, abs=1e-6)


def test_three_independent_sensors_match_scipys_optimiser():
    def marginals(x):
        return x.reshape(3, 3) ** 2 / (x.reshape(3, 3) ** 2).sum(axis=1, keepdims=True)

    def cost(x):
        return special.rel_entr(marginals(x), marginals(x).mean(axis=0)).sum() / math.log(2)

    def excess(x):
        return 9 - (np.sqrt(marginals(x)).sum(axis=0) ** 2).sum() - 2

    limits = {"bounds": [(1e-9, 1)] * 9, "constraints": {"type": "ineq", "fun": excess}}
    points = np.random.default_rng(1).random((6, 9))
    runs = [optimize.minimize(cost, x, method="SLSQP", tol=1e-10, **limits) for x in points]
    expected = min(run.fun for run in runs if excess(run.x) > -1e-7)
    found = ErrorExponents(3, 3, 0, 2, independent=True).alpha_max
    assert found == pytest.approx(expected, abs=1e-5)


def test_alpha_is_the_rate_at_which_exact_false_alarms_fall():
    window, gamma = 600, 0.5
    counts = np.arange(window + 1)
    alarm = binary.diameter(counts[:, None] / window, counts / window) >= gamma
    laws = stats.binom.pmf(counts, window, np.linspace(0.01, 0.5, 50)[:, None])
    worst = ((laws @ alarm) * laws).sum(axis=1).max()
    found = ErrorExponents(2, 2, 0, gamma, independent=True).alpha_max
    assert found == pytest.approx(-math.log2(worst) / window, abs=math.log2(window) / window)


@pytest.mark.parametrize("seed", range(3))
def test_alpha_lies_between_a_proved_floor_and_the_independent_value(seed):
    d0, d1 = np.sort(np.random.default_rng(seed).uniform(0, 4, 2))
    joint, independent = (ErrorExponents(3, 2, d0, d1, independent=x) for x in (False, True))
    floor = (math.sqrt(d1) - math.sqrt(d0)) ** 2 / 3 / math.log(2)
    assert floor / 3 <= joint.alpha_max < independent.alpha_max
    assert floor <= independent.alpha_max


@pytest.mark.parametrize(("sensors", "alphabet"), [(2, 3), (3, 2), (3, 3)])
def test_the_widest_event_has_a_known_exponent(sensors, alphabet):
    groups = np.bincount(np.arange(sensors) % alphabet)
    d_max = sensors**2 - (groups**2).sum()
    joint = ErrorExponents(sensors, alphabet, 0, d_max)
    independent = ErrorExponents(sensors, alphabet, 0, d_max, independent=True)
    assert joint.alpha_max == pytest.approx(math.log2(len(groups)))
    assert independent.alpha_max == pytest.approx(sensors * stats.entropy(groups, base=2))


def test_the_widest_event_is_never_missed_until_the_test_must_stay_silent():
    pair = ErrorExponents(2, 2, 0, 2, independent=True)
    for alpha, beta in [(0.5, math.inf), (2, math.inf), (2.01, 0)]:
        assert pair.beta_diameter(alpha) == pair.beta_optimal(alpha) == beta
    assert pair.gamma(2) == pair.gamma(2.01) == 2


def test_thresholds_and_exponents_at_the_edges():
    pair = ErrorExponents(2, 2, 0.2, 1, independent=True)
    assert [pair.alpha(gamma) for gamma in (0, 0.2, 2.1)] == [0, 0, math.inf]
    assert [pair.gamma(alpha) for alpha in (0, 1e-300, 50)] == [0, 0.2, 2]
    assert pair.beta_diameter(0) == pair.beta_optimal(0) == math.inf


@pytest.mark.parametrize(("d0", "alpha"), [(0, 1e-300), (1e-300, 1e-11), (1e-11, 1e-11)])
def test_minute_settings_give_the_limit(d0, alpha):
    pair = ErrorExponents(2, 2, d0, 1, independent=True)
    limit = -2 * math.log2(1 - 1 / 2)  # Twice the Bhattacharyya distance.
    assert [pair.beta_diameter(alpha), pair.beta_optimal(alpha)] == pytest.approx(
        [limit, limit], abs=1e-4
    )


@pytest.mark.parametrize("arguments", [(2.5, 2, 0, 1), (2, "2", 0, 1), (2, 2, None, 1)])
def test_arguments_of_the_wrong_type_are_refused(arguments):
    with pytest.raises(InputError, match="must be a"):
        ErrorExponents(*arguments)


@pytest.mark.parametrize("module", [distances, exponents])
def test_the_docstring_examples_run(module):
    failed, attempted = doctest.testmod(module)
    assert attempted > 0
    assert failed == 0

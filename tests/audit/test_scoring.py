"""Intervals, the risk of a false failure, and the paper's bounds."""

import doctest
import math

import numpy as np
import pytest
from scipy import stats

from hushsense import audit
from hushsense.audit import bounds, runner, scoring
from hushsense.errors import InputError


def test_intervals_match_scipy():
    rng = np.random.default_rng(0)
    for trials in rng.integers(1, 3000, 25).tolist():
        for wins in (0, int(rng.integers(trials + 1)), trials):
            expected = stats.binomtest(wins, trials).proportion_ci(1 - 1e-5)
            assert scoring.interval(wins, trials, 1e-5) == pytest.approx(tuple(expected), abs=1e-7)


@pytest.mark.parametrize("trials", [30, runner.TRIALS])
def test_a_sound_protocol_fails_a_whole_run_under_once_in_a_thousand(trials):
    """Adds up, line by line, the chance of every count of wins that the judge would fail."""
    matches = runner.schedule(None, runner.GAME_NAMES)
    budget, risks, total = runner.budget_for(matches), {}, 0.0
    for game, setup, players in matches:
        control, chance = setup.control is not None, 0.25 if game == "tea" else 0.5
        if (control, chance) not in risks:
            count = budget.control_trials if control else trials
            rate = 1 - scoring.CONTROL_LOSS if control else chance
            failing = [
                wins
                for wins in range(count + 1)
                if not budget.judge((game, "", ""), control, wins, count, chance).passed
            ]
            risks[control, chance] = stats.binom.pmf(failing, count, rate).sum()
        total += len(players) * risks[control, chance]
    assert 1e-4 < total < 1e-3


def test_more_controls_get_more_games():
    budget = scoring.ErrorBudget(1, 1000)
    trials = budget.control_trials
    assert trials > scoring.ErrorBudget(1, 1).control_trials
    assert 1000 * stats.binom.cdf(math.ceil(0.9 * trials) - 1, trials, 0.995) < 4e-4


@pytest.mark.parametrize(
    ("game", "control", "wins", "passed"),
    [
        ("tda", False, 250, True),
        ("tda", False, 320, False),
        ("tda", False, 0, False),
        ("tea", False, 0, True),
        ("tda", True, 450, True),
        ("tda", True, 449, False),
    ],
)
def test_what_passes(game, control, wins, passed):
    assert (
        scoring.ErrorBudget(30, 20).judge((game, "", ""), control, wins, 500, 0.5).passed is passed
    )


def test_the_bounds_are_the_papers():
    assert audit.tea_bound(10, 3, 16, 1e-9) == pytest.approx(8 * 6 * 16e-9)
    assert audit.tda_bound(10, 8, 16, 1e-9) == pytest.approx(4 * 1 * 16e-9)
    assert doctest.testmod(bounds) == (0, 2)


@pytest.mark.parametrize(
    "arguments",
    [
        (4, 3, 2, 0),
        (4, -1, 2, 0),
        (4, 1, 0, 0),
        (4.5, 1, 2, 0),
        (4, 1, 2, 0.6),
        (4, 1, 2, math.nan),
    ],
)
def test_the_bounds_refuse_what_the_theorem_does_not_cover(arguments):
    with pytest.raises(InputError):
        audit.tea_bound(*arguments)

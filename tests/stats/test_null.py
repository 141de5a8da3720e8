import numpy as np
import pytest
from scipy import stats

from benchmarks.verdicts import case, false_alarm_ratios
from hushsense.stats import choose_settings, decide, decide_many
from hushsense.stats.counts import CountLaws, mean_root_at, rate_at


def decision_for(counts, **choices):
    counts = np.asarray(counts)
    settings = choose_settings(
        len(counts), int(counts[0].sum()), bins=counts.shape[1], range=(0, 1), **choices
    )
    return decide(settings, settings.fixed_point.encode(counts).sum(axis=0), len(counts))


def test_count_laws_match_scipy():
    rates = np.array([0.25, 3.0, 40.0])
    laws = CountLaws.poisson(rates)
    assert laws.weights == pytest.approx(stats.poisson.pmf(laws.counts, rates[laws.bin_of]))
    laws = CountLaws.binomial(rates, 50)
    assert laws.weights == pytest.approx(stats.binom.pmf(laws.counts, 50, rates[laws.bin_of] / 50))
    laws = CountLaws.dealt(rates, 90 - rates, 4)
    expected = stats.hypergeom.pmf(laws.counts, 360, 4 * rates[laws.bin_of], 90)
    assert laws.weights == pytest.approx(expected)


@pytest.mark.parametrize("rate", [0.001, 0.4, 2, 17, 3000])
def test_mean_root_and_its_inverse(rate):
    counts = np.arange(5000)
    mean_root = stats.poisson.pmf(counts, rate) @ np.sqrt(counts)
    assert mean_root_at(np.array([rate])) == pytest.approx(mean_root, rel=1e-4)
    assert rate_at(np.array([mean_root])) == pytest.approx(rate, rel=1e-4)


@pytest.mark.parametrize("shift", [0, 60, 110])
def test_full_bins_give_pearsons_pvalue(shift):
    counts = np.random.default_rng(1).multinomial(4000, [0.2, 0.3, 0.5], 6)
    counts[0] += [shift, 0, -shift]
    expected = stats.chi2_contingency(counts).pvalue
    assert np.log(decision_for(counts).pvalue) == pytest.approx(np.log(expected), rel=0.1, abs=0.1)


@pytest.mark.parametrize(
    ("shape", "sensors", "window"),
    [("skewed", 3, 50), ("discrete", 8, 50), ("two-humped", 8, 5000), ("radio", 100, 500)],
)
def test_false_alarms_match_the_asked_rate(shape, sensors, window):
    rng = np.random.default_rng(0)
    ratios, _ = false_alarm_ratios(*case(shape, sensors, window, rng), sensors, 1600, rng)
    assert all(0.5 < ratio < 1.5 for ratio in ratios[:3])
    assert ratios[3] < 2


@pytest.mark.parametrize("choices", [{"preset": "paper"}, {"bins": 128, "range": (-130, -60)}])
def test_sparse_bins_stay_under_twice_the_rate(choices):
    rng = np.random.default_rng(0)
    ratios, _ = false_alarm_ratios(*case("radio", 8, 500, rng, **choices), 8, 1200, rng)
    assert all(0.3 < ratio < 2 for ratio in ratios[:2])


@pytest.mark.parametrize(("sensors", "trials"), [(1000, 200), (10_000, 50)])
def test_pvalues_are_uniform_in_large_groups(sensors, trials):
    rng = np.random.default_rng(0)
    windows = rng.multinomial(50, [0.004, 0.196, 0.6, 0.2], (trials, sensors))
    assert (
        stats.kstest([decision_for(counts).pvalue for counts in windows], "uniform").pvalue > 0.01
    )


def test_pvalues_keep_falling_far_beyond_any_resampling():
    pvalues = [
        decision_for([[250 + shift, 250 - shift]] + [[250, 250]] * 7).pvalue
        for shift in range(40, 251, 30)
    ]
    assert pvalues == sorted(set(pvalues), reverse=True)
    assert 0 < pvalues[-1] < 1e-50


@pytest.mark.parametrize("seed", range(10))
def test_event_threshold_and_pvalue_agree(seed):
    rng = np.random.default_rng(seed)
    for _ in range(30):
        sensors, window, bins = rng.integers(2, [12, 200, 30]).tolist()
        alpha = rng.choice([0.9, 0.3, 0.01, 1e-6, 1e-30])
        common = rng.dirichlet(np.full(bins, rng.choice([0.05, 2]))) + 1e-6
        chances = rng.dirichlet(common * rng.choice([5, 100, 1e4]), sensors)
        decision = decision_for(rng.multinomial(window, chances), alpha=alpha)
        assert 0 < decision.pvalue <= 1
        assert decision.event == (decision.pvalue <= alpha)
        assert decision.event == (decision.statistic >= decision.threshold)


def test_too_low_a_precision_gives_the_statistic_but_no_verdict():
    counts = np.random.default_rng(0).multinomial(500, [0.5, 0.5], 1000)
    decision = decision_for(counts, preset="paper")
    assert decision.statistic is not None
    assert decision.event is None
    assert "more bits" in decision.reason


@pytest.mark.parametrize("choices", [{}, {"preset": "paper"}])
def test_sums_judged_together_get_their_own_results_exactly(choices):
    rng = np.random.default_rng(0)
    settings = choose_settings(5, 30, bins=12, range=(0, 1), **choices)
    chances = rng.dirichlet(np.full(12, 0.08), 100)[:, None] + 0.3 * rng.dirichlet(
        np.full(12, 0.01), (100, 5)
    ) * (rng.random((100, 1, 1)) < 0.3)
    counts = rng.multinomial(30, chances / chances.sum(axis=-1, keepdims=True))
    totals = settings.fixed_point.encode(counts).sum(axis=1)
    totals = np.concatenate([totals, totals[:10, ::-1]])
    assert list(decide_many(settings, totals, 5)) == [decide(settings, t, 5) for t in totals]

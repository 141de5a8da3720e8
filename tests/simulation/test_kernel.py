import numpy as np
import pytest
from scipy import stats

from hushsense.simulation import kernel
from hushsense.simulation.placements import Placements, bin_chances
from hushsense.simulation.scenario import Scenario
from hushsense.simulation.trials import PlainSampler, TiltedSampler, Workers, paper_roots
from hushsense.stats import choose_settings
from tests.simulation.exact import exact_law

SMALL = np.array([[0.5, 0.3, 0.2], [0.0, 0.9, 0.1], [0.7, 0.0, 0.3]])


def test_the_generator_is_numpys_sfc64():
    reference = np.random.SFC64(7)
    state = tuple(reference.state["state"]["state"])
    for expected in reference.random_raw(20):
        word, state = kernel.next_word(tuple(map(np.uint64, state)))
        assert word == expected


def table_chances(cells, size):
    """What an alias table gives, read from its cells."""
    cut = (cells >> 32) / 2**32
    under, over = (cells >> 16 & 0xFFFF).astype(int), (cells & 0xFFFF).astype(int)
    return (np.bincount(under, cut, size) + np.bincount(over, 1 - cut, size)) / len(cells)


@pytest.mark.parametrize("window", [1, 2, 37, 500, 4000])
def test_alias_tables_hold_their_laws_and_fit_their_room(window):
    rng = np.random.default_rng(window)
    distributions = np.array([rng.dirichlet(np.full(128, spread)) for spread in (0.002, 0.2, 1e3)])
    mean = max(window - 1.3 * window**0.5, 0)
    for distribution in distributions:
        cells, (starts,), ((first, last),) = kernel.build_tables(distribution[None], window)
        assert starts[last + 1] <= len(cells)
        single = table_chances(cells[starts[last] : starts[last + 1]], 128)
        assert np.abs(single - distribution).max() < 1e-9
        for level in range(first, last, 9):
            poisson = stats.poisson.pmf(np.arange(window + 1), mean * distribution[level])
            found = table_chances(cells[starts[level] : starts[level + 1]], window + 1)
            assert np.abs(found - poisson / poisson.sum()).max() < 1e-9


@pytest.mark.parametrize("window", [2, 4, 9])
@pytest.mark.parametrize("tilted", [False, True])
def test_trials_follow_the_exact_law(window, tilted):
    roots = paper_roots(3, window)
    values, chances = exact_law(SMALL, roots)
    sampler = TiltedSampler(SMALL, roots, 0.0, SMALL) if tilted else PlainSampler(SMALL, roots)
    drawn = sampler.draw(50_000, (window,)).statistics
    assert np.isin(drawn, values[chances > 0]).all()
    edges = np.unique(np.r_[-np.inf, np.quantile(drawn[:1000], np.arange(1, 20) / 20) - 1e-9, 99])
    seen, expected = np.histogram(drawn, edges)[0], np.histogram(values, edges, weights=chances)[0]
    possible = expected > 1e-12
    assert stats.chisquare(seen[possible], expected[possible] * len(drawn)).pvalue > 1e-3


@pytest.mark.parametrize("case", ["quiet", "additive", "physical"])
def test_trials_match_numpys_multinomial_at_the_papers_size(case):
    scenario = Scenario(noise="physical" if case == "physical" else "additive")
    placements = Placements.draw(scenario, 8, 1, 1, seed=1)
    chosen = placements.quiet_distributions if case == "quiet" else placements.event_distributions
    distributions, roots = chosen()[0], paper_roots(8, 500)
    counts = np.random.default_rng(0).multinomial(500, distributions, size=(6000, 8))
    reference = 64 - (roots[counts].sum(axis=1) ** 2).sum(axis=1)
    drawn = PlainSampler(distributions, roots).draw(50_000, (0,)).statistics
    assert stats.ks_2samp(drawn, reference).pvalue > 1e-3
    assert abs(np.corrcoef(drawn[1:], drawn[:-1])[0, 1]) < 0.02


@pytest.mark.parametrize("tilt", [-2.0, 3.0])
def test_weights_undo_any_tilt(tilt):
    roots = paper_roots(3, 9)
    values, chances = exact_law(SMALL, roots)
    poor_guess = np.sqrt(SMALL[::-1])
    draws = TiltedSampler(SMALL, roots, tilt / 2, poor_guess).draw(100_000, (1,))
    for power in (0, 1, 2):
        terms = draws.weights * draws.statistics**power
        assert terms.mean() == pytest.approx(chances @ values**power, abs=4 * stats.sem(terms))
        assert stats.sem(terms) < 0.02 * terms.mean()


def test_threads_change_no_trial():
    sampler, runs = PlainSampler(SMALL, paper_roots(3, 50)), []
    for count in (1, 3):
        with Workers(count) as workers:
            runs.append(workers.draw(sampler, 2 * sampler.chunk + 5, (4,)).statistics)
    assert np.array_equal(*runs)
    assert len(runs[0]) == 2 * sampler.chunk + 5
    assert not np.array_equal(runs[0][:100], runs[0][sampler.chunk :][:100])


@pytest.mark.parametrize("noise", ["additive", "physical"])
@pytest.mark.parametrize(
    ("received", "gain"), [(-np.inf, 0), (-108, -2), (-90, 3), (-61, 0), (-30, -31)]
)
def test_bin_chances_match_binned_readings(noise, received, gain):
    scenario = Scenario(noise=noise)
    readings = scenario.draw_readings(np.random.default_rng(5), [received], 40_000, gains_db=gain)
    seen = np.histogram(readings.clip(-130, -60), 128, (-130, -60))[0] / readings.size
    chances = bin_chances(scenario, np.array([received], float), np.array([gain], float))[0]
    assert chances.min() >= 0
    assert np.abs(np.cumsum(seen) - np.cumsum(chances)).max() < 1.95 / readings.size**0.5


def test_a_smaller_network_is_part_of_a_larger_one():
    scenario = Scenario(shadowing_db=4, gain_error_db=1)
    seven, eight = (Placements.draw(scenario, sensors, 3, 4, seed=2) for sensors in (7, 8))
    assert np.array_equal(seven.event_distributions(), eight.event_distributions()[:, :7])
    assert eight.quiet_distributions().shape == (3, 8, 128)


@pytest.mark.parametrize(("sensors", "window"), [(2, 7), (7, 500), (8, 500), (8, 600)])
def test_the_statistic_is_the_paper_presets(sensors, window):
    """Replay the kernel's histograms through `hushsense.stats`."""
    distributions = Placements.draw(Scenario(), sensors, 1, 1, seed=5).event_distributions()[0]
    cells, starts, supports = kernel.build_tables(distributions, window)
    point = choose_settings(sensors, window, preset="paper").fixed_point
    for seed in np.random.default_rng(0).integers(2**63, size=(20, 4), dtype=np.uint64):
        statistic, counts, state = np.empty(1), np.zeros((sensors, 128), np.uint64), tuple(seed)
        kernel.run_trials(cells, starts, supports, paper_roots(sensors, window), seed, statistic)
        for histogram, places, (first, last) in zip(counts, starts, supports, strict=True):
            state = tuple(map(np.uint64, state))
            state = kernel.draw_histogram(
                cells, places, first, last, np.uint64(window), histogram, state
            )
        assert (counts.sum(axis=1) == window).all()
        assert statistic[0] == point.diameter(point.encode(counts).sum(axis=0), sensors)

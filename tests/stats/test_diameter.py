import itertools

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from hushsense import InputError, hellinger_diameter, max_diameter


@pytest.mark.parametrize("seed", range(10))
def test_is_the_sum_of_pairwise_squared_hellinger_distances(seed):
    rng = np.random.default_rng(seed)
    sensors, bins = rng.integers(2, 12, size=2)
    types = rng.dirichlet(np.full(bins, 0.3), sensors)
    roots = np.sqrt(types)
    assert hellinger_diameter(types) == pytest.approx(pdist(roots, "sqeuclidean").sum())
    assert hellinger_diameter(types) == pytest.approx(sensors**2 - (roots.sum(axis=0) ** 2).sum())
    assert hellinger_diameter(types) <= max_diameter(sensors, bins)


def test_leading_axes_are_kept():
    types = np.random.default_rng(0).dirichlet(np.ones(5), (2, 3, 4))
    diameters = hellinger_diameter(types)
    assert diameters.shape == (2, 3)
    assert diameters[1, 2] == hellinger_diameter(types[1, 2])


def test_identical_sensors_give_exactly_zero():
    assert hellinger_diameter([[0.1, 0.2, 0.7]] * 7) == 0


@pytest.mark.parametrize(("sensors", "bins"), list(itertools.product(range(1, 7), range(1, 5))))
def test_maximum_matches_a_search_over_corners(sensors, bins):
    corners = np.eye(bins)[list(itertools.product(range(bins), repeat=sensors))]
    assert hellinger_diameter(corners).max() == pytest.approx(max_diameter(sensors, bins))


@pytest.mark.parametrize(
    "bad", [[0.5, 0.5], [[3, 4], [1, 2]], [[-0.5, 1.5]], [[np.nan, 1]], [[1], [0.5, 0.5]], [[]]]
)
def test_what_is_no_distribution_is_refused(bad):
    with pytest.raises(InputError):
        hellinger_diameter(bad)

"""The lemma on mask sums, against its formula."""

import itertools
from collections import Counter

from hushsense.audit import exact


def test_views_are_uniform_on_the_reports_that_fit_the_sum():
    """The lemma: given the colluder's masks, each fitting pair has chance 2^(−m(K−L−1)|X|)."""
    seen = exact.views(exact.RING)
    assert len(seen) == 16
    for inputs, views in seen.items():
        # The colluder holds 1 and returns each mask, so the honest reports add up to their sum.
        assert views == Counter(
            {
                (first, second, report, (sum(inputs) - report) % 4, 1): 4
                for first, second, report in itertools.product(range(4), repeat=3)
            }
        )
    assert exact.best_win_rate(seen) == 0.5


def test_masks_that_miss_one_value_give_an_advantage():
    # R[0,1] − R[1,0] is 0 in 3 of 9 cases and each other value in 2: a total variation of 1/9.
    assert exact.best_win_rate(exact.views(range(3))) * 9 == 5

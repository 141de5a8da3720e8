"""The lemma on mask sums, by enumeration: two honest sensors, one colluder, one bin of two bits.

Every mask is tried with every input, on the real state machines. The ciphertexts between the
honest sensors are left out of the view, as a perfect cipher would hide them.
"""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from hushsense.audit.attackers import Rushing
from hushsense.audit.broken import TransparentCipher
from hushsense.audit.challenger import Challenger
from hushsense.audit.scoring import CONTROL_WIN_RATE, Result
from hushsense.audit.setups import Setup
from hushsense.stats import FixedPoint

POINT = FixedPoint(span=4, bits=2)
RING = range(4)
Inputs = tuple[int, ...]
Seen = tuple[int, ...]  # The two masks that the colluder received, then the three reports.


def views(mask_values: Sequence[int]) -> dict[Inputs, Counter[Seen]]:
    """For each pair of honest inputs, how many choices of masks lead to each view."""
    queue: list[int] = []

    def next_masks(size: int) -> bytes:
        return np.array([queue.pop() for _ in range(size // 8)], "<u8").tobytes()

    setup = Setup("exact", colluders=1, cipher=TransparentCipher(), random=lambda: next_masks)
    challenger = Challenger(setup, Rushing(), POINT, bins=1)
    seen: dict[Inputs, Counter[Seen]] = {}
    for inputs in itertools.product(RING, repeat=2):
        seen[inputs], types = Counter(), np.array(inputs, np.uint64)[:, None]
        for masks in itertools.product(mask_values, repeat=4):
            queue[:] = masks
            view = challenger.play(types, np.ones((1, 1), np.uint64))
            vectors = (view.masks[0, 2], view.masks[1, 2], *view.reports.values())
            seen[inputs][tuple(int(vector[0]) for vector in vectors)] += 1
    return seen


def best_win_rate(seen: dict[Inputs, Counter[Seen]]) -> Fraction:
    """Of any attacker at all, on any two inputs with one sum: (1 + total variation) / 2."""
    return max(
        Fraction((seen[first] | seen[second]).total(), 2 * seen[first].total())
        for first, second in itertools.combinations(seen, 2)
        if (sum(first) - sum(second)) % len(RING) == 0
    )


def results() -> Iterator[Result]:
    for name, control, values in (
        ("zms, ring of 4", False, RING),
        ("zms, even-masks", True, RING[::2]),
    ):
        seen = views(values)
        rounds, best = sum(counts.total() for counts in seen.values()), best_win_rate(seen)
        passed, rate = best >= CONTROL_WIN_RATE if control else best == 0.5, float(best)
        yield Result("exact", name, "Enumeration", control, rounds, rate, 0.5, (rate, rate), passed)

"""The types that the games are played with, the τ-neighbourhood, and the guesser it is held to."""

import itertools

import numpy as np
from numpy.typing import NDArray

from hushsense.protocol.ring import Vector
from hushsense.stats import FixedPoint

POINT = FixedPoint(span=8, bits=13)  # The paper's precision.
BINS = 16
WINDOW = 500
TAU = 0.05


def draw_types(rng: np.random.Generator, sensors: int) -> Vector:
    return POINT.encode(rng.multinomial(WINDOW, rng.dirichlet(np.ones(BINS), sensors)))


def draw_prior(rng: np.random.Generator, honest: int) -> Vector:
    """Sixteen equally likely collections of types: two sums, and eight with each.

    The first two sensors mirror each other in three pairs of bins, so exchanging a pair's counts
    keeps the sum. Two exchanges move a type much farther than τ, and the third much less. Knowing
    the sum thus leaves four neighbourhoods. Collections 0 and 7 differ in all three pairs.
    """
    pairs = np.column_stack([rng.integers(80, 110, 2), rng.integers(0, 10, 2)]).tolist()
    pairs.append([21, 19])
    rest = WINDOW - np.sum(pairs)
    orders = itertools.product(*([pair, pair[::-1]] for pair in pairs))
    heads = np.array([[np.ravel(order), np.fliplr(order).ravel()] for order in orders])
    collections = []
    for crowded in (0, 1):
        # Half of the remaining readings go to one bin or another, so the two sums differ.
        shares = (rng.dirichlet(np.ones(BINS - 6)) + np.eye(BINS - 6)[crowded]) / 2
        tails, others = rng.multinomial(rest, shares, 2), draw_types(rng, max(honest - 2, 0))
        counts = np.concatenate([heads, np.broadcast_to(tails, (8, *tails.shape))], axis=-1)
        collections += [np.vstack([mirrored, others])[:honest] for mirrored in POINT.encode(counts)]
    return np.array(collections)


def within_tau(estimates: Vector, types: Vector) -> NDArray[np.bool_]:
    """The paper's neighbourhood: the same sum, and every sensor within τ in Hellinger distance.

    The arguments broadcast, and their last two axes are sensors and bins.
    """
    gaps = (estimates.astype(np.float64) - types) * POINT.step
    distances = np.sqrt((gaps**2).sum(axis=-1) / 2).max(axis=-1)
    same_sum = (estimates.sum(axis=-2) == types.sum(axis=-2)).all(axis=-1)
    return np.asarray(same_sum & (distances <= TAU))


def guess_from_sum(prior: Vector, honest_sum: Vector) -> tuple[Vector, float]:
    """The best estimate of a guesser who sees no message, and its chance of winning.

    The colluders' types are drawn independently of the honest ones, so they tell it nothing.
    """
    possible = prior[(prior.sum(axis=1) == honest_sum).all(axis=-1)]
    chances = within_tau(possible[:, None], possible).mean(axis=1)
    return possible[chances.argmax()], float(chances.max())

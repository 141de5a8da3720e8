"""The ring, the sharing, the graph and the guarantee, against independent calculations."""

import itertools
import math
import random
import re
import struct

import numpy as np
import pytest
from scipy import stats
from scipy.sparse.csgraph import connected_components

from hushsense.errors import InputError
from hushsense.protocol import Ring, shamir
from hushsense.protocol.graph import Graph
from hushsense.protocol.guarantee import derive
from hushsense.protocol.messages import Subset

P = 65521


@pytest.mark.parametrize("bits", range(1, 63))
def test_packing_is_a_little_endian_number(bits):
    rng = random.Random(bits)
    for length in (1, 7, 8, 33):
        values, ring = [rng.getrandbits(bits) for _ in range(length)], Ring(bits, length)
        number = sum(value << bits * place for place, value in enumerate(values))
        packed = number.to_bytes(math.ceil(bits * length / 8), "little")
        assert ring.pack(np.array(values, np.uint64)) == packed
        assert ring.unpack(packed).tolist() == values


def test_packing_across_blocks():
    ring, values = (
        Ring(13, 140_001),
        np.random.default_rng(0).integers(0, 2**13, 140_001, np.uint64),
    )
    number = int("".join(f"{value:013b}" for value in values[::-1].tolist()), 2)
    assert ring.pack(values) == number.to_bytes(ring.packed_size, "little")
    assert np.array_equal(ring.unpack(ring.pack(values)), values)


def test_subsets_match_sets():
    rng = random.Random(0)
    for size in range(1, 70):
        first, second = ({i for i in range(size) if rng.random() < share} for share in (0.3, 0.97))
        subset = Subset(Subset.of(first, size).data, size)
        assert ({i for i in range(size) if i in subset}, len(subset)) == (first, len(first))
        assert (subset <= Subset.of(second, size)) == (first <= second)
    assert Subset.of(range(10_000), 10_000).data == b""


def interpolate(points):
    return (
        sum(
            y * math.prod(other * pow(other - x, -1, P) for other in points if other != x)
            for x, y in points.items()
        )
        % P
    )


@pytest.mark.parametrize(("count", "threshold"), [(2, 2), (5, 3), (21, 11), (120, 100)])
def test_a_threshold_of_shares_gives_the_secret_and_fewer_do_not(count, threshold):
    rng = random.Random(count)
    holders = [0, 49_999, *rng.sample(range(1, 49_999), count - 2)]
    secret, shares = shamir.deal(rng.randbytes, 18, holders, threshold)
    for size in (threshold - 1, threshold, count):
        chosen = dict(rng.sample(list(zip(holders, shares, strict=True)), size))
        combined = shamir.combine(list(chosen), list(chosen.values()))
        last = interpolate({i + 1: struct.unpack("<9H", share)[8] for i, share in chosen.items()})
        assert struct.unpack("<9H", combined)[8] == last
        assert (combined == secret) == (size >= threshold)


def test_a_share_below_the_threshold_takes_every_value_once_whatever_the_secret():
    for secret in (0, 12345):
        words = np.stack([np.full(P, secret), np.arange(P)]).astype("<u2").tobytes()
        _, (share,) = shamir.deal(lambda _, words=words: words, 2 * P, [41], 2)
        assert sorted(np.frombuffer(share, "<u2")) == list(range(P))


def test_words_past_the_prime_are_drawn_again():
    draws = iter([struct.pack("<2H", P, 7), struct.pack("<H", 65535), struct.pack("<H", 9)])
    assert shamir.deal(lambda _: next(draws), 4, [0], 1)[0] == struct.pack("<2H", 7, 9)


def adjacency(sensors, degree, seed=b"seed"):
    graph, matrix = Graph(sensors, degree, seed), np.zeros((sensors, sensors), bool)
    for sensor in range(sensors):
        matrix[sensor, graph.neighbours(sensor)] = True
    return matrix


@pytest.mark.parametrize(("sensors", "degree"), [(6, 5), (9, 2), (11, 4), (10, 6)])
def test_the_graph_is_regular_and_as_hard_to_cut_as_its_degree_allows(sensors, degree):
    matrix = adjacency(sensors, degree)
    assert np.array_equal(matrix, matrix.T)
    assert set(matrix.sum(axis=1)) == {degree}
    assert not matrix.diagonal().any()
    for kept in itertools.combinations(range(sensors), sensors - degree + 1):
        assert connected_components(matrix[np.ix_(kept, kept)])[0] == 1


def test_any_pair_is_as_likely_to_be_neighbours():
    counts = sum(adjacency(12, 4, seed.to_bytes(2)) for seed in range(1100))[np.triu_indices(12, 1)]
    assert np.abs(counts - 400).max() < 5 * math.sqrt(400 * 7 / 11)


@pytest.mark.parametrize("sensors", [50, 100, 1000, 10_000, 50_000])
@pytest.mark.parametrize(("colluding", "vanishing"), [(0.1, 0.1), (0.05, 0.02), (0.2, 0.05)])
def test_derived_terms_meet_their_targets_by_scipy(sensors, colluding, vanishing):
    terms = derive(sensors, colluding, vanishing, 3, None)
    degree, threshold, colluders = terms.neighbours, terms.threshold, terms.colluders
    assert colluders == math.floor(round(sensors * colluding, 6))
    if terms.complete:
        assert 2 * threshold > sensors + colluders
        assert terms.void == pytest.approx(stats.binom.cdf(threshold - 1, sensors, 1 - vanishing))
        return
    captured = sensors * stats.hypergeom.sf(threshold - 1, sensors - 1, colluders, degree)
    lost = 1 - (1 - colluders / sensors) * (1 - vanishing)
    exposure = captured + sensors * (sensors - 1) / 2 * lost**degree
    void = sensors * stats.binom.cdf(threshold - 1, degree + 1, 1 - vanishing)
    assert (terms.exposure, terms.void) == pytest.approx((exposure, void), rel=1e-6, abs=0)
    assert exposure <= 2**-40
    assert void <= 1e-4
    assert 2 * threshold - 1 - degree >= 3
    fewer = derive(sensors, colluding, vanishing, 3, degree - 2)
    assert fewer.exposure > 2**-40 or fewer.void > 1e-4 or fewer.least_sum < 3


def test_by_default_999_rounds_in_1000_are_exact_from_12_sensors_up():
    sizes = [*range(12, 130), 300, 1000, 3000, 10_000]
    assert max(derive(sensors, 0.1, 0.1, 3, None).void for sensors in sizes) <= 1e-3


def test_a_weak_guarantee_still_bounds_what_simulation_finds():
    terms, matrix = derive(40, 0.2, 0.1, 3, 8), adjacency(40, 8)
    rng, holders, exposed, void = np.random.default_rng(0), matrix + np.eye(40), 0, 0
    for _ in range(2000):
        corrupt, alive = rng.permutation(40) < terms.colluders, rng.random(40) >= 0.1
        honest = np.flatnonzero(alive & ~corrupt)
        captured = (holders @ corrupt)[~corrupt].max() >= terms.threshold
        exposed += captured or connected_components(matrix[np.ix_(honest, honest)])[0] > 1
        void += (holders @ alive).min() < terms.threshold
    assert 0 < exposed / 2000 < terms.exposure < 1
    assert 0 < void / 2000 < terms.void < 1


def test_the_printed_guarantee_owns_up_to_an_override():
    assert "weaker" not in str(derive(1000, 0.1, 0.1, 3, None))
    assert "NO guarantee" in str(derive(1000, 0.1, 0.1, 3, 2))
    assert "no sum of under 3 sensors" in str(derive(100, 0.1, 0.1, 3, None))
    assert re.search("single sensors.*weaker", str(derive(100, 0.1, 0.1, 3, 22)))
    terms = derive(1000, 0.1, 0.1, 3, 19)
    assert "20 neighbours" in str(terms)
    assert "weaker" in str(terms)
    printed = float(re.search(r"except with chance (\S+)\. ", str(terms))[1])
    assert terms.exposure <= printed < 1.1 * terms.exposure


def test_shares_that_no_sparse_graph_meets_are_refused():
    with pytest.raises(InputError, match="neighbours"):
        derive(10_000, 0.45, 0.45, 3, None)

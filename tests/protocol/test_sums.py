"""The masked sum equals the clear one, or the round is void."""

import itertools
import random

import numpy as np
import pytest
from scipy import stats

from hushsense.protocol import (
    CIPHERS,
    FUSION,
    FusionMachine,
    Kind,
    LocalNetwork,
    Purpose,
    run_round,
)
from hushsense.protocol.messages import HEADER
from tests.protocol.parties import draw_vectors, make_group, make_parties, plain_sum, vanish

both_schemes = pytest.mark.parametrize("scheme", ["zms", "secagg"])
both_versions = pytest.mark.parametrize("protocol", [1, 2])
REPLIES = [Kind.ANSWER, Kind.SHARES, Kind.REPORT, Kind.CONFIRM, Kind.REVEAL]


def play(group, vectors, tap=None, **terms):
    center, sensors = make_parties(group)
    return run_round(FusionMachine(center, 0, **terms), sensors, vectors, tap)


@both_schemes
@both_versions
@pytest.mark.parametrize("bits", range(2, 63))
def test_exact_at_any_precision_up_to_the_brim(scheme, protocol, bits):
    rng = random.Random(bits)
    count = 3 if bits < 4 else rng.randrange(3, 6)
    most = (2**bits - 1) // count
    span = -(-(2**bits) // most) + rng.choice([0, 0, 1, 1000])
    bins = rng.randrange(2, 40)
    group = make_group(count, scheme, bits=bits, span=span, bins=bins, protocol=protocol)
    vectors = draw_vectors(group, bits)
    for vector in vectors.values():
        vector[0] = -(-(2**bits) // span)  # Every reading in one bin.
    assert play(group, vectors).total.tolist() == plain_sum(vectors, vectors)


@both_versions
@pytest.mark.parametrize("cipher", CIPHERS)
def test_exact_under_every_cipher(cipher, protocol):
    group = make_group(3, cipher=cipher, bins=700, protocol=protocol)
    vectors = draw_vectors(group)
    assert play(group, vectors).total.tolist() == plain_sum(vectors, vectors)


@pytest.mark.parametrize("name", CIPHERS)
def test_ciphers_are_random_and_bound_to_their_context(name):
    cipher = CIPHERS[name]
    private, public = cipher.generate()
    private, public = cipher.load_private(private), cipher.load_public(public)
    first, second = (cipher.encrypt(public, b"mask", b"here") for _ in range(2))
    assert first != second
    assert len(first) == cipher.ciphertext_size(4)
    assert cipher.decrypt(private, first, b"here") == b"mask"
    for ciphertext, context in [(first, b"there"), (first[:-1], b"here"), (bytes(len(first)), b"")]:
        with pytest.raises(ValueError, match="decrypt"):
            cipher.decrypt(private, ciphertext, context)


@both_schemes
def test_calibration_rounds_are_longer_and_fit_the_size_limit(scheme):
    group = make_group(4, scheme, channels=3, calibration_windows=5000)
    vectors = dict(enumerate(np.random.default_rng(0).integers(0, 1024, (4, 5000 * 3 * 5))))
    total = play(group, vectors, purpose=Purpose.CALIBRATION).total
    assert np.array_equal(total, sum(vectors.values()))


@both_schemes
@both_versions
def test_reports_are_uniform_and_fresh(scheme, protocol):
    group = make_group(2, scheme, bits=4, bins=4000, min_sensors=2, protocol=protocol)
    (center, sensors), reports = make_parties(group), []
    for number in range(2):
        fusion, zeros = FusionMachine(center, number), dict.fromkeys([0, 1], np.zeros(4000, int))

        def tap(sender, _to, data, fusion=fusion):
            if (sender, data[1]) == (0, Kind.REPORT):  # As the center reads it.
                packed = fusion._parse(0, data[HEADER.size : -16])
                reports.append(group.ring().unpack(packed).astype(int))

        run_round(fusion, sensors, zeros, tap)
    assert stats.chisquare(np.bincount(16 * reports[0] + reports[1], minlength=256)).pvalue > 1e-9


def test_masks_are_those_of_algorithm_1():
    """G[k] = Q[k] + Σ R[l,k], where R[k,k] = -Σ R[k,l]."""
    masks = np.random.default_rng(0).integers(0, 2**13, (3, 3, 5))
    rows = (np.delete(masks[k], k, 0).astype("<u8").tobytes() for k in range(3))
    network = LocalNetwork(3, bits=13, length=5, protocol=1, random=lambda _: next(rows))
    vectors, bodies = draw_vectors(make_group(3)), {}
    network.sum(vectors, lambda sender, _, data: bodies.update({sender: data[HEADER.size : -16]}))
    for k in range(3):
        masks[k, k] -= masks[k].sum(axis=0)
    for k in range(3):
        expected = (vectors[k].astype(int) + masks[:, k].sum(axis=0)) % 2**13
        assert network.group.ring().unpack(bodies[k]).tolist() == expected.tolist()


@pytest.mark.parametrize(("scheme", "count"), [("zms", 6), ("secagg", 6), (None, 60)])
def test_any_subset_may_sit_out_of_a_local_round(scheme, count):
    network, rng = LocalNetwork(count, bits=20, length=6, scheme=scheme), np.random.default_rng(0)
    assert network.group.scheme == (scheme or "secagg")
    for size in (count, 2, count - 1, 0, 1, count // 2, count):
        present = sorted(rng.choice(count, size, replace=False).tolist())
        vectors = {index: rng.integers(0, 1000, (size % 3 + 1, 6)) for index in present}
        outcome = network.sum(vectors)
        assert outcome.declined == tuple(sorted(set(range(count)) - set(present)))
        if size < 2:
            assert outcome.total is None
            assert f"only {size} of {count} sensors" in outcome.reason
        else:
            assert outcome.counted == tuple(present)
            assert np.array_equal(outcome.total, sum(vectors.values()))


def test_a_tap_and_the_outcome_use_the_callers_numbers():
    network = LocalNetwork(8, bits=8, length=1, scheme="secagg")
    outcome = network.sum({i: [i] for i in (2, 4, 5, 7)}, vanish({5: Kind.REPORT}))
    assert (outcome.total.tolist(), outcome.counted, outcome.vanished) == ([13], (2, 4, 7), (5,))


@pytest.mark.parametrize("kind", REPLIES[:3])
def test_zms_bears_an_absence_but_not_a_departure(kind):
    vectors = draw_vectors(group := make_group(4))
    outcome = play(group, vectors, vanish({2: kind}))
    if kind == Kind.ANSWER:
        assert (outcome.total.tolist(), outcome.silent) == (plain_sum(vectors, [0, 1, 3]), (2,))
    else:
        assert (outcome.total, outcome.vanished) == (None, (2,))


def test_secagg_is_exact_up_to_its_threshold_and_void_past_it():
    vectors = draw_vectors(group := make_group(7, "secagg"))
    for gone in (3, 4):  # The threshold is 4 of 7.
        for kinds in itertools.combinations_with_replacement(REPLIES[1:], gone):
            outcome = play(group, vectors, vanish(dict(enumerate(kinds))))
            counted = [i for i in range(7) if i >= gone or kinds[i] > Kind.REPORT]
            assert outcome.vanished == tuple(range(gone))
            if gone == 3:
                assert outcome.total.tolist() == plain_sum(vectors, counted)
            else:
                assert outcome.total is None


@pytest.mark.parametrize("kind", REPLIES)
def test_secagg_needs_the_least_to_report_but_not_to_stay(kind):
    vectors = draw_vectors(group := make_group(5, "secagg", min_sensors=4))
    outcome = play(group, vectors, vanish({0: kind, 1: kind}))
    if kind <= Kind.REPORT:
        assert "the least is 4" in outcome.reason
    else:
        assert outcome.total.tolist() == plain_sum(vectors, vectors)


@pytest.mark.parametrize("kind", REPLIES)
def test_a_sparse_round_is_void_when_one_neighbourhood_falls_short(kind):
    vectors = draw_vectors(group := make_group(20, "secagg", neighbours=4))
    outcome = play(group, vectors, vanish(dict.fromkeys(group.graph.neighbours(0)[:3], kind)))
    assert outcome.total is None
    assert "secagg" in outcome.reason


@pytest.mark.parametrize(
    ("count", "rounds", "protocol"), [(33, 8, 1), (33, 8, 2), (100, 4, 1), (100, 4, 2), (300, 1, 2)]
)
def test_a_tenth_may_vanish_at_any_phase(count, rounds, protocol):
    rng, group = random.Random(count), make_group(count, "secagg", bits=20, protocol=protocol)
    center, sensors = make_parties(group)
    for number in range(rounds):
        plan = {i: rng.choice(REPLIES) for i in rng.sample(range(count), -(-count // 10))}
        vectors = draw_vectors(group, number)
        outcome = run_round(FusionMachine(center, number), sensors, vectors, vanish(plan))
        assert outcome.counted == tuple(i for i in vectors if plan.get(i, 99) > Kind.REPORT)
        assert outcome.total.tolist() == plain_sum(vectors, outcome.counted)


@both_schemes
@both_versions
def test_the_opening_carries_notes_and_lets_the_center_choose(scheme, protocol):
    center, sensors = make_parties(make_group(7, scheme, protocol=protocol))
    fusion = FusionMachine(
        center, 3, invited=range(6), note=b"w9", select=lambda n: [i for i in n if n[i] == b"ok"]
    )
    for to, data in fusion.start()[:5]:
        sensor = sensors[to]
        assert sensor.receive(data) == sensor.receive(data) == []
        assert sensor.invitation[:4] == (3, Purpose.WINDOW, b"w9", 1)
        reply = (
            sensor.accept([1] * 5, b"ok" if to else b"no") if to < 4 else sensor.decline(b"stale")
        )
        assert sensor.receive(data) == reply
        assert sensor.waiting_for == ((FUSION,) if to < 4 else ())
        assert fusion.receive(reply[0].data) == []
    assert fusion.waiting_for == (5,) == tuple(to for to, _ in fusion.resend())
    assert fusion.timeout([0, 6]) == []
    assert [to for to, _ in fusion.timeout([5])] == [1, 2, 3]
    assert fusion.declined == {4: b"stale"}


def test_a_round_with_nobody_invited_is_void_at_once():
    fusion = FusionMachine(make_parties(make_group())[0], 0, invited=[])
    assert fusion.start() == fusion.timeout() == []
    assert "only 0 of 4" in fusion.outcome.reason


@pytest.mark.parametrize("vector", [[1] * 4, [1.0] * 5, [-1] * 5, [2**13] * 5])
def test_a_vector_outside_the_ring_is_the_callers_mistake(vector):
    with pytest.raises(ValueError, match=r"integers|bits"):
        play(make_group(), {0: vector})

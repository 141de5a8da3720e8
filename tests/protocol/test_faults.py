"""Rounds over a network that drops, delays, repeats and reorders, among parties that die."""

import heapq
import itertools
import random
from collections import Counter

import numpy as np
import pytest

from hushsense.protocol import FUSION, SCHEMES, FusionMachine, Kind, SensorMachine, refusals
from tests.protocol.parties import make_group, make_parties, plain_sum

PATIENCE = 12  # Ticks in a phase. The center repeats its requests every fourth.
ROUTINE = (refusals.WrongRound, refusals.OutOfTurn, refusals.AskedTwice)


class Weather:
    """One run of rounds. Messages in flight outlive their round and reach later ones."""

    def __init__(self, group, seed):
        self.group, self.rng = group, random.Random(seed)
        self.center, self.sensors = make_parties(group)
        self.flight, self.order, self.now = [], itertools.count(), 0
        self.seen, self.reports = Counter(), {}

    def send(self, messages):
        rng = self.rng
        for to, data in messages:
            if data[1] == Kind.REPORT:  # One masked vector for each sensor and round, ever.
                assert self.reports.setdefault(data[18:26] + data[42:74], data) == data
            for _ in range(rng.choices([0, 1, 2], [self.loss, 1, self.loss])[0]):
                delay = rng.uniform(0, 60) if rng.random() < self.loss / 2 else rng.random()
                heapq.heappush(self.flight, (self.now + delay, next(self.order), to, data))

    def to_sensor(self, index, data):
        sensor = self.sensors[index]
        if index in self.dead:
            return
        if self.rng.random() < self.mortality:  # It restarts with only its last round number.
            self.seen["sensor killed", Kind(data[1])] += 1
            self.sensors[index] = SensorMachine(sensor.endpoint, last_round=sensor.last_round)
            self.dead |= {index} if self.rng.random() < 0.5 else set()
            return
        self.send(sensor.receive(data))
        if sensor.invitation and self.rng.random() < self.loss / 4:
            self.send(sensor.decline())
        elif sensor.invitation:
            vector = [self.rng.randrange(512) for _ in range(self.group.bins)]
            self.vectors[sensor.invitation.round, index] = vector
            self.send(sensor.accept(np.array(vector)))

    def tick(self, fusion):
        self.now += 1
        while self.flight and self.flight[0][0] <= self.now:
            *_, to, data = heapq.heappop(self.flight)
            try:
                if to == FUSION:
                    self.send(fusion.receive(data))
                else:
                    self.to_sensor(to, data)
            except ROUTINE as refusal:
                self.seen[type(refusal)] += 1

    def round(self, number, calm=False):
        self.loss = 0 if calm else self.rng.choice([0.03, 0.1, 0.4])
        self.mortality, self.dead, self.vectors = self.loss / 5, set(), {}
        fusion = FusionMachine(self.center, number)
        self.send(fusion.start())
        for _ in range(self.group.masking.phases):
            phase = fusion.phase
            if self.rng.random() < self.mortality:
                self.seen["center killed", phase] += 1
                return None
            for tick in range(1, PATIENCE + 1):
                self.tick(fusion)
                if fusion.outcome or fusion.phase != phase:
                    break
                assert fusion.waiting_for
                if tick % 4 == 0:
                    self.send(fusion.timeout() if tick == PATIENCE else fusion.resend())
            if fusion.outcome:
                return fusion.outcome
        raise AssertionError("the round outlived its deadline")


@pytest.mark.parametrize(
    ("scheme", "sensors", "neighbours", "rounds"),
    [
        ("zms", 3, None, 4000),
        ("zms", 5, None, 1000),
        ("secagg", 4, None, 4500),
        ("secagg", 8, 4, 700),
    ],
)
def test_every_round_ends_exact_or_void(scheme, sensors, neighbours, rounds):
    least = 2 if sensors == 3 else 3
    group = make_group(sensors, scheme, neighbours=neighbours, min_sensors=least, bins=2)
    weather = Weather(group, seed=sensors)
    for number in range(rounds):
        if (outcome := weather.round(number)) is None:
            continue
        if outcome.total is None:
            assert outcome.reason
            assert outcome.vanished or outcome.silent or outcome.declined
            assert not outcome.counted
        else:
            vectors = {index: weather.vectors[number, index] for index in outcome.counted}
            assert outcome.total.tolist() == plain_sum(vectors, vectors)
            assert len(vectors) >= least
        weather.seen["void" if outcome.reason else "exact"] += 1

    requests = [Kind(kind) for kind in range(1, 2 * SCHEMES[scheme].phases, 2)]
    expected = [*itertools.product(["sensor killed", "center killed"], requests), *ROUTINE, "void"]
    assert all(weather.seen[what] for what in expected), weather.seen
    assert weather.seen["exact"] > rounds / 3
    assert len(weather.round(rounds, calm=True).counted) == sensors

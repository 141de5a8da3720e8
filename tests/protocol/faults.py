"""Rounds over a network that drops, delays, repeats and reorders, among parties that die."""

import heapq
import itertools
import random
from collections import Counter

import numpy as np

from hushsense.protocol import FUSION, FusionMachine, Kind, Purpose, SensorMachine, refusals
from tests.protocol.parties import make_group, make_parties, plain_sum

PATIENCE = 12  # Ticks in a phase. The center repeats its requests every fourth.
WEIGHTS = [3, -5]
ROUTINE = (refusals.WrongRound, refusals.OutOfTurn, refusals.AskedTwice)


class FaultyNetwork:
    """One run of rounds. Messages in flight outlive their round and reach later ones."""

    def __init__(self, group, seed):
        self.group, self.rng = group, random.Random(seed)
        self.center, self.sensors = make_parties(group, weights=WEIGHTS)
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
            sensor.endpoint.renew_keys()
            self.sensors[index] = SensorMachine(
                sensor.endpoint, last_round=sensor.last_round, weights=WEIGHTS
            )
            self.dead |= {index} if self.rng.random() < 0.5 else set()
            return
        self.renew_now_and_then(sensor.endpoint)
        self.send(sensor.receive(data))
        if sensor.invitation and self.rng.random() < self.loss / 4:
            self.send(sensor.decline())
        elif sensor.invitation:
            windows = sensor.invitation.windows
            vector = [self.rng.randrange(512) for _ in range(windows * self.group.bins)]
            noise = [[self.rng.randrange(-99, 99), index]] * windows
            self.inputs[sensor.invitation.round, index] = vector, noise
            self.send(sensor.accept(vector, noise=lambda _: noise))

    def renew_now_and_then(self, endpoint):
        if self.group.protocol > 1 and self.rng.random() < self.mortality / 2:
            self.seen["keys renewed"] += 1
            endpoint.renew_keys()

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
        self.mortality, self.dead, self.inputs = self.loss / 5, set(), {}
        terms = {}
        if self.group.calibration_windows and self.rng.random() < 0.2:
            terms = {"purpose": Purpose.CALIBRATION, "windows": self.rng.randint(1, 4)}
        self.purpose = terms.get("purpose", Purpose.WINDOW)
        fusion = FusionMachine(self.center, number, weights=WEIGHTS, **terms)
        self.send(fusion.start())
        for _ in range(self.group.masking.phases):
            phase = fusion.phase
            self.renew_now_and_then(self.center)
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

    def check(self, number, outcome):
        if outcome.void:
            assert outcome.reason
            assert outcome.vanished or outcome.silent or outcome.declined
            assert not outcome.counted
            return
        assert len(outcome.counted) >= self.group.min_sensors
        vectors, noises = zip(*(self.inputs[number, k] for k in outcome.counted), strict=True)
        total = plain_sum(vectors, range(len(vectors)))
        if not self.group.hides_sum(self.purpose):
            assert outcome.total.tolist() == total
            return
        rows, noise = np.reshape(total, (-1, 2)), np.sum(noises, axis=0)
        norms, products = (rows**2).sum(axis=1) + noise[:, 0], rows @ WEIGHTS + noise[:, 1]
        assert (outcome.total, outcome.statistics) == (None, (norms.tolist(), products.tolist()))


def faulty_group(scheme, sensors, protocol, **settings):
    settings = {"min_sensors": 2 if sensors == 3 else 3, "bins": 2} | settings
    calibration = 4 if protocol > 1 else 0
    return make_group(
        sensors, scheme, protocol=protocol, calibration_windows=calibration, **settings
    )


def check_rounds(group, seed, rounds):
    """Run so many rounds, and count what happened. A wrong result or a hang raises."""
    network = FaultyNetwork(group, seed)
    for number in range(rounds):
        if (outcome := network.round(number)) is not None:
            network.check(number, outcome)
            network.seen["void" if outcome.void else "exact"] += 1
    network.check(rounds, outcome := network.round(rounds, calm=True))
    assert len(outcome.counted) == len(group.sensors)
    return network.seen

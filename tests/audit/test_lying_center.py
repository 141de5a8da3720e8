"""What the docs say of a center that lies about who left, on either graph."""

import numpy as np
import pytest

from hushsense.audit.lying_center import LyingCenter
from hushsense.protocol import Kind, LocalNetwork
from hushsense.protocol.secagg import SECRET_SIZE

both_versions = pytest.mark.parametrize("protocol", [1, 2])


class Attack:
    """Gives the victim only `partners` to mask with, then tells all others that those have left."""

    def __init__(self, sensors, **options):
        self.network = LocalNetwork(sensors, bits=16, length=16, scheme="secagg", **options)
        self.group, self.everyone = self.network.group, set(range(sensors))
        self.vectors = np.random.default_rng(0).integers(1 << 16, size=(sensors, 16))

    def reads(self, victim, partners, colluders=(), roster=None):
        endpoint, sensors = self.network.parties()
        roster, center = set(roster or self.everyone), LyingCenter(endpoint, sensors, 0)
        center.deal({k: self.vectors[k] for k in roster}, roster)
        center.relay(dict.fromkeys(roster, roster) | {victim: {*partners, *colluders}})
        maskers = {k: sensors[k]._steps[Kind.SURVIVORS].__self__ for k in colluders}
        for colluder, masker in maskers.items():  # Each hands over all that it holds.
            for owner, both in masker._held.items():
                center.pools.setdefault((owner, True), {})[colluder] = both[:SECRET_SIZE]
                center.pools.setdefault((owner, False), {})[colluder] = both[SECRET_SIZE:]
        self.hand_over_keys(center, maskers)
        near = set(self.group.graph.neighbours(victim))
        inner, outer = roster - (near - {*partners, *colluders}), roster - set(partners)
        for told, listeners in [(inner, {victim, *partners}), (outer, outer - {victim})]:
            for colluder, masker in maskers.items():  # And vouches for either list.
                sensors[colluder]._steps = dict([*masker.steps().items()][2:])
                for kind in (Kind.SURVIVORS, Kind.CONFIRMED):
                    sensors[colluder]._replies.pop(kind, None)
            center.unmask(dict.fromkeys({*listeners, *colluders}, told))
        return np.array_equal(center.read(victim), self.vectors[victim])

    @staticmethod
    def hand_over_keys(center, maskers):
        rebuilt = center._mask_key
        center._mask_key = lambda owner: maskers[owner]._key if owner in maskers else rebuilt(owner)

    def on_the_circle(self, colluders):
        """The victim's nearest neighbours collude, and its farthest are its partners."""
        circle, terms = self.group.graph._circle, self.group.guarantee
        places = sorted(range(-terms.neighbours // 2, terms.neighbours // 2 + 1), key=abs)
        victim, *near = (circle[place] for place in places)
        return victim, near[colluders + 1 - terms.threshold :], near[:colluders]


@both_versions
def test_with_a_bare_majority_as_threshold_it_reads_one_sensor_without_any_colluder(protocol):
    attack = Attack(100, neighbours=22, protocol=protocol)
    assert (attack.group.guarantee.neighbours, attack.group.guarantee.threshold) == (22, 12)
    assert attack.reads(*attack.on_the_circle(0))


@pytest.mark.parametrize("sensors", [100, 150])
def test_on_a_sparse_graph_it_needs_the_printed_number_of_chosen_colluders(sensors):
    for fewer in (0, 1):
        attack = Attack(sensors)
        needed = attack.group.guarantee.least_sum - 1
        assert f"with {needed} chosen colluders" in str(attack.group.guarantee)
        assert attack.reads(*attack.on_the_circle(needed - fewer)) == (not fewer)


@both_versions
def test_on_the_complete_graph_it_fails_with_any_number_of_partners(protocol):
    for partners in range(1, 9):
        assert not Attack(9, protocol=protocol).reads(0, range(1, partners + 1))


@pytest.mark.parametrize(("sensors", "least", "roster"), [(9, 6, 9), (14, 7, 10)])
def test_min_sensors_keeps_out_that_many_colluders_less_two_only_in_version_2(
    sensors, least, roster
):
    def succeeds(protocol, colluders):
        for partners in range(roster - colluders):
            attack = Attack(sensors, min_sensors=least, protocol=protocol)
            chosen = range(1 + colluders, 1 + colluders + partners)
            if attack.reads(0, chosen, range(1, 1 + colluders), range(roster)):
                return True
        return False

    assert succeeds(1, least - 2)
    assert not succeeds(2, least - 2)
    assert succeeds(2, least)
    warned = " ".join(Attack(sensors, min_sensors=least, protocol=1).group.weaknesses())
    assert "min_sensors does not raise" in warned

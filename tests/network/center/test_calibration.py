"""Baselines on the network: calibrated once, and never over two sets of sensors."""

import numpy as np
import pytest

from hushsense.network import link_messages
from hushsense.network.log import RateLimitedLog
from hushsense.network.sensor.baseline_guard import OtherSensors, guard_baseline
from hushsense.network.sensor.participant import RoundParticipant
from hushsense.network.sensor.state import State
from hushsense.protocol import Endpoint, FusionMachine, Kind, Purpose, Refused
from tests.network.parties import ArrayFeed, LocalSensor, hang_up, running_center
from tests.network.site import Site, free_port, in_loop


def with_baselines(site, url, names=None, seed=0, states=None):
    return [
        LocalSensor(
            site, name, url, baseline=site.baseline(name, seed), state=states and states[name]
        )
        for name in names or site.names
    ]


def memories(site):
    return {name: State(None, one) for name, one in site.identities.items()}


@in_loop
async def test_a_sensor_without_a_baseline_is_left_out_and_told(tmp_path):
    site = Site(tmp_path, 4, period=0.05)
    async with running_center(site) as center:
        bare = LocalSensor(site, "s3", center.url)
        with_baselines(site, center.url, site.names[:3])
        verdict = await center.judges()
        assert (verdict["window"], verdict["absent"]) == (0, ["s3"])
        assert "Left out: s3" in center.log
        await bare.says("again with --baseline")


@in_loop
async def test_an_impossible_sum_does_not_calibrate(tmp_path):
    site = Site(tmp_path)
    async with running_center(site) as center:
        liar = with_baselines(site, center.url)[0]
        liar.member._guard._reports[:] = 2 ** (site.group.bits - 1)
        await center.says("Calibration failed: no honest sensors could produce this sum.")
    assert not center.verdicts


@in_loop
async def test_an_even_mix_waits_and_explains(tmp_path):
    site = Site(tmp_path)
    async with running_center(site) as center:
        LocalSensor(site, "s2", center.url)
        with_baselines(site, center.url, site.names[:2])
        await center.says("With: s0, s1. Without: s2. Give --baseline to all sensors or to none.")
    assert not center.verdicts


@in_loop
async def test_a_failed_calibration_is_repeated_with_the_same_sensors_only(tmp_path, scheme):
    site = Site(tmp_path, 5, scheme=scheme, period=0.05)
    states = memories(site)
    async with running_center(site) as center:
        sensors = with_baselines(site, center.url, states=states)
        for sensor in sensors[2:]:
            sensor.incoming = lambda data: hang_up(data) if data[1] == Kind.RELAY else [data]
        await center.says("Calibration failed")
        await sensors[4].stop()
        for sensor in sensors:
            sensor.incoming = lambda data: [data]
        center.hub.centers[0].quorum.grace = 0.1
        center.hub.centers[0].calibration.patience = 300
        await center.says("so it needs s4. If that cannot be, record a new baseline")
        assert not center.verdicts
        with_baselines(site, center.url, ["s4"], states=states)
        assert (await center.judges())["window"] == 0
    assert "Calibrated on the baselines of 5 sensors" in center.log


@in_loop
async def test_a_center_without_history_repeats_the_same_calibration(tmp_path):
    site, port, results = Site(tmp_path, 4), free_port(), []
    url = f"ws://127.0.0.1:{port}"
    with_baselines(site, url, site.names[:3])
    for grace in (0.1, 60):
        async with running_center(site, 1, port=port, grace=grace) as center:
            await center.task
        assert "Calibrated on the baselines of 3 sensors" in center.log
        results.append(center.hub.centers[0].calibration.channels)
        if grace < 1:
            with_baselines(site, url, ["s3"])
    assert results[0] == results[1]
    assert center.verdicts[0]["sensors"] == 4


@in_loop
async def test_new_baselines_recalibrate_once_every_sensor_has_one(tmp_path):
    site = Site(tmp_path, period=0.05)
    states = memories(site)
    async with running_center(site) as center:
        sensors = with_baselines(site, center.url, states=states)
        old = (await center.judges())["threshold"]
        for at, name in enumerate(site.names):
            assert center.log.count("Calibrated") == 1
            await sensors[at].stop()
            await with_baselines(site, center.url, [name], seed=1, states=states)[0].judges()
            if at == 0:
                await center.says("did not include the baseline now at s0")
        assert (await center.judges())["threshold"] != old
    assert center.log.count("Calibrated") == 2


@in_loop
async def test_a_stored_calibration_serves_a_changed_group(tmp_path):
    site, db = Site(tmp_path, 4), tmp_path / "h.db"
    for members in (site.group.sensors, site.group.sensors[:3]):
        site.group = site.group.replace(sensors=members)
        async with running_center(site, 1, db=db) as center:
            sensors = with_baselines(site, center.url, site.names[: len(members)])
            await center.task
            for sensor in sensors:
                await sensor.stop()
    assert "From the history: Calibrated on the baselines of 4" in center.log
    assert "Calibrating" not in center.log
    assert center.verdicts[0]["p_value"] is not None


@in_loop
async def test_a_member_that_stalls_calibration_is_named(tmp_path):
    site = Site(tmp_path, 4, period=0.05)
    async with running_center(site) as center:
        liar = with_baselines(site, center.url)[3]
        claim = link_messages.Committed(bytes(16), link_messages.key_prefixes(site.group, range(4)))
        liar.member.status = lambda: link_messages.SensorStatus(baseline=bytes(16), pledged=claim)
        liar.member._guard = None  # So it declines.
        liar.session._tell_new_commitment = lambda: None
        await center.says("baseline does not suit the round: s3")
        assert not center.verdicts
        center.hub.centers[0].quorum.grace = 0.1
        await liar.stop()
        assert (await center.judges())["absent"] == ["s3"]


class CuriousCenter:
    """Asks sensors, restarted from their state files each time, for whatever sums it likes."""

    def __init__(self, site):
        self.site, self.round = site, 0
        self.baselines = {name: site.baseline(name) for name in site.names}

    def calibrate(self, invited, name=bytes(16), drop=lambda to, kind: False):
        group, members, self.refusals = self.site.group, {}, []
        for index in invited:
            own = group.sensors[index].name
            identity = self.site.identities[own]
            state = State(self.site.folder / f"{own}.state", identity)
            state.close()
            quiet = guard_baseline([self.baselines[own]], group, state)
            members[index] = RoundParticipant(
                Endpoint(group, identity), ArrayFeed(()), state, quiet, RateLimitedLog(print)
            )
        self.round += 1
        invite = link_messages.Invite(bytes(16), baselines=True, calibration=name)
        endpoint, note = Endpoint(group, self.site.center), link_messages.encode(invite)
        fusion = FusionMachine(
            endpoint, self.round, Purpose.CALIBRATION, invited=invited, note=note
        )
        requests = fusion.start()
        while fusion.outcome is None:
            replies = [
                reply
                for to, data in requests * 2  # A refusal must hold when the request is repeated.
                if not drop(to, data[1])
                for reply in self._ask(members[to], data, invite)
            ]
            requests = [request for _, data in replies for request in fusion.receive(data)]
            requests = requests or fusion.timeout()
        return fusion.outcome.total

    def _ask(self, member, data, invite):
        message = member.endpoint.open(data)
        try:
            return member.receive(message, invite if message.kind == Kind.INVITE else None)
        except Refused as refusal:
            self.refusals.append(type(refusal))
            return []


def test_a_baseline_enters_sums_over_one_set_only(tmp_path, scheme):
    center = CuriousCenter(site := Site(tmp_path, 5, scheme=scheme))
    first = center.calibrate([0, 1, 2, 3])
    assert first is not None
    assert np.array_equal(center.calibrate([0, 1, 2, 3]), first)
    for others in ([0, 1, 2], [0, 1, 2, 3, 4], [1, 2, 3, 4]):
        assert center.calibrate(others) is None
        assert OtherSensors in center.refusals
        assert center.calibrate(others, name=b"a different name") is None

    site.group = site.group.replace(sensors=site.group.sensors[1:])  # Same places, other keys.
    assert center.calibrate([0, 1, 2, 3]) is None


@pytest.mark.parametrize("change", [lambda old: old[::-1], lambda old: np.r_[old, old]])
def test_one_changed_baseline_cannot_be_subtracted_out(tmp_path, change):
    center = CuriousCenter(Site(tmp_path))
    assert center.calibrate([0, 1, 2]) is not None
    center.baselines["s0"] = change(center.baselines["s0"])
    assert center.calibrate([0, 1, 2]) is None
    assert center.calibrate([0, 1, 2], name=b"a different name") is None


def test_secagg_dropouts_cannot_be_feigned_to_get_a_second_set(tmp_path):
    center, everyone = CuriousCenter(Site(tmp_path, 5, scheme="secagg")), range(5)
    assert center.calibrate(everyone) is not None
    assert center.calibrate(everyone, drop=lambda to, kind: (to, kind) == (4, Kind.RELAY)) is None
    assert OtherSensors in center.refusals

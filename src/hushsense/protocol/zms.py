"""Zero-modulo-sum masks: Algorithm 1 of Wang and Wong, "Privacy Preserving Event Detection".

Sensor k draws a uniform R[k,l] for each peer l, keeps R[k,k] = -Σ R[k,l], and reports
G[k] = Q[k] + Σ R[l,k]. Every row of R sums to zero, so the reports sum to Σ Q[k].

Version 1 sends each R[k,l] whole. Version 2 sends a seed for it, and with it a seed that is the
same for all peers. Together the latter make the secret from which encoding.py takes its offset.
"""

from collections.abc import Collection, Iterable

from hushsense.protocol.encoding import Noise
from hushsense.protocol.graph import sha256
from hushsense.protocol.messages import Kind, split
from hushsense.protocol.ring import Random, Vector
from hushsense.protocol.rounds import Collector, Phase, Round, Steps, Void

SEED_SIZE = 32


class ZmsMasker:
    """A sensor's side of one round."""

    def __init__(
        self, round: Round, vector: Vector, random: Random, noise: Noise | None = None
    ) -> None:
        self._round, self._vector, self._random = round, vector, random
        self._index = round.endpoint.index
        self._peers = round.peers(self._index)
        self._noise = None
        if round.encoding and noise:
            self._noise = round.encoding.check_noise(noise(round.roster.members()))

    def steps(self) -> Steps:
        return {Kind.ROSTER: self._share, Kind.RELAY: self._report}

    def _share(self, _roster: bytes) -> bytes:
        """The paper's phase 2: encrypt a fresh mask to each peer."""
        self._sent = draw(self._round, self._random, len(self._peers))
        return b"".join(map(self._round.links.box, self._peers, self._sent))

    def _report(self, relayed: bytes) -> bytes:
        """Phase 3: add the mask of every peer. Each opens only if its maker saw our roster."""
        round, vector = self._round, self._vector
        boxes = split(relayed, len(self._peers), _box_size(round))
        received = list(map(round.links.unbox, self._peers, boxes))
        secret = b""
        if round.group.protocol > 1:
            by_sender = dict(zip(self._peers, received, strict=True)) | {self._index: self._sent[0]}
            secret = shared_secret(round, (by_sender[sensor] for sensor in sorted(by_sender)))
        if round.encoding:
            offset = round.encoding.offset(b"hushsense 2 offset" + secret)
            first = self._index < self._peers[0]
            vector = round.encoding.encode(vector, offset, first, self._noise)
        return round.report(
            vector + masks_in(round, received, secret) - masks_in(round, self._sent, secret)
        )


def draw(round: Round, random: Random, peers: int) -> list[bytes]:
    """What a sensor puts in its box for each peer."""
    if round.group.protocol == 1:
        return list(map(round.ring.pack, round.ring.uniform(random, peers)))
    common, *seeds = split(random(SEED_SIZE * (peers + 1)), peers + 1, SEED_SIZE)
    return [seed + common for seed in seeds]


def shared_secret(round: Round, plaintexts: Iterable[bytes]) -> bytes:
    """What the roster knows and the center does not, given a box of each sensor, in order."""
    seeds = b"".join([plaintext[SEED_SIZE:] for plaintext in plaintexts])
    return sha256(b"hushsense 2 seeds" + round.context + seeds)


def masks_in(round: Round, plaintexts: Iterable[bytes], secret: bytes) -> Vector:
    """The sum of the masks that these boxes stand for.

    In version 2 a mask depends on the shared secret too. A colluder could give two sensors
    different offsets, and the sum would then hold a number that depends on who had which vector.
    This way their masks do not cancel, and the sum holds nothing.
    """
    if round.group.protocol == 1:
        return round.ring.total(plaintexts)
    prefix = b"hushsense 2 mask" + secret
    return round.ring.expand(prefix + plaintext[:SEED_SIZE] for plaintext in plaintexts)


def collect(round: Round, roster: list[int]) -> Collector:
    """The center's side."""
    size = _box_size(round)
    boxes = yield Phase(
        Kind.ROSTER,
        round.rosters(roster),
        lambda _, body: split(body, len(roster) - 1, size),
    )
    _need_all(boxes, roster)
    inboxes: dict[int, list[bytes]] = {sensor: [] for sensor in roster}
    for sender in roster:
        for peer, box in zip(round.peers(sender), boxes.pop(sender), strict=True):
            inboxes[peer].append(box)

    relayed = {sensor: b"".join(inboxes.pop(sensor)) for sensor in roster}
    reports = yield Phase(Kind.RELAY, relayed, round.read_report)
    _need_all(reports, roster)
    return round.ring.total(reports.values()), roster


def _box_size(round: Round) -> int:
    return round.links.box_size(
        round.ring.packed_size if round.group.protocol == 1 else 2 * SEED_SIZE
    )


def _need_all(replies: Collection[int], roster: list[int]) -> None:
    if missing := len(roster) - len(replies):
        raise Void(f"{missing} of {len(roster)} sensors left mid-round, and zms needs them all")

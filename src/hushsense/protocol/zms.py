"""Zero-modulo-sum masks: Algorithm 1 of Wang and Wong, "Privacy Preserving Event Detection".

Sensor k draws a uniform R[k,l] for each peer l, keeps R[k,k] = -Σ R[k,l], and reports
G[k] = Q[k] + Σ R[l,k]. Every row of R sums to zero, so the reports sum to Σ Q[k].
"""

from collections.abc import Collection

from hushsense.protocol.messages import Kind, split
from hushsense.protocol.ring import Random, Vector
from hushsense.protocol.rounds import Collector, Phase, Round, Steps, Void


class ZmsMasker:
    """A sensor's side of one round."""

    def __init__(self, round: Round, vector: Vector, random: Random) -> None:
        self._round, self._vector, self._random = round, vector, random
        self._peers = round.peers(round.endpoint.index)

    def steps(self) -> Steps:
        return {Kind.ROSTER: self._share, Kind.RELAY: self._report}

    def _share(self, _roster: bytes) -> bytes:
        """Phase 2: encrypt a fresh mask to each peer."""
        ring, endpoint = self._round.ring, self._round.endpoint
        masks = ring.uniform(self._random, len(self._peers))
        self._vector = self._vector - masks.sum(axis=0, dtype=masks.dtype)
        return b"".join(
            endpoint.box(peer, ring.pack(mask), self._round.context)
            for peer, mask in zip(self._peers, masks, strict=True)
        )

    def _report(self, relayed: bytes) -> bytes:
        """Phase 3: add the mask of every peer. Each opens only if its maker saw our roster."""
        ring, endpoint = self._round.ring, self._round.endpoint
        boxes = split(relayed, len(self._peers), endpoint.box_size(ring.packed_size))
        received = ring.total(
            endpoint.unbox(peer, box, self._round.context)
            for peer, box in zip(self._peers, boxes, strict=True)
        )
        return ring.pack(ring.reduce(self._vector + received))


def collect(round: Round, roster: list[int]) -> Collector:
    """The center's side."""
    size = round.endpoint.box_size(round.ring.packed_size)
    boxes = yield Phase(
        Kind.ROSTER,
        dict.fromkeys(roster, round.roster.data),
        lambda _, body: split(body, len(roster) - 1, size),
    )
    _need_all(boxes, roster)
    inboxes: dict[int, list[bytes]] = {sensor: [] for sensor in roster}
    for sender in roster:
        for peer, box in zip(round.peers(sender), boxes.pop(sender), strict=True):
            inboxes[peer].append(box)

    relayed = {sensor: b"".join(inboxes.pop(sensor)) for sensor in roster}
    reports = yield Phase(Kind.RELAY, relayed, round.report)
    _need_all(reports, roster)
    return round.ring.total(reports.values()), roster


def _need_all(replies: Collection[int], roster: list[int]) -> None:
    if missing := len(roster) - len(replies):
        raise Void(f"{missing} of {len(roster)} sensors left mid-round, and zms needs them all")

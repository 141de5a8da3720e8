"""Messages that must be refused, each made from a recorded round, with the step that fails."""

from hushsense.protocol import FUSION, Endpoint, Identity, Kind
from hushsense.protocol.messages import HEADER, Subset
from tests.protocol.transcripts import ROUND, Replay


class Cases:
    """Each case spoils a message between the center and sensor 0."""

    def __init__(self, recording):
        self.replay, self.found = Replay(recording), []
        self.group = self.replay.group
        self.version_2 = self.group.protocol == 2

    def find(self, kind):
        for position, event in enumerate(self.replay.events):
            if event["kind"] == kind.name and 0 in (event["from"], event["to"]):
                return position, bytes.fromhex(event["hex"])
        raise LookupError(kind)

    def body(self, kind):
        return self.find(kind)[1][HEADER.size : -16]

    def seal(self, kind, body=None, *, sender=None, to=None, **terms):
        source, target = (FUSION, 0) if kind % 2 else (0, FUSION)
        terms = {"round": ROUND, "nonce": self.replay.nonce} | terms
        endpoint = sender or self.replay.endpoints[source]
        body = self.body(kind) if body is None else body
        return endpoint.seal(kind, target if to is None else to, body, **terms)

    def add(self, name, step, kind, data, *, late=False):
        """Deliver `data` just before the true message of this kind, or just after it."""
        after, to = self.find(kind)[0] + late, 0 if kind % 2 else FUSION
        case = {"name": name, "step": step, "after": after, "to": to, "hex": data.hex()}
        self.found.append(case)

    def spoil(self, name, step, kind, body=None, *, late=False, **terms):
        self.add(name, step, kind, self.seal(kind, body, **terms), late=late)

    def subset(self, members):
        return Subset.of(members, len(self.group.sensors)).data

    def roster(self, data):
        """A ROSTER of this set, with the true round's offers."""
        if not self.version_2:
            return data
        true = self.body(Kind.ROSTER)
        return len(data).to_bytes(2) + data + true[2 + int.from_bytes(true[:2]) :]


def flip(data, position, bit=1):
    changed = bytearray(data)
    changed[position] ^= bit
    return bytes(changed)


def invalid_cases(recording):
    cases = Cases(recording)
    for kind in (Kind.RELAY, Kind.REPORT):
        envelope_cases(cases, kind)
    center_cases(cases)
    sensor_cases(cases)
    if cases.group.scheme == "secagg":
        secagg_cases(cases)
    if cases.version_2:
        version_2_cases(cases)
    return cases.found


def envelope_cases(cases, kind):
    data, label, group = cases.find(kind)[1], kind.name.lower(), cases.group
    sender = cases.replay.endpoints[FUSION if kind % 2 else 0].identity
    cases.add(f"{label} cut inside its header", "Malformed", kind, data[:40])
    for version in {1, 2, 3} - {group.protocol}:
        cases.add(
            f"{label} of version {version}", "WrongVersion", kind, bytes([version]) + data[1:]
        )
    cases.add(f"{label} of an unknown kind", "Malformed", kind, data[:1] + b"\xff" + data[2:])
    for part, position in {"group": 2, "round": 25, "nonce": 26, "body": 75, "tag": -1}.items():
        cases.add(f"{label} with its {part} altered", "Forged", kind, flip(data, position))
    cases.add(f"{label} short of a byte", "Forged", kind, data[:-1])
    cases.spoil(f"{label} sealed for another party", "Forged", kind, to=1)
    stranger = Identity.generate("stranger")
    listed = {"sensors": (stranger.public.member(group.cipher), *group.sensors[1:])}
    theirs = group.replace(**({"fusion": stranger.key} if kind % 2 else listed))
    cases.spoil(f"{label} from a stranger", "UnknownKey", kind, sender=Endpoint(theirs, stranger))
    other = Endpoint(group.replace(alpha=0.05), sender)
    cases.spoil(f"{label} from another group", "GroupMismatch", kind, sender=other)
    cases.spoil(f"{label} from an earlier round", "WrongRound", kind, round=ROUND - 1)
    cases.spoil(f"{label} under another nonce", "WrongRound", kind, nonce=bytes(16))
    cases.spoil(f"{label} too long", "WrongLength", kind, cases.body(kind) + b"\0")
    cases.spoil(f"{label} too short", "WrongLength", kind, cases.body(kind)[:-1])


def center_cases(cases):
    report = cases.body(Kind.REPORT)
    cases.spoil("a second report", "SecondReport", Kind.REPORT, flip(report, 0), late=True)
    cases.spoil("a change of mind", "SecondReport", Kind.ANSWER, b"\0", late=True)
    name = "a report altered under its encryption" if cases.version_2 else "padding bits set"
    cases.spoil(name, "Malformed", Kind.REPORT, flip(report, -1, 0x80))
    cases.spoil("an empty answer", "WrongLength", Kind.ANSWER, b"")
    cases.spoil("an answer of 2", "Malformed", Kind.ANSWER, b"\2")
    cases.spoil("a box missing", "WrongLength", Kind.SHARES, cases.body(Kind.SHARES)[:-64])
    cases.add("a report before the shares", "OutOfTurn", Kind.SHARES, cases.seal(Kind.REPORT))
    declined = cases.replay.endpoints[len(cases.group.sensors) - 1]
    cases.spoil("a report from off the roster", "OutOfTurn", Kind.REPORT, sender=declined)


def sensor_cases(cases):
    count, relay = len(cases.group.sensors), cases.body(Kind.RELAY)
    cases.spoil("a round asked for again", "AskedTwice", Kind.INVITE, nonce=bytes(16), late=True)
    cases.spoil("an earlier round", "AskedTwice", Kind.INVITE, round=ROUND - 1, late=True)
    cases.spoil("a changed invitation", "AskedTwice", Kind.INVITE, b"\0other", late=True)
    terms = cases.body(Kind.INVITE)[1:]
    cases.spoil("an unknown purpose", "Malformed", Kind.INVITE, b"\2" + terms)
    cases.spoil("a calibration that the group lacks", "OutOfTurn", Kind.INVITE, b"\1" + terms)
    for name, step, data in [
        ("a roster of two", "TooFewSensors", cases.subset([0, 1])),
        ("a roster without us", "OutOfTurn", cases.subset(range(1, count))),
        ("a roster past the group", "Malformed", b"\0\0\1"),
        ("a padded roster", "Malformed", cases.subset(range(count - 1)) + b"\0"),
    ]:
        cases.spoil(name, step, Kind.ROSTER, cases.roster(data))
    cases.spoil("a second roster", "AskedTwice", Kind.ROSTER, b"", late=True)
    cases.add("a relay before the roster", "OutOfTurn", Kind.ROSTER, cases.seal(Kind.RELAY))
    cases.spoil("a relayed box altered", "Substituted", Kind.RELAY, flip(relay, -20))
    cases.spoil("a second relay", "AskedTwice", Kind.RELAY, flip(relay, -1), late=True)
    size = len(relay) // 3 if cases.group.scheme == "zms" else dealt_size(cases)
    swapped = relay[: -2 * size] + relay[-size:] + relay[-2 * size : -size]
    cases.spoil("two relayed boxes swapped", "Substituted", Kind.RELAY, swapped)
    peer = cases.replay.endpoints[1]
    cases.spoil("a peer posing as the center", "UnknownKey", Kind.RELAY, sender=peer)


def dealt_size(cases):
    """Of a mask key with its box."""
    return 84 if cases.version_2 else 96


def version_2_cases(cases):
    invite, answer, roster = map(cases.body, (Kind.INVITE, Kind.ANSWER, Kind.ROSTER))
    for name, step, body in [
        ("an invitation in version 1's form", "WrongLength", b"\0note"),
        ("a window round of two windows", "Malformed", b"\0\0\0\0\2" + invite[5:]),
        ("a round of no windows", "Malformed", bytes(5) + invite[5:]),
        ("a center's session key of zero", "Malformed", invite[:5] + bytes(32)),
    ]:
        cases.spoil(name, step, Kind.INVITE, body)
    cases.spoil("a yes without an offer", "WrongLength", Kind.ANSWER, b"\1")
    cases.spoil("a session key of zero", "Malformed", Kind.ANSWER, b"\1" + bytes(32) + answer[33:])
    cases.spoil("an offer missing", "WrongLength", Kind.ROSTER, roster[:-48])
    cases.spoil("a roster shorter than it says", "WrongLength", Kind.ROSTER, b"\0\2\1")
    cases.spoil("a peer's session key of zero", "Malformed", Kind.ROSTER, roster[:-48] + bytes(48))
    theirs = next(e for e in cases.replay.events if (e["kind"], e.get("from")) == ("REPORT", 1))
    stolen = bytes.fromhex(theirs["hex"])[HEADER.size : -16]
    cases.spoil("another sensor's report", "Malformed", Kind.REPORT, stolen)
    if cases.group.scheme == "secagg":
        altered = flip(cases.body(Kind.REVEAL), 0)
        cases.spoil("shares altered under their encryption", "Malformed", Kind.REVEAL, altered)


def secagg_cases(cases):
    group, relay, tags = cases.group, cases.body(Kind.RELAY), cases.body(Kind.CONFIRMED)
    counted = cases.replay.recording["counted"]
    peers = [peer for peer in group.graph.neighbours(0) if peer != len(group.sensors) - 1]
    cases.spoil(
        "a mask key substituted", "Substituted", Kind.RELAY, relay[:1] + group.fusion + relay[33:]
    )
    all_but_one = bytes([2 ** len(peers) - 2])
    cases.spoil(
        "one dealer relayed",
        "TooFewSensors",
        Kind.RELAY,
        all_but_one + relay[1 : 1 + dealt_size(cases)],
    )
    cases.spoil("a dealer past the last", "Malformed", Kind.RELAY, flip(relay, 0, 0x80))
    cases.spoil(
        "a mask key of zero", "Malformed", Kind.SHARES, bytes(32) + cases.body(Kind.SHARES)[32:]
    )
    survivors = Kind.SURVIVORS
    cases.spoil("two survivors", "TooFewSensors", survivors, cases.subset([0, peers[0]]))
    cases.spoil("no quorum of survivors", "TooFewSensors", survivors, cases.subset([0, *peers[:2]]))
    cases.spoil("survivors without us", "OutOfTurn", survivors, cases.subset(counted[1:]))
    cases.spoil("a survivor off the roster", "OutOfTurn", survivors, b"")
    cases.spoil(
        "a second list of survivors", "AskedTwice", survivors, cases.subset(counted[:-1]), late=True
    )
    cases.spoil("a confirmation altered", "Substituted", Kind.CONFIRMED, flip(tags, -1))
    none = bytes([2 ** len(set(peers) & set(counted)) - 1])
    cases.spoil("no confirmations", "TooFewSensors", Kind.CONFIRMED, none)
    cases.add(
        "an unmasking before the survivors", "OutOfTurn", survivors, cases.seal(Kind.CONFIRMED)
    )
    cases.spoil("a share too many", "WrongLength", Kind.REVEAL, cases.body(Kind.REVEAL) + bytes(18))

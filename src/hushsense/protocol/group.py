"""The group file: the keys and settings that every party holds its own copy of, and trusts."""

import base64
import math
import struct
from collections.abc import Sequence
from enum import IntEnum
from functools import cached_property
from typing import Any, Self
from unicodedata import normalize

import msgspec

from hushsense.errors import InputError
from hushsense.protocol import documents, guarantee
from hushsense.protocol.ciphers import CIPHERS, DEFAULT_CIPHER, load_x25519
from hushsense.protocol.graph import Graph, sha256
from hushsense.protocol.identity import Member, check_cipher
from hushsense.protocol.ring import MAX_BITS, Ring

SCHEMES = ("zms", "secagg")
MAX_SENSORS = {"zms": 1_000, "secagg": 50_000}
MAX_LENGTH = 1 << 24
MAX_MESSAGE = 256 << 20
_YEAR = 366 * 86_400

_INTEGERS = {
    "min_sensors": (2, MAX_SENSORS["secagg"]),
    "window": (1, 10**9),
    "bins": (1, MAX_LENGTH),
    "span": (1, 1 << MAX_BITS),
    "bits": (1, MAX_BITS),
    "channels": (1, MAX_LENGTH),
    "calibration_windows": (0, MAX_LENGTH),
    "neighbours": (2, MAX_SENSORS["secagg"]),
}
_REALS = (
    *("low", "high", "alpha", "threshold", "period", "deadline"),
    *("channel_width", "colluding", "vanishing"),
)


class Purpose(IntEnum):
    WINDOW = 0
    CALIBRATION = 1


def default_scheme(sensors: int, cipher: str = DEFAULT_CIPHER) -> str:
    return "secagg" if sensors > 32 and cipher == DEFAULT_CIPHER else "zms"


class GroupFile(msgspec.Struct, frozen=True, kw_only=True, dict=True, forbid_unknown_fields=True):
    """A Group that exists is valid. A sensor's index is its place in `sensors`."""

    name: str
    scheme: str
    cipher: str = DEFAULT_CIPHER
    min_sensors: int = 3
    window: int
    bins: int
    low: float
    high: float
    alpha: float = 0.01
    threshold: float | None = None
    span: int
    bits: int
    rounding: str = "nearest"
    period: float = 1.0
    deadline: float = 5.0
    band: tuple[float, float] | None = None  # In Hz.
    channel_width: float | None = None
    channels: int = 1
    per_bin: bool = False
    calibration_windows: int = 0
    colluding: float = 0.1
    vanishing: float = 0.1
    neighbours: int | None = None
    fusion: bytes
    sensors: tuple[Member, ...]

    def __post_init__(self) -> None:
        documents.check_name(self.name, "a group")
        _check_numbers(self)
        _check_settings(self)
        _check_sizes(self)
        _check_keys(self)

    def replace(self, **changes: Any) -> Self:
        """A changed copy, validated afresh."""
        return type(self)(**{**msgspec.structs.asdict(self), **changes})

    def ring(self, purpose: Purpose = Purpose.WINDOW) -> Ring:
        windows = self.calibration_windows if purpose == Purpose.CALIBRATION else 1
        return Ring(self.bits, windows * self.bins * self.channels)

    def index_of(self, key: bytes) -> int | None:
        return self._indices.get(key)

    def names(self, indices: Sequence[int]) -> tuple[str, ...]:
        return tuple(self.sensors[index].name for index in indices)

    @cached_property
    def _indices(self) -> dict[bytes, int]:
        return {member.key: index for index, member in enumerate(self.sensors)}

    @cached_property
    def digest(self) -> bytes:
        """Covers the values, so comments, spacing and line endings do not matter."""
        fields = b"".join(_canonical(self._value(field)) for field in self.__struct_fields__)
        return sha256(b"hushsense 1 group" + fields)

    @property
    def id(self) -> bytes:
        """What each message carries to name its group."""
        return self.digest[:16]

    @property
    def fingerprint(self) -> str:
        return fingerprint(self.id)

    @cached_property
    def guarantee(self) -> guarantee.Guarantee:
        """What `secagg` gives this group. Its `str` is a paragraph for people."""
        return guarantee.derive(
            len(self.sensors), self.colluding, self.vanishing, self.min_sensors, self.neighbours
        )

    @cached_property
    def graph(self) -> Graph:
        degree = self.guarantee.neighbours if self.scheme == "secagg" else len(self.sensors) - 1
        return Graph(len(self.sensors), degree, b"hushsense 1 graph" + self.digest)

    @cached_property
    def max_message_size(self) -> int:
        """No honest message is longer, verdicts and other notes included."""
        vector = max(self.ring(purpose).packed_size for purpose in Purpose)
        if self.scheme == "zms":
            body = (len(self.sensors) - 1) * (CIPHERS[self.cipher].ciphertext_size(vector) + 16)
        else:
            body = vector + 160 * self.guarantee.neighbours
        return body + 65_536 + 80 * len(self.sensors) + 512 * self.channels

    def to_text(self) -> str:
        lines = documents.heading("hushsense-group", "Every party holds a copy of this file.")
        for field in self.__struct_fields__[:-1]:
            if (value := self._value(field)) is not None:
                lines.append(f"{field} = {documents.spell(value)}")
        members = (f"  {documents.spell(msgspec.structs.asdict(one))}," for one in self.sensors)
        return "\n".join([*lines, "sensors = [", *members, "]", ""])

    @classmethod
    def from_text(cls, text: str, source: str = "group file") -> Self:
        return documents.parse(text, "hushsense-group", cls, source)

    def _value(self, field: str) -> Any:
        """As a plain type, so that 60, 60.0 and NumPy's 60 make one group."""
        value = getattr(self, field)
        if value is None:
            return None
        if field == "band":
            return tuple(float(edge) + 0.0 for edge in value)
        if field in _REALS:
            return float(value) + 0.0  # No negative zero.
        return int(value) if field in _INTEGERS else value


def fingerprint(group_id: bytes) -> str:
    """120 bits, so that whoever writes a group file cannot find two that look alike."""
    letters = base64.b32encode(group_id[:15]).decode().lower()
    return "-".join(letters[start : start + 4] for start in range(0, len(letters), 4))


def _canonical(value: Any) -> bytes:
    if isinstance(value, Member):
        value = (value.name, value.key, value.cipher_key)
    if value is None:
        data = b""
    elif isinstance(value, tuple | list):
        data = b"".join(map(_canonical, value))
    elif isinstance(value, float):
        data = struct.pack(">d", value)
    elif isinstance(value, int):
        data = value.to_bytes(8)
    else:
        data = normalize("NFC", value).encode() if isinstance(value, str) else value
    return len(data).to_bytes(4) + data


def _need(condition: bool, message: str) -> None:
    if not condition:
        raise InputError(message)


def _check_numbers(group: GroupFile) -> None:
    for field, (least, most) in _INTEGERS.items():
        value = getattr(group, field)
        _need(
            value is None or (least <= value <= most and value == int(value)),
            f"{field} is {value}; it must be a whole number from {least} to {most}",
        )
    for field in _REALS:
        value = getattr(group, field)
        _need(value is None or math.isfinite(value), f"{field} is {value}; give a finite number")
    _need(
        0 < group.high - group.low < math.inf,
        f"the range runs from {group.low} to {group.high}; low must be less than high",
    )
    _need(0 < group.alpha < 1, f"alpha is {group.alpha}; it must lie between 0 and 1")
    _need((group.threshold or 0) >= 0, f"threshold is {group.threshold}; it cannot be negative")
    _need(0 <= group.period <= _YEAR, f"period is {group.period}; give 0 to {_YEAR} seconds")
    _need(
        0 < group.deadline <= _YEAR,
        f"deadline is {group.deadline}; give over 0 and up to {_YEAR} seconds",
    )
    for field in ("colluding", "vanishing"):
        share = getattr(group, field)
        _need(0 <= share < 0.5, f"{field} is {share}; give a share from 0 to under 0.5")


def _check_settings(group: GroupFile) -> None:
    _need(
        group.scheme in SCHEMES,
        f"scheme is {group.scheme!r}; a group masks its reports, so choose zms or secagg",
    )
    check_cipher(group.cipher)
    _need(
        group.scheme == "zms" or group.cipher == DEFAULT_CIPHER,
        f"secagg agrees on its masks with X25519, so {group.cipher} would protect nothing. "
        "Choose the scheme zms, or the cipher x25519.",
    )
    _need(
        group.scheme == "secagg" or group.neighbours is None,
        "neighbours is a setting of secagg; in zms every sensor masks with every other",
    )
    _need(
        group.rounding in ("nearest", "norm"),
        f"rounding is {group.rounding!r}; choose nearest or norm",
    )
    _need(
        group.band is None or -math.inf < group.band[0] < group.band[1] < math.inf,
        f"band is {group.band}; give two finite frequencies, the lower first",
    )
    _need(
        group.channel_width is None or group.channel_width > 0,
        f"channel_width is {group.channel_width}; it must be above 0",
    )


def _check_sizes(group: GroupFile) -> None:
    count, most = len(group.sensors), MAX_SENSORS[group.scheme]
    _need(
        count >= group.min_sensors,
        f"the group has {count} sensor{'s' * (count != 1)} and min_sensors is "
        f"{group.min_sensors}. Add sensors, or lower min_sensors (never under 2).",
    )
    _need(count <= most, f"{group.scheme} takes up to {most} sensors, not {count}")
    modulus = 1 << int(group.bits)
    _need(
        count * -(-modulus // int(group.span)) < modulus,
        f"the sum of {count} sensors could overflow with span {group.span} and {group.bits} "
        "bits. Raise span above the number of sensors, or raise bits.",
    )
    length = max(group.ring(purpose).length for purpose in Purpose)
    _need(
        length <= MAX_LENGTH and group.max_message_size <= MAX_MESSAGE,
        f"a round would sum {length} numbers, which is too many for one message (the limits are "
        f"{MAX_LENGTH} numbers and {MAX_MESSAGE >> 20} MiB). Use fewer bins or channels.",
    )


def _check_keys(group: GroupFile) -> None:
    owners = {group.fusion: "the fusion center"}
    names = set()
    _check_key(load_x25519, group.fusion, "the fusion center")
    for member in group.sensors:
        documents.check_name(member.name, "a sensor")
        name = normalize("NFC", member.name)
        _need(name not in names, f"two sensors are called {name}; rename one")
        names.add(name)
        _check_key(load_x25519, member.key, member.name)
        _check_key(CIPHERS[group.cipher].load_public, member.cipher_key, member.name)
        for key in (member.key, member.cipher_key):
            _need(
                key not in owners,
                f"{member.name} and {owners.get(key)} have the same key; each needs its own",
            )
            owners[key] = member.name


def _check_key(load: Any, key: bytes, owner: str) -> None:
    try:
        load(key)
    except ValueError:
        raise InputError(
            f"a key of {owner} is damaged or is for another cipher; add it again from its .pub file"
        ) from None

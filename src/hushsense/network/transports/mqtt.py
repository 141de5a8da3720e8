"""The topics on a broker. A party is named by the first 8 bytes of its key, in hex."""

import re


def escape(name: str) -> str:
    """A name as one topic level, free of every broker's wildcards and separators."""
    return re.sub(r"[^A-Za-z0-9_-]", lambda c: "".join(f"%{b:02X}" for b in c[0].encode()), name)


def party_name(key: bytes) -> str:
    return key[:8].hex()


def verdict_topic(group: str) -> str:
    return f"hushsense/{escape(group)}/verdict"


def center_topic(level: str, center: bytes) -> str:
    """`level` is an escaped group name, or a wildcard."""
    return f"hushsense/{level}/{party_name(center)}/center"


def sensor_topic(level: str, center: bytes, sensor: bytes) -> str:
    return f"hushsense/{level}/{party_name(center)}/{party_name(sensor)}"


def state_topic(level: str, center: bytes, channel: str) -> str:
    return f"hushsense/{level}/{party_name(center)}/state/{channel}"


def availability_topic(center: bytes) -> str:
    return f"hushsense/{party_name(center)}/availability"

"""Units written after a number or in a column's name, and the quantities that names suggest."""

import re
from collections.abc import Iterable

_PREFIXES = {"p": -12, "n": -9, "μ": -6, "µ": -6, "u": -6, "m": -3, "c": -2, "h": 2}
_PREFIXES |= {"k": 3, "M": 6, "G": 9, "T": 12}
# Grafana picks a prefix for each cell, so that 999 W is followed by 1.02 kW.
_TAKES_PREFIX = re.compile(r"(Wh?|VA?|A|Ah|var|Hz|Pa|bar|[mglLsJNTBΩ]|Sv|Gy|S|lx)(/.+|[²³])?")
_OTHER_UNITS = re.compile(
    r"[%°℃℉].*|db\S{0,5}|deg(rees?)? ?[cf]?|[cfk]|lux|pp[mbt]|psi|rpm|rh|mph|kn|cpm|ntu|min|h"
    r"|volts?|amps?|watts?|celsius|fahrenheit|(in|mm) ?hg|in|ft|\S+/\S+",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(r"([-+−]?\d[\d.,]*)(\s?)((?:[^\W\d_]|[%°℃℉])[^\s,;]{0,11})")
_UNIT_IN_NAME = re.compile(r"[(\[]\s*([^()\[\]]{1,12}?)\s*[)\]]|, ([^\s(]{1,12})")
# Each is matched against the words of a name, and against a unit.
_QUANTITIES = {
    "temperature": r"\w*temp[cf]?|temperatur\w*|airtc?|°[cf]|℃|℉|deg ?[cf]|celsius|fahrenheit",
    "dew point": r"dew|dewpoint|dewpt",
    "humidity": r"hum|humi|humid|\w*humidity|humedad|\w*feuchte|\w*feuchtigkeit|%?rh|relh",
    "pressure": r"press?|pressure|baro\w*|\w*druck|[hk]pa|mbar|psi|inhg",
    "light": r"light|lux|lx|illuminance|luminosity",
    "voltage": r"\w*volts?|voltage|batt?|battery|v?battv?|vbat|vcc|mv",
    "current": r"amps?|amperes?|amperage",
    "power": r"watts?|kw",
    "energy": r"energy|k?wh",
    "carbon dioxide": r"e?co2",
    "gas": r"t?voc|gas",
    "particles": r"pm|dust",
    "sound": r"sound|dba|spl",
    "signal level": r"rssi|dbm",
    "signal quality": r"snr|lqi|linkquality",
    "wind": r"wind\w*|gust",
    "rain": r"rain\w*|precip\w*",
    "moisture": r"moisture|vwc",
    "height": r"altitude|depth|distance",
}


def is_unit(text: str) -> bool:
    return bool(_TAKES_PREFIX.fullmatch(base_unit(text)[0]) or _OTHER_UNITS.fullmatch(text))


def base_unit(unit: str) -> tuple[str, int]:
    """A unit without its SI prefix, and the prefix's power of ten."""
    if unit[:1] in _PREFIXES and _TAKES_PREFIX.fullmatch(unit[1:]):
        return unit[1:], _PREFIXES[unit[0]]
    return unit, 0


def split_unit(cell: str) -> tuple[str, str] | None:
    """The number and the unit of a cell such as `20.5 °C`."""
    match = _WITH_UNIT.fullmatch(cell.strip()) if len(cell) < 60 else None
    if not match:
        return None
    number, space, unit = match.groups()
    if re.search(r"\d[.,]\d", number):
        return None if re.match(r"[eE][-+\d]", unit) else (number, unit)
    # A whole number with a letter, such as 2A, is more often a name.
    evident = space or unit[0] in "%°℃℉" or unit.lower().startswith("db")
    return (number, unit) if evident and is_unit(unit) else None


def unit_in_name(name: str) -> str:
    """The unit in `Temp (°C)`, `level [dBm]` or `Temp, °F`; empty if there is none."""
    found = (match[1] or match[2] for match in _UNIT_IN_NAME.finditer(name[:200]))
    return next(filter(is_unit, found), "")


def quantity_of(name: str, unit: str = "") -> str | None:
    """What a name or its unit says is measured. Of several words the last counts."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name[:200]).lower()
    for word in [*reversed(re.findall(r"e?co2|[^\W\d_]+", spaced)), unit.lower()]:
        for quantity, pattern in _QUANTITIES.items():
            if re.fullmatch(pattern, word):
                return quantity
    return None


def unlike_quantities(names_and_units: Iterable[tuple[str, str]]) -> list[str]:
    """An example of each kind, such as `rh (humidity)`, if these measure several; else none."""
    by_quantity: dict[str | None, str] = {}
    by_unit: dict[str | None, str] = {}
    for name, unit in names_and_units:
        unit = unit or unit_in_name(name)
        by_quantity.setdefault(quantity_of(name, unit), name)
        by_unit.setdefault(unit.lower() or None, name if unit in name else f"{name} ({unit})")
    by_quantity.pop(None, None)
    by_unit.pop(None, None)
    if len(by_quantity) > 1:
        return [
            name if str(kind) in name.lower() else f"{name} ({kind})"
            for kind, name in by_quantity.items()
        ]
    return list(by_unit.values()) if len(by_unit) > 1 else []

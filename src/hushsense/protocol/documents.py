"""What key files and group files share: versioned TOML, names, and keys in base64."""

import base64
import json
import tomllib
from typing import Any, TypeVar

import msgspec

from hushsense.errors import InputError

MAX_NAME = 64
MAX_TEXT = 16 << 20
T = TypeVar("T")

_WHAT = {
    "hushsense-key": "a private key (NAME.key)",
    "hushsense-pub": "a public key (NAME.pub)",
    "hushsense-group": "a group file",
}
_NEWEST = {"hushsense-key": 1, "hushsense-pub": 1, "hushsense-group": 2}


def check_name(name: str, what: str) -> None:
    plain = name.isprintable() and name == name.strip() and not set(name) & set("/\\")
    if not (plain and 0 < len(name) <= MAX_NAME and name.strip(".")):
        raise InputError(
            f"{what} cannot be called {name[: MAX_NAME + 1]!r}: use 1 to {MAX_NAME} printable "
            "characters, without slashes or spaces at either end"
        )


def spell(value: Any) -> str:
    """One TOML value."""
    if isinstance(value, bytes):
        return f'"{base64.b64encode(value).decode()}"'
    if isinstance(value, tuple):
        return f"[{', '.join(map(spell, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {spell(item)}' for key, item in value.items())} }}"
    return json.dumps(value, ensure_ascii=False)


def heading(format: str, comment: str, version: int = 1) -> list[str]:
    return [f"# {comment}", f'format = "{format}"', f"version = {version}"]


def parse(text: str, format: str, model: type[T], source: str) -> T:
    return convert(read(text, format, source)[1], model, source)


def read(text: str, format: str, source: str) -> tuple[int, dict[str, Any]]:
    """The file's version and settings. No error quotes a value, which may be a private key."""
    wanted = _WHAT[format]
    if len(text) > MAX_TEXT:
        raise InputError(f"{source}: over {MAX_TEXT >> 20} MiB, too long to be {wanted}")
    try:
        table = tomllib.loads(text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n"))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source}: not {wanted}, or damaged: {error}. Correct it or fetch a fresh copy."
        ) from None
    found, version = table.pop("format", None), table.pop("version", None)
    if found != format:
        other = _WHAT.get(str(found), "no file that hushsense wrote")
        raise InputError(f"{source}: this is {other}; give {wanted} instead")
    if type(version) is not int or version < 1:
        raise InputError(f"{source}: the line `version = ...` is missing or damaged")
    if version > _NEWEST[format]:
        raise InputError(
            f"{source}: written in format version {version}, and this hushsense reads up to "
            f"version {_NEWEST[format]}. Upgrade hushsense."
        )
    return version, table


def convert(table: dict[str, Any], model: type[T], source: str) -> T:
    try:
        return msgspec.convert(table, model)
    except msgspec.ValidationError as error:
        cause = str(error).replace("`$.", "`")
        cause = cause if cause.isprintable() else ascii(cause)
        raise InputError(f"{source}: {cause}") from None

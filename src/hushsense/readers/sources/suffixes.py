"""The formats that only a file's name can show, since raw samples have no signature."""

import re
from pathlib import PurePath

from hushsense.readers.options import IQ_FORMATS

_RAW_SUFFIXES = {f".{name}": name for name in IQ_FORMATS} | {
    ".ci8": "cs8",
    ".ci16": "cs16",
    ".sc16": "cs16",
    ".fc32": "cf32",
    ".cfile": "cf32",
    ".complex": "cf32",
}
_GQRX = re.compile(r"_fc([-_ .][^/]*)?\.raw$")
_SIGMF = re.compile(r"\.sigmf(-meta|-data|-collection)?(\.xz|\.zip)?$")


def format_by_name(path: str) -> str | None:
    name = path.lower().removesuffix(".gz")
    if _SIGMF.search(name):
        return "sigmf"
    return "cf32" if _GQRX.search(name) else _RAW_SUFFIXES.get(PurePath(name).suffix)

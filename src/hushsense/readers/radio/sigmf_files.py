"""SigMF pairs and archives.

The `sigmf` package interprets the metadata. The samples go through the reader of raw IQ, which
streams them where the package would unpack a whole archive into memory.
"""

import contextlib
import functools
import json
import lzma
import math
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import IO, Any

import numpy as np

from hushsense.errors import InputError, require
from hushsense.readers import limits
from hushsense.readers.cells.numbers import BadCell
from hushsense.readers.cells.times import TimeReader
from hushsense.readers.options import HIGHEST_FREQUENCY, ReadOptions
from hushsense.readers.radio.iq import Capture, Signal, open_signal
from hushsense.readers.sources.source import CHUNK, Source
from hushsense.readers.stream import SECOND, Stream

_META, _DATA = ".sigmf-meta", ".sigmf-data"
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError, RuntimeError)

Opener = Callable[[], contextlib.AbstractContextManager[IO[bytes]]]


def open_sigmf(source: Source, options: ReadOptions) -> Stream:
    package = require("sigmf.sigmffile", extra="formats", purpose="Reading SigMF")
    if not source.rereadable:
        raise source.error("SigMF cannot come from a pipe. Name the file, or pipe raw IQ.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            paired = source.suffix in (_META, _DATA)
            metadata, opener, size = _pair(source, package) if paired else _archive(source)
            signal = _signal(source, package, metadata, opener, size, options)
    except InputError:
        raise
    except _DAMAGE:
        raise source.error("is not a readable SigMF archive. Copy it again.") from None
    except (
        package.SigMFError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        BadCell,
    ) as error:
        raise source.error(
            f"the SigMF metadata are not valid ({str(error)[:200]}). Check with sigmf_validate."
        ) from None
    return open_signal(source, signal, options)


def _metadata(source: Source, file: IO[bytes]) -> Any:
    if len(text := file.read(limits.METADATA + 1)) > limits.METADATA:
        raise source.error(
            f"the metadata pass the limit of {limits.METADATA >> 20} MiB. Trim them."
        )
    return json.loads(text)


def _pair(source: Source, package: ModuleType) -> tuple[Any, Opener, int]:
    meta = Path(source.path).with_suffix(_META)
    if source.packed and source.path.endswith(".gz"):
        raise source.error("half of a SigMF pair cannot be read packed. Unpack it.")
    if not meta.is_file():
        raise source.error(f"needs {meta.name} beside it. Without that, give --format.")
    with meta.open("rb") as file:
        metadata = _metadata(source, file)
    data = package.get_dataset_filename_from_metadata(meta, metadata)
    if data is None:
        raise source.error(f"needs its samples, {meta.with_suffix(_DATA).name}, beside it.")
    return metadata, lambda: data.open("rb"), data.stat().st_size


@contextlib.contextmanager
def _members(source: Source) -> Iterator[dict[str, tuple[int, Callable[[], Any]]]]:
    """Each file of an archive: its size, and how to open it."""
    members: dict[str, tuple[int, Callable[[], Any]]] = {}

    def add(name: str, size: int, opener: Callable[[], Any]) -> None:
        members[name] = size, opener
        total = sum(size for size, _ in members.values())
        if len(members) > 1000 or limits.unpacks_too_far(total, source.size):
            raise source.error(
                f"holds over 1,000 files, or unpacks to over {limits.UNPACKED_RATIO} times its "
                "size, the limits. Unpack the recording first."
            )

    if source.suffix == ".zip":
        with zipfile.ZipFile(source.path) as zipped:
            for info in zipped.infolist():
                add(info.filename, info.file_size, functools.partial(zipped.open, info))
            yield members
    else:
        with tarfile.open(source.path) as tar:
            for member in filter(tarfile.TarInfo.isfile, tar):
                add(member.name, member.size, functools.partial(tar.extractfile, member))
            yield members


def _archive(source: Source) -> tuple[Any, Opener, int]:
    with _members(source) as members:
        metas = [n for n in members if n.endswith(_META) and not Path(n).name.startswith("._")]
        if len(metas) != 1:
            raise source.error(f"holds {len(metas)} SigMF recordings. Unpack it, and name them.")
        with members[metas[0]][1]() as file:
            metadata = _metadata(source, file)
        name = metas[0].removesuffix(_META) + _DATA
        if name not in members:
            name = Path(metas[0]).with_name(metadata["global"].get("core:dataset", name)).as_posix()
        size = members[name][0]

    @contextlib.contextmanager
    def opener() -> Iterator[IO[bytes]]:
        with _members(source) as members, members[name][1]() as file:
            yield file

    return metadata, opener, size


def _number(value: Any, key: str, most: float) -> Any:
    if value is not None and (isinstance(value, bool) or not 0 <= value <= most):
        raise ValueError(f"core:{key} is out of range")
    return value


def _signal(
    source: Source,
    package: ModuleType,
    metadata: Any,
    opener: Opener,
    size: int,
    options: ReadOptions,
) -> Signal:
    recording = package.SigMFFile(metadata=metadata)
    datatype = recording.get_global_field("core:datatype")
    info = package.dtype_info(datatype)

    def field(key: str, most: float) -> Any:
        return _number(recording.get_global_field(f"core:{key}"), key, most)

    receivers = int(field("num_channels", limits.COLUMNS) or 1)
    rate = options.sample_rate or field("sample_rate", HIGHEST_FREQUENCY) or None
    captures = recording.get_captures() or [{}]
    centers = {_number(c.get("core:frequency"), "frequency", HIGHEST_FREQUENCY) for c in captures}
    if len(centers := centers - {None}) > 1:
        source.note("the receiver was retuned, so the readings are not all of one band.")
    end = size - int(field("trailing_bytes", size) or 0)
    sample_size = info["sample_size"] * max(1, receivers)
    firsts = [int(_number(c.get("core:sample_start", 0), "sample_start", 2**63)) for c in captures]
    if firsts != sorted(firsts):
        raise ValueError("the captures are not in order")
    runs, headers = [], 0
    starts = _start_times(captures, firsts, rate)
    for capture, first, following, start in zip(
        captures, firsts, [*firsts[1:], math.inf], starts, strict=True
    ):
        headers += int(_number(capture.get("core:header_bytes", 0), "header_bytes", size))
        offset = headers + first * sample_size
        length = int(max(0, min((following - first) * sample_size, end - offset)))
        if length:
            runs.append(
                Capture(functools.partial(_read, source, opener, offset, length), length, start)
            )
    return Signal(
        description=f"SigMF, {datatype} samples" + f" in {receivers} channels" * (receivers > 1),
        component=np.dtype(info["component_dtype"]),
        complex=info["is_complex"],
        receivers=max(1, receivers),
        rate=rate,
        center=float(centers.pop()) if len(centers) == 1 else None,
        dated="core:datetime" in captures[0],
        captures=runs,
    )


def _start_times(captures: list[Any], firsts: list[int], rate: float | None) -> list[int]:
    """A capture without a time of its own follows on from the one before."""
    times = TimeReader(ReadOptions(), utc=True)
    starts: list[int] = []
    for at, capture in enumerate(captures):
        if "core:datetime" in captures[0] and "core:datetime" in capture:
            starts.append(int(times.from_stamps([capture["core:datetime"]])[0]))
        else:
            since = (firsts[at] - firsts[at - 1]) * SECOND / rate if at and rate else 0
            starts.append(starts[-1] + int(min(since, 1e17)) if at else 0)
        if abs(starts[-1]) > 8e18:
            raise ValueError("a capture's time is out of range")
    return starts


def _read(source: Source, opener: Opener, offset: int, length: int) -> Iterator[bytes]:
    try:
        with opener() as file:
            file.seek(offset)
            while length and (chunk := file.read(min(CHUNK, length))):
                length -= len(chunk)
                yield chunk
    except _DAMAGE:
        raise source.error("the archive is damaged. Copy it again.") from None

"""Key and group files on disk, and writes that a crash cannot leave half done."""

import codecs
import os
import secrets
from pathlib import Path
from typing import BinaryIO

from hushsense.errors import HushsenseError, InputError
from hushsense.protocol import GroupFile, Identity, PublicIdentity
from hushsense.protocol.documents import MAX_TEXT


def read_text(path: Path) -> str:
    """UTF-8, or the UTF-16 that Windows editors and shells write."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TEXT + 1)
    except PermissionError:
        raise InputError(f"{path}: permission denied. Make it readable by this user.") from None
    if len(data) > MAX_TEXT:
        raise InputError(f"{path}: over {MAX_TEXT >> 20} MiB, too long. Is it the right file?")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: not UTF-8 text. Save it as UTF-8, or fetch a fresh copy."
        ) from None


def load_group(path: Path) -> GroupFile:
    return GroupFile.from_text(read_text(path), str(path))


def load_identity(path: Path) -> Identity:
    return Identity.from_text(read_text(path), str(path))


def load_public(path: Path) -> PublicIdentity:
    return PublicIdentity.from_text(read_text(path), str(path))


def write_atomically(path: Path, text: str, *, mode: int = 0o644, replace: bool = True) -> None:
    """Durable on return. Without `replace`, raises FileExistsError and leaves the old file."""
    draft = path.with_name(f".{secrets.token_hex(6)}.tmp")
    try:
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            _write_and_sync(file, text)
        if replace:
            draft.replace(path)
        else:
            _move_to_new_name(draft, path)
        _sync_folder(path.parent)
    except FileExistsError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: there is no folder {path.parent}. Make it first.") from None
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def append_durably(path: Path, text: str, *, mode: int) -> None:
    try:
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, mode), "wb") as file:
            _write_and_sync(file, text)
    except OSError as error:
        raise _unwritable(path, error) from None


def _write_and_sync(file: BinaryIO, text: str) -> None:
    file.write(text.encode())
    file.flush()
    os.fsync(file.fileno())


def _unwritable(path: Path, error: OSError) -> HushsenseError:
    return HushsenseError(f"{path}: cannot be written: {error.strerror}.")


def _move_to_new_name(draft: Path, path: Path) -> None:
    try:
        os.link(draft, path)
    except FileExistsError:
        raise
    except OSError:  # FAT has no links, so claim the name first.
        os.close(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600))
        draft.replace(path)


def _sync_folder(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

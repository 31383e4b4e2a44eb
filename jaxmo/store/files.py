"""Stored files: written so that a crash never leaves half of one, and versioned."""

import contextlib
import errno
import functools
import io
import json
import os
import stat
import time
import uuid
from collections.abc import Collection
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

PARTIAL_SUFFIX = ".partial"
MAX_TEXT_BYTES = 200_000_000
_ENCODINGS = ["utf_8", "utf_16", "cp1252"]
_WAITS = (0.01, 0.03, 0.1, 0.3, 1, 0)  # seconds


class FileInUse(PermissionError):
    """It was not replaced, and the new contents lie beside it."""


def write_bytes(path: str | os.PathLike[str], data: bytes) -> None:
    """The file, or the one that it links to, is replaced only once the new one is on the disk."""
    if Path(path).exists() and not Path(path).is_file():  # such as a pipe or /dev/null
        Path(path).write_bytes(data)
        return
    path = Path(path).resolve()
    make_folder(path.parent)
    partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    try:
        with _created_like(partial, path) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        _replace(partial, path)
        sync_folder(path.parent)
    finally:
        partial.unlink(missing_ok=True)


def _created_like(path: Path, other: Path) -> BinaryIO:
    """With the other's owner and permissions, if it exists, and at no moment open to more."""
    if not other.exists():
        return path.open("xb")
    about = other.stat()
    file = open(path, "xb", opener=functools.partial(os.open, mode=0o600))  # noqa: SIM115
    for owner in (-1, about.st_uid) if os.name == "posix" else ():
        with contextlib.suppress(OSError):
            os.chown(path, owner, about.st_gid)
    is_other_group = path.stat().st_gid != about.st_gid
    with contextlib.suppress(OSError):  # some file systems have no permissions
        path.chmod(stat.S_IMODE(about.st_mode) & ~(stat.S_IRWXG * is_other_group))
    return file


def _replace(new: Path, path: Path) -> None:
    """Windows refuses while any program, such as a virus scanner, has the file open."""
    for seconds in _WAITS:
        with contextlib.suppress(PermissionError):
            return os.replace(new, path)
        time.sleep(seconds)
    kept = path.with_stem(f"{path.stem}.new")
    os.replace(new, kept)
    raise FileInUse(
        f"{path} could not be replaced, as another program may have it open. "
        f"Close that; what was to be saved is in {kept.name} beside it"
    )


def make_folder(path: Path) -> None:
    missing = [folder for folder in (path, *path.parents) if not folder.exists()]
    path.mkdir(parents=True, exist_ok=True)
    for folder in missing:
        sync_folder(folder.parent)


def sync_folder(path: Path) -> None:
    """Put its list of names on the disk, which syncing a file in it does not."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:  # Windows opens no folders, and some file systems sync none
        if error.errno not in (errno.EACCES, errno.EINVAL, errno.ENOTSUP, errno.EBADF):
            raise


def read_text(path: Path) -> str:
    """A text file in UTF-8, UTF-16 or Windows-1252."""
    import charset_normalizer

    if path.stat().st_size > MAX_TEXT_BYTES:
        raise ValueError(f"{path} is larger than {MAX_TEXT_BYTES // 10**6} MB; split it")
    text = charset_normalizer.from_path(path, cp_isolation=_ENCODINGS, threshold=1e9).best()
    if text is None or "\0" in str(text):
        raise ValueError(f"{path} is not a text file; save it as UTF-8 text")
    return str(text).replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def encoding_of(data: bytes) -> str:
    """In which text that `read_text` takes goes on, with no second byte order mark."""
    import charset_normalizer

    found = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, threshold=1e9).best()
    encoding = "utf_8" if found is None else found.encoding
    return encoding if encoding != "utf_16" else "utf_16_be" if data[0] == 0xFE else "utf_16_le"


def pack(kind: str, version: int, header: dict[str, Any], arrays: dict[str, Any]) -> bytes:
    """An npz file whose entry "header" is JSON, with the format's name and version."""
    text, file = json.dumps({"format": kind, "version": version} | header), io.BytesIO()
    np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)
    return file.getvalue()


def unpack(
    data: bytes, kind: str, version: int, name: str, skip: Collection[str] = ()
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and all but the `skip` arrays of `pack`. The zip's checksums notice damage."""
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as file:
            arrays = {key: file[key] for key in file if key not in skip}
        header = dict(json.loads(arrays.pop("header").tobytes()))
    except Exception as error:  # damage surfaces as a dozen kinds of error
        raise ValueError(
            f"{name} is damaged or not a {kind}, and is left as it is; name another file"
        ) from error
    check_format(header, kind, version, name)
    return header, arrays


def check_format(header: dict[str, Any], kind: str, version: int, name: str) -> None:
    if header.get("format") != kind:
        raise ValueError(f"{name} is not a {kind}, and is left as it is; name another")
    if header["version"] > version:
        raise ValueError(
            f"{name} has format version {header['version']}, and this jaxmo reads up to "
            f"{version}; upgrade jaxmo"
        )


def require_writable(path: str | os.PathLike[str]) -> None:
    """Fail now, rather than after a long run, if `path` cannot be written."""
    path = Path(path).resolve()
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; name a file")
    folder = next(parent for parent in path.parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise PermissionError(f"cannot write {path}: {folder} is not a writable folder")

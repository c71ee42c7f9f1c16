"""Writing files whole or not at all, and telling the user why a file could not be used."""

from __future__ import annotations

import errno
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from yarntrack.errors import YarnTrackError

PathLike = str | os.PathLike[str]

_UNFINISHED = re.compile(r"\..*\.[0-9a-f]{8}\.part(\.\w+)?")
_PAUSES = (0.02, 0.05, 0.1, 0.2, 0.5, 1, 1, 2)  # seconds between tries of a rename
# How decoders say that a file is sound, and beyond them.
_UNSUPPORTED = re.compile(
    r"not (yet )?(supported|implemented|available)|unknown codec|requires the|decompression bomb"
    r"|not a known compression",
    re.IGNORECASE,
)


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Turn the system's refusal to write `path` into a message for the user."""
    try:
        yield
    except OSError as error:
        raise YarnTrackError(f"Cannot write {path} because {_write_fault(error)}.") from error


def _write_fault(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "the disk is full: free some space, or choose a folder on another disk"
    if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
        return (
            "the folder is read-only or another program holds the file: "
            "choose a folder that you may write to, or close that program"
        )
    if error.errno in (errno.ENOTDIR, errno.EEXIST):
        return "a file stands where a folder is needed: choose another folder"
    if error.errno in (errno.EISDIR, errno.ENOTEMPTY):
        return "a folder has that name: choose another name"
    return f"of a system error ({error.strerror or error}): check the disk, or write elsewhere"


@contextmanager
def reading(path: PathLike, kind: str) -> Iterator[None]:
    """Turn any failure to read `path` as a `kind` into a message for the user."""
    try:
        yield
    except (YarnTrackError, MemoryError):
        raise
    except PermissionError as error:
        raise YarnTrackError(f"You may not read {path}: ask its owner for access.") from error
    # Decoders raise exceptions of every type on damaged data.
    except Exception as error:
        raise YarnTrackError(f"{path} {_read_fault(Path(path), kind, error)}.") from error


def _read_fault(path: Path, kind: str, error: Exception) -> str:
    detail = " ".join(str(error).split())[:120].rstrip(".") or type(error).__name__
    if isinstance(error, FileNotFoundError | NotADirectoryError) and not os.access(path, os.F_OK):
        if path.is_symlink():
            return f"is a link to {path.readlink()}, which is missing: fetch or restore that file"
        return "does not exist: check its name and folder"
    if isinstance(error, BlockingIOError):
        return "is locked by another program: close it there, then try again"
    # A wrong offset in a damaged file makes a seek invalid.
    if isinstance(error, OSError) and error.errno not in (None, 0, errno.EINVAL, errno.EOVERFLOW):
        return f"cannot be read because of a system error ({detail}): check the file and its disk"
    if isinstance(error, ImportError):
        return f"needs a library that does not load ({detail}): install Yarn Tracker again"
    if isinstance(error, NotImplementedError) or _UNSUPPORTED.search(str(error)):
        return f"is stored in a way that cannot be read here ({detail}): export it in another form"
    return f"is damaged, cut short or not {kind} ({detail}): copy or export it again"


def located(path: Path) -> Path:
    """The real path, but for a last link: its name, not its target's, tells format and part."""
    return path.parent.resolve() / path.name if path.is_symlink() else path.resolve()


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Give a temporary path to write, which takes the place of `path` only once it is complete.

    It has the same suffix, since libraries choose the format by it. It may be made a folder.
    """
    path = Path(path).absolute()
    temporary = path.parent / f".{path.stem[:40]}.{secrets.token_hex(4)}.part{path.suffix}"
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            if temporary.is_file():
                # Without this, a power cut can leave the new name on an empty file.
                with temporary.open("r+b") as file:
                    os.fsync(file.fileno())
            if temporary.is_dir() and path.is_dir():
                _swap_folders(temporary, path)
            else:
                _rename(temporary, path)
    finally:
        _remove(temporary)


def _rename(source: Path, target: Path) -> None:
    """Windows refuses a rename while a virus scanner or an indexer looks at either file."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    source.replace(target)


def _swap_folders(new: Path, path: Path) -> None:
    """A folder cannot be renamed onto another, so the old one stands aside until it is replaced."""
    old = new.with_name(f".old{new.name}")
    _rename(path, old)
    try:
        _rename(new, path)
    except BaseException:
        _rename(old, path)
        raise
    _remove(old)


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_bytes(text.encode())


def is_unfinished(path: Path) -> bool:
    """Tell the leftover of a write that was killed."""
    return bool(_UNFINISHED.fullmatch(path.name))


def sweep(folder: Path) -> None:
    """Remove what killed writes left in `folder`. Nobody else may be writing there."""
    for path in filter(is_unfinished, folder.glob(".*.part*")):
        _remove(path)


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


def natural_order(name: str) -> list[str | int]:
    """A sort key that puts s2 before s10, in any case."""
    parts = re.split(r"([0-9]{1,30})", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def spreadsheet_text(name: str) -> str:
    """A user's name as a CSV cell that a spreadsheet will not run as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@", "'")) else name

"""Writing files whole or not at all, and telling the user why a file could not be used."""

from __future__ import annotations

import errno
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from yarntrack.errors import YarnTrackError

PathLike = str | os.PathLike[str]

_UNFINISHED = re.compile(r"\..*\.[0-9a-f]{8}\.part(\.\w+)?")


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
        if isinstance(error, FileNotFoundError | NotADirectoryError) and not os.access(
            path, os.F_OK
        ):
            raise YarnTrackError(f"{path} does not exist: check its name and folder.") from error
        detail = " ".join(str(error).split())[:120].rstrip(".") or type(error).__name__
        raise YarnTrackError(
            f"{path} is damaged, cut short or not {kind} ({detail}): copy or export it again."
        ) from error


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
            temporary.replace(path)
    finally:
        _remove(temporary)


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

"""The system's file dialogs. Each gives None, or nothing, when it is cancelled."""

from __future__ import annotations

from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QWidget


def existing_file(parent: QWidget, title: str) -> Path | None:
    return _path(QFileDialog.getOpenFileName(parent, title)[0])


def existing_files(parent: QWidget, title: str) -> list[Path]:
    return [Path(name) for name in QFileDialog.getOpenFileNames(parent, title)[0]]


def folder(parent: QWidget, title: str) -> Path | None:
    return _path(QFileDialog.getExistingDirectory(parent, title))


def new_file(
    parent: QWidget, title: str, suggestion: Path, suffixes: tuple[str, ...]
) -> Path | None:
    """The dialog itself asks before a file is replaced."""
    patterns = ";;".join(f"*{suffix}" for suffix in suffixes)
    return _path(QFileDialog.getSaveFileName(parent, title, str(suggestion), patterns)[0])


def _path(name: str) -> Path | None:
    return Path(name) if name else None

"""Telling the user things, in the viewer's terms."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

from napari.utils.notifications import show_error, show_info, show_warning

from yarntrack.errors import YarnTrackError

# The library's sentences name the command line's options. These are the same things here.
CONTROLS = {
    "shape": "'Raw shape'",
    "dtype": "'Raw type'",
    "offset": "'Raw offset'",
    "dataset": "'Dataset'",
    "axis": "'Along' on the Scan tab",
    "voxel-size": "'Voxel size' on the Scan tab",
    "yarn-size": "'Yarn size' in the Track tab's expert settings",
    "only-seeds": "'Only my centres'",
    "threshold": "the threshold on the Initialise tab",
    "start-slice": "the slider",
}
OPTION = re.compile(rf"--({'|'.join(CONTROLS)})\b( [A-Z][A-Z,]+\b)*")


def worded(sentence: str) -> str:
    return OPTION.sub(lambda option: CONTROLS[option[1]], sentence)


class Listener(Protocol):
    def hear(self, sentence: str) -> bool:
        """Show a message, and tell whether that was possible."""

    def forget(self) -> None:
        """The user has gone on to something else."""


# Napari's pop-ups cut a sentence short and fade, so they serve only when no dock can be seen.
listeners: list[Listener] = []


def say(sentence: str, pop_up: Callable[[str], object] = show_info) -> None:
    if not any(listener.hear(sentence) for listener in reversed(listeners)):
        pop_up(sentence)


def tell(*sentences: str) -> None:
    for sentence in sentences:
        say(worded(sentence))


def notify(error: BaseException) -> None:
    """Tell the user what went wrong in a sentence. A traceback goes to the log."""
    if isinstance(error, YarnTrackError):
        say(worded(str(error)), show_warning)
    elif isinstance(error, MemoryError):
        say("There is not enough memory: close other programs or choose a region.", show_error)
    else:
        logging.getLogger("yarntrack").error("Unexpected error", exc_info=error)
        say(f"Yarn Tracker could not finish ({type(error).__name__}: {error}).", show_error)


@contextmanager
def notifying() -> Iterator[None]:
    """Around what a user does: earlier messages go, and a mistake becomes a new one."""
    for listener in listeners:
        listener.forget()
    try:
        yield
    except YarnTrackError as error:
        notify(error)

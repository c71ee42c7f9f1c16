"""Telling the user things, in the viewer's terms."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager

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


def tell(*sentences: str) -> None:
    for sentence in sentences:
        show_info(worded(sentence))


def notify(error: BaseException) -> None:
    """Tell the user what went wrong in a sentence. A traceback goes to the log."""
    if isinstance(error, YarnTrackError):
        show_warning(worded(str(error)))
    elif isinstance(error, MemoryError):
        show_error("There is not enough memory: close other programs or choose a smaller region.")
    else:
        logging.getLogger("yarntrack").error("Unexpected error", exc_info=error)
        show_error(f"Yarn Tracker could not finish ({type(error).__name__}: {error}).")


@contextmanager
def notifying() -> Iterator[None]:
    """Turn a user's mistake into a notification."""
    try:
        yield
    except YarnTrackError as error:
        notify(error)

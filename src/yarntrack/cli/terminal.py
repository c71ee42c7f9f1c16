"""Progress and notes on standard error, and stopping at a moment when nothing is lost."""

from __future__ import annotations

import signal
import sys
import threading
import time
from typing import Any, Self

LOG_SECONDS = 5.0  # between lines of one stage, when the output is a file


class Terminal:
    """A progress callback: a bar on a terminal, and a line now and then in a log."""

    def __init__(self) -> None:
        self.patient_in: str | None = None  # the stage in which a stop waits for the next call
        self._stage, self._due, self._stopping = "", 0.0, False
        self._bar: Any = None
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._handlers[number] = signal.signal(number, self._stop)
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self.release()
        # Compiled code turns an interruption into errors of its own.
        if self._stopping and isinstance(error, Exception):
            raise KeyboardInterrupt from error

    def release(self) -> None:
        """Give the terminal and the signals back, as before a viewer opens."""
        self._clear()
        while self._handlers:
            signal.signal(*self._handlers.popitem())

    def _stop(self, *signalled: object) -> None:
        wait = not self._stopping and self._stage == self.patient_in
        self._stopping = True
        if not wait:
            raise KeyboardInterrupt

    def __call__(self, stage: str, share: float) -> None:
        if self._stopping:
            raise KeyboardInterrupt
        new, self._stage = stage != self._stage, stage
        if sys.stderr.isatty():
            self._draw(stage, share)
        elif new or time.monotonic() > self._due:
            self._due = time.monotonic() + LOG_SECONDS
            print(stage if new else f"{stage}: {share:.0%}", file=sys.stderr, flush=True)

    def _draw(self, stage: str, share: float) -> None:
        if self._bar is None:
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeElapsedColumn(),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
                refresh_per_second=4,
            )
            self._bar.add_task(stage, total=1)
            self._bar.start()
        # Short of 1, since a finished task's clock would stop for the stages after it.
        self._bar.update(self._bar.task_ids[0], description=stage, completed=min(share, 0.999))

    def _clear(self) -> None:
        if self._bar is not None:
            self._bar.stop()
        self._bar = None

    def note(self, sentence: str) -> None:
        self._clear()
        print(sentence, file=sys.stderr, flush=True)

    def result(self, text: str) -> None:
        self._clear()
        print(text, flush=True)

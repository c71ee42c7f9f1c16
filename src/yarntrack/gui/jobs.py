"""Long computations on a thread, one after another.

A job never touches Qt. It notes its progress, and a timer on the main thread looks now and then:
so a fast job cannot flood the window with redraws, nor a closed window be signalled.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from qtpy.QtCore import QObject, QTimer, Signal

from yarntrack.errors import YarnTrackError
from yarntrack.gui.messages import notify

LOOK_MS, LOOKS_PER_TICK = 20, 10
CLOSING_PATIENCE = 20  # seconds


class CancelledError(Exception):
    """Raised inside a job that the user has stopped."""


_running = threading.local()


def raise_if_stopped() -> None:
    """For work on a job's thread that was not handed its job."""
    if _running.job.cancelled.is_set():
        raise CancelledError


@dataclass(eq=False)
class Job:
    """`compute` runs on the thread; `done` gets its result, or `failed` its error, on the main."""

    title: str
    compute: Callable[[Job], Any]
    done: Callable[[Any], object]
    failed: Callable[[BaseException], object] = notify
    is_edit: bool = False  # a person's action, which is finished even if the window closes
    share: float | None = None
    paused: bool = False
    cancelled: threading.Event = field(default_factory=threading.Event)
    result: Any = None
    error: BaseException | None = None

    def progress(self, title: str, share: float) -> None:
        """The callback for the library: note progress, wait while paused, raise if cancelled."""
        self.title, self.share = title, share
        while self.paused and not self.cancelled.wait(0.05):
            pass
        if self.cancelled.is_set():
            raise CancelledError

    def run(self) -> None:
        _running.job = self
        try:
            self.result = self.compute(self)
        except Exception as error:
            self.error = error


class Jobs(QObject):
    changed = Signal()  # a job began or ended
    ticked = Signal()  # five times a second while one runs

    def __init__(self) -> None:
        super().__init__()
        self.current: Job | None = None
        self._waiting: deque[Job] = deque()
        self._thread = threading.Thread()
        self._looks = 0
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._look)

    def submit(self, job: Job, *, supersede: bool = False) -> None:
        """Queue a job. With `supersede`, earlier ones are no longer wanted."""
        if supersede:
            self.cancel()
        self._waiting.append(job)
        if self.current is None:
            self._start_next()

    def cancel(self) -> None:
        self._waiting = deque(job for job in self._waiting if job.is_edit)
        if self.current is not None and not self.current.is_edit:
            self.current.cancelled.set()

    def finish(self) -> None:
        """Stop what can be stopped, and take in the results of the rest."""
        while self.current is not None:
            self.cancel()
            self._thread.join(CLOSING_PATIENCE)
            if self._thread.is_alive():
                self.current.error = CancelledError()
            self._deliver()

    def _start_next(self) -> None:
        self.current = self._waiting.popleft() if self._waiting else None
        if self.current is None:
            self._timer.stop()
        else:
            self._thread = threading.Thread(target=self.current.run, name="yarntrack", daemon=True)
            self._thread.start()
            self._timer.start(LOOK_MS)
        self.changed.emit()

    def _look(self) -> None:
        self._looks += 1
        if not self._thread.is_alive():
            self._deliver()
        elif self._looks % LOOKS_PER_TICK == 0:
            self.ticked.emit()

    def _deliver(self) -> None:
        job = self.current
        if job is None:
            return
        self.current = None  # `done` may submit, finish or spin the event loop
        self._timer.stop()
        try:
            if job.error is None:
                job.done(job.result)
            elif not isinstance(job.error, CancelledError):
                self.cancel()  # what waits was counting on this one
                job.failed(job.error)
        except YarnTrackError as error:
            notify(error)
        finally:
            if self.current is None:
                self._start_next()


class Derived(Jobs):
    """A value for display that follows its inputs, computed off the main thread when asked for."""

    arrived = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.last: Any = None  # the newest value, which may be for earlier inputs
        self._asked: tuple[Any, ...] = ()
        self._answered: tuple[Any, ...] = ()

    def get(self, function: Callable[..., Any], *inputs: Any) -> Any:
        """`function(*inputs)` if it is ready. If not, None, and `arrived` will tell when it is."""
        if same(inputs, self._answered):
            self.cancel()
            self._asked = inputs
            return self.last
        if not same(inputs, self._asked):
            self._asked = inputs

            def keep(value: Any) -> None:
                if same(inputs, self._asked):
                    self.last, self._answered = value, inputs
                    self.arrived.emit()

            self.submit(Job("", lambda _: function(*inputs), keep), supersede=True)
        return None

    def forget(self) -> None:
        self._asked = self._answered = ()
        self.last = None
        self.finish()


def same(these: tuple[Any, ...], those: tuple[Any, ...]) -> bool:
    """Compare plain values by equality, and large unchanging ones by identity."""
    return len(these) == len(those) and all(
        this is that or (isinstance(this, int | float | str | frozenset) and this == that)
        for this, that in zip(these, those, strict=True)
    )

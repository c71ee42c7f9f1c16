"""Handing jobs to dask workers, so that neither a bad job nor a dead worker stops the others."""

from __future__ import annotations

import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeVar

from yarntrack.errors import YarnTrackError
from yarntrack.yarns import Progress

if TYPE_CHECKING:
    from distributed import Client, Future

Result = TypeVar("Result")

CONNECT_SECONDS = 10
POLL_SECONDS = 0.2
RESTART_SECONDS = 30
MEMORY_A_WORKER = 2 * 2**30
KILLED = "Every worker that took this scan died: give the workers more memory."


def outcomes(
    work: Callable[..., Result],
    jobs: Mapping[str, tuple[Any, ...]],
    scheduler: str | None,
    workers: int | None,
    progress: Progress,
) -> Iterator[tuple[str, Result | str]]:
    """Each job's name and result as it finishes. What went wrong is a sentence in its place."""
    waiting = list(jobs)
    while waiting:
        with _client(scheduler, workers, len(waiting), progress) as client:
            running: dict[Future, str] = {}
            last_seen = time.monotonic()
            while waiting or running:
                threads = _threads(client, scheduler)
                # A job queued on a worker would share the blame when another job kills it.
                while waiting and len(running) < threads:
                    name = waiting.pop(0)
                    running[client.submit(work, *jobs[name], pure=False)] = name
                stage = "Tracking and measuring parts" if threads else "Waiting for a worker"
                progress(stage, 1 - (len(waiting) + len(running)) / len(jobs))
                time.sleep(POLL_SECONDS)
                for future in [future for future in running if future.done()]:
                    yield running.pop(future), _outcome(future)
                if threads:
                    last_seen = time.monotonic()
                elif scheduler is None and time.monotonic() - last_seen > RESTART_SECONDS:
                    # Dask does not replace a worker that dies as it joins: start afresh.
                    yield from ((name, KILLED) for name in running.values())
                    break


def _threads(client: Client, scheduler: str | None) -> int:
    with suppress(OSError, RuntimeError):
        if client.status == "running":
            return sum(client.nthreads().values())
    raise YarnTrackError(
        f"The connection to {scheduler or 'the local workers'} was lost: "
        "run the batch again, and it will skip what is finished."
    )


def _outcome(future: Future) -> Any:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return KILLED
    except CancelledError:
        return "The scheduler dropped this scan: run the batch again."
    except Exception as error:  # whatever it is, the other scans must go on
        return f"The worker failed with {type(error).__name__}: {error}"


@contextmanager
def _client(
    scheduler: str | None, workers: int | None, jobs: int, progress: Progress
) -> Iterator[Client]:
    try:
        from distributed import Client, LocalCluster
        from distributed.system import MEMORY_LIMIT
    except ImportError as error:
        raise YarnTrackError(
            'Batches need dask.distributed: install it with pip install "dask[distributed]".'
        ) from error

    with ExitStack() as stack:
        address: Any = scheduler
        if scheduler is None:
            from yarntrack.tracking import warm_up

            warm_up(progress)  # once, rather than in every worker
            progress("Starting workers", 0.0)
            workers = workers or max(min(os.cpu_count() or 1, MEMORY_LIMIT // MEMORY_A_WORKER), 1)
            cluster = LocalCluster(
                n_workers=min(workers, jobs),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False, "allowed_failures": 1},
                memory_limit=0,  # dask would count a mapped scan as memory, and kill the worker
                silence_logs=logging.CRITICAL,
            )
            address = stack.enter_context(cluster)
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise YarnTrackError(
                f"No dask scheduler answers at {scheduler}: start one with 'dask scheduler', "
                "and give the address that it prints."
            ) from error
        yield stack.enter_context(client)

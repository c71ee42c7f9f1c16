"""How every numba kernel is compiled: cached on disk, and without the GIL."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar, cast

import numba
from threadpoolctl import ThreadpoolController

Function = TypeVar("Function", bound=Callable[..., Any])

_MOST_THREADS = 6

# Reordered sums let loops vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "arcp"},
    "error_model": "numpy",
}


def kernel(function: Function) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder for the cache can be written: compile in every process
        return cast(Function, numba.njit(**_OPTIONS)(function))


def one_blas_thread() -> AbstractContextManager[Any]:
    """Our matrices are too small to gain from more, and their sums would round differently."""
    return cast(AbstractContextManager[Any], _libraries().limit(limits=1, user_api="blas"))


def cores() -> int:
    """How many threads read at once: the cores that we may use, up to what memory bears."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, _MOST_THREADS)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()

"""Sums over rows, taken in cache-sized blocks on several threads."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from surveyint.numerics.arrays import Codes

Item = TypeVar("Item")
Result = TypeVar("Result")
Sums = TypeVar("Sums", bound=tuple[Any, ...])

_BLOCK_CELLS = 1 << 18
_SUBSAMPLE = 1 << 14
# Fixed, so that the order of the additions, and so the result, is the same on any machine.
_SPANS = 16

_pool_in_use = threading.Lock()


def block_size(width: int) -> int:
    """How many rows of a matrix this wide to work on at a time."""
    return min(max(_BLOCK_CELLS // max(width, 1), 2048), 1 << 16)


def blocks(count: int, size: int) -> list[slice]:
    """Consecutive slices that cover `count` rows."""
    return [slice(start, start + size) for start in range(0, max(count, 1), size)]


def subsample(count: int) -> Codes | None:
    """Evenly spaced rows, for a rough answer; None if there are too few to be worth it."""
    return np.arange(0, count, count // _SUBSAMPLE | 1) if count >= 4 * _SUBSAMPLE else None


def sum_blocks(function: Callable[[slice], Sums], count: int, size: int) -> Sums:
    """Add up, element by element, the tuples that `function` gives for each block of rows."""
    if count <= size:
        return function(slice(None))
    every = blocks(count, size)
    spans = [every[span] for span in blocks(len(every), -(-len(every) // _SPANS))]
    return add_up(in_parallel(lambda span: add_up(map(function, span)), spans))


def add_up(terms: Iterable[Sums]) -> Sums:
    """The element-wise sum of tuples of numbers and arrays."""

    def add(left: Any, right: Any) -> Any:
        return tuple(a + b for a, b in zip(left, right, strict=True))

    return functools.reduce(add, terms)


def in_parallel(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Map over threads; or in turn, when other work already has the cores."""
    if len(items) > 1 and _pool_in_use.acquire(blocking=False):
        try:
            with single_threaded_blas() as threads, ThreadPoolExecutor(threads) as pool:
                return list(pool.map(function, items))
        finally:
            _pool_in_use.release()
    return [function(item) for item in items]


@contextmanager
def single_threaded_blas() -> Iterator[int]:
    """Keep BLAS's threads from fighting ours, and say how many we may use instead."""
    with _blas().limit(limits=1):
        yield thread_allowance()


@functools.cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def thread_allowance() -> int:
    """The cores open to this process, or `OMP_NUM_THREADS` if that is fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cores or 1, int(asked) if asked.isdecimal() else _SPANS), 1)

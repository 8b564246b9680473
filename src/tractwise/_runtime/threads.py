"""Threads. Work is cut into blocks that do not depend on their number, so results do not."""

import os
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, TypeVar

from tractwise._runtime.errors import check_count
from tractwise._runtime.findings import with_findings
from tractwise._runtime.messages import checkpoint, report_progress

Item = TypeVar("Item")
Result = TypeVar("Result")

_chosen: int | None = None
_worker = threading.local()


def set_threads(count: int | None) -> None:
    """Set how many threads Tractwise uses. Results are the same for any number.

    Parameters
    ----------
    count : int or None
        None restores the default: ``NUMBA_NUM_THREADS`` or ``OMP_NUM_THREADS`` if set, else
        every core that this process may use.
    """
    global _chosen
    if count is not None:
        check_count("threads", count)
    _chosen = count


def thread_count() -> int:
    """Return the number of threads in force."""
    if _chosen is not None:
        return _chosen
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        value = os.environ.get(variable, "")
        if value.isdecimal() and int(value) > 0:
            return int(value)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def blocks(count: int, size: int) -> list[slice]:
    """Cut ``range(count)`` into slices of at most `size`."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def in_order(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yield ``work(item)`` in order, from threads that run only a few items ahead."""
    threads, check = thread_count(), checkpoint.get()

    def unless_cancelled(item: Item) -> Result:
        checkpoint.set(check)
        check()
        return work(item)

    if getattr(_worker, "busy", False):  # work within work has its threads already
        yield from map(unless_cancelled, items)
        return
    pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=(_worker, "busy", True))
    pending: deque[Future[Result]] = deque()
    try:
        with _one_blas_thread():
            for item in items:
                pending.append(pool.submit(with_findings(unless_cancelled), item))
                if len(pending) > 2 * threads:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
    except Exception:
        # Callers clean up after an error, so no thread may still be writing. Ctrl-C cannot
        # afford to wait: a thread may be in the middle of compiling.
        wait([future for future in pending if not future.cancel()])
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def run_all(
    work: Callable[[Item], Result], items: Collection[Item], task: str | None = None
) -> list[Result]:
    """Return ``work(item)`` for every item, using all threads, and report progress as `task`."""
    results = []
    for result in in_order(work, items):
        results.append(result)
        if task:
            report_progress(task, len(results) / len(items))
    return results


def _one_blas_thread() -> AbstractContextManager[Any]:
    """Keep matrix products from starting threads of their own inside ours."""
    if os.environ.get("OPENBLAS_NUM_THREADS") == "1":
        return nullcontext()
    return _blas().limit(limits=1, user_api="blas")


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()

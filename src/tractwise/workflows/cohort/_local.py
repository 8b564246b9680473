"""Running a cohort's scans on this machine."""

import math
import os
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from pathlib import Path

from tractwise._runtime.threads import thread_count
from tractwise.workflows.cohort._scan import DIED, Task
from tractwise.workflows.cohort._worker import Worker

_WORKER_BYTES = 3e9  # room for a scan several times the usual size
_TRIES = 3
_CGROUP_LIMITS = ("memory.max", "memory.high", "memory/memory.limit_in_bytes")


def on_this_machine(
    tasks: Sequence[Task], work: Callable[..., str], workers: int | None
) -> Generator[tuple[Task, str], None, None]:
    """Yield each task as it ends, with what went wrong. A worker holds one task at a time."""
    count = int(min(len(tasks), thread_count(), workers or max(_memory() / _WORKER_BYTES, 1)))
    work = partial(work, threads=thread_count() // count)
    waiting, deaths = deque(tasks), Counter[Task]()
    running: dict[Future[str | None], tuple[Worker, Task]] = {}
    started: list[Worker] = []
    pool = ThreadPoolExecutor(count)

    def give_next(worker: Worker) -> None:
        task = waiting.popleft()
        running[pool.submit(worker.call, partial(work, task))] = worker, task

    try:
        while waiting or running:
            while waiting and len(running) < count:
                started.append(Worker())
                give_next(started[-1])
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                (worker, task), problem = running.pop(future), future.result()
                if problem is not None and waiting:
                    give_next(worker)
                else:
                    worker.end()
                if problem is None:
                    deaths[task] += 1
                    if deaths[task] < _TRIES:
                        waiting.append(task)
                        continue
                    problem = task.fail(DIED)
                yield task, problem
    finally:
        for worker in started:
            worker.end()
        pool.shutdown(wait=False)
        for task in tasks:
            task.tidy()


def _memory() -> float:
    """Return the bytes that this machine or container has; infinity if it does not say."""
    limits = [math.inf]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limit for limit in limits if limit > 0)

"""Runs independent, seeded jobs on all local cores or on a Dask cluster. Results keep the jobs' order."""

import contextlib
import itertools
import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from modem.errors import EcallError, require

Job = TypeVar("Job")
Result = TypeVar("Result")

BATCHES_AHEAD_PER_WORKER = 3
CONNECT_TIMEOUT_S = 10


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_batches(jobs: Iterable[Job], size: int) -> Iterator[list[Job]]:
    remaining = iter(jobs)
    while batch := list(itertools.islice(remaining, size)):
        yield batch


def _run_batch(function: Callable[[Job], Result], batch: list[Job]) -> list[Result]:
    return [function(job) for job in batch]


def _leave_ctrl_c_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@dataclass(frozen=True)
class Workers:
    count: int | None = None
    """Local processes; by default one for each core."""
    scheduler: str | None = None

    def map(self, function: Callable[[Job], Result], jobs: Iterable[Job], batch_size: int = 10) -> Iterator[Result]:
        """Only a few batches are in flight at a time, so memory does not grow with the number of jobs."""
        batches = _in_batches(jobs, batch_size)
        first = list(itertools.islice(batches, 2))
        is_worth_a_pool = len(first) == 2 and (self.count or local_cores()) > 1
        if not (self.scheduler or is_worth_a_pool):
            for batch in itertools.chain(first, batches):
                yield from map(function, batch)
            return
        with self._pool() as (submit, count):
            running: deque[Any] = deque()
            for batch in itertools.chain(first, batches):
                running.append(submit(_run_batch, function, batch))
                if len(running) >= BATCHES_AHEAD_PER_WORKER * count:
                    yield from running.popleft().result()
            while running:
                yield from running.popleft().result()

    @contextlib.contextmanager
    def _pool(self) -> Iterator[tuple[Callable[..., Any], int]]:
        if self.scheduler:
            try:
                client = require("distributed", "cluster").Client(self.scheduler, timeout=CONNECT_TIMEOUT_S)
            except (OSError, ValueError) as error:
                raise EcallError(f"no Dask scheduler answers at {self.scheduler} ({error}); start one") from None
            with client:
                yield lambda *task: client.submit(*task, pure=False), max(2, sum(client.nthreads().values()))
            return
        count = self.count or local_cores()
        context = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
        pool = ProcessPoolExecutor(count, context, initializer=_leave_ctrl_c_to_the_parent)
        try:
            yield pool.submit, count
        finally:
            pool.shutdown(cancel_futures=True)

"""The one seam through which independent tasks run."""

import multiprocessing
import signal
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, Self, get_type_hints

import numpy as np
from threadpoolctl import ThreadpoolController

from bayes_emos import console
from bayes_emos.errors import InputError, require_whole
from bayes_emos.execution.checkpoints import Checkpoint

_SECONDS_WORTH_WORKERS = 6.0  # a worker process takes about two to start
_SECONDS_BETWEEN_LOOKS = 0.5  # for workers that have joined
_TASKS_AHEAD = 3  # for each worker; it bounds the memory that waiting tasks hold

_thread_pools = cache(ThreadpoolController)


def usable_cores() -> int:
    """Those that the process may use, within a container's CPU quota."""
    import loky

    return loky.cpu_count()


def task_seed(seed: int, *labels: object) -> int:
    """A seed that depends on what a task is, and not on when or where it runs."""
    text = "\0".join(map(str, labels)).encode()
    return int(np.random.SeedSequence([seed, *text]).generate_state(1)[0])


def _call[T, R](function: Callable[[T, "Runner"], R], task: T, runner: "Runner") -> R:
    # Threaded linear algebra would fight the workers, and could round differently.
    with _thread_pools().limit(limits=1):
        return function(task, runner)


def _outcome[R](future: Future[R]) -> R:
    try:
        return future.result()
    except Exception as error:
        lost = (
            isinstance(error, BrokenExecutor | CancelledError)
            or type(error).__name__ == "KilledWorker"
        )
        if not lost:
            raise
    raise InputError(
        "The workers were lost, perhaps for want of memory. Run the command again, with fewer "
        "--jobs or on a sound cluster."
    )


def _local_workers(jobs: int, cleanup: ExitStack) -> Executor:
    import loky

    workers = loky.get_reusable_executor(
        jobs, timeout=20, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
    )
    cleanup.push(lambda kind, *_: workers.shutdown(kill_workers=True) if kind else None)
    return workers


@dataclass(frozen=True)
class Runner:
    """Where tasks run. The results do not depend on it.

    Attributes
    ----------
    jobs
        Cores of this machine to use.
    scheduler
        The address of a Dask scheduler, or a ``distributed.Client``.
    resume
        A folder that keeps finished results, for a later run to skip them.
    sums_on
        A scheduler whose workers sum over the cases of a task that runs here.
    """

    jobs: int = 1
    quiet: bool = True
    scheduler: Any = None
    resume: Path | None = None
    sums_on: Any = None

    @classmethod
    def of(cls, jobs: int | None, quiet: bool, scheduler: Any = None, resume: Any = None) -> Self:
        """Check the user's options. By default all the cores that the process may use."""
        if jobs is None:
            jobs = usable_cores()
        require_whole("jobs", jobs, 1)
        return cls(int(jobs), quiet, scheduler, None if resume is None else Path(resume))

    def map[T, R](
        self, function: Callable[[T, "Runner"], R], tasks: Iterable[T], count: int, label: str
    ) -> Iterator[R]:
        """Yield ``function(task, runner)`` for each of ``count`` tasks, in order.

        The runner that a task gets says how many threads it may use.
        """
        with (
            ExitStack() as cleanup,
            console.progress(label, count, quiet=self.quiet or count == 1) as show,
        ):
            reused = 0
            for done, (future, fresh) in enumerate(self._futures(function, tasks, count, cleanup)):
                result = _outcome(future)
                if fresh:
                    fresh.save(result)
                reused += bool(self.resume) and not fresh
                show(done + 1)
                yield result
        if reused and not self.quiet:
            console.note(f"{label}: {reused:,} of {count:,} parts were taken from an earlier run.")

    def _futures[T, R](
        self,
        function: Callable[[T, "Runner"], R],
        tasks: Iterable[T],
        count: int,
        cleanup: ExitStack,
    ) -> Iterator[tuple[Future[R], Checkpoint | None]]:
        """Start here, which also compiles once for all; call in workers if that proves slow."""
        workers: Executor | None = None
        width: Callable[[], int] = int  # of the workers, which a cluster may gain or lose
        here = Runner(self.jobs, quiet=self.quiet or count > 1, sums_on=self.sums_on)
        # A worker of a multiprocessing.Pool may start no processes of its own.
        processes = 1 if multiprocessing.current_process().daemon else self.jobs
        if self.scheduler is not None:
            from bayes_emos.execution.cluster import cluster_workers

            workers, width = cluster_workers(self.scheduler, cleanup)
        waiting: deque[tuple[Future[R], Checkpoint | None]] = deque()
        timed = 0
        for left, task in zip(range(count - 1, -1, -1), tasks, strict=True):
            future: Future[R] = Future()
            place = Checkpoint.of(self.resume, function.__name__, task) if self.resume else None
            if place and (kept := place.load(get_type_hints(function)["return"])) is not None:
                future.set_result(kept)
                place = None
            elif workers:
                future = workers.submit(_call, function, task, Runner())
            else:
                began = time.monotonic()
                future.set_result(_call(function, task, here))
                seconds, timed = time.monotonic() - began, timed + 1
                if min(processes, timed, left) > 1 and seconds * left > _SECONDS_WORTH_WORKERS:
                    width = partial(min, processes, left)
                    workers = _local_workers(width(), cleanup)
            waiting.append((future, place))
            while waiting and (waiting[0][0].done() or len(waiting) > _TASKS_AHEAD * width()):
                if wait([waiting[0][0]], _SECONDS_BETWEEN_LOOKS).done or waiting[0][0].done():
                    yield waiting.popleft()
        yield from waiting

    def sharing_sums(self) -> Self:
        """For one large task, which would leave all workers but one idle."""
        return replace(self, scheduler=None, sums_on=self.scheduler)

    def silent(self) -> Self:
        """The same, with no progress."""
        return replace(self, quiet=True)

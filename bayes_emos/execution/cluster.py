"""A Dask cluster as the workers."""

import time
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor
from contextlib import ExitStack, suppress
from functools import lru_cache, reduce
from operator import add
from typing import Any

from bayes_emos.errors import InputError, require_extra

_SECONDS_TO_CONNECT = 10
_SECONDS_FOR_A_WORKER = 300
_SECONDS_BETWEEN_LOOKS = 2
_MOST_LOSSES = 5  # of workers, during one sum


def _connected(scheduler: Any, cleanup: ExitStack) -> Any:
    """A client of the cluster at an address or behind a client, once that has a worker."""
    distributed = require_extra("distributed", "dask", "A cluster")
    client = scheduler
    try:
        if not isinstance(scheduler, distributed.Client):
            connected = distributed.Client(
                str(scheduler), timeout=_SECONDS_TO_CONNECT, set_as_default=False
            )
            client = cleanup.enter_context(connected)
        client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
    except (OSError, ValueError, RuntimeError, TypeError):
        raise InputError(
            f"No Dask scheduler with a worker answers at {scheduler}. Start them, and give the "
            "address that the scheduler prints; or leave out --scheduler to work on this machine."
        ) from None
    return client


def cluster_workers(scheduler: Any, cleanup: ExitStack) -> tuple[Executor, Callable[[], int]]:
    """An executor on the cluster, and a count of its threads."""
    client = _connected(scheduler, cleanup)
    workers = client.get_executor(pure=False)
    cleanup.callback(workers.shutdown, wait=False)

    @lru_cache(maxsize=1)
    def threads_in(_second: int) -> int:
        return max(sum(client.nthreads().values()), 1)

    return workers, lambda: threads_in(int(time.monotonic()))


class ScatteredParts:
    """Parts of some data, which stay on the workers. Those of a lost worker are sent again."""

    def __init__(
        self, scheduler: Any, part: Callable[[int], Any], count: int, cleanup: ExitStack
    ) -> None:
        self._client, self._part = _connected(scheduler, cleanup), part
        self._held: list[Any] = [None] * count
        cleanup.callback(self._held.clear)  # which frees the workers' memory

    def _missing(self) -> list[int]:
        holders = self._client.who_has([own for own in self._held if own and not own.cancelled()])
        return [i for i, own in enumerate(self._held) if own is None or not holders.get(own.key)]

    def _send_missing(self) -> None:
        self._client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        workers = list(self._client.nthreads())
        for turn, i in enumerate(self._missing()):
            worker = workers[turn % len(workers)]
            (self._held[i],) = self._client.scatter([self._part(i)], [worker], hash=False)

    def _result(self, future: Any) -> Any:
        """Dask may never answer for a task whose part was lost as the task was sent."""
        while True:
            with suppress(TimeoutError):
                return future.result(timeout=_SECONDS_BETWEEN_LOOKS)
            if self._missing():
                raise CancelledError

    def summed(self, function: Callable[[Any], Any]) -> Any:
        """The sum of ``function(part)``, in the parts' order."""
        from distributed import KilledWorker

        for losses in range(_MOST_LOSSES):
            try:
                if losses or self._held[0] is None:
                    self._send_missing()
                with warnings.catch_warnings():  # the function carries all the coefficients
                    warnings.filterwarnings("ignore", "Sending large graph")
                    futures = self._client.map(function, self._held, key="sum", pure=False)
                return reduce(add, map(self._result, futures))
            except (CancelledError, KilledWorker, OSError):
                time.sleep(losses)  # the scheduler may not know of the loss yet
        raise InputError(
            "The workers were lost, perhaps for want of memory. Run the command again, on more "
            "workers or larger ones."
        )

"""A Dask cluster as the workers."""

import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Executor
from contextlib import ExitStack, suppress
from functools import lru_cache, partial, reduce
from operator import add
from typing import Any

from bayes_emos.errors import InputError, require_extra
from bayes_emos.execution.parts import Recipe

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


def _made_from_files(reduced: Callable[[Any], Any], recipe: Recipe) -> Any:
    """On a worker, which may not share the command's disk."""
    if absent := [path for path in recipe.files if not path.is_file()]:
        raise FileNotFoundError(f"This worker does not see {absent[0]}, so the command sends it.")
    return reduced(recipe.make())


class ScatteredParts:
    """Parts of some data, which stay on the workers. Those of a lost worker are made again.

    A worker makes a part itself if it can read its files. This process makes and sends the others,
    one by one.
    """

    def __init__(
        self,
        scheduler: Any,
        recipes: Sequence[Recipe],
        reduced: Callable[[Any], Any],
        cleanup: ExitStack,
        show: Callable[[int], None],
    ) -> None:
        self._client = _connected(scheduler, cleanup)
        self._recipes, self._reduced = recipes, reduced
        self._held: list[Any] = [None] * len(recipes)
        cleanup.callback(self._held.clear)  # which frees the workers' memory
        self._despite_losses(partial(self._make_missing, show))

    def _missing(self) -> list[int]:
        holders = self._client.who_has([own for own in self._held if own and not own.cancelled()])
        return [i for i, own in enumerate(self._held) if own is None or not holders.get(own.key)]

    def _submitted(self, function: Callable[[Any], Any], arguments: list[Any], key: str) -> Any:
        with warnings.catch_warnings():  # the function may carry all the coefficients
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.map(function, arguments, key=key, pure=False)

    def _wait_for_a_worker(self) -> None:
        self._client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)

    def _make_missing(self, show: Callable[[int], None] = lambda done: None) -> None:
        missing = self._missing()
        stored = [i for i in missing if self._recipes[i].files]
        on_workers = partial(_made_from_files, self._reduced)
        futures = self._submitted(on_workers, [self._recipes[i] for i in stored], "part")
        tried = dict(zip(stored, futures, strict=True))
        for turn, i in enumerate(missing):
            self._wait_for_a_worker()
            while i in tried and tried[i].status in ("pending", "lost"):
                with suppress(TimeoutError, CancelledError):
                    tried[i].exception(timeout=_SECONDS_BETWEEN_LOOKS)  # which waits
                self._wait_for_a_worker()
            if i in tried and tried[i].status == "finished":
                self._held[i] = tried[i]
            else:  # if the fault was not the worker's, it is raised here
                part, workers = self._reduced(self._recipes[i].make()), [*self._client.nthreads()]
                chosen = [workers[turn % len(workers)]] if workers else None
                (self._held[i],) = self._client.scatter([part], chosen, hash=False)
            show(turn + 1)

    def _result(self, future: Any) -> Any:
        """Dask may never answer for a task whose part was lost as the task was sent."""
        while True:
            with suppress(TimeoutError):
                return future.result(timeout=_SECONDS_BETWEEN_LOOKS)
            if self._missing():
                raise CancelledError

    def _despite_losses(self, work: Callable[[], Any]) -> Any:
        from distributed import KilledWorker

        for losses in range(_MOST_LOSSES):
            try:
                if losses:
                    self._make_missing()
                return work()
            except (CancelledError, KilledWorker, OSError):
                time.sleep(losses)  # the scheduler may not know of the loss yet
        raise InputError(
            "The workers were lost, perhaps for want of memory. Run the command again, on more "
            "workers or larger ones."
        )

    def summed(self, function: Callable[[Any], Any]) -> Any:
        """The sum of ``function(part)``, in the parts' order."""
        return self._despite_losses(
            lambda: reduce(add, map(self._result, self._submitted(function, self._held, "sum")))
        )

    def gathered(self, function: Callable[[list[Any]], Any]) -> Any:
        """``function`` of the list of all parts, on one of the workers."""
        return self._despite_losses(
            lambda: self._result(*self._submitted(function, [self._held], "gather"))
        )

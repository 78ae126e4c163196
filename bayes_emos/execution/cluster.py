"""A Dask cluster as the workers."""

import time
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack
from functools import lru_cache
from typing import Any

from bayes_emos.errors import InputError, require_extra

_SECONDS_TO_CONNECT = 10
_SECONDS_FOR_A_WORKER = 300


def cluster_workers(scheduler: Any, cleanup: ExitStack) -> tuple[Executor, Callable[[], int]]:
    """An executor on the cluster at an address or behind a client, and a count of its threads."""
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
    workers = client.get_executor(pure=False)
    cleanup.callback(workers.shutdown, wait=False)

    @lru_cache(maxsize=1)
    def threads_in(_second: int) -> int:
        return max(sum(client.nthreads().values()), 1)

    return workers, lambda: threads_in(int(time.monotonic()))

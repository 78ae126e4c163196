"""Parts of some data, which stay where they were made: in this process, or on a cluster."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import reduce
from operator import iadd
from pathlib import Path
from typing import Any, Protocol

from bayes_emos import console
from bayes_emos.execution.runner import Runner


@dataclass(frozen=True)
class Recipe:
    """How to ``make`` a part. If it names the ``files`` that it reads, a worker may do that."""

    make: Callable[[], Any]
    files: tuple[Path, ...] = ()


class Parts(Protocol):
    """What can be done with the parts. No result depends on where they are."""

    def summed(self, function: Callable[[Any], Any]) -> Any:
        """The sum of ``function(part)``, in the parts' order."""

    def gathered(self, function: Callable[[list[Any]], Any]) -> Any:
        """``function`` of the list of all parts. That is their last use, so it may empty it."""


@dataclass
class _LocalParts:
    held: list[Any]
    each: Callable[..., Iterator[Any]]

    def summed(self, function: Callable[[Any], Any]) -> Any:
        return reduce(iadd, self.each(function, self.held))

    def gathered(self, function: Callable[[list[Any]], Any]) -> Any:
        return function(self.held)


@contextmanager
def holding(
    recipes: Sequence[Recipe], reduced: Callable[[Any], Any], runner: Runner, label: str
) -> Iterator[Parts]:
    """Make the parts a few at a time, and keep of each only what ``reduced`` gives.

    Reading files is slow, so it shows progress under the ``label``.
    """
    is_quiet = runner.quiet or not any(own.files for own in recipes)
    parts: Parts
    with ExitStack() as cleanup:
        with console.progress(label, len(recipes), quiet=is_quiet) as show:
            if runner.sums_on is not None:
                from bayes_emos.execution.cluster import ScatteredParts

                parts = ScatteredParts(runner.sums_on, recipes, reduced, cleanup, show)
            else:
                threads = ThreadPoolExecutor(runner.jobs)
                cleanup.callback(threads.shutdown, cancel_futures=True)
                parts = local = _LocalParts([], threads.map if recipes[1:] else map)
                for part in local.each(lambda own: reduced(own.make()), recipes):
                    local.held.append(part)
                    show(len(local.held))
        yield parts

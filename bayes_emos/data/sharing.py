"""Columns that several terms ask of the same cases are worked out once."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any

_KNOWN: ContextVar[dict[Any, Any] | None] = ContextVar("shared_columns", default=None)


@contextmanager
def sharing() -> Iterator[None]:
    """Meanwhile, each :func:`shared` function remembers its results."""
    outside = _KNOWN.set({})
    try:
        yield
    finally:
        _KNOWN.reset(outside)


def shared[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Its arguments count as the same if they are equal numbers, or the very same objects."""

    @wraps(function)
    def once(*args: P.args, **kwargs: P.kwargs) -> R:
        if (known := _KNOWN.get()) is None:
            return function(*args, **kwargs)
        given = (*args, *kwargs.values())
        key = function, *(own if isinstance(own, float) else id(own) for own in given)
        if key not in known:  # the arguments are kept too, so that their ids are not used again
            known[key] = function(*args, **kwargs), given
        return known[key][0]

    return once

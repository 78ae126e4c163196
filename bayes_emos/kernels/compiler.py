"""How kernels are compiled."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.extending import is_jitted

from bayes_emos.kernels.fallback import note_fallback

try:
    from bayes_emos.kernels import numba_internals
except (ImportError, AttributeError, TypeError):
    numba_internals = None  # type: ignore[assignment]
    note_fallback()

type Kernel = Callable[..., Any]

# Fused multiply-add is the only liberty taken: NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


@cache
def _digest(*paths: Path) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


_SOURCES = tuple(sorted(Path(__file__).parent.glob("*.py")))


def _enclosed(function: Kernel) -> list[Any]:
    return [cell.cell_contents for cell in function.__closure__ or ()]


def fingerprint(function: Kernel) -> str | None:
    """A digest of the sources that a kernel's code comes from; None if they are not all known.

    Numba's own key misses a change to a callee in another file, and differs from one process to
    the next for a closure over other kernels.
    """
    function = getattr(function, "py_func", function)
    if any(callable(v) and not is_jitted(v) for v in _enclosed(function)):
        return None
    parts = [fingerprint(v) if is_jitted(v) else repr(v) for v in _enclosed(function)]
    try:
        parts += [_digest(*_SOURCES), _digest(Path(inspect.getfile(function)))]
    except OSError:
        return None
    text = repr([*parts, function.__qualname__, numba.__version__, sys.version])
    return None if None in parts else hashlib.sha256(text.encode()).hexdigest()


def _named_by_callees(function: Kernel) -> Kernel:
    """The name picks the symbol and the cache file, so closures of one function must differ."""
    for callee in filter(is_jitted, _enclosed(function)):
        module = callee.__module__.rpartition(".")[2]
        function.__qualname__ = f"{function.__name__}_{module}_{callee.__qualname__}"
    return function


def _jit(function: Kernel, options: dict[str, Any]) -> Kernel:
    if numba_internals is not None:
        try:
            return numba_internals.dispatcher(function, options)
        except (AttributeError, TypeError):
            note_fallback()
    return numba.njit(**options)(function)


def kernel(function: Kernel, *, reorder_sums: bool = False) -> Kernel:
    """Compile ``function`` at its first call, and keep the machine code on disk."""
    options = _OPTIONS | {"fastmath": {"contract", "reassoc"}} if reorder_sums else _OPTIONS
    function = _named_by_callees(function)
    compiled = _jit(function, options | {"nogil": True})
    if numba_internals is not None:
        numba_internals.keep_on_disk(compiled, function, fingerprint(function))
    return compiled


def in_python(function: Kernel) -> Kernel:
    """A pointwise kernel that hands its work to a Python ``function(parameters, y)``."""

    def pointwise(parameters: Any, y: Any) -> Any:
        with numba.objmode(rows="float64[:, ::1]"):
            rows = function(parameters, y)
        return rows  # noqa: RET504 (Numba allows no return from within the block)

    return numba.njit(pointwise)  # the package's own compiler passes cannot call back into Python


def inline(function: Kernel) -> Kernel:
    """Compile a scalar helper into its callers, so that their loops can be vectorised."""
    return _jit(function, _OPTIONS | {"forceinline": True})


def callback(function: Kernel, signature: Any) -> Any:
    """Compile ``function`` now, with a C calling convention."""
    function = _named_by_callees(function)
    if numba_internals is not None:
        try:
            return numba_internals.c_function(function, signature, _OPTIONS, fingerprint(function))
        except (AttributeError, TypeError):
            note_fallback()
    return numba.cfunc(signature, **_OPTIONS)(function)

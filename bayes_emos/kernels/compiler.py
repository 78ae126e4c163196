"""How kernels are compiled, and how their machine code is kept on disk."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.codegen import CPUCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

type Kernel = Callable[..., Any]

SOURCE_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()

# Fused multiply-add is the only liberty taken: NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


class _Cache(FunctionCache):
    """Keys machine code by the source of all kernels.

    Numba's own key misses a change to a callee in another file, and differs from one process to
    the next for a closure over other kernels.
    """

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        return sig, codegen.magic_tuple(), SOURCE_DIGEST


def _optimise_and_seal(library: CPUCodeLibrary) -> None:
    """Make a kernel call its own copies of its callees.

    Otherwise it binds to whichever copy the process loaded first. Copies can differ in where they
    fuse a multiply and an add, so the run that compiles would draw other samples than later ones.
    """
    CPUCodeLibrary._optimize_final_module(library)
    for function in library._final_module.functions:
        if function.linkage.name == "linkonce_odr":
            function.linkage = "internal"


class _WideLower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.library._optimize_final_module = partial(_optimise_and_seal, self.library)
        # LLVM keeps to 256 bits unless told, and llvmlite's own `add` knows no such attribute.
        set.add(self.builder.function.attributes, '"prefer-vector-width"="512"')


@register_pass(mutates_CFG=True, analysis_only=False)
class _WideLowering(NativeLowering):
    _name = "bayes_emos_wide_lowering"
    lowering_class = _WideLower


class _WideCompiler(CompilerBase):
    """Numba's own passes, with AVX-512 on a CPU that has it. Other CPUs are not affected."""

    def define_pipelines(self) -> list[Any]:
        manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (_WideLowering if step is NativeLowering else step, text)
            for step, text in manager.passes
        ]
        manager.finalize()
        return [manager]


def _named(function: Kernel, variant: str) -> Kernel:
    """The qualified name picks the cache file, so closures of one function must differ in it."""
    if variant:
        function.__qualname__ = f"{function.__name__}_{variant}"
    return function


def _cached(compiled: Any, function: Kernel) -> Any:
    with suppress(RuntimeError):  # no writable cache folder: compile in each process
        compiled._cache = _Cache(function)
    return compiled


def kernel(function: Kernel, variant: str = "", *, reorder_sums: bool = False) -> Kernel:
    """Compile ``function`` at its first call. Closures of one function each need a ``variant``."""
    options = _OPTIONS | {"fastmath": {"contract", "reassoc"}} if reorder_sums else _OPTIONS
    return _cached(
        numba.njit(nogil=True, pipeline_class=_WideCompiler, **options)(_named(function, variant)),
        function,
    )


def inline(function: Kernel) -> Kernel:
    """Compile a scalar helper into its callers, so that their loops can be vectorised."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def callback(function: Kernel, signature: Any, variant: str = "") -> CFunc:
    """Compile ``function`` now, with a C calling convention."""
    types = signature.args, signature.return_type
    compiled = CFunc(_named(function, variant), types, {}, dict(_OPTIONS), _WideCompiler)
    _cached(compiled, function).compile()
    return compiled

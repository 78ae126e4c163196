"""All that relies on Numba's internals: the disk cache, and compiling each kernel only once.

Without this module the kernels give the same values, and compile in each process.
"""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from secrets import token_hex
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.compiler import Compiler as NumbaCompiler
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.typed_passes import NativeLowering

from bayes_emos import console
from bayes_emos.kernels.fallback import note_fallback


@contextmanager
def _if_possible() -> Iterator[None]:
    try:
        yield
    except (AttributeError, TypeError, ValueError):
        note_fallback()


class _Cache(FunctionCache):
    """A file for each piece of code, named by all that it came from and guarded by a checksum.

    Numba's own cache writes an index before the code and reuses file names, so a failed write
    can leave the index pointing at an older release's code. Here any trouble is a miss.
    """

    def __init__(self, function: Callable[..., Any], fingerprint: str) -> None:
        super().__init__(function)
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__qualname__}"
        self._name = self._name.replace("<locals>.", "")
        self._release = fingerprint[:16]

    def _path(self, signature: Any, codegen: Any) -> Path:
        target = hashlib.sha256(repr((signature, codegen.magic_tuple())).encode()).hexdigest()
        return Path(self.cache_path, f"{self._name}-{target[:16]}-{self._release}.kernel")

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception), _if_possible():
            # Numba would import all that it needs to compile, which takes 50 times as long.
            rtsys.initialize(target_context)
            stored = self._path(sig, target_context.codegen()).read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                return self._impl.rebuild(target_context, pickle.loads(stored[32:]))
        console.note_compiling()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception), _if_possible():
            if not self._impl.check_cachable(data):
                return
            path, content = self._path(sig, data.codegen), dumps(self._impl.reduce(data))
            path.parent.mkdir(parents=True, exist_ok=True)
            for older in path.parent.glob(f"{path.name.rpartition('-')[0]}-*.kernel"):
                older.unlink(missing_ok=True)
            partial_file = path.with_suffix(f".{token_hex(4)}")
            try:
                partial_file.write_bytes(hashlib.sha256(content).digest() + content)
                partial_file.replace(path)
            finally:
                partial_file.unlink(missing_ok=True)


def keep_on_disk(compiled: Any, function: Callable[..., Any], fingerprint: str | None) -> None:
    """Give a compiled function the cache, if it has a fingerprint and a folder can be written."""
    if fingerprint is not None:
        with _if_possible(), suppress(RuntimeError):
            compiled._cache = _Cache(function, fingerprint)


def _optimise_with_private_callees(library: Any, optimise: Callable[[], None]) -> None:
    """Make a kernel call its own copies of its callees.

    Otherwise it binds to whichever copy the process loaded first. Copies can differ in where they
    fuse a multiply and an add, so the run that compiles would draw other samples than later ones.
    The copies must have no symbol: LLVM may drop their unused arguments, and other code that is
    loaded later would bind to them by name.
    """
    optimise()
    with _if_possible():
        for function in library._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "private"


class _Lower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        with _if_possible():
            self.library._optimize_final_module = partial(
                _optimise_with_private_callees, self.library, self.library._optimize_final_module
            )


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "bayes_emos_lowering"
    lowering_class = _Lower


class Compiler(NumbaCompiler):
    """Numba's own passes, with private copies of the callees."""

    lowering: Any = _Lowering

    def define_pipelines(self) -> list[Any]:
        managers = super().define_pipelines()
        with _if_possible():
            (manager,) = managers
            manager.passes = [
                (self.lowering if step is NativeLowering else step, text)
                for step, text in manager.passes
            ]
            manager.finalize()
        return managers


class _CalleeLower(Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.library._optimize_final_module = lambda: None
        self.library._finalize_final_module = partial(setattr, self.library, "_finalized", True)


@register_pass(mutates_CFG=True, analysis_only=False)
class _CalleeLowering(NativeLowering):
    _name = "bayes_emos_callee_lowering"
    lowering_class = _CalleeLower


class _CalleeCompiler(Compiler):
    lowering = _CalleeLowering

    def define_pipelines(self) -> list[Any]:
        self.state.flags.no_compile = True
        return super().define_pipelines()


class _Callee(CPUDispatcher):
    """A kernel as other kernels see it: LLVM's input, which each of them optimises with its own.

    Numba would optimise it and make machine code, and do both again for each caller above it.
    """

    def add_overload(self, cres: Any) -> None:
        self.overloads[tuple(cres.signature.args)] = cres._replace(entry_point=cres.fndesc)
        self.targetctx.insert_user_function(cres.fndesc, cres.fndesc, [cres.library])


class _Kernel(CPUDispatcher):
    @cached_property
    def _numba_type_(self) -> Any:
        options = self.targetoptions | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        self._callee = _Callee(self.py_func, {}, options, _CalleeCompiler)  # the type's is weak
        return numba.types.Dispatcher(self._callee)


def dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """``numba.njit``, with the passes above."""
    return _Kernel(function, {}, {"nopython": True} | options, Compiler)


def c_function(
    function: Callable[..., Any], signature: Any, options: dict[str, Any], fingerprint: str | None
) -> CFunc:
    """``numba.cfunc``, which would compile before it could be given the cache."""
    types = signature.args, signature.return_type
    compiled = CFunc(function, types, {}, dict(options), Compiler)
    keep_on_disk(compiled, function, fingerprint)
    compiled.compile()
    return compiled

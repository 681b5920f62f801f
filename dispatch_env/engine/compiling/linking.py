"""Leaving helpers as plain IR until a kernel needs them.

numba optimises every function and turns it into machine code, each time with all of its callees.
For a few hundred small helpers that are inlined anyway, that is most of the time to compile.

This relies on numba's internals. Where those have changed, numba links in its own, slower way.
"""

import functools
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import register_jitable

LAST_TRIED = (0, 68)  # the version of numba, which pyproject.toml caps


class _NoEngine:
    """Takes the place of the code generator for a function that Python never calls."""

    def set_env(self, name: str, environment: object) -> None:
        """Do nothing."""


class _UnbuiltLibrary(JITCodeLibrary):  # type: ignore[misc]
    _finalized: bool
    _shared_module: Any

    @property
    def codegen(self) -> Any:
        return _NoEngine() if self._finalized else self._codegen

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self.finalize()
        return 0

    def _get_module_for_linking(self) -> Any:
        """Return the helper with everything that it calls, each of them once."""
        if self._shared_module is None:
            module, libraries = self._final_module.clone(), [self]
            built: dict[Any, None] = {}
            for library in libraries:  # which grows on the way
                for each in library._linking_libraries:
                    if not isinstance(each, _UnbuiltLibrary):
                        built[each] = None
                    elif each not in libraries:
                        libraries.append(each)
                        module.link_in(each._final_module, preserve=True)
            # These come last, since LLVM takes from them only what the module calls so far.
            for library in built:
                module.link_in(library._get_module_for_linking(), preserve=True)
            for function in module.functions:
                if not function.is_declaration and function.linkage.name == "external":
                    function.linkage = "linkonce_odr"
            self._shared_module = module
        return self._shared_module


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Make the helpers private first, so that calls drop the parts of a farm that go unread.

        "internal" would leave their names in the object file. The JIT linker would then call such a
        trimmed helper from a user's policy, in place of that policy's own copy.
        """
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "private"
        super()._optimize_final_module()


def _into(library: Any, is_trial: bool = False) -> dict[str, Any]:
    """Return the options with which numba compiles a function into a kind of library."""

    class Pipeline(Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any, *more: Any, **named: Any) -> Any:
            if is_trial or works():
                self.state.library = library(self.state.targetctx.codegen(), function.__qualname__)
                self.state.library.enable_object_caching()
            return super().compile_extra(function, *more, **named)

    return {"pipeline_class": Pipeline}


@functools.cache
def works() -> bool:
    """Return whether this numba links a small kernel correctly in our way."""
    if tuple(map(int, numba.__version__.split(".")[:2])) > LAST_TRIED:
        return False
    helper = register_jitable(**_into(_UnbuiltLibrary, is_trial=True))
    inner = helper(lambda number: number + 1)
    outer = helper(lambda number: 2 * inner(number))
    kernel = numba.njit(**_into(_KernelLibrary, is_trial=True))(lambda number: outer(number))
    try:
        return bool(kernel(20) == 42)
    except Exception:
        return False


FOR_KERNELS = _into(_KernelLibrary)  # which are built with all their helpers
FOR_HELPERS = _into(_UnbuiltLibrary)  # which only compiled code calls

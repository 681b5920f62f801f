"""Leaving helpers as plain IR until a kernel needs them.

numba optimises every function and turns it into machine code, each time with all of its callees.
For a few hundred small helpers that are inlined anyway, that is most of the time to compile.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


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


class KernelCompiler(Compiler):  # type: ignore[misc]
    """numba's compiler, for a function that is built with all its helpers."""

    library: Any = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        """Compile a function into a library of this compiler's kind."""
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class HelperCompiler(KernelCompiler):
    """numba's compiler, for a function that only compiled code calls."""

    library = _UnbuiltLibrary

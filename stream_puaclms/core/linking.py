"""Optimising a compiled function once, as a whole.

numba optimises each function together with all that it calls, and makes machine code of it. A
kernel five calls deep is so compiled six times, and stays an exported function whose every argument
must be passed. Here a *part* is only kept for linking, and is private to the *whole* that Python
calls.

This needs private names of numba. Where one is missing, the module cannot be imported.
"""

from typing import Any, ClassVar

from llvmlite.binding import Linkage, create_pass_builder, create_pipeline_tuning_options
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import cpu_target

_PROBE = JITCodeLibrary(cpu_target.target_context.codegen(), "probe")
_NEEDED = [
    (_PROBE, "_final_module"),
    (_PROBE, "_shared_module"),
    (_PROBE, "_optimize_final_module"),
    (_PROBE, "finalize"),
    (_PROBE, "enable_object_caching"),
    (_PROBE.codegen, "_tm"),
    (Compiler, "compile_extra"),
]
if not all(hasattr(owner, name) for owner, name in _NEEDED):
    raise ImportError("numba links compiled code in another way")


def _relink(module: Any, linkage: Linkage, only: Linkage | None = None) -> None:
    for function in module.functions:
        if not function.is_declaration and only in (None, function.linkage):
            function.linkage = linkage


class _PartLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()  # what callers link to
        _relink(self._shared_module, Linkage.linkonce_odr, only=Linkage.external)
        _relink(self._final_module, Linkage.available_externally)  # LLVM makes no code for such


class _WholeLibrary(JITCodeLibrary):
    def finalize(self) -> None:
        self._own = {variable.name for variable in self._final_module.global_variables}
        super().finalize()

    def _optimize_final_module(self) -> None:
        # The parts' environments are never used, and loading them would import their modules.
        for variable in self._final_module.global_variables:
            if variable.linkage == Linkage.common and variable.name not in self._own:
                variable.linkage = Linkage.internal
        _relink(self._final_module, Linkage.internal, only=Linkage.linkonce_odr)
        # The hot loops are unrolled by hand. Unrolling the rest would take a tenth of the time.
        options = create_pipeline_tuning_options(speed_level=3)
        options.loop_vectorization, options.loop_unrolling = True, False
        options.slp_vectorization = False
        builder = create_pass_builder(self.codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class Whole(Compiler):
    library: ClassVar[type] = _WholeLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class Part(Whole):
    library = _PartLibrary

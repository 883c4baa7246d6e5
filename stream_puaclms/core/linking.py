"""Optimising a compiled function once, as a whole.

numba optimises each function together with all that it calls, and makes machine code of it. A
kernel five calls deep is so compiled six times, and stays an exported function whose every argument
must be passed. Here a *part* is only kept for linking, and is private to the *whole* that Python
calls.

This needs private names of numba. Where one is missing, the module cannot be imported.
"""

import ctypes
from typing import Any, ClassVar

from llvmlite.binding import Linkage, create_pass_builder, create_pipeline_tuning_options
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import cpu_target

_PROBE = JITCodeLibrary(cpu_target.target_context.codegen(), "probe")
_NEEDED = [
    (_PROBE, "_final_module"),
    (_PROBE, "_shared_module"),
    (_PROBE, "_finalized"),
    (_PROBE, "_optimize_functions"),
    (_PROBE, "_optimize_final_module"),
    (_PROBE, "_finalize_final_module"),
    (_PROBE, "finalize"),
    (_PROBE, "enable_object_caching"),
    (_PROBE.codegen, "_tm"),
    (_PROBE.codegen, "_data_layout"),
    (getattr(_PROBE.codegen, "_engine", None), "add_global_mapping"),
    (Compiler, "compile_extra"),
]
if not all(hasattr(owner, name) for owner, name in _NEEDED):
    raise ImportError("numba links compiled code in another way")

_UNUSED = ctypes.c_void_p()  # numba stores each function's environment, but no part reads its own


def _relink(module: Any, old: Linkage, new: Linkage) -> None:
    for function in module.functions:
        if not function.is_declaration and function.linkage == old:
            function.linkage = new


def _environments(module: Any) -> list[Any]:
    return [variable for variable in module.global_variables if variable.linkage == Linkage.common]


def _builder(library: JITCodeLibrary, unrolls: bool) -> Any:
    options = create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization, options.loop_unrolling = True, unrolls
    options.slp_vectorization = False
    return create_pass_builder(library.codegen._tm, options)


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """As numba does, which unrolls loops of a constant length, but not for declarations."""
        module.data_layout = self.codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                builder = _builder(self, unrolls=True)
                builder.getFunctionPassManager().run(function, builder)


class _PartLibrary(_Library):
    def _optimize_final_module(self) -> None:
        _relink(self._final_module, Linkage.external, Linkage.linkonce_odr)

    def _finalize_final_module(self) -> None:
        """Make no machine code."""
        self._shared_module, self._finalized = self._final_module, True  # what callers link to
        engine = self.codegen._engine
        for variable in _environments(self._final_module):
            if not engine.get_global_value_address(variable.name):
                engine.add_global_mapping(variable, ctypes.addressof(_UNUSED))


class _WholeLibrary(_Library):
    def finalize(self) -> None:
        self._own = {variable.name for variable in self._final_module.global_variables}
        super().finalize()

    def _optimize_final_module(self) -> None:
        # The parts' environments are never used, and loading them would import their modules.
        for variable in _environments(self._final_module):
            if variable.name not in self._own:
                variable.linkage = Linkage.internal
        _relink(self._final_module, Linkage.linkonce_odr, Linkage.internal)
        builder = _builder(self, unrolls=False)  # the hot loops are unrolled by hand
        builder.getModulePassManager().run(self._final_module, builder)


class Whole(Compiler):
    library: ClassVar[type] = _WholeLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class Part(Whole):
    library = _PartLibrary

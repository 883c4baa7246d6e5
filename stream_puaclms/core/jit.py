"""How this project compiles: once, cached on disk, and without the GIL."""

import gc
import platform
from collections.abc import Callable, Hashable
from contextlib import suppress
from types import ModuleType
from typing import Any, NoReturn, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import intrinsic, overload

from .._errors import StreamError

Function = TypeVar("Function", bound=Callable[..., Any])


def _known(**options: Any) -> dict[str, Any]:
    """Those of these undocumented options that numba has. Each only saves time."""
    return {name: value for name, value in options.items() if hasattr(cpu_target.options, name)}


# Compiled code allocates nothing, so it does without reference counts and their atomic writes.
_WHOLE = {"nogil": True, "error_model": "numpy"} | _known(_nrt=False, no_cfunc_wrapper=True)
PART = _WHOLE | _known(no_cpython_wrapper=True)

# Under a numba whose insides have changed, compiling is slower, or is repeated at every start.
with suppress(ImportError):
    from .linking import Part, Whole

    _WHOLE["pipeline_class"], PART["pipeline_class"] = Whole, Part
try:
    from .cache import keep_on_disk

    CACHES = True
except ImportError:
    CACHES = False

FLUSH_DENORMALS = 0x9FC0  # x86 MXCSR: the default mode plus flush-to-zero and denormals-are-zero


def compiled(function: Function) -> Function:
    """Compile a function that Python calls."""
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse_to_interpret)
    dispatcher = numba.njit(**_WHOLE)(function)
    if CACHES:
        keep_on_disk(dispatcher)
    return dispatcher


def _refuse_to_interpret(*_: Any) -> NoReturn:
    raise StreamError("NUMBA_DISABLE_JIT is set, but the filter runs only when compiled; unset it")


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return numba.njit(**PART)(function)


def inlined(function: Function) -> Function:
    """Compile a piece of a hot loop, so that its vectors stay in registers."""
    return numba.njit(forceinline=True, **PART)(function)


# A constant argument in one of these gets no compilation of its own.
integer: Any = np.int64
boolean: Any = np.bool_


def unrolled(step: Callable[..., Any], count: int) -> Callable[[Any, Any], Any]:
    """`value = step(k, value, given)` for each k below `count`, with k as a constant.

    Whether LLVM unrolls a loop depends on the processor.
    """
    if not count:
        return inlined(lambda value, given: value)
    earlier, k = unrolled(step, count - 1), count - 1
    return inlined(lambda value, given: step(integer(k), earlier(value, given), given))


def dispatched(name: str, *modules: ModuleType) -> Callable[..., Any]:
    """For compiled code: the function `name` of the module that defines its first argument's class.

    The choice is made when compiling, so it costs nothing.
    """

    def function(*arguments: Any) -> Any:
        raise NotImplementedError

    def choose(memory: Any, *_: Any) -> Any:
        home = {module.__name__: module for module in modules}[memory.instance_class.__module__]
        return getattr(home, name).py_func

    overload(function, jit_options=PART, strict=False)(choose)
    return function


# Asking numba for the types again would take most of the time of a reset.
_specialised: dict[Hashable, Callable[..., Any]] = {}


def specialise(function: Any, *examples: Any) -> Callable[..., Any]:
    """Compile now, for arguments like these.

    The result checks no types, and so is quick to call.
    """
    if numba.config.DISABLE_JIT:
        _refuse_to_interpret()
    if (key := (function, _kind(examples))) not in _specialised:
        _specialised[key] = _compile_for(function, examples)
    return _specialised[key]


def _kind(value: Any) -> Hashable:
    """All that decides the type that numba gives it."""
    if isinstance(value, tuple):
        return type(value), *map(_kind, value)
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype, value.ndim, flags.c_contiguous, flags.f_contiguous, flags.writeable
    return numba.typeof(value)


def _compile_for(function: Any, examples: tuple[Any, ...]) -> Callable[..., Any]:
    with global_compiler_lock:
        usual = gc.get_threshold()
        gc.set_threshold(50_000)  # collecting would take a sixteenth of the compiler's time
        try:
            return function.compile(tuple(numba.typeof(example) for example in examples))
        finally:
            gc.set_threshold(*usual)


@intrinsic
def compose(_: Any, re: Any, im: Any, like: Any) -> Any:
    """re + j·im as an element of the array `like`, or re alone if that is real."""
    real = getattr(like.dtype, "underlying_float", like.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if like.dtype == real:
            return args[0]
        return cgutils.make_anonymous_struct(builder, args[:2], context.get_value_type(like.dtype))

    return like.dtype(real, real, like), emit


@intrinsic
def real_view(_: Any, array: Any) -> Any:
    """A contiguous array's real and imaginary parts, as one flat real array that owns nothing."""
    real = getattr(array.dtype, "underlying_float", array.dtype)
    kind = types.Array(real, 1, "C")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        from numba.np.arrayobj import populate_array  # slow to import, and only for compiling

        source = context.make_array(array)(context, builder, args[0])
        slot = cgutils.alloca_once(builder, context.get_value_type(kind), zfill=True)
        view = context.make_array(kind)(context, builder, ref=slot)
        step = source.nitems.type(real.bitwidth // 8)
        size = builder.mul(source.nitems, step.type(array.dtype.bitwidth // real.bitwidth))
        data = builder.bitcast(source.data, view.data.type)
        populate_array(view, data, [size], [step], step, meminfo=None)
        return builder.load(slot)

    return kind(array), emit


@intrinsic
def move(_: Any, target: Any, i: Any, source: Any, j: Any) -> Any:
    """target[i] = source[j] in one piece, where numba would move each part of a complex number."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        to, origin = (
            cgutils.get_item_pointer(
                context, builder, kind, context.make_array(kind)(context, builder, array), [index]
            )
            for kind, array, index in ((target, *args[:2]), (source, *args[2:]))
        )
        whole = ir.IntType(target.dtype.bitwidth).as_pointer()
        value = builder.load(builder.bitcast(origin, whole), align=4)
        builder.store(value, builder.bitcast(to, whole), align=4)

    return types.void(target, types.intp, source, types.intp), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start fetching array[index] into the cache. An index out of range does no harm."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data, i32 = context.make_array(array)(context, builder, args[0]).data, ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, i32, i32, i32])
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"),
            [address, i32(0), i32(2), i32(1)],
        )

    return types.void(array, types.intp), emit


@intrinsic
def swap_float_mode(_: Any, mode: Any) -> Any:
    """Set the x86 floating-point mode and return the old one. Elsewhere denormals cost nothing."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if platform.machine().lower() not in ("x86_64", "amd64"):
            return args[0]
        slot = cgutils.alloca_once(builder, ir.IntType(32))
        address = builder.bitcast(slot, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        read, write = (
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}")
            for name in ("stmxcsr", "ldmxcsr")
        )
        builder.call(read, [address])
        old = builder.load(slot)
        builder.store(args[0], slot)
        builder.call(write, [address])
        return old

    return types.uint32(types.uint32), emit

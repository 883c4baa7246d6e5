"""Explicit vectors for numba, which LLVM lowers to whatever the processor has.

A *register* runs along the taps and is as wide as the processor's. A *block* runs along time and
holds BLOCK samples. A *bundle* is a tuple of registers, one for each of BUNDLE samples.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

from .jit import PART, inlined

BLOCK, HALF = 8, 4

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
REGISTER_BITS = 512 if "+avx512f" in _FEATURES else 256 if "+avx" in _FEATURES else 128
# Two bundles and their operands must fit the processor's registers: 32 with AVX-512, or else 16.
BUNDLE = BLOCK if REGISTER_BITS == 512 else HALF

_INT, _LONG = ir.IntType(32), ir.IntType(64)


class Vector(types.Type):
    def __init__(self, dtype: Any, size: int) -> None:
        self.dtype, self.size = dtype, size
        super().__init__(f"Vector({dtype}, {size})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.size))


def _register(dtype: Any) -> Vector:
    return Vector(dtype, REGISTER_BITS // dtype.bitwidth)


def _bundle(dtype: Any) -> Any:
    return types.UniTuple(_register(dtype), BUNDLE)


def _ints(values: Any) -> Any:
    values = list(values)
    return ir.Constant(ir.VectorType(_INT, len(values)), values)


def _splat(builder: Any, scalar: Any, size: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, size), ir.Undefined)
    first = builder.insert_element(empty, scalar, _INT(0))
    return builder.shuffle_vector(first, empty, _ints([0] * size))


def _fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    bits = 32 if isinstance(a.type.element, ir.FloatType) else 64
    kind = ir.FunctionType(a.type, [a.type] * 3)
    name = f"llvm.fmuladd.v{a.type.count}f{bits}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [a, b, c])


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, size: int) -> Any:
    """A pointer to array[index : index + size], checked under NUMBA_BOUNDSCHECK."""
    array = context.make_array(kind)(context, builder, array)
    if config.BOUNDSCHECK:
        for end in (index, builder.add(index, index.type(size - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    element = builder.gep(array.data, [index])
    return builder.bitcast(
        element, ir.VectorType(context.get_value_type(kind.dtype), size).as_pointer()
    )


def _element(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    alone = builder.load(_address(context, builder, kind, array, index, 1))
    return builder.extract_element(alone, _INT(0))


def _loader(shape: Callable[[Any], Vector]) -> Any:
    def typer(_: Any, array: Any, index: Any) -> Any:
        vector = shape(array.dtype)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(
                _address(context, builder, array, args[0], args[1], vector.size), align=4
            )

        return vector(array, types.intp), emit

    return intrinsic(typer)


load = _loader(_register)
load_block = _loader(lambda dtype: Vector(dtype, BLOCK))


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(
            args[2], _address(context, builder, array, args[0], args[1], vector.size), align=4
        )

    return types.void(array, types.intp, vector), emit


@intrinsic
def width(_: Any, array: Any) -> Any:
    """How many of the array's elements fill a register."""
    size = _register(array.dtype).size
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, size)


@intrinsic
def zeros(_: Any, array: Any) -> Any:
    """A register for the array's elements."""
    vector = _register(array.dtype)
    return vector(array), lambda context, *_: context.get_value_type(vector)(None)


@intrinsic
def splat(_: Any, scalar: Any, like: Any) -> Any:
    """A vector of the same kind as `like`, with `scalar` in every lane."""
    return like(like.dtype, like), lambda _, builder, __, args: _splat(builder, args[0], like.size)


@intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    signature = vector.dtype(vector, types.intp)
    return signature, lambda _, builder, __, args: builder.extract_element(*args)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c."""
    return a(a, b, c), lambda _, builder, __, args: _fma(builder, *args)


def _keep(builder: Any, lanes: Any, vector: Any, start: Any, stop: Any) -> Any:
    after = builder.icmp_signed(">=", _ints(lanes), _splat(builder, start, len(lanes)))
    before = builder.icmp_signed("<", _ints(lanes), _splat(builder, stop, len(lanes)))
    return builder.select(builder.and_(after, before), vector, vector.type(None))


@intrinsic
def keep(_: Any, vector: Any, start: Any, stop: Any) -> Any:
    """Zero the lanes outside start:stop."""
    lanes = range(vector.size)
    return vector(vector, types.int32, types.int32), lambda _, b, __, args: _keep(b, lanes, *args)


@intrinsic
def quotient(_: Any, a: Any, b: Any) -> Any:
    """a / b, or zero where b is so small that the result could overflow."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        tiny = context.get_constant(a.dtype, 1e-30 if a.dtype.bitwidth == 32 else 1e-250)
        safe = builder.fcmp_ordered(">", args[1], _splat(builder, tiny, a.size))
        return builder.select(safe, builder.fdiv(*args), args[0].type(None))

    return a(a, b), emit


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """b where a is NaN."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args), *args)

    return a(a, b), emit


@intrinsic
def root(_: Any, a: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, name = args[0].type, f"llvm.sqrt.v{a.size}f{a.dtype.bitwidth}"
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind, [kind]), name
        )
        return builder.call(function, args)

    return a(a), emit


def _shuffler(order: Callable[[int], list[int]]) -> Any:
    def typer(_: Any, a: Any, b: Any) -> Any:
        pair, lanes = types.UniTuple(a, 2), order(a.size)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            halves = lanes[: a.size], lanes[a.size :]
            return context.make_tuple(
                builder, pair, [builder.shuffle_vector(*args, _ints(half)) for half in halves]
            )

        return pair(a, b), emit

    return intrinsic(typer)


# Two vectors that hold a[0], b[0], a[1], b[1] and so on, and the way back.
interleave = _shuffler(lambda size: [i // 2 + i % 2 * size for i in range(2 * size)])
deinterleave = _shuffler(lambda size: [*range(0, 2 * size, 2), *range(1, 2 * size, 2)])
# The first halves of both, and the second halves. It is its own inverse.
halves = _shuffler(lambda size: [i + h * size // 2 for h in (0, 2, 1, 3) for i in range(size // 2)])


@intrinsic
def in_halves(_: Any, vector: Any, index: Any) -> Any:
    """Each half of the block, filled with its own lane `index`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = args[0]
        for i in range(BLOCK):
            source = builder.add(args[1], args[1].type(i // HALF * HALF))
            value = builder.extract_element(args[0], source)
            result = builder.insert_element(result, value, _INT(i))
        return result

    return vector(vector, types.intp), emit


@intrinsic
def load_twice(_: Any, array: Any, index: Any) -> Any:
    """A block that has the HALF elements from `index` on in each half."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        half = builder.load(_address(context, builder, array, args[0], args[1], HALF), align=4)
        return builder.shuffle_vector(half, half, _ints(i % HALF for i in range(BLOCK)))

    return Vector(array.dtype, BLOCK)(array, types.intp), emit


@intrinsic
def keep_in_halves(_: Any, block: Any, start: Any, stop: Any) -> Any:
    """In each half, zero the lanes outside start:stop."""
    lanes = [i % HALF for i in range(BLOCK)]
    return block(block, types.int32, types.int32), lambda _, b, __, args: _keep(b, lanes, *args)


@intrinsic
def half_totals(_: Any, block: Any) -> Any:
    """The sum of each half's lanes."""
    pair = types.UniTuple(block.dtype, 2)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = args[0]
        for distance in 2, 1:
            partners = _ints(i ^ distance for i in range(BLOCK))
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, partners))
        halves = [builder.extract_element(sums, _INT(i)) for i in (0, HALF)]
        return context.make_tuple(builder, pair, halves)

    return pair(block), emit


def _add_within(builder: Any, vectors: list[Any], unit: int, run: int) -> list[Any]:
    """Half as many vectors. Each unit of lanes takes `run` sums from one and the other in turn."""
    size = vectors[0].type.count
    low = [
        start + side + i + j
        for start in range(0, size, unit)
        for i in range(0, unit // 2, run)
        for side in (0, size)
        for j in range(run)
    ]
    orders = _ints(low), _ints(i + unit // 2 for i in low)
    return [
        builder.fadd(*(builder.shuffle_vector(a, b, order) for order in orders))
        for a, b in zip(vectors[::2], vectors[1::2], strict=True)
    ]


def _fold(builder: Any, vectors: list[Any], unit: int = 1) -> Any:
    """The sum of each vector's units of lanes, as one vector. Each level adds halves."""
    group = vectors[0].type.count  # adjacent lanes that belong to one sum
    while len(vectors) > 1 or group > unit:
        size = vectors[0].type.count * min(2, len(vectors))
        pairs = list(zip(vectors[::2], vectors[1::2], strict=False)) or [(vectors[0],) * 2]
        if group == unit:
            vectors = [builder.shuffle_vector(a, b, _ints(range(size))) for a, b in pairs]
            continue
        group //= 2
        low, high = (_ints(i for i in range(size) if i // group % 2 == half) for half in (0, 1))
        vectors = [
            builder.fadd(builder.shuffle_vector(a, b, low), builder.shuffle_vector(a, b, high))
            for a, b in pairs
        ]
    return vectors[0]


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(_fold(builder, [args[0]]), _INT(0))

    return vector.dtype(vector), emit


@intrinsic
def totals(_: Any, registers: Any) -> Any:
    """A block whose lane k is the sum of the lanes of registers[k]."""
    dtype = registers.dtype.dtype

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        # Shuffles within 128 bits are the quickest, so they come first.
        vectors, unit = cgutils.unpack_tuple(builder, args[0]), 128 // dtype.bitwidth
        for run in range(1, unit // 2 + 1):
            vectors = _add_within(builder, vectors, unit, run)
        return _fold(builder, vectors, unit)

    return Vector(dtype, BLOCK)(registers), emit


@intrinsic
def spread(_: Any, block: Any, first: Any) -> Any:
    """A bundle whose register k has block[first + k] in every lane."""
    bundle = _bundle(block.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = [builder.add(args[1], args[1].type(k)) for k in range(BUNDLE)]
        lanes = [builder.extract_element(args[0], place) for place in places]
        return context.make_tuple(
            builder, bundle, [_splat(builder, x, bundle.dtype.size) for x in lanes]
        )

    return bundle(block, types.intp), emit


@intrinsic
def gather(_: Any, array: Any, index: Any, stride: Any) -> Any:
    """A block whose lane k is array[index + k·stride]."""
    block = Vector(array.dtype, BLOCK)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = ir.Constant(context.get_value_type(block), ir.Undefined)
        for k in range(BLOCK):
            place = builder.add(args[1], builder.mul(args[2], args[2].type(k)))
            result = builder.insert_element(
                result, _element(context, builder, array, args[0], place), _INT(k)
            )
        return result

    return block(array, types.intp, types.intp), emit


def _windower(shifts: bool) -> Any:
    def typer(_: Any, array: Any, index: Any) -> Any:
        bundle = _bundle(array.dtype)
        size = bundle.dtype.size

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            def read(offset: int) -> Any:
                start = builder.add(args[1], args[1].type(offset))
                return builder.load(
                    _address(context, builder, array, args[0], start, size), align=4
                )

            def window(offset: int) -> Any:
                if not shifts or offset % 2 == 0:
                    return read(offset)
                # As integers, the shift is one instruction that needs no table of indices.
                integers = ir.VectorType(ir.IntType(array.dtype.bitwidth), size)
                low, high = (builder.bitcast(read(start), integers) for start in (0, size))
                shifted = builder.shuffle_vector(low, high, _ints(range(offset, offset + size)))
                return builder.bitcast(shifted, context.get_value_type(bundle.dtype))

            return context.make_tuple(builder, bundle, [window(1 + k) for k in range(BUNDLE)])

        return bundle(array, types.intp), emit

    return intrinsic(typer)


# A bundle whose register k starts at array[index + 1 + k].
windows = _windower(shifts=False)
# The same with fewer loads. An unaligned 512-bit load always crosses a cache line, which leaves the
# cache no time for stores, so every other window is shifted out of two neighbouring registers.
shifted_windows = _windower(shifts=REGISTER_BITS == 512)


@intrinsic
def matching(_: Any, bundle: Any, labels: Any, index: Any, wanted: Any, at: Any) -> Any:
    """The bundle, with lane i of register k zeroed unless labels[index + i] is wanted[at + k]."""
    size = bundle.dtype.size

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        own = builder.load(_address(context, builder, labels, args[1], args[2], size), align=4)
        registers = cgutils.unpack_tuple(builder, args[0])
        for k, x in enumerate(registers):
            label = _element(context, builder, wanted, args[3], builder.add(args[4], _LONG(k)))
            same = builder.icmp_signed("==", own, _splat(builder, label, size))
            registers[k] = builder.select(same, x, x.type(None))
        return context.make_tuple(builder, bundle, registers)

    return bundle(bundle, labels, types.intp, wanted, types.intp), emit


@intrinsic
def accumulate(_: Any, sums: Any, register: Any, bundle: Any) -> Any:
    """The bundle sums[k] + register·bundle[k]."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(*(cgutils.unpack_tuple(builder, args[i]) for i in (0, 2)), strict=True)
        return context.make_tuple(builder, sums, [_fma(builder, args[1], x, s) for s, x in pairs])

    return sums(sums, register, bundle), emit


@intrinsic
def combine(_: Any, register: Any, gains: Any, bundle: Any) -> Any:
    """register + Σ gains[k]·bundle[k]."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = args[0]
        for gain, x in zip(*(cgutils.unpack_tuple(builder, a) for a in args[1:]), strict=True):
            result = _fma(builder, gain, x, result)
        return result

    return register(register, gains, bundle), emit


def _define(symbol: Any, instruction: str) -> None:
    """Give vectors an arithmetic operator. Its right side may be a scalar."""

    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            right = args[1] if b == a else _splat(builder, args[1], a.size)
            return getattr(builder, instruction)(args[0], right)

        return a(a, b if b == a else a.dtype), emit

    def choose(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 - numba compares it with the lambda
        return (lambda a, b: apply(a, b)) if isinstance(a, Vector) else None

    overload(symbol, jit_options=PART | {"forceinline": True})(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


# A *run* is four registers along time. Their sums do not wait for one another.
RUN = 4


@inlined
def load_run(array: Any, i: int) -> Any:
    size = width(array)
    return (
        load(array, i),
        load(array, i + size),
        load(array, i + 2 * size),
        load(array, i + 3 * size),
    )


@inlined
def store_run(array: Any, i: int, run: Any) -> None:
    for k in range(RUN):
        store(array, i + k * width(array), run[k])

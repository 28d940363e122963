"""A numba type of 32 float32 lanes, which LLVM maps onto the vector registers the CPU has.

Only exactly rounded IEEE operations are used, so every CPU gives the same bits. Fused
multiply-add is left out: a CPU without it would emulate it in a library call for each lane.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from gflflow.jit import intrinsic

LANES = 32
FLOATS = ir.VectorType(ir.FloatType(), LANES)
INTEGERS = ir.VectorType(ir.IntType(32), LANES)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__(name="gflflow.vector")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, FLOATS)


VECTOR = _Vector()


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments of an intrinsic, with each scalar repeated across the lanes."""
    result = []
    for kind, value in zip(signature.args, values, strict=True):
        if kind != VECTOR:
            scalar = context.cast(builder, value, kind, types.float32)
            one = builder.insert_element(FLOATS(ir.Undefined), scalar, ir.IntType(32)(0))
            value = builder.shuffle_vector(one, one, INTEGERS([0] * LANES))
        result.append(value)
    return result


def lanewise(emit: Callable[..., Any], *kinds: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature, values))

    return VECTOR(*kinds), generate


class _PlainVector(np.ndarray):
    """A vector without the compiler. As in compiled code, a scalar that meets it is rounded."""

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
        options.pop("out", None)  # A vector is a value: `a += b` makes a new one.
        values = (np.asarray(value, np.float32) for value in inputs)
        return plain_vector(getattr(ufunc, method)(*values, **options))


def plain_vector(values: Any) -> Any:
    return np.full(LANES, values, np.float32).view(_PlainVector)


def plainly(function: Callable[..., Any]) -> Callable[..., Any]:
    """The plain twin of `lanewise`, from a function of float32 arrays."""
    return lambda *values: plain_vector(function(*(np.full(LANES, x, np.float32) for x in values)))


def lanes_at(array: np.ndarray, index: int) -> np.ndarray:
    return array.reshape(-1)[int(index) : int(index) + LANES]


def _row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The address of a row of a C-contiguous float32 array that is LANES wide."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    first = builder.gep(array.data, [builder.mul(index, index.type(LANES))])
    return builder.bitcast(first, FLOATS.as_pointer())


@intrinsic(lambda array, row: plain_vector(lanes_at(array, row * LANES)))
def load(typing_context: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, signature, values), typ=FLOATS, align=4)

    return VECTOR(array, row), generate


@intrinsic(lambda array, row, vector: np.copyto(lanes_at(array, row * LANES), vector))
def store(typing_context: Any, array: Any, row: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _row(context, builder, signature, values), align=4)

    return types.void(array, row, VECTOR), generate


@intrinsic(lambda array, row: None)
def prefetch(typing_context: Any, array: Any, row: Any) -> Any:
    """Start to bring a row into the cache. The row need not exist."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        first = builder.bitcast(_row(context, builder, signature, values), byte)
        for line in range(0, 4 * LANES, 64):
            builder.call(function, [builder.gep(first, [word(line)]), word(0), word(2), word(1)])

    return types.void(array, row), generate


@intrinsic(plain_vector)
def splat(typing_context: Any, value: Any) -> Any:
    return lanewise(lambda builder, x: x, value)


@intrinsic(plainly(lambda a, b, c: a * b + c))
def muladd(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, rounded twice."""
    return lanewise(lambda builder, x, y, z: builder.fadd(builder.fmul(x, y), z), a, b, c)


@intrinsic(plainly(lambda a, b: np.where(a > b, a, b)))
def maximum(typing_context: Any, a: Any, b: Any) -> Any:
    def emit(builder: Any, x: Any, y: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", x, y), x, y)

    return lanewise(emit, a, b)


@intrinsic(plainly(lambda value, then, otherwise: np.where(np.isnan(value), otherwise, then)))
def if_measured(typing_context: Any, value: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where `value` is not NaN."""

    def emit(builder: Any, x: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered("ord", x, x), yes, no)

    return lanewise(emit, value, then, otherwise)


@intrinsic(plainly(lambda x: (0x5F1FFFF9 - (x.view(np.uint32) >> 1)).view(np.float32)))
def rough_rsqrt(typing_context: Any, value: Any) -> Any:
    """A seed for 1/√x, from halving the exponent. The CPU's own estimate differs by vendor."""

    def emit(builder: Any, x: Any) -> Any:
        half = builder.lshr(builder.bitcast(x, INTEGERS), INTEGERS([1] * LANES))
        return builder.bitcast(builder.sub(INTEGERS([0x5F1FFFF9] * LANES), half), FLOATS)

    return lanewise(emit, value)


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    """An `overload` would compile a function for each pair of types."""

    def result_type(left: Any, right: Any) -> Any:
        return VECTOR if VECTOR in (left, right) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_vectors(context, builder, signature, values))

    type_callable(symbol)(lambda context: result_type)
    for pair in (_Vector, _Vector), (_Vector, types.Any), (types.Any, _Vector):
        lower_builtin(symbol, *pair)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")

"""Further operations on the solver's vectors, for kernels that read like scalar code.

The lanes are neighboring markers of one array, or many arrays at one marker. `log` and `exp` are
polynomials and `total` adds in a fixed order, so every CPU gives the same bits.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from gflflow.jit import intrinsic
from gflflow.solver.simd import (
    FLOATS,
    INTEGERS,
    LANES,
    VECTOR,
    lanes_at,
    lanewise,
    plain_vector,
    plainly,
)

# Least-squares coefficients of log(1 + x) / x on [√½ - 1, √2 - 1], and of 2^x on [0, 1].
_LOG = (0.99990487, -0.4995017, 0.33792676, -0.26947753, 0.16670717)
_EXP2 = (1.00000725, 0.69293157, 0.24170964, 0.05166722, 0.0136766)


def padded(size: int) -> int:
    """The least whole number of vectors' lanes that hold `size` values."""
    return -(-size // LANES) * LANES


def _cells(table: np.ndarray, row: int, column: int) -> np.ndarray:
    return lanes_at(table, int(row) * table.shape[1] + int(column))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    row, column = (context.cast(builder, values[k], signature.args[k], types.intp) for k in (1, 2))
    skipped = builder.mul(row, builder.extract_value(array.shape, 1))
    first = builder.gep(array.data, [builder.add(skipped, column)])
    return builder.bitcast(first, FLOATS.as_pointer())


@intrinsic(lambda *place: plain_vector(_cells(*place)))
def take(typing_context: Any, table: Any, row: Any, column: Any) -> Any:
    """`table[row, column : column + LANES]` of a C-contiguous float32 table, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), typ=FLOATS, align=4)

    return VECTOR(table, row, column), generate


@intrinsic(lambda *place: plain_vector(_cells(*place)))
def take_bytes(typing_context: Any, table: Any, row: Any, column: Any) -> Any:
    """The same from a uint8 table, as numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.VectorType(ir.IntType(8), LANES)
        first = builder.bitcast(_address(context, builder, signature, values), kind.as_pointer())
        return builder.uitofp(builder.load(first, typ=kind, align=1), FLOATS)

    return VECTOR(table, row, column), generate


@intrinsic(lambda table, row, column, vector: np.copyto(_cells(table, row, column), vector))
def put(typing_context: Any, table: Any, row: Any, column: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[3], _address(context, builder, signature, values), align=4)

    return types.void(table, row, column, VECTOR), generate


def _reduction(combine: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, width = values[0], LANES
        while width := width // 2:
            half = ir.VectorType(ir.IntType(32), width)
            halves = (half(list(range(first, first + width))) for first in (0, width))
            x = combine(builder, *(builder.shuffle_vector(x, x, mask) for mask in halves))
        return builder.extract_element(x, ir.IntType(32)(0))

    return types.float32(VECTOR), generate


def _below(builder: Any, x: Any, y: Any, yes: Any, no: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, y), yes, no)


@intrinsic(lambda vector: np.asarray(vector).sum())
def total(typing_context: Any, vector: Any) -> Any:
    return _reduction(lambda builder, x, y: builder.fadd(x, y))


@intrinsic(lambda vector: np.asarray(vector).max())
def largest(typing_context: Any, vector: Any) -> Any:
    return _reduction(lambda builder, x, y: _below(builder, x, y, y, x))


@intrinsic(plainly(lambda value, limit, then, otherwise: np.where(value < limit, then, otherwise)))
def if_below(typing_context: Any, value: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where `value` is below `limit`, which NaN is not."""
    return lanewise(_below, value, limit, then, otherwise)


@intrinsic(plainly(lambda a, b: np.where(a < b, a, b)))
def minimum(typing_context: Any, a: Any, b: Any) -> Any:
    """`b` where either is NaN."""
    return lanewise(lambda builder, x, y: _below(builder, x, y, x, y), a, b)


@intrinsic(plainly(np.abs))
def absolute(typing_context: Any, value: Any) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        return builder.bitcast(builder.and_(builder.bitcast(x, INTEGERS), _all(2**31 - 1)), FLOATS)

    return lanewise(emit, value)


@intrinsic(plainly(np.sqrt))
def root(typing_context: Any, value: Any) -> Any:
    def emit(builder: Any, x: Any) -> Any:
        name, module = f"llvm.sqrt.v{LANES}f32", builder.module
        kind = ir.FunctionType(FLOATS, [FLOATS])
        return builder.call(module.globals.get(name) or ir.Function(module, kind, name), [x])

    return lanewise(emit, value)


@intrinsic(plainly(np.log))
def log(typing_context: Any, value: Any) -> Any:
    """Of positive numbers, within 0.0001."""

    def emit(builder: Any, x: Any) -> Any:
        bits = builder.bitcast(x, INTEGERS)
        power = builder.ashr(builder.sub(bits, _all(0x3F3504F3)), _all(23))
        rest = builder.bitcast(builder.sub(bits, builder.shl(power, _all(23))), FLOATS)
        rest = builder.fsub(rest, _all(1.0))
        whole = builder.fmul(builder.sitofp(power, FLOATS), _all(float(np.log(2))))
        return builder.fadd(whole, builder.fmul(rest, _polynomial(builder, rest, _LOG)))

    return lanewise(emit, value)


@intrinsic(plainly(lambda x: np.exp(np.fmax(x, -80))))
def exp(typing_context: Any, value: Any) -> Any:
    """Of numbers up to 80. Those below -80 count as -80."""

    def emit(builder: Any, x: Any) -> Any:
        x = _below(builder, _all(-80.0), x, x, _all(-80.0))
        x = builder.fadd(builder.fmul(x, _all(float(1 / np.log(2)))), _all(127.0))
        power = builder.fptosi(x, INTEGERS)
        rest = _polynomial(builder, builder.fsub(x, builder.sitofp(power, FLOATS)), _EXP2)
        return builder.fmul(rest, builder.bitcast(builder.shl(power, _all(23)), FLOATS))

    return lanewise(emit, value)


def _all(value: float) -> Any:
    if isinstance(value, int):
        return INTEGERS([value] * LANES)
    return FLOATS([float(np.float32(value))] * LANES)


def _polynomial(builder: Any, x: Any, coefficients: tuple[float, ...]) -> Any:
    result = _all(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        result = builder.fadd(builder.fmul(result, x), _all(coefficient))
    return result

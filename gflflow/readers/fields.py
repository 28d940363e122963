"""Compiled steps of the scanners: finding, comparing, copying and converting a line's fields.

They take pointers, because numba counts references to an array argument on every call. The text
is followed by PADDING bytes, so that it can be searched and copied many bytes at a time.
"""

import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import int64, types, uint64

from gflflow.jit import intrinsic, kernel

TAB, LF, CR, SPACE, QUOTE, PLUS, COMMA, MINUS, DOT, ZERO, COLON = b'\t\n\r "+,-.0:'
PADDING, _STEP = 64, 16
_POWERS = 10.0 ** np.arange(23)  # all exact, so one division rounds correctly
_DIVISORS = np.append(_POWERS[:8], -_POWERS[:8])  # A branch on the sign would be mispredicted.

Pointer = Any
LOWER_A, LOWER_E, LOWER_N, UPPER_A, UPPER_N = b"aenAN"
_WINDOW = ir.VectorType(ir.IntType(8), PADDING)
_BYTES = ir.VectorType(ir.IntType(8), _STEP)


def _bits(text: Pointer, start: int, separator: int, highest: int) -> int:
    """A bit for each of the next PADDING bytes that is the separator, or at most `highest`."""
    window = text[start : start + PADDING]
    return sum(1 << k for k, byte in enumerate(window) if byte == separator or byte <= highest)


def _lowest(bits: int) -> int:
    return (bits & -bits).bit_length() - 1


def _plain_copy(text: Pointer, start: int, target: Pointer, at: int) -> None:
    target[at : at + _STEP] = bytes(text[start : start + _STEP]).replace(b"\t", b" ")


@intrinsic(lambda array: array.reshape(-1).data)
def pointer(typing: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic(lambda text, start, separator: _lowest(_bits(text, start, separator, CR) | 1 << _STEP))
def distance(typing: Any, text: Any, start: Any, separator: Any) -> Any:
    """How far on the next separator or control character is, or _STEP if it is further."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.gep(arguments[0], [arguments[1]])
        window = builder.load(builder.bitcast(address, _BYTES.as_pointer()), align=1)
        zeros = ir.Constant(ir.VectorType(ir.IntType(32), _STEP), None)
        one = builder.insert_element(window, arguments[2], ir.Constant(ir.IntType(32), 0))
        hits = builder.or_(
            builder.icmp_unsigned("==", window, builder.shuffle_vector(one, one, zeros)),
            builder.icmp_unsigned("<=", window, ir.Constant(_BYTES, [CR] * _STEP)),
        )
        bits = builder.bitcast(hits, ir.IntType(_STEP))
        return builder.zext(builder.cttz(bits, ir.Constant(ir.IntType(1), 0)), ir.IntType(64))

    return types.int64(text, types.int64, types.uint8), generate


@intrinsic(_plain_copy)
def _copy(typing: Any, text: Any, start: Any, target: Any, at: Any) -> Any:
    """Copy _STEP bytes, with spaces for tabs, which separate the fields of a key."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        source, destination = (
            builder.bitcast(builder.gep(base, [offset]), _BYTES.as_pointer())
            for base, offset in (arguments[:2], arguments[2:])
        )
        window = builder.load(source, align=1)
        tabs = builder.icmp_unsigned("==", window, ir.Constant(_BYTES, [TAB] * _STEP))
        spaced = builder.select(tabs, ir.Constant(_BYTES, [SPACE] * _STEP), window)
        builder.store(spaced, destination, align=1)

    return types.void(text, types.int64, target, types.int64), generate


def _window(builder: Any, text: Any, start: Any) -> Any:
    return builder.load(builder.bitcast(builder.gep(text, [start]), _WINDOW.as_pointer()), align=1)


@intrinsic(lambda text, start, separator: np.uint64(_bits(text, start, separator, QUOTE)))
def marks(typing: Any, text: Any, start: Any, separator: Any) -> Any:
    """A bit for each of the next PADDING bytes that is a separator, blank, quote or line end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        window = _window(builder, *arguments[:2])
        zeros = ir.Constant(ir.VectorType(ir.IntType(32), PADDING), None)
        one = builder.insert_element(window, arguments[2], ir.Constant(ir.IntType(32), 0))
        hits = builder.or_(
            builder.icmp_unsigned("==", window, builder.shuffle_vector(one, one, zeros)),
            builder.icmp_unsigned("<=", window, _WINDOW([QUOTE] * PADDING)),
        )
        return builder.bitcast(hits, ir.IntType(PADDING))

    return types.uint64(text, types.int64, types.uint8), generate


@intrinsic(lambda text, start: sum(byte in (LF, CR) for byte in text[start : start + PADDING]))
def line_ends(typing: Any, text: Any, start: Any) -> Any:
    """How many of the next PADDING bytes are LF or CR."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        window = _window(builder, *arguments)
        ends = (builder.icmp_unsigned("==", window, _WINDOW([end] * PADDING)) for end in (LF, CR))
        return builder.ctpop(builder.bitcast(builder.or_(*ends), ir.IntType(PADDING)))

    return types.int64(text, types.int64), generate


@intrinsic(lambda bits: _lowest(int(bits)))
def lowest_bit(typing: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.Constant(ir.IntType(1), 0))

    return types.int64(types.uint64), generate


@intrinsic(lambda text, start: np.uint64(int.from_bytes(text[start : start + 8], "little")))
def _word(typing: Any, text: Any, start: Any) -> Any:
    """Eight bytes, with the first as the lowest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.gep(arguments[0], [arguments[1]])
        word = builder.load(builder.bitcast(address, ir.IntType(64).as_pointer()), align=1)
        return word if sys.byteorder == "little" else builder.bswap(word)

    return types.uint64(text, types.int64), generate


@kernel
def short_number(text: Pointer, start: int, stop: int) -> float:
    """`number` without a loop, for one digit, a point and up to seven more. Else infinity."""
    negative = text[start] == MINUS
    first = start + negative
    decimals = stop - first - 2
    if not ((decimals > 0) & (decimals < 8) & (text[first + 1] == DOT)):
        return np.inf
    # The first digit takes the place of the point, and zeros come before it.
    word = _word(text, first + 1) & ~uint64(255) | uint64(text[first])
    word = (word ^ uint64(0x3030303030303030)) << uint64(56 - 8 * decimals)
    if (word | word + uint64(0x7676767676767676)) & uint64(0x8080808080808080):
        return np.inf
    word = word * uint64(2561) >> uint64(8) & uint64(0x00FF00FF00FF00FF)
    word = word * uint64(6553601) >> uint64(16) & uint64(0x0000FFFF0000FFFF)
    mantissa = int64(word * uint64(42949672960001) >> uint64(32))
    return mantissa / _DIVISORS[uint64(decimals + 8 * negative)]


@kernel
def number(text: Pointer, start: int, stop: int) -> float:
    """A decimal number; NaN for nothing, `.`, `NA` or `NaN`; infinity for anything else."""
    if start == stop:
        return np.nan
    negative = text[start] == MINUS
    i = start + negative
    mantissa = digits = decimals = point = 0
    while i < stop:
        digit = text[i] - ZERO
        if 0 <= digit <= 9:
            if mantissa < 10**17:
                mantissa = 10 * mantissa + digit
                decimals += point
            elif not point:
                return np.inf
            digits += 1
        elif not point and (text[i] == DOT or text[i] == COMMA):
            point = 1
        else:
            break
        i += 1
    if not digits:
        length, first = stop - start, text[start]
        na = length == 2 and first == UPPER_N and text[start + 1] == UPPER_A
        nan = length == 3 and text[start + 1] == LOWER_A
        nan = nan and first | 32 == LOWER_N and text[stop - 1] | 32 == LOWER_N
        return np.nan if na or nan or (length == 1 and first == DOT) else np.inf
    if i < stop:
        if text[i] | 32 != LOWER_E or stop - i < 3 or stop - i > 5:
            return np.inf
        sign, exponent = text[i + 1], 0
        for k in range(i + 2, stop):
            if not ZERO <= text[k] <= ZERO + 9:
                return np.inf
            exponent = 10 * exponent + text[k] - ZERO
        decimals += exponent if sign == MINUS else -exponent
        if (sign != MINUS and sign != PLUS) or decimals < 0:
            return np.inf
    if decimals >= len(_POWERS):
        return np.inf
    value = mantissa / _POWERS[decimals]
    return -value if negative else value


@kernel
def add_key(text: Pointer, start: int, stop: int, keys: Pointer, end: int, closer: int) -> int:
    for k in range(0, stop - start, _STEP):
        _copy(text, start + k, keys, end + k)
    keys[end + stop - start] = closer
    return end + stop - start + 1


@kernel
def same(text: Pointer, start: int, stop: int, other: Pointer, begin: int, end: int) -> bool:
    if stop - start != end - begin:
        return False
    while start < stop and text[start] == other[begin]:
        start, begin = start + 1, begin + 1
    return start == stop

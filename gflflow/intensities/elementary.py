"""A logarithm and an arctangent for kernels, good to float32's rounding.

As series, they are vectorized and give the same bits on every CPU. NumPy's are neither, unless
the CPU has AVX-512.
"""

import math
from typing import Any

import numpy as np

from gflflow.jit import kernel

# Untyped, as in a kernel these make scalars that can be viewed as each other.
single: Any = np.float32
_word: Any = np.int32

ZERO, HALF, ONE = (np.float32(value) for value in (0, 0.5, 1))
_ROOT_HALF_BITS = 0x3F3504F3
_EIGHTH_TURN = np.float32(math.tan(math.pi / 8))
# log2((1 + s) / (1 - s)) / s and (2/π)·atan(t) / t, from the highest even power down.
_ATANH = np.array([2 / math.log(2) / k for k in (7, 5, 3, 1)], np.float32)
_ATAN = np.array([2 / math.pi * (-1) ** k / (2 * k + 1) for k in range(7, -1, -1)], np.float32)


@kernel
def _odd_series(x: Any, terms: np.ndarray) -> Any:
    total = terms[0]
    for k in range(1, len(terms)):
        total = total * (x * x) + terms[k]
    return total * x


@kernel
def log2(x: Any) -> Any:
    """Of a positive float32. NaN stays NaN."""
    bits = single(x).view(np.int32)
    power = _word(bits - _ROOT_HALF_BITS) >> 23
    rest = _word(bits - (power << 23)).view(np.float32)
    return single(_word(power)) + _odd_series((rest - ONE) / (rest + ONE), _ATANH) + (x - x)


@kernel
def direction(x: Any, y: Any) -> Any:
    """(2/π)·atan(y/x) of float32 that are not negative. NaN if both are zero."""
    low, high = (x, y) if x < y else (y, x)
    turned = low > _EIGHTH_TURN * high
    tangent = (low - high if turned else low) / (low + high if turned else high)
    angle = _odd_series(tangent, _ATAN) + (HALF if turned else ZERO)
    return ONE - angle if x < y else angle


@kernel
def at_least(x: Any, floor: Any) -> Any:
    """NaN stays NaN."""
    return floor if x < floor else x


@kernel
def at_most(x: Any, ceiling: Any) -> Any:
    """NaN stays NaN."""
    return ceiling if x > ceiling else x

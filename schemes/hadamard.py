"""The Walsh-Hadamard matrix H[r, x] = (−1)^popcount(r & x), and its fast transform."""

import functools
import math

import numpy as np

_STAGE_BITS = 5


def ceil_log2(number: int) -> int:
    return (number - 1).bit_length()


def parity(words: np.ndarray) -> np.ndarray:
    """1 where a word has an odd number of set bits, else 0."""
    return np.bitwise_count(words) & np.uint8(1)


@functools.cache
def _matrix(bits: int, dtype: np.dtype) -> np.ndarray:
    index = np.arange(1 << bits)
    return (1.0 - 2.0 * parity(index[:, None] & index)).astype(dtype)


def walsh_hadamard(array: np.ndarray, axis: int = -1) -> np.ndarray:
    """Multiplies a float array by H along an axis whose length is a power of two. Not normalised.

    H is a Kronecker power, so the transform is a few products with small dense matrices, which
    BLAS runs much faster than NumPy runs butterflies. The cost stays O(n log n). Whole numbers
    are transformed exactly while their sums fit the float's mantissa.
    """
    axis %= array.ndim
    remaining = ceil_log2(array.shape[axis])
    inner = math.prod(array.shape[axis + 1 :])
    out = array
    for stages_left in range(-(-remaining // _STAGE_BITS), 0, -1):
        bits = -(-remaining // stages_left)
        matrix = _matrix(bits, array.dtype)
        if inner == 1:
            out = out.reshape(-1, 1 << bits) @ matrix
        else:
            out = matrix @ out.reshape(-1, 1 << bits, inner)
        inner <<= bits
        remaining -= bits
    return out.reshape(array.shape)

"""Several arrays as one of bytes, so that compiled code has one type for any of them."""

from collections.abc import Iterable

import numpy as np

from dispatch_env.engine.jit import macro
from dispatch_env.engine.record import Array


def pack(arrays: Iterable[Array]) -> Array:
    """Return the offset of each array and of the end, and then the arrays."""
    parts = [np.ravel(array).view(np.uint8) for array in arrays]
    offsets = np.cumsum([8 * (len(parts) + 1), *map(len, parts)], dtype=np.int64)
    return np.concatenate([offsets.view(np.uint8), *parts])


@macro
def part(packed: Array, number: int) -> Array:
    """Return the bytes of one of the arrays, to be viewed as its dtype."""
    offsets = packed[8 * number : 8 * number + 16].view(np.int64)
    return packed[offsets[0] : offsets[1]]

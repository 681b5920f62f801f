"""Several arrays as one of bytes, so that compiled code has one type for any of them."""

from collections.abc import Callable, Iterable
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from dispatch_env.engine.compiling.record import Array


def pack(arrays: Iterable[Array]) -> Array:
    """Return the offset of each array and of the end, and then the arrays."""
    parts = [np.ravel(array).view(np.uint8) for array in arrays]
    offsets = np.cumsum([8 * (len(parts) + 1), *map(len, parts)], dtype=np.int64)
    return np.concatenate([offsets.view(np.uint8), *parts])


def _part(_: Any, packed: Any, number: Any, dtype: Any) -> Any:
    """Return one of the arrays, flat. Slices and `view` would check more than a small rule does."""
    kind = numba.types.Array(dtype.dtype, 1, "C")

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        data = context.make_array(packed)(context, builder, arguments[0]).data
        offsets = builder.gep(builder.bitcast(data, cgutils.intp_t.as_pointer()), [arguments[1]])
        first, end = (builder.load(cgutils.gep(builder, offsets, each)) for each in (0, 1))
        size = cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
        array = context.make_array(kind)(context, builder)
        start = builder.bitcast(builder.gep(data, [first]), array.data.type)
        shape = [builder.udiv(builder.sub(end, first), size)]
        context.populate_array(
            array, data=start, shape=shape, strides=[size], itemsize=size, meminfo=None
        )
        return array._getvalue()

    return kind(packed, numba.int64, dtype), generate


part: Callable[[Array, int, Any], Array] = intrinsic(_part)

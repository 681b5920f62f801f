"""Dense layers, and applying them to a few rows in compiled code."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from dispatch_env.engine.api import Array, inline

BLOCK = 16  # the outputs that are summed at once, in vector registers
_TILE = 4  # the rows that are summed side by side, since each sum waits for its own last addition


class Layer(NamedTuple):
    """A layer computes `inputs @ weights + biases` in float32. A ReLU stands between layers."""

    weights: Array
    biases: Array


def new_layers(widths: Sequence[int], random: np.random.Generator) -> list[Layer]:
    """Return random layers whose outputs are all 0."""
    layers = [
        Layer(random.normal(0, 1 / math.sqrt(rows), (rows, columns)), np.zeros(columns))
        for rows, columns in pairwise(widths)
    ]
    layers[-1].weights[:] = 0
    return layers


def packed(layers: Sequence[Layer]) -> tuple[Array, Array]:
    """Return the widths and the numbers that `forward` takes.

    Each block of a layer's outputs has its biases, and then its weights for each input.
    """
    widths = [len(layers[0].weights), *(len(layer.biases) for layer in layers)]
    parts = []
    for weights, biases in layers:
        matrix = np.zeros((1 + len(weights), _padded(len(biases))), np.float32)
        matrix[0, : len(biases)], matrix[1:, : len(biases)] = biases, weights
        parts.append(matrix.reshape(len(matrix), -1, BLOCK).swapaxes(0, 1).ravel())
    return np.array(widths, np.int64), np.concatenate(parts)


def scratch_size(layers: Sequence[Layer], rows: int) -> int:
    """Return how many float32 numbers of scratch space `forward` needs for so many rows."""
    return 2 * rows * max(_padded(len(layer.biases)) for layer in layers)


@inline
def _padded(width: int) -> int:
    return (width + BLOCK - 1) // BLOCK * BLOCK


@inline
def forward(widths: Array, numbers: Array, inputs: Array, rows: int, scratch: Array) -> None:
    """Apply the layers to rows of inputs that lie end to end.

    `scratch` is working space. Afterwards it begins with the outputs, padded to whole blocks.
    """
    source, first, stride, start = inputs, 0, widths[0], 0
    for layer in range(1, len(widths)):
        count, width, to_go = widths[layer - 1], _padded(widths[layer]), len(widths) - 1 - layer
        target, floor = (to_go & 1) * (len(scratch) >> 1), np.float32(0 if to_go else -math.inf)
        for column in range(0, width, BLOCK):
            for row in range(0, rows, _TILE):
                reading = (source, first + row * stride, stride)
                writing = (scratch, target + row * width + column, width)
                _block((numbers, start, BLOCK), reading, writing, (count, rows - row), floor)
            start += (1 + count) * BLOCK
        source, first, stride = scratch, target, width


def _sum_block(_: Any, numbers: Any, inputs: Any, outputs: Any, shape: Any, floor: Any) -> Any:
    """Write max(biases + Σ inputs × weights, floor), for one block of one tile.

    The first three arguments are (array, first index, stride), and `shape` is the number of inputs
    and of rows left. numba's own loops are several times slower at these sizes. Every processor
    rounds this alike.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, whole = ir.VectorType(ir.FloatType(), BLOCK), ir.IntType(64)
        count, rows_left = cgutils.unpack_tuple(builder, arguments[3])

        def place(number: int, row: Any) -> Any:
            array, first, stride = cgutils.unpack_tuple(builder, arguments[number])
            data = context.make_array(signature.args[number][0])(context, builder, array).data
            return builder.gep(data, [builder.add(first, builder.mul(row, stride))])

        def block_at(number: int, row: Any) -> Any:
            return builder.bitcast(place(number, row), vector.as_pointer())

        def spread(number: Any) -> Any:
            alone = builder.insert_element(vector(None), number, whole(0))
            return builder.shuffle_vector(alone, alone, ir.VectorType(ir.IntType(32), BLOCK)(None))

        rows = [  # a tile that runs past the last row does its first again
            builder.select(builder.icmp_signed("<", row, rows_left), row, whole(0))
            for row in map(whole, range(_TILE))
        ]
        biases = builder.load(block_at(0, whole(0)), align=4)
        totals = [cgutils.alloca_once_value(builder, biases) for _ in rows]
        with cgutils.for_range(builder, count) as loop:
            weights = builder.load(block_at(0, builder.add(loop.index, whole(1))), align=4)
            for row, total in zip(rows, totals, strict=True):
                factor = spread(builder.load(builder.gep(place(1, row), [loop.index])))
                term = builder.fmul(factor, weights)
                builder.store(builder.fadd(builder.load(total), term), total)
        for row, total in zip(rows, totals, strict=True):
            sums, least = builder.load(total), spread(arguments[4])
            result = builder.select(builder.fcmp_ordered(">", sums, least), sums, least)
            builder.store(result, block_at(2, row), align=4)
        return context.get_dummy_value()

    return numba.void(numbers, inputs, outputs, shape, floor), generate


_block = intrinsic(_sum_block)

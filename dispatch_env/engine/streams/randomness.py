"""Random numbers for compiled code.

Each lane has its own stream, four words in an array. A batch of NumPy generators would cost
microseconds a lane to pass into a kernel, so NumPy's SFC64 algorithm is stepped here instead.
"""

import math

import numpy as np

from dispatch_env.engine.compiling.jit import inline, subroutine
from dispatch_env.engine.compiling.record import Array, Record

_U = np.uint64
_STEP = 2.0**-52


class Stream(Record):
    """The state of an SFC64 generator."""

    a: np.uint64
    b: np.uint64
    c: np.uint64
    counter: np.uint64


@inline
def next_bits(stream: Stream) -> np.uint64:
    """Return the stream's next 64 bits."""
    a, b, c = stream.a, stream.b, stream.c
    bits = a + b + stream.counter
    stream.counter += _U(1)
    stream.a = b ^ (b >> _U(11))
    stream.b = c + (c << _U(3))
    stream.c = ((c << _U(24)) | (c >> _U(40))) + bits
    return bits


@inline
def _in_steps(bits: np.uint64) -> float:
    return float(np.int64(bits >> _U(12))) + 0.5


@inline
def _to_unit(bits: np.uint64) -> float:
    """Map 64 bits to the open interval (0, 1), so that logarithms and powers stay finite."""
    return _in_steps(bits) * _STEP


@inline
def hashed(key: np.uint64) -> np.uint64:
    """Return 64 bits that depend on the key alone, by SplitMix64's mixing function."""
    bits = key * _U(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> _U(27))) * _U(0x94D049BB133111EB)
    return bits ^ (bits >> _U(31))


@inline
def hashed_uniform(key: np.uint64) -> float:
    """Return a uniform number that depends on the key alone."""
    return _to_unit(hashed(key))


@inline
def nth_uniform(key: np.uint64, turn: int) -> float:
    """Return one of a sequence of uniform numbers, which shares none with the key's streams."""
    return hashed_uniform(hashed(key) - _U(turn))


@inline
def seed_from(stream: Stream, key: np.uint64, purpose: int) -> None:
    """Start a short stream that depends on a key and a purpose alone."""
    seed = hashed(key) + _U(4) * _U(purpose)
    stream.a, stream.b = hashed(seed + _U(1)), hashed(seed + _U(2))
    stream.c, stream.counter = hashed(seed + _U(3)), _U(1)


@inline
def uniform(stream: Stream) -> float:
    """Draw from the uniform distribution on (0, 1)."""
    return _to_unit(next_bits(stream))


def _ziggurat() -> tuple[Array, Array]:
    """Cover e^−x with 256 layers of equal area; return their widths and their lower edges."""
    area = (_TAIL + 1) * math.exp(-_TAIL)
    widths, floors = [_TAIL + 1, _TAIL], [0.0, math.exp(-_TAIL)]
    while len(widths) < 256:
        floors.append(floors[-1] + area / widths[-1])
        widths.append(-math.log(floors[-1]))
    return np.array([*widths, 0.0]), np.array([*floors, 1.0])


_TAIL = 7.69711747013105  # where the tail must begin for the top layer to end at height 1
_WIDTHS, _FLOORS = _ziggurat()
_STEPS = _WIDTHS * _STEP


@inline
def exponential(stream: Stream) -> float:
    """Draw from the exponential distribution with mean 1, by Marsaglia and Tsang's ziggurat."""
    layer, x = _point(stream)
    return x if x < _WIDTHS[layer + 1] else _at_the_edge(stream, layer, x)


@inline
def _point(stream: Stream) -> tuple[int, float]:
    bits = next_bits(stream)
    layer = int(np.int64(bits & _U(255)))
    return layer, _in_steps(bits) * _STEPS[layer]


@subroutine
def _at_the_edge(stream: Stream, layer: int, x: float) -> float:
    """Go on from one of the 2% of points that may lie outside the curve."""
    while x >= _WIDTHS[layer + 1]:
        if layer == 0:
            return _TAIL - math.log(uniform(stream))
        floor, ceiling = _FLOORS[layer], _FLOORS[layer + 1]
        if floor + uniform(stream) * (ceiling - floor) < math.exp(-x):
            break
        layer, x = _point(stream)
    return x


@subroutine
def normal(stream: Stream) -> float:
    """Draw from the standard normal distribution, by the Box-Muller transform."""
    return math.sqrt(2 * exponential(stream)) * math.cos(2 * math.pi * uniform(stream))


_SINE_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(10)))


@inline
def quick_normal(stream: Stream) -> float:
    """Do as `normal` does, to within rounding. Its cosine is a series, which has no branches."""
    radius = math.sqrt(2 * exponential(stream))
    angle, ratio = 2 * math.pi * (abs(uniform(stream) - 0.5) - 0.25), 0.0
    for coefficient in _SINE_SERIES:
        ratio = ratio * (angle * angle) + coefficient
    return radius * angle * ratio


@subroutine
def gamma(stream: Stream, shape: float) -> float:
    """Draw from the gamma distribution with scale 1, by Marsaglia and Tsang's method."""
    factor = 1.0
    if shape < 1:
        factor = math.pow(uniform(stream), 1 / shape)
        shape += 1
    d = shape - 1 / 3
    while True:
        x = normal(stream)
        v = (1 + x / math.sqrt(9 * d)) ** 3
        if v > 0 and -exponential(stream) < x * x / 2 + d * (1 - v + math.log(v)):
            return factor * d * v

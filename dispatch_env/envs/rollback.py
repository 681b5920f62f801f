"""Undoing a step in which a user's autoscaler has failed."""

import contextlib
from collections.abc import Iterator

import numpy as np

from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.simulation import Simulation


@contextlib.contextmanager
def undone_on_error(simulation: Simulation, *others: object) -> Iterator[None]:
    """Put a simulation's state, and the arrays in some other tuples, back if the block raises."""
    farms, source = simulation.farms, simulation.source
    state = (farms, source.streams, source.trace_positions, simulation._is_newly_seeded, *others)
    state += (simulation.loads, *simulation._memories.values())
    autoscalers = dict(simulation._adviser._copies)  # which a new episode replaces
    saved = [(array, array.tobytes()) for array in _arrays_in(state)]  # records copy far slower
    try:
        yield
    except BaseException:
        simulation.farms = farms  # which may have grown
        simulation._adviser._copies = autoscalers
        for array, before in saved:
            array[...] = np.frombuffer(before, array.dtype).reshape(array.shape)
        raise


def _arrays_in(value: object) -> Iterator[Array]:
    if isinstance(value, tuple):
        for part in value:
            yield from _arrays_in(part)
    elif isinstance(value, np.ndarray) and value.size and value.flags.writeable:
        yield value

"""First come, first served: a job's start and departure are settled when it joins."""

from dispatch_env.engine.compiling.jit import inline
from dispatch_env.engine.compiling.record import unsigned
from dispatch_env.engine.state.storage import Queue, Store, keeps_details


@inline
def schedule(store: Store, slot: int, start: float, departure: float) -> None:
    """Serve a job in one piece, once the server has got through its earlier work."""
    store.departures[slot] = departure
    if keeps_details(store):
        store.details[slot].start = start


@inline
def serve_until(queue: Queue, store: Store, time: float) -> None:
    """Let every job leave that is done by `time`."""
    head = queue.head
    while head < queue.end and store.departures[unsigned(head)] <= time:
        head += 1
    queue.head = head

"""Storage for the jobs in the farm.

All queues share one store. Each owns a segment of it, and writes its jobs there one after another.
When it reaches its limit, the driver reads the jobs that have left, and `make_room` packs the
others to the front, or moves them to a larger segment. Dealing with departures in such batches
spares every step a few unpredictable branches and cache misses, and a queue has no cap. A server
that reorders its jobs keeps them in its line instead, and writes each here when it leaves.

Compiled code cannot allocate: when `make_room` fails, the driver returns to Python for more.
"""

from typing import NamedTuple

import numpy as np

from dispatch_env.engine.compiling.jit import inline
from dispatch_env.engine.compiling.record import Array, Index, Record, unsigned

_FEW_SERVERS, _MANY_SERVERS, _FEW_QUEUES = 32, 256, 4096
FIRST_SLOTS = 1024


class Details(Record):
    """What is known about a dispatched job, besides its departure."""

    arrival: float
    size: float
    holding_cost: float
    start: float
    index: int
    job_class: Index
    label: Index  # for the driver's use: `evaluate` keeps the index of a tally here


class FullDetails(Details):
    """The `Details` of a job in a farm with extras."""

    key: np.uint64
    service: float  # its whole service time
    remaining: float  # as of its queue's `clock`; not kept up under FCFS and processor sharing
    rank: float  # under FCFS on one core, its server's uptime at its departure
    rank_error: float  # by how much rounding may have moved the rank
    carry: float  # of `remaining`, or under processor sharing of `rank`
    serial: int  # the number of earlier jobs at its server
    deadline: float
    batch: int
    batch_label: int


class EstimatedDetails(Record):
    """The further `Details` of a job in a farm that uses estimates or old views."""

    estimate: float
    estimated_holding_cost: float
    estimated_service: float  # under FCFS on one core, less any that it had before it came
    estimated_until: float  # there, the sum of those over the busy period, up to this job's
    begins: float  # there, its server's uptime at its start


class Store(NamedTuple):
    """A slot for each job.

    `details` is empty where no driver reads it. That keeps a thousand farms within the cache.
    """

    departures: Array
    details: Array


class Queue(Record):
    """A server's jobs. When it was last advanced, those from `first` up to `head` had left."""

    empty_at: float  # when it runs out of work, if no job comes again
    holding_rate: float  # kept only with the jobs' details
    first: Index
    head: Index
    end: Index
    limit: Index
    capacity: Index


class PreciseQueue(Queue):
    """A `Queue` in a plain farm whose events can coincide."""

    carry: float  # what rounding has left out of the uptime at which it runs out of work


class FullQueue(PreciseQueue):
    """A `Queue` in a farm with extras. The fields from `clock` on are the scheduler's.

    The times from `done_at` on are the server's uptime, which stops while it is down. A carry is
    what rounding has left out of a running sum, as `kahan_add` keeps it.
    """

    presumed_empty_at: float  # these four are the memory of a dispatcher that sees nothing
    presumed_carry: float
    sent_at: float
    sent_load: float
    done_at: float  # `empty_at` as an uptime
    woke_at: float
    ready_at: float  # when its latest setup ends
    clock: float  # until when its jobs have been served; ahead of the farm's during a setup
    next_departure: float
    attained: float  # the service of a job that was served for all of this busy period
    work: float  # the sum of the remaining service times
    clock_carry: float
    departure_carry: float
    attained_carry: float
    work_carry: float
    serial: int
    changes: int  # since its heap was last sorted
    last_done: float  # with many cores, the attained service at which all in service are done
    unranked_starts: int  # the jobs started there since its front was last put in order


class Cycle(Record):
    """An up period of a server, and the down period after it."""

    key: np.uint64
    begins: float
    fails: float
    ends: float
    uptime_before: float
    uptime_after: float
    carry: float  # of `ends`
    uptime_carry: float


# An unreliable server keeps three cycles: the present one, that of its line's latest event, and one
# somewhere in the future.
PRESENT, SERVED, AHEAD = CYCLES = range(3)


class Arena(Record):
    """The free slots that one thread may hand out, and how many a queue gets to spare."""

    used: int
    end: int
    spare_slots: int


@inline
def keeps_details(store: Store) -> bool:
    """Return whether the store has more than the jobs' departures."""
    return len(store.details) > 0


@inline
def needs_room(queue: Queue, jobs: int) -> bool:
    """Return whether a queue needs `make_room` before so many more jobs."""
    return queue.end + jobs > queue.limit


@inline
def make_room(queue: Queue, jobs: int, store: Store, arena: Arena) -> bool:
    """Forget the jobs that have left. Return False, with nothing changed, if memory is short."""
    head, present = unsigned(queue.head), queue.end - queue.head
    wanted = present + present // 2 + jobs + arena.spare_slots
    if wanted > queue.capacity:
        capacity = max(wanted, 2 * queue.capacity)
        if arena.used + capacity > arena.end:
            return False
        queue.first, queue.capacity = arena.used, capacity
        arena.used += capacity
    first = unsigned(queue.first)
    for offset in range(present):
        store.departures[first + offset] = store.departures[head + offset]
    if keeps_details(store):
        for offset in range(present):
            store.details[first + offset] = store.details[head + offset]
    queue.head, queue.end, queue.limit = first, first + present, first + wanted
    return True


def new_arenas(servers: int, lanes: int, threads: int) -> Array:
    """Return an `Arena` for each thread. Long segments are faster, while they fit in the cache."""
    is_small = servers <= _FEW_SERVERS and servers * lanes <= _FEW_QUEUES
    spare_slots = 63 if is_small else 15 if servers < _MANY_SERVERS else 2
    return split_free_slots(Arena.array([{"spare_slots": spare_slots}] * threads), FIRST_SLOTS)


def split_free_slots(arenas: Array, slots: int) -> Array:
    """Return the arenas with equal shares of the free slots at the end of the store."""
    arenas, first = arenas.copy(), arenas["used"].max()
    bounds = first + np.arange(len(arenas) + 1) * (slots - first) // len(arenas)
    arenas["used"], arenas["end"] = bounds[:-1], bounds[1:]
    return arenas


def doubled(slots: Array) -> Array:
    """Return a copy of an array, with as many zeros again after it."""
    if 2 * len(slots) > np.iinfo(np.int32).max:
        raise MemoryError("the queues have grown to hundreds of millions of jobs")
    larger = np.zeros(2 * len(slots), slots.dtype)
    larger[: len(slots)] = slots
    return larger
